"""Evaluating a model's expressions at each draw, without compiling them."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr

from bayesdd.arrays import Floats, Tensor

# These graphs are a few large NumPy calls: compiling them would take longer than running them.
UNCOMPILED = {"mode": "FAST_COMPILE"}


def each_draw(model: pm.Model, outputs: Sequence[Tensor], dataset: xr.Dataset) -> Iterator[list[Floats]]:
    """The value of `outputs` at each draw of the model's free variables."""
    tensors = [pt.as_tensor(output, dtype="float64") if np.isscalar(output) else output for output in outputs]
    function = pytensor.function(
        model.free_RVs, list(map(pt.as_tensor, tensors)), on_unused_input="ignore", **UNCOMPILED
    )
    columns = [dataset[variable.name].values.astype(variable.dtype) for variable in model.free_RVs]
    for position in np.ndindex(dataset.sizes["chain"], dataset.sizes["draw"]):
        yield function(*(column[position] for column in columns))


@contextmanager
def quiet_pymc() -> Iterator[None]:
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)
