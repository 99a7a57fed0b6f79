"""The two costly steps in projecting a covariance, as Numba functions with hand-written gradients."""

from collections.abc import Sequence

import numba
import numpy as np

from bayesdd.covariance.lapack import multiply_by_triangle
from bayesdd.covariance.numba_ops import INDEX, MATRIX, SCALAR, VECTOR, NumbaOp
from bayesdd.vocabulary.arrays import Floats, Integers, Tensor

_NEGLIGIBLE = 1e-40  # and smaller numbers would be slow to multiply
_STRIP, _TIMES = 32, 8  # vertices, and values of t, at a time: they stay in the processor's cache
_CELL, _COUNT = ("uint32", 2), ("int64", 0)
_USUAL_RANK = 4  # of an envelope. Loops of a known length are three times as fast.


def _kernel_gram(
    scales: Floats,
    factor: Floats,
    exponent: Floats,
    constant: Floats,
    cell: Integers,
    step_count: Integers,
    plane: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """rows · K · rowsᵀ for a `PlaneTable` without its deviations; then exp(exponent · j²), rowsᵀ, U and U · rowsᵀ.

    The rows are the products of each row of `plane` with each row of `scales`. U is triangular, with K = U + Uᵀ.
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
    columns, upper = np.empty((n, len(plane) * rank)), np.empty((n, n))
    for i in range(n):
        for k in range(rank):
            for row in range(len(plane)):
                columns[i, row * rank + k] = plane[row, i] * scales[k, i]
        line, cells = upper[i, i:], cell[i, i:]
        for j in range(len(line)):
            line[j] = table[cells[j]]
        line[0] /= 2
    product = columns.copy()
    multiply_by_triangle(upper, product, False)
    half = np.dot(columns.T, product)
    for i in range(len(half)):
        for j in range(i + 1):
            half[i, j] = half[j, i] = half[i, j] + half[j, i]
    return half, powers, columns, upper, product


def _kernel_gradient(
    cotangent: Floats,
    powers: Floats,
    columns: Floats,
    upper: Floats,
    product: Floats,
    factor: Floats,
    cell: Integers,
    plane: Floats,
) -> tuple[Floats, Floats, Floats]:
    """For `scales`, `factor` and `exponent`. The cotangent is symmetric, and twice as large as the true one."""
    (pairs, steps), of_table, rank = powers.shape, np.zeros(powers.size), columns.shape[1] // len(plane)
    weighted, d_columns, d_scales = np.dot(columns, cotangent), np.dot(product, cotangent), np.zeros((rank, len(cell)))
    for start in range(0, len(cell), _STRIP):
        block = np.dot(weighted[start : start + _STRIP], columns[start:].T)
        for i in range(len(block)):
            line, cells = block[i, i:], cell[start + i, start + i :]
            line[0] /= 2  # the others count for their mirror images too
            for j in range(len(line)):
                of_table[cells[j]] += line[j]
    multiply_by_triangle(upper, weighted, True)
    for row in range(columns.shape[1]):
        line, own = d_scales[row % rank], plane[row // rank]
        for i in range(len(cell)):
            line[i] += own[i] * (d_columns[i, row] + weighted[i, row])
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
    inputs, outputs = (*[MATRIX] * 5, VECTOR, _CELL, MATRIX), (MATRIX, VECTOR, VECTOR)


class KernelGram(NumbaOp):
    function = staticmethod(_kernel_gram)
    inputs, outputs = (MATRIX, VECTOR, VECTOR, SCALAR, _CELL, _COUNT, MATRIX), (MATRIX,) * 5

    def gradients(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangent: Tensor) -> list[Tensor]:
        return _KernelGradient()(cotangent + cotangent.T, *outputs[1:], inputs[1], inputs[4], inputs[6])


@numba.njit(forceinline=True)
def _overlap(first: Floats, i: int, j: int, second: Floats, k: int, m: int, rank: int) -> float:
    """The sum of the products of block (i, j) of one matrix and block (k, m) of another."""
    total, at = 0.0, np.uint64  # unsigned indices need no check for a sign
    for a in range(rank):
        line = 0.0
        for b in range(rank):
            line += first[at(i * rank + a), at(j * rank + b)] * second[at(k * rank + a), at(m * rank + b)]
        total += line
    return total


@numba.njit(forceinline=True)
def _add_block(first: Floats, i: int, j: int, second: Floats, k: int, m: int, rank: int, weight: float) -> None:
    at = np.uint64
    for a in range(rank):
        for b in range(rank):
            first[at(i * rank + a), at(j * rank + b)] += weight * second[at(k * rank + a), at(m * rank + b)]


def _contraction(
    gram: Floats, left: Floats, right: Floats, planes: Integers, times: Integers, terms: Integers
) -> Floats:
    """For points i and j, the `_overlap` of gram at their `planes` and of left · rightᵀ at their `times`.

    Both matrices are symmetric, and have blocks over the envelope's `terms`. The second never exists whole.
    """
    product, rank = np.empty((len(planes), len(planes))), terms.item()
    for start in range(0, len(left) // rank, _TIMES):
        in_t = np.dot(left[start * rank : (start + _TIMES) * rank], right[start * rank :].T)
        for i in range(len(planes)):
            own = times[i] - start
            if own >= 0 and own < _TIMES:
                for j in range(len(planes)):
                    other = times[j] - start
                    if other > own or (other == own and j >= i):
                        product[i, j] = product[j, i] = (
                            _overlap(gram, planes[i], planes[j], in_t, own, other, _USUAL_RANK)
                            if rank == _USUAL_RANK
                            else _overlap(gram, planes[i], planes[j], in_t, own, other, rank)
                        )
    return product


def _contraction_gradient(
    cotangent: Floats, gram: Floats, left: Floats, right: Floats, planes: Integers, times: Integers, terms: Integers
) -> tuple[Floats, Floats, Floats]:
    d_gram, d_left, d_right, rank = np.zeros(gram.shape), np.empty(left.shape), np.zeros(right.shape), terms.item()
    for start in range(0, len(left) // rank, _TIMES):
        strip, later = left[start * rank : (start + _TIMES) * rank], right[start * rank :]
        in_t, d_in_t = np.dot(strip, later.T), np.zeros((len(strip), len(later)))
        for i in range(len(planes)):
            own = times[i] - start
            if own >= 0 and own < _TIMES:
                for j in range(len(planes)):
                    other = times[j] - start
                    if other > own or (other == own and j >= i):
                        weight = cotangent[i, j] + (i != j) * cotangent[j, i]
                        if rank == _USUAL_RANK:
                            _add_block(d_gram, planes[i], planes[j], in_t, own, other, _USUAL_RANK, weight)
                            _add_block(d_in_t, own, other, gram, planes[i], planes[j], _USUAL_RANK, weight)
                        else:
                            _add_block(d_gram, planes[i], planes[j], in_t, own, other, rank, weight)
                            _add_block(d_in_t, own, other, gram, planes[i], planes[j], rank, weight)
        np.dot(d_in_t, later, d_left[start * rank : (start + _TIMES) * rank])
        d_later = np.dot(d_in_t.T, strip)
        for i in range(len(later)):
            for knot in range(later.shape[1]):
                d_right[start * rank + i, knot] += d_later[i, knot]
    return d_gram, d_left, d_right


class _ContractionGradient(NumbaOp):
    function = staticmethod(_contraction_gradient)
    inputs, outputs = (*[MATRIX] * 4, INDEX, INDEX, _COUNT), (MATRIX,) * 3


class Contraction(NumbaOp):
    function = staticmethod(_contraction)
    inputs, outputs = _ContractionGradient.inputs[1:], (MATRIX,)

    def gradients(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangent: Tensor) -> list[Tensor]:
        return _ContractionGradient()(cotangent, *inputs)
