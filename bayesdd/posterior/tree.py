"""The layout of a fit's DataTree, in memory and on disk."""

import json
from collections.abc import Mapping
from dataclasses import asdict, fields, replace
from importlib import metadata
from typing import Any

import numpy as np
import xarray as xr

from bayesdd.arrays import Floats
from bayesdd.basis.mesh import Mesh
from bayesdd.covariance.kronecker import JITTER
from bayesdd.data.observations import Observations
from bayesdd.data.points import NUMERIC_COLUMNS, Points
from bayesdd.data.uncertainty import IndependentSet
from bayesdd.errors import InputError
from bayesdd.files import FileFormat, PathLike, existing_file, read_error
from bayesdd.labels import Label
from bayesdd.likelihood.draws import STATISTICS, WITH_SEA, Draws, on_mesh
from bayesdd.likelihood.problem import PhysicalInputs, Problem
from bayesdd.posterior.stored_terms import SAMPLE_DIMS, terms_group
from bayesdd.prior.terms import DD, Terms
from bayesdd.qcd.theory import Theory

FORMAT = FileFormat("bayesdd-posterior", 3)
GROUPS = (
    "posterior",
    "sample_stats",
    "posterior_predictive",
    "log_likelihood",
    "observed_data",
    "constant_data",
)

_LIBRARIES = ("numpy", "scipy", "xarray", "pymc", "pytensor", "nutpie", "arviz")


def by_chain(arrays: Mapping[str, np.ndarray], chains: int) -> xr.Dataset:
    """Scalars for each draw, as a dataset over (chain, draw)."""
    dataset = xr.Dataset({name: (SAMPLE_DIMS, array.reshape(chains, -1)) for name, array in arrays.items()})
    return dataset.assign_coords({dim: np.arange(dataset.sizes[dim]) for dim in SAMPLE_DIMS})


def build_trees(problem: Problem, settings: Mapping[str, Any], **parts: Any) -> list[xr.DataTree]:
    """One for each channel of the problem, all from the same draws."""
    return [_build_tree(replace(problem, label=label), settings, **parts) for label in problem.labels]


def _build_tree(
    problem: Problem,
    settings: Mapping[str, Any],
    *,
    hyperparameters: xr.Dataset,
    statistics: xr.Dataset,
    draws: Draws,
    prior: tuple[xr.Dataset, Draws] | None,
    terms: Terms,
    scatter: Floats,
    log_prior: xr.Dataset | None = None,
) -> xr.DataTree:
    """`terms` have their plug-in priors. The values of their weights, and `scatter`, are numbers or draws."""
    data, mesh, corrections = problem.data, problem.mesh, [name for name in terms if name != DD]
    # Index coordinates only: az.summary fails on any other kind. β and α are in constant_data.
    vertices = {"vertex": np.arange(len(mesh.beta)), "t": mesh.t}
    on_points = {"point": np.arange(len(data))}
    summed = DD if problem.label.channel == problem.channels[0] else WITH_SEA

    def like(reference: xr.Dataset, array: np.ndarray, coords: Mapping[str, np.ndarray]) -> xr.DataArray:
        coords = {dim: reference[dim].values for dim in SAMPLE_DIMS} | dict(coords)
        return xr.DataArray(array.reshape([len(values) for values in coords.values()]), coords, list(coords))

    def with_draws(scalars: xr.Dataset, drawn: Draws) -> xr.Dataset:
        at_points = {name: like(scalars, drawn[name], on_points) for name in corrections}
        return scalars.assign({DD: like(scalars, drawn[summed], vertices), **at_points})

    of_draws = {name: like(hyperparameters, draws[name], {}) for name in STATISTICS if name in draws}
    groups = {
        "posterior": with_draws(hyperparameters, draws),
        "sample_stats": statistics.assign(of_draws),
        "posterior_predictive": xr.Dataset({"y": like(hyperparameters, draws["y"].astype(np.float32), on_points)}),
        "replicated_data": xr.Dataset({"y": like(hyperparameters, draws["replicated"].astype(np.float32), on_points)}),
        "log_likelihood": xr.Dataset({"y": like(hyperparameters, _varying(draws["log_likelihood"]), on_points)}),
        "observed_data": xr.Dataset({"y": ("point", data.value)}, on_points),
        "constant_data": xr.Dataset(
            {name: ("point", column) for name, column in data.points.used_columns().items()}
            | {"error": ("point", problem.error), "place": ("point", data.points.places)}
            | {"channel": ("point", data.points.channel), "source": ("point", data.points.source)}
            | {"covariance": (("point", "other_point"), problem.covariance)}
            | {"vertex_beta": ("vertex", mesh.beta), "vertex_alpha": ("vertex", mesh.alpha)},
            on_points,
        ),
    }
    if prior is not None:
        groups["prior"] = with_draws(*prior)
        groups["prior_predictive"] = xr.Dataset({"y": like(prior[0], prior[1]["y"].astype(np.float32), on_points)})
    if log_prior is not None:
        groups["log_prior"] = log_prior
    warnings = [*problem.treated.warnings, *settings.get("warnings", [])]
    record = {**settings, **asdict(problem.inputs)} | {
        "corrections": corrections,
        "theory": asdict(problem.theory),
        "label": asdict(problem.label),
        "stream": problem.stream,
        "source": data.source,
        "simulated": data.simulated,
        "mesh": asdict(mesh),
        "jitter": JITTER,
        "constraints": problem.constraints,
        "regularisation": asdict(data.regularisation),
        "notes": [*data.notes, *problem.treated.notes, *settings.get("notes", [])],
        "warnings": list(map(asdict, warnings)),
        "cautions": [each.text for each in warnings],  # their released name
    }
    tree = xr.DataTree.from_dict({name: group.drop_attrs() for name, group in groups.items()})
    on_the_mesh = {name: draws[on_mesh(name)] for name in corrections if on_mesh(name) in draws}
    tree["terms"] = terms_group(terms, on_the_mesh, scatter, groups["posterior"][DD].shape[:2])
    if weights := settings.get("importance_weights"):
        tree["posterior"].attrs.update(worth_of_draws(weights))
    # netCDF attributes cannot be mappings, None or booleans, hence JSON.
    versions = {library: metadata.version(library) for library in _LIBRARIES}
    tree.attrs = FORMAT.stamp() | {"settings": json.dumps(record), "library_versions": json.dumps(versions)}
    return tree


