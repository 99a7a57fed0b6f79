"""Rows of the two distributions that live on an edge of the triangle: the PDF and the D-term."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from bayesdd.basis.functionals import MeshBasis, Weight
from bayesdd.basis.quadrature import piecewise_rule
from bayesdd.errors import InputError
from bayesdd.vocabulary.arrays import Floats


def _line_row(splines: CubicSpline, weight: Weight, variation: float) -> Floats:
    """∫₀¹ weight · spline, for a weight of that frequency or degree."""
    nodes, weights = piecewise_rule(splines.x, 10 + math.ceil(variation / 2))
    return (weights * weight(nodes)) @ splines(nodes)


@dataclass(frozen=True)
class ForwardBasis(MeshBasis):
    """h = q(β) δ(α): a distribution that is known at ξ = 0 only."""

    def amplitude(self, nu: Floats, nubar: Floats, weights: Floats) -> Floats:
        self._require_forward("nubar", np.abs(nubar).max())
        wave = np.cos if self.combination == "-" else lambda phase: -np.sin(phase)
        variation = np.abs(nu).max() / (self.mesh.n_beta - 1)
        return _line_row(self.mesh.beta_splines, lambda x: wave(np.outer(x, nu)) @ weights, variation)

    def moment(self, n: int, k: int) -> Floats:
        self._require_forward("k", k)
        return _line_row(self.mesh.beta_splines, lambda x: x ** (n - 1), n)

    def gpd(self, x: Floats, xi: float) -> Floats:
        self._require_forward("xi", xi)
        return self.mesh.beta_splines(np.abs(x)) * np.where((x < 0) & (self.combination == "+"), -1, 1)[:, None]

    def dd(self, beta: Floats, alpha: Floats) -> Floats:
        raise InputError("a mesh with n_alpha = 1 holds a PDF, and no double distribution. Ask for the GPD at xi = 0.")

    @staticmethod
    def _require_forward(name: str, value: float) -> None:
        if value != 0:
            raise InputError(f"{name} = {value:g}, but a mesh with n_alpha = 1 holds only a PDF. Use {name} = 0.")


@dataclass(frozen=True)
class DTermBasis(MeshBasis):
    """δ(β) D(α), with D odd."""

    def amplitude(self, nu: Floats, nubar: Floats, weights: Floats) -> Floats:
        """Im A₅ = 2 ∫₀¹ sin(αν̄) D, whatever ν."""
        variation = np.abs(nubar).max() / (self.mesh.n_alpha - 1)
        return 2 * _line_row(self.mesh.alpha_splines, lambda alpha: np.sin(np.outer(alpha, nubar)) @ weights, variation)

    def moment(self, n: int, k: int) -> Floats:
        """C_n = 2 ∫₀¹ α^(n-1) D."""
        return 2 * _line_row(self.mesh.alpha_splines, lambda alpha: alpha ** (n - 1), n)

    def gpd(self, x: Floats, xi: float) -> Floats:
        """2 D(x/ξ) for |x| < |ξ|: what it adds to H⁽⁺⁾ and takes from E⁽⁺⁾."""
        inside = np.abs(x) < abs(xi)
        return self.mesh.alpha_splines(inside * np.abs(x) / (abs(xi) or 1)) * (2 * inside * np.sign(x))[:, None]

    def dd(self, beta: Floats, alpha: Floats) -> Floats:
        """D(α), at β = 0."""
        return self.mesh.alpha_splines(alpha) * (beta == 0)[:, None]
