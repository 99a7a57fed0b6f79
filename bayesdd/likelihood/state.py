"""One set of hyperparameters, and the conditional that it gives."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayesdd.arrays import Floats, Tensor
from bayesdd.basis.rows import KroneckerCovariance
from bayesdd.likelihood.conditional import Conditional
from bayesdd.likelihood.corrections import CorrectionAtPoints
from bayesdd.likelihood.problem import Problem
from bayesdd.prior.gaussian import GaussianPrior


@dataclass(frozen=True, eq=False)
class State:
    """What one set of hyperparameters comes to on the mesh."""

    mean: Floats
    plane: Floats
    t: Floats
    scatter: Floats | float
    corrections: Mapping[str, CorrectionAtPoints] = field(default_factory=dict)

    @cached_property
    def prior(self) -> GaussianPrior:
        return GaussianPrior.build(self.mean, self.plane, self.t)


@dataclass(frozen=True, eq=False)
class Conditioned:
    """The double distribution, given the compressed data and the constraints."""

    problem: Problem
    state: State

    @cached_property
    def residual(self) -> Floats:
        """y - B g."""
        return self.problem.data.value - self.problem.rows.apply(self.state.mean)

    @cached_property
    def reducer(self) -> Floats:
        return self.problem.compression.reducer(self.state.scatter)

    @cached_property
    def noise(self) -> Floats:
        return self.problem.compression.noise(self.state.scatter)

    @cached_property
    def conditional(self) -> Conditional:
        problem, kept = self.problem, self.problem.compression.kept
        noise = np.zeros((len(problem.kept_rows.index),) * 2)
        corrections = (each.covariance_among(kept) for each in self.state.corrections.values())
        noise[: len(kept), : len(kept)] = sum(corrections, self.noise)
        reduced = (problem.data.value - self.residual)[kept] + self.reducer @ self.residual
        values = np.concatenate([reduced, problem.exact_values])
        return Conditional(self.state.mean, self.state.prior.covariance, problem.kept_rows, values, noise)

    def log_evidence(self) -> float:
        """ln p(y, constraints)."""
        outside = self.problem.compression.outside(self.residual[None], np.atleast_2d(self.state.scatter))[0]
        return self.conditional.log_evidence() + outside.item()


def compression_error(problem: Problem, states: Iterable[State]) -> float:
    """The largest difference of ln p(y) from that of the dense form."""
    if problem.compression.is_dense:
        return 0.0
    dense = replace(problem, compressed=None)
    return max(
        abs(Conditioned(problem, each).log_evidence() - Conditioned(dense, each).log_evidence()) for each in states
    )


def typical_conditional(problem: Problem, states: Iterable[State]) -> Conditional:
    """With the prior and the noise averaged over `states`."""
    totals: list[Tensor] = [0.0] * 5
    count = 0
    for state in states:
        each, count = Conditioned(problem, state).conditional, count + 1
        arrays = each.prior_mean, each.prior_covariance.plane, each.prior_covariance.t, each.values, each.noise
        totals = [total + array for total, array in zip(totals, arrays, strict=True)]
    mean, plane, t, values, noise = (total / count for total in totals)
    return Conditional(mean, KroneckerCovariance(plane, t), problem.kept_rows, values, noise)
