"""The matrix B, kept as its Kronecker factors."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bayesdd.vocabulary.arrays import Floats, Integers, Tensor

_NUMBERS_AT_ONCE = 1_000_000  # few enough to stay in the processor's cache
_FEWEST_DRAWS = 50  # for a fast product of matrices
_POINTS_FOR_EACH_T = 12  # from here on it pays to evaluate an expansion at each t first


def distinct_rows(table: Floats) -> tuple[Integers, Integers]:
    """Where each first occurs, and each row's number among those. `numpy.unique` along an axis is ten times slower."""
    as_bytes = np.ascontiguousarray(table).view(f"V{table.shape[1] * table.itemsize}")[:, 0]
    return np.unique(as_bytes, return_index=True, return_inverse=True)[1:]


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
        """The same as `apply`, a part at a time, so that memory follows the size of the result."""
        (t_rows, t_index), count = self.distinct_t, math.prod(dd.shape[:-2])
        result = np.empty((len(self.index), count))
        if isinstance(dd, Expansion):
            plane, centre = self.plane @ dd.plane.T, self.apply(dd.centre)
            if len(self.index) < _POINTS_FOR_EACH_T * len(t_rows):
                modes, t_modes = np.divmod(dd.pairs, len(dd.t))
                result = (plane[:, modes][self.index] * (self.t @ dd.t.T)[:, t_modes]) @ dd.by_pair
            else:
                for number, t_row in enumerate(t_rows):
                    result[t_index == number] = plane[self.index[t_index == number]] @ dd.at(t_row)
            result += centre[:, None]
            return result.T.reshape(*dd.shape[:-2], -1)
        flat = dd.reshape(count, *dd.shape[-2:])
        # Few values of t, as on a grid: taking them first leaves less to multiply.
        is_t_first = len(t_rows) <= min(len(self.plane), dd.shape[-1])
        step = max(_FEWEST_DRAWS if is_t_first else 1, _NUMBERS_AT_ONCE // max(self.t.size, flat[0].size))
        for start in range(0, count, step):
            draws, part = flat[start : start + step].astype(float, copy=False), result[:, start : start + step]
            if is_t_first:
                part[:] = (self.plane @ at_each_t(draws, t_rows))[t_index, self.index]
            else:
                np.einsum("dpt,pt->pd", (self.plane @ draws)[:, self.index], self.t, out=part)
        return result.T.reshape(*dd.shape[:-2], -1)

    @cached_property
    def distinct_t(self) -> tuple[Floats, Integers]:
        """The rows of `t` that differ, and the position of each point's among them."""
        first, index = distinct_rows(self.t)
        return self.t[first], index

    def apply_transpose(self, weights: Tensor) -> Tensor:
        """Bᵀ w, from (..., point) to (..., vertex, t)."""
        weighted = weights[..., None] * self.t
        # With few distinct rows, it is faster to add up the points of each first.
        if isinstance(self.plane, np.ndarray) and len(self.plane) < self.plane.shape[1] / 2:
            return self.plane.T @ ((np.arange(len(self.plane))[:, None] == self.index) @ weighted)
        return self.plane[self.index].T @ weighted

    def take(self, points: Integers) -> Rows:
        used, index = np.unique(self.index[points], return_inverse=True)
        return Rows(self.plane[used], index, self.t[points])

    def without_repeats(self) -> tuple[Rows, Integers]:
        """Each functional once, in the order of their t; and the position of each point's among those."""
        keys = self.distinct_t[1] * len(self.plane) + self.index
        _, first, position = np.unique(keys, return_index=True, return_inverse=True)
        return self.take(first), position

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

    @property
    def by_pair(self) -> Floats:
        """The coefficients, over (pair, draw)."""
        return np.moveaxis(self.coefficients, -1, 0).reshape(len(self.pairs), math.prod(self.shape[:-2]))

    def at(self, t_row: Floats) -> Floats:
        """Those of the modes in the plane, over (mode, draw), for one functional of t."""
        modes, t_modes = np.divmod(self.pairs, len(self.t))
        columns = (self.t @ t_row)[t_modes], modes, np.arange(len(modes) + 1)
        return sparse.csc_array(columns, shape=(len(self.plane), len(modes))) @ self.by_pair

    def __array__(self, dtype: None = None, copy: None = None) -> Floats:
        return at_each_t(self, np.eye(self.t.shape[1])).T.reshape(self.shape)


def at_each_t(dd: NDArray[np.floating] | Expansion, t_rows: Floats) -> Floats:
    """Draws over (..., vertex, t), as (row, vertex, draw)."""
    if isinstance(dd, Expansion):
        return np.array([dd.plane.T @ dd.at(row) + (dd.centre @ row)[:, None] for row in t_rows])
    return np.tensordot(t_rows, dd.reshape(-1, *dd.shape[-2:]), (1, 2)).mT
