"""A correction at the points of the data."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesdd.arrays import Floats, Integers
from bayesdd.basis.rows import KroneckerCovariance, Rows
from bayesdd.channels import combination_of
from bayesdd.data.design_matrix import origin_row, unmatched_rows
from bayesdd.errors import InputError
from bayesdd.likelihood.problem import Problem
from bayesdd.prior.corrections import Correction, ensemble_columns_of, weighed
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


@dataclass(frozen=True, eq=False)
class TypicalCorrection:
    """A correction on the mesh, averaged over the hyperparameters."""

    kernel: KroneckerCovariance
    weight: Floats  # for each point
    vanishes_at_origin: bool
    matched: bool


def typical_weight(draws: Floats) -> Floats:
    """The root mean square along the first axis, with the sign that each weight has against the largest."""
    largest = draws[:, np.abs(draws).mean(axis=0).argmax()]
    return np.sqrt(np.mean(draws**2, axis=0)) * np.sign(largest @ draws) * (np.sign(largest.sum()) or 1)


def labels_of_rows(problem: Problem, corrections: Iterable[Correction]) -> dict[str, Floats]:
    """What the weights need of each distinct row. z and ts are 0 where the data have none."""
    points, representatives = problem.data.points, np.unique(problem.rows.index, return_index=True)[1]
    needed = dict.fromkeys(name for each in corrections for name in ensemble_columns_of(each.weight))
    for name in needed:
        if (empty := np.isnan(points[name])).any():
            raise InputError(f"{points.places[empty][0]}: a correction needs this point's {name}. Add that column.")
    return {name: np.nan_to_num(points[name][representatives]) for name in ("z", "ts", *needed)}


def plane_of(correction: Correction, problem: Problem) -> Floats:
    """The distinct rows through which the data see it, and then that of ν = ν̄ = 0."""
    rows = (
        problem.rows if correction.matched else unmatched_rows(problem.data.points, problem.mesh, problem.label.channel)
    )
    return np.vstack([rows.plane, origin_row(problem.mesh, problem.label.channel).plane])


def is_pinned(correction: Correction, channel: str) -> bool:
    """In the plus channels every amplitude is zero at the origin already."""
    return correction.vanishes_at_origin and combination_of(channel) == "-"


def at_points(correction: Correction, problem: Problem) -> CorrectionAtPoints:
    """For a correction without random variables."""
    (plane, kernel_t), rows = correction.kernel(problem.mesh), plane_of(correction, problem)
    weight = weighed(correction.weight, labels_of_rows(problem, [correction])) * np.ones(len(rows) - 1)
    vanishes = is_pinned(correction, problem.label.channel)
    return CorrectionAtPoints(problem.rows, rows @ plane @ rows.T, kernel_t, weight, vanishes)
