"""To and from the error libraries of lattice groups: gvar and pyerrors. Both are optional extras."""

import copy
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesdd.data.uncertainty import IndependentSet
from bayesdd.errors import InputError, import_extra, warn
from bayesdd.storage.files import PathLike, existing_file
from bayesdd.vocabulary.arrays import Floats

_GAMMA_SETTINGS = ("S", "tau_exp", "N_sigma")
_AUTOCORRELATED = 1.0  # τ_int


def has_own_uncertainty(value: Any) -> bool:
    """Whether `value` is an array of gvar's or of pyerrors' numbers."""
    is_of_objects = getattr(getattr(value, "dtype", None), "kind", "O") == "O"
    return is_of_objects and any(_library(each) in ("gvar", "pyerrors") for each in np.asarray(value, object).flat)


def with_own_uncertainty(value: Any, place: str) -> tuple[Floats, IndependentSet]:
    """The means of gvars or of Obs, and their uncertainty as a set without a name."""
    entries = np.asarray(value, dtype=object).ravel()
    rows = np.arange(len(entries))
    if set(map(_library, entries)) == {"gvar"}:
        gvar = import_extra("gvar", "gvar")
        return gvar.mean(entries), IndependentSet("", rows, "cov", gvar.evalcov(entries), entries)
    if any(type(entry).__name__ != "Obs" for entry in entries):
        raise InputError(
            f"{place}: value mixes kinds of number, or holds complex ones. Give only gvars, or only real pyerrors Obs."
        )
    entries = np.array([_analysed(entry) for entry in entries])
    means = np.array([entry.value for entry in entries])
    return means, IndependentSet("", rows, *_uncertainty_of_obs(entries, means), entries)


def _library(entry: Any) -> str:
    return type(entry).__module__.partition(".")[0]


def are_correlated(one: IndependentSet, other: IndependentSet) -> bool:
    """Whether two sets were made from gvars, or from Obs, that are correlated."""
    first, second = one.origin, other.origin
    if one is other or first is None or second is None or _library(first[0]) != _library(second[0]):
        return False
    if _library(first[0]) == "gvar":
        return not import_extra("gvar", "gvar").uncorrelated(first, second)
    return bool({name for each in first for name in each.names} & {name for each in second for name in each.names})


def _uncertainty_of_obs(entries: np.ndarray, value: Floats) -> tuple[str, Floats]:
    """Its kind and its array, with the errors of the Γ method, which include autocorrelations."""
    first = entries[0]
    is_one_ensemble = len(first.mc_names) == 1 and all(not each.cov_names and each.idl == first.idl for each in entries)
    if is_one_ensemble and len(first.names) == 1:
        # The samples are kept, so that they can be counted and cross-validated.
        deviations = np.array([entry.export_jackknife()[1:] for entry in entries])
        deviations -= deviations.mean(axis=1, keepdims=True)
        naive = np.sqrt((deviations.shape[1] - 1) * deviations.var(axis=1))
        scale = np.array([entry.dvalue for entry in entries]) / np.maximum(naive, 1e-300)
        return "jk", value[:, None] + deviations * scale[:, None]
    if 5 * len(entries) > (samples := min((entry.N for entry in entries if entry.N), default=math.inf)):
        warn(
            "sample-count",
            f"{samples} samples may be too few for {len(entries)} points, and bands then come out too narrow. "
            "Obs on several ensembles or replicas cannot be cross-validated: give sample_count, or fit fewer points.",
        )
    covariance = import_extra("pyerrors", "pyerrors").covariance if is_one_ensemble else _covariance_by_ensemble
    return "cov", covariance(list(entries))


def _covariance_by_ensemble(entries: list[Any]) -> Floats:
    """The sum over ensembles and `cov_Obs`. `pyerrors.covariance` weighs all ensembles alike, large error or small."""
    covariance = np.zeros((len(entries),) * 2)
    for name in sorted({name for entry in entries for name in entry.cov_names}):
        external = next(entry.covobs[name] for entry in entries if name in entry.cov_names)
        gradients = np.array(
            [np.ravel(each.covobs[name].grad if name in each.cov_names else 0 * external.grad) for each in entries]
        )
        covariance += gradients @ np.atleast_2d(external.cov) @ gradients.T
    for ensemble in sorted({name for entry in entries for name in entry.mc_names}):
        blocks = []
        for replica in sorted({name for entry in entries for name in entry.e_content.get(ensemble, [])}):
            measured = {row: entry for row, entry in enumerate(entries) if replica in entry.deltas}
            configurations = np.unique(np.concatenate([entry.idl[replica] for entry in measured.values()]))
            blocks.append(np.zeros((len(entries), len(configurations))))
            for row, entry in measured.items():
                blocks[-1][row, np.searchsorted(configurations, entry.idl[replica])] = entry.deltas[replica]
        deviations, errors = np.hstack(blocks), [entry.e_dvalue.get(ensemble, 0) for entry in entries]
        deviations *= (errors / np.maximum(np.linalg.norm(deviations, axis=1), 1e-300))[:, None]
        covariance += deviations @ deviations.T
    return covariance


