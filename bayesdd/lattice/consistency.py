"""Do the correlators have the conventions that they declare? And could the data tell if they did not?

Two things must hold. Sixteen matrix elements come from at most eight amplitudes. And amplitudes are equal, up to
complex conjugation, at equal |ν|, |ν̄|, t and |z|. Both are tested as one χ², for the data as they are and with each
likely mistake undone. If undoing it lowers χ², it was made; if that changes nothing, the data are blind to it.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from bayesdd.errors import Diagnostic
from bayesdd.lattice.correlators import Pair, describe
from bayesdd.lattice.jackknife import jackknife_error
from bayesdd.lattice.kinematics import SPIN_BASES, Complexes, spinors
from bayesdd.vocabulary.arrays import Booleans, Floats

_LARGEST_MISFIT = 4  # in units of the errors; noise alone gives about 1
_DECISIVE = 30  # in χ²
_AS_GIVEN = ""
_PLACEMENT = "the operator's placement"


# From the matrix elements with a mistake to those without it.
type Undo = Callable[[Complexes, PairElements], Complexes]


@dataclass(frozen=True, eq=False)
class PairElements:
    pair: Pair
    elements: Complexes  # (sample, z, μ, λ_f, λ_i), as reduced ratios
    to_amplitudes: Complexes  # (sample, z, amplitude, element)
    to_misfit: Complexes  # (sample, z, element, element)
    determined: Booleans  # (z, amplitude)
    z: Sequence[int]
    nu: Floats
    nubar: Floats
    t: float
    spin_basis: str


def _times_spatial(factor: complex) -> Undo:
    return lambda elements, _: elements * np.array([1, factor, factor, factor])[:, None, None]


def _times_phase(power: int) -> Undo:
    return lambda elements, of: elements * np.exp(1j * power * of.nubar)[:, None, None, None]


def _from_the_other_basis(elements: Complexes, of: PairElements) -> Complexes:
    (other,) = set(SPIN_BASES) - {of.spin_basis}
    final, initial = (
        np.linalg.solve(spinors(each, 1.0, of.spin_basis)[:2], spinors(each, 1.0, other)[:2]) for each in of.pair
    )
    return np.einsum("fa,szmab,ib->szmfi", final, elements, initial.conj(), optimize=True)


_NOT_CENTRED = 'declare operator = "psibar(0)psi(z)" or "psibar(z)psi(0)", whichever your code has'
_OWN_PHASE = "Check operator, and any phase of your own"
# For each subject: the words for each mistake, and how to undo it.
_MISTAKES: dict[str, dict[str, Undo]] = {
    "the spatial currents' factor": {
        "the spatial currents had the opposite sign. Check gamma_convention and the momenta's sign": _times_spatial(-1),
        'the spatial currents were multiplied by i, as gamma_convention = "euclidean" does': _times_spatial(1j),
        'the spatial currents were multiplied by -i, as gamma_convention = "euclidean+i" does': _times_spatial(-1j),
    },
    "the spin basis": {
        "they were in the other of the helicity and canonical bases. Check spin_basis": _from_the_other_basis,
        "λ_final and λ_initial were swapped. Check the order of the axes": lambda given, _: given.swapaxes(-1, -2),
    },
    _PLACEMENT: {
        f"they had a further phase exp(iν̄). If the operator is not centred, {_NOT_CENTRED}": _times_phase(1),
        f"they had a further phase exp(-iν̄). {_OWN_PHASE}": _times_phase(-1),
        f"they had a further phase exp(2iν̄). {_OWN_PHASE}": _times_phase(2),
        f"they had a further phase exp(-2iν̄). {_OWN_PHASE}": _times_phase(-2),
    },
}


@dataclass(eq=False)
class _Reading:
    """What the data come to with one mistake undone, or with none."""

    misfit: float = 0.0  # χ²
    largest_change: float = 0.0  # of an amplitude, in its errors
    # For each real number that several pairs measure: their values and errors.
    twins: dict[Hashable, list[tuple[float, float]]] = field(default_factory=dict)

    @property
    def chi2(self) -> float:
        total = self.misfit
        for measured in self.twins.values():
            value, error = np.transpose(measured)
            total += np.sum(((value - np.average(value, weights=error**-2)) / error) ** 2)
        return total


@dataclass(eq=False)
class Consistency:
    _readings: dict[str, _Reading] = field(default_factory=dict)
    _misfits: dict[Pair, float] = field(default_factory=dict)

    def add(self, of: PairElements) -> None:
        rounding = 1e-7 * float(np.linalg.norm(of.elements.mean(axis=0)))
        # A projector's trace is its rank.
        spare = np.einsum("zmm->z", of.to_misfit[0]).real
        given = None
        undone = {name: undo(of.elements, of) for mistakes in _MISTAKES.values() for name, undo in mistakes.items()}
        for name, elements in ({_AS_GIVEN: of.elements} | undone).items():
            reading, flat = self._readings.setdefault(name, _Reading()), elements.reshape(*elements.shape[:2], 16, 1)
            rest, amplitudes = (of.to_misfit @ flat)[..., 0], (of.to_amplitudes @ flat)[..., :2, 0]
            noise = np.linalg.norm(jackknife_error(rest), axis=1) + rounding
            misfit = np.linalg.norm(rest.mean(axis=0), axis=1) / noise
            reading.misfit += float(spare @ misfit**2)
            mean, error = amplitudes.mean(axis=0), jackknife_error(amplitudes) + rounding
            if given is None:
                given, self._misfits[of.pair] = mean, float(misfit.max())
            change = np.abs(mean - given) / error * of.determined[:, :2]
            reading.largest_change = max(reading.largest_change, change.max())
            for position, index in np.argwhere(of.determined[:, :2]):
                own, nu = amplitudes[:, position, index], of.nu[position]
                key = index, abs(of.z[position]), *np.abs([nu, of.nubar[position], of.t]).round(7)
                for part, samples in {"re": own.real, "im": (np.sign(nu) or 1) * own.imag}.items():
                    # At ν = 0 the imaginary part is known to vanish.
                    known = [(0.0, 1e-3 * rounding)] if part == "im" and not nu else []
                    measured = float(samples.mean()), float(jackknife_error(samples) + rounding)
                    reading.twins.setdefault((*key, part), known).append(measured)

    def warnings(self) -> Iterator[Diagnostic]:
        if not self._readings:
            return
        if inconsistent := {pair: misfit for pair, misfit in self._misfits.items() if misfit > _LARGEST_MISFIT}:
            worst = max(inconsistent, key=inconsistent.__getitem__)
            text = (
                f"the matrix elements of {len(inconsistent)} of {len(self._misfits)} pairs do not fit the eight "
                f"amplitudes; {describe(worst)} misses by {inconsistent[worst]:.0f} times its errors. Do not use them "
                "before you have checked the spatial currents' factor, the momenta's sign and spin_basis."
            )
            yield Diagnostic("wrong-conventions", text, "serious")
        chi2 = {name: reading.chi2 for name, reading in self._readings.items()}
        given, best = chi2[_AS_GIVEN], min(chi2, key=chi2.__getitem__)
        plausible = [name for name in chi2 if chi2[name] < 1.3 * given + _DECISIVE]
        unseen = {name for name in plausible if self._readings[name].largest_change > 1}
        blind = [subject for subject, mistakes in _MISTAKES.items() if unseen & mistakes.keys()]
        if given > 2 * chi2[best] + _DECISIVE:
            text = (
                "the amplitudes of opposite ξ, opposite z and equal kinematics, and the decomposition, would agree "
                f"far better (χ² {chi2[best]:.0f} for {given:.0f}) if {best}. Do not use them as they are."
            )
            yield Diagnostic("wrong-conventions", text, "serious")
        elif blind and not inconsistent:
            needed = "" if blind == [_PLACEMENT] else "z = 0, both signs of z, and "
            yield Diagnostic(
                "unchecked-conventions",
                f"the check of conventions is blind to {' and to '.join(blind)}: a mistake there would change the "
                f"amplitudes unseen. Check that by hand, or add {needed}pairs of opposite ξ.",
            )
