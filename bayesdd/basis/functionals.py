"""Rows in the (β, α) plane: what each functional gives for the spline of each free vertex.

The splines are piecewise cubics, so Gauss-Legendre rules that break at their knots are exact.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bayesdd.basis.mesh import Mesh
from bayesdd.basis.quadrature import gauss_legendre, piecewise_rule
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.channels import Combination

type Weight = Callable[[Floats], Floats]

_EDGE_TOLERANCE = 1e-12
_LINES_AT_ONCE = 64


@dataclass(frozen=True)
class MeshBasis:
    """The rows of one combination on one mesh."""

    mesh: Mesh
    combination: Combination

    @property
    def pieces(self) -> int:
        """Even steps in x that resolve the splines, and that break at their knots."""
        steps = (self.mesh.n_beta - 1) or (self.mesh.n_alpha - 1)
        return steps * math.ceil(24 / steps)

    def kinks(self, xi: float) -> list[float]:
        """The x at which a Radon line meets a knot on the axis β = 0, where the prior is widest."""
        return list(abs(xi) * np.linspace(0, 1, self.mesh.n_alpha))

    def amplitude(self, nu: Floats, nubar: Floats, weights: Floats) -> Floats:
        """Σ_j weights[j] · A(nu[j], nubar[j])."""
        return weights @ [amplitude_row(self.mesh, *pair, self.combination) for pair in zip(nu, nubar, strict=True)]

    def moment(self, n: int, k: int) -> Floats:
        return moment_row(self.mesh, n, k)

    def gpd(self, x: Floats, xi: float) -> Floats:
        return _remembered_gpd_rows(self.mesh, tuple(x.tolist()), float(xi), self.combination).copy()

    def dd(self, beta: Floats, alpha: Floats) -> Floats:
        return dd_rows(self.mesh, beta, alpha)


@lru_cache(maxsize=4096)  # every variation of the matching asks for the same points along a ray
def amplitude_row(mesh: Mesh, nu: float, nubar: float, combination: Combination) -> Floats:
    """Re A = 2∫ cos(βν) cos(αν̄) h for '-', and Im A = -2∫ sin(βν) cos(αν̄) h for '+'."""
    wave, factor = (np.cos, 2) if combination == "-" else (np.sin, -2)
    phase_per_piece = abs(nu) / (mesh.n_beta - 1) + abs(nubar) / (mesh.n_alpha - 1)
    order = 10 + math.ceil(phase_per_piece / 2)
    return factor * _triangle_row(mesh, lambda b: wave(b * nu), lambda a: np.cos(a * nubar), order)


def moment_row(mesh: Mesh, n: int, k: int) -> Floats:
    """A_{n,k} = 2 C(n-1, k) ∫ β^(n-1-k) α^k h."""
    integral = _triangle_row(mesh, lambda b: b ** (n - 1 - k), lambda a: a**k, order=n // 2 + 4)
    return 2.0 * math.comb(n - 1, k) * integral


def _triangle_row(mesh: Mesh, beta_weight: Weight, alpha_weight: Weight, order: int) -> Floats:
    """∫₀¹ dβ beta_weight(β) ∫₀^(1-β) dα alpha_weight(α) h(β, α)."""
    alpha_knots = mesh.alpha_splines.x
    beta, weights = piecewise_rule(np.union1d(mesh.beta_splines.x, 1 - alpha_knots), order)

    def alpha_integrals(lower: Floats, upper: Floats) -> Floats:
        alpha, alpha_weights = gauss_legendre(lower, upper, order)
        return np.einsum("iq,iqj->ij", alpha_weights * alpha_weight(alpha), mesh.alpha_splines(alpha))

    # The inner integral is a sum of whole pieces, and the part of the piece that the edge cuts.
    up_to_knot = np.cumulative_sum(alpha_integrals(alpha_knots[:-1], alpha_knots[1:]), axis=0, include_initial=True)
    last_knot = np.searchsorted(alpha_knots, 1 - beta, side="right") - 1
    inner = up_to_knot[last_knot] + alpha_integrals(alpha_knots[last_knot], 1 - beta)
    return mesh.keep_free(mesh.beta_splines(beta).T * (weights * beta_weight(beta)) @ inner)


def gpd_rows(mesh: Mesh, x: Floats, xi: Floats, combination: Combination) -> Floats:
    """The Radon transform F(x, ξ) = ∫ dα h(x - αξ, α) over the rhombus, one row for each pair.

    h is even in α; in β it is even for '-' and odd for '+'. At x = ξ = 0, where the '+' combination
    jumps, the row is the limit from x > 0.
    """
    x, xi = (array.reshape(-1, 1) for array in np.broadcast_arrays(x, xi))
    rows = np.empty((len(x), len(mesh.beta)))
    for start in range(0, len(x), _LINES_AT_ONCE):
        lines = slice(start, start + _LINES_AT_ONCE)
        rows[lines] = _line_rows(mesh, x[lines], xi[lines], combination)
    return rows


@lru_cache(maxsize=32)
def _remembered_gpd_rows(mesh: Mesh, x: tuple[float, ...], xi: float, combination: Combination) -> Floats:
    """Every fit, t and scale of a study asks for the same few."""
    return gpd_rows(mesh, np.array(x), np.array(xi), combination)


def _line_rows(mesh: Mesh, x: Floats, xi: Floats, combination: Combination) -> Floats:
    beta_knots, alpha_knots = (np.union1d(-splines.x, splines.x) for splines in (mesh.beta_splines, mesh.alpha_splines))
    # The α at which the line crosses a knot or an edge; a line parallel to it gives inf or NaN.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        edges = [(x + end) / (xi + slope) for end in (-1, 1) for slope in (-1, 1)]
        crossings = np.hstack([(x - beta_knots) / xi, np.tile(alpha_knots, (len(x), 1)), *edges])
    alpha, weights = piecewise_rule(np.sort(np.clip(np.nan_to_num(crossings), -1, 1)), order=4)
    beta = x - alpha * xi
    weights = weights * (np.abs(beta) + np.abs(alpha) <= 1 + _EDGE_TOLERANCE)
    # Most crossings lie outside the rhombus, and evaluating the splines is the cost.
    used = np.argsort(weights == 0, axis=1, kind="stable")[:, : max(1, np.count_nonzero(weights, axis=1).max())]
    alpha, beta, weights = (np.take_along_axis(array, used, axis=1) for array in (alpha, beta, weights))
    if combination == "+":
        weights = np.where(beta < 0, -weights, weights)
    weighted = mesh.beta_splines(np.abs(beta)) * weights[..., None]
    return mesh.keep_free(weighted.mT @ mesh.alpha_splines(np.abs(alpha)))


def dd_rows(mesh: Mesh, beta: Floats, alpha: Floats) -> Floats:
    """The double distribution itself at points with β, α ≥ 0; zero outside the triangle."""
    products = mesh.beta_splines(beta)[:, :, None] * mesh.alpha_splines(alpha)[:, None, :]
    return mesh.keep_free(products) * (beta + alpha <= 1 + _EDGE_TOLERANCE)[:, None]
