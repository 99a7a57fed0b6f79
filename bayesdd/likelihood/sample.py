"""The model at one sample of its hyperparameters, and the conditional that it gives."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesdd.arrays import Floats
from bayesdd.errors import InputError
from bayesdd.likelihood.conditional import Conditional
from bayesdd.likelihood.problem import Problem
from bayesdd.prior.terms import DD, Terms, clipped


@dataclass(frozen=True, eq=False)
class HyperparameterSample:
    problem: Problem
    terms: Terms
    scatter: Floats | float

    @cached_property
    def residual(self) -> Floats:
        """y - B g. Only the double distribution has a mean."""
        data, mean = self.problem.data, self.terms[DD].mean
        return data.value if mean is None else data.value - self.problem.design.matched.apply(mean)[: len(data)]

    @cached_property
    def reducer(self) -> Floats:
        return self.problem.compression.reducer(self.scatter)

    @cached_property
    def noise(self) -> Floats:
        return self.problem.compression.noise(self.scatter)

    @cached_property
    def conditional(self) -> Conditional:
        """Given the compressed data and the constraints."""
        problem, count = self.problem, len(self.noise)
        values, noise = problem.values[problem.kept], np.zeros((len(problem.kept),) * 2)
        values[:count] += self.reducer @ self.residual - self.residual[problem.compression.kept]
        noise[:count, :count] = self.noise
        return Conditional(clipped(self.terms), problem.kept_design.functionals(self.terms), values, noise)

    def log_evidence(self) -> float:
        """ln p(y, constraints)."""
        outside = self.problem.compression.outside(self.residual[None], np.atleast_2d(self.scatter))[0]
        return self.conditional.log_evidence() + outside.item()

    @property
    def lowest_eigenvalue(self) -> float:
        return min(term.covariance.lowest_eigenvalue for term in self.terms.values())

    def clipping_shift(self) -> float:
        """What clipping the kernels adds to ln p(y), which the sampler saw without it."""
        if self.lowest_eigenvalue == 0:
            return 0.0
        try:
            return self.conditional.log_evidence() - replace(self.conditional, terms=self.terms).log_evidence()
        except InputError:
            return np.inf
