"""Coordinates for NUTS in which bounded hyperparameters have normal tails.

The data hardly constrain most of them, and PyMC's logit and logarithm leave exponential tails, which cost
long trajectories. The priors themselves are unchanged.
"""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayesdd.vocabulary.arrays import Tensor


def normal_cdf(u: Tensor) -> Tensor:
    return pt.erfc(-u / np.sqrt(2)) / 2


def normal_quantile(p: Tensor) -> Tensor:
    return -np.sqrt(2) * pt.erfcinv(2 * p)


def log_normal_density(u: Tensor) -> Tensor:
    return -(u**2 + np.log(2 * np.pi)) / 2


@dataclass(frozen=True)
class Probit(Transform):
    """x = lower + (upper - lower) Φ(u), which makes a uniform prior a standard normal."""

    lower: float
    upper: float
    name = "probit"
    ndim_supp = 0

    def forward(self, value: Tensor, *_: Tensor) -> Tensor:
        return normal_quantile((value - self.lower) / (self.upper - self.lower))

    def backward(self, value: Tensor, *_: Tensor) -> Tensor:
        return self.lower + (self.upper - self.lower) * normal_cdf(value)

    def log_jac_det(self, value: Tensor, *_: Tensor) -> Tensor:
        return np.log(self.upper - self.lower) + log_normal_density(value)


@dataclass(frozen=True)
class ExponentialProbit(Transform):
    """x = -scale · ln Φ(-u), for a positive variable whose density does not vanish at zero."""

    scale: float
    name = "expprobit"  # PyMC takes what follows the last underscore for a transform's name
    ndim_supp = 0

    def forward(self, value: Tensor, *_: Tensor) -> Tensor:
        return -normal_quantile(pt.exp(-value / self.scale))

    def backward(self, value: Tensor, *_: Tensor) -> Tensor:
        return -self.scale * pt.log(normal_cdf(-value))

    def log_jac_det(self, value: Tensor, *_: Tensor) -> Tensor:
        return np.log(self.scale) + log_normal_density(value) - pt.log(normal_cdf(-value))
