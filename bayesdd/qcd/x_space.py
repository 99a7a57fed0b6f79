"""B and L on a GPD at fixed ξ, by collocation on an `XGrid`.

The Fourier transform of the paper's kernels, with w = (x - p)/(y - p) for each pole p = ±ξ, is

    (K ⊗ F)(x) = Σ_p ½ ∫ dy k(w) / |y - p| [F(y) - F(x)] + c(x) F(x) + s ∫ dy S(x, y) F(y),

where y runs from x away from p to the end of [-1, 1]. For B, k = 2w/(1-w) and s = 1; for L,
k = 4 ln(1-w)/(1-w) and s = -2. c is what the plus prescription and δ(1-w) leave, and S comes from sin(w̄ν̄)/ν̄.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import special

from bayesdd.arrays import Floats
from bayesdd.basis.quadrature import piecewise_rule
from bayesdd.channels import Combination
from bayesdd.qcd.scales import ScaleChange
from bayesdd.qcd.x_grid import ORDER, RESOLUTION, XGrid

# Where the result diverges, it is taken this far inside instead.
STEP_INSIDE = 1e-3

_U, _DU = piecewise_rule(np.array([0.0, 1.0]), 28)


class ChangedGpd:
    """A GPD after a change of scale. `before` gives it at x ≥ 0, as (x, ...): one function, or a row of them."""

    def __init__(
        self, change: ScaleChange, grid: XGrid, combination: Combination, before: Callable[[Floats], Floats]
    ) -> None:
        self._grid, self._is_odd, self._before = grid, combination == "+", before
        at_nodes = before(grid.nodes)
        # At ξ = 0 the two combinations change alike.
        # Only the difference is interpolated, so that a change and its inverse cancel exactly at every x.
        self._difference = _operator(change, grid, combination if grid.xi else "-") @ at_nodes - at_nodes
        already_zero = np.abs(at_nodes[-1]).max() <= 1e-6 * np.max(grid.weights @ np.abs(at_nodes))
        self._vanishes_at_end = change.damps_endpoint or bool(already_zero)

    def __call__(self, x: Floats) -> Floats:
        at_origin, at_end = np.abs(x) < RESOLUTION, np.abs(x) > 1 - RESOLUTION
        inside = np.where(at_end, 1 - STEP_INSIDE, np.abs(x))
        vanishes = at_end & self._vanishes_at_end
        if self._grid.xi == 0:
            inside[at_origin] = STEP_INSIDE
        elif self._is_odd:
            vanishes |= at_origin
        result = self._before(inside) + self._grid.interpolate(self._difference, inside)
        result[(x <= -RESOLUTION) & self._is_odd] *= -1
        result[vanishes] = 0
        return result


@lru_cache(maxsize=24)  # 5 MB each; a report needs every variation of the matching at three ξ
def _operator(change: ScaleChange, grid: XGrid, combination: Combination) -> Floats:
    direct, mirrored = _kernels(grid)
    b, l = direct + mirrored if combination == "-" else direct - mirrored  # noqa: E741
    return change.matrix(b, l)


@lru_cache(maxsize=3)
def _kernels(grid: XGrid) -> tuple[Floats, Floats]:
    """B and L, stacked, on the values of F at the nodes and on those at minus the nodes."""
    x, xi, count = grid.nodes, grid.xi, len(grid.nodes)
    direct, mirrored = np.zeros((2, 2, count, count))
    erbl = np.flatnonzero(x < xi)
    local = _local_terms(x, xi)
    for target, rows, side, sign in (direct, np.arange(count), 1, 1), (direct, erbl, -1, 1), (mirrored, erbl, -1, -1):
        integrals, subtracted = _integrals(grid, x[rows], side, sign)
        target[:, rows] += integrals
        local[:, rows] -= subtracted
    direct[:, np.arange(count), np.arange(count)] += local
    return direct, mirrored


def _integrals(grid: XGrid, x: Floats, side: int, sign: int) -> tuple[Floats, Floats]:
    """Over y on one `side` of x, in the elements at `sign` · y ≥ 0: the matrices, and the weights of -F(x)."""
    ends = side * (sign * grid.edges - x[:, None])
    start, stop = np.minimum(ends[:, :-1], ends[:, 1:]).clip(min=0), np.maximum(ends[:, :-1], ends[:, 1:])
    far = start > np.diff(grid.edges)
    integrals, subtracted = np.zeros((2, len(x), len(grid.edges) - 1, ORDER)), np.zeros((2, len(x)))

    # Far from x the kernels are smooth, and an element's own nodes serve.
    row, element = np.nonzero(far)
    distance = side * (sign * grid.nodes.reshape(-1, ORDER)[element] - x[row, None])
    whole, singular = _densities(x[row, None], distance, side, grid.xi) * grid.weights.reshape(-1, ORDER)[element]
    integrals[:, row, element] = whole
    subtracted += [np.bincount(row, part, len(x)) for part in singular.sum(axis=-1)]

    # Near it, nodes crowd towards x as u³, which tames 1/|y - x| and its logarithm.
    row, element = np.nonzero(~far & (stop > 0))
    length = (stop - start)[row, element, None]
    distance = start[row, element, None] + length * _U**3
    whole, singular = _densities(x[row, None], distance, side, grid.xi) * (3 * length * _U**2 * _DU)
    cardinal = grid.cardinal(sign * (x[row, None] + side * distance), element[:, None])
    integrals[:, row, element] = np.einsum("kpq,pqn->kpn", whole, cardinal)
    subtracted += [np.bincount(row, part, len(x)) for part in singular.sum(axis=-1)]
    return integrals.reshape(2, len(x), len(grid.nodes)), subtracted


def _densities(x: Floats, distance: Floats, side: int, xi: float) -> Floats:
    """At y = x + side · distance, for B and L: the whole kernel, and the part under the plus prescription."""
    to_near, to_far = np.abs(x - xi), x + xi
    near, far = to_near + distance, to_far + distance  # |y - ξ| and |y + ξ|
    if side > 0:
        dglap = x > xi
        b = (to_far / far + dglap * to_near / near) / distance
        l = 2 * (np.log(distance / far) + dglap * np.log(distance / near)) / distance  # noqa: E741
        spread = np.where(dglap, distance / near, to_far / (2 * xi or 1)) / far
    else:
        b, l = to_near / near / distance, 2 * np.log(distance / near) / distance  # noqa: E741
        spread = to_near / near / (2 * xi or 1)
    return np.array([[b + spread, l - 2 * spread], [b, l]])


def _local_terms(x: Floats, xi: float) -> Floats:
    """c(x) for B and L, from 1 - w at the end of each pole's range."""
    reach = np.array([(1 - x) / (1 + xi), np.where(x > xi, (1 - x) / (1 - xi or 1), (1 + x) / (1 + xi))])
    b = 2 + 2 * np.log(reach)
    l = 2 * np.log(reach) ** 2 - 4 * (np.pi**2 / 6 - special.spence(reach))  # noqa: E741
    return np.array([b.mean(axis=0) - 0.5, l.mean(axis=0) + 1])
