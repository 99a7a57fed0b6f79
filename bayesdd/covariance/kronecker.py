"""K = e (K_plane ⊗ K_t) e, and all that can be done with it. The matrix itself never exists.

The envelope e is a factor on each vertex at each t. It has a low rank, so it turns a row into a few Kronecker rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr
from scipy import linalg

from bayesdd.basis.rows import Rows
from bayesdd.errors import InputError
from bayesdd.vocabulary.arrays import Floats, Integers, Tensor, is_symbolic

# Smooth kernels are singular to rounding. Draws get this much of each vertex's variance as white noise.
JITTER = 1e-10
# Past this share of the trace, negative eigenvalues are a mistake in the kernel and not a blemish.
_MOST_CLIPPED = 0.05
_DIMS = {
    "kernel_plane": ("vertex", "other_vertex"),
    "kernel_t": ("t", "other_t"),
    "envelope_plane": ("envelope_term", "vertex"),
    "envelope_t": ("envelope_term", "t"),
}


class PlaneTable(NamedTuple):
    """K_plane[a, b] = deviation[a] · deviation[b] · (constant + factor · exp(exponent · j²)).

    `factor` and `exponent` are over the pairs of β, and j counts the `steps` in α: cell[a, b] = pair · steps + j.
    """

    deviation: Tensor
    factor: Tensor
    exponent: Tensor
    constant: float
    cell: Integers
    steps: int

    def matrix(self) -> Tensor:
        table = self.constant + self.factor[:, None] * np.exp(self.exponent[:, None] * np.arange(self.steps) ** 2.0)
        matrix = table.ravel().take(self.cell)
        matrix *= self.deviation[:, None]
        matrix *= self.deviation
        return matrix


@dataclass(frozen=True, eq=False)
class Covariance:
    """Its arrays are NumPy's or PyTensor's. Only NumPy's can be clipped, drawn from and stored."""

    plane: Tensor | PlaneTable  # K_plane, or a form of it that is faster to project
    kernel_t: Tensor
    envelope_plane: Tensor = None  # e = envelope_planeᵀ envelope_t; without them it is 1
    envelope_t: Tensor = None
    zero_at: Rows | None = None  # one functional, given that it is exactly zero

    @cached_property
    def kernel_plane(self) -> Tensor:
        return self.plane.matrix() if isinstance(self.plane, PlaneTable) else self.plane

    def between(self, left: Rows, right: Rows) -> Floats:
        """B₁ K B₂ᵀ."""
        product = self._separable(left, right) if self.envelope_t is None else self._enveloped(left, right)
        if self.zero_at is not None:
            product -= left.apply(self._lost)[:, None] * right.apply(self._lost)
        return product

    def among(self, rows: Rows) -> Floats:
        """B K Bᵀ, which is kept: from one sample to the next, most corrections change only their weights."""
        if rows not in self._known:
            self._known[rows] = self._among(rows)
        return self._known[rows]

    def _among(self, rows: Rows) -> Floats:
        return self.between(rows, rows)

    @cached_property
    def _known(self) -> WeakKeyDictionary[Rows, Floats]:
        return WeakKeyDictionary()

    def __reduce__(self) -> tuple[type, tuple[Tensor, ...]]:
        """A pickle leaves out the caches, which hold weak references."""
        return type(self), (self.plane, self.kernel_t, self.envelope_plane, self.envelope_t, self.zero_at)

    def _separable(self, left: Rows, right: Rows) -> Tensor:
        """(b₁ K_plane b₂ᵀ) ∘ (s₁ K_t s₂ᵀ)."""
        product = left.t @ self.kernel_t @ right.t.T
        product *= (left.plane @ self.kernel_plane @ right.plane.T)[:, right.index][left.index]
        return product

    def _enveloped(self, left: Rows, right: Rows) -> Tensor:
        """The same, summed over the envelope's terms on either side; for one row of the plane at a time."""
        (left_plane, left_t), right_plane = self._terms_of(left), self._terms_of(right)[0].reshape(-1, self._vertices)
        grams = (left_plane.reshape(-1, self._vertices) @ self.kernel_plane).reshape(left_plane.shape)
        left_t, (t_rows, t_index), rank = left_t @ self.kernel_t, right.distinct_t, len(self.envelope_t)
        product, is_grid = np.empty((len(left_t), len(t_index))), len(t_rows) * len(right.plane) <= 4 * len(t_index)
        right_t = t_rows[:, None] * self.envelope_t if is_grid else np.tile(right.t, rank)
        for number, projected in enumerate(grams):
            gram = (projected @ right_plane.T).reshape(rank, -1, rank).transpose(1, 0, 2).reshape(-1, rank)
            own = left_t[left.index == number]
            if is_grid:  # every t with every row of the plane, in one product
                in_t = np.tensordot(own, right_t, (2, 2)).swapaxes(1, 2).reshape(-1, rank**2)
                pairs = (in_t @ gram.reshape(-1, rank**2).T).reshape(len(own), len(t_rows), len(right.plane))
                product[left.index == number] = pairs[:, t_index, right.index]
            else:
                seen = (gram @ self.envelope_t).reshape(len(right.plane), -1)[right.index] * right_t
                product[left.index == number] = own.reshape(len(own), seen.shape[1]) @ seen.T
        return product

    def _terms_of(self, rows: Rows) -> tuple[Tensor, Tensor]:
        """The factors of the rows times the envelope: over (distinct row, term, vertex), and (point, term, t)."""
        if self.envelope_t is None:
            return rows.plane[:, None], rows.t[:, None]
        return rows.plane[:, None] * self.envelope_plane, rows.t[:, None] * self.envelope_t

    @property
    def _vertices(self) -> Tensor:
        return len(self.plane.cell) if isinstance(self.plane, PlaneTable) else self.plane.shape[0]

    @cached_property
    def envelope(self) -> Tensor:
        """Over (vertex, t)."""
        return 1.0 if self.envelope_t is None else self.envelope_plane.T @ self.envelope_t

    def variance(self, rows: Rows) -> Floats:
        """The diagonal of B K Bᵀ."""
        plane, t = self._terms_of(rows)
        in_plane, in_t = np.tensordot(plane, self.kernel_plane, 1) @ plane.mT, np.tensordot(t, self.kernel_t, 1) @ t.mT
        free = (in_plane[rows.index] * in_t).sum(axis=(1, 2))
        return free if self.zero_at is None else free - rows.apply(self._lost) ** 2

    def apply(self, dd: Tensor) -> Tensor:
        """K f, for f of shape (..., vertex, t)."""
        return self._made_zero(self._apply_freely(dd))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """From N(0, K), with K clipped."""
        plane, t = self._factorised
        white = rng.standard_normal((count, len(plane.root), len(t.root)))
        return self._made_zero(self.envelope * (plane.root @ white @ t.root.T))

    def _apply_freely(self, dd: Tensor) -> Tensor:
        return self.envelope * (self.kernel_plane @ (self.envelope * dd) @ self.kernel_t)

    @cached_property
    def _lost(self) -> Tensor:
        """u = K oᵀ / √(o K oᵀ). Given that o f = 0, the covariance is K - u uᵀ."""
        assert self.zero_at is not None
        column = self._apply_freely(self.zero_at.apply_transpose(np.ones(1)))
        return column / np.sqrt(self.zero_at.apply(column))

    def _made_zero(self, dd: Tensor) -> Tensor:
        if self.zero_at is None:
            return dd
        return dd - (self.zero_at.apply(dd) / self.zero_at.apply(self._lost))[..., None] * self._lost

    @cached_property
    def _factorised(self) -> tuple[_Factor, _Factor]:
        return _factorise(self.kernel_plane), _factorise(self.kernel_t)

    @property
    def lowest_eigenvalue(self) -> float:
        """Of either factor's correlation matrix; 0 if none is negative."""
        return min(factor.lowest_eigenvalue for factor in self._factorised)

    def check(self) -> None:
        """Refuse what is no covariance at all."""
        self._factorised  # noqa: B018

    @cached_property
    def clipped(self) -> Self:
        """With its negative eigenvalues set to zero."""
        plane, t = self._factorised
        return replace(self, plane=plane.matrix, kernel_t=t.matrix) if self.lowest_eigenvalue else self

    def times(self, correlation: Floats | float) -> Self:
        """Element by element, with another covariance among the vertices."""
        return replace(self, plane=self.kernel_plane * correlation)

    def scaled(self, profile: Tensor) -> Self:
        """That of the process times a factor on each vertex."""
        if isinstance(self.plane, PlaneTable):
            return replace(self, plane=self.plane._replace(deviation=self.plane.deviation * profile))
        return self.times(profile[:, None] * profile)

    @property
    def shape(self) -> tuple[tuple[int, ...], ...]:
        return self.kernel_plane.shape, self.kernel_t.shape

    @property
    def _arrays(self) -> dict[str, Tensor]:
        return {name: array for name in _DIMS if (array := getattr(self, name)) is not None}

    def evaluated(self, value_of: Callable[[Tensor], Tensor], kind: type[Covariance]) -> Covariance:
        """With each PyTensor expression replaced. One without any keeps its factorisation."""

        def value(part: Tensor) -> Tensor:
            if isinstance(part, PlaneTable):
                return PlaneTable(*map(value, part))
            return value_of(part) if is_symbolic(part) else part

        parts = self.plane, self.kernel_t, self.envelope_plane, self.envelope_t
        return kind(*map(value, parts), self.zero_at) if self.is_symbolic else self  # type: ignore[call-arg]

    @cached_property
    def is_symbolic(self) -> bool:
        plane = self.plane if isinstance(self.plane, PlaneTable) else [self.plane]
        return any(map(is_symbolic, (*plane, self.kernel_t, self.envelope_plane, self.envelope_t)))

    @classmethod
    def average(cls, covariances: Sequence[Self]) -> Self:
        """Factor by factor, which keeps the form."""
        means = (sum(each._arrays[name] for each in covariances) / len(covariances) for name in covariances[0]._arrays)
        return cls(*means, zero_at=covariances[0].zero_at)  # type: ignore[misc, arg-type]

    def as_dataset(self) -> xr.Dataset:
        arrays = {name: (_DIMS[name], array) for name, array in self._arrays.items()}
        return xr.Dataset(arrays, attrs={"vanishes_at_origin": int(self.zero_at is not None)})

    @classmethod
    def from_dataset(cls, stored: xr.Dataset, origin: Rows) -> Self:
        arrays = (stored[name].values for name in _DIMS if name in stored)
        return cls(*arrays, zero_at=origin if stored.attrs.get("vanishes_at_origin") else None)  # type: ignore[misc, arg-type]


