"""The perturbative theory of a fit: its coupling, and how it takes a distribution from one scale to another.

With a = αs/2π, da / d ln μ² = -b₀a² - b₁a³ and dF / d ln μ² = (a P₀ + a² P₁) F. Both are solved without expanding in a.
At one loop there is no b₁ and no P₁.
"""

import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import optimize

from bayesdd.basis.quadrature import gauss_legendre
from bayesdd.errors import InputError, check_choice, check_number, warn
from bayesdd.qcd.constants import HBAR_C, THRESHOLDS
from bayesdd.qcd.kernels import P0, Kernel
from bayesdd.qcd.scales import Polynomial, ScaleChange

_LARGE_COUPLING = 1.0  # gets a warning; resummed, the paper's largest z of 0.56 fm has 0.93
_LARGEST_COUPLING = 2.0  # is refused; the paper's scale variation reaches 1.7
_LARGE_SEPARATION = 0.6  # fm; gets a warning at two loops, about where the paper's coupling does

THEORY_OPTIONS = ("matching", "alpha_s", "active_flavours")  # the options of a fit that make its theory
# Each prescription is a choice of the scale μ₀ in GeV at which a separation z in fm is matched.
PRESCRIPTIONS: dict[str, Callable[[float], float]] = {
    "two-loop": lambda z: 4 * HBAR_C / z,
    "resummed": lambda z: HBAR_C / z,
    "fixed-order": lambda z: 2.0,
}
# What each variation changes. The K₂ of H̃ is unknown, so for it alone the two-loop term of H shows what is missing.
_VARIATIONS: dict[str, dict[str, Any]] = {
    "two-loop": {
        "two-loop term of H": {},
        "one loop": {},
        "lower scale": {"scale_factor": 0.5},
        "higher scale": {"scale_factor": 2.0},
    },
    "resummed": {
        "fixed-order": {"matching": "fixed-order"},
        "lower scale": {"scale_factor": 2**-0.5},
        "higher scale": {"scale_factor": 2**0.5},
    },
    "fixed-order": {
        "resummed": {"matching": "resummed"},
        "lower scale": {"scale_factor": 2**-0.5},
        "higher scale": {"scale_factor": 2**0.5},
    },
}


