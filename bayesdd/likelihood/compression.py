"""The data, reduced to the few directions in which a prior lets the signal vary.

The signal at a few `kept` points determines that at all others: s = W s[kept]. The data y then split into
`outside` = Z y, which is pure noise, and a sufficient statistic ŷ = s[kept] + noise. With u = scatter²,

    Z y ~ N(0, diag(λ + u))        ŷ = A y - X (Z y / (λ + u))
    cov(ŷ - s[kept]) = N₀ + u B + X (1/λ - 1/(λ + u)) Xᵀ

where A W = 1, Z W = 0 and X = A Σ Zᵀ. Keeping every point gives the dense form. Sources are independent and have
their own scatter, so each is compressed as a block of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from bayesdd.likelihood.design import Design
from bayesdd.likelihood.problem import Problem
from bayesdd.vocabulary.arrays import Floats, Integers

# What may remain of a point's signal variance, as a share of its noise variance given all the other points.
TOLERANCE = 1e-6
# The error of ln p(y) adds up over the points, so above this many the tolerance is a hundred times finer.
_MANY_POINTS = 1000
# The dense form is as fast below this many points, or where a larger share would have to be kept.
_FEWEST_POINTS, _LARGEST_SHARE = 100, 0.8
_POLE_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Block:
    """Points whose noise is independent of all others. Unless it keeps them all, they have one scatter."""

    points: Integers  # their positions among the data
    kept: Integers  # likewise
    projector: Floats  # A
    complement: Floats  # Z
    eigenvalues: Floats  # λ
    coupling: Floats  # X
    poles: Floats  # a few of λ, with 1/(λ + u) = expansion · 1/(poles + u) for every u
    expansion: Floats
    noise_terms: Floats  # N₀, B, and one matrix for each pole
    log_jacobian: float  # of y → (ŷ, Z y)

    @classmethod
    def build(cls, problem: Problem, points: Integers, signal: Floats | None, tolerance: float) -> Self:
        """`signal` is the points' prior covariance, averaged over the hyperparameters. Without it, all are kept."""
        covariance, error, n = problem.covariance[np.ix_(points, points)], problem.error[points], len(points)
        is_usable = signal is not None and np.isfinite(signal).all()
        kept, interpolation = _basis(covariance, signal, tolerance) if is_usable else (points, None)  # type: ignore[arg-type]
        if interpolation is None or not 0 < (rank := len(kept)) <= _LARGEST_SHARE * n:
            none, terms = np.empty(0), np.array([covariance, np.diag(error**2)])
            return cls(points, points, np.eye(n), np.empty((0, n)), none, np.empty((n, 0)), none, none, terms, 0.0)
        # In units of the errors, scatter adds a multiple of the identity, which every rotation keeps diagonal.
        rotation, triangle = linalg.qr(interpolation / error[:, None], check_finite=False)
        rotation /= error[:, None]
        projector, others = linalg.solve_triangular(triangle[:rank], rotation[:, :rank].T), rotation[:, rank:]
        eigenvalues, vectors = linalg.eigh(others.T @ covariance @ others, overwrite_a=True, driver="evd")
        complement = vectors.T @ others.T
        coupling = projector @ covariance @ complement.T
        poles, expansion = _poles(eigenvalues)
        regression = coupling / eigenvalues
        noise = [projector @ covariance @ projector.T - regression @ coupling.T, projector * error**2 @ projector.T]
        terms = np.array(noise + [regression * column @ coupling.T for column in expansion.T])
        log_jacobian = -np.log(np.abs(np.diag(triangle))).sum() - np.log(error).sum()
        return cls(
            points, points[kept], projector, complement, eigenvalues, coupling, poles, expansion, terms, log_jacobian
        )

    def noise(self, scatter: Floats) -> Floats:
        """The covariance of ŷ - s[kept], from the scatter of each datum."""
        if not len(self.poles):
            return self.noise_terms[0] + scatter[self.kept] ** 2 * self.noise_terms[1]
        u = scatter[self.kept[0]] ** 2
        return np.tensordot([1, u, *(u / (self.poles + u))], self.noise_terms, 1)

    def reducer(self, scatter: Floats) -> Floats | None:
        """H, with ŷ = H y; None if every point is kept."""
        if not len(self.poles):
            return None
        return np.tensordot([1, *(-1 / (self.poles + scatter[self.kept[0]] ** 2))], self._reducer_terms, 1)

    @cached_property
    def _reducer_terms(self) -> Floats:
        return np.array([self.projector, *(self.coupling * column @ self.complement for column in self.expansion.T)])


@dataclass(frozen=True, eq=False)
class Compression:
    problem: Problem
    blocks: list[Block]

    @classmethod
    def of(
        cls, problem: Problem, signal: Callable[[Design], Floats] | None = None, tolerance: float = TOLERANCE
    ) -> Self:
        """`signal` gives the typical prior covariance of some of the data. Without it, this is the dense form."""
        tolerance /= 100 if len(problem.data) > _MANY_POINTS else 1
        return cls(
            problem,
            [
                Block.build(
                    problem,
                    own,
                    signal(problem.design.take(own)) if signal and len(own) >= _FEWEST_POINTS else None,
                    tolerance,
                )
                for own in problem.sources.values() or [np.arange(len(problem.data))]
            ],
        )

    @cached_property
    def kept(self) -> Integers:
        return np.concatenate([block.kept for block in self.blocks])

    @property
    def is_dense(self) -> bool:
        return len(self.kept) == len(self.problem.data)

    @cached_property
    def design(self) -> Design:
        """Of the points that are kept, and then of the constraints."""
        return self.problem.design.take(np.append(self.kept, self.problem.exact))

    def outside(self, residuals: Floats, scatters: Floats) -> tuple[Floats, Floats, Floats]:
        """What Z y adds to ln p(y), to C⁻¹ (y - mean) and to the diagonal of C⁻¹, for each row of the arguments."""
        log_density, (weights, precision) = np.zeros(len(residuals)), np.zeros((2, *residuals.shape))
        for block in self.blocks:
            own, complement = block.points, block.complement
            rotated, variance = residuals[:, own] @ complement.T, block.eigenvalues + scatters[:, own[:1]] ** 2
            log_density += block.log_jacobian - 0.5 * (rotated**2 / variance + np.log(2 * np.pi * variance)).sum(axis=1)
            weights[:, own], precision[:, own] = (rotated / variance) @ complement, (1 / variance) @ complement**2
        return log_density, weights, precision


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
