"""A PyMC model's log-density, as a function of one unconstrained vector."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pymc.pytensorf import join_nonshared_inputs, rewrite_pregrad
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph
from threadpoolctl import threadpool_limits

from bayesdd.errors import InputError
from bayesdd.inference.model.evaluation import GraphEvaluator, default_pytensor, initial_point
from bayesdd.inference.model.interpreter import interpreted
from bayesdd.inference.model.mode import Density
from bayesdd.inference.model.tape import taped
from bayesdd.posterior.stored_terms import SAMPLE_DIMS
from bayesdd.vocabulary.arrays import Floats, Tensor


def _compiled(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> Callable[..., Any]:
    # With fastmath, fresh code and code from the cache round differently, so a seed would not fix the result.
    with pytensor.config.change_flags(numba__fastmath=False):
        function = pm.compile(inputs, outputs, mode="NUMBA")
    function.vm.jit_fn.targetoptions["nogil"] = True
    shared = [each.data for each in function.input_storage[len(inputs) :]]
    return lambda *values: function.vm.jit_fn(*values, *shared)


class LogDensity:
    @default_pytensor()
    def __init__(self, model: pm.Model, *, compiled: bool = False) -> None:
        """A `compiled` gradient pays for a latent DD, which needs very many, each of hundreds of small steps."""
        if model.discrete_value_vars:
            raise InputError(f"{model.discrete_value_vars[0]} is not continuous. Use pm.sample, then from_trace.")
        if single := [each.name for each in (*model.value_vars, *model.data_vars) if each.dtype == "float32"]:
            raise InputError(
                f"{single[0]} has single precision, which is too little for these covariances. "
                'Set pytensor.config.floatX = "float64", and build the model again.'
            )
        self.model, start = model, initial_point(model, transformed=True)
        self._function_of = _compiled if compiled else interpreted
        self.centre = np.concatenate(start, axis=None)
        self._named = model.free_RVs + model.deterministics
        point = {variable.name: value for variable, value in zip(model.value_vars, start, strict=True)}
        # The priors come first, so that the tape adds them up.
        terms = [each.sum() for each in model.logp(model.free_RVs + model.observed_RVs + model.potentials, sum=False)]
        outputs = [sum(terms[1:], terms[0]), *model.replace_rvs_by_values(self._named)]
        (logp, *values), self._position = join_nonshared_inputs(point, outputs, model.value_vars)
        self._values = GraphEvaluator(model, values, [self._position])
        logp = rewrite_graph(logp, include=(), custom_rewrite=in2out(local_check_parameter_to_ninf_switch), clone=False)
        # Users' own terms may count on PyTensor to make forms such as log(1 + exp(x)) stable.
        if model.potentials or model.observed_RVs[1:]:
            logp = rewrite_pregrad(logp)
        with threadpool_limits(1), np.errstate(all="ignore"):
            self._logp = taped(logp, self._position)
            self._function = interpreted([self._position], [self._logp])

    def __call__(self, positions: Floats) -> Floats:
        """At each row."""
        return np.array([self._function(position)[0] for position in positions])

    @default_pytensor()
    def with_gradient(self) -> Density:
        """Several threads may call it at once."""
        function = self._function_of([self._position], [self._logp, pt.grad(self._logp, self._position)])

        def evaluate(position: Floats) -> tuple[float, Floats]:
            logp, gradient = function(position)
            return float(logp), gradient

        evaluate(self.centre)  # Numba compiles at the first call, which several threads should not make at once
        return evaluate

    def start(self, seed: int) -> Floats:
        """A point near the priors' centres."""
        return self.centre + np.random.default_rng(seed).uniform(-1, 1, len(self.centre))

    def positions(self, sampled: xr.Dataset) -> Floats:
        """From draws of the model's variables to their unconstrained positions, one in each row."""
        transforms = self.model.rvs_to_transforms
        values = [
            transforms[each].forward(each, *each.owner.inputs) if transforms[each] else each
            for each in self.model.free_RVs
        ]
        return np.hstack([each.reshape(len(each), -1) for each in GraphEvaluator(self.model, values).of(sampled)])

    def trace(self, positions: Floats, statistics: xr.Dataset) -> xr.DataTree:
        """The model's variables at unconstrained `positions`, which are over (chain, draw, coordinate)."""
        draws = self._values.stacked(positions.reshape(-1, positions.shape[-1]))
        coords, variables = dict(zip(SAMPLE_DIMS, map(range, positions.shape), strict=False)), {}
        for name, values in zip((each.name for each in self._named), draws, strict=True):
            declared = self.model.named_vars_to_dims.get(name, [None] * (values.ndim - 1))
            dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(declared)]
            coords |= {
                dim: list(self.model.coords.get(dim) or range(size))  # type: ignore[misc]
                for dim, size in zip(dims, values.shape[1:], strict=True)
            }
            variables[name] = (*SAMPLE_DIMS, *dims), values.reshape(positions.shape[:2] + values.shape[1:])
        return xr.DataTree.from_dict({"posterior": xr.Dataset(variables, coords), "sample_stats": statistics})
