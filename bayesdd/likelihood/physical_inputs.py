"""What a fit is told of nature."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesdd.errors import InputError, check_count, check_number, warn
from bayesdd.options.fitting import ModelOptions
from bayesdd.vocabulary.channels import CHANNELS

_NUCLEONS, NUCLEON_MASS = (2212, 2112), 0.939
# In GeV, from the Particle Data Group, under its numbers: the pions, and the kaons.
MESON_MASSES = {211: 0.1396, 111: 0.135, 321: 0.4937} | dict.fromkeys((311, 310, 130), 0.4976)


@dataclass(frozen=True, kw_only=True)
class PhysicalInputs:
    """The fields are options of `fit`."""

    physical_mass: float = ModelOptions.physical_mass
    hadron_mass: float = None  # type: ignore[assignment]
    particle: int = ModelOptions.particle
    physical_sources: Sequence[str] = ()

    def __post_init__(self) -> None:
        check_count("particle", self.particle, 1)
        object.__setattr__(self, "particle", int(self.particle))
        given = self.physical_sources
        object.__setattr__(
            self, "physical_sources", tuple(map(str, given if isinstance(given, list | tuple) else [given]))
        )
        if self.hadron_mass is None:
            object.__setattr__(self, "hadron_mass", MESON_MASSES.get(self.particle, NUCLEON_MASS))
        for name in "physical_mass", "hadron_mass":
            object.__setattr__(self, name, check_number(f"{name} (GeV)", getattr(self, name), 0, 20))

    @property
    def is_nucleon(self) -> bool:
        """A meson's mass counts too, for whoever gives only that."""
        return self.particle in _NUCLEONS and self.hadron_mass > 0.8

    @property
    def ensemble(self) -> dict[str, float]:
        """The physical point."""
        return {"spacing": 0, "pion_mass": self.physical_mass, "box": np.inf}

    def check_channel(self, name: str, place: str) -> None:
        # The last digit of a particle's number is 2J + 1, but for the long and the short kaon.
        has_spin = self.particle % 10 > 1
        if not has_spin and (CHANNELS[name].flips_helicity or CHANNELS[name].is_axial):
            raise InputError(
                f"{place}: the particle {self.particle} has no spin, and so no channel {name}. Fit only H and the "
                "D-term, or give another particle."
            )
        if self.particle not in (*_NUCLEONS, *MESON_MASSES) and self.hadron_mass == NUCLEON_MASS:
            warn("unknown-mass", f"the particle {self.particle} gets the nucleon's mass. Give its hadron_mass in GeV.")
