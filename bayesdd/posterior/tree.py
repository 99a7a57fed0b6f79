"""The layout of a fit's DataTree, in memory and on disk."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from importlib import metadata
from typing import Any

import numpy as np
import xarray as xr

from bayesdd.basis.mesh import Mesh
from bayesdd.basis.rows import KroneckerCovariance, Rows
from bayesdd.data.observations import Observations
from bayesdd.data.points import NUMERIC_COLUMNS, Points
from bayesdd.data.uncertainty import IndependentSet
from bayesdd.errors import InputError
from bayesdd.files import FileFormat, PathLike, existing_file, read_error
from bayesdd.likelihood.conditional import Conditional
from bayesdd.likelihood.corrections import TypicalCorrection
from bayesdd.likelihood.draws import Draws
from bayesdd.likelihood.problem import Problem
from bayesdd.prior.gaussian import JITTER

FORMAT = FileFormat("bayesdd-posterior", 2)
GROUPS = (
    "posterior",
    "sample_stats",
    "posterior_predictive",
    "log_likelihood",
    "observed_data",
    "constant_data",
)
SAMPLE_DIMS = ("chain", "draw")

_LIBRARIES = ("numpy", "scipy", "xarray", "pymc", "pytensor", "nutpie", "arviz")
_STATISTICS = ("kernel_eigenvalue", "clipping_shift", "joint_log_likelihood")


def by_chain(arrays: Mapping[str, np.ndarray], chains: int) -> xr.Dataset:
    """Scalars for each draw, as a dataset over (chain, draw)."""
    dataset = xr.Dataset({name: (SAMPLE_DIMS, array.reshape(chains, -1)) for name, array in arrays.items()})
    return dataset.assign_coords({dim: np.arange(dataset.sizes[dim]) for dim in SAMPLE_DIMS})


def build_tree(
    problem: Problem,
    settings: Mapping[str, Any],
    *,
    hyperparameters: xr.Dataset,
    statistics: xr.Dataset,
    draws: Draws,
    prior: tuple[xr.Dataset, Draws] | None,
    conditionals: Mapping[str, Conditional],
    corrections: Mapping[str, TypicalCorrection] | None = None,
    log_prior: xr.Dataset | None = None,
) -> xr.DataTree:
    data, mesh = problem.data, problem.mesh
    # Index coordinates only: az.summary fails on any other kind. β and α are in constant_data.
    on_mesh = {"vertex": np.arange(len(mesh.beta)), "t": mesh.t}
    on_points = {"point": np.arange(len(data))}

    def like(reference: xr.Dataset, array: np.ndarray, coords: Mapping[str, np.ndarray]) -> xr.DataArray:
        coords = {dim: reference[dim].values for dim in SAMPLE_DIMS} | dict(coords)
        return xr.DataArray(array.reshape([len(values) for values in coords.values()]), coords, list(coords))

    def with_draws(scalars: xr.Dataset, drawn: Draws) -> xr.Dataset:
        terms = {name: like(scalars, drawn[name], on_points) for name in settings.get("corrections", [])}
        return scalars.assign({"dd": like(scalars, drawn["dd"], on_mesh), **terms})

    of_draws = {name: like(hyperparameters, draws[name], {}) for name in _STATISTICS if name in draws}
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
    if corrections:
        groups["typical_corrections"] = _corrections_group(corrections)
    groups |= {name: _conditional_group(conditional) for name, conditional in conditionals.items()}
    record = dict(settings) | {
        "label": asdict(problem.label),
        "stream": problem.stream,
        "source": data.source,
        "simulated": data.simulated,
        "mesh": asdict(mesh),
        "jitter": JITTER,
        "constraints": problem.constraints,
        "regularisation": asdict(data.regularisation),
        "notes": [*data.notes, *problem.treated.notes, *settings.get("notes", [])],
        "cautions": [*problem.treated.cautions, *settings.get("cautions", [])],
    }
    tree = xr.DataTree.from_dict({name: group.drop_attrs() for name, group in groups.items()})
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


def _conditional_group(conditional: Conditional) -> xr.Dataset:
    return xr.Dataset(
        {
            "prior_mean": (("vertex", "t"), conditional.prior_mean),
            "kernel_plane": (("vertex", "other_vertex"), conditional.prior_covariance.plane),
            "kernel_t": (("t", "other_t"), conditional.prior_covariance.t),
            "rows_plane": (("distinct_row", "vertex"), conditional.rows.plane),
            "rows_index": ("row", conditional.rows.index),
            "rows_t": (("row", "t"), conditional.rows.t),
            "row_values": ("row", conditional.values),
            "noise": (("row", "other_row"), conditional.noise),
        }
    )


def conditional_of(tree: xr.DataTree, group: str) -> Conditional | None:
    if group not in tree.children:
        return None
    stored = {str(name): variable.values for name, variable in tree[group].data_vars.items()}
    return Conditional(
        stored["prior_mean"],
        KroneckerCovariance(stored["kernel_plane"], stored["kernel_t"]),
        Rows(stored["rows_plane"], stored["rows_index"], stored["rows_t"]),
        stored["row_values"],
        stored["noise"],
    )


def _corrections_group(corrections: Mapping[str, TypicalCorrection]) -> xr.Dataset:
    listed = corrections.values()
    return xr.Dataset(
        {
            "kernel_plane": (("correction", "vertex", "other_vertex"), [each.kernel.plane for each in listed]),
            "kernel_t": (("correction", "t", "other_t"), [each.kernel.t for each in listed]),
            "weight": (("correction", "point"), [each.weight for each in listed]),
            "vanishes_at_origin": ("correction", [int(each.vanishes_at_origin) for each in listed]),
            "matched": ("correction", [int(each.matched) for each in listed]),
        },
        {"correction": list(corrections)},
    )


def corrections_of(tree: xr.DataTree) -> dict[str, TypicalCorrection]:
    if "typical_corrections" not in tree.children:
        return {}
    group = tree["typical_corrections"].to_dataset()
    return {
        str(name): TypicalCorrection(
            KroneckerCovariance(own["kernel_plane"].values, own["kernel_t"].values),
            own["weight"].values,
            bool(own["vanishes_at_origin"]),
            bool(own["matched"]),
        )
        for name in group["correction"].values
        for own in [group.sel(correction=name)]
    }


def settings_of(tree: xr.DataTree) -> dict[str, Any]:
    return json.loads(tree.attrs["settings"])


def observations_of(tree: xr.DataTree) -> Observations:
    settings, constant = settings_of(tree), tree["constant_data"].to_dataset()
    columns = {name: constant[name].values for name in NUMERIC_COLUMNS if name in constant.data_vars}
    points = Points.build(settings["label"]["channel"], columns, constant["place"].values)
    whole = IndependentSet("", np.arange(len(points)), "cov", constant["covariance"].values)
    value, mesh = np.asarray(tree["observed_data"]["y"]), Mesh(**settings["mesh"])
    return Observations(points, value, (whole,), settings["source"], mesh, settings["simulated"])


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
