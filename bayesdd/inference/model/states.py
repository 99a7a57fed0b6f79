"""From draws of a model's variables to the states that they stand for."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesdd.arrays import Integers
from bayesdd.basis.rows import KroneckerCovariance
from bayesdd.inference.model.binding import Binding
from bayesdd.inference.model.evaluation import Evaluator, spread_over
from bayesdd.likelihood.compression import TOLERANCE
from bayesdd.likelihood.conditional import Conditional
from bayesdd.likelihood.corrections import CorrectionAtPoints, TypicalCorrection, typical_weight
from bayesdd.likelihood.draws import Draws, posterior_draws
from bayesdd.likelihood.state import State, compression_error, typical_conditional

# A basis is chosen from this many draws, and checked at that many.
BASIS_DRAWS, _CHECKED_DRAWS = 16, 8
# In ln p(y). A spread s reweights the draws, which moves a mean by at most s standard deviations.
LARGEST_COMPRESSION_ERROR = 0.005
_TYPICAL_DRAWS = 32


class ModelStates:
    def __init__(self, model: pm.Model, binding: Binding) -> None:
        self._model, self.binding = model, binding
        outputs = [
            binding.mean,
            binding.covariance.plane,
            binding.covariance.t,
            binding.hyperparameters.get("scatter", 0.0),
        ]
        outputs += [tensor for correction in binding.corrections.values() for tensor in correction[:3]]
        self._evaluator = Evaluator(model, outputs)
        self._finer_tolerances = iter([TOLERANCE / 100, TOLERANCE / 10_000])

    def at(self, dataset: xr.Dataset, positions: Integers | None = None) -> Iterator[State]:
        for mean, plane, t, scatter, *others in self._evaluator.at(dataset, positions):
            corrections = {
                name: CorrectionAtPoints(self.binding.problem.rows, gram, kernel_t, weight, bound.vanishes_at_origin)
                for (name, bound), (gram, kernel_t, weight) in zip(
                    self.binding.corrections.items(), itertools.batched(others, 3), strict=True
                )
            }
            yield State(mean, plane, t, scatter, corrections)

    def posterior_draws(self, dataset: xr.Dataset, rng: np.random.Generator, report: Callable[[int], None]) -> Draws:
        """One for each draw of the model's variables. Draws that repeat share their factorisations."""
        values = np.hstack([column.reshape(len(column), -1) for column in self._evaluator.columns(dataset)])
        _, first, group, counts = np.unique(values, axis=0, return_index=True, return_inverse=True, return_counts=True)
        draws = posterior_draws(self.binding.problem, zip(self.at(dataset, first), counts, strict=True), rng, report)
        order = np.argsort(np.argsort(group, kind="stable"))
        return {name: array[order] for name, array in draws.items()}

    def typical(self, dataset: xr.Dataset) -> Conditional:
        return typical_conditional(self.binding.problem, self.at(dataset, spread_over(dataset, _TYPICAL_DRAWS)))

    def typical_corrections(self, dataset: xr.Dataset) -> dict[str, TypicalCorrection]:
        problem, typical = self.binding.problem, {}
        for name, bound in self.binding.corrections.items():
            weight, kernel = (
                Evaluator(self._model, [bound.weight]),
                Evaluator(self._model, bound.source.kernel(problem.mesh)),
            )
            plane, t = map(np.array, zip(*kernel.at(dataset, spread_over(dataset, _CHECKED_DRAWS)), strict=True))
            weights = typical_weight(weight.stacked(*weight.columns(dataset))[0])[problem.rows.index]
            covariance = KroneckerCovariance(plane.mean(axis=0), t.mean(axis=0))
            typical[name] = TypicalCorrection(covariance, weights, bound.vanishes_at_origin, bound.source.matched)
        return typical

    def compression_error(self, dataset: xr.Dataset) -> float:
        with threadpool_limits(1):
            return compression_error(self.binding.problem, self.at(dataset, spread_over(dataset, _CHECKED_DRAWS)))

    def enlarge_basis(self, dataset: xr.Dataset) -> None:
        """Choose it anew, from these draws and with the next finer tolerance; after the last, keep every point."""
        marginal, tolerance = self.binding.marginal, next(self._finer_tolerances, None)
        if marginal is None or tolerance is None:
            self.binding.compress([])
        else:
            terms = Evaluator(self._model, [marginal.grams, marginal.kernels_t])
            self.binding.compress(terms.at(dataset, spread_over(dataset, BASIS_DRAWS)), tolerance)
