"""From a posterior of an earlier format version to the present one, a step at a time. All that the file held stays.

Each step is frozen: what it needs to know of an earlier release is written here, and not read from today's presets.
"""

import itertools
import json
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesdd.covariance.kronecker import Covariance
from bayesdd.data.design_matrix import origin_row
from bayesdd.errors import Diagnostic
from bayesdd.likelihood.conditional import Conditional
from bayesdd.likelihood.draws import generator
from bayesdd.posterior.stored_terms import SAMPLE_DIMS, terms_in
from bayesdd.posterior.tree import FORMAT, problem_of, settings_of, worth_of_draws
from bayesdd.prior.bound_terms import BoundTerm, Weight
from bayesdd.prior.formulas import names_in
from bayesdd.prior.kernels import covariance_of, named_kernel
from bayesdd.prior.means import mean_on_mesh
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.labels import Label

type Settings = dict[str, Any]

THEORY_UNTIL_VERSION_2 = {"reference_coupling": 0.28, "reference_scale": 2.0, "flavours": 3, "matching": "resummed"}
# The corrections of version 2: their size, their weight over sigma times that size, and their part of the budget.
_JOINT_TERMS = {
    "power_correction": ("power_size", "(z / 0.5)**2", "power_corrections"),
    "discretisation": ("discretisation_size", "spacing / z", "spacing"),
    "contamination": ("contamination_size", "exp(contamination_decay * (first_ts - ts))", "excited_states"),
    "pion_mass_effect": ("pion_mass_size", "(pion_mass**2 - physical_mass**2) / 0.11", "pion_mass"),
    "spacing_effect": ("spacing_size", "(spacing / 0.1)**spacing_power", "spacing"),
    "volume_effect": ("volume_size", "exp(4 - pion_mass * (box - z) / 0.1973269804)", "volume"),
    "quartic_effect": ("quartic_size", "(pion_mass**4 - physical_mass**4) / 0.11**2", "pion_mass"),
}
_DEFAULT_OPTIONS = {"spacing": 0.1, "physical_mass": 0.135, "spacing_power": 2.0, "reduced_ratio": True}
_NOTE_ON_VERSION_1 = (
    "This file is of version 1: arviz.loo_pit is in-sample on it, and power scaling misses its uniform priors."
)
_NO_PRIOR = (
    "This file is from an earlier version, and does not hold its prior. So where the prior dominates is unknown, the "
    "error budget is not divided, and there is no plan. Fit again for those."
)
_DRAWS_AT_ONCE = 100
_NUGGET = 1e-8  # of the variance: above the rounding of the stored effects, and far below any band


def migrated(tree: xr.DataTree) -> xr.DataTree:
    if (version := int(tree.attrs["format_version"])) == FORMAT.version:
        return tree
    tree, settings = tree.copy(), settings_of(tree)
    if version < 3:
        settings |= {"migrated_from": version, "theory": THEORY_UNTIL_VERSION_2}
    for step in _STEPS[version - 1 :]:
        tree.attrs["settings"] = json.dumps(settings)
        step(tree, settings)
    tree.attrs.update(format_version=FORMAT.version, settings=json.dumps(settings))
    if version == 2 and settings.get("joint"):
        _draw_effects_on_mesh(tree, settings)
    return tree


def _from_version_1(tree: xr.DataTree, settings: Settings) -> None:
    """It stored no prior but the closed form's. A built-in kernel's is rebuilt at the hyperparameters' medians."""
    settings["notes"].append(_NOTE_ON_VERSION_1)
    if "closed_form" not in tree.children and settings["kernel"] in ("paper", "gibbs"):
        mesh, channel = problem_of(tree).mesh, settings["label"]["channel"]
        medians = {
            str(name): float(each.median()) for name, each in tree["posterior"].data_vars.items() if each.ndim == 2
        }
        prior = covariance_of(named_kernel(settings["kernel"], channel, medians), mesh).clipped.as_dataset()
        mean = mean_on_mesh("radyushkin" if settings["mean"] == "radyushkin" else None, mesh, channel, {})
        tree["typical"] = prior.assign(prior_mean=(("vertex", "t"), np.zeros(mesh.shape) if mean is None else mean))


def _from_version_2(tree: xr.DataTree, settings: Settings) -> None:
    """The group `terms` is new, and so are the stream and the warnings' codes."""
    settings["stream"] = Label(**settings["label"]).file_stem
    settings["warnings"] = [asdict(Diagnostic("stored-warning", text)) for text in settings["cautions"]]
    if weights := settings.get("importance_weights"):
        tree["posterior"].attrs.update(worth_of_draws(weights))
    prior = next((tree[name].to_dataset() for name in ("closed_form", "typical") if name in tree.children), None)
    names = settings.get("corrections", [])
    if prior is None or (names and settings["migrated_from"] == 2 and "typical_corrections" not in tree.children):
        settings["warnings"].append(asdict(Diagnostic("prior-not-stored", _NO_PRIOR, "info")))
        return
    scatter = tree["posterior"].to_dataset().get("scatter", xr.DataArray([[0.0]], dims=SAMPLE_DIMS))
    tree["terms"] = xr.Dataset({"scatter": ("scattered_point", np.ravel(np.sqrt((scatter**2).mean(SAMPLE_DIMS))))})
    tree["terms/dd"] = _factors(prior, "prior_mean").assign_attrs(
        weight="1", rows="matched", seen_by="all", part="inverse_problem"
    )
    for name in names:
        tree[f"terms/{name}"] = _correction(name, tree, settings, prior)


