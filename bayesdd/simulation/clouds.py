"""Pion clouds for simulated nucleons: the part of a double distribution that is not analytic in the pion mass.

Each form has the chiral limit's logarithm in the Dirac radius, and its term linear in the mass in κ. None is the form
that the fit assumes.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesdd.basis.quadrature import piecewise_rule
from bayesdd.qcd.model_integrals import ModelDD
from bayesdd.qcd.radyushkin import Radyushkin
from bayesdd.vocabulary.arrays import Floats

PHYSICAL_MASS = 0.135  # GeV
_NUCLEON_MASS = 0.94
_FORMS = ("loop", "pole", "light-front")
_FEYNMAN, _FEYNMAN_WEIGHTS = piecewise_rule(np.array([0, 0.5]), 6)


@dataclass(frozen=True)
class Clouded:
    """`core`, which is all that is left at the pion mass `heavy`, plus the cloud of a pion of the mass `pion_mass`."""

    core: ModelDD
    form: str
    shape: Radyushkin
    heavy: float  # GeV
    logarithm: float  # the slope in t, in GeV⁻², for a unit of ln m_π²
    linear: float  # what the first moment gains from `heavy` to the chiral limit
    pion_mass: float = PHYSICAL_MASS

    @classmethod
    def draw(cls, core: ModelDD, rng: np.random.Generator, *, flips_helicity: bool) -> Self:
        """One in five has none. The others span the real cloud, whose logarithm is near 0.6 and linear term near 1."""
        shape = Radyushkin(
            small_beta_power=rng.uniform(-0.4, 0.3), large_beta_power=rng.uniform(6, 14), mass=rng.uniform(0.8, 1.4)
        )
        size = rng.uniform(0.3, 1.3) if rng.uniform() > 0.2 else 0.0
        linear = size * rng.uniform(0.5, 2) if flips_helicity else 0.0
        return cls(core, str(rng.choice(_FORMS)), shape, rng.uniform(0.3, 0.5), 0.6 * size, linear)

    def __call__(self, beta: Floats, alpha: Floats, t: Floats) -> Floats:
        here, there = (self._functions(mass, beta, t) for mass in (self.pion_mass, self.heavy))
        strength = self.logarithm * t * (there[0] - here[0]) + self.linear * (there[1] - here[1]) / self.heavy
        return self.core(beta, alpha, t) + strength * self.shape(beta, alpha, t)

    def _functions(self, mass: float, beta: Floats, t: Floats) -> tuple[Floats, Floats]:
        """What is ln m² and what is m at t = 0."""
        if self.form == "pole":
            fall = 1 / (1 - t / (8 * mass * self.heavy))
            return 2 * np.log(mass / self.heavy) * fall, (mass - self.heavy) * fall
        if self.form == "light-front":
            square = mass**2 + (_NUCLEON_MASS * beta / 2) ** 2 - t * (1 - beta) ** 2 / 5
            return np.log(square), np.sqrt(square)
        squares = mass**2 - np.multiply.outer(t, _FEYNMAN * (1 - _FEYNMAN))
        return 2 * np.log(squares) @ _FEYNMAN_WEIGHTS, 2 * np.sqrt(squares) @ _FEYNMAN_WEIGHTS
