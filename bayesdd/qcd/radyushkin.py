"""Radyushkin's ansatz for a double distribution."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesdd.errors import check_number
from bayesdd.vocabulary.arrays import Floats, Tensor


def profile(beta: Floats, alpha: Floats, n: float) -> Floats:
    """π_N = [(1-β)² - α²]^N / (1-β)^(2N+1), normalised to ∫ dα π_N = 1; zero outside the triangle."""
    inside = np.abs(alpha) < 1 - beta
    width = np.where(inside, 1 - beta, 1)
    return inside * np.maximum(1 - (alpha / width) ** 2, 0) ** n / (width * special.beta(0.5, n + 1))


@dataclass(frozen=True, kw_only=True)
class Radyushkin:
    """Radyushkin's ansatz for a double distribution. The defaults are the paper's prior mean.

    Calling it with (β, α, t), where t is in GeV², gives::

        h = charge · β^a (1-β)^b / B(a+1, b+1) · (1 - t/mass²)^-2 · π_N(β, α)

    The profile π_N is proportional to [(1-β)² - α²]^N, and its integral over α is 1.

    Parameters
    ----------
    charge
        The integral of h at t = 0. In a prior mean it may be a random variable.
    small_beta_power, large_beta_power
        The powers a > -1 and b > 0.
    n
        The profile's power N ≥ 0. The larger it is, the less the GPD depends on ξ.
    mass
        The dipole mass in GeV. In a prior mean it may be a random variable.
    """

    charge: Tensor = 1.0
    small_beta_power: float = -0.2
    large_beta_power: float = 2.0
    n: float = 1.0
    mass: Tensor = 1.0

    def __post_init__(self) -> None:
        check_number("small_beta_power", self.small_beta_power, low=-1)
        check_number("large_beta_power", self.large_beta_power, low=0)
        check_number("the profile's n", self.n, low=0, closed=True)

    def __call__(self, beta: Floats, alpha: Floats, t: Floats) -> Tensor:
        a, b = self.small_beta_power, self.large_beta_power
        density = beta**a * (1 - beta) ** b / special.beta(a + 1, b + 1)
        return self.charge * density * profile(beta, alpha, self.n) / (1 - t / self.mass**2) ** 2
