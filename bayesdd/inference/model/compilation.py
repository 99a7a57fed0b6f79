"""A PyMC model, compiled for nutpie.

`nutpie.compile_pymc_model` builds its C wrapper anew in every process, which takes longer than a fit. Here
the whole log-density is one Numba function, which PyTensor caches on disk and which runs without the GIL.
"""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import join_nonshared_inputs, rewrite_pregrad
from pytensor.compile import SharedVariable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import toposort
from threadpoolctl import threadpool_limits

from bayesdd.arrays import Floats, Tensor
from bayesdd.errors import InputError
from bayesdd.inference.model.evaluation import UNCOMPILED, GraphEvaluator, default_pytensor
from bayesdd.inference.model.mode import Density, normal_at_mode
from bayesdd.posterior.stored_terms import SAMPLE_DIMS
from bayesdd.progress import progress_bar


class CompiledModel:
    """The log-density and its gradient at the current values of the model's `pm.Data`."""

    @default_pytensor()
    def __init__(self, model: pm.Model, *, progress: bool) -> None:
        if model.discrete_value_vars:
            raise InputError(f"NUTS cannot sample {model.discrete_value_vars[0]}. Use pm.sample, then from_trace.")
        if single := [each.name for each in (*model.value_vars, *model.data_vars) if each.dtype == "float32"]:
            raise InputError(
                f"{single[0]} has single precision, which is too little for these covariances. "
                'Set pytensor.config.floatX = "float64", and build the model again.'
            )
        self.model = model
        # Only this would call the C compiler, which fails on a node without Python's headers.
        with pytensor.config.change_flags(cxx=""):
            self._start = make_initial_point_fn(model=model, jitter_rvs=set(model.free_RVs), return_transformed=True)
        self._start_lock = threading.Lock()  # the chains ask for their starts from their own threads
        # With fastmath, fresh code and code from the cache round differently, so a seed would not fix the result.
        exact = pytensor.config.change_flags(numba__fastmath=False)
        with exact, progress_bar("compiling the model", 1, show=progress) as report:
            named = model.free_RVs + model.deterministics
            outputs = [model.logp(), *model.replace_rvs_by_values(named)]
            (logp, *values), position = join_nonshared_inputs(self._start(0), outputs, model.value_vars)
            logp = rewrite_pregrad(logp)
            self._arrays, outputs, inputs = _without_invariants([logp, pt.grad(logp, position)], position)
            self._density = pm.compile([position, *inputs], outputs, mode="NUMBA")
            self._density.vm.jit_fn.targetoptions["nogil"] = True
            self._names = [variable.name for variable in named]
            self._values = GraphEvaluator(model, values, [position])
            self.logp_and_gradient()(self.start(0))  # Numba compiles, or loads, at the first call
            report(1)

    def start(self, seed: int) -> Floats:
        """A point near the priors' centres."""
        with self._start_lock:
            point = self._start(seed)
        return np.concatenate([np.ravel(point[variable.name]) for variable in self.model.value_vars])

    def logp_and_gradient(self) -> Callable[[Floats], tuple[float, Floats]]:
        """A function of the unconstrained position that several threads may call at once."""
        function = self._density.vm.jit_fn
        with threadpool_limits(1):
            data = [np.require(array, requirements=["C", "W"]) for array in self._arrays()]

        def evaluate(position: Floats) -> tuple[float, Floats]:
            logp, gradient = function(position, *data)
            return float(logp), gradient

        return evaluate

    def for_nutpie(self, *, whitened: bool) -> Any:
        """`whitened` gives the sampler coordinates in which the posterior is a unit normal near its mode."""
        density = self.logp_and_gradient()
        if not whitened:
            return _nutpie_model(density, np.copy, self.start)
        with threadpool_limits(1), np.errstate(all="ignore"):
            centre, covariance = normal_at_mode(density, self.start(0))
        root = np.linalg.cholesky(covariance)

        def position(coordinates: Floats) -> Floats:
            return centre + root @ coordinates

        def transformed(coordinates: Floats) -> tuple[float, Floats]:
            logp, gradient = density(position(coordinates))
            return logp, gradient @ root

        return _nutpie_model(transformed, position, lambda seed: np.linalg.solve(root, self.start(seed) - centre))

    def trace(self, positions: Floats, statistics: xr.Dataset) -> xr.DataTree:
        """The model's variables at unconstrained `positions`, which are over (chain, draw, coordinate)."""
        draws = self._values.stacked(positions.reshape(-1, positions.shape[-1]))
        posterior = xr.Dataset(coords=dict(zip(SAMPLE_DIMS, map(np.arange, positions.shape), strict=False)))
        for name, values in zip(self._names, draws, strict=True):
            array = values.reshape(positions.shape[:2] + values.shape[1:])
            declared = self.model.named_vars_to_dims.get(name, [None] * (array.ndim - 2))
            dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(declared)]
            sizes: dict[str, int] = dict(zip(dims, array.shape[2:], strict=True))
            coords = {dim: list(self.model.coords.get(dim) or range(size)) for dim, size in sizes.items()}
            posterior[name] = xr.DataArray(array, coords, [*SAMPLE_DIMS, *dims])
        return xr.DataTree.from_dict({"posterior": posterior, "sample_stats": statistics})


def _nutpie_model(density: Density, position: Callable[[Floats], Floats], start: Callable[[int], Floats]) -> Any:
    """`density` and `start` are in the sampler's coordinates, and `position` leads from those to the model's."""
    size = len(start(0))
    return from_pyfunc(
        size,
        lambda: density,
        lambda *_: lambda coordinates: {"position": position(coordinates)},
        [np.dtype(float)],
        [(size,)],
        ["position"],
        make_initial_point_fn=start,
    )


def _without_invariants(
    outputs: list[Tensor], position: Tensor
) -> tuple[Callable[[], list[Floats]], list[Tensor], list[Tensor]]:
    """Take out what depends on the data but not on the position, so that it is computed once for a fit.

    Returns the function that computes those parts, the outputs that remain, and the inputs that stand for the parts.
    """
    varying, of_data = {position}, set()
    parts: dict[Tensor, Tensor] = {}
    for node in toposort(outputs):
        from_data = [each for each in node.inputs if each in of_data or isinstance(each, SharedVariable)]
        # Numba could not be handed a part that is no array, such as the bound of a slice.
        if varying.intersection(node.inputs) or (from_data and not isinstance(node.outputs[0], pt.TensorVariable)):
            varying.update(node.outputs)
            parts |= {each: each.type() for each in from_data if each not in parts}
        elif from_data:
            of_data.update(node.outputs)
    function = pytensor.function([], list(parts), **UNCOMPILED)
    return function, graph_replace(outputs, parts) if parts else outputs, list(parts.values())
