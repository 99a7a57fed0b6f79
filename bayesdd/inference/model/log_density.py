"""A PyMC model's log-density, as a function of one unconstrained vector.

What depends on the data alone is computed once and passed in, so models of one structure share the same functions.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pymc.pytensorf import join_nonshared_inputs, rewrite_pregrad
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors, toposort
from threadpoolctl import threadpool_limits

from bayesdd.arrays import Floats, Tensor
from bayesdd.errors import InputError, warn
from bayesdd.inference.model.evaluation import GraphEvaluator, default_pytensor, initial_point
from bayesdd.inference.model.interpreter import interpreted
from bayesdd.inference.model.mode import Density
from bayesdd.posterior.stored_terms import SAMPLE_DIMS
from bayesdd.progress import progress_bar

# Numba's time grows with the graph, and its gain does not: a graph of more variables than this is interpreted.
_LARGEST_COMPILED = 1500
_POSITIONS_AT_ONCE, _NUMBERS_AT_ONCE = 16, 2_000_000


class LogDensity:
    @default_pytensor()
    def __init__(self, model: pm.Model) -> None:
        if model.discrete_value_vars:
            raise InputError(f"{model.discrete_value_vars[0]} is not continuous. Use pm.sample, then from_trace.")
        if single := [each.name for each in (*model.value_vars, *model.data_vars) if each.dtype == "float32"]:
            raise InputError(
                f"{single[0]} has single precision, which is too little for these covariances. "
                'Set pytensor.config.floatX = "float64", and build the model again.'
            )
        self.model, start = model, initial_point(model, transformed=True)
        self.centre = np.concatenate(start, axis=None)
        self._named = model.free_RVs + model.deterministics
        point = {variable.name: value for variable, value in zip(model.value_vars, start, strict=True)}
        outputs = [model.logp(), *model.replace_rvs_by_values(self._named)]
        (logp, *values), position = join_nonshared_inputs(point, outputs, model.value_vars)
        self._values, parts = GraphEvaluator(model, values, [position]), _invariant_parts(logp, position)
        with threadpool_limits(1):
            self._data = [np.require(array, requirements=["C", "W"]) for array in interpreted([], list(parts))()]
        logp, inputs = graph_replace(logp, parts) if parts else logp, [position, *parts.values()]
        self._graph = _first_of_its_kind(_Graph(_structure_of(logp, inputs), logp, inputs))

    def __call__(self, positions: Floats) -> Floats:
        """At each row. Several at a time share the cost of the small steps."""
        count = np.clip(_NUMBERS_AT_ONCE // max((each.size for each in self._data), default=1), 1, _POSITIONS_AT_ONCE)
        parts = np.array_split(positions, -(-len(positions) // count))
        return np.concatenate([self._graph.values(part, *self._data)[0] for part in parts])

    def with_gradient(self, *, compiled: bool = False, progress: bool = False) -> Density:
        """Several threads may call it at once. A `compiled` one lets them run in parallel."""
        compiled = compiled and len(self._graph.structure) <= _LARGEST_COMPILED
        function = (
            self._graph.compiled(self.centre, self._data, progress=progress) if compiled else self._graph.gradient
        )

        def evaluate(position: Floats) -> tuple[float, Floats]:
            logp, gradient = function(position, *self._data)
            return float(logp), gradient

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
                dim: list(self.model.coords.get(dim) or range(size))
                for dim, size in zip(dims, values.shape[1:], strict=True)
            }  # type: ignore[misc]
            variables[name] = (*SAMPLE_DIMS, *dims), values.reshape(positions.shape[:2] + values.shape[1:])
        return xr.DataTree.from_dict({"posterior": xr.Dataset(variables, coords), "sample_stats": statistics})


@dataclass(unsafe_hash=True)
class _Graph:
    """Its functions take the position, and then the parts that depend on the data."""

    structure: tuple[Any, ...]
    logp: Tensor = field(compare=False)
    inputs: list[Tensor] = field(compare=False)
    _compiled: Any = field(default=None, compare=False)

    @cached_property
    @default_pytensor()
    def _outputs(self) -> list[Tensor]:
        logp = rewrite_graph(self.logp, include=(), custom_rewrite=in2out(local_check_parameter_to_ninf_switch))
        logp = rewrite_pregrad(logp)
        return [logp, pt.grad(logp, self.inputs[0])]

    @cached_property
    @default_pytensor()
    def values(self) -> Callable[..., Any]:
        position, *data = self.inputs
        stack = pt.matrix(shape=(None, *position.type.shape))
        return interpreted([stack, *data], vectorize_graph(self._outputs[:1], {position: stack}))

    @cached_property
    def gradient(self) -> Callable[..., Any]:
        return interpreted(self.inputs, self._outputs)

    @default_pytensor()
    def compiled(self, position: Floats, data: list[Floats], *, progress: bool) -> Callable[..., Any]:
        """One Numba function, which PyTensor keeps on disk. nutpie's wrapper would be built anew in every process."""
        # With fastmath, fresh code and code from the cache round differently, so a seed would not fix the result.
        for is_cached in (True, False) if self._compiled is None else ():
            flags = pytensor.config.change_flags(
                numba__fastmath=False, numba__cache=is_cached and pytensor.config.numba__cache
            )
            try:
                with flags, progress_bar("compiling the model, which happens once", 1, show=progress) as report:
                    function = pm.compile(self.inputs, self._outputs, mode="NUMBA", on_unused_input="ignore").vm.jit_fn
                    function.targetoptions["nogil"] = True
                    function(position, *data)  # Numba compiles, or loads, at the first call
                    report(1)
                self._compiled = function
                break
            except Exception as error:  # a truncated pickle in the cache can raise almost anything
                if not is_cached or isinstance(error, MemoryError):
                    raise
                text = f"compiling with the cache in {pytensor.config.base_compiledir} failed ({error!r:.80})"
                warn(
                    "unusable-cache", f"{text}, so it is done without. Delete that folder, or make room in it.", "info"
                )
        return self._compiled


