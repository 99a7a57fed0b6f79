"""The double distribution at fixed hyperparameters, conditioned exactly."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from bayesdd.arrays import Floats
from bayesdd.basis.rows import KroneckerCovariance, Rows
from bayesdd.errors import InputError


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

    def weights_and_precision(self, reducer: Floats) -> tuple[Floats, Floats]:
        """Hᵀ C⁻¹ (values - B g) and the diagonal of Hᵀ C⁻¹ H, where the first values are H times the data."""
        white = self._whitener[:, : len(reducer)] @ reducer
        return self._white_residual @ white, np.einsum("ij,ij->j", white, white)

    def last_pull(self) -> float:
        """How far the last value lies from what all the others predict for it, in standard deviations."""
        return float(self._white_residual[-1])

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
