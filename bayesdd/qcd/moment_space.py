"""The kernels on the moments of a double distribution, where they are finite triangular matrices."""

import numpy as np
from scipy import special

from bayesdd.qcd.kernels import weights_on_rule
from bayesdd.qcd.scales import ScaleChange
from bayesdd.vocabulary.arrays import Floats, Integers


def moment_weights(change: ScaleChange, n: int, k: int) -> Floats:
    """c, with A_{n,k} after the change = Σ_j c[j] A_{n-k+2j, 2j} before it, for j = 0 … k/2."""
    orders = np.arange(0, k + 1, 2)
    binomials = special.comb(n - 1 - k + orders, orders)
    return on_integrals(change, n - 1 - k, orders)[-1] * binomials[-1] / binomials


def on_integrals(change: ScaleChange, beta_power: int, orders: Integers) -> Floats:
    """The operator on the integrals of β^beta_power α^order h, for ascending orders of one parity."""
    degree = beta_power + int(orders[-1])
    w, w_bar, (edges, spread, loss) = weights_on_rule(change.kernels, "+" if degree % 2 else "-", 120 + degree)
    # (wα + u)^k holds C(k, j) w^j α^j u^(k-j), and the even power u^q averages to w̄^q / (q + 1) over the spread.
    q = np.abs(orders[:, None] - orders)[..., None]
    terms = special.comb(orders[:, None], orders)[..., None] * w ** (beta_power + orders[:, None]) * w_bar**q
    matrices = (terms - (q == 0)) @ edges.T + (terms / (q + 1) - (q == 0)) @ spread.T - (q == 0) * loss.sum(axis=1)
    return change.matrix(np.moveaxis(matrices, -1, 0))
