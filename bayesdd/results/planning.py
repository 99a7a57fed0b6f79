"""Which measurement would shrink the bands most. At fixed hyperparameters that does not depend on its value."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesdd.data.points import Points
from bayesdd.likelihood.design import Functionals
from bayesdd.messages import limits
from bayesdd.posterior.posterior import Posterior
from bayesdd.posterior.stored import StoredFit
from bayesdd.vocabulary.arrays import Floats, Integers

_EXACT = 1e-13  # a variance that is rounding


class Measurements(NamedTuple):
    """What the candidates would add to one fit."""

    points: Points
    error: Floats
    candidate: Integers  # the one that each belongs to
    correlation: float = 0.0  # among those of one candidate


def _scatter_at(fit: StoredFit, points: Points) -> Floats:
    """The root mean square over the data; or, with sources, that of each point's own."""
    scatter = fit.plug_in_scatter
    if not fit.problem.sources:
        return np.full(len(points), np.sqrt(np.mean(scatter**2)))
    return np.array([scatter[fit.data.points.source == source].max(initial=0) for source in points.source])


class _Fit:
    """One fit, given its data and whatever was picked."""

    def __init__(self, fit: StoredFit, targets: Points, new: Measurements | None) -> None:
        limits.POINTS_IN_A_PLAN.check(len(targets) + (len(new.points) if new else 0), f"the plan for {fit.label}")
        self._conditional, self._targets = fit.plug_in, fit.functionals(targets)
        # The functionals and the noise of each candidate's measurements. They will scatter as the data do.
        self._candidates: dict[int, tuple[Functionals, Floats]] = {}
        if new is not None:
            functionals = fit.functionals(new.points, as_data=True)
            independent = 1 - new.correlation + _scatter_at(fit, new.points) ** 2
            for candidate in np.unique(new.candidate):
                own = np.flatnonzero(new.candidate == candidate)
                noise = np.outer(new.error[own], new.error[own]) * (new.correlation + np.diag(independent[own]))
                self._candidates[int(candidate)] = {name: each.take(own) for name, each in functionals.items()}, noise
        self.first_variance = self._conditional.mean_and_sd(self._targets)[1] ** 2
        targets.refuse(
            self.first_variance < _EXACT,
            lambda _: "this target is exact already, so no measurement can shrink its band. Remove it.",
        )

    def variances_after(self, count: int) -> Floats:
        """(candidate, target)."""
        variances = np.tile(self._conditional.mean_and_sd(self._targets)[1] ** 2, (count, 1))
        gains = list(self._conditional.gains(self._targets, self._candidates.values()))
        variances[list(self._candidates)] -= np.reshape(gains, (-1, len(self.first_variance)))
        return variances

    def pick(self, candidate: int) -> None:
        if candidate in self._candidates:
            self._conditional = self._conditional.given(*self._candidates.pop(candidate))


class Plan:
    def __init__(
        self, targets: Mapping[Posterior, Points], measurements: Mapping[Posterior, Measurements], count: int
    ) -> None:
        self._fits = [_Fit(each, points, measurements.get(each)) for each, points in targets.items()]
        self._count = count

    @cached_property
    def first_ratios(self) -> Floats:
        """For each candidate alone: the targets' band with it over that without, averaged."""
        return self._ratios()

    def _ratios(self) -> Floats:
        shares = np.hstack([fit.variances_after(self._count) / fit.first_variance for fit in self._fits])
        return np.sqrt(shares.clip(0, 1)).mean(axis=1)

    def pick_best(self, count: int) -> dict[int, float]:
        """One after the other, each with the ratio that it and those before it give."""
        picked: dict[int, float] = {}
        for _ in range(min(count, self._count)):
            ratios = self._ratios() if picked else self.first_ratios.copy()
            ratios[list(picked)] = np.inf
            picked[best := int(ratios.argmin())] = float(ratios.min())
            for fit in self._fits:
                fit.pick(best)
        return picked
