"""The kernels on a GPD at fixed ξ, by collocation on an `XGrid`.

The Fourier transform of a kernel, with w = (x - p)/(y - p) for each pole p = ±ξ, is

    (kernel ⊗ F)(x) = Σ_p ½ ∫ dy edges(w) / |y - p| [F(y) - F(x)] + c(x) F(x) + ∫ dy S(x, y) F(y),

where y runs from x away from p to the end of [-1, 1]. c is the rest of what the kernel subtracts. S is the integral of
spread(w) / 2ξw̄ over the w at which |x - wy| ≤ w̄ξ: between those of the two poles, or from 0 where only one has a w.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from bayesdd.basis.quadrature import piecewise_rule
from bayesdd.qcd.kernels import Kernel, weights, weights_on_rule
from bayesdd.qcd.scales import ScaleChange
from bayesdd.qcd.x_grid import ORDER, RESOLUTION, XGrid
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.channels import Combination

# Where the result diverges, it is taken this far inside instead.
STEP_INSIDE = 1e-3

_U, _DU = piecewise_rule(np.array([0.0, 1.0]), 28)
_LOGIT = np.linspace(-50, 50, 4001)  # ln(w/w̄), in which the weights are smooth


class ChangedGpd:
    """A GPD after a change of scale. `before` gives it at x ≥ 0, as (x, ...): one function, or a row of them."""

    def __init__(
        self, change: ScaleChange, grid: XGrid, combination: Combination, before: Callable[[Floats], Floats]
    ) -> None:
        self._grid, self._is_odd, self._before = grid, combination == "+", before
        at_nodes = before(grid.nodes)
        # At ξ = 0 and one loop, the two combinations change alike.
        is_alike = grid.xi == 0 and not any(kernel.flavours for kernel in change.kernels)
        # Only the difference is interpolated, so that a change and its inverse cancel exactly at every x.
        self._difference = _operator(change, grid, "-" if is_alike else combination) @ at_nodes - at_nodes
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
    # With our spread of K₂, matching all but annihilates one sharp feature on each side of x = ξ. An undamped inverse
    # would add any amount of these, depending on the grid.
    damping = 0.01 if grid.xi and any(kernel.name == "K2" for kernel in change.kernels) else 0.0
    # Least squares acts on (x + ξ) F, so that the large values at small x do not outweigh all others.
    size = grid.nodes + grid.xi if damping else np.ones(1)
    return (
        change.matrix(_matrices(change.kernels, grid, combination) * (size[:, None] / size), damping)
        * size
        / size[:, None]
    )


@lru_cache(maxsize=32)
def _tables(kernels: tuple[Kernel, ...], combination: Combination) -> tuple[PPoly, PPoly]:
    """As functions of ln(w/w̄), with the kernels last: w̄ · edges, and ∫₀ʷ spread / w̄."""
    w, w_bar = 1 / (1 + np.exp([-_LOGIT, _LOGIT]))
    edges, spread, _ = weights(kernels, combination, w, w_bar)
    return CubicSpline(_LOGIT, (w_bar * edges).T), CubicSpline(_LOGIT, (w * spread).T).antiderivative()


def _logit(to_pole: Floats, distance: Floats) -> Floats:
    """ln(w/w̄), for an x that is `to_pole` beyond a pole and a y that is `distance` beyond x. Short of it, w = 0."""
    return np.log(np.clip(to_pole / distance, *np.exp(_LOGIT[[0, -1]])))


@lru_cache(maxsize=6)
def _matrices(kernels: tuple[Kernel, ...], grid: XGrid, combination: Combination) -> Floats:
    """Of each kernel, on the values of F at the nodes."""
    x, xi, every = grid.nodes, grid.xi, np.arange(len(grid.nodes))
    tables, erbl = _tables(kernels, combination), np.flatnonzero(x < xi)
    # -c(x) is the integral of edges / w over the w that no y reaches, and a part that is the same at every x.
    ends = _logit(x + xi, 1 - x), _logit(np.abs(x - xi), np.where(x > xi, 1 - x, 1 + x))
    w, w_bar, (edges, spread, loss) = weights_on_rule(kernels, combination, 120)
    local = tables[0].antiderivative()(ends).mean(axis=0) + (spread + loss - edges * w_bar / w).sum(axis=1)
    matrices = np.zeros((len(x), len(x), len(kernels)))
    for rows, side, sign in (every, 1, 1), (erbl, -1, 1), (erbl, -1, -1):
        integrals, subtracted = _integrals(tables, grid, x[rows], side, sign)
        matrices[rows] += integrals if combination == "-" else sign * integrals
        local[rows] += subtracted
    matrices[every, every] -= local
    return np.moveaxis(matrices, -1, 0).copy()


def _integrals(tables: tuple[PPoly, ...], grid: XGrid, x: Floats, side: int, sign: int) -> tuple[Floats, Floats]:
    """Over y on one `side` of x, in the elements at `sign` · y ≥ 0: the matrices, and the weights of -F(x)."""
    ends = side * (sign * grid.edges - x[:, None])
    start, stop = np.minimum(ends[:, :-1], ends[:, 1:]).clip(min=0), np.maximum(ends[:, :-1], ends[:, 1:])
    far = start > np.diff(grid.edges)
    count = tables[0].c.shape[-1]
    integrals, subtracted = np.zeros((*far.shape, ORDER, count)), np.zeros((*far.shape, count))

    # Far from x the kernels are smooth, and an element's own nodes serve.
    row, element = np.nonzero(far)
    distance = side * (sign * grid.nodes.reshape(-1, ORDER)[element] - x[row, None])
    integrals[row, element], subtracted[row, element] = _weighted(
        tables, side * x[row, None], distance, grid.weights.reshape(-1, ORDER)[element], grid.xi
    )

    # Near it, nodes crowd towards x as u³, which tames 1/|y - x| and its logarithms.
    row, element = np.nonzero(~far & (stop > 0))
    length = (stop - start)[row, element, None]
    distance, dy = start[row, element, None] + length * _U**3, 3 * length * _U**2 * _DU
    whole, subtracted[row, element] = _weighted(tables, side * x[row, None], distance, dy, grid.xi)
    integrals[row, element] = grid.cardinal(sign * (x[row, None] + side * distance), element[:, None]).mT @ whole
    return integrals.reshape(len(x), len(grid.nodes), count), subtracted.sum(axis=1)


def _weighted(tables: tuple[PPoly, ...], x: Floats, distance: Floats, dy: Floats, xi: float) -> tuple[Floats, Floats]:
    """The whole kernels times dy at y = x + distance, and the sum over y of their part at the edges.

    The side y < x is the mirror image of this one.
    """
    # S is a difference quotient, which so small a ξ turns into the derivative that ξ = 0 needs.
    skewness = np.maximum(xi, 1e-5 * x)
    far, near = _logit(x + skewness, distance), _logit(x - skewness, distance)
    edges = (tables[0](far) + tables[0](near)) * (dy / distance / 2)[..., None]
    spread = (tables[1](far) - tables[1](near)) * (dy / skewness / 2)[..., None]
    return edges + spread, edges.sum(axis=1)
