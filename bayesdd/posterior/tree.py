"""The layout of a fit's DataTree, in memory and on disk."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, fields, replace
from importlib import metadata
from typing import Any

import h5py
import numpy as np
import xarray as xr

from bayesdd.basis.mesh import Mesh
from bayesdd.covariance.kronecker import JITTER
from bayesdd.data.observations import Observations
from bayesdd.data.points import NUMERIC_COLUMNS, OPTIONAL_TEXTS, Points
from bayesdd.data.uncertainty import IndependentSet
from bayesdd.errors import InputError
from bayesdd.likelihood.draws import STATISTICS, WITH_SEA, Draws, on_mesh
from bayesdd.likelihood.physical_inputs import PhysicalInputs
from bayesdd.likelihood.problem import Problem
from bayesdd.posterior.attributes import restored
from bayesdd.posterior.stored_terms import SAMPLE_DIMS, term_groups
from bayesdd.prior.bound_terms import BoundTerms
from bayesdd.prior.terms import DD
from bayesdd.qcd.theory import Theory
from bayesdd.storage.digests import NOT_NETCDF, opened
from bayesdd.storage.files import FileFormat, PathLike
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.labels import Label

FORMAT = FileFormat("bayesdd-posterior", 4)
GROUPS = (
    "posterior",
    "sample_stats",
    "posterior_predictive",
    "log_likelihood",
    "observed_data",
    "constant_data",
)

DEFLATE: dict[str, Any] = {"compression": "gzip", "compression_opts": 1, "shuffle": True}  # higher levels are slow

_SMALL = 4096  # compressing fewer numbers gains less than the index of their chunks takes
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
    terms: BoundTerms,
    scatter: Floats,
    log_prior: xr.Dataset | None = None,
) -> xr.DataTree:
    """`terms` have their plug-in priors. `scatter` is each datum's root mean square."""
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
            | {name: ("point", data.points[name]) for name in ("channel", "source", *data.points.texts)}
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
    samples = {dim: hyperparameters[dim].values for dim in SAMPLE_DIMS}
    tree["terms"] = xr.DataTree.from_dict(
        {"/": xr.Dataset({"scatter": ("scattered_point", scatter)})} | term_groups(terms, on_the_mesh, samples)
    )
    if preliminary := next((term.preliminary for term in terms.values() if term.preliminary), None):
        tree["preliminary"] = xr.DataTree.from_dict(term_groups(preliminary, {}, samples))
    if weights := settings.get("importance_weights"):
        tree["posterior"].attrs.update(worth_of_draws(weights))
    # netCDF attributes cannot be mappings, None or booleans, hence JSON.
    versions = {library: metadata.version(library) for library in _LIBRARIES}
    tree.attrs = FORMAT.stamp() | {"settings": json.dumps(record), "library_versions": json.dumps(versions)}
    return tree


def with_same_draws(tree: xr.DataTree) -> xr.DataTree:
    """A user may have cut or thinned only some groups. The terms' draws follow those of the group `posterior`."""
    wanted = {dim: np.asarray(tree["posterior"][dim]) for dim in SAMPLE_DIMS}
    groups = tree.children
    for group in [groups["sample_stats"], *(groups["terms"].children.values() if "terms" in groups else ())]:
        if "draw" in group.coords and not all(np.array_equal(group.coords[dim], wanted[dim]) for dim in SAMPLE_DIMS):
            if not all(np.isin(wanted[dim], group.coords[dim]).all() for dim in SAMPLE_DIMS):
                raise InputError(
                    f"the group {group.path} lacks draws that the posterior has. Select from the whole tree at once."
                )
            tree = tree.copy()
            tree[group.path] = group.to_dataset(inherit=False).sel(wanted)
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


def settings_of(tree: xr.DataTree | h5py.File) -> dict[str, Any]:
    return json.loads(tree.attrs["settings"])


def problem_of(tree: xr.DataTree) -> Problem:
    """Its data have the covariance that the fit used, and its errors are those given."""
    settings, constant = settings_of(tree), tree["constant_data"].to_dataset()
    columns = {
        name: constant[name].values for name in (*NUMERIC_COLUMNS, *OPTIONAL_TEXTS) if name in constant.data_vars
    }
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


def compressed(tree: xr.DataTree) -> xr.DataTree:
    """Marks a rounded fit's draws for HDF5's own compression, which every reader undoes. Others would gain little."""
    for variable in (each for node in tree.subtree for each in node.variables.values()):
        if tree.attrs.get("rounded") and variable.dtype == np.float32 and variable.size > _SMALL:
            variable.encoding = DEFLATE | {"chunksizes": _chunks(variable)}
    return tree


def _chunks(variable: xr.Variable) -> tuple[int, ...]:
    """Whole along the last axes, and of about a megabyte."""
    behind = np.cumprod([1, *variable.shape[:0:-1]])[::-1]
    return tuple(np.clip(2**18 // behind, 1, variable.shape).tolist())


def read_tree(path: PathLike) -> xr.DataTree:
    """A saved fit, wholly in memory."""
    with opened_fit(path), xr.open_datatree(path, engine="h5netcdf", phony_dims="sort") as tree:
        return restored(tree.load()).copy()  # a copy has no tie to the file, so it can be pickled


@contextmanager
def opened_fit(path: PathLike) -> Iterator[h5py.File]:
    """For its attributes, which h5py reads far faster than xarray does."""
    with opened(path, FORMAT, NOT_NETCDF) as file:
        if missing := [name for name in (*GROUPS, "settings") if name not in [*file, *file.attrs]]:
            raise InputError(f"{path}: this posterior lacks {', '.join(missing)}. Fit again.")
        yield file