def worth_of_draws(weights: Mapping[str, float]) -> dict[str, Any]:
    """For whoever opens a fit by `laplace` with ArviZ."""
    return {
        "importance_ess": weights["ess"],
        "pareto_k": weights["pareto_k"],
        "sampling": f"These draws are resampled from weighted proposals, and are no Markov chain. For the "
        f"hyperparameters they are worth at most {weights['ess']:.0f} independent ones. R-hat says nothing about "
        "convergence here: judge by pareto_k, which should be below 0.7.",
    }


def _varying(log_likelihood: np.ndarray) -> np.ndarray:
    """az.loo refuses a density that is the same in every draw, as an exact one is. A ramp of 1e-9 gets it past."""
    spread = np.ptp(log_likelihood, axis=0)
    if (spread > 1e-3 * np.abs(log_likelihood).max(axis=0)).all():
        return log_likelihood.astype(np.float32)
    constant = spread < 1e-9
    ramp = np.linspace(-1e-9, 1e-9, len(log_likelihood))[:, None]
    return log_likelihood + ramp * constant * np.maximum(1, np.abs(log_likelihood[0]))


def settings_of(tree: xr.DataTree) -> dict[str, Any]:
    return json.loads(tree.attrs["settings"])


def problem_of(tree: xr.DataTree) -> Problem:
    """Its data have the covariance that the fit used, and its errors are those given."""
    settings, constant = settings_of(tree), tree["constant_data"].to_dataset()
    columns = {name: constant[name].values for name in NUMERIC_COLUMNS if name in constant.data_vars}
    label, mesh = Label(**settings["label"]), Mesh(**settings["mesh"])
    points = Points.build(
        constant.get("channel", label.channel), columns, constant["place"], constant.get("source", "")
    )
    whole = IndependentSet("", np.arange(len(points)), "cov", constant["covariance"].values)
    data = Observations(
        points, np.asarray(tree["observed_data"]["y"]), (whole,), settings["source"], mesh, settings["simulated"]
    )
    inputs = PhysicalInputs(
        **{each.name: settings[each.name] for each in fields(PhysicalInputs) if each.name in settings}
    )
    theory, error = Theory.from_record(settings["theory"]), constant["error"].values
    return Problem(data, label, mesh, settings["constraints"], theory, inputs, error, settings.get("joint", ()))


def open_tree(path: PathLike) -> xr.DataTree:
    """A saved fit whose arrays are still on disk. Close it after use."""
    try:
        tree = xr.open_datatree(existing_file(path), engine="h5netcdf", phony_dims="sort")
    except InputError:
        raise
    except (OSError, ValueError, KeyError) as error:
        raise read_error(path, error, "this is not a whole netCDF file") from error
    try:
        FORMAT.check(tree.attrs, path)
        if missing := [name for name in (*GROUPS, "settings") if name not in [*tree.children, *tree.attrs]]:
            raise InputError(f"{path}: this posterior lacks {', '.join(missing)}. Fit again.")
    except InputError:
        tree.close()
        raise
    return tree
