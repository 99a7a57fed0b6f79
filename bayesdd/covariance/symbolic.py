"""A covariance inside a PyMC model."""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt

from bayesdd.basis.rows import Rows
from bayesdd.covariance.compiled import Contraction, KernelGram
from bayesdd.covariance.kronecker import JITTER, Covariance, PlaneTable
from bayesdd.vocabulary.arrays import Floats, Tensor


def among(covariance: Covariance, rows: Rows) -> Tensor:
    """B K Bᵀ, by compiled routines. The rows are numbers, and the covariance may be."""
    if covariance.zero_at is not None:
        both = among(replace(covariance, zero_at=None), rows.joined(covariance.zero_at))
        return both[:-1, :-1] - both[:-1, -1][:, None] * (both[-1, :-1] / both[-1, -1])
    (t_rows, t_index), factors, rank = rows.distinct_t, np.ones((1, rows.plane.shape[1])), 1
    if (envelope := covariance.envelope_t) is not None:
        factors, rank = covariance.envelope_plane, envelope.shape[0]
        t_rows = (t_rows[:, None] * envelope).reshape((-1, t_rows.shape[1]))
    gram = _gram(covariance, rows.plane, factors)
    return Contraction().of(gram, t_rows @ covariance.kernel_t, t_rows, rows.index, t_index, rank)


class CompiledCovariance(Covariance):
    """One of numbers, among the many of a fit that has loaded Numba anyway."""

    def _among(self, rows: Rows) -> Floats:
        return among(self, rows)


def _gram(covariance: Covariance, plane: Floats, factors: Tensor) -> Tensor:
    """K_plane between the products of each row of `plane` with each row of `factors`."""
    if isinstance(table := covariance.plane, PlaneTable):
        return KernelGram().of(factors * table.deviation, *table[1:], plane)[0]
    rows = (plane[:, None] * factors).reshape((-1, plane.shape[1]))
    return rows @ covariance.kernel_plane @ rows.T


def coloured(covariance: Covariance, white: Tensor) -> Tensor:
    """From unit normals over (vertex, t) to a draw from N(0, K)."""
    # The absolute term is for vertices with no variance at all.
    plane, t = (
        pt.linalg.cholesky(matrix + pt.diag(JITTER * pt.diag(matrix) + 1e-30))
        for matrix in (covariance.kernel_plane, covariance.kernel_t)
    )
    return covariance.envelope * (plane @ white @ t.T)
