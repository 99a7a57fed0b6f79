"""The perturbative theory of a fit: its coupling, and how it takes a distribution from one scale to another."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from bayesdd.errors import InputError, check_choice, check_number, warn
from bayesdd.qcd.constants import C_F, HBAR_C
from bayesdd.qcd.scales import ScaleChange

LARGE_COUPLING = 1.0  # gets a warning; the paper's largest z, 0.56 fm, has 0.93
LARGEST_COUPLING = 2.0  # is refused; the paper's scale variation reaches 1.7

# Each prescription is a choice of the scale μ₀ in GeV at which a separation z in fm is matched.
PRESCRIPTIONS: dict[str, Callable[[float], float]] = {"resummed": lambda z: HBAR_C / z, "fixed-order": lambda z: 2.0}


@dataclass(frozen=True, kw_only=True)
class Theory:
    """One loop, with a fixed number of flavours."""

    reference_coupling: float = 0.28
    reference_scale: float = 2.0  # GeV
    flavours: int = 3
    matching: str = "resummed"
    scale_factor: float = 1.0  # on μ₀

    def __post_init__(self) -> None:
        check_choice("matching", self.matching, PRESCRIPTIONS)
        check_number("scale_factor", self.scale_factor, low=0)

    @property
    def _beta_0(self) -> float:
        return (33 - 2 * self.flavours) / (12 * math.pi)

    @property
    def _is_central(self) -> bool:
        """A variation is itself the measure of the doubt in a large coupling, so it does not warn of one."""
        return self.scale_factor == 1 and not isinstance(self, _Variation)

    def scale_where_coupling_is(self, coupling: float) -> float:
        return self.reference_scale * math.exp((1 / coupling - 1 / self.reference_coupling) / (2 * self._beta_0))

    def alpha_s(self, mu: float) -> float:
        lowest, pole = map(self.scale_where_coupling_is, (LARGEST_COUPLING, math.inf))
        if check_number("mu", mu, low=0) < lowest:
            raise InputError(
                f"mu = {mu:.3g} GeV is too near the Landau pole, {pole:.3f} GeV, for perturbation theory. "
                f"Use {lowest:.3f} GeV or more."
            )
        return 1 / (2 * self._beta_0 * math.log(mu / pole))

    def matching_scale(self, z: float) -> float:
        return self.scale_factor * PRESCRIPTIONS[self.matching](check_number("z", z, low=0))

    def can_match(self, z: float, largest_coupling: float = LARGEST_COUPLING) -> bool:
        return self.matching_scale(z) >= self.scale_where_coupling_is(largest_coupling)

    def variations(self, z: float) -> dict[str, "Theory"]:
        """The other prescriptions, then μ₀ moved by √2 either way: those that exist up to this z."""
        changes: dict[str, Any] = {name: {"matching": name} for name in PRESCRIPTIONS if name != self.matching}
        changes |= {"lower scale": {"scale_factor": 2**-0.5}, "higher scale": {"scale_factor": 2**0.5}}
        theories = {name: _Variation(**asdict(self) | change) for name, change in changes.items()}
        return {name: theory for name, theory in theories.items() if theory.can_match(z)}

    def evolution(self, mu0: float, mu: float) -> ScaleChange:
        """dF / d ln μ² = (αs C_F / 2π) B ⊗ F, from μ₀ to μ."""
        self._warn_if_low(min(check_number("mu0", mu0, low=0), check_number("mu", mu, low=0)))
        return ScaleChange(self._evolution_time(mu0, mu))

    def match(self, z: float, mu: float, *, inverse: bool = False) -> ScaleChange:
        """From the separation z to MS-bar at μ₀, and on to μ."""
        mu0 = self.matching_scale(z)
        if not self.can_match(z):
            largest = math.floor(1000 * z * mu0 / self.scale_where_coupling_is(LARGEST_COUPLING)) / 1000
            raise InputError(
                f"z = {z:g} fm puts the matching scale at {mu0:.3f} GeV, too near the Landau pole. "
                f"Use z up to {largest} fm, or fixed-order matching; if z is in lattice units, convert it."
            )
        coupling = self.alpha_s(mu0)
        if self._is_central and coupling > LARGE_COUPLING:
            warn("large-coupling", f"αs is {coupling:.2f} at z = {z:g} fm, so one-loop matching there is unreliable.")
        self._warn_if_low(mu)
        # ln(-z² μ₀² e^(2γ_E + 1) / 4), which is the paper's constant at μ₀ = ħc/z.
        logarithm = 2 * math.log(z * mu0 / HBAR_C / 2) + 2 * np.euler_gamma + 1
        return ScaleChange(self._evolution_time(mu0, mu), coupling * C_F / (2 * math.pi), logarithm, inverse)

    def _warn_if_low(self, mu: float) -> None:
        if (coupling := self.alpha_s(mu)) > LARGE_COUPLING:
            warn("large-coupling", f"αs is {coupling:.2f} at {mu:.3g} GeV, so one-loop results there are unreliable.")

    def _evolution_time(self, mu0: float, mu: float) -> float:
        return C_F / (2 * math.pi * self._beta_0) * math.log(self.alpha_s(mu0) / self.alpha_s(mu))


class _Variation(Theory):
    """One that serves only to estimate the uncertainty of another."""


def alpha_s(mu: float) -> float:
    """The strong coupling at one loop, with three flavours and Λ = 0.165 GeV, so that αs(2 GeV) = 0.28.

    Parameters
    ----------
    mu
        The scale in GeV. One so low that αs would exceed 2 is refused.

    Returns
    -------
    float
        αs(μ) = 1 / (β₀ ln(μ²/Λ²)).
    """
    return Theory().alpha_s(mu)