@dataclass(frozen=True, kw_only=True)
class Theory:
    """A prescription of matching, with its order of evolution, and the coupling. `asdict` gives its stored record."""

    matching: str = "two-loop"
    alpha_s: float = 0.28  # at 2 GeV
    active_flavours: int | str = 3
    scale_factor: float = 1.0  # on μ₀
    variation: str = ""  # its name, if this theory serves only to estimate the uncertainty of another

    def __post_init__(self) -> None:
        check_choice("matching", self.matching, PRESCRIPTIONS)
        check_choice("active_flavours", flavours := str(self.active_flavours), ("3", "4", "5", "variable"))
        check_number("scale_factor", self.scale_factor, low=0)
        # As plain numbers, which JSON can hold.
        object.__setattr__(self, "alpha_s", check_number("alpha_s at 2 GeV", self.alpha_s, 0.15, 0.5, closed=True))
        object.__setattr__(self, "active_flavours", int(flavours) if flavours.isdigit() else flavours)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Self:
        """Up to version 0.3 the coupling and the flavours had other names, and could not be chosen."""
        return cls(matching=record["matching"]) if "reference_coupling" in record else cls(**record)

    @property
    def loops(self) -> int:
        return 2 if self.matching == "two-loop" and self.variation != "one loop" else 1

    def flavours_at(self, mu: float) -> int:
        return (
            3 + int(np.searchsorted(THRESHOLDS, mu))
            if self.active_flavours == "variable"
            else int(self.active_flavours)
        )

    def coupling(self, mu: float) -> float:
        """αs, which is continuous at a threshold."""
        if check_number("mu", mu, low=0) < THRESHOLDS[0] and mu < (lowest := self._scale_where(_LARGEST_COUPLING)):
            raise InputError(
                f"mu = {mu:.3g} GeV is too near the Landau pole, {self._scale_where(1e9):.3f} GeV, for "
                f"perturbation theory. Use {np.ceil(1000 * lowest) / 1000} GeV or more."
            )
        inverse = 2 * np.pi / self.alpha_s
        for start, end, flavours in self._stretches(2.0, mu):
            goal = self._log_scale(inverse, flavours) + np.log(end / start)
            inverse = optimize.brentq(lambda u, n, goal: self._log_scale(u, n) - goal, 1e-9, 1e4, (flavours, goal))
        return float(2 * np.pi / inverse)

    def matching_scale(self, z: float) -> float:
        return self.scale_factor * PRESCRIPTIONS[self.matching](check_number("z", z, low=0))

    def can_match(self, z: float) -> bool:
        return self.matching_scale(z) >= self._scale_where(_LARGEST_COUPLING)

    def is_credible(self, z: float) -> bool:
        """Whether z is matched without a warning. A small coupling at 4ħc/z does not make power corrections small."""
        is_short = z <= _LARGE_SEPARATION or self.matching != "two-loop"
        return is_short and self.matching_scale(z) >= self._scale_where(_LARGE_COUPLING)

    def variations(self, z: float, *, is_axial: bool = False) -> dict[str, Self]:
        """Those that exist up to this z. The error of matching is their largest shift; a joint fit takes the first."""
        theories = {name: replace(self, variation=name, **own) for name, own in _VARIATIONS[self.matching].items()}
        return {
            name: theory
            for name, theory in theories.items()
            if theory.can_match(z) and (is_axial or name != "two-loop term of H")
        }

    def evolution(self, mu0: float, mu: float) -> ScaleChange:
        self._warn_if_low(min(check_number("mu0", mu0, low=0), check_number("mu", mu, low=0)))
        return ScaleChange(tuple(self._steps(mu0, mu)))

    def match(self, z: float, mu: float, *, inverse: bool = False, is_axial: bool = False) -> ScaleChange:
        """From the separation z to MS-bar at μ₀, and on to μ. H̃ is matched at one loop, however it evolves."""
        mu0 = self.matching_scale(z)
        if not self.can_match(z):
            largest = np.floor(1000 * z * mu0 / self._scale_where(_LARGEST_COUPLING)) / 1000
            raise InputError(
                f"z = {z:g} fm puts the matching scale at {mu0:.3f} GeV, too near the Landau pole. "
                f"Use z up to {largest} fm, or fixed-order matching; if z is in lattice units, convert it."
            )
        coupling = self.coupling(mu0)
        # A variation is itself the measure of such doubts, so it does not warn.
        if self.scale_factor == 1 and not self.variation and not self.is_credible(z):
            warn(
                "large-coupling",
                f"αs is {coupling:.2f} at z = {z:g} fm. Matching is unreliable where αs exceeds {_LARGE_COUPLING:g}, "
                f"and at any αs beyond {_LARGE_SEPARATION} fm, where power corrections may be large.",
            )
        self._warn_if_low(mu)
        # The pseudo-distribution is (1 + a C₁ + a² C₂) F, with C₁ = K₁ - ℓ P₀ and
        # C₂ = K₂ + ℓ (b₀K₁ - P₁ - K₁P₀) + ℓ² (P₀² - b₀P₀)/2. This is its expanded inverse, 1 - a C₁ + a² (C₁² - C₂).
        a, log = coupling / (2 * np.pi), 2 * np.log(z * mu0 / HBAR_C / 2) + 2 * np.euler_gamma
        matching: Polynomial = (-a, (Kernel("axial K1" if is_axial else "K1"),)), (a * log, (P0,))
        if self.loops == 2 and (not is_axial or self.variation == "two-loop term of H"):
            b0, _ = self._beta(flavours := self.flavours_at(mu0))
            k1, p1, k2 = Kernel("K1"), Kernel("P1", flavours), Kernel("K2", flavours)
            matching += (
                (a**2, (k1, k1)),
                (-(a**2), (k2,)),
                (a**2 * log, (p1,)),
                (-(a**2) * log, (P0, k1)),
                (-(a**2) * log * b0, (k1,)),
                (a**2 * log**2 / 2, (P0, P0)),
                (a**2 * log**2 / 2 * b0, (P0,)),
            )
        return ScaleChange(tuple(self._steps(mu0, mu)), matching, inverse)

    def _warn_if_low(self, mu: float) -> None:
        if (coupling := self.coupling(mu)) > _LARGE_COUPLING:
            warn("large-coupling", f"αs is {coupling:.2f} at {mu:.3g} GeV, so results there are unreliable.")

    def _steps(self, mu0: float, mu: float) -> Iterator[Polynomial]:
        """In the time τ = ∫ a d ln μ² = ln(b₀/a + b₁) / b₀, evolution is dF/dτ = (P₀ + a P₁) F.

        Away from ξ = 0 the two do not commute, so each step has the first two terms of Magnus's expansion. From 2 to
        200 GeV the next would change a GPD by 5 × 10⁻⁶.
        """
        for start, end, flavours in self._stretches(mu0, mu):
            (b0, b1), p1 = self._beta(flavours), Kernel("P1", flavours)
            first, last = (np.log(b0 * 2 * np.pi / self.coupling(each) + b1) / b0 for each in (start, end))
            time, d_time = gauss_legendre(np.array(first), np.array(last), 16)
            weight = d_time * b0 / (np.exp(b0 * time) - b1)  # a dτ
            ordering = weight @ ((first + last) / 2 - time)
            second_order = ((weight.sum(), (p1,)), (ordering, (P0, p1)), (-ordering, (p1, P0))) if b1 else ()
            yield (last - first, (P0,)), *second_order

    def _stretches(self, mu0: float, mu: float) -> list[tuple[float, float, int]]:
        """The way from μ₀ to μ, broken at the thresholds, with the number of flavours on each part."""
        masses = THRESHOLDS if self.active_flavours == "variable" else ()
        scales = sorted(
            {mu0, mu, *(mass for mass in masses if min(mu0, mu) < mass < max(mu0, mu))}, reverse=bool(mu < mu0)
        )
        return [(start, end, self.flavours_at(max(start, end))) for start, end in itertools.pairwise(scales)]

    def _beta(self, flavours: int) -> tuple[float, float]:
        return (33 - 2 * flavours) / 6, (153 - 19 * flavours) / 6 if self.loops == 2 else 0

    def _log_scale(self, inverse: float, flavours: int) -> float:
        """ln μ, up to a constant, where 1/a has that value."""
        b0, b1 = self._beta(flavours)
        return (inverse - b1 / b0 * np.log(b0 * inverse + b1)) / (2 * b0)

    def _scale_where(self, coupling: float) -> float:
        """The μ at which αs has this value, which must be so large that it lies below the thresholds."""
        there, at_charm = (
            self._log_scale(2 * np.pi / each, self.flavours_at(THRESHOLDS[0]))
            for each in (coupling, self.coupling(THRESHOLDS[0]))
        )
        return THRESHOLDS[0] * np.exp(there - at_charm)
