"""How a known double distribution changes from the physical point to an ensemble.

None of this has the form that the fit assumes: the effects multiply one another, are not linear in their variables, and
change the shape in β, α and t.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayesdd.errors import InputError, check_choice, check_number, check_type
from bayesdd.qcd.constants import HBAR_C
from bayesdd.qcd.model_integrals import ModelDD
from bayesdd.simulation.clouds import PHYSICAL_MASS
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS, same_label

_HEAVY_MASS = 0.36
# The spacing (fm), the pion mass (GeV) and the box (fm).
FIVE = ((0.094, 0.36, 3.008), (0.118, 0.31, 3.776), (0.094, 0.27, 3.008), (0.118, 0.18, 4.72), (0.07, 0.24, 3.36))


def checked_ensembles(ensembles: Any) -> list[tuple[float, ...]]:
    listed = [ensembles] if isinstance(ensembles, str) else ensembles
    check_type("ensembles", listed, list | tuple, 'a list of (spacing, pion_mass, box), or "five"')
    result: list[tuple[float, ...]] = []
    for each in listed:
        if isinstance(each, str):
            check_choice("set of ensembles", each, ["five"])
            result += FIVE
        elif np.shape(each) != (len(ENSEMBLE_COLUMNS),):
            raise InputError(
                f"an ensemble is {each!r}. Give its spacing in fm, its pion mass in GeV and its box in fm."
            )
        else:
            result.append(tuple(map(check_number, ENSEMBLE_COLUMNS, each, strict=True)))
    if any(same_label(*pair).all() for pair in itertools.combinations(result, 2)):
        raise InputError("an ensemble is given twice. Give each once.")
    return result


@dataclass(frozen=True)
class Effects:
    """Each is the size at m_π = 0.36 GeV, at a = 0.1 fm, or at m_π L = 4."""

    hardening: float  # with the mass, the power of β grows
    flattening: float  # and the fall with -t slows
    logarithm: float  # the share of a chiral logarithm
    artefacts: tuple[float, ...]  # slopes in β, α² and t
    cubic: float  # the share of a³
    depletion: float  # of small β, in a finite box

    @classmethod
    def draw(cls, rng: np.random.Generator) -> Self:
        """As on real lattices, ⟨x⟩ rises by 10 to 30% up to the heaviest mass, and the artefacts are a few percent."""
        mass = rng.uniform(0.15, 0.4), rng.uniform(0.1, 0.35), rng.uniform(0, 0.5)
        return cls(
            *mass, tuple(rng.normal(0, (0.3, 0.3, 0.04)).tolist()), rng.uniform(-0.15, 0.15), rng.normal(0, 0.05)
        )


@dataclass(frozen=True)
class OnEnsemble:
    physical: ModelDD
    effects: Effects
    spacing: float = 0.0
    pion_mass: float = PHYSICAL_MASS
    box: float = math.inf

    def __call__(self, beta: Floats, alpha: Floats, t: Floats) -> Floats:
        own = self.effects
        here, heavy, light = (
            m**2 * (1 - own.logarithm * math.log(m**2)) for m in (self.pion_mass, _HEAVY_MASS, PHYSICAL_MASS)
        )
        mass, a, extent = (here - light) / (heavy - light), self.spacing / 0.1, self.pion_mass * self.box / HBAR_C
        in_beta, in_alpha, in_t = np.multiply(own.artefacts, a**2 * (1 + own.cubic * a))
        volume = own.depletion * math.exp(4 - extent) * math.sqrt(4 / extent)
        hardening = own.hardening * mass * np.log((beta + 0.05) / 0.2)
        exponent = hardening + in_beta * (beta - 0.15) - volume * (1 - beta) ** 6 + in_t * t
        flattened = self.physical(beta, alpha, t / (1 + own.flattening * mass))
        return flattened * np.exp(exponent) * np.exp(in_alpha * alpha**2)
