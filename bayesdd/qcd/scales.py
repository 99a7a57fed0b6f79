"""A change of scale, as a function of the kernels' matrices in any representation."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import linalg

from bayesdd.qcd.kernels import Kernel
from bayesdd.vocabulary.arrays import Floats

type Product = tuple[Kernel, ...]  # the last of them acts first
type Polynomial = tuple[tuple[float, Product], ...]

_PRECISION, _WIDEST_SERIES = 1e-12, 10  # a wider spectrum would lose digits to cancellation
_PRODUCTS_IN_EXPM = 11


@dataclass(frozen=True)
class ScaleChange:
    """1 + `matching`, and then the exponential of each of `steps` in turn; or the exact inverse of that."""

    steps: tuple[Polynomial, ...] = ()
    matching: Polynomial = ()
    inverse: bool = False

    @property
    def is_identity(self) -> bool:
        return not self.kernels

    @property
    def damps_endpoint(self) -> bool:
        """Evolution upwards multiplies by a positive power of 1 - x, which outweighs matching's logarithms."""
        return any(time < 0 if self.inverse else time > 0 for (time, _), *_ in self.steps)

    @property
    def kernels(self) -> tuple[Kernel, ...]:
        return tuple(sorted({each for part in (self.matching, *self.steps) for _, product in part for each in product}))

    def matrix(self, matrices: Floats) -> Floats:
        """The operator, given the matrix of each of `kernels`."""
        of = dict(zip(self.kernels, matrices, strict=True))
        return self.applied(lambda product: reduce(np.matmul, map(of.__getitem__, product)), np.eye(len(matrices[0])))

    def applied(
        self, matrix_of: Callable[[Product], Floats], columns: Floats, damping: float = 0.0, size: Floats | float = 1.0
    ) -> Floats:
        """The operator times `columns`, given the matrix of each product of kernels.

        With `damping`, matching is undone by least squares, in which each row counts by its `size`. Any direction that
        matching shrinks below that factor is then taken from the inverse's series.
        """

        def value(polynomial: Polynomial) -> Floats:
            total = np.zeros(len(columns) ** 2)
            for number, product in polynomial:
                linalg.blas.daxpy(matrix_of(product).ravel(), total, a=number)
            return total.reshape(len(columns), -1)

        if not self.inverse:
            columns = columns + value(self.matching) @ columns if self.matching else columns
            return reduce(lambda result, step: _exponential_times(value(step), result), self.steps, columns)
        target = reduce(lambda result, step: _exponential_times(-value(step), result), self.steps[::-1], columns)
        matching = (one := np.eye(len(columns))) + value(self.matching)
        if not damping:
            return np.linalg.solve(matching, target)
        series, size = 2 * target - matching @ target, np.reshape(size, (-1, 1))
        scaled, rest = size * matching / size.T, size * (target - matching @ series)
        return series + scaled.T @ np.linalg.solve(scaled @ scaled.T + damping**2 * one, rest) / size


def _exponential_times(generator: Floats, columns: Floats) -> Floats:
    """For a short way or a few columns, Taylor's series on them is several times as fast as the whole exponential."""
    lowest, highest = np.sort(np.diag(generator))[[0, -1]]
    radius = (highest - lowest) / 2  # about that of the spectrum
    if radius > _WIDEST_SERIES or (12 + 4 * radius) * columns.shape[1] > _PRODUCTS_IN_EXPM * len(columns):
        return linalg.expm(generator) @ columns
    centred = generator - (lowest + radius) * np.eye(len(generator))
    total, term = columns.copy(), columns
    for order in itertools.count(1):
        term = centred @ term / order
        total += term
        # Row by row, since a distribution spans many orders of magnitude.
        if not (np.abs(term).max(axis=1) > _PRECISION * np.abs(total).max(axis=1)).any():
            break
    return np.exp(lowest + radius) * total
