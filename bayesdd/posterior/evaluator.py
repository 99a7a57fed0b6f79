"""Every linear result, and its band. Whatever shows a number gets it from here, so that it is the same everywhere."""

import itertools
import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from bayesdd.data.flavours import in_flavour
from bayesdd.data.grids import grid_points
from bayesdd.data.points import Points
from bayesdd.errors import InputError
from bayesdd.posterior.matching import largest, shifts_of, shifts_under, theories_for
from bayesdd.posterior.stored import StoredFit
from bayesdd.posterior.stored_terms import SAMPLE_DIMS
from bayesdd.vocabulary.arrays import Floats, Integers
from bayesdd.vocabulary.channels import CHANNELS, D_TERM
from bayesdd.vocabulary.labels import Label, same_label

IMPOSED = 1e-6  # a smaller sd is that of a value that a constraint fixes


@dataclass(frozen=True, eq=False)
class Band:
    """The paper's final band: the central fit's spread, with each alternative's shift in quadrature."""

    mean: Floats
    sd: Floats  # of the central fit alone
    shifts: Mapping[str, Floats]  # each alternative's mean, less the central one
    matching: Mapping[str, Floats] = field(default_factory=dict)  # the same for each variation of the matching

    @property
    def width(self) -> Floats:
        return np.sqrt(self.sd**2 + sum(shift**2 for shift in self.shifts.values()))

    @property
    def matching_error(self) -> Floats:
        """It stands beside the band, and is NaN where nothing is matched."""
        return np.abs(largest(self.matching, np.shape(self.mean)))

    @property
    def total(self) -> Floats:
        return np.hypot(self.width, np.nan_to_num(self.matching_error))

    @classmethod
    def of_draws(cls, central: xr.DataArray, *others: Mapping[str, xr.DataArray], median: bool) -> Self:
        """`others` are the alternatives, and then the variations of the matching.

        With `median`, the mean and the sd are the median and half the central 68%.
        """
        if np.iscomplexobj(central):
            raise InputError("this quantity is complex. Ask for the band of its .real and of its .imag.")

        def centre(draws: xr.DataArray) -> Floats:
            return (draws.median(SAMPLE_DIMS) if median else draws.mean(SAMPLE_DIMS)).values

        if median:
            sd = np.ptp(central.quantile([0.16, 0.84], SAMPLE_DIMS).values, axis=0) / 2
        else:
            sd = central.std(SAMPLE_DIMS, ddof=1).values
        mean = centre(central)
        return cls(mean, sd, *({name: centre(draws) - mean for name, draws in each.items()} for each in others))


class Summand(NamedTuple):
    """A result at `positions` has `coefficient` times what `fit` gives for `points`."""

    fit: StoredFit
    points: Points
    positions: Integers
    coefficient: float


