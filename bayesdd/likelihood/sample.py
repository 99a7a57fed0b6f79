"""The model at one sample of its hyperparameters, and the conditional that it gives."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from bayesdd.errors import InputError
from bayesdd.likelihood.compression import Compression
from bayesdd.likelihood.conditional import Conditional
from bayesdd.likelihood.problem import Problem
from bayesdd.prior.bound_terms import BoundTerms, clipped
from bayesdd.vocabulary.arrays import Floats


@dataclass(frozen=True, eq=False)
class HyperparameterSample:
    compression: Compression
    terms: BoundTerms
    scatter: Floats  # of each datum

    @property
    def problem(self) -> Problem:
        return self.compression.problem

    @cached_property
    def residual(self) -> Floats:
        """y - Σ B g."""
        data, means = self.problem.data, {name: term.mean for name, term in self.terms.items() if term.mean is not None}
        expected = self.problem.design.values({name: self.terms[name] for name in means}, means)
        return data.value - sum(each[: len(data)] for each in expected.values())

    @cached_property
    def _reducers(self) -> list[Floats | None]:
        return [block.reducer(self.scatter) for block in self.compression.blocks]

    @cached_property
    def noise(self) -> Floats:
        first, *others = (block.noise(self.scatter) for block in self.compression.blocks)
        return linalg.block_diag(first, *others) if others else first

    @cached_property
    def conditional(self) -> Conditional:
        """Given the compressed data and the constraints."""
        problem, compression, residual = self.problem, self.compression, self.residual
        reduced = [
            residual[block.points] if reducer is None else reducer @ residual[block.points]
            for block, reducer in zip(compression.blocks, self._reducers, strict=True)
        ]
        values = np.concatenate([*reduced, problem.values[problem.exact]])
        values[: len(self.noise)] += (problem.data.value - residual)[compression.kept]
        noise = np.pad(self.noise, (0, len(problem.exact))) if len(problem.exact) else self.noise
        return Conditional(clipped(self.terms), compression.design.functionals(self.terms), values, noise)

    @property
    def constrained(self) -> Conditional:
        """Given the constraints alone."""
        problem, count = self.problem, len(self.problem.constraints)
        rows = problem.exact_design.functionals(self.terms)
        return Conditional(clipped(self.terms), rows, problem.values[problem.exact], np.zeros((count, count)))

    def weights_and_precision(self) -> Floats:
        """What ŷ adds to C⁻¹ (y - mean) and to the diagonal of C⁻¹, for all the data."""
        both, start = np.empty((2, len(self.scatter))), 0
        for block, reducer in zip(self.compression.blocks, self._reducers, strict=True):
            own = slice(start, start := start + len(block.kept))
            both[:, block.points] = self.conditional.weights_and_precision(own, reducer)
        return both

    def log_evidence(self) -> float:
        """ln p(y | constraints)."""
        outside = self.compression.outside(self.residual[None], self.scatter[None])[0]
        of_constraints = self.constrained.log_evidence() if self.problem.constraints else 0.0
        return self.conditional.log_evidence() + outside.item() - of_constraints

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
