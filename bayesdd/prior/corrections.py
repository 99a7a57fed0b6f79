"""Gaussian-process terms that add to the data but not to the GPD, such as power corrections."""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from bayesdd.arrays import Floats, Tensor
from bayesdd.basis.mesh import Mesh, is_forward
from bayesdd.channels import D_TERM
from bayesdd.errors import InputError, suggestion
from bayesdd.labels import ENSEMBLE_COLUMNS
from bayesdd.options.fitting import ModelOptions
from bayesdd.prior.hyperparameters import EXTENDED_SHAPE
from bayesdd.prior.kernels import DTermKernel, ExtendedKernel, Kernel
from bayesdd.qcd.coupling import HBAR_C

type Weight = Callable[..., Tensor]

# Where each effect has its nominal size: z and the spacing in fm, the excess of m_π² in GeV², and m_π (L - z).
_Z, _SPACING, _MASS_SQUARED, _VOLUME = 0.5, 0.1, 0.11, 4
_POSITIONAL = ("z", "ts")


@dataclass(frozen=True)
class Correction:
    """Each point gains weight(z, ts) times its own functional of a second, independent double distribution.

    That one has zero mean and the covariance `kernel`. `weight` gets arrays, with z in fm, and may hold random
    variables. It also gets `spacing`, `pion_mass` or `box` if it has an argument of that name without a default, as in
    `lambda pion_mass: pion_mass**2 - 0.135**2`. The data may then be of several ensembles, and the result is that
    where the weights vanish.

    With `vanishes_at_origin` the term is exactly zero at ν = ν̄ = t = 0, as any correction to a reduced ratio must be.
    With `matched` it is a change of the double distribution itself, and reaches each z as that does.
    """

    kernel: Kernel
    weight: Weight
    vanishes_at_origin: bool = field(default=False, kw_only=True)
    matched: bool = field(default=False, kw_only=True)


def _required(weight: Weight) -> list[inspect.Parameter]:
    try:
        parameters = inspect.signature(weight).parameters.values()
    except (TypeError, ValueError):  # a built-in function
        return []
    return [
        each
        for each in parameters
        if each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]


def ensemble_columns_of(weight: Weight) -> list[str]:
    return [each.name for each in _required(weight) if each.name in ENSEMBLE_COLUMNS]


def weighed(weight: Weight, columns: Mapping[str, Tensor]) -> Tensor:
    """A weight that names no column of the ensemble gets z and ts by position, whatever it calls them."""
    required = _required(weight)
    if len(required) <= len(_POSITIONAL) and not ensemble_columns_of(weight):
        return weight(*(columns[name] for name in _POSITIONAL))
    known, arguments = (*_POSITIONAL, *ENSEMBLE_COLUMNS), {}
    for position, each in enumerate(required):
        if each.name not in known and position >= len(_POSITIONAL):
            raise InputError(f"a correction's weight has the argument {each.name!r}. {suggestion(each.name, known)}")
        arguments[each.name] = columns[each.name if each.name in known else _POSITIONAL[position]]
    return weight(**arguments)


def ensemble_effects(options: ModelOptions) -> dict[str, tuple[str, Weight]]:
    """The name of each one's size, and its weight at a size of 1. All vanish at the physical point."""

    def in_mass(power: int) -> Weight:
        return lambda pion_mass: (
            (pion_mass ** (2 * power) - options.physical_mass ** (2 * power)) / _MASS_SQUARED**power
        )

    def in_volume(z: Floats, pion_mass: Floats, box: Floats) -> Floats:
        return np.exp(_VOLUME - pion_mass * (box - z) / HBAR_C)

    effects: dict[str, tuple[str, Weight]] = {
        "pion_mass_effect": ("pion_mass_size", in_mass(1)),
        "spacing_effect": ("spacing_size", lambda spacing: (spacing / _SPACING) ** options.spacing_power),
        "volume_effect": ("volume_size", in_volume),
    }
    return effects | ({"quartic_effect": ("quartic_size", in_mass(2))} if options.quartic_mass else {})


def built_in_corrections(
    channel: str, mesh: Mesh, values: Mapping[str, Tensor], options: ModelOptions, *, has_spacing: bool
) -> dict[str, Correction]:
    """Those of the options' `joint`. Their sizes are relative to sigma."""

    def sized(size: str, weight: Weight) -> Weight:
        @functools.wraps(weight)
        def scaled(*positional: Tensor, **named: Tensor) -> Tensor:
            return values["sigma"] * values[size] * weight(*positional, **named)

        return scaled

    weights: dict[str, Weight] = {}
    if "z" in options.joint:
        weights["power_correction"] = sized("power_size", lambda z, ts: (z / _Z) ** 2)
        weights["discretisation"] = sized(
            "discretisation_size",
            (lambda z, spacing: spacing / z) if has_spacing else lambda z, ts: options.spacing / z,
        )
    if "ts" in options.joint:
        weights["contamination"] = sized(
            "contamination_size", lambda z, ts: np.exp(-values["contamination_decay"] * (ts - ts.min()))
        )
    vanishes, broad = options.reduced_ratio and channel == "H-", _broad_kernel(channel, mesh)
    corrections = {name: Correction(broad, weight, vanishes_at_origin=vanishes) for name, weight in weights.items()}
    if "ensembles" in options.joint:
        kernel = _ensemble_kernel(channel, mesh)
        for name, effect in ensemble_effects(options).items():
            corrections[name] = Correction(kernel, sized(*effect), vanishes_at_origin=vanishes, matched=True)
    return corrections


def _broad_kernel(channel: str, mesh: Mesh) -> Kernel:
    """Higher twists, artefacts and excited states owe nothing to the ground state's shape.

    So their prior is flat in β, which favours large β against the ground state as higher twists do; it is rough, and
    has its own fall with -t. With the double distribution's own kernel, whatever that forbids them would pass for a
    part of the GPD.
    """
    if channel == D_TERM:
        return DTermKernel(sigma=1.0, eta=0.5, l_alpha=0.3, l_t=1.5, mass=EXTENDED_SHAPE["mass"])
    # A PDF has the power of 1 - x that the integral over α gives.
    return ExtendedKernel(
        sigma=1.0, gamma=0.0, delta=float(is_forward(mesh)), eta=0.0, l_beta=1.0, l_alpha=0.3, l_t=1.5, roughness=3.0
    )


def _ensemble_kernel(channel: str, mesh: Mesh) -> Kernel:
    """A difference of two double distributions has their envelope, but no overall shape that it mostly follows."""
    if channel == D_TERM:
        return _broad_kernel(channel, mesh)
    powers = {"delta": 2.0, "eta": 0.0} if is_forward(mesh) else {}
    return ExtendedKernel(sigma=0.5, roughness=3.0, **powers)
