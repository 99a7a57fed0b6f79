"""From draws of a model's variables to the samples of a process that they stand for."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesdd.arrays import Floats, Integers, is_symbolic
from bayesdd.inference.model.evaluation import GraphEvaluator, spread_over
from bayesdd.inference.model.registry import RegisteredProcess
from bayesdd.likelihood.compression import TOLERANCE
from bayesdd.likelihood.draws import Draws, posterior_draws
from bayesdd.likelihood.sample import HyperparameterSample
from bayesdd.prior.terms import Terms, plug_in

# A basis is chosen from this many draws, and checked at that many.
BASIS_DRAWS, _CHECKED_DRAWS = 16, 8
# In ln p(y). A spread s reweights the draws, which moves a mean by at most s standard deviations.
LARGEST_COMPRESSION_ERROR = 0.005
_AVERAGED_DRAWS = 32


class ProcessSamples:
    def __init__(self, model: pm.Model, process: RegisteredProcess) -> None:
        self._model, self.process = model, process
        self._evaluator = GraphEvaluator(model, process.expressions)
        self._finer_tolerances = [TOLERANCE / 100, TOLERANCE / 10_000]

    def at(self, dataset: xr.Dataset, positions: Integers | None = None) -> Iterator[HyperparameterSample]:
        return self.process.samples(self._evaluator.at(dataset, positions))

    def posterior_draws(self, dataset: xr.Dataset, rng: np.random.Generator, report: Callable[[int], None]) -> Draws:
        """One for each draw of the model's variables. Draws that repeat share their factorisations."""
        values = np.hstack([column.reshape(len(column), -1) for column in self._evaluator.columns(dataset)])
        _, first, group, counts = np.unique(values, axis=0, return_index=True, return_inverse=True, return_counts=True)
        draws = posterior_draws(self.process.problem, zip(self.at(dataset, first), counts, strict=True), rng, report)
        order = np.argsort(np.argsort(group, kind="stable"))
        return {name: draws.pop(name)[order] for name in list(draws)}

    def plug_in(self, dataset: xr.Dataset) -> tuple[Terms, Floats]:
        """The terms with their priors averaged and their weights' values for every draw; and the scatter's draws."""
        averaged = plug_in([each.terms for each in self.at(dataset, spread_over(dataset, _AVERAGED_DRAWS))])
        values = [each for term in self.process.terms.values() for each in term.weight.values.values()]
        expressions = list(filter(is_symbolic, values))
        *draws, scatter = GraphEvaluator(self._model, [*expressions, self.process.scatter]).of(dataset)
        drawn = dict(zip(expressions, draws, strict=True))
        terms = self.process.terms.items()
        return {
            name: replace(averaged[name], weight=term.weight.evaluated(drawn.__getitem__)) for name, term in terms
        }, scatter

    def compression_error(self, dataset: xr.Dataset) -> float:
        """The largest difference of ln p(y) from that of the dense form."""
        if self.process.problem.compression.is_dense:
            return 0.0
        dense, samples = (
            replace(self.process.problem, compressed=None),
            self.at(dataset, spread_over(dataset, _CHECKED_DRAWS)),
        )
        with threadpool_limits(1):
            return max(abs(each.log_evidence() - replace(each, problem=dense).log_evidence()) for each in samples)

    def enlarge_basis(self, dataset: xr.Dataset) -> None:
        """Choose it anew, from these draws and with the next finer tolerance; after the last, keep every point."""
        if self._finer_tolerances:
            self.process.compress(self.at(dataset, spread_over(dataset, BASIS_DRAWS)), self._finer_tolerances.pop(0))
        else:
            self.process.compress([])
