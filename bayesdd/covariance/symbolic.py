"""A covariance inside a PyMC model. A built-in kernel is projected by Numba, with a hand-written gradient."""

from collections.abc import Sequence

import numba
import numpy as np
import pytensor.tensor as pt

from bayesdd.arrays import Floats, Integers, Tensor, is_symbolic
from bayesdd.basis.rows import Rows
from bayesdd.covariance.kronecker import JITTER, Covariance
from bayesdd.numba_ops import MATRIX, SCALAR, VECTOR, NumbaOp

_NEGLIGIBLE = 1e-40  # and smaller numbers would be slow to multiply
_STRIP = 16  # rows at a time, which stay in the processor's cache
_CELL = ("uint32", 2)


def among(covariance: Covariance, rows: Rows) -> Tensor:
    """B K Bᵀ."""
    return _Projected(covariance.kernel_plane, covariance.kernel_t, covariance.zero_at, covariance.table).between(
        rows, rows
    )


def coloured(covariance: Covariance, white: Tensor) -> Tensor:
    """From unit normals over (vertex, t) to a draw from N(0, K)."""
    # The absolute term is for vertices with no variance at all.
    plane, t = (
        pt.linalg.cholesky(matrix + pt.diag(JITTER * pt.diag(matrix) + 1e-30))
        for matrix in (covariance.kernel_plane, covariance.kernel_t)
    )
    return plane @ white @ t.T


class _Projected(Covariance):
    def _in_plane(self, left: Rows, right: Rows) -> Tensor:
        if self.table is None or not is_symbolic(self.kernel_plane):
            gram = left.plane @ self.kernel_plane @ left.plane.T
        else:
            gram = _KernelGram()(*self.table._replace(cell=self.table.cell.astype(np.uint32)), left.plane)[0]
        # A product with zeros and ones has a far faster gradient than indexing has.
        chosen = pt.eye(left.plane.shape[0])[left.index]
        return chosen @ gram @ chosen.T


def _kernel_gram(
    deviation: Floats,
    factor: Floats,
    exponent: Floats,
    constant: Floats,
    cell: Integers,
    step_count: Integers,
    rows: Floats,
) -> tuple[Floats, Floats, Floats]:
    """rows · K · rowsᵀ for the parts of a `PlaneTable`; then what `_kernel_gradient` needs.

    That is exp(exponent · j²), and the upper triangle of K without the deviations, in strips of rows.
    """
    steps, offset, n = step_count.item(), constant.item(), len(cell)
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
    columns, product = _scaled_columns(rows, deviation), np.empty((n, len(rows)))
    strips, used = np.empty(n * (n + _STRIP) // 2), 0
    for start in range(0, n, _STRIP):
        size, width = min(_STRIP, n - start), n - start
        strip = strips[used : used + size * width].reshape(size, width)
        for i in range(size):
            line, cells = strip[i], cell[start + i, start:]
            for j in range(width):
                line[j] = table[cells[j]]
            for j in range(size):
                line[j] /= 2  # the square on the diagonal is its own mirror image
        np.dot(strip, columns[start:], product[start : start + size])
        used += strip.size
    half = np.dot(columns.T, product)
    return half + half.T, powers, strips


def _kernel_gradient(
    symmetric: Floats, deviation: Floats, powers: Floats, strips: Floats, rows: Floats, cell: Integers
) -> tuple[Floats, Floats, Floats]:
    """That of Σ symmetric ∘ gram / 2 for ln deviation and `factor`, and that for `exponent` over `factor`."""
    n, (pairs, steps) = len(cell), powers.shape
    columns = _scaled_columns(rows, deviation)
    weighted, of_table, of_deviation, used = np.dot(columns, symmetric), np.zeros(powers.size), np.zeros(n), 0
    for start in range(0, n, _STRIP):
        block = np.dot(weighted[start : start + _STRIP], columns[start:].T)
        strip, later = strips[used : used + block.size].reshape(block.shape), of_deviation[start:]
        for i in range(len(block)):
            line, cells, values, total = block[i], cell[start + i, start:], strip[i], 0.0
            for j in range(len(line)):
                term = line[j] * values[j]
                later[j] += term
                total += term
                of_table[cells[j]] += line[j] / 2 if j < _STRIP else line[j]
            later[i] += total
        used += block.size
    d_factor, d_exponent = np.empty(pairs), np.empty(pairs)
    for pair in range(pairs):
        plain = by_step = 0.0
        for j in range(steps):
            term = of_table[pair * steps + j] * powers[pair, j]
            plain, by_step = plain + term, by_step + term * (j * j)
        d_factor[pair], d_exponent[pair] = plain, by_step
    return of_deviation, d_factor, d_exponent


@numba.njit(cache=True, nogil=True)
def _scaled_columns(rows: Floats, deviation: Floats) -> Floats:
    columns = np.empty((rows.shape[1], len(rows)))
    for vertex in range(len(columns)):
        for row in range(len(rows)):
            columns[vertex, row] = rows[row, vertex] * deviation[vertex]
    return columns


class _KernelGradient(NumbaOp):
    function = staticmethod(_kernel_gradient)
    inputs, outputs = (MATRIX, VECTOR, MATRIX, VECTOR, MATRIX, _CELL), (VECTOR, VECTOR, VECTOR)


class _KernelGram(NumbaOp):
    function = staticmethod(_kernel_gram)
    inputs, outputs = (VECTOR, VECTOR, VECTOR, SCALAR, _CELL, ("int64", 0), MATRIX), (MATRIX, MATRIX, VECTOR)

    def gradients(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangent: Tensor) -> list[Tensor]:
        deviation, factor, _, _, cell, _, rows = inputs
        d_logarithm, d_factor, d_exponent = _KernelGradient()(
            cotangent + cotangent.T, deviation, *outputs[1:], rows, cell
        )
        # A deviation is zero only where no hyperparameter can move it.
        return [d_logarithm / pt.switch(deviation > 0, deviation, 1), d_factor, factor * d_exponent]
