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

from bayesdd.arrays import Floats
from bayesdd.errors import InputError
from bayesdd.posterior.tree import SAMPLE_DIMS
from bayesdd.progress import progress_bar


class CompiledModel:
    """The log-density and its gradient at the current values of the model's `pm.Data`."""

    def __init__(self, model: pm.Model, *, progress: bool) -> None:
        if model.discrete_value_vars:
            raise InputError(f"NUTS cannot sample {model.discrete_value_vars[0]}. Use pm.sample, then from_trace.")
        self.model = model
        self._start = make_initial_point_fn(model=model, jitter_rvs=set(model.free_RVs), return_transformed=True)
        self._start_lock = threading.Lock()  # the chains ask for their starts from their own threads
        # With fastmath, fresh code and code from the cache round differently, so a seed would not fix the result.
        exact = pytensor.config.change_flags(numba__fastmath=False)
        with exact, progress_bar("compiling the model", 1, show=progress) as report:
            named = model.free_RVs + model.deterministics
            outputs = [model.logp(), *model.replace_rvs_by_values(named)]
            (logp, *values), position = join_nonshared_inputs(self._start(0), outputs, model.value_vars)
            logp = rewrite_pregrad(logp)
            self._density = pm.compile([position], [logp, pt.grad(logp, position)], mode="NUMBA")
            self._density.vm.jit_fn.targetoptions["nogil"] = True
            self._names = [variable.name for variable in named]
            self._values = pytensor.function([position], values, mode="FAST_COMPILE")
            self.logp_and_gradient()(self.start(0))  # Numba compiles, or loads, at the first call
            report(1)

    def start(self, seed: int) -> Floats:
        with self._start_lock:
            point = self._start(seed)
        return np.concatenate([np.ravel(point[variable.name]) for variable in self.model.value_vars])

    def logp_and_gradient(self) -> Callable[[Floats], tuple[float, Floats]]:
        """A function of the unconstrained position that several threads may call at once."""
        function = self._density.vm.jit_fn
        data = [variable.get_value(borrow=True) for variable in self._density.get_shared()]

        def evaluate(position: Floats) -> tuple[float, Floats]:
            logp, gradient = function(position, *data)
            return float(logp), gradient

        return evaluate

    def for_nutpie(self) -> Any:
        size = len(self.start(0))
        return from_pyfunc(
            size,
            self.logp_and_gradient,
            lambda *_: lambda position: {"position": position.copy()},
            [np.dtype(float)],
            [(size,)],
            ["position"],
            make_initial_point_fn=self.start,
        )

    def with_named_variables(self, trace: xr.DataTree) -> xr.DataTree:
        """nutpie's trace, with the model's variables in place of unconstrained positions."""
        positions = np.asarray(trace["posterior"]["position"])
        draws = [self._values(position) for position in positions.reshape(-1, positions.shape[-1])]
        posterior = xr.Dataset(coords={dim: np.asarray(trace["posterior"][dim]) for dim in SAMPLE_DIMS})
        for name, values in zip(self._names, zip(*draws, strict=True), strict=True):
            array = np.reshape(values, positions.shape[:2] + np.shape(values[0]))
            declared = self.model.named_vars_to_dims.get(name, [None] * (array.ndim - 2))
            dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(declared)]
            sizes = dict(zip(dims, array.shape[2:], strict=True))
            coords = {dim: list(self.model.coords.get(dim) or range(size)) for dim, size in sizes.items()}
            posterior[name] = xr.DataArray(array, coords, [*SAMPLE_DIMS, *dims])
        return xr.DataTree.from_dict({"posterior": posterior, "sample_stats": trace["sample_stats"].to_dataset()})
