"""The one description of each kernel, from which moments, Ioffe time and x all take their matrices.

A kernel sends (β, α) to (wβ, wα + u). With w̄ = 1 - w, it has one weight at the edges u = ±w̄, and another that is spread
evenly between them. On an amplitude of one parity, that is

    (kernel ⊗ F)(ν, ν̄) = ∫₀¹ dw { [edges cos(w̄ν̄) + spread sinc(w̄ν̄)] F(wν, wν̄) - [edges + spread + loss] F(ν, ν̄) }.

At two loops a kernel also has a crossed part, which acts as F(-wν) - F(ν). Where F is even in x, that adds to the
other weights and there is no loss, so the charge is conserved. Where F is odd it subtracts, and leaves a loss.
"""

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import spence, zeta

from bayesdd.basis.quadrature import rule_for_logarithms
from bayesdd.qcd.constants import C_A, C_F
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.channels import Combination

_PI2, _ZETA3 = np.pi**2, zeta(3)


class Kernel(NamedTuple):
    """P₀ and P₁ evolve. K₁ and K₂ are the constants of matching. Only those of two loops depend on the flavours."""

    name: Literal["P0", "K1", "axial K1", "P1", "K2"]
    flavours: int = 0


P0 = Kernel("P0")


def weights(kernels: tuple[Kernel, ...], combination: Combination, w: Floats, w_bar: Floats) -> Floats:
    """The edges, the spread and the loss, each over (kernel, w)."""
    return np.stack([_weights(kernel, 1 if combination == "-" else -1, w, w_bar) for kernel in kernels], axis=1)


def _weights(kernel: Kernel, parity: int, w: Floats, w_bar: Floats) -> Floats:
    if kernel.name == "P0":  # C_F B, in the paper's terms
        return C_F * np.array([2 * w / w_bar, w_bar, 0 * w])
    if kernel.name in ("K1", "axial K1"):  # -C_F (L + B); for γ³γ₅, L has twice its spread (arXiv:2212.14415)
        return C_F * np.array([-(2 * w + 4 * np.log(w_bar)) / w_bar, (1 if kernel.name == "K1" else 3) * w_bar, 0 * w])
    direct, crossed = (_splitting_function if kernel.name == "P1" else _matching_constant)(w, w_bar, kernel.flavours)
    edges, spread = _shared_out(direct + parity * crossed, w, w_bar)
    moved = _moved_to_spread(kernel.flavours) * w * w_bar if kernel.name == "P1" else 0
    return np.array([edges - moved, spread + moved, (1 - parity) * crossed])


def _shared_out(forward: Floats, w: Floats, w_bar: Floats) -> Floats:
    """Our approximation: a forward kernel is divided between the edges and the spread as P₀ is."""
    return forward * np.array([2 * w, w_bar**2]) / (1 + w**2)


def _moved_to_spread(flavours: int) -> float:
    """c, such that moving c w w̄ from the edges gives P₁ its exact mixing of the charge into ∫ x² F.

    At ξ = 1 the conformal moment is ∫ (x² - 1/5) F, and it gains (2 n_f - 13)/27 of the charge (Belitsky and Müller).
    """
    w, w_bar, dw = rule_for_logarithms(100)
    edges, spread = _shared_out(np.add(*_splitting_function(w, w_bar, flavours)), w, w_bar)
    exact = (2 * flavours - 13) / 27 + dw @ ((edges + spread) * w_bar * (1 + w)) / 5
    return 30 * (dw @ ((edges + spread / 3) * w_bar**2) - exact)


@lru_cache(maxsize=256)
def weights_on_rule(kernels: tuple[Kernel, ...], combination: Combination, count: int) -> tuple[Floats, Floats, Floats]:
    """w, w̄, and the kernels' weights times dw, on a rule of `count` nodes."""
    w, w_bar, dw = rule_for_logarithms(count)
    return w, w_bar, dw * weights(kernels, combination, w, w_bar)


def _trilogarithm(x: Floats) -> Floats:
    """Li₃(x) = x/2 ∫₀¹ dt ln²t / (1 - xt), for |x| ≤ 1."""
    t, _, dt = rule_for_logarithms(80)
    return x / 2 * (1 / (1 - x[..., None] * t) @ (dt * np.log(t) ** 2))


