"""From a posterior of an earlier format version to the present one. It only adds: all that the file held stays."""

import itertools
import json
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesdd.arrays import Floats
from bayesdd.channels import CHANNELS
from bayesdd.covariance.kronecker import Covariance
from bayesdd.data.design_matrix import origin_row
from bayesdd.errors import Diagnostic
from bayesdd.labels import Label
from bayesdd.likelihood.conditional import Conditional
from bayesdd.likelihood.draws import generator
from bayesdd.likelihood.problem import Problem
from bayesdd.options.declaration import picked
from bayesdd.options.fitting import ModelOptions
from bayesdd.posterior.stored_terms import terms_group
from bayesdd.posterior.tree import FORMAT, problem_of, settings_of, worth_of_draws
from bayesdd.prior.corrections import JOINT_TERMS, joint_weight
from bayesdd.prior.kernels import KERNELS, covariance_of, named_kernel
from bayesdd.prior.means import mean_on_mesh, named_mean
from bayesdd.prior.terms import DD, Term, Terms, Weight

THEORY_UNTIL_VERSION_2 = {"reference_coupling": 0.28, "reference_scale": 2.0, "flavours": 3, "matching": "resummed"}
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
    if version == 3:  # it lacks only the digest
        tree.attrs["format_version"] = FORMAT.version
        return tree
    settings |= {
        "migrated_from": version,
        "theory": THEORY_UNTIL_VERSION_2,
        "stream": Label(**settings["label"]).file_stem,
        "warnings": [asdict(Diagnostic("stored-warning", text)) for text in settings["cautions"]],
    }
    if version == 1:
        settings["notes"].append(_NOTE_ON_VERSION_1)
    if weights := settings.get("importance_weights"):
        tree["posterior"].attrs.update(worth_of_draws(weights))
    tree.attrs.update(format_version=FORMAT.version, settings=json.dumps(settings))
    problem, drawn = problem_of(tree), tree["posterior"].to_dataset()
    # A size that was fixed may be only in the settings.
    values = settings["hyperparameters"] | {str(name): np.ravel(each) for name, each in drawn.items() if each.ndim == 2}
    if (terms := _terms(tree, problem, values)) is None:
        settings["warnings"].append(asdict(Diagnostic("prior-not-stored", _NO_PRIOR, "info")))
        tree.attrs["settings"] = json.dumps(settings)
        return tree
    fields = {
        name: _field(name, term, problem, drawn[name].values.reshape(-1, len(problem.data)), settings)
        for name, term in terms.items()
        if term.seen_by == "ensembles" and settings.get("joint")
    }
    scatter = drawn["scatter"].values if "scatter" in drawn else np.zeros((1, 1))
    tree["terms"] = terms_group(terms, fields, scatter.reshape(-1, *scatter.shape[2:]), drawn[DD].shape[:2])
    return tree


def _terms(tree: xr.DataTree, problem: Problem, values: dict[str, Any]) -> Terms | None:
    """None for a model of the user's own in version 1, which cannot be told from its file."""
    settings, mesh, channel = settings_of(tree), problem.mesh, problem.label.channel
    origin, options = origin_row(mesh, channel), ModelOptions(**picked(ModelOptions, settings))
    if prior := next((tree[name].to_dataset() for name in ("closed_form", "typical") if name in tree.children), None):
        terms = {DD: Term(Covariance.from_dataset(prior, origin), mean=prior["prior_mean"].values)}
    elif settings["kernel"] in KERNELS:
        medians = {name: float(np.median(each)) for name, each in values.items() if isinstance(each, np.ndarray)}
        covariance = covariance_of(named_kernel(settings["kernel"], channel, medians), mesh).clipped()
        terms = {DD: Term(covariance, mean=mean_on_mesh(named_mean(settings["mean"], channel), mesh))}
    else:
        return None
    for name in settings.get("corrections", []):
        built_in = JOINT_TERMS[name] if options.joint else None
        if settings["migrated_from"] == 1:  # each had the double distribution's own covariance, sigma included
            vanishes, matched = bool(options.reduced_ratio and CHANNELS[channel].charge), False
            covariance, values = terms[DD].covariance, values | {"sigma": 1.0}
        elif "typical_corrections" in tree.children:
            stored = tree["typical_corrections"].to_dataset().sel(correction=name)
            vanishes, matched = bool(stored["vanishes_at_origin"]), bool(stored["matched"])
            covariance = Covariance.from_dataset(stored, origin)
        else:
            return None
        term = Term(
            replace(covariance, zero_at=origin if vanishes else None), rows="matched" if matched else "unmatched"
        )
        if built_in:
            weight = joint_weight(built_in, problem.data.points, values, options)
            terms[name] = replace(term, weight=weight, seen_by=built_in.seen_by, part=built_in.part)
        else:
            weight = Weight("c[position]", {"c": np.tile(stored["weight"], (len(values["scatter"]), 1))})
            part = JOINT_TERMS[name].part if name in JOINT_TERMS else name
            terms[name] = replace(
                term, weight=weight, seen_by="ensembles" if problem.label.physical else "data", part=part
            )
    return terms


def _field(name: str, term: Term, problem: Problem, at_points: Floats, settings: dict[str, Any]) -> Floats:
    """Version 2 kept an ensemble's effect only at the data. These are the draws on the mesh that it made from those."""
    unit = dict.fromkeys(("sigma", JOINT_TERMS[name].size), 1.0)
    sizes = np.prod(np.broadcast_arrays(*(term.weight.values[key] for key in unit), at_points[:, 0])[:2], axis=0)
    free = replace(term.covariance, zero_at=None)
    of_unit_size = replace(term, covariance=free, weight=Weight(term.weight.formula, {**term.weight.values, **unit}))
    rows = problem.design.take(np.arange(len(problem.data))).functionals({name: of_unit_size})[name]
    at_points = at_points / np.where(sizes > 0, sizes, 1)[:, None]
    if term.covariance.zero_at is not None:
        rows, at_points = rows.joined(term.covariance.zero_at), np.pad(at_points, [(0, 0), (0, 1)])
    variance, rng = free.variance(rows), generator(settings["seed"], settings["stream"], name)
    noise = np.diag(np.where(variance > 0, _NUGGET * variance, 1))
    given = Conditional({name: of_unit_size}, {name: rows}, np.zeros(len(noise)), noise)
    parts = (np.array(part) for part in itertools.batched(at_points, _DRAWS_AT_ONCE))
    return np.concatenate([given.update({name: free.draw(len(part), rng)}, -part)[name] for part in parts], dtype="f4")
