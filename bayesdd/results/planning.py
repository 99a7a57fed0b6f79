"""Which measurement would shrink the bands most. At fixed hyperparameters that does not depend on its value."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesdd import limits
from bayesdd.arrays import Floats, Integers
from bayesdd.data.points import Points
from bayesdd.posterior.linear import LinearModel
from bayesdd.posterior.posterior import Posterior, stored

_EXACT = 1e-13  # a variance that is rounding


class Measurements(NamedTuple):
    """What the candidates would add to one fit."""

    points: Points
    error: Floats
    candidate: Integers  # the one that each belongs to
    correlation: float = 0.0  # among those of one candidate


@dataclass(eq=False)
class _Fit:
    """The covariance of the targets and the measurements, given the data and whatever was picked."""

    variance: Floats
    cross: Floats  # (target, measurement)
    among: Floats  # with their noise
    rows: dict[int, Integers]  # of each candidate

    def variance_after(self, candidate: int) -> Floats:
        if (rows := self.rows.get(candidate)) is None:
            return self.variance
        cross = self.cross[:, rows]
        return self.variance - (cross * np.linalg.solve(self.among[np.ix_(rows, rows)], cross.T).T).sum(axis=1)

    def pick(self, candidate: int) -> None:
        self.variance = self.variance_after(candidate)
        if (rows := self.rows.pop(candidate, None)) is not None:
            gain = np.linalg.solve(self.among[np.ix_(rows, rows)], self.among[rows])
            self.cross, self.among = self.cross - self.cross[:, rows] @ gain, self.among - self.among[:, rows] @ gain


class Plan:
    def __init__(
        self, targets: Mapping[Posterior, Points], measurements: Mapping[Posterior, Measurements], count: int
    ) -> None:
        self._fits = [_fit(posterior, points, measurements.get(posterior)) for posterior, points in targets.items()]
        self._now, self._count = np.concatenate([fit.variance for fit in self._fits]), count

    def band_ratios(self) -> Floats:
        """For each candidate, added to those picked: the targets' band then over that at first, averaged."""
        after = np.array(
            [np.concatenate([fit.variance_after(each) for fit in self._fits]) for each in range(self._count)]
        )
        return np.sqrt((after / self._now).clip(0, 1)).mean(axis=1)

    def pick_best(self, count: int) -> dict[int, float]:
        """One after the other, each with the ratio that it and those before it give."""
        picked: dict[int, float] = {}
        for _ in range(min(count, self._count)):
            ratios = self.band_ratios()
            ratios[list(picked)] = np.inf
            picked[best := int(ratios.argmin())] = float(ratios.min())
            for fit in self._fits:
                fit.pick(best)
        return picked


def _fit(posterior: Posterior, targets: Points, new: Measurements | None) -> _Fit:
    model = LinearModel(stored(posterior))
    limits.POINTS_IN_A_PLAN.check(len(targets) + (len(new.points) if new else 0), f"the plan for {posterior.label}")
    wanted = model.results(targets)
    variance = model.sd(wanted) ** 2
    targets.refuse(
        variance < _EXACT, lambda _: "this target is exact already, so no measurement can shrink its band. Remove it."
    )
    if new is None:
        return _Fit(variance, np.empty((len(targets), 0)), np.empty((0, 0)), {})
    seen, together = model.measurements(new.points), np.equal.outer(new.candidate, new.candidate)
    # They will scatter as the data do.
    diagonal = 1 - new.correlation + np.mean(model.scatter**2)
    noise = np.outer(new.error, new.error) * (new.correlation * together + diagonal * np.eye(len(together)))
    rows = {int(each): np.flatnonzero(new.candidate == each) for each in np.unique(new.candidate)}
    return _Fit(variance, model.covariance(wanted, seen), model.covariance(seen, seen) + noise, rows)
