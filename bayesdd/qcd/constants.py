"""Constants, and the anomalous dimensions."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesdd.vocabulary.arrays import Floats

HBAR_C = 0.1973269804  # GeV fm
C_F, C_A = 4 / 3, 3
THRESHOLDS = 1.27, 4.18  # GeV: the masses of charm and bottom, where a variable number of flavours changes


def anomalous_dimension(n: ArrayLike) -> Floats:
    """Non-singlet LO anomalous dimension of the n-th Mellin or conformal moment.

    γ_n = C_F [3/2 - 2ψ(n) - 2γ_E - 1/n - 1/(n+1)], so γ_1 = 0: the charge is conserved.

    Parameters
    ----------
    n
        The order of the moment, which weighs with x^(n-1). It may be an array.

    Returns
    -------
    numpy.ndarray
        γ_n, in the shape of `n`.
    """
    order = np.asarray(n, dtype=float)
    return C_F * (1.5 - 2 * special.digamma(order) - 2 * np.euler_gamma - 1 / order - 1 / (order + 1))
