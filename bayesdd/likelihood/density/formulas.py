"""The two costly steps of the log-density, with their gradients. `ops` compiles them."""

import numba
import numpy as np

from bayesdd.arrays import Floats, Integers
from bayesdd.likelihood.density.lapack import solve_and_invert

_LOG_TWO_PI = np.log(2 * np.pi)
_NEGLIGIBLE = 1e-40  # and smaller numbers would be slow to multiply
_STRIP = 16  # rows at a time, which stay in the processor's cache


def normal_density(
    grams: Floats,
    kernels_t: Floats,
    residual: Floats,
    noise: Floats,
    index: Integers,
    t_rows: Floats,
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """ln N(residual; 0, C), then its gradient for each of the first four arguments.

    C = Σ_k grams[k][index, index] ∘ (t_rows kernels_t[k] t_rowsᵀ) + noise, and d ln N / dC = (a aᵀ - C⁻¹) / 2, with
    a = C⁻¹ residual. `noise` holds the upper triangle, row by row. The cost is that of factorising and inverting C.
    """
    terms, n = len(grams), len(residual)
    work = np.empty((terms + 1, n, n))
    matrix = work[terms]
    for k in range(terms):
        np.dot(np.dot(t_rows, kernels_t[k]), t_rows.T, work[k])
    for i in range(n):
        row, noise_row, columns = matrix[i, i:], noise[i * n - i * (i - 1) // 2 :], index[i:]
        for j in range(n - i):
            row[j] = noise_row[j]
        for k in range(terms):
            in_plane, in_t = grams[k, index[i]], work[k, i, i:]
            for j in range(n - i):
                row[j] += in_plane[np.uintp(columns[j])] * in_t[j]

    weights = residual.copy()
    log_determinant = solve_and_invert(matrix, weights)
    value = -0.5 * (np.dot(residual, weights) + log_determinant + n * _LOG_TWO_PI)

    # Only the upper triangle is visited, so each element off the diagonal counts for its mirror image too.
    d_grams, d_kernels_t, d_noise = np.zeros(grams.shape), np.empty(kernels_t.shape), np.empty(len(noise))
    for i in range(n):
        row, columns, later = matrix[i, i:], index[i:], weights[i:]
        for j in range(n - i):
            row[j] = weights[i] * later[j] - row[j]
        row[0] /= 2
        d_noise_row = d_noise[i * n - i * (i - 1) // 2 :]
        for j in range(n - i):
            d_noise_row[j] = row[j]
        for k in range(terms):
            in_plane, d_plane, in_t = grams[k, index[i]], d_grams[k, index[i]], work[k, i, i:]
            for j in range(n - i):
                d_plane[np.uintp(columns[j])] += row[j] * in_t[j]
                in_t[j] = row[j] * in_plane[np.uintp(columns[j])]
            work[k, i, :i] = 0
    for k in range(terms):
        np.dot(t_rows.T, np.dot(work[k], t_rows), d_kernels_t[k])
    # A matrix that is not positive definite gives NaN, which the sampler must see as impossible.
    return value if value < np.inf else -np.inf, d_grams, d_kernels_t, -weights, d_noise


def kernel_gram(
    deviation: Floats,
    factor: Floats,
    exponent: Floats,
    constant: Floats,
    rows: Floats,
    cell: Integers,
    step_count: Integers,
) -> tuple[Floats, Floats, Floats]:
    """rows · K · rowsᵀ for the parts of a `TabulatedKernel`; then what `kernel_gradient` needs.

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


def kernel_gradient(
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
