"""What a report is made from, and where it looks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesdd.basis.mesh import is_forward
from bayesdd.channels import D_TERM
from bayesdd.data.points import are_forward
from bayesdd.posterior.posterior import Posterior, stored
from bayesdd.qcd.compton import highest_t
from bayesdd.results import observables
from bayesdd.results.bands import ChannelFits
from bayesdd.results.hadron import Hadron, channel_fits, true_hadron


@dataclass(frozen=True, eq=False)
class StudyResults:
    hadron: Hadron
    truth: str | None
    others: Sequence[Posterior] = ()  # fits that are shown, but do not enter the band
    guess: str | None = None  # how the central fits were chosen, if nothing named them

    @property
    def mu(self) -> float | None:
        return self.hadron.mu

    @cached_property
    def channels(self) -> list[ChannelFits]:
        return list(channel_fits(self.hadron).values())

    @cached_property
    def true(self) -> Hadron | None:
        return true_hadron(self.hadron, self.truth) if self.truth and self.gpds else None

    @property
    def posteriors(self) -> list[Posterior]:
        return list(dict.fromkeys([*(posterior for fits in self.channels for posterior in fits.all), *self.others]))

    @property
    def gpds(self) -> list[ChannelFits]:
        """The channels without the D-term."""
        return [fits for fits in self.channels if fits.channel != D_TERM]

    @property
    def is_forward(self) -> bool:
        centrals = [fits.central for fits in self.channels]
        return all(are_forward(each.data.points) for each in centrals) or any(
            is_forward(each.mesh) for each in centrals
        )

    @property
    def has_range_in_t(self) -> bool:
        return all(len(observables.dipole_points(each)) >= 3 for fits in self.channels for each in fits.all)

    @property
    def xi(self) -> list[float]:
        return [0.0] if self.is_forward else [0.0, 0.25, 0.5]

    @cached_property
    def t(self) -> list[float]:
        """Two round values in the midst of the data, and then 0."""
        first = self.channels[0].central
        inside = (
            np.quantile(first.data.points["t"], [0.8, 0.3])
            .round(1)
            .clip(min=max(each.mesh.t_min for each in self.posteriors))
            + 0.0
        )
        return list(dict.fromkeys([*inside.tolist(), 0.0]))

    @cached_property
    def compton_kinematics(self) -> list[tuple[float, float]]:
        """Each ξ above 0 that an experiment can reach inside the mesh, with the report's t or the nearest allowed."""
        mass = max(stored(each).options.hadron_mass for each in self.hadron.posteriors)
        lowest = max(each.mesh.t_min for each in self.posteriors)
        pairs = [(xi, min(self.t[0], math.floor(10 * highest_t(xi, mass)) / 10)) for xi in self.xi[1:]]
        return [(xi, t) for xi, t in pairs if t >= lowest]

    def has(self, *channels: str) -> bool:
        """At one scale, so that they can be combined."""
        if not all(channel in self.hadron for channel in channels):
            return False
        return self.mu is not None or len({self.hadron[channel].label.scale for channel in channels}) == 1

    def of(self, channel: str) -> ChannelFits | None:
        return next((fits for fits in self.channels if fits.channel == channel), None)

    def row(self, **columns: float) -> dict[str, float]:
        """Of a table, at the report's scale."""
        return columns | ({} if self.mu is None else {"mu": self.mu})
