"""The data's distribution with the double distribution integrated out, as an observed PyMC variable."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdd.arrays import Floats, Integers, Tensor
from bayesdd.likelihood.compression import Compression
from bayesdd.likelihood.density.ops import NormalDensity


class Marginal(NamedTuple):
    """A normal distribution over the rows of the data, followed by those of the constraints.

    Its covariance is Σ_k grams[k][index, index] ∘ (t_rows kernels_t[k] t_rowsᵀ), plus, for the data,
    covariance + diag(scatter · error)².
    """

    grams: Tensor  # (term, distinct row, distinct row)
    kernels_t: Tensor  # (term, knot, knot)
    mean: Tensor  # (distinct row, knot)
    scatter: Tensor  # (1,) or (point,)
    error: Tensor
    covariance: Tensor
    index: Tensor
    t_rows: Tensor
    exact_values: Tensor

    def mean_of_rows(self) -> Tensor:
        return (self.mean[self.index] * self.t_rows).sum(axis=1)


class Compressed(NamedTuple):
    """The arrays of a `Compression` that the density needs, with the constraints after the kept points."""

    rows: Tensor
    projector: Tensor
    complement: Tensor
    eigenvalues: Tensor
    coupling: Tensor
    poles: Tensor
    noise_terms: Tensor  # the upper triangle of each, row by row
    log_jacobian: Tensor

    @classmethod
    def of(cls, compression: Compression, constraints: int) -> Self:
        shared = {name: np.array(getattr(compression, name), copy=None, order="C") for name in cls._fields[1:]}
        terms = np.pad(compression.noise_terms, [(0, 0), (0, constraints), (0, constraints)])
        rows = np.concatenate([compression.kept, len(compression.error) + np.arange(constraints)])
        return cls(rows, **shared | {"noise_terms": np.ascontiguousarray(terms[:, *np.triu_indices(len(rows))])})


_SIGNATURE = "(k,m,m),(k,t,t),(m,t),(s),(n),(n,n),(r),(r,t),(c),(q),(a,n),(z,n),(z),(a,z),(p),(u,v),()->(n)"


def observe(marginal: Marginal, compressed: Compressed, value: Tensor, dims: str, *, constrained: bool) -> Tensor:
    """Add the observed variable `y` to the current model."""
    return pm.CustomDist(
        "y",
        *marginal,
        *compressed,
        logp=_logp_given_constraints if constrained else _logp,
        random=_random,
        signature=_SIGNATURE,
        class_name="MarginalDD",
        observed=value,
        dims=dims,
    )


def _split(parameters: Sequence[Tensor]) -> tuple[Marginal, Compressed]:
    return Marginal(*parameters[: len(Marginal._fields)]), Compressed(*parameters[len(Marginal._fields) :])


def _density(marginal: Marginal, rows: Tensor, residual: Tensor, noise: Tensor) -> Tensor:
    return NormalDensity()(
        marginal.grams, marginal.kernels_t, residual, noise, marginal.index[rows], marginal.t_rows[rows]
    )[0]


def _logp(value: Tensor, *parameters: Tensor) -> Tensor:
    """ln p(y, c) = ln N(ŷ, c) + ln N(Z y) + the Jacobian, in the notation of `compression`."""
    marginal, compressed = _split(parameters)
    residual = pt.concatenate([value, marginal.exact_values]) - marginal.mean_of_rows()
    of_data, of_constraints, size = residual[: value.shape[0]], residual[value.shape[0] :], compressed.rows.shape[0]
    is_one_scatter = marginal.scatter.type.shape == (1,)
    u = marginal.scatter**2 if is_one_scatter else pt.zeros(1)
    coefficients = pt.concatenate([pt.ones(1), u, u / (compressed.poles + u)])
    noise = coefficients @ compressed.noise_terms
    if not is_one_scatter:  # then every point is kept
        point = pt.arange(value.shape[0])
        noise = noise[point * size - point * (point - 1) // 2].inc((marginal.scatter * marginal.error) ** 2)
    outside, variance = compressed.complement @ of_data, compressed.eigenvalues + u
    reduced = compressed.projector @ of_data - compressed.coupling @ (outside / variance)
    inside = _density(marginal, compressed.rows, pt.concatenate([reduced, of_constraints]), noise)
    return inside + compressed.log_jacobian - 0.5 * (outside**2 / variance + pt.log(2 * np.pi * variance)).sum()


def _logp_given_constraints(value: Tensor, *parameters: Tensor) -> Tensor:
    """ln p(y | c) = ln p(y, c) - ln p(c)."""
    marginal, _ = _split(parameters)
    count = marginal.exact_values.shape[0]
    rows = value.shape[0] + pt.arange(count)
    residual = marginal.exact_values - marginal.mean_of_rows()[rows]
    return _logp(value, *parameters) - _density(marginal, rows, residual, pt.zeros((count * (count + 1) // 2,)))


def _random(*parameters: np.ndarray, rng: np.random.Generator, size: tuple[int, ...] | None) -> Floats:
    marginal, _ = _split(parameters)
    count = len(marginal.error)
    covariance = signal_covariance(marginal.grams, marginal.kernels_t, marginal.index, marginal.t_rows)
    covariance[:count, :count] += marginal.covariance + np.diag((marginal.scatter * marginal.error) ** 2)
    draws = rng.multivariate_normal(marginal.mean_of_rows(), covariance, size, method="eigh")
    # Matheron's rule for the constraints.
    gain = np.linalg.solve(covariance[count:, count:], covariance[count:, :count])
    return draws[..., :count] + (marginal.exact_values - draws[..., count:]) @ gain


def signal_covariance(grams: Floats, kernels_t: Floats, index: Integers, t_rows: Floats) -> Floats:
    """Σ_k grams[k][index, index] ∘ (t_rows kernels_t[k] t_rowsᵀ), with one product for each distinct row."""
    covariance, through_t = np.empty((len(index), len(index))), np.hstack(list(t_rows @ kernels_t))
    for row in np.unique(index):
        weighted = np.repeat(grams[:, row, index].T, t_rows.shape[1], axis=1) * through_t
        covariance[index == row] = np.tile(t_rows[index == row], len(grams)) @ weighted.T
    return covariance
