"""The data, reduced to the few directions in which a prior lets the signal vary.

The signal at a few `kept` points determines that at all others: s = W s[kept]. The data y then split into
`outside` = Z y, which is pure noise, and a sufficient statistic ŷ = s[kept] + noise. With u = scatter²,

    Z y ~ N(0, diag(λ + u))        ŷ = A y - X (Z y / (λ + u))
    cov(ŷ - s[kept]) = N₀ + u B + X (1/λ - 1/(λ + u)) Xᵀ

where A W = 1, Z W = 0 and X = A Σ Zᵀ. Keeping every point gives the dense form.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from bayesdd.arrays import Floats, Integers

# What may remain of a point's signal variance, as a share of its noise variance given all the other points.
TOLERANCE = 1e-6
# The error of ln p(y) adds up over the points, so above this many the tolerance is a hundred times finer.
_MANY_POINTS = 1000
# The dense form is as fast below this many points, or where a larger share would have to be kept.
_FEWEST_POINTS, _LARGEST_SHARE = 100, 0.8
_POLE_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Compression:
    kept: Integers
    projector: Floats  # A
    complement: Floats  # Z
    eigenvalues: Floats  # λ
    coupling: Floats  # X
    poles: Floats  # a few of λ, with 1/(λ + u) = expansion · 1/(poles + u) for every u
    expansion: Floats
    noise_terms: Floats  # N₀, B, and one matrix for each pole
    log_jacobian: float  # of y → (ŷ, Z y)
    error: Floats

    @classmethod
    def dense(cls, covariance: Floats, error: Floats) -> Self:
        n, none = len(error), np.empty(0)
        terms = np.array([covariance, np.diag(error**2)])
        return cls(
            np.arange(n), np.eye(n), np.empty((0, n)), none, np.empty((n, 0)), none, np.empty((0, 0)), terms, 0.0, error
        )

    @classmethod
    def build(cls, covariance: Floats, error: Floats, signal: Floats, tolerance: float = TOLERANCE) -> Self:
        """`signal` is the prior covariance of the points, averaged over the hyperparameters that matter."""
        if not is_worth_compressing(len(error)) or not np.isfinite(signal).all():
            return cls.dense(covariance, error)
        kept, interpolation = _basis(covariance, signal, tolerance / (100 if len(error) > _MANY_POINTS else 1))
        rank = len(kept)
        if not 0 < rank <= _LARGEST_SHARE * len(error):
            return cls.dense(covariance, error)
        # In units of the errors, scatter adds a multiple of the identity, which every rotation keeps diagonal.
        rotation, triangle = linalg.qr(interpolation / error[:, None], check_finite=False)
        rotation /= error[:, None]
        projector, others = linalg.solve_triangular(triangle[:rank], rotation[:, :rank].T), rotation[:, rank:]
        eigenvalues, vectors = linalg.eigh(others.T @ covariance @ others, overwrite_a=True, driver="evd")
        complement = vectors.T @ others.T
        coupling = projector @ covariance @ complement.T
        poles, expansion = _poles(eigenvalues)
        regression = coupling / eigenvalues
        terms = [projector @ covariance @ projector.T - regression @ coupling.T, projector * error**2 @ projector.T]
        terms += [regression * column @ coupling.T for column in expansion.T]
        log_jacobian = -np.log(np.abs(np.diag(triangle))).sum() - np.log(error).sum()
        return cls(
            kept, projector, complement, eigenvalues, coupling, poles, expansion, np.array(terms), log_jacobian, error
        )

    @property
    def is_dense(self) -> bool:
        return not len(self.eigenvalues)

    def noise(self, scatter: Floats | float) -> Floats:
        """The covariance of ŷ - s[kept]. Only the dense form allows a scatter for each point."""
        if self.is_dense:
            return self.noise_terms[0] + np.diag((scatter * self.error) ** 2)
        u = np.square(scatter).item()
        return np.tensordot([1, u, *(u / (self.poles + u))], self.noise_terms, 1)

    def reducer(self, scatter: Floats | float) -> Floats:
        """H, with ŷ = H y."""
        if self.is_dense:
            return self.projector
        return np.tensordot([1, *(-1 / (self.poles + np.square(scatter).item()))], self._reducer_terms, 1)

    @cached_property
    def _reducer_terms(self) -> Floats:
        return np.array([self.projector, *(self.coupling * column @ self.complement for column in self.expansion.T)])

    def outside(self, residuals: Floats, scatters: Floats) -> tuple[Floats, Floats, Floats]:
        """What Z y adds to ln p(y), to C⁻¹ (y - mean) and to the diagonal of C⁻¹, for each row of the arguments."""
        rotated, variance = residuals @ self.complement.T, self.eigenvalues + scatters[:, :1] ** 2
        log_density = self.log_jacobian - 0.5 * (rotated**2 / variance + np.log(2 * np.pi * variance)).sum(axis=1)
        return log_density, (rotated / variance) @ self.complement, (1 / variance) @ self.complement**2


def is_worth_compressing(points: int) -> bool:
    return points >= _FEWEST_POINTS


def _basis(covariance: Floats, signal: Floats, tolerance: float) -> tuple[Integers, Floats]:
    """The points that a pivoted Cholesky factorisation of the signal picks, and W."""
    # Correlated data know some combinations far better than any one error says.
    scale = np.diag(linalg.lapack.dpotri(linalg.cholesky(covariance, check_finite=False))[0]) ** 0.5
    scaled = signal * scale * scale[:, None]
    rounding = 1e-15 * np.diag(scaled).max()
    root, order, rank, _ = linalg.lapack.dpstrf(scaled.T, tol=max(tolerance, rounding), overwrite_a=True)
    kept, root = order[:rank].astype(np.intp) - 1, np.triu(root[:rank])
    interpolation = np.empty((len(scale), rank))
    interpolation[order - 1] = linalg.solve_triangular(root[:, :rank], root).T if rank else 0
    return kept, interpolation * scale[kept] / scale[:, None]


def _poles(eigenvalues: Floats) -> tuple[Floats, Floats]:
    """The few eigenvalues whose 1/(λ + u) determine those of all, to a relative tolerance; and the coefficients."""
    u = np.concatenate([[0], np.geomspace(1e-3 * eigenvalues[0], 1e3 * eigenvalues[-1], 200)])[:, None]
    triangle, order = linalg.qr((eigenvalues[-1] + u) / (eigenvalues + u), mode="r", pivoting=True)
    count = np.count_nonzero(np.abs(np.diag(triangle)) > _POLE_TOLERANCE)
    expansion = np.empty((len(eigenvalues), count))
    expansion[order] = linalg.solve_triangular(triangle[:count, :count], triangle[:count]).T
    return eigenvalues[order[:count]], expansion
