"""Points on a labelled grid."""

import math
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.data.points import LATER_COLUMNS, Points
from bayesdd.errors import InputError, check_number
from bayesdd.messages import limits
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS


def grid_points(
    channel: str,
    arguments: Mapping[str, ArrayLike | None],
    mu: float | None = None,
    *,
    z: float | None = None,
    source: str = "the grid",
) -> tuple[Points, xr.DataArray]:
    """Every combination of the arguments, flattened; and an array with the grid's shape and coordinates."""
    axes = {
        name: _axis(name, argument, source)
        for name, argument in arguments.items()
        if argument is not None or name not in (*ENSEMBLE_COLUMNS, *LATER_COLUMNS)
    }
    sizes = {dim: size for axis in axes.values() for dim, size in axis.sizes.items()}
    limits.POINTS_IN_A_GRID.check(math.prod(sizes.values()), source)
    try:
        spread = xr.broadcast(*xr.align(*axes.values(), join="exact"))
    except ValueError as error:
        raise InputError(f"{source}: the arguments do not broadcast ({error}). Check their dimensions.") from error
    columns = {name: array.values.ravel() for name, array in zip(axes, spread, strict=True)}
    scale = {name: check_number(name, value, low=0) for name, value in {"mu": mu, "z": z}.items() if value is not None}
    points = points_from_arrays({"channel": channel, **columns, **scale}, source)
    coords = {key: coord.variable for array in spread for key, coord in array.coords.items()}
    coords |= {name: axis.variable for name, axis in axes.items()}
    return points, xr.DataArray(np.zeros(spread[0].shape), coords | scale, spread[0].dims)


def _axis(name: str, argument: ArrayLike | None, source: str) -> xr.DataArray:
    if isinstance(argument, xr.DataArray):
        return argument
    values = np.asarray(argument)
    if values.ndim > 1:
        raise InputError(f"{source}: {name} has {values.ndim} unnamed dimensions. Give a sequence or a DataArray.")
    return xr.DataArray(values, dims=[name] * values.ndim)
