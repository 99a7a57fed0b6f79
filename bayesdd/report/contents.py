"""What a report is made from, and where it looks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesdd.basis.mesh import is_forward
from bayesdd.data.grids import grid_points
from bayesdd.data.points import Points, are_forward, away_from_zero
from bayesdd.posterior.evaluator import Evaluator
from bayesdd.posterior.posterior import Posterior
from bayesdd.qcd.compton import highest_t
from bayesdd.results import observables
from bayesdd.results.hadron import Hadron, evaluator_of
from bayesdd.results.saved import scale_of_flavours
from bayesdd.vocabulary.channels import CHANNELS


@dataclass(frozen=True, eq=False)
class StudyResults:
    hadron: Hadron
    truth: str | None
    others: Sequence[Posterior] = ()  # fits that are shown, but do not enter the band
    guess: str | None = None  # how the central fits were chosen, if nothing named them

    @property
    def mu(self) -> float | None:
        return self.hadron.mu

    @property
    def evaluator(self) -> Evaluator:
        return evaluator_of(self.hadron)

    @cached_property
    def is_matched(self) -> bool:
        """Whether an uncertainty of matching stands beside the bands."""
        return bool(self.evaluator.variations(self.mu))

    @property
    def has_sources(self) -> bool:
        return all(each.problem.sources for each in self.central)

    def of_flavour(self, flavour: str) -> StudyResults:
        """At the one scale that u + d has, without the fits and the alternatives that lack it there."""
        mu = scale_of_flavours([each.label for each in self.central])

        def has_it(fit: Posterior) -> bool:
            return fit.problem.has_flavours and (fit.label.mu == mu or not fit.channel.is_in_dvcs)

        others = {name: fits for name, fits in self.hadron.alternatives.items() if all(map(has_it, fits))}
        return replace(
            self,
            hadron=replace(
                self.hadron,
                posteriors=[each for each in self.central if has_it(each)],
                alternatives=others,
                mu=mu,
                flavour=flavour,
            ),
        )

    @cached_property
    def quarks(self) -> list[StudyResults]:
        """Those of u and of d, after a fit of flavours."""
        return list(map(self.of_flavour, self.hadron.flavours))

    @property
    def highest_drawn(self) -> float:
        """The order n of the last moment that gets a figure. With flavours there would be twice as many."""
        return 3 if self.quarks else math.inf

    @property
    def central(self) -> list[Posterior]:
        """In the order of the table of channels."""
        return [self.hadron[channel] for channel in CHANNELS if channel in self.hadron]

    @property
    def gpds(self) -> list[Posterior]:
        """The central fits without the D-term."""
        return [each for each in self.central if not each.channel.is_d_term]

    def alternatives_of(self, central: Posterior) -> dict[str, Posterior]:
        """One that lacks this channel has the central fit."""
        return {
            name: next((each for each in fits if each.label.channel == central.label.channel), central)
            for name, fits in self.hadron.alternatives.items()
        }

    def with_alternatives(self, central: Posterior) -> list[Posterior]:
        return [central, *self.alternatives_of(central).values()]

    @property
    def in_band(self) -> list[Posterior]:
        return [each for central in self.central for each in self.with_alternatives(central)]

    @property
    def posteriors(self) -> list[Posterior]:
        """Every single fit, with an average's members in its place. A member may also have a file of its own."""
        fits: list[Any] = list(dict.fromkeys(member for each in self.in_band for member in each.members))
        return fits + [each for each in self.others if each.settings not in [fit.settings for fit in fits]]

    @property
    def is_forward(self) -> bool:
        central = self.central
        return all(are_forward(each.data.points) for each in central) or any(is_forward(each.mesh) for each in central)

    @property
    def has_range_in_t(self) -> bool:
        return all(len(observables.dipole_points(each)) >= 3 for each in self.in_band)

    @property
    def xi(self) -> list[float]:
        return [0.0] if self.is_forward else [0.0, 0.25, 0.5]

    @cached_property
    def t(self) -> list[float]:
        """Two round values in the midst of the data, and then 0."""
        inside = (
            np.quantile(away_from_zero(self.central[0].data.points), [0.8, 0.3]).round(1).clip(min=self._t_min) + 0.0
        )
        return list(dict.fromkeys([*inside.tolist(), 0.0]))

    @cached_property
    def compton_kinematics(self) -> list[tuple[float, float]]:
        """Each ξ above 0 that an experiment can reach inside the mesh, with the report's t or the nearest allowed."""
        mass = max(each.problem.inputs.hadron_mass for each in self.hadron.posteriors)
        pairs = [(xi, min(self.t[0], math.floor(10 * highest_t(xi, mass)) / 10)) for xi in self.xi[1:]]
        return [(xi, t) for xi, t in pairs if t >= self._t_min]

    @property
    def _t_min(self) -> float:
        """The lowest t that is on every mesh."""
        return max(each.mesh.t_min for each in self.posteriors)

    def has(self, *channels: str) -> bool:
        """At one scale, so that they can be combined."""
        if not all(channel in self.hadron for channel in channels):
            return False
        return self.mu is not None or len({self.hadron[channel].label.scale for channel in channels}) == 1

    def points(self, channel: str, **columns: ArrayLike) -> Points:
        """At the report's scale."""
        return grid_points(channel, columns, self.mu)[0]
