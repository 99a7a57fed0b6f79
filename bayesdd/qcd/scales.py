"""A change of scale, as a function of the kernels' matrices in any representation."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import linalg

from bayesdd.qcd.kernels import Kernel
from bayesdd.vocabulary.arrays import Floats

# A sum of terms, each a number and the kernels whose product it multiplies. The last of them acts first.
type Polynomial = tuple[tuple[float, tuple[Kernel, ...]], ...]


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

    def matrix(self, matrices: Floats, damping: float = 0.0) -> Floats:
        """The operator, given the matrix of each of `kernels`.

        With `damping`, matching is undone by least squares. Any direction that it shrinks below that factor is then
        taken from the inverse's series.
        """
        of = dict(zip(self.kernels, matrices, strict=True))

        def value(polynomial: Polynomial) -> Floats | int:
            return sum(number * reduce(np.matmul, [of[each] for each in product]) for number, product in polynomial)

        matching = (one := np.eye(len(matrices[0]))) + value(self.matching)
        steps = [linalg.expm(-value(step) if self.inverse else value(step)) for step in self.steps]
        if not self.inverse:
            return reduce(np.matmul, [*steps[::-1], matching] if self.matching else steps[::-1])
        target = reduce(np.matmul, steps or [one])
        if not damping:
            return linalg.solve(matching, target)
        series = 2 * target - matching @ target
        return series + matching.T @ np.linalg.solve(
            matching @ matching.T + damping**2 * one, target - matching @ series
        )
