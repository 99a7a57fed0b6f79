"""The paper's final band: the central fit's spread, with each alternative's shift in quadrature."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from bayesdd.arrays import Floats
from bayesdd.data.points import Points
from bayesdd.errors import InputError
from bayesdd.inference.posterior import Posterior


@dataclass(frozen=True, eq=False)
class Band:
    mean: Floats
    sd: Floats  # of the central fit alone
    shifts: dict[str, Floats]  # each alternative's mean, less the central one

    @property
    def total(self) -> Floats:
        return np.sqrt(self.sd**2 + sum(shift**2 for shift in self.shifts.values()))


@dataclass(frozen=True, eq=False)
class ChannelFits:
    """The central fit of one channel, and its named alternatives."""

    central: Posterior
    alternatives: Mapping[str, Posterior] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name, other in self.alternatives.items():
            if other.label.channel != self.channel:
                raise InputError(
                    f"the alternative {name!r} is {other.label.channel}, but the central fit is {self.channel}. "
                    "Give fits of one channel."
                )

    @property
    def channel(self) -> str:
        return self.central.label.channel

    @property
    def all(self) -> list[Posterior]:
        return [self.central, *self.alternatives.values()]

    @property
    def simulated(self) -> bool:
        return any(posterior.data.simulated for posterior in self.all)

    def band(self, points: Points) -> Band:
        mean, sd = self.central._mean_and_sd(points)
        shifts = {name: other._mean_and_sd(points)[0] - mean for name, other in self.alternatives.items()}
        return Band(mean, sd, shifts)
