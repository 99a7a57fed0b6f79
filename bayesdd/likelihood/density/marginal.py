"""The data's distribution with every term integrated out, as an observed PyMC variable."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdd.arrays import Floats, Tensor
from bayesdd.likelihood.compression import Compression
from bayesdd.likelihood.density.lapack import solve_and_invert
from bayesdd.numba_ops import MATRIX, SCALAR, VECTOR, NumbaOp

_LOG_TWO_PI = np.log(2 * np.pi)


class Marginal(NamedTuple):
    """A normal distribution over the data, followed by the constraints.

    Its covariance is `signal`, plus, for the data, covariance + diag(scatter · error)².
    """

    error: Tensor
    covariance: Tensor
    scatter: Tensor  # (1,) or (point,)
    exact_values: Tensor
    mean: Tensor
    signal: Tensor  # only random draws need the whole of it
    kept_signal: Tensor  # among the points that the compression keeps, and the constraints


class Compressed(NamedTuple):
    """The arrays of a `Compression` that the density needs."""

    projector: Tensor
    complement: Tensor
    eigenvalues: Tensor
    coupling: Tensor
    poles: Tensor
    noise_terms: Tensor  # the upper triangle of each, row by row, with zeros for the constraints
    log_jacobian: Tensor

    @classmethod
    def of(cls, compression: Compression, constraints: int) -> Self:
        shared = {name: np.array(getattr(compression, name), copy=None, order="C") for name in cls._fields}
        terms = np.pad(compression.noise_terms, [(0, 0), (0, constraints), (0, constraints)])
        return cls(**shared | {"noise_terms": np.ascontiguousarray(terms[:, *np.triu_indices(terms.shape[1])])})


def observe(marginal: Marginal, compressed: Compressed, value: Tensor, dims: str, *, constrained: bool) -> Tensor:
    """Add the observed variable `y` to the current model."""
    return pm.CustomDist(
        "y",
        *marginal,
        *compressed,
        logp=_logp_given_constraints if constrained else _logp,
        random=_random,
        signature="(n),(n,n),(s),(c),(r),(r,r),(q,q),(a,n),(z,n),(z),(a,z),(p),(u,v),()->(n)",
        class_name="ConstrainedMarginalDD" if constrained else "MarginalDD",
        observed=value,
        dims=dims,
    )


def _split(parameters: Sequence[Tensor]) -> tuple[Marginal, Compressed]:
    return Marginal(*parameters[: len(Marginal._fields)]), Compressed(*parameters[len(Marginal._fields) :])


def _logp(value: Tensor, *parameters: Tensor) -> Tensor:
    """ln p(y, c) = ln N(ŷ, c) + ln N(Z y) + the Jacobian, in the notation of `compression`."""
    (marginal, compressed), count = _split(parameters), value.shape[0]
    of_data, of_constraints = value - marginal.mean[:count], marginal.exact_values - marginal.mean[count:]
    is_one_scatter = marginal.scatter.type.shape == (1,)
    u = marginal.scatter**2 if is_one_scatter else pt.zeros(1)
    coefficients = pt.concatenate([pt.ones(1), u, u / (compressed.poles + u)])
    noise = coefficients @ compressed.noise_terms
    if not is_one_scatter:  # then every point is kept
        point, size = pt.arange(count), marginal.mean.shape[0]
        noise = noise[point * size - point * (point - 1) // 2].inc((marginal.scatter * marginal.error) ** 2)
    outside, variance = compressed.complement @ of_data, compressed.eigenvalues + u
    reduced = compressed.projector @ of_data - compressed.coupling @ (outside / variance)
    inside = _NormalDensity()(pt.concatenate([reduced, of_constraints]), marginal.kept_signal, noise)[0]
    return inside + compressed.log_jacobian - 0.5 * (outside**2 / variance + pt.log(2 * np.pi * variance)).sum()


def _logp_given_constraints(value: Tensor, *parameters: Tensor) -> Tensor:
    """ln p(y | c) = ln p(y, c) - ln p(c)."""
    marginal, _ = _split(parameters)
    count = marginal.exact_values.shape[0]
    residual, signal = marginal.exact_values - marginal.mean[-count:], marginal.kept_signal[-count:, -count:]
    return _logp(value, *parameters) - _NormalDensity()(residual, signal, pt.zeros((count * (count + 1) // 2,)))[0]


def _random(*parameters: np.ndarray, rng: np.random.Generator, size: tuple[int, ...] | None) -> Floats:
    marginal, _ = _split(parameters)
    count, covariance = len(marginal.error), marginal.signal.copy()
    covariance[:count, :count] += marginal.covariance + np.diag((marginal.scatter * marginal.error) ** 2)
    draws = rng.multivariate_normal(marginal.mean, covariance, size, method="eigh")
    # Matheron's rule for the constraints.
    gain = np.linalg.solve(covariance[count:, count:], covariance[count:, :count])
    return draws[..., :count] + (marginal.exact_values - draws[..., count:]) @ gain


def _normal_density(residual: Floats, signal: Floats, noise: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """ln N(residual; 0, C) with C = signal + noise, then its gradient for each argument.

    d ln N / dC = (a aᵀ - C⁻¹) / 2, with a = C⁻¹ residual. `noise` holds the upper triangle, row by row. Only that
    triangle is visited, so each element off the diagonal counts for its mirror image too.
    """
    n, weights = len(residual), residual.copy()
    matrix, d_noise = np.zeros((n, n)), np.empty(len(noise))
    for i in range(n):
        row, signal_row, noise_row = matrix[i, i:], signal[i, i:], noise[i * n - i * (i - 1) // 2 :]
        for j in range(n - i):
            row[j] = signal_row[j] + noise_row[j]
    log_determinant = solve_and_invert(matrix, weights)
    value = -0.5 * (np.dot(residual, weights) + log_determinant + n * _LOG_TWO_PI)
    for i in range(n):
        row, later, d_noise_row = matrix[i, i:], weights[i:], d_noise[i * n - i * (i - 1) // 2 :]
        for j in range(n - i):
            d_noise_row[j] = row[j] = weights[i] * later[j] - row[j]
        d_noise_row[0] = row[0] = row[0] / 2
    # A matrix that is not positive definite gives NaN, which the sampler must see as impossible.
    return np.array(value if value < np.inf else -np.inf), -weights, matrix, d_noise


class _NormalDensity(NumbaOp):
    function = staticmethod(_normal_density)
    inputs, outputs = (VECTOR, MATRIX, VECTOR), (SCALAR, VECTOR, MATRIX, VECTOR)

    def gradients(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangent: Tensor) -> list[Tensor]:
        return [cotangent * gradient for gradient in outputs[1:]]
