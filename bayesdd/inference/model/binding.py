"""The record of what a process put into a model: all that is needed to turn the model's trace into a posterior."""

import weakref
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pymc as pm
from threadpoolctl import threadpool_limits

from bayesdd.arrays import Floats, Tensor
from bayesdd.basis.rows import KroneckerCovariance, Rows
from bayesdd.errors import InputError
from bayesdd.likelihood.compression import TOLERANCE, Compression
from bayesdd.likelihood.density.marginal import Compressed, Marginal, signal_covariance
from bayesdd.likelihood.problem import Problem
from bayesdd.prior.corrections import Correction


class BoundCorrection(NamedTuple):
    gram: Tensor
    kernel_t: Tensor
    weight: Tensor
    vanishes_at_origin: bool
    source: Correction


@dataclass(eq=False)
class Binding:
    prefix: str  # the name of the nested model that holds the process, or ""
    problem: Problem
    kernel_name: str
    mean_name: str
    hyperparameters: dict[str, Tensor]
    covariance: KroneckerCovariance
    hadron: dict[str, float] = field(default_factory=dict)
    mean: Tensor = None
    latent: Tensor = None  # the explicit double distribution, if the model has one
    corrections: dict[str, BoundCorrection] = field(default_factory=dict)
    marginal: Marginal | None = None
    arrays: dict[str, tuple[Tensor, np.ndarray]] = field(default_factory=dict)

    def data(self, name: str, array: np.ndarray) -> Tensor:
        """An array as `pm.Data`, so that a model compiled for one fit serves the next. Giving it again replaces it."""
        if name in self.arrays:
            variable = self.arrays[name][0]
            variable.set_value(array.astype(variable.dtype))
        else:
            variable = pm.Data(f"dd_{name}", array)
        self.arrays[name] = variable, array
        return variable

    def compress(self, terms: Iterable[Sequence[Floats]], tolerance: float = TOLERANCE) -> Compressed:
        """Put the data into the model, compressed to the basis of these values of its grams and kernels in t.

        With none, the form is dense.
        """
        problem, compression = self.problem, None
        if drawn := list(terms):
            grams, kernels_t = map(np.concatenate, zip(*drawn, strict=True))
            with threadpool_limits(1):
                signal = signal_covariance(grams, kernels_t / len(drawn), problem.rows.index, problem.rows.t)
                compression = Compression.build(problem.covariance, problem.error, signal, tolerance)
        self.problem = replace(problem, compressed=compression)
        arrays = Compressed.of(self.problem.compression, len(problem.constraints))
        return Compressed(*(self.data(f"compressed_{name}", array) for name, array in arrays._asdict().items()))

    def rows(self, name: str, rows: Rows) -> Rows:
        return Rows(*(self.data(f"{name}_{part}", getattr(rows, part)) for part in ("plane", "index", "t")))


_BINDINGS: weakref.WeakKeyDictionary[pm.Model, dict[str, Binding]] = weakref.WeakKeyDictionary()


def register(model: pm.Model, binding: Binding) -> None:
    bindings = _BINDINGS.setdefault(model.root, {})
    if binding.prefix in bindings or (bindings and "" in (binding.prefix, *bindings)):
        raise InputError(
            "this model already has a double distribution. Put each of several in a nested model of its own: "
            "`with pm.Model(name=channel):`."
        )
    bindings[binding.prefix] = binding


def bindings_of(model: pm.Model) -> dict[str, Binding]:
    if model not in _BINDINGS:
        raise InputError(
            "this model has no double distribution. Use the model that build_model returned, or call "
            "MarginalDD(...).marginal_likelihood(data) or LatentDD(...).prior(data) inside your own."
        )
    for binding in _BINDINGS[model].values():
        for variable, array in binding.arrays.values():
            if not np.array_equal(variable.get_value(borrow=True), array):
                raise InputError(
                    f"{variable.name} was changed after the model was built. Build a new one for new data."
                )
    return _BINDINGS[model]


def binding_of(model: pm.Model, name: str | None = None) -> Binding:
    bindings = bindings_of(model)
    if name is None and len(bindings) == 1:
        return next(iter(bindings.values()))
    if name not in bindings:
        raise InputError(
            f"this model's double distributions are named {list(bindings)}. Use sample_all(model), or pick one "
            "with from_trace(trace, model, name=...)."
        )
    return bindings[name]
