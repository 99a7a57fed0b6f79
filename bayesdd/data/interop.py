"""To and from the error libraries of lattice groups: gvar and pyerrors. Both are optional extras."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesdd.arrays import Floats
from bayesdd.errors import InputError, import_extra, warn
from bayesdd.files import PathLike, existing_file


def with_own_uncertainty(value: Any, source: str) -> dict[str, Floats] | None:
    """`value` and its `cov` or `jk`, if it is an array of gvar's or of pyerrors' numbers."""
    if getattr(getattr(value, "dtype", None), "kind", "O") != "O":
        return None
    entries = list(np.asarray(value, dtype=object).ravel())
    libraries = {type(entry).__module__.partition(".")[0] for entry in entries}
    if not libraries & {"gvar", "pyerrors"}:
        return None
    if libraries == {"gvar"}:
        gvar = import_extra("gvar", "gvar")
        return {"value": gvar.mean(entries), "cov": gvar.evalcov(entries)}
    if any(type(entry).__name__ != "Obs" for entry in entries):
        raise InputError(
            f"{source}: value mixes kinds of number, or holds complex ones. Give only gvars, or only real pyerrors Obs."
        )
    return _from_obs(entries)


def _from_obs(entries: list[Any]) -> dict[str, Floats]:
    """With the errors of the Γ method, which include autocorrelations, and the covariance of `pyerrors.covariance`."""
    pyerrors = import_extra("pyerrors", "pyerrors")
    entries = [entry if hasattr(entry, "e_dvalue") else _analysed(entry) for entry in entries]
    value, first = np.array([entry.value for entry in entries]), entries[0]
    is_one_chain = len(first.names) == 1 and not first.cov_names
    if not is_one_chain or any(entry.idl != first.idl for entry in entries):
        if 5 * len(entries) > (samples := min(entry.N for entry in entries)) > 0:
            warn(
                f"{samples} samples may be too few for {len(entries)} points, and bands then come out too narrow. "
                "Obs on several ensembles or replicas cannot be cross-validated: fit fewer points, or use shrinkage."
            )
        return {"value": value, "cov": pyerrors.covariance(entries)}
    # The samples are kept, so that they can be counted and cross-validated.
    deviations = np.transpose([entry.export_jackknife()[1:] for entry in entries])
    deviations -= deviations.mean(axis=0)
    naive = np.sqrt((len(deviations) - 1) * deviations.var(axis=0))
    return {"value": value, "jk": value + deviations * [entry.dvalue for entry in entries] / np.maximum(naive, 1e-300)}


def _analysed(entry: Any) -> Any:
    entry = copy.deepcopy(entry)
    entry.gamma_method()
    return entry


def read_obs(path: PathLike) -> list[Any]:
    """Every Obs in a pyerrors JSON file, in order."""
    pyerrors, path = import_extra("pyerrors", "pyerrors"), existing_file(path)
    try:
        content = pyerrors.input.json.load_json(str(path), verbose=False, gz=path.suffix == ".gz")
    except (OSError, ValueError, KeyError, EOFError, TypeError) as error:
        raise InputError(f"{path}: pyerrors cannot read this ({error}). Write it with dump_to_json.") from error

    def flattened(item: Any) -> list[Any]:
        item = getattr(item, "content", item)  # a Corr holds a list
        return [leaf for part in item for leaf in flattened(part)] if isinstance(item, list | np.ndarray) else [item]

    return [entry for entry in flattened(content) if entry is not None]


def to_gvar(draws: xr.DataArray | Mapping[str, xr.DataArray]) -> Any:
    """Draws, such as `posterior.gpd(...)`, as gvars with their mean and covariance.

    Give a mapping of several results of one posterior to get a dict that keeps the correlations between them.
    """
    gvar = import_extra("gvar", "gvar")
    named = {"": draws} if isinstance(draws, xr.DataArray) else dict(draws)
    if not all(isinstance(each, xr.DataArray) and {"chain", "draw"} <= set(each.dims) for each in named.values()):
        raise InputError("to_gvar needs draws over (chain, draw). Give a result such as posterior.gpd(...) as it is.")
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
