"""From draws of a model's variables to the samples of a process that they stand for."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.replace import graph_replace
from threadpoolctl import threadpool_limits

from bayesdd.covariance.symbolic import CompiledCovariance
from bayesdd.inference.model.evaluation import GraphEvaluator, spread_over
from bayesdd.inference.model.interpreter import interpreted
from bayesdd.inference.model.record import Record
from bayesdd.likelihood.compression import TOLERANCE, Compression
from bayesdd.likelihood.draws import Draws, posterior_draws
from bayesdd.likelihood.sample import HyperparameterSample
from bayesdd.prior.bound_terms import BoundTerms, plug_in
from bayesdd.vocabulary.arrays import Floats, Integers, Tensor, is_symbolic

# A basis is chosen from this many draws, and checked at that many.
BASIS_DRAWS, _CHECKED_DRAWS = 16, 8
# In ln p(y). A spread s reweights the draws, which moves a mean by at most s standard deviations.
LARGEST_COMPRESSION_ERROR = 0.005
_AVERAGED_DRAWS = 32


class ProcessSamples:
    def __init__(self, model: pm.Model, variable: Tensor) -> None:
        self.model = model
        self.record: Record = variable.owner.op.record
        # A hyperparameter that was given to `pm.observe` has that value.
        observed = {each: model.rvs_to_values[each] for each in model.observed_RVs}
        self.expressions = graph_replace(variable.owner.op.dist_params(variable.owner), observed, strict=False)[1:]
        self._evaluator = GraphEvaluator(model, self.expressions)
        self._finer_tolerances = [TOLERANCE / 100, TOLERANCE / 10_000]
        if not self.record.is_latent:
            self._take_values(*interpreted([], [model.rvs_to_values[variable]])())

    def _take_values(self, observed: Floats) -> None:
        """`pm.observe` may have given the data other values."""
        problem = self.record.problem
        if not np.array_equal(observed, problem.data.value):
            problem = replace(problem, data=replace(problem.data, value=np.array(observed)))
            self.record.compression = replace(self.record.compression, problem=problem)

    def at(self, dataset: xr.Dataset, positions: Integers | None = None) -> Iterator[HyperparameterSample]:
        return (self.record.sample(values, CompiledCovariance) for values in self._evaluator.at(dataset, positions))

    def posterior_draws(self, dataset: xr.Dataset, rng: np.random.Generator, report: Callable[[int], None]) -> Draws:
        """One for each draw of the model's variables. Draws that repeat share their factorisations."""
        values = np.hstack([column.reshape(len(column), -1) for column in self._evaluator.columns(dataset)])
        _, first, group, counts = np.unique(values, axis=0, return_index=True, return_inverse=True, return_counts=True)
        draws = posterior_draws(self.record.compression, zip(self.at(dataset, first), counts, strict=True), rng, report)
        order = np.argsort(np.argsort(group, kind="stable"))
        return {name: draws.pop(name)[order] for name in list(draws)}

    def plug_in(self, dataset: xr.Dataset) -> tuple[BoundTerms, Floats]:
        """The terms with their priors averaged and their weights' values for every draw; and the typical scatter."""
        averaged = plug_in([each.terms for each in self.at(dataset, spread_over(dataset, _AVERAGED_DRAWS))])
        terms, scatter, _ = self.record.at(self.expressions)
        values = list(filter(is_symbolic, (each for term in terms.values() for each in term.weight.values.values())))
        *draws, scatter = GraphEvaluator(self.model, [*values, scatter]).of(dataset)
        drawn = {
            value: each.reshape(dataset.sizes["chain"], dataset.sizes["draw"], -1)
            for value, each in zip(values, draws, strict=True)
        }
        weights = {name: term.weight.evaluated(drawn.__getitem__) for name, term in terms.items()}
        rms = self.record.problem.at_data(np.sqrt(np.mean(scatter**2, axis=0)))
        return {name: replace(term, weight=weights[name]) for name, term in averaged.items()}, rms

    def compression_error(self, dataset: xr.Dataset) -> float:
        """The largest difference of ln p(y) from that of the dense form."""
        if self.record.compression.is_dense:
            return 0.0
        dense, samples = Compression.of(self.record.problem), self.at(dataset, spread_over(dataset, _CHECKED_DRAWS))
        with threadpool_limits(1):
            return max(abs(each.log_evidence() - replace(each, compression=dense).log_evidence()) for each in samples)

    def enlarge_basis(self, dataset: xr.Dataset) -> None:
        """Choose it anew, from these draws and with the next finer tolerance; after the last, keep every point."""
        if self._finer_tolerances:
            self.record.compress(self.at(dataset, spread_over(dataset, BASIS_DRAWS)), self._finer_tolerances.pop(0))
        else:
            self.record.compress([])
