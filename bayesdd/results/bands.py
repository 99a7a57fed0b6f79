"""The paper's final band: the central fit's spread, with each alternative's shift in quadrature."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bayesdd.arrays import Booleans, Floats
from bayesdd.channels import D_TERM
from bayesdd.data.points import Points
from bayesdd.errors import InputError, check_type
from bayesdd.labels import Label
from bayesdd.posterior.posterior import Posterior, stored

D_TERM_SIGNS = {"H+": 1, "E+": -1}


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
    """The central fit of one channel and its named alternatives; for H+ and E+, also those of the D-term."""

    central: Posterior
    alternatives: Mapping[str, Posterior] = field(default_factory=dict)
    d_term: "ChannelFits | None" = None

    def __post_init__(self) -> None:
        check_type("the central fit", self.central, Posterior, "one Posterior")
        check_type("alternatives", self.alternatives, Mapping, "a mapping from names to posteriors")
        for name, other in self.alternatives.items():
            if other.label.channel != self.channel:
                raise InputError(
                    f"the alternative {name!r} is {other.label.channel}, but the central fit is {self.channel}. "
                    "Give fits of one channel."
                )
        if self.d_term and (self.d_term.channel != D_TERM or self.channel not in D_TERM_SIGNS):
            raise InputError(
                f"a fit of {self.d_term.channel} cannot be the D-term of {self.channel}. D adds to H+ and E+."
            )

    @property
    def channel(self) -> str:
        return self.central.label.channel

    @property
    def all(self) -> list[Posterior]:
        return [self.central, *self.alternatives.values(), *(self.d_term.all if self.d_term else [])]

    @property
    def simulated(self) -> bool:
        return any(posterior.data.simulated for posterior in self.all)

    def band(self, points: Points) -> Band:
        self._check_scale(points)
        mean, sd = stored(self.central).mean_and_sd(points)
        shifts = {name: stored(other).mean(points) - mean for name, other in self.alternatives.items()}
        if self.d_term and (in_x := has_d_term(points)).any():
            added, sign = self.d_term.band(points.take(in_x).in_channel(D_TERM)), D_TERM_SIGNS[self.channel]
            mean[in_x] += sign * added.mean
            sd[in_x] = np.hypot(sd[in_x], added.sd)
            for name, shift in added.shifts.items():
                shifts[name][in_x] += sign * shift
        return Band(mean, sd, shifts)

    def mean(self, points: Points) -> Floats:
        """Of the central fits, with any D-term."""
        d_term = ChannelFits(self.d_term.central) if self.d_term else None
        return (
            ChannelFits(self.central, d_term=d_term).band(points).mean if d_term else stored(self.central).mean(points)
        )

    def prior_dominated(self, points: Points) -> Booleans:
        return stored(self.central).prior_dominated(points)

    @property
    def draws(self) -> int:
        own = math.prod(stored(self.central).dd.shape[:2])
        return min(own, self.d_term.draws) if self.d_term else own

    def gpd_replicas(self, points: Points, count: int) -> Floats:
        """(replica, point), from draws spread evenly over all chains."""
        self._check_scale(points)
        dd = stored(self.central).dd.reshape(-1, *self.central.mesh.shape)
        replicas = stored(self.central).rows(points).apply_to_draws(dd[np.arange(count) * len(dd) // count])
        if self.d_term:
            replicas += D_TERM_SIGNS[self.channel] * self.d_term.gpd_replicas(points.in_channel(D_TERM), count)
        return replicas

    def _check_scale(self, points: Points) -> None:
        if np.isnan(points["mu"]).any():
            check_one_scale([posterior.label for posterior in self.all])


def check_one_scale(labels: Sequence[Label]) -> None:
    """Results as fitted can be combined only if they were fitted at one scale."""
    for other in labels:
        if other.scale != labels[0].scale:
            raise InputError(f"the fits ({labels[0]}) and ({other}) are at different scales. Give mu, to combine them.")


def has_d_term(points: Points) -> Booleans:
    """The amplitudes and moments of H+ and E+ are defined without it."""
    return np.isin(points.channel, list(D_TERM_SIGNS)) & (
        points.is_kind("gpd") | points.is_kind("window") | points.is_kind("compton")
    )
