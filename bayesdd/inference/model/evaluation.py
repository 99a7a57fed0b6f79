"""Evaluating a model's expressions at each draw, without compiling them."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.initial_point import make_initial_point_expression
from pytensor.graph.replace import vectorize_graph

from bayesdd.inference.model.interpreter import interpreted
from bayesdd.vocabulary.arrays import Floats, Integers, Tensor

# For PyMC's random draws: compiling their graphs, or even simplifying them, takes longer than running them.
UNCOMPILED = {"mode": pytensor.compile.Mode("py", "minimum_compile").including("merge")}
# The second limit is for graphs whose results are far smaller than what they hold on the way.
_NUMBERS_AT_ONCE, _DRAWS_AT_ONCE = 500_000, 50
_SMALL_AT_ONCE = 250


@contextmanager
def default_pytensor() -> Iterator[None]:
    """Build and compile graphs in double precision, and with Numba, whatever PyTensor's user has set."""
    with pytensor.config.change_flags(
        floatX="float64", warn_float64="ignore", mode="FAST_RUN", linker="auto", profile=False, traceback__limit=0
    ):
        yield


class GraphEvaluator:
    """The value of `outputs` at many values of `inputs`, which are by default the model's free variables."""

    @default_pytensor()
    def __init__(self, model: pm.Model, outputs: Sequence[Tensor], inputs: Sequence[Tensor] | None = None) -> None:
        tensors = [pt.as_tensor(output, dtype="float64" if np.isscalar(output) else None) for output in outputs]
        self._inputs, self._ranks = inputs or model.free_RVs, [tensor.ndim for tensor in tensors]
        stacks = {each: pt.tensor(dtype=each.dtype, shape=(None, *each.type.shape)) for each in self._inputs}
        # Many draws in one call, since a call costs more than most of its arithmetic.
        self._function = interpreted(list(stacks.values()), vectorize_graph(tensors, stacks))

    def stacked(self, *columns: np.ndarray) -> list[np.ndarray]:
        """The first axis of every argument and result counts the draws."""
        step = _SMALL_AT_ONCE
        parts = [
            self._part(*(column[start : start + step] for column in columns))
            for start in range(0, len(columns[0]), step)
        ]
        return [np.concatenate(each) for each in zip(*parts, strict=True)]

    def _part(self, *columns: np.ndarray) -> list[np.ndarray]:
        results = self._function(
            *(column.astype(each.dtype) for column, each in zip(columns, self._inputs, strict=True))
        )
        return [
            np.broadcast_to(result, (len(columns[0]), *result.shape[result.ndim - rank :]))
            for result, rank in zip(results, self._ranks, strict=True)
        ]

    def of(self, dataset: xr.Dataset) -> list[np.ndarray]:
        """At all the draws of a dataset."""
        return self.stacked(*self.columns(dataset))

    def columns(self, dataset: xr.Dataset) -> list[np.ndarray]:
        return [dataset[each.name].values.reshape(-1, *dataset[each.name].shape[2:]) for each in self._inputs]

    def at(self, dataset: xr.Dataset, positions: Integers | None = None) -> Iterator[Sequence[Floats]]:
        """Draw by draw. `positions` count through the chains in turn; by default they are all."""
        columns, size = self.columns(dataset), 1
        remaining = np.arange(draw_count(dataset)) if positions is None else positions
        while len(remaining):
            chosen, remaining = remaining[:size], remaining[size:]
            results = self._part(*(column[chosen] for column in columns))
            size = np.clip(_NUMBERS_AT_ONCE // sum((result[0].size for result in results), 1), 1, _DRAWS_AT_ONCE)
            yield from ([result[draw] for result in results] for draw in range(len(chosen)))


def each_draw(model: pm.Model, outputs: Sequence[Tensor], dataset: xr.Dataset) -> Iterator[Sequence[Floats]]:
    return GraphEvaluator(model, outputs).at(dataset)


def draw_count(dataset: xr.Dataset) -> int:
    return dataset.sizes["chain"] * dataset.sizes["draw"]


def spread_over(dataset: xr.Dataset, count: int) -> Integers:
    """The positions of up to `count` draws, evenly spread."""
    return np.unique(np.linspace(0, draw_count(dataset) - 1, count).astype(np.intp))


@contextmanager
def quiet_pymc() -> Iterator[None]:
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)


def has_improper_prior(model: pm.Model) -> bool:
    return any(isinstance(variable.owner.op, pm.Flat | pm.HalfFlat) for variable in model.free_RVs)


def initial_point(model: pm.Model, *, transformed: bool) -> list[np.ndarray]:
    """The value of each free variable from which PyMC would start."""
    expressions = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=model.rvs_to_initial_values,
        return_transformed=transformed,
    )
    return list(map(np.asarray, interpreted([], expressions)()))
