"""The random variable by which a double distribution enters a PyMC model, and the record that travels with it.

The record is a property of the variable's Op, and its expressions are that Op's inputs. So whatever PyMC does to the
graph, as in `model.copy()` or `pm.do`, the record comes along and finds the expressions as they are then.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from traceback import walk_stack
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.tensor.random.op import RandomVariable
from threadpoolctl import threadpool_limits

from bayesdd.covariance.kronecker import Covariance
from bayesdd.errors import InputError, warn
from bayesdd.inference.model.transforms import log_normal_density
from bayesdd.likelihood.compression import TOLERANCE, Compression
from bayesdd.likelihood.conditional import prior_covariance
from bayesdd.likelihood.design import Design
from bayesdd.likelihood.draws import prior_draws
from bayesdd.likelihood.marginal import log_density
from bayesdd.likelihood.problem import Problem
from bayesdd.likelihood.sample import HyperparameterSample
from bayesdd.prior.bound_terms import BoundTerms, evaluated
from bayesdd.vocabulary.arrays import Floats, Tensor, is_symbolic

_FROM_PRIOR = (
    "pm.sample_posterior_predictive draws the double distribution from its prior, so its y ignores the data. Use the "
    "group replicated_data of bayesdd.from_trace(trace).idata."
)


@dataclass(eq=False, repr=False)  # PyTensor prints it as a part of the Op
class Record:
    """All that is needed to turn a trace of the model into a posterior."""

    compression: Compression
    terms: BoundTerms
    scatter: Tensor  # see `Problem.at_data`
    hyperparameters: Mapping[str, Tensor]
    settings: Mapping[str, Any]
    prefix: str  # the name of the nested model that holds it
    is_latent: bool = False
    variables: list[str] = field(default_factory=list)  # those that `build_model` made

    @property
    def problem(self) -> Problem:
        return self.compression.problem

    @cached_property
    def expressions(self) -> list[Tensor]:
        """All that depends on the model's variables."""
        found = [self.scatter, *self.hyperparameters.values()]
        evaluated(self.terms, lambda each: found.append(each) or each)  # type: ignore[func-returns-value]
        return list(dict.fromkeys(filter(is_symbolic, found)))

    def at(
        self, values: Sequence[Tensor], kind: type[Covariance] = Covariance
    ) -> tuple[BoundTerms, Tensor, dict[str, Tensor]]:
        """The terms, the scatter and the hyperparameters, with `values` in place of the `expressions`."""
        given = dict(zip(self.expressions, values, strict=True))

        def value_of(each: Tensor) -> Tensor:
            return given[each] if is_symbolic(each) else each

        hyperparameters = {name: value_of(each) for name, each in self.hyperparameters.items()}
        return evaluated(self.terms, value_of, kind), value_of(self.scatter), hyperparameters

    def sample(self, values: Sequence[Floats], kind: type[Covariance] = Covariance) -> HyperparameterSample:
        terms, scatter, _ = self.at(values, kind)
        return HyperparameterSample(self.compression, terms, self.problem.at_data(scatter))

    def compress(self, samples: Iterable[HyperparameterSample], tolerance: float = TOLERANCE) -> None:
        """To a basis for these samples; with none, to the dense form."""
        samples = list(samples)

        def signal(design: Design) -> Floats:
            rows = (design.functionals(sample.terms) for sample in samples)
            each = (prior_covariance(sample.terms, own, own) for sample, own in zip(samples, rows, strict=True))
            return reduce(np.add, each) / len(samples)

        with threadpool_limits(1):
            self.compression = Compression.of(self.problem, signal if samples else None, tolerance)


class ProcessRV(RandomVariable):
    """The data, with every term integrated out; or the unit normal numbers behind an explicit double distribution.

    Its first parameter gives only its shape.
    """

    __props__ = (*RandomVariable.__props__, "record")

    def __init__(self, record: Record, **properties: Any) -> None:
        super().__init__(**properties)
        self.record, self._print_name = record, (self.name, rf"\operatorname{{{self.name}}}")

    @classmethod
    def variable(cls, record: Record) -> Tensor:
        shape = record.problem.mesh.shape if record.is_latent else (len(record.problem.data),)
        parameters = [pt.zeros(shape), *record.expressions]
        dims = [f"({','.join(f'd{i}_{axis}' for axis in range(each.ndim))})" for i, each in enumerate(parameters)]
        name, signature = "Normal" if record.is_latent else "MarginalDD", f"{','.join(dims)}->{dims[0]}"
        op = cls(record, name=name, signature=signature, dtype="float64")
        return op(*parameters, rng=pt.random.shared_rng(seed=None), return_next_rng=True)[1]

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> Floats:
        *parameters, size = arguments
        like, *values = (
            each.reshape(each.shape[each.ndim - rank :])
            for each, rank in zip(parameters, self.ndims_params, strict=True)
        )
        if self.record.is_latent:
            return rng.standard_normal((*(size or ()), *like.shape))
        # PyMC does not tell a variable what it is drawn for, and for the prior predictive this is right.
        if any(frame.f_code.co_name == "sample_posterior_predictive" for frame, _ in walk_stack(None)):
            warn("predictive-from-prior", _FROM_PRIOR, "serious")
        drawn = prior_draws(self.record.problem, [(self.record.sample(values), math.prod(size or ()))], rng)
        return drawn["y"].reshape(*(size or ()), -1)


@_logprob.register(ProcessRV)
def _log_density(
    op: ProcessRV, values: Sequence[Tensor], _rng: Any, _size: Any, _like: Tensor, *expressions: Tensor, **_: Any
) -> Tensor:
    if op.record.is_latent:
        return log_normal_density(values[0]).sum()
    return log_density(values[0], op.record.compression, *op.record.at(expressions)[:2])


@_support_point.register(ProcessRV)
def _start(_op: ProcessRV, _variable: Tensor, _rng: Any, _size: Any, like: Tensor, *_: Tensor) -> Tensor:
    return like


def processes_of(model: pm.Model) -> dict[str, Tensor]:
    """The variable of each double distribution, under the name of its nested model."""
    found = (each for each in model.root.basic_RVs if isinstance(each.owner.op, ProcessRV))
    return {each.owner.op.record.prefix: each for each in found}


def process_of(model: pm.Model, name: str | None = None) -> Tensor:
    if not (processes := processes_of(model)):
        raise InputError(
            "this model has no double distribution. Use the model that build_model returned, or call "
            "build_model(data) inside your own."
        )
    if name is None and len(processes) == 1:
        return next(iter(processes.values()))
    if name not in processes:
        raise InputError(
            f"this model's double distributions are named {list(processes)}. Use sample_all(model), or pick one "
            "with from_trace(trace, model, name=...)."
        )
    return processes[name]
