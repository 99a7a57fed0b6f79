"""A correction at the points of the data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesdd.arrays import Floats, Integers
from bayesdd.basis.rows import Rows
from bayesdd.channels import combination_of
from bayesdd.data.design_matrix import unmatched_rows
from bayesdd.likelihood.problem import Problem
from bayesdd.prior.corrections import Correction
from bayesdd.prior.gaussian import GaussianPrior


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

    def covariance_among(self, points: Integers) -> Floats:
        (slope, variance), rows = self._regression, self._weighted_rows.take(points)
        return self._prior.covariance.between(rows, rows) - variance * np.outer(slope[points], slope[points])

    def covariance_times(self, points: Integers, weights: Floats) -> Floats:
        """The covariance of every point with `points`, times each row of `weights`."""
        (slope, variance), rows = self._regression, self._weighted_rows
        free = rows.apply(self._prior.covariance.apply(rows.take(points).apply_transpose(weights)))
        return free - variance * np.outer(weights @ slope[points], slope)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        free = self._prior.draw(count, rng)
        return self._weighted_rows.apply(free) - free[:, -1, -1, None] * self._regression[0]


def labels_of_rows(problem: Problem) -> dict[str, Floats]:
    """The z and ts of each distinct row, for a correction's weight; 0 where the data have none."""
    representatives = np.unique(problem.rows.index, return_index=True)[1]
    return {name: np.nan_to_num(problem.data.points[name][representatives]) for name in ("z", "ts")}


def is_pinned(correction: Correction, channel: str) -> bool:
    """In the plus channels every amplitude is zero at the origin already."""
    return correction.vanishes_at_origin and combination_of(channel) == "-"


def at_points(correction: Correction, problem: Problem) -> CorrectionAtPoints:
    """For a correction without random variables."""
    channel, (plane, kernel_t) = problem.label.channel, correction.kernel(problem.mesh)
    rows, labels = unmatched_rows(problem.data.points, problem.mesh, channel), labels_of_rows(problem)
    weight = correction.weight(*labels.values()) * np.ones(len(rows) - 1)
    return CorrectionAtPoints(problem.rows, rows @ plane @ rows.T, kernel_t, weight, is_pinned(correction, channel))
