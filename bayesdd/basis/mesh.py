"""The regular mesh in (β, α, t) and its cubic splines."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from bayesdd.errors import InputError, check_count, check_number
from bayesdd.messages import limits
from bayesdd.options.fitting import MeshOptions
from bayesdd.vocabulary.arrays import Booleans, Floats
from bayesdd.vocabulary.channels import CHANNELS


def _cardinal_splines(knots: Floats) -> CubicSpline:
    """Component i is the not-a-knot cubic spline that is 1 at knot i and 0 at the others."""
    return CubicSpline(knots, np.eye(len(knots)))


@dataclass(frozen=True, kw_only=True)
class Mesh(MeshOptions):
    """Regular knots on β, α ∈ [0, 1] and t ∈ [t_min, 0] GeV². The defaults are the paper's.

    A double distribution is an array of shape `(vertex, t)`: its values at the vertices with β + α ≤ 1.
    The other vertices are zero, and the splines through them all are integrated over the triangle only.

    Kernels and prior means are singular at β = 0, so their powers and logarithms of β see
    max(β, beta_floor).

    `n_alpha=1` makes the paper's one-dimensional PDF fit, with `n_beta` points in x. A fit of the D-term uses
    only the knots in α and t, which is the mesh with `n_beta=1`.

    Parameters
    ----------
    n_beta, n_alpha
        The numbers of knots in β and in α. Each is at least 4, or 1 as described above.
    n_t
        The number of knots in t. The default, 0, means 15, or as many more as keep them at most 0.1 GeV² apart.
    t_min
        The lower end of the mesh in GeV², which is negative.
    beta_floor
        The smallest β that kernels and prior means see. It must lie below the first positive knot in β.

    Examples
    --------
    >>> import bayesdd
    >>> bayesdd.Mesh(n_beta=5, n_alpha=5, n_t=4).shape
    (15, 4)
    """

    def __post_init__(self) -> None:
        object.__setattr__(self, "t_min", check_number("the mesh's t_min", self.t_min, high=0))
        if self.n_t == 0:
            object.__setattr__(self, "n_t", max(15, math.ceil(round(-10 * self.t_min, 9)) + 1))
        for name in ("n_beta", "n_alpha", "n_t"):
            is_line = name != "n_t" and getattr(self, name) == 1 and self.n_beta != self.n_alpha
            check_count(f"the mesh's {name}", getattr(self, name), minimum=1 if is_line else 4)
            limits.KNOTS.check(getattr(self, name), f"the mesh's {name}")
            object.__setattr__(self, name, int(getattr(self, name)))
        limits.VERTICES.check(int(self._free.sum()), f"a mesh of {self.n_beta}×{self.n_alpha}")
        floor = check_number("beta_floor", self.beta_floor, 0, 1 / max(self.n_beta - 1, 1))
        object.__setattr__(self, "beta_floor", floor)

    def __str__(self) -> str:
        return f"{self.n_beta}×{self.n_alpha}×{self.n_t}, t from {self.t_min:g} to 0 GeV², β floor {self.beta_floor:g}"

    @cached_property
    def _free(self) -> Booleans:
        # In integers, so that rounding cannot lose a vertex that lies on the edge.
        i, j = np.indices((self.n_beta, self.n_alpha))
        beta_steps, alpha_steps = self.n_beta - 1, self.n_alpha - 1
        return i * alpha_steps + j * beta_steps <= beta_steps * alpha_steps

    @cached_property
    def beta(self) -> Floats:
        """The value of β at each free vertex, that is, each vertex with β + α ≤ 1."""
        return np.nonzero(self._free)[0] / max(self.n_beta - 1, 1)

    @cached_property
    def floored_beta(self) -> Floats:
        """max(β, beta_floor) of each free vertex."""
        return np.maximum(self.beta, self.beta_floor)

    @cached_property
    def alpha(self) -> Floats:
        """The value of α at each free vertex, in the order of `beta`."""
        return np.nonzero(self._free)[1] / max(self.n_alpha - 1, 1)

    @cached_property
    def t(self) -> Floats:
        """The knots in t, in GeV², ascending to 0."""
        return np.linspace(self.t_min, 0, self.n_t).round(12)  # rounded, since they label coordinates

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a double distribution, which is (free vertices in the plane, knots in t)."""
        return len(self.beta), self.n_t

    @cached_property
    def beta_splines(self) -> CubicSpline:
        """The cubic splines in β. Component i is 1 at knot i and 0 at the others."""
        return _cardinal_splines(np.linspace(0, 1, self.n_beta))

    @cached_property
    def alpha_splines(self) -> CubicSpline:
        """The cubic splines in α. Component i is 1 at knot i and 0 at the others."""
        return _cardinal_splines(np.linspace(0, 1, self.n_alpha))

    @cached_property
    def t_splines(self) -> CubicSpline:
        """The cubic splines in t (GeV²). Component i is 1 at knot i and 0 at the others."""
        return _cardinal_splines(self.t)

    def keep_free(self, square: Floats) -> Floats:
        """Pick the vertices with β + α ≤ 1 from values on the whole square.

        Parameters
        ----------
        square
            An array of shape (..., n_beta, n_alpha).

        Returns
        -------
        numpy.ndarray
            The values at the free vertices, of shape (..., vertex).
        """
        return square[..., self._free]


def is_forward(mesh: Mesh) -> bool:
    """Whether it holds a PDF, and no double distribution."""
    return mesh.n_alpha == 1


def mesh_for(channel: str, mesh: Mesh) -> Mesh:
    is_d_term = CHANNELS[channel].is_d_term
    if (mesh.n_alpha if is_d_term else mesh.n_beta) == 1:
        raise InputError(f"the mesh {mesh} cannot hold the channel {channel}. Give it knots in both β and α.")
    return replace(mesh, n_beta=1) if is_d_term else mesh