@lru_cache(maxsize=8)
def _first_of_its_kind(graph: _Graph) -> _Graph:
    return graph


def _structure_of(logp: Tensor, inputs: list[Tensor]) -> tuple[Any, ...]:
    """Two graphs with the same structure are the same function."""
    numbers = {each: number for number, each in enumerate(dict.fromkeys([*inputs, *ancestors([logp])]))}
    return tuple(
        (each.owner.op, each.index, *map(numbers.get, each.owner.inputs))
        if each.owner
        else (each.type, each.signature() if isinstance(each, Constant) else None)
        for each in numbers
    )


def _invariant_parts(logp: Tensor, position: Tensor) -> dict[Tensor, Tensor]:
    """The largest parts of the graph that depend on the data but not on the position, each with a new input."""
    varying, of_data = {position}, set()
    parts: dict[Tensor, Tensor] = {}
    for node in toposort([logp]):
        from_data = [each for each in node.inputs if each in of_data or _is_data(each)]
        # Numba could not be handed a part that is no array, such as the bound of a slice.
        if varying.intersection(node.inputs) or (from_data and not isinstance(node.outputs[0], pt.TensorVariable)):
            varying.update(node.outputs)
            parts |= {each: each.type() for each in from_data if each not in parts}
        elif from_data:
            of_data.update(node.outputs)
    return parts


def _is_data(variable: Tensor) -> bool:
    """A constant counts too, so that another hyperprior needs no compiling; but not a round one, which simplifies."""
    if isinstance(variable, pt.TensorConstant) and variable.dtype.startswith("float"):
        return bool(np.isfinite(variable.data).all() and (2 * variable.data % 1).any())
    return isinstance(variable, SharedVariable)
