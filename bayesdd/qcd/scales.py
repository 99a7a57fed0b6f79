"""A change of scale, as a function of the paper's two kernels B and L in any representation."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from bayesdd.arrays import Floats
from bayesdd.errors import InputError, check_number, warn
from bayesdd.qcd.coupling import (
    BETA_0,
    C_F,
    HBAR_C,
    LARGE_COUPLING,
    LARGEST_COUPLING,
    alpha_s,
    scale_where_coupling_is,
)


@dataclass(frozen=True)
class ScaleChange:
    """The operator exp(time · B) (1 + strength · [L + logarithm · B]), or its exact inverse."""

    time: float
    strength: float = 0.0
    logarithm: float = 0.0
    inverse: bool = False

    @classmethod
    def evolution(cls, mu0: float, mu: float) -> Self:
        """dF / d ln μ² = (αs C_F / 2π) B ⊗ F, from μ₀ to μ."""
        lowest = min(check_number("mu0", mu0, low=0), check_number("mu", mu, low=0))
        if (largest := alpha_s(lowest)) > LARGE_COUPLING:
            warn(f"αs is {largest:.2f} at {lowest:.3g} GeV, so one-loop evolution from or to there is unreliable.")
        return cls(_evolution_time(mu0, mu))

    @classmethod
    def matching(cls, z: float, mu: float, scale_factor: float = 1.0, *, inverse: bool = False) -> Self:
        """From the separation z to MS-bar at μ₀ = scale_factor · ħc/z, and on to μ."""
        mu0 = check_number("scale_factor", scale_factor, low=0) * HBAR_C / check_number("z", z, low=0)
        if mu0 < (lowest := scale_where_coupling_is(LARGEST_COUPLING)):
            raise InputError(
                f"z = {z:g} fm puts the matching scale at {mu0:.3f} GeV, too near the Landau pole. "
                f"Use z up to {math.floor(1000 * z * mu0 / lowest) / 1000} fm; if z is in lattice units, convert it."
            )
        # The variation of the scale is itself the measure of this doubt, so only the central scale warns.
        if scale_factor == 1 and alpha_s(mu0) > LARGE_COUPLING:
            warn(f"αs is {alpha_s(mu0):.2f} at z = {z:g} fm, so one-loop matching there is unreliable.")
        if alpha_s(mu) > LARGE_COUPLING:
            warn(f"αs is {alpha_s(mu):.2f} at mu = {mu:g} GeV, so results at that scale are unreliable.")
        # ln(-z² μ₀² e^(2γ_E + 1) / 4), which is the paper's constant when the factor is 1.
        logarithm = 2 * math.log(scale_factor / 2) + 2 * np.euler_gamma + 1
        return cls(_evolution_time(mu0, mu), alpha_s(mu0) * C_F / (2 * math.pi), logarithm, inverse)

    @property
    def is_identity(self) -> bool:
        return self.time == 0 and self.strength == 0

    @property
    def damps_endpoint(self) -> bool:
        """Evolution upwards multiplies by a positive power of 1 - x, which outweighs matching's logarithms."""
        return self.time < 0 if self.inverse else self.time > 0

    def matrix(self, b: Floats, l: Floats) -> Floats:  # noqa: E741 (the paper's name)
        """The operator, given the matrices of B and L."""
        evolution = linalg.expm((-self.time if self.inverse else self.time) * b)
        if not self.strength:
            return evolution
        matching = np.eye(len(b)) + self.strength * (l + self.logarithm * b)
        return linalg.solve(matching, evolution) if self.inverse else evolution @ matching


def _evolution_time(mu0: float, mu: float) -> float:
    return C_F / (2 * math.pi * BETA_0) * math.log(alpha_s(mu0) / alpha_s(mu))
