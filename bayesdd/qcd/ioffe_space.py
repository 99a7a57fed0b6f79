"""The kernels on Ioffe-time amplitudes.

The kernels only ever shrink (ν, ν̄) towards the origin, and along that ray an amplitude is an entire
function, so a polynomial through a few Chebyshev points holds it to rounding. ν = 0 and ξ > 1 need no care.
"""

from functools import lru_cache

import numpy as np
from scipy.interpolate import BarycentricInterpolator

from bayesdd.qcd.kernels import weights_on_rule
from bayesdd.qcd.scales import ScaleChange
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.channels import Combination

LARGEST_IOFFE_TIME = 300


@lru_cache(maxsize=1024)
def ray_weights(change: ScaleChange, combination: Combination, nu: float, nubar: float) -> tuple[Floats, Floats]:
    """λ and c, with F(ν, ν̄) after the change = Σ_j c[j] F(λ[j] ν, λ[j] ν̄) before it."""
    count = 18 + int(np.ceil(0.75 * max(abs(nu), abs(nubar))))
    fractions = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    signs = (-1.0) ** np.arange(count)
    signs[[0, -1]] /= 2
    cardinal = BarycentricInterpolator(fractions, np.eye(count), wi=signs)

    w, w_bar, (edges, spread, loss) = weights_on_rule(change.kernels, combination, 3 * count + 36)
    matrices = np.empty((len(edges), count, count))
    for i, fraction in enumerate(fractions):
        shrunk, here, phase = cardinal(w * fraction), np.arange(count) == i, w_bar[:, None] * fraction * nubar
        matrices[:, i] = edges @ (np.cos(phase) * shrunk - here) + spread @ (np.sinc(phase / np.pi) * shrunk - here)
    return fractions, change.matrix(matrices - np.multiply.outer(loss.sum(axis=1), np.eye(count)))[-1]