def _factors(stored: xr.Dataset, *others: str) -> xr.Dataset:
    names = [name for name in map(str, stored.data_vars) if name.startswith("kernel_") or name in others]
    return xr.Dataset({name: (stored[name].dims, stored[name].values) for name in names})


def _correction(name: str, tree: xr.DataTree, settings: Settings, prior: xr.Dataset) -> xr.Dataset:
    """As version 3 stores it."""
    points, options = tree["constant_data"].to_dataset(), _DEFAULT_OPTIONS | settings
    size, formula, part = _JOINT_TERMS.get(name, ("", "", name))
    # A size that was fixed may be only in the settings.
    drawn = {
        str(key): (SAMPLE_DIMS, each.values) for key, each in tree["posterior"].data_vars.items() if each.ndim == 2
    }
    values = {key: options[key] for key in _DEFAULT_OPTIONS if key not in points} | settings["hyperparameters"] | drawn
    values["first_ts"] = float(points.get("ts", xr.DataArray(0)).min())
    if settings["migrated_from"] == 1:  # each had the double distribution's own covariance, sigma included
        stored, matched, values["sigma"] = prior, False, 1.0
        vanishes = options["reduced_ratio"] and settings["label"]["channel"] == "H-"
    else:
        stored = tree["typical_corrections"].to_dataset().sel(correction=name)
        vanishes, matched = bool(stored["vanishes_at_origin"]), bool(stored["matched"])
    if settings.get("joint"):
        formula, is_effect = f"sigma * {size} * ({formula})", name.endswith("_effect")
    else:
        formula, is_effect, values = (
            "c[position]",
            settings["label"].get("physical"),
            {"c": ("point", stored["weight"].values)},
        )
    term = _factors(stored).assign({f"weight_{key}": values[key] for key in names_in(formula) if key in values})
    rows, seen_by = "matched" if matched else "unmatched", "ensembles" if is_effect else "data"
    return term.assign_attrs(weight=formula, rows=rows, seen_by=seen_by, part=part, vanishes_at_origin=int(vanishes))


def _from_version_3(tree: xr.DataTree, settings: Settings) -> None:
    """One `role` replaces four attributes, and the matching's term takes its shift from the group `preliminary`."""
    samples = {dim: tree["posterior"][dim].values for dim in SAMPLE_DIMS}
    for name, child in dict(tree["terms"].children if "terms" in tree.children else {}).items():
        stored, old = child.to_dataset(inherit=False), child.attrs
        where = {"source": sources} if (sources := json.loads(old.get("sources", "[]"))) else {}
        role = {
            "part": old["part"],
            "physical": old["seen_by"] == "all",
            "matched": old["rows"] != "unmatched",
            "data_only": old["seen_by"] == "data",
            "where": {"channel": [f"{settings['label']['channel'][:-1]}+"]} if old["rows"] == "antiquarks" else where,
            "nuisance": "matching" if old["rows"] == "prescription" else None,
        }
        if role["nuisance"]:
            dd = tree.children["terms"].children["dd"].to_dataset(inherit=False)
            tree["preliminary/dd"] = dd.assign(prior_mean=stored["direction"])
            stored = Covariance(np.ones((1, 1)), np.ones((1, 1))).as_dataset().assign_attrs(old)
        stored = stored.assign_coords(samples) if "draw" in stored.dims else stored
        tree[f"terms/{name}"] = stored.assign_attrs(role=json.dumps(role))


_STEPS: list[Callable[[xr.DataTree, Settings], None]] = [_from_version_1, _from_version_2, _from_version_3]


def _draw_effects_on_mesh(tree: xr.DataTree, settings: Settings) -> None:
    """Version 2 kept an ensemble's effect only at the data. These are the draws on the mesh that it made from those."""
    problem = problem_of(tree)
    design = problem.design.take(np.arange(len(problem.data)))
    for name, term in terms_in(tree.children["terms"], origin_row(problem.mesh, problem.label.channel)).items():
        if term.ensemble_columns:
            values, unit = term.weight.values, dict.fromkeys(("sigma", _JOINT_TERMS[name][0]), 1.0)
            sizes = np.prod(np.broadcast_arrays(*(values[key] for key in unit)), axis=0)
            at_points = tree["posterior"][name].values / np.where(sizes > 0, sizes, 1)
            free = replace(term.covariance, zero_at=None)
            of_unit_size = {name: BoundTerm(free, Weight(term.weight.formula, {**values, **unit}), role=term.role)}
            rows, known = design.functionals(of_unit_size)[name], at_points.reshape(-1, len(problem.data))
            if term.covariance.zero_at is not None:
                rows, known = rows.joined(term.covariance.zero_at), np.pad(known, [(0, 0), (0, 1)])
            variance, rng = free.variance(rows), generator(settings["seed"], settings["stream"], name)
            noise = np.diag(np.where(variance > 0, _NUGGET * variance, 1))
            given = Conditional(of_unit_size, {name: rows}, np.zeros(len(noise)), noise)
            parts = map(np.array, itertools.batched(known, _DRAWS_AT_ONCE, strict=False))
            draws: Floats = np.concatenate(
                [given.update({name: free.draw(len(part), rng)}, -part)[name] for part in parts], dtype="f4"
            )
            tree[f"terms/{name}/draws"] = xr.DataArray(
                draws.reshape(*at_points.shape[:2], *problem.mesh.shape), dims=(*SAMPLE_DIMS, "vertex", "t")
            )
