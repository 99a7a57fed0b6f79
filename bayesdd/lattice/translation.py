"""A set of correlators as the analysis needs them: a centred operator, Minkowski currents, and our spin states."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesdd.errors import InputError
from bayesdd.lattice.conventions import DIRAC_INDICES, OPERATORS, change_of_basis, minkowski_currents
from bayesdd.lattice.correlators import REST, Correlators, Momentum, Pair, spin_rotations
from bayesdd.lattice.kinematics import GAMMA, Complexes, spinors
from bayesdd.lattice.settings import AmplitudeSettings
from bayesdd.lattice.two_point import fit_quietly
from bayesdd.vocabulary.arrays import Floats


@dataclass(frozen=True, eq=False)
class Translated:
    correlators: Correlators
    settings: AmplitudeSettings

    @property
    def z(self) -> list[int]:
        """From ψ̄ to ψ."""
        return [OPERATORS[self.correlators.operator][0] * int(each) for each in self.correlators.z]

    @property
    def spin_basis(self) -> str:
        return "helicity" if self._has_dirac_indices else self.correlators.spin_basis

    def two_point(self, momentum: Momentum) -> np.ndarray:
        stored = np.asarray(self.correlators.two_point[momentum])
        return self._spin_average(stored, momentum, self._mass) if self._has_dirac_indices else stored

    def three_point(self, pair: Pair) -> dict[int, np.ndarray]:
        correlators, stored = self.correlators, self.correlators.read_pair(pair)
        if missing := sorted(set(self.settings.sinks) - stored.keys()):
            raise InputError(f"there is no source-sink separation {missing[0]}. Choose from: {sorted(stored)}.")
        # An operator whose midpoint is at x₃ has the factor exp(-i q₃ x₃).
        transfer = 2 * np.pi / correlators.L * (pair[0][2] - pair[1][2])
        midpoint = OPERATORS[correlators.operator][1] * np.reshape(correlators.z, (-1, 1, 1, 1, 1))
        # The matrices that take the stored indices to our spin states, from the left and from the right.
        sides = (self._rotations[pair[0]], self._rotations[pair[1]].conj().T) if self._rotations else None
        if self._has_dirac_indices:
            sides = self._projectors(pair[0], self._mass)[0], self._projectors(pair[1], self._mass)[1]

        def translated(array: np.ndarray) -> np.ndarray:
            array = minkowski_currents(array, correlators.gamma_convention, correlators.mu_order, axis=2)
            if sides:
                array = np.einsum("fa,szmabt,bi->szmfit", sides[0], array, sides[1], optimize=True)
            return array * np.exp(1j * transfer * midpoint) if midpoint.any() else array

        return {each: translated(array) for each, array in stored.items() if each in (self.settings.sinks or stored)}

    @property
    def _has_dirac_indices(self) -> bool:
        return self.correlators.spin_basis == DIRAC_INDICES

    @cached_property
    def _rotations(self) -> dict[Momentum, Complexes]:
        return spin_rotations(self.correlators)

    @cached_property
    def _change(self) -> Complexes:
        return change_of_basis(
            self.correlators.gamma_basis, self.correlators.gamma_convention, self.correlators.mu_order
        )

    def _projectors(self, momentum: Momentum, mass: float) -> tuple[Complexes, Complexes]:
        """ū/2m and u/2m, in the code's basis."""
        u = spinors(2 * np.pi / self.correlators.L * np.array(momentum), mass) / (2 * mass)
        return u.conj().T @ GAMMA[0] @ self._change.conj().T, self._change @ u

    def _spin_average(self, matrices: np.ndarray, momentum: Momentum, mass: float) -> Floats:
        left, right = self._projectors(momentum, mass)
        return np.einsum("ba,sabt->st", right @ left / 2, matrices).real

    @cached_property
    def _mass(self) -> float:
        """At rest the spinors need no mass. Elsewhere its error enters their projection only at second order."""
        at_rest = self._spin_average(np.asarray(self.correlators.two_point[REST]), REST, 1.0)
        fit = fit_quietly(at_rest, self.settings.choices_for(REST), self.settings.bin_size)
        if fit.failure:
            raise InputError(f"at rest, {fit.failure}. Check gamma_basis.")
        return float(fit.energy_mean[0])