class _Factor(NamedTuple):
    matrix: Floats  # less the negative eigenvalues of its correlation matrix
    root: Floats
    lowest_eigenvalue: float


def _factorise(matrix: Floats) -> _Factor:
    variance = np.diag(matrix)
    scale = np.sqrt(np.where(variance > 0, variance, 1))
    with np.errstate(invalid="ignore"):
        asymmetry = np.abs((matrix @ (1 / scale) - (1 / scale) @ matrix) / scale).max()
    if not np.isfinite(asymmetry) or (variance < 0).any():
        raise InputError("the kernel is not finite, or has a negative variance. Check it at β = 0 and on the edge.")
    if asymmetry > 1e-8:
        raise InputError("the kernel is not symmetric, so it is not a covariance. Check its formula.")

    def jittered() -> Floats:
        copy = np.array(matrix, dtype=float, order="C")
        np.fill_diagonal(copy, (1 + JITTER) * scale**2)
        return copy

    (root, failed), lowest = linalg.lapack.dpotrf(jittered().T, lower=True, overwrite_a=True), 0.0
    if failed:
        correlation = jittered() / np.outer(scale, scale)
        # Finding the few negative eigenvalues costs less than half as much as finding all.
        values, vectors = linalg.eigh(correlation.T, subset_by_value=(-np.inf, JITTER / 2), check_finite=False)
        lowest, excess = float(values[0] - JITTER), vectors * np.sqrt(JITTER - values)
        if np.sum(excess**2) > _MOST_CLIPPED * len(matrix):
            raise InputError(
                "the kernel is not a covariance: it is far from positive semidefinite (its correlation matrix has "
                f"the eigenvalue {lowest:.3g}). Use a valid one, such as 'gibbs'."
            )
        root = scale[:, None] * linalg.cholesky((correlation + excess @ excess.T).T, lower=True, check_finite=False)
        excess *= np.sqrt(variance)[:, None]
        matrix = matrix + excess @ excess.T
    root[variance == 0] = 0
    return _Factor(matrix, root, lowest)
