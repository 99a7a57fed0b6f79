"""Double distributions of many shapes, up to their normalisation."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayesdd.qcd.model_integrals import ModelBasis, ModelDD
from bayesdd.qcd.radyushkin import Radyushkin, profile
from bayesdd.vocabulary.arrays import Floats


@dataclass(frozen=True)
class WithBump:
    """A peak at (β, α) = (0.5, 0.2), narrower than the default prior expects."""

    smooth: Radyushkin

    def __call__(self, beta: Floats, alpha: Floats, t: Floats) -> Floats:
        peak = np.exp(-0.5 * (((beta - 0.5) / 0.08) ** 2 + ((alpha - 0.2) / 0.1) ** 2))
        return self.smooth(beta, alpha, t) * (1 + peak)


def regge(beta: Floats, alpha: Floats, t: Floats) -> Floats:
    slope = (1 - beta) ** 2 * ((1 - beta) * (0.6 - 0.9 * np.log(beta)) + 1.2 * beta)
    return beta**-0.45 * (1 - beta) ** 3 * profile(beta, alpha, 2) * np.exp(t * slope)


def pion(beta: Floats, alpha: Floats, t: Floats) -> Floats:
    return beta**-0.2 * (1 - beta) ** 1.2 * profile(beta, alpha, 1) / (1 - t / 0.6)


def spectator(beta: Floats, alpha: Floats, t: Floats) -> Floats:
    y = np.maximum((1 - beta) ** 2 - alpha**2, 0)
    return (0.48 + beta) ** 2 * y / (0.23 * (1 - beta) + 0.64 * beta - beta * (1 - beta) - y * t / 3.53) ** 3


def steep(beta: Floats, alpha: Floats, t: Floats) -> Floats:
    return beta**-0.3 * (1 - beta) ** 6 * profile(beta, alpha, 1) / (1 - t / 1.2) ** 3


def node(beta: Floats, alpha: Floats, t: Floats) -> Floats:
    return beta**-0.2 * (1 - beta) ** 3 * (1 - 2.5 * beta) * profile(beta, alpha, 1) / (1 - t / 1.3) ** 2


def measured(beta: Floats, alpha: Floats, t: Floats) -> Floats:
    """A fit to the valence u - d of JAM21, with the standard dipole."""
    density = beta**-0.273 * (1 - beta) ** 3.666 * (1 - 1.761 * np.sqrt(beta) + 4.588 * beta)
    return density * profile(beta, alpha, 2) / (1 - t / 0.71) ** 2


@dataclass(frozen=True)
class RandomShape:
    """β^a (1-β)^b (1 + tilt · β) π_n(β, α) (1 - t · s(β) / pole)^-pole.

    s(β) = slope · [1 - regge + regge · (1-β)² (1 - ln β) / 2] is the slope at t = 0, in GeV⁻².
    """

    a: float
    b: float
    tilt: float
    n: float
    slope: float
    regge: float
    pole: float

    @classmethod
    def draw(cls, rng: np.random.Generator) -> Self:
        """The ranges span the named truths."""
        a, b = rng.uniform(-0.5, 0), rng.uniform(1.2, 6)
        # No more negative than would halve the charge.
        tilt = rng.uniform(max(-2.5, -0.5 * (a + b + 2) / (a + 1)), 3)
        return cls(a, b, tilt, rng.uniform(0.5, 3), rng.uniform(1.2, 2.8), rng.uniform(), rng.uniform(1, 4))

    @classmethod
    def draw_with_node(cls, rng: np.random.Generator) -> Self:
        """With a change of sign between β = 0.4 and 0.7, and a slope that depends strongly on β."""
        return replace(cls.draw(rng), b=rng.uniform(3, 6), tilt=-1 / rng.uniform(0.4, 0.7), regge=rng.uniform(0.7, 1))

    @classmethod
    def draw_soft(cls, rng: np.random.Generator) -> Self:
        """As soft as the real E, whose second moment is less than a tenth of its first."""
        return replace(cls.draw(rng), a=rng.uniform(-0.55, -0.2), b=rng.uniform(5, 8), tilt=rng.uniform(-1, 1))

    def __call__(self, beta: Floats, alpha: Floats, t: Floats) -> Floats:
        slope = self.slope * (1 - self.regge + self.regge * (1 - beta) ** 2 * (1 - np.log(beta)) / 2)
        density = beta**self.a * (1 - beta) ** self.b * (1 + self.tilt * beta)
        return density * profile(beta, alpha, self.n) * (1 - t * slope / self.pole) ** -self.pole


@dataclass(frozen=True)
class RandomDTerm:
    """D(α, t) = size · α (1-α²)^power (1 + bend · (7α² - 3)) (1 - t · slope / pole)^-pole."""

    size: float
    power: float
    bend: float
    slope: float
    pole: float

    @classmethod
    def draw(cls, rng: np.random.Generator) -> Self:
        size = rng.choice([-1, 1]) * rng.uniform(0.2, 3)
        return cls(size, rng.uniform(0.7, 2), rng.uniform(-0.3, 0.3), rng.uniform(1.2, 3.5), rng.uniform(1, 4))

    def __call__(self, beta: Floats, alpha: Floats, t: Floats) -> Floats:
        shape = alpha * (1 - alpha**2) ** self.power * (1 + self.bend * (7 * alpha**2 - 3))
        return self.size * shape * (1 - t * self.slope / self.pole) ** -self.pole


@dataclass(frozen=True)
class WithCharge:
    """`shape`, scaled to that value of A₁,₀(0)."""

    shape: ModelDD
    charge: float

    @cached_property
    def _factor(self) -> float:
        return self.charge / charge_of(self.shape)

    def __call__(self, beta: Floats, alpha: Floats, t: Floats) -> Floats:
        return self._factor * self.shape(beta, alpha, t)


@dataclass(frozen=True)
class WithSea:
    """Quarks plus antiquarks: `valence` and twice the antiquarks."""

    valence: ModelDD
    antiquarks: ModelDD

    @classmethod
    def draw(cls, valence: ModelDD, charge: float, rng: np.random.Generator) -> Self:
        """They are soft, and of either sign. The proton has ∫(ū - d̄) = -0.12 for its `charge` of 1."""
        shape = replace(RandomShape.draw(rng), b=rng.uniform(6, 12), tilt=rng.uniform(0, 10))
        return cls(valence, WithCharge(shape, charge * rng.normal(0, 0.12)))

    def __call__(self, beta: Floats, alpha: Floats, t: Floats) -> Floats:
        return self.valence(beta, alpha, t) + 2 * self.antiquarks(beta, alpha, t)


def charge_of(model: ModelDD) -> float:
    return float(ModelBasis(model, "-", np.zeros(1)).moment(1, 0)[0])
