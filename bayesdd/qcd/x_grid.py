"""Piecewise polynomials on x ∈ [0, 1], on elements that shrink towards x = 0, ξ and 1, where a GPD is not smooth."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bayesdd.basis.quadrature import piecewise_rule
from bayesdd.vocabulary.arrays import Floats, Integers

ORDER = 8  # nodes in each element
# Nearer than this to 0 or 1, a value of x or ξ counts as 0 or 1.
RESOLUTION = 1e-12

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(ORDER)
_TO_LEGENDRE = np.linalg.inv(np.polynomial.legendre.legvander(_NODES, ORDER - 1))
_MOST_ELEMENTS = 220
_ROUGHNESS = 3e-6


IS_ROUGH = ContextVar("whether to evolve on rough grids", default=False)


@contextmanager
def rough_grids() -> Iterator[None]:
    """For results at dozens of ξ that need only a small fraction of their band: evolution is then far faster."""
    with IS_ROUGH.set(True):
        yield


def _distances(widest: float, scale: float, depth: float) -> Floats:
    """From `widest`, halved down to scale / 500, then in larger steps down to scale · depth."""
    distances = [widest]
    while distances[-1] > max(scale * depth, RESOLUTION):
        distances.append(distances[-1] / (2 if distances[-1] > scale / 500 else 5))
    return np.array(distances)


@dataclass(frozen=True)
class XGrid:
    xi: float
    breaks: tuple[float, ...]

    @classmethod
    def graded(cls, xi: float, pieces: int, kinks: Sequence[float] = ()) -> Self:
        """`pieces` even elements, refined at the singular points, and broken at `kinks`."""
        xi = 0.0 if abs(xi) < 1e3 * RESOLUTION else 1.0 if abs(xi) > 1 - 1e3 * RESOLUTION else abs(xi)
        ends, even = sorted({0.0, xi, 1.0}), np.linspace(0, 1, pieces + 1)
        breaks = [np.array(ends)]
        for start, end in itertools.pairwise(ends):
            inner = even[(even > start + 0.99 / pieces) & (even < end - 0.99 / pieces)]
            if not len(inner):
                inner = np.array([(start + end) / 2])
            breaks.append(inner)
            for point, reach in (start, inner[0] - start), (end, inner[-1] - end):
                scale = min(abs(point - other) for other in ends if other != point)
                # At ξ = 0 evolution only carries downwards, and users ask for small x: halve all the way.
                scale, depth = (RESOLUTION, 1) if point == xi == 0 else (scale, 1e-9)
                breaks.append(point + np.sign(reach) * _distances(abs(reach), scale, depth)[1:])
        edges = np.unique(np.concatenate(breaks))
        apart = [kink for kink in kinks if xi and np.abs(edges - kink).min() > 1e-4 * xi]
        return cls(xi, tuple(np.union1d(edges, apart)))

    @classmethod
    def rough(cls, xi: float) -> Self:
        """With about a fifth as many elements, for ξ > 0."""
        inner = xi * np.array([0, 0.3, 0.6, 0.85, 0.96, 0.99, 0.998, 0.9998, 1])
        steps = np.geomspace(2e-4 * min(xi, 0.2), 0.2, 6 if xi > 0.1 else 8)
        outer = xi + (1 - xi) * np.array([*steps, 0.4, 0.6, 0.8, 0.95, 0.995, 1])
        return cls(xi, tuple(np.union1d(inner, outer)))

    @cached_property
    def edges(self) -> Floats:
        return np.array(self.breaks)

    @cached_property
    def nodes(self) -> Floats:
        return piecewise_rule(self.edges, ORDER)[0]

    @cached_property
    def weights(self) -> Floats:
        return piecewise_rule(self.edges, ORDER)[1]

    def cardinal(self, x: Floats, element: Integers) -> Floats:
        """The values at x of the polynomials of `element`'s nodes, along a new last axis."""
        lower, upper = self.edges[element], self.edges[element + 1]
        return np.polynomial.legendre.legvander(((x - lower) - (upper - x)) / (upper - lower), ORDER - 1) @ _TO_LEGENDRE

    def interpolate(self, at_nodes: Floats, x: Floats) -> Floats:
        """From (node, ...) to (x, ...)."""
        element = (np.searchsorted(self.edges, x, side="right") - 1).clip(0, len(self.edges) - 2)
        by_element = at_nodes.reshape(-1, ORDER, *at_nodes.shape[1:])
        weights = self.cardinal(x, element)
        return sum((by_element[element, node].T * weights[:, node]).T for node in range(ORDER))  # type: ignore[return-value]

    def refined_for(self, function: Callable[[Floats], Floats]) -> tuple[XGrid, Floats]:
        """Halve the elements that miss a kink or a peak of `function`. Also returns where it is still rough."""
        grid = self
        while True:
            values = function(grid.nodes).reshape(-1, ORDER)
            size = np.maximum(np.abs(values).max(axis=1), np.abs(values.ravel()) @ grid.weights)
            tail = np.abs(values @ _TO_LEGENDRE[-2:].T).max(axis=1)
            middle, width = (grid.edges[1:] + grid.edges[:-1]) / 2, np.diff(grid.edges)
            to_singular = np.abs(middle[:, None] - [0, grid.xi, 1]).min(axis=1)
            # The grading has seen to the singular points, and next to them roughness is no fault.
            rough = (tail > _ROUGHNESS * size) & (to_singular > 1e-3)
            rough &= (tail > 100 * _ROUGHNESS * size) | (to_singular > 3 * width)
            split = rough & (width > 1e-6)
            if not split.any() or len(middle) + split.sum() > _MOST_ELEMENTS:
                return grid, middle[rough]
            grid = XGrid(grid.xi, tuple(np.union1d(grid.edges, middle[split])))
