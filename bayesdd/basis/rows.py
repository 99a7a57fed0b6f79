"""The matrix B, kept as its Kronecker factors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bayesdd.vocabulary.arrays import Floats, Integers, Tensor

_NUMBERS_AT_ONCE = 1_000_000  # few enough to stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Rows:
    """Linear functionals of a double distribution. Row i of B is `plane[index[i]] ⊗ t[i]`.

    Points that differ only in t share one row of `plane`. The arrays are NumPy's or PyTensor's.
    """

    plane: Tensor  # (distinct row, vertex)
    index: Tensor  # (point,)
    t: Tensor  # (point, knot in t)
    scaled_from: tuple[Rows, Floats] | None = None  # other rows, and the factor on each that gives these

    def apply(self, dd: Tensor) -> Tensor:
        """B f, from (..., vertex, t) to (..., point)."""
        return ((self.plane @ dd)[..., self.index, :] * self.t).sum(axis=-1)

    def apply_to_draws(self, dd: NDArray[np.floating] | Expansion) -> Floats:
        """The same as `apply`, a few draws at a time, so that memory follows the size of the result."""
        if isinstance(dd, Expansion):
            on_modes = Rows(self.plane @ dd.plane.T, self.index, self.t @ dd.t.T)
            return on_modes.apply_to_draws(dd.table()) + self.apply(dd.centre)
        flat, (t_rows, t_index) = dd.reshape(-1, *dd.shape[-2:]), self._distinct_t

        def apply(draws: Floats) -> Floats:
            if len(t_rows) > min(len(self.plane), dd.shape[-1]):
                return np.einsum("dpt,pt->dp", (self.plane @ draws)[:, self.index], self.t)
            # Few values of t, as on a grid: taking them first leaves less to multiply.
            at_t = (t_rows @ draws.reshape(-1, dd.shape[-1]).T).reshape(-1, dd.shape[-2])
            return (at_t @ self.plane.T).reshape(len(t_rows), len(draws), len(self.plane))[t_index, :, self.index].T

        step = max(1, _NUMBERS_AT_ONCE // max(self.t.size, flat[0].size))
        parts = [apply(flat[start : start + step].astype(float)) for start in range(0, len(flat), step)]
        return np.ascontiguousarray(np.concatenate(parts)).reshape(*dd.shape[:-2], len(self.index))

    @cached_property
    def _distinct_t(self) -> tuple[Floats, Integers]:
        return np.unique(self.t, axis=0, return_inverse=True)

    def apply_transpose(self, weights: Tensor) -> Tensor:
        """Bᵀ w, from (..., point) to (..., vertex, t)."""
        return self.plane[self.index].T @ (weights[..., None] * self.t)

    def take(self, points: Integers) -> Rows:
        used, index = np.unique(self.index[points], return_inverse=True)
        return Rows(self.plane[used], index, self.t[points])

    def distinct(self) -> Rows:
        """With each row of `plane` once, even if several ensembles or cuts have it."""
        plane, index = np.unique(self.plane, axis=0, return_inverse=True)
        return Rows(plane, index[self.index], self.t)

    def scaled(self, factors: Floats) -> Rows:
        return Rows(self.plane, self.index, self.t * factors[:, None], (self, factors))

    def joined(self, other: Rows) -> Rows:
        return Rows(
            np.vstack([self.plane, other.plane]),
            np.concatenate([self.index, other.index + len(self.plane)]),
            np.vstack([self.t, other.t]),
        )


@dataclass(frozen=True, eq=False)
class Expansion:
    """Draws f = centre + Σ c_ij plane[i] ⊗ t[j], in a fraction of the memory that they take on the mesh."""

    coefficients: Floats  # (..., pair): the c_ij that are not zero
    pairs: Integers  # i · len(t) + j
    plane: Floats  # (mode, vertex)
    t: Floats  # (mode in t, knot in t)
    centre: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.coefficients.shape[:-1], *self.centre.shape)

    def table(self) -> NDArray[np.float32]:
        """All c, over (..., i, j)."""
        table = np.zeros((len(self.plane) * len(self.t), *self.coefficients.shape[:-1]), np.float32)
        table[self.pairs] = np.moveaxis(self.coefficients, -1, 0)
        return np.moveaxis(table, 0, -1).reshape(*table.shape[1:], len(self.plane), len(self.t))

    def __array__(self, dtype: None = None, copy: None = None) -> Floats:
        return self.plane.T.astype(float) @ np.tensordot(self.table(), self.t, 1) + self.centre
