"""Functionals of a model double distribution, by direct quadrature: no mesh and no splines."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from bayesdd.basis.quadrature import piecewise_rule
from bayesdd.errors import InputError, check_choice
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.channels import Combination

# h(β, α, t) for β, α ≥ 0, with arguments that broadcast; it may diverge as a power of β.
type ModelDD = Callable[[Floats, Floats, Floats], Floats]

# On [0, 1], graded towards 0 far enough to lose under 1e-10 of β^-0.6.
_UNIT, _D_UNIT = piecewise_rule(np.concatenate([[0], 4.0 ** -np.arange(42, 2, -1), np.linspace(1, 16, 16) / 16]), 10)
_FRACTION, _D_FRACTION = piecewise_rule(np.array([0, 0.4, 0.8, 0.97, 1]), 10)

# Nodes and weights of the triangle, over (β, α).
_BETA, _ALPHA = _UNIT[:, None], np.outer(1 - _UNIT, _FRACTION)
_AREA = np.outer(_D_UNIT * (1 - _UNIT), _D_FRACTION)


@explains_lack_of_memory
def model_gpd(
    model: ModelDD, x: ArrayLike, *, xi: ArrayLike = 0.0, t: ArrayLike = 0.0, combination: Combination
) -> Floats:
    """Integrate a model double distribution along x = β + αξ, which gives its GPD.

    The arguments `x`, `xi` and `t` broadcast against each other.

    Parameters
    ----------
    model
        A vectorised function h(β, α, t) for β, α ≥ 0, such as `GoloskokovKroll("H")`.
    x
        The quark's fraction of the hadron's mean momentum, from -1 to 1.
    xi
        The skewness ξ, which measures the longitudinal momentum transfer, from -1 to 1.
    t
        The squared momentum transfer in GeV², zero or negative.
    combination
        "-" for F(x) + F(-x), which is quarks minus antiquarks, or "+" for F(x) - F(-x), which is their sum.

    Returns
    -------
    numpy.ndarray
        The combination at the model's own scale, in the broadcast shape.
    """
    check_choice("combination", combination, ("-", "+"))
    at, skewness, transfer = (array[..., None] for array in np.broadcast_arrays(x, np.abs(xi), t))
    if not ((np.abs(at) <= 1) & (skewness <= 1) & (transfer <= 0)).all():
        raise InputError("a model GPD needs |x| ≤ 1, |xi| ≤ 1 and t ≤ 0. Check the arguments.")
    here, mirrored = (_positive_beta_part(model, sign * at, skewness, transfer) for sign in (1, -1))
    return here + mirrored if combination == "-" else here - mirrored


def _positive_beta_part(model: ModelDD, x: Floats, xi: Floats, t: Floats) -> Floats:
    """∫ dα h(x - αξ, α) along the part of the line with β > 0, from its end nearest to β = 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        first_alpha = np.where(x > xi, (1 - x) / (1 - xi), x / xi)
        first_beta = np.where(x > xi, (x - xi) / (1 - xi), 0)
    last_alpha, last_beta = -(1 - x) / (1 + xi), (x + xi) / (1 + xi)
    crosses = x > -xi
    beta = np.where(crosses, first_beta + _UNIT * (last_beta - first_beta), 0.5)
    length = np.where(crosses, first_alpha - last_alpha, 0)
    return (length * model(beta, np.abs(last_alpha + (1 - _UNIT) * length), t)) @ _D_UNIT


class ModelBasis:
    """A model's functionals at each of the values `t`, in the place of a mesh's at each of its vertices."""

    pieces = 24

    def __init__(self, model: ModelDD, combination: Combination, t: Floats) -> None:
        self._model, self.combination, self._t = model, combination, t

    def kinks(self, xi: float) -> list[float]:
        return []

    # Not kept on the basis, which the caches of rows would hold, with its megabytes, for long after its use.
    @property
    @lru_cache(maxsize=1)  # noqa: B019 (it holds only the latest basis)
    def _weighted(self) -> Floats:
        return np.array([(_AREA * self._model(_BETA, _ALPHA, np.array(t))).ravel() for t in self._t])

    def amplitude(self, nu: Floats, nubar: Floats, weights: Floats) -> Floats:
        """Good for ν and ν̄ up to about 30."""
        return self._weighted @ _waves(self.combination, tuple(nu), tuple(nubar), tuple(weights))

    def moment(self, n: int, k: int) -> Floats:
        return self._weighted @ (2.0 * math.comb(n - 1, k) * _BETA ** (n - 1 - k) * _ALPHA**k).ravel()

    def gpd(self, x: Floats, xi: float) -> Floats:
        return np.transpose([model_gpd(self._model, x, xi=xi, t=t, combination=self.combination) for t in self._t])

    def dd(self, beta: Floats, alpha: Floats) -> Floats:
        return self._model(beta[:, None], alpha[:, None], self._t) * (beta + alpha <= 1)[:, None]


@lru_cache(maxsize=256)
def _waves(
    combination: Combination, nu: tuple[float, ...], nubar: tuple[float, ...], weights: tuple[float, ...]
) -> Floats:
    """What a sum of amplitudes weighs each node with. It is the same for every model."""
    in_beta = np.cos(_BETA * nu) if combination == "-" else -np.sin(_BETA * nu)
    return (2 * np.cos(_ALPHA[..., None] * nubar) @ (in_beta * weights)[..., None]).ravel()