def _analysed(entry: Any, **settings: float) -> Any:
    """By the Γ method with `settings`, or else with its own: those of its last analysis, its attributes, or its tag."""
    tag = entry.tag if isinstance(entry.tag, Mapping) else {}
    saved = {name: getattr(type(entry), f"{name}_dict") for name in _GAMMA_SETTINGS}
    analysed = copy.deepcopy(entry)
    try:
        for name, shared in saved.items():
            own = getattr(entry, name, None) or tag.get(name, {})
            by_ensemble = own if isinstance(own, Mapping) else dict.fromkeys(entry.e_names, own)
            # pyerrors takes a value for each ensemble only from its class.
            setattr(type(entry), f"{name}_dict", shared | by_ensemble)
        analysed.gamma_method(**settings)
    finally:
        for name, shared in saved.items():
            setattr(type(entry), f"{name}_dict", shared)
    return analysed


def read_obs(path: PathLike, tau_exp: float | None) -> list[Any]:
    """Every Obs in a pyerrors JSON file, in order."""
    pyerrors, path = import_extra("pyerrors", "pyerrors"), existing_file(path)
    try:
        content = pyerrors.input.json.load_json(str(path), verbose=False, gz=path.suffix == ".gz")
    except (OSError, ValueError, KeyError, EOFError, TypeError) as error:
        raise InputError(f"{path}: pyerrors cannot read this ({error}). Write it with dump_to_json.") from error

    def flattened(item: Any) -> list[Any]:
        item = getattr(item, "content", item)  # a Corr holds a list
        return [leaf for part in item for leaf in flattened(part)] if isinstance(item, list | np.ndarray) else [item]

    entries = [entry for entry in flattened(content) if entry is not None]
    if any(type(entry).__name__ != "Obs" for entry in entries):
        raise InputError(f"{path}: this holds other things than real Obs. Write one Obs for each row of the table.")
    entries = [_analysed(entry, **{} if tau_exp is None else {"tau_exp": float(tau_exp)}) for entry in entries]
    slowest = max((time for entry in entries for time in entry.e_tauint.values()), default=0)
    if tau_exp is None and slowest > _AUTOCORRELATED and not any(any(entry.tau_exp.values()) for entry in entries):
        warn(
            "tau-exp",
            f"{path}: these Obs have τ_int up to {slowest:.1f}, and pyerrors' files do not keep tau_exp. If your "
            "errors have such a tail, give --tau-exp; --tau-exp 0 says that they have none.",
        )
    return entries


def to_gvar(draws: xr.DataArray | Mapping[str, xr.DataArray]) -> Any:
    """Draws, such as `posterior.gpd(...)`, as gvars with their mean and covariance.

    Parameters
    ----------
    draws
        One result, or a mapping of several results of one posterior. Give complex draws, such as a Compton form
        factor's, as their two parts.

    Returns
    -------
    gvar.GVar, numpy.ndarray or dict
        Gvars in the shape of the result. For a mapping it is a dict, which keeps the correlations between them.
    """
    gvar = import_extra("gvar", "gvar")
    named = {"": draws} if isinstance(draws, xr.DataArray) else dict(draws)
    if not all(isinstance(each, xr.DataArray) and {"chain", "draw"} <= set(each.dims) for each in named.values()):
        raise InputError("to_gvar needs draws over (chain, draw). Give a result such as posterior.gpd(...) as it is.")
    if any(np.iscomplexobj(each) for each in named.values()):
        raise InputError(
            "these draws are complex, and a gvar is real. Give both parts, which keeps their correlation: "
            "to_gvar({'re': draws.real, 'im': draws.imag})."
        )
    if not all(np.isfinite(each).all() for each in named.values()):
        raise InputError("some of these draws are not finite, so they have no mean. Quote their quantiles instead.")
    arrays = [each.transpose("chain", "draw", ...).values for each in named.values()]
    if len({array.shape[:2] for array in arrays}) > 1:
        raise InputError("these results differ in their number of draws. Give results of one posterior.")
    table = np.hstack([array.reshape(array.shape[0] * array.shape[1], -1) for array in arrays])
    numbers = gvar.gvar(table.mean(axis=0), np.atleast_2d(np.cov(table, rowvar=False)), fast=True)
    ends = np.cumsum([array[0, 0].size for array in arrays])
    parts = [
        part.reshape(array.shape[2:])[()] for part, array in zip(np.split(numbers, ends[:-1]), arrays, strict=True)
    ]
    return parts[0] if isinstance(draws, xr.DataArray) else dict(zip(named, parts, strict=True))
