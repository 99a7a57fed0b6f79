"""The double distribution at fixed hyperparameters: a Gaussian, conditioned exactly."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from bayesdd.arrays import Floats
from bayesdd.basis.rows import KroneckerCovariance, Rows
from bayesdd.errors import InputError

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
    lowest_eigenvalue: float  # of either factor's correlation matrix, before clipping

    @classmethod
    def build(cls, mean: Floats, plane: Floats, t: Floats) -> Self:
        if not np.isfinite(mean).all():
            raise InputError("the prior mean is not finite at every vertex. Check it at the edges of the triangle.")
        (plane_root, plane_lowest), (t_root, t_lowest) = _clipped_root(plane), _clipped_root(t)
        clipped = KroneckerCovariance(plane_root @ plane_root.T, t_root @ t_root.T)
        return cls(mean, clipped, KroneckerCovariance(plane, t), plane_root, t_root, min(plane_lowest, t_lowest))

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        return self.mean + self.plane_root @ rng.standard_normal((count, *self.mean.shape)) @ self.t_root.T


def _clipped_root(matrix: Floats) -> tuple[Floats, float]:
    """F with F Fᵀ = matrix, less the negative eigenvalues of its correlation matrix; and the lowest of them."""
    if not np.isfinite(matrix).all() or (np.diag(matrix) < 0).any():
        raise InputError("the kernel is not finite, or has a negative variance. Check it at β = 0 and on the edge.")
    deviation = np.sqrt(np.diag(matrix))
    scale = np.where(deviation > 0, deviation, 1)
    correlation = matrix / np.outer(scale, scale)
    eigenvalues, vectors = np.linalg.eigh(correlation)
    if -eigenvalues.clip(max=0).sum() > _MOST_CLIPPED * len(matrix) or abs(correlation - correlation.T).max() > 1e-8:
        raise InputError(
            "the kernel is not a covariance: it is not symmetric, or far from positive semidefinite (its "
            f"correlation matrix has the eigenvalue {eigenvalues[0]:.3g}). Use a valid one, such as 'gibbs'."
        )
    return deviation[:, None] * vectors * np.sqrt(eigenvalues.clip(min=0)), float(eigenvalues[0])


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
        try:
            return linalg.cholesky(self.prior_covariance.between(self.rows, self.rows) + self.noise, lower=True)
        except linalg.LinAlgError as error:
            raise InputError(
                "the covariance of prior plus data is numerically singular. The errors may be too small against "
                "sigma, or the constraints may nearly repeat one another: check both."
            ) from error

    @cached_property
    def _residual(self) -> Floats:
        return self.values - self.rows.apply(self.prior_mean)

    @cached_property
    def _weights(self) -> Floats:
        """C⁻¹ (y - B g)."""
        return linalg.cho_solve((self._cholesky, True), self._residual)

    def log_evidence(self) -> float:
        """ln N(y; B g, C)."""
        log_determinant = 2 * np.log(np.diag(self._cholesky)).sum()
        return -0.5 * float(self._residual @ self._weights + log_determinant + len(self.values) * np.log(2 * np.pi))

    def leave_one_out(self) -> Floats:
        """ln p(y_i | all other y), with f integrated out."""
        inverse_root = linalg.solve_triangular(self._cholesky, np.eye(len(self.values)), lower=True)
        return normal_leave_one_out(self._weights, (inverse_root**2).sum(axis=0))

    def mean_and_sd(self, rows: Rows) -> tuple[Floats, Floats]:
        """Of the functionals R f: R g + R K Bᵀ C⁻¹ (y - B g), and the root of diag(R K Rᵀ - R K Bᵀ C⁻¹ B K Rᵀ)."""
        cross = self.prior_covariance.between(rows, self.rows)
        explained = (linalg.solve_triangular(self._cholesky, cross.T, lower=True) ** 2).sum(axis=0)
        variance = self.prior_covariance.variance(rows) - explained
        return rows.apply(self.prior_mean) + cross @ self._weights, np.sqrt(variance.clip(min=0))

    def update(self, prior_draws: Floats, noise_draws: Floats) -> Floats:
        """Matheron's rule: f + K Bᵀ C⁻¹ (y - B f - ε) turns draws of f and ε into exact conditional draws."""
        misfit = self.values - self.rows.apply(prior_draws) - noise_draws
        weights = linalg.cho_solve((self._cholesky, True), misfit.T).T
        return prior_draws + self.prior_covariance.apply(self.rows.apply_transpose(weights))


def normal_leave_one_out(weights: Floats, precision: Floats) -> Floats:
    """ln p(y_i | all other y) of a multivariate normal, from C⁻¹ (y - mean) and the diagonal of C⁻¹."""
    return 0.5 * (np.log(precision / (2 * np.pi)) - weights**2 / precision)