def _splitting_function(w: Floats, d: Floats, flavours: int) -> tuple[Floats, Floats]:
    """P₁, of Curci, Furmanski and Petronzio, at ξ = 0: its direct and its crossed weight. Here d is w̄."""
    ln, pole = np.log(w), (1 + w**2) / d
    abelian = -(2 * np.log(d) + 3 / 2) * ln * pole - (3 + 7 * w) / 2 * ln - (1 + w) * ln**2 / 2 - 5 * d
    gluonic = (ln**2 / 2 + 11 * ln / 6 + 67 / 18 - _PI2 / 6) * pole + (1 + w) * ln + 20 * d / 3
    quark_loop = -(ln / 3 + 5 / 9) * pole - 2 * d / 3
    crossed = (
        (ln**2 / 2 - 2 * spence(1 + w) - 2 * ln * np.log1p(w) - _PI2 / 6) * (1 + w**2) / (1 + w) + (1 + w) * ln + 2 * d
    )
    return C_F * (C_F * abelian + C_A * gluonic + flavours * quark_loop), C_F * (C_A - 2 * C_F) * crossed


def _matching_constant(w: Floats, d: Floats, flavours: int) -> tuple[Floats, Floats]:
    """K₂: the result of Chen, Wang and Zhu (arXiv:2006.14825), taken to the ratio scheme; in the same form."""
    ln, ln_d, ln_p, li2, li2_minus = np.log(w), np.log(d), np.log1p(w), spence(d), spence(1 + w)
    li3, li3_minus, li3_d, li3_p = _trilogarithm(np.array([w, -w, d, 1 / (1 + w)]))
    # fmt: off
    abelian = (
        (40*_ZETA3 - 869/27 - _PI2/6 - 106*ln/9 - (274/9 + _PI2)*ln_d - 31*ln**2/12 - 38*ln*ln_d/3 - 8*ln_d**2/3
         - 23*li2/3 - ln**3/3 - 5*ln**2*ln_d - 3*ln*ln_d**2 + 8*ln_d**3 + 2*(ln - ln_d)*li2 - 14*(li3 + li3_d)) / d
        + (1 + w) * (ln**3/4 + ln**2*ln_d/2 - 5*ln*ln_d**2/2 - (5*ln + 3*ln_d)*li2 + 11*li3 + 3*li3_d - 16*_ZETA3
                     + _PI2*ln_d/2)
        + 649/27 + _PI2 + 199*ln/18 - 7*ln_d + 29*ln**2/12 - 8*ln*ln_d - 13*ln_d**2/2 - 14*li2
        + w * (220/27 - 5*_PI2/3 - 7*ln/9 + 5*ln_d/2 - 25*ln**2/12 + 6*ln*ln_d + 3*ln_d**2/2 + 8*li2)
        - w**2 * (_PI2 + (ln - ln_d)**2)
    )
    non_planar = (
        (5*_ZETA3 - 475/27 + _PI2/12 - 133*ln/18 + (_PI2 - 200/9)*ln_d - 13*ln**2/6 - 22*ln_d*(ln + ln_d)/3
         - 47*li2/6) / d
        + (1 + w**2) / d * (-ln**3/12 - (ln + ln_d)*(ln*ln_d + li2) - 5*li3_d + 2*ln*li2_minus - 4*li3_minus)
        + (1 + w) * (2*li3 - 2*ln*li2 - ln**2*ln_d - li2 - 2*ln*ln_p - 2*li2_minus - _PI2*(1 + ln_d)/6 - 3*_ZETA3/2)
        + 1027/54 + 52*ln/9 - ln_d/2 + 41*ln**2/24 - 3*ln*ln_d/2 + ln_d**2/4
        + w * (-77/54 + 101*ln/18 + 3*ln_d/2 + 17*ln**2/24 - ln*ln_d/2 - ln_d**2/4)
    )
    quark_loop = (
        (76/27 + 11*ln/9 + 32*ln_d/9 + ln**2/6 + 4*(ln*ln_d + ln_d**2 + li2)/3) / d
        - 133/54 - 17*ln/18 - w * (19/54 + 5*ln/18) - (1 + w) * ln**2/12
    )
    crossed = (
        (_PI2/3 + 7*_ZETA3 + ln - ln**2 - _PI2*ln_p + 4*(ln*ln_p + li2_minus)) / (1 + w)
        + (1 + w**2) / (1 + w) * (-ln**3/12 + ln*li2 - 2*li3 + ln**2*ln_p/2 + ln_p**3 + 3*ln*li2_minus - 5*li3_minus
                                  - 6*li3_p)
        + d * (21/4 + 3*_ZETA3/2 + _PI2*ln_p/6 - ln*ln_d - li2 - ln**2*ln_p + 2*ln_p**3/3 - 2*ln*li2_minus
               + 2*li3_minus - 4*li3_p)
        - 5*_PI2/12 - ln/4 + ln**2 - 7*(ln*ln_p + li2_minus)
        + w * (-_PI2/12 + 19*ln/4 - 2*ln**2 + ln*ln_p + li2_minus)
    )
    # fmt: on
    return C_F * (C_F * abelian + (C_A - 2 * C_F) * non_planar + flavours * quark_loop), C_F * (C_A - 2 * C_F) * crossed
