"""The covariance of a known shape on the mesh times one unit normal number."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from bayesdd.arrays import Floats, Tensor
from bayesdd.basis.rows import Rows


@dataclass(frozen=True, eq=False)
class RankOne:
    """K = direction · directionᵀ, with the methods of a `Covariance` that a correction needs."""

    direction: Tensor  # over (vertex, t)
    lowest_eigenvalue = 0.0

    def between(self, left: Rows, right: Rows) -> Tensor:
        return left.apply(self.direction)[:, None] * right.apply(self.direction)

    def variance(self, rows: Rows) -> Floats:
        return rows.apply(self.direction) ** 2

    def apply(self, dd: Floats) -> Floats:
        return np.multiply.outer(np.tensordot(dd, self.direction), self.direction)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return np.multiply.outer(rng.standard_normal(count), self.direction)

    def clipped(self) -> Self:
        return self

    def evaluated(self, value_of: Callable[[Tensor], Tensor]) -> Self:
        return self

    @classmethod
    def average(cls, covariances: Sequence[Self]) -> Self:
        """No hyperparameter changes it."""
        return covariances[0]

    def as_dataset(self) -> xr.Dataset:
        return xr.Dataset({"direction": (("vertex", "t"), self.direction)})
