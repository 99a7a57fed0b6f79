"""A Numba function as a PyTensor Op, so that any graph can feed it."""

import inspect
import sys
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, ClassVar

import numba
import numpy as np
import pytensor.tensor as pt
from numba.core import event
from pytensor.gradient import DisconnectedType, grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayesdd.covariance import lapack
from bayesdd.vocabulary.arrays import Tensor, is_symbolic

SCALAR, VECTOR, MATRIX = (("float64", rank) for rank in range(3))
INDEX = "int64", 1
_FIRST_DERIVATIVES_ONLY = "MarginalDD has first derivatives only. For second ones, use LatentDD."


class NumbaOp(Op):
    """`function` takes and returns arrays of these types and ranks. Only its first result has a gradient."""

    __props__ = ()
    function: ClassVar[Any]
    inputs: ClassVar[tuple[tuple[str, int], ...]]
    outputs: ClassVar[tuple[tuple[str, int], ...]]

    def gradients(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangent: Tensor) -> list[Tensor]:
        """For the first few inputs."""
        raise NotImplementedError(_FIRST_DERIVATIVES_ONLY)

    def make_node(self, *inputs: Tensor) -> Apply:
        typed = [pt.cast(pt.as_tensor(each), dtype) for each, (dtype, _) in zip(inputs, self.inputs, strict=True)]
        return Apply(self, typed, [pt.tensor(dtype=dtype, shape=(None,) * rank) for dtype, rank in self.outputs])

    def of(self, *inputs: Tensor) -> Any:
        """Numbers from numbers, and otherwise expressions."""
        if any(map(is_symbolic, inputs)):
            return self(*inputs)
        return self.call(*(np.asarray(each, dtype) for each, (dtype, _) in zip(inputs, self.inputs, strict=True)))

    def call(self, *inputs: np.ndarray) -> Any:
        return _compiled(self)(*[np.asarray(each, order="C") for each in inputs])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list[Any]]) -> None:
        results = self.call(*inputs)
        for output, result in zip(outputs, results if len(outputs) > 1 else [results], strict=True):
            output[0] = result

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        if not all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            raise NotImplementedError(_FIRST_DERIVATIVES_ONLY)
        gradients = self.gradients(inputs, outputs, cotangents[0])
        return gradients + [grad_undefined(self, i, inputs[i]) for i in range(len(gradients), len(inputs))]


@cache
def _compiled(op: NumbaOp) -> Callable[..., Any]:
    # One signature, read-only, which writable arrays also satisfy: each other would be compiled anew.
    types = [numba.types.Array(getattr(numba, dtype), rank, "C", readonly=True) for dtype, rank in op.inputs]
    compiler = partial(numba.njit, tuple(types), nogil=True, error_model="numpy")
    try:
        return compiler(cache=True)(op.function)
    except Exception:  # the cache must never end a fit, and a truncated pickle in it can raise almost anything
        with suppress(Exception):
            numba.njit(cache=True)(op.function).recompile()  # which empties it for the next process
        return compiler(cache=False)(op.function)


class CompilingNotice(event.Listener):
    """Numba calls it only for what it does not find in its cache."""

    has_spoken = False

    def on_start(self, _: event.Event) -> None:
        if not self.has_spoken:
            print("Compiling the numerical routines. This happens once.", file=sys.stderr)
        self.has_spoken = True

    def on_end(self, _: event.Event) -> None: ...


@register_funcify_default_op_cache_key(NumbaOp)
def _funcify(op: NumbaOp, **_: Any) -> tuple[Callable[..., Any], int]:
    # Numba cannot map over a tuple of mixed types, so the call is written out.
    names = [f"x{position}" for position in range(len(op.inputs))]
    contiguous = [f"contiguous({name})" if rank else name for name, (_, rank) in zip(names, op.inputs, strict=True)]
    source = f"def call({', '.join(names)}):\n    return function({', '.join(contiguous)})"
    call = compile_numba_function_src(source, "call", {"function": _compiled(op), "contiguous": np.ascontiguousarray})
    # PyTensor's cache on disk cannot see a change in the function's sources, so their checksum is its version.
    sources = Path(inspect.getfile(op.function)), Path(lapack.__file__)
    return numba_njit(call), zlib.crc32(b"".join(path.read_bytes() for path in sources))
