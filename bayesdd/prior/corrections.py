"""Gaussian-process terms that add to the data but not to the GPD, such as power corrections."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayesdd.arrays import Floats, Tensor
from bayesdd.basis.rows import Rows
from bayesdd.prior.gaussian import GaussianPrior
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


@dataclass(frozen=True, eq=False)
class CorrectionAtPoints:
    """A correction at fixed hyperparameters, as a Gaussian over (distinct row, t), with the origin's row last."""

    rows: Rows
    gram: Floats
    kernel_t: Floats
    weight: Floats  # for each distinct row
    vanishes_at_origin: bool

    @cached_property
    def _prior(self) -> GaussianPrior:
        return GaussianPrior.build(np.zeros((len(self.gram), len(self.kernel_t))), self.gram, self.kernel_t)

    @cached_property
    def _weighted_rows(self) -> Rows:
        return Rows(np.eye(len(self.weight), len(self.gram)) * self.weight[:, None], self.rows.index, self.rows.t)

    @cached_property
    def _regression(self) -> tuple[Floats, float]:
        """How much each point follows the value at the origin, and that value's variance."""
        kernel = self._prior.covariance
        variance = kernel.plane[-1, -1] * kernel.t[-1, -1]
        if not self.vanishes_at_origin:
            return np.zeros(len(self.rows.index)), variance
        return self._weighted_rows.apply(np.outer(kernel.plane[-1], kernel.t[-1])) / variance, variance

    @cached_property
    def covariance(self) -> Floats:
        slope, variance = self._regression
        free = self._prior.covariance.between(self._weighted_rows, self._weighted_rows)
        return free - variance * np.outer(slope, slope)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        free = self._prior.draw(count, rng)
        return self._weighted_rows.apply(free) - free[:, -1, -1, None] * self._regression[0]
