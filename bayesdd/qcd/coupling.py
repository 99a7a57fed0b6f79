"""The strong coupling: one loop, three flavours, αs(2 GeV) = 0.28."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesdd.arrays import Floats
from bayesdd.errors import InputError, check_number

HBAR_C = 0.1973269804  # GeV fm
C_F = 4 / 3
BETA_0 = (33 - 2 * 3) / (12 * math.pi)
LANDAU_POLE = 2.0 * math.exp(-1 / (2 * BETA_0 * 0.28))  # GeV

LARGE_COUPLING = 1.0  # gets a warning; the paper's largest z, 0.56 fm, has 0.93
LARGEST_COUPLING = 2.0  # is refused; the paper's scale variation reaches 1.7


def scale_where_coupling_is(coupling: float) -> float:
    return LANDAU_POLE * math.exp(1 / (2 * BETA_0 * coupling))


def alpha_s(mu: float) -> float:
    """αs(μ) = 1 / (β₀ ln(μ²/Λ²)), with μ in GeV and Λ = 0.165 GeV."""
    lowest = scale_where_coupling_is(LARGEST_COUPLING)
    if check_number("mu", mu, low=0) < lowest:
        raise InputError(
            f"mu = {mu:.3g} GeV is too near the Landau pole, {LANDAU_POLE:.3f} GeV, for perturbation theory. "
            f"Use {lowest:.3f} GeV or more."
        )
    return 1 / (2 * BETA_0 * math.log(mu / LANDAU_POLE))


def anomalous_dimension(n: ArrayLike) -> Floats:
    """Non-singlet LO anomalous dimension of the n-th Mellin or conformal moment.

    γ_n = C_F [3/2 - 2ψ(n) - 2γ_E - 1/n - 1/(n+1)], so γ_1 = 0: the charge is conserved.
    """
    order = np.asarray(n, dtype=float)
    return C_F * (1.5 - 2 * special.digamma(order) - 2 * np.euler_gamma - 1 / order - 1 / (order + 1))
