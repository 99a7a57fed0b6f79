"""B and L on the moments of a double distribution, where they are finite triangular matrices.

Both kernels send (β, α) to (wβ, wα + u): cos(w̄ν̄) puts u at ±w̄, and sin(w̄ν̄)/ν̄ spreads it between them.
"""

import numpy as np
from scipy import special

from bayesdd.arrays import Floats
from bayesdd.qcd.scales import ScaleChange


def moment_weights(change: ScaleChange, n: int, k: int) -> Floats:
    """c, with A_{n,k} after the change = Σ_j c[j] A_{n-k+2j, 2j} before it, for j = 0 … k/2."""
    beta_power = n - 1 - k
    orders = np.arange(0, k + 1, 2)
    b, l = _kernels_on_moments(beta_power, orders)  # noqa: E741
    binomials = special.comb(beta_power + orders, orders)
    return change.matrix(b, l)[-1] * binomials[-1] / binomials


def d_term_weights(change: ScaleChange, n: int) -> Floats:
    """c, with C_n after the change = Σ_j c[j] C_{2j+2} before it."""
    return change.matrix(*_kernels_on_moments(0, np.arange(1, n, 2)))[-1]


def _kernels_on_moments(beta_power: int, orders: np.ndarray) -> tuple[Floats, Floats]:
    """On the integrals of β^beta_power α^order h, for ascending orders of one parity."""
    lower = orders[None, :] < orders[:, None]
    # (wα + u)^k holds C(k, j) w^j α^j u^(k-j); what remains is an integral of w^p w̄^q.
    p = beta_power + orders[None, :] + 0.0 * lower
    q = np.where(lower, orders[:, None] - orders[None, :], 1.0)
    ways = special.comb(orders[:, None], orders[None, :]) * lower
    spread = special.beta(p + 1, q + 2) / (q + 1)
    b = ways * (2 * special.beta(p + 2, q) + spread)
    logarithmic = special.beta(p + 1, q) * (special.digamma(q) - special.digamma(p + q + 1))
    l = ways * (4 * logarithmic - 2 * spread)  # noqa: E741

    # On the diagonal u plays no part, and the plus prescription gives harmonic sums.
    power = beta_power + orders
    harmonic = special.digamma(power + 1) + np.euler_gamma
    squares = np.pi**2 / 6 - special.polygamma(1, power + 1)
    flat = 1 / ((power + 1) * (power + 2))
    b_diagonal = 2 - 2 * (harmonic + 1 / (power + 1)) + flat - 0.5
    l_diagonal = 2 * (harmonic**2 + squares) - 2 * flat + 1
    return b + np.diag(b_diagonal), l + np.diag(l_diagonal)
