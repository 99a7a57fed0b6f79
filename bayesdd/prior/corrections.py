"""Gaussian-process terms that add to the data but not to the GPD, such as power corrections."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from bayesdd.arrays import Floats, Tensor
from bayesdd.prior.kernels import Kernel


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
    kernel: Kernel, values: Mapping[str, Tensor], spacing: float, *, vanishes_at_origin: bool
) -> dict[str, Correction]:
    """Those whose hyperparameters are among `values`."""
    weights: dict[str, Callable[[Floats, Floats], Tensor]] = {}
    if "power_size" in values:
        weights["power_correction"] = lambda z, _: values["power_size"] * (z / _POWER_REFERENCE) ** 2
        weights["discretisation"] = lambda z, _: values["discretisation_size"] * spacing / z
    if "contamination_size" in values:
        decay = values["contamination_decay"]
        weights["contamination"] = lambda _, ts: values["contamination_size"] * np.exp(-decay * (ts - ts.min()))
    return {name: Correction(kernel, weight, vanishes_at_origin=vanishes_at_origin) for name, weight in weights.items()}
