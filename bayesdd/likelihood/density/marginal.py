"""The data's distribution with the double distribution integrated out, as an observed PyMC variable."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdd.arrays import Floats, Tensor
from bayesdd.likelihood.density.ops import LogDensity
from bayesdd.likelihood.problem import Problem

# Woodbury's form wins once the points outnumber the features by this much.
_FEATURE_CROSSOVER = 1.5


class Marginal(NamedTuple):
    """A normal distribution over the rows of the data, followed by those of the constraints.

    Its covariance is Σ_k grams[k][index, index] ∘ (t_rows kernels_t[k] t_rowsᵀ), plus, for the data,
    noise + diag(scatter · error)².
    """

    grams: Tensor  # (term, distinct row, distinct row)
    kernels_t: Tensor  # (term, knot, knot)
    mean: Tensor  # (distinct row, knot)
    scatter: Tensor  # (1,) or (point,)
    error: Tensor
    noise: Tensor  # padded with zeros for the constraints
    index: Tensor
    t_rows: Tensor
    exact_values: Tensor

    def mean_of_rows(self) -> Tensor:
        return (self.mean[self.index] * self.t_rows).sum(axis=1)


_SIGNATURE = "(k,m,m),(k,t,t),(m,t),(s),(n),(r,r),(r),(r,t),(c)"


def observe(marginal: Marginal, problem: Problem, data: Callable[[str, np.ndarray], Tensor], dims: str) -> Tensor:
    """Add the observed variable `y` to the current model. `data` turns a named array into `pm.Data`."""
    parameters, signature, logp = list(marginal), _SIGNATURE, _logp
    is_plain = marginal.grams.type.shape[0] == 1 and marginal.scatter.type.shape == (1,)
    if problem.constraints:
        logp = _logp_given_constraints
    elif is_plain and len(problem.data) > _FEATURE_CROSSOVER * len(problem.rows.plane) * problem.mesh.n_t:
        parameters += [data(name, array) for name, array in _rotated(problem).items()]
        signature, logp = f"{_SIGNATURE},(n,n),(n),(n,f)", _logp_by_features
    return pm.CustomDist(
        "y",
        *parameters,
        logp=logp,
        random=_random,
        signature=f"{signature}->(n)",
        class_name="MarginalDD",
        observed=data("value", problem.data.value),
        dims=dims,
    )


def _over_points(values: Tensor, marginal: Marginal, extra_variance: Tensor, rows: slice = slice(None)) -> Tensor:
    return LogDensity("over_points")(
        marginal.grams,
        marginal.kernels_t,
        (values - marginal.mean_of_rows())[rows],
        extra_variance[rows],
        marginal.index[rows],
        marginal.t_rows[rows],
        marginal.noise[rows, rows],
    )[0]


def _logp(value: Tensor, *parameters: Tensor) -> Tensor:
    marginal = Marginal(*parameters)
    return _over_points(value, marginal, (marginal.scatter * marginal.error) ** 2)


def _logp_given_constraints(value: Tensor, *parameters: Tensor) -> Tensor:
    """ln p(y | c) = ln p(y, c) - ln p(c)."""
    marginal = Marginal(*parameters)
    values = pt.concatenate([value, marginal.exact_values])
    extra = pt.concatenate([(marginal.scatter * marginal.error) ** 2, pt.zeros_like(marginal.exact_values)])
    return _over_points(values, marginal, extra) - _over_points(values, marginal, extra, slice(value.shape[0], None))


def _rotated(problem: Problem) -> dict[str, Floats]:
    """Q, with Q Σ Qᵀ = diag(eigenvalues) and Q diag(error²) Qᵀ = 1; and Q B, over (distinct row, knot)."""
    eigenvalues, vectors = np.linalg.eigh(problem.covariance / np.outer(problem.error, problem.error))
    rotation, rows = np.ascontiguousarray(vectors.T / problem.error), problem.rows
    features = np.eye(len(rows.plane))[rows.index, :, None] * rows.t[:, None, :]
    return {"rotation": rotation, "eigenvalues": eigenvalues, "features": rotation @ features.reshape(len(rows.t), -1)}


def _logp_by_features(value: Tensor, *parameters: Tensor) -> Tensor:
    marginal, (rotation, eigenvalues, features) = Marginal(*parameters[:-3]), parameters[-3:]
    residual = rotation @ value - features @ marginal.mean.ravel()
    variance = eigenvalues + marginal.scatter**2
    density = LogDensity("over_features")(marginal.grams[0], marginal.kernels_t[0], residual, variance, features)[0]
    return density - pt.log(marginal.error).sum()


def _random(*parameters: np.ndarray, rng: np.random.Generator, size: tuple[int, ...] | None) -> Floats:
    marginal = Marginal(*parameters[: len(Marginal._fields)])
    index, t_rows, count = marginal.index, marginal.t_rows, len(marginal.error)
    covariance = marginal.noise.copy()
    covariance[np.diag_indices(count)] += (marginal.scatter * marginal.error) ** 2
    for gram, kernel_t in zip(marginal.grams, marginal.kernels_t, strict=True):
        covariance += gram[np.ix_(index, index)] * (t_rows @ kernel_t @ t_rows.T)
    draws = rng.multivariate_normal(marginal.mean_of_rows(), covariance, size, method="eigh")
    # Matheron's rule for the constraints.
    gain = np.linalg.solve(covariance[count:, count:], covariance[count:, :count])
    return draws[..., :count] + (marginal.exact_values - draws[..., count:]) @ gain
