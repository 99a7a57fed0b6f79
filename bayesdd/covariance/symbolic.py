"""A covariance inside a PyMC model."""

from dataclasses import fields

import numpy as np
import pytensor.tensor as pt

from bayesdd.arrays import Tensor
from bayesdd.basis.rows import Rows
from bayesdd.covariance.compiled import Contraction, KernelGram
from bayesdd.covariance.kronecker import JITTER, Covariance, PlaneTable


def among(covariance: Covariance, rows: Rows) -> Tensor:
    """B K Bᵀ."""
    return _Projected(**{each.name: getattr(covariance, each.name) for each in fields(covariance)}).between(rows, rows)


def coloured(covariance: Covariance, white: Tensor) -> Tensor:
    """From unit normals over (vertex, t) to a draw from N(0, K)."""
    # The absolute term is for vertices with no variance at all.
    plane, t = (
        pt.linalg.cholesky(matrix + pt.diag(JITTER * pt.diag(matrix) + 1e-30))
        for matrix in (covariance.kernel_plane, covariance.kernel_t)
    )
    return covariance.envelope * (plane @ white @ t.T)


class _Projected(Covariance):
    """For the same rows on both sides."""

    def _gram(self, plane: Tensor) -> Tensor:
        if not isinstance(self.plane, PlaneTable):
            return plane @ self.kernel_plane @ plane.T
        deviation, *others = self.plane._replace(cell=self.plane.cell.astype(np.uint32))
        return KernelGram()(plane * deviation, *others)[0]

    def _separable(self, left: Rows, right: Rows) -> Tensor:
        # A product with zeros and ones has a far faster gradient than indexing has.
        chosen = pt.eye(left.plane.shape[0])[left.index]
        return chosen @ self._gram(left.plane) @ chosen.T * (left.t @ self.kernel_t @ left.t.T)

    def _enveloped(self, left: Rows, right: Rows) -> Tensor:
        (plane, t), planes, (rank, knots) = self._terms_of(left), left.plane.shape[0], self.envelope_t.shape
        gram = self._gram(plane.reshape((-1, self._vertices))).reshape((planes, rank, planes, rank))
        mixed = gram.transpose(0, 2, 1, 3).reshape((-1, rank)) @ self.envelope_t
        smoothed = (t.reshape((-1, knots)) @ self.kernel_t).reshape((-1, rank * knots))
        right_t = pt.tile(left.t, (1, rank))
        return Contraction()(smoothed, mixed.reshape((planes, planes, -1)), left.index, right_t)
