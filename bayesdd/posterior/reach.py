"""Where a fit's GPD is the prior's: how far its band moves when the prior is changed."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesdd.arrays import Booleans, Floats
from bayesdd.basis.mesh import Mesh
from bayesdd.basis.rows import Rows
from bayesdd.channels import D_TERM, combination_of
from bayesdd.data.points import COMPTON_PARTS, LABEL_COLUMNS, Points
from bayesdd.likelihood.conditional import Conditional
from bayesdd.limits import POINTS_AT_ONCE
from bayesdd.prior.kernels import stretched
from bayesdd.qcd.compton import real_part_rule
from bayesdd.qcd.x_grid import XGrid

# A result is the prior's where the edge of its band moves by more than this share of the GPD's typical size.
PRIOR_DOMINATED = 0.35
MEANING = (
    "There a prior with twice the size, a stronger divergence at small β or shorter lengths moves the edge of the "
    f"band by over {PRIOR_DOMINATED:.0%} of the result's typical size."
)

_TYPICAL_X = np.linspace(0.1, 0.9, 9)
ALONG_X = np.linspace(0.02, 0.98, 49)
_MORE_GAMMA = 0.2
_EXACTLY_ZERO = 1e-6  # a smaller result is zero by symmetry or by a constraint, and only its rounding moves
_LENGTH_IN_W, _LENGTH_IN_ALPHA = 3.0, 1.0


@dataclass(frozen=True, eq=False)
class Reach:
    typical: Conditional  # the fit, at typical hyperparameters
    mesh: Mesh
    rows_of: Callable[[Points], Rows]
    sees_skewness: bool  # whether any datum has ξ other than 0

    @cached_property
    def _varied(self) -> list[Conditional]:
        """Each change multiplies the kernel by another, so it applies to any kernel and leaves a valid one."""
        mesh, prior = self.mesh, self.typical.prior_covariance
        steeper = np.ones(1) if mesh.n_beta == 1 else mesh.floored_beta**-_MORE_GAMMA
        w, alpha = stretched(mesh.floored_beta) / _LENGTH_IN_W, mesh.alpha / _LENGTH_IN_ALPHA
        shorter = np.exp(-(np.subtract.outer(w, w) ** 2 + np.subtract.outer(alpha, alpha) ** 2) / 2)
        factors = 2**2, np.outer(steeper, steeper), shorter
        return [replace(self.typical, prior_covariance=replace(prior, plane=prior.plane * each)) for each in factors]

    def movement(self, points: Points) -> Floats:
        """The largest |Δ mean| + |Δ sd|, over a typical size; NaN for a Compton form factor, which has its share.

        For a GPD value or a window that size is the GPD's. For anything else it is its own root mean square.
        """
        result = np.full(len(points), np.nan)
        for chosen in itertools.batched(np.flatnonzero(~points.is_kind("compton")), POINTS_AT_ONCE):
            part = points.take(np.array(chosen))
            rows = self.rows_of(part)
            own = np.array(self.typical.mean_and_sd(rows))
            moves = [np.abs(each.mean_and_sd(rows) - own).sum(axis=0) for each in self._varied]
            size = np.hypot(*own).clip(min=_EXACTLY_ZERO)
            if (in_x := part.is_kind("gpd") | part.is_kind("window")).any():
                size[in_x] = self._typical_size(part.take(in_x))
            result[list(chosen)] = np.max(moves, axis=0) / size
        return result

    def dominated(self, points: Points) -> Booleans:
        # Such a moment follows from the prior's profile in α alone, which none of the changes varies much.
        is_unseen = (points["k"] > 0) & (not self.sees_skewness)
        return (self.movement(points) > PRIOR_DOMINATED) | (self.compton_share(points) > 0.5) | is_unseen

    def compton_share(self, points: Points) -> Floats:
        """How much of a Compton form factor comes from the x where the prior dominates; NaN for other rows.

        That is a / (a + b), with a and b the root mean squares of the integral over those x and over the others.
        """
        shares = np.full(len(points), np.nan)
        for row in np.flatnonzero(points.is_kind("compton")):
            shares[row] = self._compton_share(points.take(np.array([row])))
        return shares

    def _compton_share(self, point: Points) -> float:
        channel = str(point.channel[0])
        xi = 0.5 if channel == D_TERM else float(point["xi"][0])

        def gpd_at(x: Floats) -> Points:
            return point.take(np.zeros(len(x), dtype=np.intp)).with_columns(compton=np.nan, x=x, xi=xi)

        if point["compton"][0] == COMPTON_PARTS["im"]:
            return float(channel != D_TERM and self.movement(gpd_at(np.array([xi])))[0] > PRIOR_DOMINATED)
        grid, combination = XGrid.graded(xi, len(ALONG_X) // 2), combination_of(channel)
        x, probed = real_part_rule(grid, combination)[0], np.union1d(ALONG_X, xi)
        flagged = np.interp(x, probed, self.movement(gpd_at(probed))) > PRIOR_DOMINATED
        rows = self.rows_of(gpd_at(x))
        plane = (
            np.array([real_part_rule(grid, combination, each)[1] for each in (flagged, ~flagged)])
            @ rows.plane[rows.index]
        )
        sizes = np.hypot(*self.typical.mean_and_sd(Rows(plane, np.arange(2), rows.t[:2])))
        return float(sizes[0] / sizes.sum())

    def _typical_size(self, points: Points) -> Floats:
        """The root mean square over x from 0.1 to 0.9 at ξ = 0, or that of the D-term, at each point's t and scale."""
        names = ("t", *LABEL_COLUMNS)
        keys = np.nan_to_num(np.column_stack([points[name] for name in names]))
        _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        along = points.take(first.repeat(len(_TYPICAL_X)))
        columns = {name: along[name] for name in names}
        columns |= {"x": np.tile(_TYPICAL_X, len(first)), "xi": (along.channel == D_TERM).astype(float)}
        mean, sd = self.typical.mean_and_sd(self.rows_of(Points.build(along.channel, columns, along.places)))
        return np.sqrt((mean**2 + sd**2).reshape(len(first), -1).mean(axis=1))[group]


def intervals(x: Floats, flagged: Booleans) -> list[tuple[float, float]]:
    """The first and the last x of each run of flagged points."""
    edges = np.flatnonzero(np.diff(flagged, prepend=False, append=False))
    return [(float(x[start]), float(x[end - 1])) for start, end in edges.reshape(-1, 2)]
