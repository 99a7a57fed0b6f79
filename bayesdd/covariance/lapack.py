"""The BLAS and LAPACK routines that Numba lacks, callable without the GIL and cacheable on disk.

Matrices are C-ordered, so Fortran's lower triangle, which is the faster one, is our upper triangle.
"""

import sys

import llvmlite.binding
import numba
import numpy as np
from numba.extending import get_cython_function_address

from bayesdd.vocabulary.arrays import Floats

if sys.byteorder != "little":
    raise ImportError("bayesdd calls LAPACK in a way that needs a little-endian processor.")

_LEAF = 32
_DOUBLE, _INT = 8, 8  # bytes


def _routine(library: str, name: str, arguments: int) -> numba.types.ExternalFunction:
    # Linked by name: an address baked into the code would be wrong in the next process.
    symbol = f"bayesdd_{name}"
    llvmlite.binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))
    return numba.types.ExternalFunction(symbol, numba.void(*[numba.intp] * arguments))


_potrf, _potrs = _routine("lapack", "dpotrf", 5), _routine("lapack", "dpotrs", 8)
_trtri, _lauum = _routine("lapack", "dtrtri", 6), _routine("lapack", "dlauum", 5)
_trmm = _routine("blas", "dtrmm", 11)

# Fortran takes every argument by address.
_LETTERS = np.frombuffer(b"LNRT", dtype=np.uint8)
_SCALARS = np.array([1.0, -1.0])


@numba.njit(nogil=True)
def factorise_and_solve(matrix: Floats, vector: Floats) -> float:
    """In place: the upper triangle of C becomes its Cholesky factor, and `vector` becomes C⁻¹ vector.

    Returns ln det C, or NaN if C is not positive definite.
    """
    # LAPACK's integers have 32 or 64 bits. With the low bytes first and the others zero, these serve as both.
    integers = np.array([len(matrix), 1, 0], dtype=np.int64)
    lower, size, at = np.intp(_LETTERS.ctypes.data), np.intp(integers.ctypes.data), np.intp(matrix.ctypes.data)
    _potrf(lower, size, at, size, size + 2 * _INT)
    log_determinant = np.nan if integers[2] else 0.0
    _potrs(lower, size, size + _INT, at, size, np.intp(vector.ctypes.data), size, size + 2 * _INT)
    for i in range(integers[0]):  # reading `integers` keeps it alive: Numba frees an array after its last use
        log_determinant += 2 * np.log(matrix[i, i])
    return log_determinant


@numba.njit(nogil=True)
def invert(factor: Floats) -> bool:
    """In place, from that factor to the upper triangle of C⁻¹. Returns whether it succeeded."""
    n, integers = len(factor), np.array([len(factor), 0, 0, 0], dtype=np.int64)
    lower, one = np.intp(_LETTERS.ctypes.data), np.intp(_SCALARS.ctypes.data)
    size, at = np.intp(integers.ctypes.data), np.intp(factor.ctypes.data)
    no, right, minus_one = lower + 1, lower + 2, one + _DOUBLE
    rows, columns, info = size + _INT, size + 2 * _INT, size + 3 * _INT
    # L⁻¹ from small blocks upwards, by [[A, 0], [B, D]]⁻¹ = [[A⁻¹, 0], [-D⁻¹ B A⁻¹, D⁻¹]].
    # That is all matrix products, and about twice as fast as dtrtri on the whole.
    diagonal_step = (n + 1) * _DOUBLE
    for start in range(0, n, _LEAF):
        integers[1] = min(_LEAF, n - start)
        _trtri(lower, no, rows, at + start * diagonal_step, size, info)
    width = _LEAF
    while width < n:
        for start in range(0, n - width, 2 * width):
            integers[1], integers[2] = min(width, n - start - width), width
            first = at + start * diagonal_step
            second, between = first + width * diagonal_step, first + width * _DOUBLE
            _trmm(right, lower, no, no, rows, columns, one, first, size, between, size)
            _trmm(lower, lower, no, no, rows, columns, minus_one, second, size, between, size)
        width *= 2
    _lauum(lower, size, at, size, info)
    return integers[3] == 0


@numba.njit(nogil=True)
def multiply_by_triangle(upper: Floats, columns: Floats, transposed: bool) -> int:
    """In place: `columns` become U or Uᵀ times themselves. Nothing below the diagonal of U is read."""
    integers = np.array([columns.shape[1], len(upper)], dtype=np.int64)
    lower, one, width = np.intp(_LETTERS.ctypes.data), np.intp(_SCALARS.ctypes.data), np.intp(integers.ctypes.data)
    no, right, how, size = lower + 1, lower + 2, lower + 1 + 2 * transposed, width + _INT
    _trmm(
        right, lower, how, no, width, size, one, np.intp(upper.ctypes.data), size, np.intp(columns.ctypes.data), width
    )
    return integers[0]  # which keeps them alive
