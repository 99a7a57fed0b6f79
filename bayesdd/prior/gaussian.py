"""The prior of the double distribution at fixed hyperparameters."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from bayesdd.arrays import Floats
from bayesdd.basis.rows import KroneckerCovariance
from bayesdd.errors import InputError

# Smooth kernels are singular to rounding. Draws get this much of each vertex's variance as white noise.
JITTER = 1e-10
# Past this share of the trace, negative eigenvalues are a mistake in the kernel and not a blemish.
_MOST_CLIPPED = 0.05


@dataclass(frozen=True, eq=False)
class GaussianPrior:
    """N(mean, K). `covariance` is K after its negative eigenvalues were set to zero."""

    mean: Floats
    covariance: KroneckerCovariance
    unclipped: KroneckerCovariance
    plane_root: Floats
    t_root: Floats
    lowest_eigenvalue: float  # of either factor's correlation matrix, before clipping; 0 if none is negative

    @classmethod
    def build(cls, mean: Floats, plane: Floats, t: Floats) -> Self:
        if not np.isfinite(mean).all():
            raise InputError("the prior mean is not finite at every vertex. Check it at the edges of the triangle.")
        (clipped_plane, plane_root, plane_lowest), (clipped_t, t_root, t_lowest) = _clipped(plane), _clipped(t)
        clipped, lowest = KroneckerCovariance(clipped_plane, clipped_t), min(plane_lowest, t_lowest)
        return cls(mean, clipped, KroneckerCovariance(plane, t), plane_root, t_root, lowest)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return self.mean + self.plane_root @ rng.standard_normal((count, *self.mean.shape)) @ self.t_root.T


def _clipped(matrix: Floats) -> tuple[Floats, Floats, float]:
    """The matrix less the negative eigenvalues of its correlation matrix, a root of that, and the lowest of them."""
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
    return matrix, root, lowest
