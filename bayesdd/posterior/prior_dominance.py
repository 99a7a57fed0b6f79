"""Where a fit's GPD is the prior's: how far its band moves when the prior is changed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesdd.basis.rows import Rows
from bayesdd.data.flavours import in_flavour, quark_shares
from bayesdd.data.grids import grid_points
from bayesdd.data.points import COMPTON_PARTS, Points, are_forward, away_from_zero, is_skewed
from bayesdd.likelihood.conditional import Conditional
from bayesdd.likelihood.design import Functionals
from bayesdd.likelihood.problem import Problem
from bayesdd.messages.limits import POINTS_AT_ONCE
from bayesdd.prior.kernels import stretched
from bayesdd.qcd.compton import real_part_rule
from bayesdd.qcd.x_grid import XGrid
from bayesdd.vocabulary.arrays import Booleans, Floats
from bayesdd.vocabulary.channels import CHANNELS
from bayesdd.vocabulary.labels import LABELS

# A result is the prior's where the edge of its band moves by more than this share of the GPD's typical size.
PRIOR_DOMINATED = 0.35
MEANING = (
    "In that region, a prior with twice the size, a stronger divergence at small β or shorter lengths moves the edge "
    f"of the band by over {PRIOR_DOMINATED:.0%} of the result's typical size."
)

_TYPICAL_X = np.linspace(0.1, 0.9, 9)
ALONG_X = np.linspace(0.02, 0.98, 49)
_MORE_GAMMA = 0.2
_EXACTLY_ZERO = 1e-6  # a smaller result is zero by symmetry or by a constraint, and only its rounding moves
_LENGTH_IN_W, _LENGTH_IN_ALPHA = 3.0, 1.0


@dataclass(frozen=True, eq=False)
class PriorDominance:
    problem: Problem
    plug_in: Conditional | None  # None if the file lacks its prior; nothing is flagged then
    functionals: Callable[[Points], Functionals]
    flavour: str | None = None  # of the points that name none

    @cached_property
    def _varied(self) -> list[Conditional]:
        """Each change multiplies the kernel by another, so it applies to any kernel and leaves a valid one."""
        assert self.plug_in is not None
        mesh, terms = self.problem.mesh, self.plug_in.terms
        steeper = np.ones(1) if mesh.n_beta == 1 else mesh.floored_beta**-_MORE_GAMMA
        w, alpha = stretched(mesh.floored_beta) / _LENGTH_IN_W, mesh.alpha / _LENGTH_IN_ALPHA
        shorter = np.exp(-(np.subtract.outer(w, w) ** 2 + np.subtract.outer(alpha, alpha) ** 2) / 2)
        # The double distribution, or those of u and d: the physical terms whose size is their kernel's own.
        own = {name: term for name, term in terms.items() if term.role.physical and not term.weight.values}
        return [
            replace(
                self.plug_in,
                terms={
                    **terms,
                    **{name: replace(term, covariance=term.covariance.times(factor)) for name, term in own.items()},
                },
            )
            for factor in (2**2, np.outer(steeper, steeper), shorter)
        ]

    def movement(self, points: Points) -> Floats:
        """The largest |Δ mean| + |Δ sd|, over a typical size. For a Compton form factor, see `compton_share`.

        For a GPD value or a window that size is the GPD's. For anything else it is its own root mean square.
        """
        if self.plug_in is None:
            return np.full(len(points), np.nan)
        if len(points) > POINTS_AT_ONCE:
            return np.concatenate(list(map(self.movement, points.batches())))
        rows, known = self.functionals(points), dict[Any, Any]()
        own = np.array(self.plug_in.mean_and_sd(rows, known))
        size = np.hypot(*own).clip(min=_EXACTLY_ZERO)
        if (in_x := points.is_kind("gpd") | points.is_kind("window")).any():
            size[in_x] = self._typical_size(self.plug_in, points.take(in_x))
        moves = [np.abs(each.mean_and_sd(rows, known) - own).sum(axis=0) for each in self._varied]
        return np.max(moves, axis=0) / size

    def flags(self, points: Points, compton_share: Floats | None = None) -> Booleans:
        share = self.compton_share(points) if compton_share is None else compton_share
        moves = np.where(points.is_kind("compton"), share > 0.5, self.movement(points) > PRIOR_DOMINATED)
        return moves | self.has_unseen_skewness(points) | self.has_unseen_flavour(points)

    def has_unseen_flavour(self, points: Points, among: Booleans | slice = slice(None)) -> Booleans:
        """Data of a single combination of u and d say nothing of any other. `among` picks some of the data."""
        if (
            not self.problem.has_flavours
            or np.linalg.matrix_rank(measured := quark_shares(self.problem.data.points)[:, among]) > 1
        ):
            return np.zeros(len(points), dtype=bool)
        u, d = quark_shares(in_flavour(points, self.flavour))
        return ~np.isclose(u * measured[1, 0], d * measured[0, 0])

    def has_unseen_skewness(self, points: Points) -> Booleans:
        """Such a result follows from the prior's profile in α alone, which none of the changes varies much."""
        skewed = is_skewed(self.problem.data.points)
        return is_skewed(points) & (not self.plain_xi and (not skewed.any() or self.has_unseen_flavour(points, skewed)))

    def compton_share(self, points: Points) -> Floats:
        """How much of a Compton form factor comes from the x where the prior dominates; NaN for other rows.

        That is a / (a + b), with a and b the root mean squares of the integral over those x and over the others.
        """
        shares = np.full(len(points), np.nan)
        if self.plug_in is not None:
            for row in np.flatnonzero(points.is_kind("compton")):
                shares[row] = self._compton_share(self.plug_in, points.take(np.array([row])))
        return shares

    def _compton_share(self, plug_in: Conditional, point: Points) -> float:
        channel = CHANNELS[self.problem.label.channel]
        xi = 0.5 if channel.is_d_term else float(point["xi"][0])

        # A nucleon's is judged by the quark that makes most of it.
        flavour = str(in_flavour(point, self.flavour).flavour[0])
        point = point.with_columns(flavour={"proton": "u", "neutron": "d"}.get(flavour, point["flavour"]))

        def gpd_at(x: Floats) -> Points:
            return point.take(np.zeros(len(x), dtype=np.intp)).with_columns(compton=np.nan, x=x, xi=xi)

        if point["compton"][0] == COMPTON_PARTS["im"]:
            return float(not channel.is_d_term and self.movement(gpd_at(np.array([xi])))[0] > PRIOR_DOMINATED)
        grid = XGrid.graded(xi, len(ALONG_X) // 2)
        x, probed = real_part_rule(grid, channel.combination)[0], np.union1d(ALONG_X, xi)
        flagged = np.interp(x, probed, self.movement(gpd_at(probed))) > PRIOR_DOMINATED
        rules = np.array([real_part_rule(grid, channel.combination, each)[1] for each in (flagged, ~flagged)])
        integrals = {
            name: Rows(rules @ rows.plane[rows.index], np.arange(2), rows.t[:2])
            for name, rows in self.functionals(gpd_at(x)).items()
        }
        sizes = np.hypot(*plug_in.mean_and_sd(integrals))
        return float(sizes[0] / sizes.sum())

    def _typical_size(self, plug_in: Conditional, points: Points) -> Floats:
        """The root mean square over x from 0.1 to 0.9 at ξ = 0, or that of the D-term, at each point's t and scale."""
        names = ("t", *LABELS)
        keys = np.nan_to_num(np.column_stack([*(points[name] for name in names), *quark_shares(points)]))
        _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        along = points.take(first.repeat(len(_TYPICAL_X)))
        columns = (
            {name: along[name] for name in names}
            | {"flavour": along["flavour"]}
            | {"x": np.tile(_TYPICAL_X, len(first))}
        )
        rows = self.functionals(Points.build(along.channel, {**columns, "xi": self.plain_xi}, along.places))
        return np.sqrt((np.hypot(*plug_in.mean_and_sd(rows)) ** 2).reshape(len(first), -1).mean(axis=1))[group]

    @property
    def plain_xi(self) -> float:
        """Where the GPD is a PDF; or where it is the D-term, as a function of α."""
        return float(CHANNELS[self.problem.label.channel].is_d_term)

    @property
    def central_t(self) -> float:
        """A round value in the midst of the data."""
        return max(round(float(np.median(away_from_zero(self.problem.data.points))), 1) + 0.0, self.problem.mesh.t_min)

    def in_words(self, mu: float | None = None, *, forward: bool = False) -> str:
        """Where the prior dominates, in the midst of the data's range of t; or in the `forward` limit."""
        if self.plug_in is None:
            return "Not measured, since this file is from an earlier version. Fit again."
        x, t, places = ALONG_X, 0.0 if forward else self.central_t, []
        has_one_xi = self.plain_xi or forward or are_forward(self.problem.data.points)
        for xi in [self.plain_xi] if has_one_xi else [0.0, 0.25, 0.5]:
            flagged = self.flags(grid_points(self.problem.label.channel, {"x": x, "xi": xi, "t": t}, mu)[0])
            spans = [
                f"x ≤ {high:g}" if low == x[0] else f"x = {low:g}" if low == high else f"x = {low:g} to {high:g}"
                for low, high in intervals(x, flagged)
            ]
            places.append(f"{' and '.join(spans) or 'no x'} at ξ = {xi:g}")
        return f"At t = {t:g} GeV², {f'at {mu:g} GeV' if mu else 'as fitted'}, the prior dominates {'; '.join(places)}."


def intervals(x: Floats, flagged: Booleans) -> list[tuple[float, float]]:
    """The first and the last x of each run of flagged points."""
    edges = np.flatnonzero(np.diff(flagged, prepend=False, append=False))
    return [(float(x[start]), float(x[end - 1])) for start, end in edges.reshape(-1, 2)]
