"""From a GPD at ξ = 0 to the density in impact parameter."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from bayesdd.basis.quadrature import piecewise_rule
from bayesdd.errors import InputError, check_number
from bayesdd.posterior.stored_terms import SAMPLE_DIMS
from bayesdd.qcd.constants import HBAR_C

_TAIL_MASSES = 0.5, 3.0  # GeV; a mean that is noise must not give an absurd one
_LARGEST_B = 5.0  # fm, which the rule in Δ resolves


def axis_of(name: str, values: ArrayLike) -> xr.DataArray:
    return (
        values if isinstance(values, xr.DataArray) else xr.DataArray(values, {name: values}, [name] * np.ndim(values))
    )


def density_of(
    gpd: Callable[[xr.DataArray], xr.DataArray], b: xr.DataArray, t_min: float, tail_mass: float | None, *, slope: bool
) -> xr.DataArray:
    """See `Hadron.density`; with `slope`, this is its derivative in b.

    The dipole is transformed in closed form, and what the mesh adds to it by quadrature.
    """
    if not ((b >= 0) & (b <= _LARGEST_B)).all():
        raise InputError(
            f"b runs from {float(b.min()):g} to {float(b.max()):g}. Give values from 0 to {_LARGEST_B:g} fm."
        )
    delta, weights = (
        xr.DataArray(each, dims="node") for each in piecewise_rule(np.linspace(0, np.sqrt(-t_min), 5), 10)
    )
    values = gpd(xr.DataArray([*-(delta.values**2), t_min / 2, t_min], dims="node")).drop_vars(["t", "xi"])
    inside, middle, edge = values.isel(node=slice(-2)), values.isel(node=-2), values.isel(node=-1)
    if tail_mass is None:
        fall = np.sqrt(np.abs(middle.mean(SAMPLE_DIMS) / edge.mean(SAMPLE_DIMS))).clip(1 + 1e-6, 2 - 1e-6)
        mass = np.sqrt(-t_min * (1 - fall / 2) / (fall - 1)).fillna(1).clip(*_TAIL_MASSES)
    else:
        mass = xr.DataArray(check_number("tail_mass", tail_mass, low=0))
    # J₀′ = -J₁, and (a K₁)′ = -a K₀.
    wave = -delta / HBAR_C * special.j1(delta * b / HBAR_C) if slope else special.j0(delta * b / HBAR_C)
    kernel = weights * delta * wave / (2 * np.pi * HBAR_C**2)
    argument = np.maximum(mass * b / HBAR_C, 1e-9)
    decay = -mass / HBAR_C * special.k0(argument) if slope else special.k1(argument)
    whole = mass**2 * argument * decay / (4 * np.pi * HBAR_C**2)
    tail = edge * (1 - t_min / mass**2) ** 2 * (whole - (kernel / (1 + delta**2 / mass**2) ** 2).sum("node"))
    density = (xr.dot(inside, kernel, dim="node") + tail).rename("density")
    return density.assign_coords(from_tail=tail.mean(SAMPLE_DIMS)).assign_attrs(values.attrs, units="fm⁻²")
