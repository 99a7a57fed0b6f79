"""The terms of the linear model at fixed hyperparameters, conditioned exactly."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from bayesdd.errors import InputError
from bayesdd.likelihood.design import Functionals
from bayesdd.prior.bound_terms import BoundTerms
from bayesdd.vocabulary.arrays import Floats


def prior_mean(terms: BoundTerms, rows: Functionals) -> Floats:
    zero = np.zeros(len(next(iter(rows.values())).index))
    return sum((rows[name].apply(terms[name].mean) for name in rows if terms[name].mean is not None), zero)


def prior_covariance(terms: BoundTerms, left: Functionals, right: Functionals) -> Floats:
    total = np.zeros([len(next(iter(each.values())).index) for each in (left, right)])
    for name in (each for each in left if each in right and right[each].t.any()):
        if left is not right or not (scaled_from := left[name].scaled_from):
            total += terms[name].covariance.between(left[name], right[name])
        elif len(seen := np.flatnonzero(scaled_from[1])):
            # A source's points lie together, so its terms fill only a block.
            (rows, weights), own = scaled_from, slice(seen[0], seen[-1] + 1)
            total[own, own] += weights[own, None] * terms[name].covariance.among(rows)[own, own] * weights[own]
    return total


@dataclass(frozen=True, eq=False)
class Conditional:
    """Each term's f ~ N(g, K), given values = Σ B f + ε with ε ~ N(0, noise). A constraint is a row with no noise."""

    terms: BoundTerms
    rows: Functionals
    values: Floats
    noise: Floats

    @cached_property
    def _cholesky(self) -> Floats:
        """L, with L Lᵀ = C = Σ B K Bᵀ + noise."""
        matrix = prior_covariance(self.terms, self.rows, self.rows)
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

    def _whitened(self, columns: Floats) -> Floats:
        return linalg.solve_triangular(self._cholesky, columns, lower=True, check_finite=False)

    @cached_property
    def _white_residual(self) -> Floats:
        """L⁻¹ (values - Σ B g)."""
        return self._whitened(self.values - prior_mean(self.terms, self.rows))

    def log_evidence(self) -> float:
        """ln N(values; Σ B g, C)."""
        log_determinant = 2 * np.log(np.diag(self._cholesky)).sum()
        return -0.5 * float(np.sum(self._white_residual**2) + log_determinant + len(self.values) * np.log(2 * np.pi))

    def weights_and_precision(self, own: slice, reducer: Floats | None) -> tuple[Floats, Floats]:
        """Hᵀ C⁻¹ (values - Σ B g) and the diagonal of Hᵀ C⁻¹ H, where the values `own` are H times some data."""
        white = self._whitener[own.start :, own] if reducer is None else self._whitener[own.start :, own] @ reducer
        return self._white_residual[own.start :] @ white, np.einsum("ij,ij->j", white, white)

    def last_pull(self) -> float:
        """How far the last value lies from what all the others predict for it, in standard deviations."""
        return float(self._white_residual[-1])

    def mean_and_sd(self, rows: Functionals, known: dict[Any, Any] | None = None) -> tuple[Floats, Floats]:
        """R g + R K Bᵀ C⁻¹ (values - B g), and the root of diag(R K Rᵀ - R K Bᵀ C⁻¹ B K Rᵀ), summed over the terms.

        Conditionals that differ only in some terms can share what is `known` of the others at these rows.
        """
        known, count = {} if known is None else known, len(next(iter(rows.values())).index)
        cross, variance = np.zeros((len(self.values), count)), np.zeros(count)
        for name, term in ((name, self.terms[name]) for name in rows if rows[name].t.any()):
            if term not in known:
                between = term.covariance.between(self.rows[name], rows[name]) if name in self.rows else 0.0
                known[term] = between, term.covariance.variance(rows[name])
            cross += known[term][0]
            variance += known[term][1]
        cross = self._whitened(cross)
        variance -= (cross**2).sum(axis=0)
        return prior_mean(self.terms, rows) + self._white_residual @ cross, np.sqrt(variance.clip(min=0))

    def mean_of(self, name: str) -> Floats:
        """That of one term, on the mesh."""
        term, weights = self.terms[name], self._white_residual @ self._whitener
        learnt = term.covariance.apply(self.rows[name].apply_transpose(weights))
        return learnt if term.mean is None else learnt + term.mean

    def mean(self, rows: Functionals) -> Floats:
        return np.sum([own.apply(self.mean_of(name)) for name, own in rows.items()], axis=0)

    def gains(self, targets: Functionals, measurements: Iterable[tuple[Functionals, Floats]]) -> Iterator[Floats]:
        """By how much each further measurement, given as its rows and its noise, would lower the targets' variance."""
        wanted = self._whitened(prior_covariance(self.terms, self.rows, targets))
        for rows, noise in measurements:
            seen = self._whitened(prior_covariance(self.terms, rows, self.rows).T)
            cross = prior_covariance(self.terms, rows, targets) - seen.T @ wanted
            among = prior_covariance(self.terms, rows, rows) - seen.T @ seen + noise
            yield (cross * np.linalg.solve(among, cross)).sum(axis=0)

    def variances(self, rows: Functionals) -> Floats:
        """That from the noise, and then from each term. The mean's error has one part for each, so they add up."""
        gain = linalg.cho_solve((self._cholesky, True), prior_covariance(self.terms, self.rows, rows))
        parts = [(gain * (self.noise @ gain)).sum(axis=0)]
        for name, own in self.rows.items():
            covariance = self.terms[name].covariance
            parts.append((gain * (covariance.between(own, own) @ gain)).sum(axis=0))
            if name in rows:
                parts[-1] += covariance.variance(rows[name]) - 2 * (gain * covariance.between(own, rows[name])).sum(
                    axis=0
                )
        return np.clip(parts, 0, None)

    def given(self, rows: Functionals, noise: Floats) -> Conditional:
        """With further measurements. Their values are left at zero, since no covariance depends on them."""
        joined = {name: own.joined(rows[name]) for name, own in self.rows.items()}
        return Conditional(
            self.terms, joined, np.pad(self.values, (0, len(noise))), linalg.block_diag(self.noise, noise)
        )

    def update(self, draws: Mapping[str, Floats], noise: Floats) -> dict[str, Floats]:
        """Matheron's rule: from draws of f and ε from their priors to exact draws f + K Bᵀ C⁻¹ (values - Σ B f - ε)."""
        residual = self.values - noise - sum(rows.apply(draws[name]) for name, rows in self.rows.items())
        weights = residual @ self._whitener.T @ self._whitener
        return dict(draws) | {
            name: draws[name] + self.terms[name].covariance.apply(rows.apply_transpose(weights))
            for name, rows in self.rows.items()
        }


def normal_leave_one_out(weights: Floats, precision: Floats) -> Floats:
    """ln p(y_i | all other y) of a multivariate normal, from C⁻¹ (y - mean) and the diagonal of C⁻¹."""
    return 0.5 * (np.log(precision / (2 * np.pi)) - weights**2 / precision)
