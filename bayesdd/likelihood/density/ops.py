"""PyTensor Ops around the compiled formulas, so that any prior graph can feed them."""

import zlib
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayesdd.arrays import Tensor
from bayesdd.basis.mesh import Mesh
from bayesdd.likelihood.density import formulas
from bayesdd.likelihood.density.cache import forgive_bad_caches
from bayesdd.prior.kernels import Kernel, tabulated

_VECTOR, _MATRIX, _STACK, _CELL = ("float64", 1), ("float64", 2), ("float64", 3), ("uint32", 2)
_SIGNATURES = {
    "normal_density": (_STACK, _STACK, _VECTOR, _VECTOR, ("int64", 1), _MATRIX),
    "kernel_gram": (_VECTOR, _VECTOR, _VECTOR, ("float64", 0), _MATRIX, _CELL, ("int64", 0)),
    "kernel_gradient": (_MATRIX, _VECTOR, _MATRIX, _VECTOR, _MATRIX, _CELL),
}
_FIRST_DERIVATIVES_ONLY = "MarginalDD has first derivatives only. For second ones, use LatentDD."
# PyTensor's cache on disk cannot see a change in these sources, so their checksum is its version.
_VERSION = zlib.crc32(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))))

forgive_bad_caches()


@cache
def _compiled(formula: str) -> Callable[..., Any]:
    # One signature, read-only, which writable arrays also satisfy: each other would be compiled anew.
    types = [numba.types.Array(getattr(numba, dtype), ndim, "C", readonly=True) for dtype, ndim in _SIGNATURES[formula]]
    return numba.njit(tuple(types), cache=True, nogil=True, error_model="numpy")(getattr(formulas, formula))


def _typed(formula: str, inputs: Sequence[Tensor]) -> list[Tensor]:
    return [pt.cast(pt.as_tensor(x), dtype) for x, (dtype, _) in zip(inputs, _SIGNATURES[formula], strict=True)]


def _check_first_order(cotangents: Sequence[Tensor]) -> None:
    if not all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
        raise NotImplementedError(_FIRST_DERIVATIVES_ONLY)


class _Formula(Op):
    __props__ = ()
    formula: ClassVar[str]

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list[Any]]) -> None:
        results = _compiled(self.formula)(*(np.asarray(each, order="C") for each in inputs))
        for output, result in zip(outputs, results, strict=True):
            output[0] = np.asarray(result)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        raise NotImplementedError(_FIRST_DERIVATIVES_ONLY)


class NormalDensity(_Formula):
    """The value, then its gradients, which come at little extra cost."""

    formula = "normal_density"

    def make_node(self, *inputs: Tensor) -> Apply:
        tensors = _typed(self.formula, inputs)
        return Apply(self, tensors, [pt.dscalar(), *(tensor.type() for tensor in tensors[:4])])

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        _check_first_order(cotangents)
        gradients = [cotangents[0] * gradient for gradient in outputs[1:]]
        return gradients + [grad_undefined(self, i, inputs[i]) for i in range(len(gradients), len(inputs))]


class _KernelGram(_Formula):
    """The gram, then what its gradient needs."""

    formula = "kernel_gram"

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(self, _typed(self.formula, inputs), [pt.dmatrix(), pt.dmatrix(), pt.dvector()])

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        _check_first_order(cotangents)
        (deviation, factor, _, _, rows, cell, _), symmetric = inputs, cotangents[0] + cotangents[0].T
        d_logarithm, d_factor, d_exponent = _KernelGradient()(symmetric, deviation, *outputs[1:], rows, cell)
        # A deviation is zero only where no hyperparameter can move it.
        gradients = [d_logarithm / pt.switch(deviation > 0, deviation, 1), d_factor, factor * d_exponent]
        return gradients + [grad_undefined(self, i, inputs[i]) for i in range(len(gradients), len(inputs))]


class _KernelGradient(_Formula):
    formula = "kernel_gradient"

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(self, _typed(self.formula, inputs), [pt.dvector(), pt.dvector(), pt.dvector()])


@register_funcify_default_op_cache_key(NormalDensity)
def _funcify_density(op: Op, **_: Any) -> tuple[Callable[..., Any], int]:
    formula, tight = _compiled("normal_density"), np.ascontiguousarray

    @numba_njit
    def density(a: Any, b: Any, c: Any, d: Any, e: Any, f: Any) -> Any:
        results = formula(tight(a), tight(b), tight(c), tight(d), tight(e), tight(f))
        return (np.array(results[0]),) + results[1:]  # noqa: RUF005 (Numba cannot unpack here)

    return density, _VERSION


@register_funcify_default_op_cache_key(_KernelGram)
def _funcify_gram(op: Op, **_: Any) -> tuple[Callable[..., Any], int]:
    formula, tight = _compiled(_KernelGram.formula), np.ascontiguousarray

    @numba_njit
    def gram(a: Any, b: Any, c: Any, constant: Any, d: Any, e: Any, steps: Any) -> Any:
        return formula(tight(a), tight(b), tight(c), constant, tight(d), tight(e), steps)

    return gram, _VERSION


@register_funcify_default_op_cache_key(_KernelGradient)
def _funcify_gradient(op: Op, **_: Any) -> tuple[Callable[..., Any], int]:
    formula, tight = _compiled(_KernelGradient.formula), np.ascontiguousarray

    @numba_njit
    def gradient(a: Any, b: Any, c: Any, d: Any, e: Any, f: Any) -> Any:
        return formula(tight(a), tight(b), tight(c), tight(d), tight(e), tight(f))

    return gradient, _VERSION


def projected(kernel: Kernel, mesh: Mesh, plane_rows: Tensor) -> tuple[Tensor, Tensor]:
    """b K_plane bᵀ for the rows b, and K_t."""
    if (parts := tabulated(kernel, mesh)) is None:
        plane, in_t = kernel(mesh)
        return plane_rows @ plane @ plane_rows.T, pt.as_tensor(in_t)
    cell = parts.cell.astype(np.uint32)
    gram = _KernelGram()(parts.deviation, parts.factor, parts.exponent, parts.constant, plane_rows, cell, mesh.n_alpha)[
        0
    ]
    return gram, pt.as_tensor(parts.in_t)
