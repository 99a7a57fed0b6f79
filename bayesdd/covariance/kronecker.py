"""K = K_plane ⊗ K_t, and all that can be done with it. The matrix itself never exists."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from scipy import linalg

from bayesdd.arrays import Floats, Integers, Tensor, is_symbolic
from bayesdd.basis.rows import Rows
from bayesdd.errors import InputError

# Smooth kernels are singular to rounding. Draws get this much of each vertex's variance as white noise.
JITTER = 1e-10
# Past this share of the trace, negative eigenvalues are a mistake in the kernel and not a blemish.
_MOST_CLIPPED = 0.05
_DIMS = {"kernel_plane": ("vertex", "other_vertex"), "kernel_t": ("t", "other_t")}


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
        return self.deviation[:, None] * table.ravel().take(self.cell) * self.deviation[None, :]


@dataclass(frozen=True, eq=False)
class Covariance:
    """Its arrays are NumPy's or PyTensor's. Only NumPy's can be clipped, drawn from and stored."""

    kernel_plane: Tensor
    kernel_t: Tensor
    zero_at: Rows | None = None  # one functional, given that it is exactly zero
    table: PlaneTable | None = None  # kernel_plane in a form that is faster to project

    def between(self, left: Rows, right: Rows) -> Tensor:
        """B₁ K B₂ᵀ = (b₁ K_plane b₂ᵀ) ∘ (s₁ K_t s₂ᵀ)."""
        product = left.t @ self.kernel_t @ right.t.T
        product *= self._in_plane(left, right)
        if self.zero_at is not None:
            product -= left.apply(self._lost)[:, None] * right.apply(self._lost)
        return product

    def _in_plane(self, left: Rows, right: Rows) -> Tensor:
        return (left.plane @ self.kernel_plane @ right.plane.T)[:, right.index][left.index]

    def variance(self, rows: Rows) -> Floats:
        """The diagonal of B K Bᵀ."""
        in_plane = (rows.plane @ self.kernel_plane * rows.plane).sum(axis=1)
        free = in_plane[rows.index] * (rows.t @ self.kernel_t * rows.t).sum(axis=1)
        return free if self.zero_at is None else free - rows.apply(self._lost) ** 2

    def apply(self, dd: Tensor) -> Tensor:
        """K f, for f of shape (..., vertex, t)."""
        return self._made_zero(self._apply_freely(dd))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """From N(0, K), with K clipped."""
        plane, t = self._factorised
        return self._made_zero(plane.root @ rng.standard_normal((count, len(plane.root), len(t.root))) @ t.root.T)

    def _apply_freely(self, dd: Tensor) -> Tensor:
        return self.kernel_plane @ dd @ self.kernel_t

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
    def _factorised(self) -> tuple["_Factor", "_Factor"]:
        return _factorise(self.kernel_plane), _factorise(self.kernel_t)

    @property
    def lowest_eigenvalue(self) -> float:
        """Of either factor's correlation matrix; 0 if none is negative."""
        return min(factor.lowest_eigenvalue for factor in self._factorised)

    def clipped(self) -> Self:
        """With its negative eigenvalues set to zero. What is no covariance at all is refused."""
        plane, t = self._factorised
        return replace(self, kernel_plane=plane.matrix, kernel_t=t.matrix) if self.lowest_eigenvalue else self

    def times(self, correlation: Floats | float) -> Self:
        """Element by element, with another covariance among the vertices."""
        return replace(self, kernel_plane=self.kernel_plane * correlation)

    @property
    def shape(self) -> tuple[tuple[int, ...], ...]:
        return self.kernel_plane.shape, self.kernel_t.shape

    def evaluated(self, value_of: Callable[[Tensor], Tensor]) -> Self:
        """With numbers in place of its PyTensor expressions. One without any keeps its factorisation."""
        values: Tensor = {name: value_of(array) for name in _DIMS if is_symbolic(array := getattr(self, name))}
        return replace(self, table=None, **values) if values else self

    @classmethod
    def average(cls, covariances: Sequence[Self]) -> Self:
        """Factor by factor, which keeps the form."""
        means: Tensor = {name: sum(getattr(each, name) for each in covariances) / len(covariances) for name in _DIMS}
        return replace(covariances[0], **means)

    def as_dataset(self) -> xr.Dataset:
        arrays = {name: (dims, getattr(self, name)) for name, dims in _DIMS.items()}
        return xr.Dataset(arrays, attrs={"vanishes_at_origin": int(self.zero_at is not None)})

    @classmethod
    def from_dataset(cls, stored: xr.Dataset, origin: Rows) -> Self:
        arrays: Mapping[str, Tensor] = {name: stored[name].values for name in _DIMS}
        return cls(**arrays, zero_at=origin if stored.attrs.get("vanishes_at_origin") else None)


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
