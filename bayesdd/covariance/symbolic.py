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
    planes, knots = len(rows.plane), rows.t.shape[1]
    if (envelope := covariance.envelope_t) is None:
        pairs = rows.index[:, None] * planes + rows.index
        gram = _gram(covariance, rows.plane, np.ones((1, rows.plane.shape[1]))).ravel()
        return gram[pairs.ravel()].reshape(pairs.shape) * (rows.t @ covariance.kernel_t @ rows.t.T)
    library, rank = pt if covariance.is_symbolic else np, envelope.shape[0]
    gram = _gram(covariance, rows.plane, covariance.envelope_plane)
    mixed = library.reshape(gram, (planes, rank, planes, rank)).transpose(0, 2, 1, 3).reshape((-1, rank)) @ envelope
    # The envelope joins K_t while both are small: over (knot, term and other knot).
    smoothing = (envelope.T[:, :, None] * covariance.kernel_t[:, None, :]).reshape((knots, -1))
    return Contraction().of(
        rows.t @ smoothing,
        mixed.reshape((planes, planes, -1)),
        rows.index,
        library.tile(rows.t, (1, rank)),
    )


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
