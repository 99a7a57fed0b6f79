"""The kernels on a GPD at fixed ξ, by collocation on an `XGrid`.

The Fourier transform of a kernel, with w = (x - p)/(y - p) for each pole p = ±ξ, is

    (kernel ⊗ F)(x) = Σ_p ½ ∫ dy edges(w) / |y - p| [F(y) - F(x)] + c(x) F(x) + ∫ dy S(x, y) F(y),

where y runs from x away from p to the end of [-1, 1]. c is the rest of what the kernel subtracts. S is the integral of
spread(w) / 2ξw̄ over the w at which |x - wy| ≤ w̄ξ: between those of the two poles, or from 0 where only one has a w.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from threading import Lock

import numpy as np
from cachetools import LRUCache, cached
from scipy.interpolate import CubicSpline, PPoly

from bayesdd.basis.quadrature import piecewise_rule
from bayesdd.qcd.kernels import Kernel, weights, weights_on_rule
from bayesdd.qcd.scales import Product, ScaleChange
from bayesdd.qcd.x_grid import ORDER, RESOLUTION, XGrid
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.channels import Combination

# Where the result diverges, it is taken this far inside instead.
STEP_INSIDE = 1e-3

_U, _DU = piecewise_rule(np.array([0.0, 1.0]), 28)
_LOGIT = np.linspace(-50, 50, 4001)  # ln(w/w̄), in which the weights are smooth
_PAIRS_AT_ONCE = 12_000  # of x and y; they stay in the processor's cache
_REMEMBERED_BYTES = 250e6  # enough for the five ξ of a release file


class ChangedGpd:
    """A GPD after a change of scale. `before` gives it at x ≥ 0, as (x, ...): one function, or a row of them."""

    def __init__(
        self, change: ScaleChange, grid: XGrid, combination: Combination, before: Callable[[Floats], Floats]
    ) -> None:
        self._grid, self._is_odd, self._before = grid, combination == "+", before
        at_nodes = before(grid.nodes)
        # At ξ = 0 and one loop, the two combinations change alike.
        is_alike = grid.xi == 0 and not any(kernel.flavours for kernel in change.kernels)
        # With our spread of K₂, matching all but annihilates one sharp feature on each side of x = ξ. An undamped
        # inverse would add any amount of these, depending on the grid.
        damping = 0.01 if grid.xi and any(kernel.name == "K2" for kernel in change.kernels) else 0.0
        matrix_of = _matrices(grid, "-" if is_alike else combination).including(change.kernels)
        # Least squares acts on (x + ξ) F, so that the large values at small x do not outweigh all others.
        after = change.applied(matrix_of, at_nodes.reshape(len(at_nodes), -1), damping, grid.nodes + grid.xi)
        # Only the difference is interpolated, so that a change and its inverse cancel exactly at every x.
        self._difference = after.reshape(at_nodes.shape) - at_nodes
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


@dataclass(frozen=True)
class _Matrices:
    """Of kernels and their products, on the values of F at the nodes. All changes of scale share them."""

    grid: XGrid
    combination: Combination
    known: dict[Product, Floats] = field(default_factory=dict)

    def including(self, kernels: tuple[Kernel, ...]) -> Callable[[Product], Floats]:
        if new := tuple(each for each in kernels if (each,) not in self.known):
            self.known.update(zip(zip(new), _collocated(new, self.grid, self.combination), strict=True))
        return self._of

    def _of(self, product: Product) -> Floats:
        if product not in self.known:
            self.known[product] = self.known[product[:1]] @ self._of(product[1:])
        return self.known[product]


@cached(LRUCache(_REMEMBERED_BYTES, lambda each: min(72 * len(each.grid.nodes) ** 2, _REMEMBERED_BYTES)), lock=Lock())
def _matrices(grid: XGrid, combination: Combination) -> _Matrices:
    """Two loops need nine."""
    return _Matrices(grid, combination)


@lru_cache(maxsize=32)
def _tables(kernels: tuple[Kernel, ...], combination: Combination) -> tuple[PPoly, Floats]:
    """As functions of ln(w/w̄): ∫ w̄ · edges; and the splines' coefficients for w̄ · edges and ∫₀ʷ spread / w̄.

    Those are over (power, function and kernel, interval).
    """
    w, w_bar = 1 / (1 + np.exp([-_LOGIT, _LOGIT]))
    edges, spread, _ = weights(kernels, combination, w, w_bar)
    at_edges, between = CubicSpline(_LOGIT, (w_bar * edges).T), CubicSpline(_LOGIT, (w * spread).T).antiderivative()
    both = np.concatenate([np.pad(at_edges.c, [(1, 0), (0, 0), (0, 0)]), between.c], axis=-1)
    return at_edges.antiderivative(), both.mT.copy()


def _looked_up(table: Floats, logit: Floats) -> Floats:
    """Over (function, kernel, ...). Its knots are even, so this is three times as fast as SciPy's search."""
    interval = ((logit - _LOGIT[0]) / (_LOGIT[1] - _LOGIT[0])).astype(np.intp).clip(0, len(_LOGIT) - 2)
    offset, values = logit - _LOGIT[interval], table[0].take(interval, axis=1, mode="clip")
    for coefficients in table[1:]:
        values *= offset
        values += coefficients.take(interval, axis=1, mode="clip")
    return values.reshape(2, len(values) // 2, *logit.shape)


def _logit(to_pole: Floats, distance: Floats) -> Floats:
    """ln(w/w̄), for an x that is `to_pole` beyond a pole and a y that is `distance` beyond x. Short of it, w = 0."""
    return np.log(np.clip(to_pole / distance, *np.exp(_LOGIT[[0, -1]])))


def _collocated(kernels: tuple[Kernel, ...], grid: XGrid, combination: Combination) -> Floats:
    x, xi, every = grid.nodes, grid.xi, np.arange(len(grid.nodes))
    (integral_of_edges, table), erbl = _tables(kernels, combination), np.flatnonzero(x < xi)
    # -c(x) is the integral of edges / w over the w that no y reaches, and a part that is the same at every x.
    ends = _logit(x + xi, 1 - x), _logit(np.abs(x - xi), np.where(x > xi, 1 - x, 1 + x))
    w, w_bar, (edges, spread, loss) = weights_on_rule(kernels, combination, 120)
    local = (integral_of_edges(ends).mean(axis=0) + (spread + loss - edges * w_bar / w).sum(axis=1)).T
    matrices = np.zeros((len(kernels), len(x), len(x)))
    for reached, side, sign in (every, 1, 1), (erbl, -1, 1), (erbl, -1, -1):
        for rows in np.array_split(reached, 1 + len(reached) * len(x) // _PAIRS_AT_ONCE) if len(reached) else ():
            integrals, subtracted = _integrals(table, grid, x[rows], side, sign)
            matrices[:, rows[0] : rows[-1] + 1] += integrals if combination == "-" else sign * integrals
            local[:, rows] += subtracted
    matrices[:, every, every] -= local
    return matrices


def _integrals(table: Floats, grid: XGrid, x: Floats, side: int, sign: int) -> tuple[Floats, Floats]:
    """Over y on one `side` of x, in the elements at `sign` · y ≥ 0: the matrices, and the weights of -F(x)."""
    ends = side * (sign * grid.edges - x[:, None])
    start, stop = np.minimum(ends[:, :-1], ends[:, 1:]).clip(min=0), np.maximum(ends[:, :-1], ends[:, 1:])
    far, count = start > np.diff(grid.edges), table.shape[1] // 2
    integrals, subtracted = np.zeros((count, *far.shape, ORDER)), np.zeros((count, *far.shape))

    # Far from x the kernels are smooth, and an element's own nodes serve.
    row, element = np.nonzero(far)
    distance = side * (sign * grid.nodes.reshape(-1, ORDER)[element] - x[row, None])
    integrals[:, row, element], subtracted[:, row, element] = _weighted(
        table, side * x[row, None], distance, grid.weights.reshape(-1, ORDER)[element], grid.xi
    )

    # Near it, nodes crowd towards x as u³, which tames 1/|y - x| and its logarithms.
    row, element = np.nonzero(~far & (stop > 0))
    length = (stop - start)[row, element, None]
    distance, dy = start[row, element, None] + length * _U**3, 3 * length * _U**2 * _DU
    whole, subtracted[:, row, element] = _weighted(table, side * x[row, None], distance, dy, grid.xi)
    cardinal = grid.cardinal(sign * (x[row, None] + side * distance), element[:, None])
    integrals[:, row, element] = (whole.swapaxes(0, 1) @ cardinal).swapaxes(0, 1)
    return integrals.reshape(count, len(x), len(grid.nodes)), subtracted.sum(axis=-1)


def _weighted(table: Floats, x: Floats, distance: Floats, dy: Floats, xi: float) -> tuple[Floats, Floats]:
    """The whole kernels times dy at y = x + distance, and the sum over y of their part at the edges.

    The side y < x is the mirror image of this one.
    """
    # S is a difference quotient, which so small a ξ turns into the derivative that ξ = 0 needs.
    skewness = np.maximum(xi, 1e-5 * x)
    far, near = (_looked_up(table, _logit(x + pole, distance)) for pole in (skewness, -skewness))
    edges = (far[0] + near[0]) * (dy / distance / 2)
    return edges + (far[1] - near[1]) * (dy / skewness / 2), edges @ np.ones(distance.shape[-1])
