"""PyTensor Ops around the compiled formulas, so that any prior graph can feed them."""

import zlib
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayesdd.arrays import Tensor
from bayesdd.likelihood.density import formulas

# For each formula, the (type, dimensions) of the arguments that have a gradient, and of its constants.
_SIGNATURES = {
    "over_points": (
        [("float64", 3), ("float64", 3), ("float64", 1), ("float64", 1)],
        [("int64", 1), ("float64", 2), ("float64", 2)],
    ),
    "over_features": ([("float64", 2), ("float64", 2), ("float64", 1), ("float64", 1)], [("float64", 2)]),
}


@cache
def _compiled(formula: str) -> Callable[..., Any]:
    # One signature, read-only, which writable arrays also satisfy: each other would be compiled anew.
    types = [
        numba.types.Array(getattr(numba, dtype), ndim, "C", readonly=True)
        for part in _SIGNATURES[formula]
        for dtype, ndim in part
    ]
    return numba.njit(tuple(types), cache=True, nogil=True, error_model="numpy")(getattr(formulas, formula))


class LogDensity(Op):
    """The value of one of `formulas`, then its gradients, which come at little extra cost."""

    __props__ = ("formula",)

    def __init__(self, formula: str) -> None:
        self.formula = formula

    def make_node(self, *inputs: Tensor) -> Apply:
        varying, constant = _SIGNATURES[self.formula]
        tensors = [pt.cast(pt.as_tensor(x), dtype) for x, (dtype, _) in zip(inputs, varying + constant, strict=True)]
        return Apply(self, tensors, [pt.dscalar(), *(tensor.type() for tensor in tensors[: len(varying)])])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list[Any]]) -> None:
        for output, result in zip(outputs, _compiled(self.formula)(*map(np.ascontiguousarray, inputs)), strict=True):
            output[0] = np.asarray(result)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        if not all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            raise NotImplementedError("MarginalDD has first derivatives only. For second ones, use LatentDD.")
        gradients = [cotangents[0] * gradient for gradient in outputs[1:]]
        return gradients + [grad_undefined(self, i, inputs[i]) for i in range(len(gradients), len(inputs))]


@register_funcify_default_op_cache_key(LogDensity)
def _funcify(op: LogDensity, **_: Any) -> tuple[Callable[..., Any], int]:
    formula, tight = _compiled(op.formula), np.ascontiguousarray

    @numba_njit
    def over_points(a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, g: Any) -> Any:
        results = formula(tight(a), tight(b), tight(c), tight(d), tight(e), tight(f), tight(g))
        return (np.array(results[0]),) + results[1:]  # noqa: RUF005 (Numba cannot unpack here)

    @numba_njit
    def over_features(a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
        results = formula(tight(a), tight(b), tight(c), tight(d), tight(e))
        return (np.array(results[0]),) + results[1:]  # noqa: RUF005

    # PyTensor's cache on disk cannot see a change in these sources, so their checksum is its version.
    version = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))
    return over_points if op.formula == "over_points" else over_features, version