@dataclass(frozen=True, eq=False)
class Evaluator:
    """One fit for each channel, and named alternatives for any of them. Only those with the sea are correlated.

    A method takes the points of one channel; or those of several, and then gives their average, such as
    F = (F⁽⁻⁾ + F⁽⁺⁾)/2. A D-term among the fits is added wherever it belongs.
    """

    fits: Mapping[str, StoredFit]
    alternatives: Mapping[str, Mapping[str, StoredFit]] = field(default_factory=dict)

    @cached_property
    def varied(self) -> dict[str, Evaluator]:
        """An alternative that lacks a channel has the central fit of that."""
        return {name: Evaluator({**self.fits, **others}) for name, others in self.alternatives.items()}

    @cached_property
    def paired(self) -> dict[StoredFit, Integers]:
        """For the two channels of one fit whose draws were cut unequally: the positions of those that both have.

        A draw is known by its likelihood, which even renumbering leaves alone.
        """
        found: dict[StoredFit, Integers] = {}
        for first, second in partners(list(self.fits.values())):
            own, other = (np.ravel(fit.idata["sample_stats"]["joint_log_likelihood"]) for fit in (first, second))
            _, in_first, in_second = np.intersect1d(own, other, return_indices=True)
            if len(in_first) and not np.array_equal(own, other):
                found |= {first: np.sort(in_first), second: in_second[np.argsort(in_first)]}
        return found

    def common_shape(self, fits: Sequence[StoredFit]) -> tuple[int, ...]:
        """(chain, draw) for results of these fits together."""
        shapes = {(1, len(self.paired[fit])) if fit in self.paired else fit.shape for fit in fits}
        return shapes.pop() if len(shapes) == 1 else (1, min(map(math.prod, shapes)))

    def summands(self, *parts: Points) -> list[Summand]:
        found = []
        for given in parts:
            if (channel := str(given.channel[0])) not in self.fits:
                raise InputError(
                    f"this needs a fit of {channel}, but there are only {', '.join(self.fits)}. Fit it too."
                )
            points = in_flavour(given, self.fits[channel].flavour)
            found.append(Summand(self.fits[channel], points, np.arange(len(points)), 1 / len(parts)))
            if D_TERM in self.fits and len(touched := np.flatnonzero(has_d_term(points))):
                coefficient = CHANNELS[channel].d_term_sign / len(parts)
                found.append(Summand(self.fits[D_TERM], points.take(touched).in_channel(D_TERM), touched, coefficient))
        if any(np.isnan(points["mu"]).any() for points in parts):
            channels = [each.fit.label.channel for each in found]
            check_one_scale([each.fits[name].label for each in (self, *self.varied.values()) for name in channels])
        return found

    def draws(self, *parts: Points, shape: tuple[int, ...] | None = None, corrected: bool = False) -> Floats:
        """(chain, draw, point). A fit whose draws have not that `shape` gives some that are spread over its chains.

        `corrected` draws are shifted and stretched to the mean and sd of `mean_and_sd`, which may be exact.
        """
        summands = self.summands(*parts)
        shape = shape or self.common_shape([each.fit for each in summands])
        total: Any = None
        for fit, points, positions, coefficient in summands:
            own = fit.draws(points).reshape(-1, len(points))[self.paired.get(fit, slice(None))]
            if len(own) != (count := math.prod(shape)):
                own = own[np.arange(count) * len(own) // count]
            if total is None:  # the first has every point
                total = coefficient * own
            else:
                total[:, positions if len(positions) < len(parts[0]) else slice(None)] += coefficient * own
        fit = summands[0].fit
        if corrected and (len(summands) > 1 or fit.shape != shape or fit.is_exact(parts[0])):
            (mean, sd), spread = self.mean_and_sd(*parts), total.std(axis=0, ddof=1)
            total = mean + (total - total.mean(axis=0)) * np.where(sd > IMPOSED, sd / spread.clip(min=1e-300), 1)
        return total.reshape(*shape, -1)

    def mean(self, *parts: Points) -> Floats:
        mean = np.zeros(len(parts[0]))
        for fit, points, positions, coefficient in self.summands(*parts):
            mean[positions] += coefficient * fit.mean(points)
        return mean

    def mean_and_sd(self, *parts: Points) -> tuple[Floats, Floats]:
        summands, (mean, variance) = self.summands(*parts), np.zeros((2, len(parts[0])))
        if partners([each.fit for each in summands]):
            batches = zip(*(points.batches() for points in parts), strict=True)
            return self.mean(*parts), np.hstack([self.draws(*batch).std(axis=(0, 1), ddof=1) for batch in batches])
        for fit, points, positions, coefficient in summands:
            own_mean, own_sd = fit.mean_and_sd(points)
            mean[positions] += coefficient * own_mean
            variance[positions] += (coefficient * own_sd) ** 2
        return mean, np.sqrt(variance)

    def band(self, *parts: Points, with_matching: bool = False) -> Band:
        mean, sd = self.mean_and_sd(*parts)
        band = Band(mean, sd, {name: other - mean for name, other in self.other_means(*parts).items()})
        return replace(band, matching=self.matching_shifts(*parts)) if with_matching else band

    def other_means(self, *parts: Points) -> dict[str, Floats]:
        """That of each alternative, less the part of its shift that is counted elsewhere."""
        return {name: other.mean(*parts) - self.counted_elsewhere(name, *parts) for name, other in self.varied.items()}

    def counted_elsewhere(self, name: str, *parts: Points) -> Floats:
        """Two parts of an alternative's shift are in other errors.

        What its prescription alone does belongs to the error of matching. The step from an average to the member that
        the alternative varies belongs to the average's spread.
        """
        shift = self.rematching(name, *parts)
        for fit, points, positions, coefficient in self.summands(*parts):
            other = self.alternatives.get(name, {}).get(fit.label.channel, fit)
            if fit.baseline is not fit and other in other.members:
                shift[positions] += coefficient * (fit.baseline.mean(points) - fit.mean(points))
        return shift

    def rematching(self, name: str, *parts: Points) -> Floats:
        """How the central mean moves under the matching prescription of that alternative."""
        shift = np.zeros(len(parts[0]))
        for fit, points, positions, coefficient in self.summands(*parts) if name in self._rematched else ():
            matching = self.varied[name].fits[fit.label.channel].problem.theory.matching
            theory = replace(fit.problem.theory, matching=matching, variation=name)
            shift[positions] += coefficient * shifts_under(fit.baseline, points, {name: theory})[name]
        return shift

    @cached_property
    def _rematched(self) -> dict[str, bool]:
        """The alternatives with another prescription, and whether the central fits have that error in their band."""
        return {
            name: self.fits[channel].has_matching_in_band
            for name, others in self.alternatives.items()
            for channel, other in others.items()
            if channel in self.fits and other.problem.theory.matching != self.fits[channel].problem.theory.matching
        }

    def matching_shifts(self, *parts: Points, only: Collection[str] | None = None) -> dict[str, Floats]:
        """How each variation of the matching moves the mean, in all channels together; NaN where it does not apply."""
        shifts = defaultdict[str, Floats](lambda: np.full(len(parts[0]), np.nan))
        for fit, points, positions, coefficient in self.summands(*parts):
            for name, rows, shift in shifts_of(fit, points, only):
                moved = positions[rows]
                shifts[name][moved] = np.nan_to_num(shifts[name][moved]) + coefficient * shift
        beside = (
            name for name, is_in_band in self._rematched.items() if not is_in_band and (only is None or name in only)
        )
        return {**shifts, **{name: self.rematching(name, *parts) for name in beside}}

    def variations(self, mu: float | None) -> list[str]:
        """The names of the variations of the matching that move any result at this scale."""
        probes = [
            (member, grid_points(name, {"n": fit.channel.lowest_moment}, mu)[0])
            for name, fit in self.fits.items()
            for member in fit.members
        ]
        names = [name for fit, point in probes for name in theories_for(fit, point)]
        return list(dict.fromkeys([*names, *(self._rematched if names else ())]))

    def table(self, points: Points) -> dict[str, np.ndarray]:
        """The columns of a prediction. `prior_dominated` is left out if it is unknown."""
        (mean, sd), fit = self.mean_and_sd(points), self.summands(points)[0].fit
        fit.warn_of_extrapolation(points)
        columns: dict[str, np.ndarray] = {"mean": mean, "sd": sd, "extrapolated": fit.outside_the_data(points)}
        share = fit.prior_dominance.compton_share(points)
        if fit.has_prior:
            columns["prior_dominated"] = fit.prior_dominance.flags(points, share)
        if points.is_kind("compton").any():
            columns |= {"prior_share": share, "unphysical": fit.unphysical(points)}
        return columns


def partners(fits: Sequence[StoredFit]) -> list[tuple[StoredFit, StoredFit]]:
    """The pairs among them that are the two channels of a fit with the sea."""
    pairs = itertools.combinations(dict.fromkeys(fits), 2)
    return [(first, second) for first, second in pairs if first.problem.channels == second.problem.channels]


def labelled(draws: Floats, grid: xr.DataArray, name: str, fits: Sequence[StoredFit]) -> xr.DataArray:
    """Draws at the points of a grid, over (chain, draw) and the grid's dimensions."""
    coords = dict(zip(SAMPLE_DIMS, map(np.arange, draws.shape), strict=False)) | dict(grid.coords)
    shaped = draws.reshape(*draws.shape[:2], *grid.shape)
    return xr.DataArray(shaped, coords, (*SAMPLE_DIMS, *grid.dims), name, origin_of(fits))


def coordinates_of(points: Points, fit: StoredFit) -> dict[str, tuple[str, np.ndarray]]:
    """Those of a table of results, which after a fit of flavours name each row's."""
    flavours = {"flavour": in_flavour(points, fit.flavour).flavour} if fit.problem.has_flavours else {}
    return {name: ("point", column) for name, column in (points.used_columns() | flavours).items()}


def origin_of(fits: Sequence[StoredFit]) -> dict[str, str]:
    """The attribute that every result has."""
    return {"data": "simulated" if any(fit.data.simulated for fit in fits) else "measured"}


def check_one_scale(labels: Sequence[Label]) -> None:
    """Results as fitted can be combined only if they were fitted at one scale."""
    for other in labels:
        if not same_label([each or 0 for each in other.scale], [each or 0 for each in labels[0].scale]).all():
            raise InputError(f"the fits ({labels[0]}) and ({other}) are at different scales. Give mu, to combine them.")


def has_d_term(points: Points) -> np.ndarray:
    """The amplitudes and the moments of a channel are defined without it."""
    is_in_x = points.is_kind("gpd") | points.is_kind("window") | points.is_kind("compton")
    return is_in_x & (points.of_channel("d_term_sign") != 0)
