"""B and L on Ioffe-time amplitudes.

The kernels only ever shrink (ν, ν̄) towards the origin, and along that ray an amplitude is an entire
function, so a polynomial through a few Chebyshev points holds it to rounding. ν = 0 and ξ > 1 need no care.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from bayesdd.arrays import Floats
from bayesdd.basis.quadrature import piecewise_rule
from bayesdd.qcd.scales import ScaleChange

LARGEST_IOFFE_TIME = 300


@lru_cache(maxsize=1024)
def ray_weights(change: ScaleChange, nu: float, nubar: float) -> tuple[Floats, Floats]:
    """λ and c, with F(ν, ν̄) after the change = Σ_j c[j] F(λ[j] ν, λ[j] ν̄) before it."""
    count = 18 + math.ceil(0.75 * max(abs(nu), abs(nubar)))
    fractions = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    signs = (-1.0) ** np.arange(count)
    signs[[0, -1]] /= 2
    cardinal = BarycentricInterpolator(fractions, np.eye(count), wi=signs)

    # w̄ = u⁴ tames the logarithm at w̄ = 0.
    u, du = piecewise_rule(np.array([0, 0.03, 0.2, 1]), count + 12)
    w_bar, dw = u**4, 4 * u**3 * du
    w = 1 - w_bar
    b, l = np.empty((2, count, count))  # noqa: E741
    for i, fraction in enumerate(fractions):
        shrunk, here, phase = cardinal(w * fraction), np.arange(count) == i, w_bar * fraction * nubar
        subtracted = np.cos(phase)[:, None] * shrunk - here
        spread = (dw * w_bar * np.sinc(phase / np.pi)) @ shrunk
        b[i] = (dw * 2 * w / w_bar) @ subtracted + spread - here / 2
        l[i] = (dw * 4 * np.log(w_bar) / w_bar) @ subtracted - 2 * spread + here
    return fractions, change.matrix(b, l)[-1]
