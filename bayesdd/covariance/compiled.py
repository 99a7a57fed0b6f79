"""The two costly steps in projecting a covariance, as Numba functions with hand-written gradients."""

from collections.abc import Sequence

import numpy as np

from bayesdd.covariance.numba_ops import INDEX, MATRIX, SCALAR, VECTOR, NumbaOp
from bayesdd.vocabulary.arrays import Floats, Integers, Tensor

_NEGLIGIBLE = 1e-40  # and smaller numbers would be slow to multiply
_STRIP = 32  # vertices at a time, which stay in the processor's cache
_CELL, _CUBE = ("uint32", 2), ("float64", 3)


def _kernel_gram(
    scales: Floats,
    factor: Floats,
    exponent: Floats,
    constant: Floats,
    cell: Integers,
    step_count: Integers,
    plane: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """rows · K · rowsᵀ for a `PlaneTable` without its deviations; then exp(exponent · j²), rowsᵀ and K · rowsᵀ.

    The rows are the products of each row of `plane` with each row of `scales`.
    """
    steps, offset, n, rank = step_count.item(), constant.item(), len(cell), len(scales)
    powers, table = np.zeros((len(factor), steps)), np.full(len(factor) * steps, offset)
    for pair in range(len(factor)):
        power, ratio = 1.0, np.exp(exponent[pair])
        growth = ratio**2
        for j in range(steps):
            powers[pair, j] = power
            table[pair * steps + j] += factor[pair] * power
            power, ratio = power * ratio, ratio * growth
            if power < _NEGLIGIBLE:
                break
    columns, product, strip = np.empty((n, len(plane) * rank)), np.empty((n, len(plane) * rank)), np.empty((_STRIP, n))
    for i in range(n):
        for k in range(rank):
            for row in range(len(plane)):
                columns[i, row * rank + k] = plane[row, i] * scales[k, i]
    for start in range(0, n, _STRIP):
        size = min(_STRIP, n - start)
        for i in range(size):
            line, cells = strip[i], cell[start + i]
            for j in range(n):
                line[j] = table[cells[j]]
        np.dot(strip[:size], columns, product[start : start + size])
    return np.dot(columns.T, product), powers, columns, product


def _kernel_gradient(
    cotangent: Floats, powers: Floats, columns: Floats, product: Floats, factor: Floats, cell: Integers, plane: Floats
) -> tuple[Floats, Floats, Floats]:
    """For `scales`, `factor` and `exponent`. The cotangent is symmetric, and twice as large as the true one."""
    (pairs, steps), of_table, rank = powers.shape, np.zeros(powers.size), columns.shape[1] // len(plane)
    weighted, d_columns, d_scales = np.dot(columns, cotangent), np.dot(product, cotangent), np.zeros((rank, len(cell)))
    for row in range(columns.shape[1]):
        line, own = d_scales[row % rank], plane[row // rank]
        for i in range(len(cell)):
            line[i] += own[i] * d_columns[i, row]
    for start in range(0, len(cell), _STRIP):
        block = np.dot(weighted[start : start + _STRIP], columns[start:].T)
        for i in range(len(block)):
            line, cells = block[i, i:], cell[start + i, start + i :]
            line[0] /= 2  # the others count for their mirror images too
            for j in range(len(line)):
                of_table[cells[j]] += line[j]
    d_factor, d_exponent = np.empty(pairs), np.empty(pairs)
    for pair in range(pairs):
        plain = by_step = 0.0
        for j in range(steps):
            term = of_table[pair * steps + j] * powers[pair, j]
            plain, by_step = plain + term, by_step + term * (j * j)
        d_factor[pair], d_exponent[pair] = plain, factor[pair] * by_step
    return d_scales, d_factor, d_exponent


class _KernelGradient(NumbaOp):
    function = staticmethod(_kernel_gradient)
    inputs, outputs = (MATRIX, MATRIX, MATRIX, MATRIX, VECTOR, _CELL, MATRIX), (MATRIX, VECTOR, VECTOR)


class KernelGram(NumbaOp):
    function = staticmethod(_kernel_gram)
    inputs, outputs = (MATRIX, VECTOR, VECTOR, SCALAR, _CELL, ("int64", 0), MATRIX), (MATRIX,) * 4

    def gradients(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangent: Tensor) -> list[Tensor]:
        return _KernelGradient()(cotangent + cotangent.T, *outputs[1:], inputs[1], inputs[4], inputs[6])


def _contraction(left: Floats, mixed: Floats, index: Integers, right: Floats) -> Floats:
    """Σ_k left[i, k] · mixed[index[i], index[j], k] · right[j, k]."""
    product, seen = np.empty((len(index), len(index))), np.empty(right.shape)
    for plane in range(len(mixed)):
        for j in range(len(index)):
            line, own, other = seen[j], mixed[plane, index[j]], right[j]
            for k in range(len(line)):
                line[k] = own[k] * other[k]
        for i in np.flatnonzero(index == plane):
            np.dot(seen, left[i], product[i])
    return product


def _contraction_gradient(
    cotangent: Floats, left: Floats, mixed: Floats, index: Integers, right: Floats
) -> tuple[Floats, Floats]:
    d_left, d_mixed = np.zeros(left.shape), np.zeros(mixed.shape)
    for i in range(len(index)):
        for j in np.flatnonzero(cotangent[i]):
            weight, of_left, of_mixed = cotangent[i, j], d_left[i], d_mixed[index[i], index[j]]
            first, second, third = left[i], mixed[index[i], index[j]], right[j]
            for k in range(len(first)):
                of_left[k] += weight * third[k] * second[k]
            for k in range(len(first)):
                of_mixed[k] += weight * third[k] * first[k]
    return d_left, d_mixed


class _ContractionGradient(NumbaOp):
    function = staticmethod(_contraction_gradient)
    inputs, outputs = (MATRIX, MATRIX, _CUBE, INDEX, MATRIX), (MATRIX, _CUBE)


class Contraction(NumbaOp):
    function = staticmethod(_contraction)
    inputs, outputs = (MATRIX, _CUBE, INDEX, MATRIX), (MATRIX,)

    def gradients(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangent: Tensor) -> list[Tensor]:
        return _ContractionGradient()(cotangent, *inputs)
