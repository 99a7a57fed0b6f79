"""The double distribution at fixed hyperparameters: a Gaussian, conditioned exactly."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from bayesdd.arrays import Floats
from bayesdd.basis.rows import KroneckerCovariance, Rows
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
    if not np.isfinite(matrix.sum()) or (np.diag(matrix) < 0).any():
        raise InputError("the kernel is not finite, or has a negative variance. Check it at β = 0 and on the edge.")
    deviation, lowest = np.sqrt(np.diag(matrix)), 0.0
    inverse = 1 / np.where(deviation > 0, deviation, 1)
    correlation = matrix * inverse
    correlation *= inverse[:, None]
    if np.abs(correlation.sum(axis=0) - correlation.sum(axis=1)).max() > 1e-8:
        raise InputError("the kernel is not symmetric, so it is not a covariance. Check its formula.")
    correlation[np.diag_indices_from(correlation)] = 1 + JITTER
    root, failed = linalg.lapack.dpotrf(correlation.T, lower=True)
    if failed:
        # Finding the few negative eigenvalues costs less than half as much as finding all.
        values, vectors = linalg.eigh(correlation.T, subset_by_value=(-np.inf, JITTER / 2), check_finite=False)
        lowest, excess = float(values[0] - JITTER), vectors * np.sqrt(JITTER - values)
        if np.sum(excess**2) > _MOST_CLIPPED * len(matrix):
            raise InputError(
                "the kernel is not a covariance: it is far from positive semidefinite (its correlation matrix has "
                f"the eigenvalue {lowest:.3g}). Use a valid one, such as 'gibbs'."
            )
        correlation += excess @ excess.T
        excess *= deviation[:, None]
        matrix, root = matrix + excess @ excess.T, linalg.cholesky(correlation.T, lower=True, check_finite=False)
    root *= deviation[:, None]
    return matrix, root, lowest


@dataclass(frozen=True, eq=False)
class Conditional:
    """f ~ N(g, K), given y = B f + ε with ε ~ N(0, noise). Exact constraints are rows with no noise."""

    prior_mean: Floats
    prior_covariance: KroneckerCovariance
    rows: Rows
    values: Floats
    noise: Floats

    @cached_property
    def _cholesky(self) -> Floats:
        """L, with L Lᵀ = C = B K Bᵀ + noise."""
        matrix = self.prior_covariance.between(self.rows, self.rows)
        matrix += self.noise
        root, failed = linalg.lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed:
            raise InputError(
                "the covariance of prior plus data is numerically singular. The errors may be too small against "
                "sigma, or the constraints may nearly repeat one another: check both."
            )
        return root

    @cached_property
    def _whitener(self) -> Floats:
        """L⁻¹."""
        return linalg.lapack.dtrtri(self._cholesky, lower=True)[0]

    @cached_property
    def _white_residual(self) -> Floats:
        """L⁻¹ (y - B g)."""
        residual = self.values - self.rows.apply(self.prior_mean)
        return linalg.solve_triangular(self._cholesky, residual, lower=True, check_finite=False)

    def log_evidence(self) -> float:
        """ln N(y; B g, C)."""
        log_determinant = 2 * np.log(np.diag(self._cholesky)).sum()
        return -0.5 * float(np.sum(self._white_residual**2) + log_determinant + len(self.values) * np.log(2 * np.pi))

    def leave_one_out(self) -> Floats:
        """ln p(y_i | all other y), with f integrated out."""
        precision = np.einsum("ij,ij->j", self._whitener, self._whitener)
        return normal_leave_one_out(self._white_residual @ self._whitener, precision)

    def mean_and_sd(self, rows: Rows) -> tuple[Floats, Floats]:
        """Of the functionals R f: R g + R K Bᵀ C⁻¹ (y - B g), and the root of diag(R K Rᵀ - R K Bᵀ C⁻¹ B K Rᵀ)."""
        cross = linalg.solve_triangular(self._cholesky, self.prior_covariance.between(self.rows, rows), lower=True)
        variance = self.prior_covariance.variance(rows) - (cross**2).sum(axis=0)
        return rows.apply(self.prior_mean) + self._white_residual @ cross, np.sqrt(variance.clip(min=0))

    def weights(self, prior_draws: Floats, noise_draws: Floats) -> Floats:
        """C⁻¹ (y - B f - ε), for draws of f and ε from their priors."""
        return (self.values - self.rows.apply(prior_draws) - noise_draws) @ self._whitener.T @ self._whitener

    def update(self, prior_draws: Floats, weights: Floats) -> Floats:
        """Matheron's rule: f + K Bᵀ · weights is an exact conditional draw."""
        return prior_draws + self.prior_covariance.apply(self.rows.apply_transpose(weights))


def normal_leave_one_out(weights: Floats, precision: Floats) -> Floats:
    """ln p(y_i | all other y) of a multivariate normal, from C⁻¹ (y - mean) and the diagonal of C⁻¹."""
    return 0.5 * (np.log(precision / (2 * np.pi)) - weights**2 / precision)
