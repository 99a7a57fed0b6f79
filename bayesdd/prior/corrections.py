"""Gaussian-process terms that add to the data but not to the GPD, such as power corrections."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from bayesdd.arrays import Floats, Tensor
from bayesdd.basis.mesh import Mesh, is_forward
from bayesdd.channels import D_TERM
from bayesdd.prior.hyperparameters import EXTENDED_SHAPE
from bayesdd.prior.kernels import DTermKernel, ExtendedKernel, Kernel


@dataclass(frozen=True)
class Correction:
    """Each point gains weight(z, ts) times its own functional of a second, independent double distribution.

    That one has zero mean and the covariance `kernel`, and is not matched. `weight` gets arrays, with z in fm, and
    may hold random variables. With `vanishes_at_origin` the term is exactly zero at ν = ν̄ = t = 0, as any
    correction to a reduced ratio must be.
    """

    kernel: Kernel
    weight: Callable[[Floats, Floats], Tensor]
    vanishes_at_origin: bool = field(default=False, kw_only=True)


_POWER_REFERENCE = 0.5  # fm, the z at which a power correction has its nominal size


def built_in_corrections(
    channel: str, mesh: Mesh, values: Mapping[str, Tensor], spacing: float, *, vanishes_at_origin: bool
) -> dict[str, Correction]:
    """Those whose hyperparameters are among `values`. Their sizes are relative to sigma."""
    weights: dict[str, Callable[[Floats, Floats], Tensor]] = {}
    if "power_size" in values:
        weights["power_correction"] = lambda z, _: values["sigma"] * values["power_size"] * (z / _POWER_REFERENCE) ** 2
        weights["discretisation"] = lambda z, _: values["sigma"] * values["discretisation_size"] * spacing / z
    if "contamination_size" in values:
        size, decay = values["sigma"] * values["contamination_size"], values["contamination_decay"]
        weights["contamination"] = lambda _, ts: size * np.exp(-decay * (ts - ts.min()))
    kernel = _correction_kernel(channel, mesh)
    return {name: Correction(kernel, weight, vanishes_at_origin=vanishes_at_origin) for name, weight in weights.items()}


def _correction_kernel(channel: str, mesh: Mesh) -> Kernel:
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
