"""What a study's report is made from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesdd.channels import D_TERM
from bayesdd.data.points import are_forward
from bayesdd.posterior.posterior import Posterior
from bayesdd.results.bands import ChannelFits


@dataclass(frozen=True, eq=False)
class StudyResults:
    channels: Sequence[ChannelFits]
    mu: float | None
    truth: str | None

    @property
    def posteriors(self) -> list[Posterior]:
        return list(dict.fromkeys(posterior for fits in self.channels for posterior in fits.all))

    @property
    def gpds(self) -> list[ChannelFits]:
        """The channels without the D-term."""
        return [fits for fits in self.channels if fits.channel != D_TERM]

    @property
    def is_forward(self) -> bool:
        return all(are_forward(fits.central.data.points) for fits in self.channels)

    @property
    def xi(self) -> list[float]:
        return [0.0] if self.is_forward else [0.0, 0.25, 0.5]

    @property
    def t(self) -> list[float]:
        """0, then two round values in the midst of the data."""
        first = self.channels[0].central
        inside = np.quantile(first.data.points["t"], [0.8, 0.4]).round(1).clip(min=first.mesh.t_min)
        return list(dict.fromkeys([0.0, *inside.tolist()]))

    def of(self, channel: str) -> ChannelFits | None:
        return next((fits for fits in self.channels if fits.channel == channel), None)
