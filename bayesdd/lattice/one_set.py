"""The analysis of one set of configurations, one pair of momenta at a time."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from bayesdd.data.checks.wild_samples import wild_samples
from bayesdd.errors import Diagnostic, InputError, located
from bayesdd.lattice.consistency import Consistency, PairElements
from bayesdd.lattice.correlators import REST, Correlators, Momentum, Pair, describe
from bayesdd.lattice.jackknife import jackknife_error
from bayesdd.lattice.kinematics import Complexes, ioffe_times, kinematic_matrix, momentum_transfer, projectors
from bayesdd.lattice.settings import METHODS, AmplitudeSettings
from bayesdd.lattice.three_point import ThreePoint
from bayesdd.lattice.translation import Translated
from bayesdd.lattice.two_point import TwoPointFit, fit_quietly, warnings_about, warnings_about_samples
from bayesdd.qcd.constants import HBAR_C
from bayesdd.vocabulary.arrays import Booleans, Floats

AMPLITUDES = ("A1", "A4 + νA6 - 2ν̄A7", "A5")

_EXAMPLES = 3
_CHECKED_CUTS = range(1, 6)


class Amplitude(NamedTuple):
    """One reduced amplitude of one pair."""

    name: str  # one of AMPLITUDES
    set_name: str
    pair: Pair
    z: float  # fm
    ts: int
    nu: float
    nubar: float
    t: float  # GeV²
    samples: Complexes


class Example(NamedTuple):
    """Re M⁰ of one pair at one z, for the figures: each entry is a mean with its error."""

    title: str
    ratios: dict[int, tuple[Floats, Floats]]  # for each T
    by_method: dict[str, dict[int, tuple[float, float]]]  # for each method and ts
    # F1 and F2 at z = 0, where they are determined: for each T as the ratios are, and as fitted at the first cut.
    form_factors: dict[str, tuple[dict[int, tuple[Floats, Floats]], tuple[float, float]]]


@dataclass(eq=False)
class SetAnalysis:
    correlators: Correlators
    settings: AmplitudeSettings
    consistency: Consistency  # shared by all sets, as their conventions are
    two_point: dict[Momentum, TwoPointFit] = field(default_factory=dict)
    dropped: list[str] = field(default_factory=list)
    warnings: list[Diagnostic] = field(default_factory=list)
    examples: list[Example] = field(default_factory=list)

    def each_pair(self) -> Iterator[list[Amplitude]]:
        """The amplitudes of every pair in turn; those at rest, which are 1 by construction, are left out."""
        correlators, settings = self.correlators, self.settings
        self._fit_two_point_functions()
        with located("the pair at rest"):
            at_rest = self._three_point((REST, REST))
            # M⁰ / 2m, averaged over the two spins, for each sample and z.
            rest = {
                ts: np.einsum("szll->sz", at_rest.ground_state(ts, settings.method)[:, :, 0].real)
                / (4 * self._mass[:, None])
                for ts in settings.ts
            }
            if not all((np.abs(each.mean(axis=0)) > 3 * jackknife_error(each)).all() for each in rest.values()):
                cause = "its matrix element is within 3σ of zero, so no ratio to it can be formed. Lower ts or z."
                raise self._refusal(cause, rest[settings.ts[0]])
        self.examples.append(self._example((REST, REST), at_rest, rest[settings.ts[0]]))
        windows = np.vstack([fit.correlator[:, fit.times[0] : fit.times[1] + 1].T for fit in self.two_point.values()])
        chains = windows, rest[settings.ts[0]].T
        self.warnings += warnings_about_samples(correlators.configurations, settings.bin_size, *chains)
        del at_rest
        yield []

        pairs = [pair for pair in correlators.three_point if pair != (REST, REST)]
        shown = {pairs[i] for i in np.linspace(0, len(pairs) - 1, min(_EXAMPLES, len(pairs))).astype(int)}
        for pair in pairs:
            if failed := [momentum for momentum in pair if self.two_point[momentum].failure]:
                self._drop(pair, f"all, since the two-point fit at {failed[0]} is unusable")
                yield []
                continue
            with located(f"the pair {describe(pair)}"):
                three_point = self._three_point(pair)
                if pair in shown:
                    self.examples.append(self._example(pair, three_point, rest[settings.ts[0]]))
                amplitudes = list(self._amplitudes(pair, three_point, rest))
            yield amplitudes

    @cached_property
    def _ours(self) -> Translated:
        return Translated(self.correlators, self.settings)

    @property
    def _mass(self) -> Floats:
        return self.two_point[REST].energy[:, 0]

    def _refusal(self, cause: str, samples: Floats) -> InputError:
        """With any wild configurations among the jackknife `samples`, since these may be the real cause."""
        wild = wild_samples(samples.T, "configurations", self.settings.bin_size)
        return InputError(" ".join([cause, *map(str, wild)]))

    def _drop(self, pair: Pair, reason: str) -> None:
        self.dropped.append(f"{describe(pair)}: {reason}")

    def _fit_two_point_functions(self) -> None:
        correlators, settings = self.correlators, self.settings
        momenta = sorted({momentum for pair in correlators.three_point for momentum in pair})
        if unused := settings.ranges.keys() - momenta:
            raise InputError(f"a range is given for the momentum {min(unused)}, which no pair has. Leave it out.")
        found: dict[Diagnostic, list[Momentum]] = {}
        for momentum in momenta:
            with located(f"the two-point function at {momentum}"):
                fit = fit_quietly(self._ours.two_point(momentum), settings.choices_for(momentum), settings.bin_size)
                if fit.failure and momentum == REST:
                    window = fit.correlator[:, fit.times[0] : fit.times[1] + 1]
                    raise self._refusal(f"{fit.failure}. Every amplitude needs this fit.", window)
            self.two_point[momentum] = fit
            for warning in warnings_about(fit):
                found.setdefault(warning, []).append(momentum)
        self.warnings += [each.at(f"the two-point fit at {', '.join(map(str, at))}") for each, at in found.items()]

    def _three_point(self, pair: Pair) -> ThreePoint:
        return ThreePoint.from_configurations(
            self._ours.three_point(pair),
            *(self.two_point[momentum] for momentum in pair),
            current=self.correlators.current,
            bin_size=self.settings.bin_size,
        )

    def _amplitudes(self, pair: Pair, three_point: ThreePoint, rest: dict[int, Floats]) -> Iterator[Amplitude]:
        correlators, settings = self.correlators, self.settings
        final, initial = 2 * np.pi / correlators.L * np.array(pair)
        t = momentum_transfer(final, initial, float(self._mass.mean())) * (HBAR_C / correlators.a) ** 2
        separations = np.outer(self._ours.z, [0.0, 0, 0, 1])
        nu, nubar = np.transpose([ioffe_times(final, initial, z) for z in separations])
        rows, determined = zip(*(self._projectors(final, initial, z) for z in separations), strict=True)

        known = np.array(determined)  # (z, amplitude)
        to_amplitudes, to_misfit = np.split(np.stack(rows, axis=1), [len(AMPLITUDES)], axis=2)
        elements = three_point.ground_state(settings.ts[0], settings.method)
        if np.isfinite(ratios := elements / rest[settings.ts[0]][..., None, None, None]).all():
            kinematics = self._ours.z, nu, nubar, t, self._ours.spin_basis
            self.consistency.add(PairElements(pair, ratios, to_amplitudes, to_misfit, known, *kinematics))

        if settings.project == "before":
            three_point = _with_samples(three_point, partial(_projected, to_amplitudes))
        for index, name in enumerate(AMPLITUDES):
            if missing := [z for z, is_known in zip(correlators.z, known[:, index], strict=True) if not is_known]:
                self._drop(pair, f"{name} at z/a = {missing}, which the kinematics leave undetermined")
        for ts in settings.ts:
            is_done = ts == settings.ts[0] and settings.project == "after"
            fitted = elements if is_done else three_point.ground_state(ts, settings.method)
            reduced = (fitted if settings.project == "before" else _projected(to_amplitudes, fitted)) / rest[ts][
                :, :, None
            ]
            if not np.isfinite(reduced).all():
                self._drop(pair, f"all at ts = {ts}, since noise makes a two-point function negative")
                continue
            for length in dict.fromkeys(map(abs, self._ours.z)):
                first, *opposite = (position for position, z in enumerate(self._ours.z) if abs(z) == length)
                # Reversing z conjugates each amplitude.
                samples = np.mean([reduced[:, first], *(reduced[:, each].conj() for each in opposite)], axis=0)
                for index in np.flatnonzero(determined[first]).tolist():
                    where = length * correlators.a, ts, nu[first], nubar[first], min(t, 0.0)
                    yield Amplitude(AMPLITUDES[index], correlators.name, pair, *where, samples[:, index].copy())

    def _projectors(self, final: Floats, initial: Floats, z: Floats) -> tuple[Complexes, Booleans]:
        """For each sample's own mass. The samples lie so close together that first order in it is enough."""
        mass, step = float(self._mass.mean()), 1e-4
        (rows, determined), (above, _), (below, _) = (
            projectors(final, initial, z, mass * (1 + shift), self._ours.spin_basis) for shift in (0, step, -step)
        )
        return rows + np.multiply.outer(self._mass / mass - 1, (above - below) / (2 * step)), determined

    def _example(self, pair: Pair, three_point: ThreePoint, rest: Floats) -> Example:
        position = int(np.argmin(np.abs(np.abs(self.correlators.z) - 1.2)))
        final, initial = 2 * np.pi / self.correlators.L * np.array(pair)
        # Of the four helicity combinations, the one in which ⟨⟨γ⁰⟩⟩ is largest.
        charge = kinematic_matrix(final, initial, np.zeros(4), float(self._mass.mean()), self._ours.spin_basis)[:4, 0]
        final_spin, initial_spin = divmod(int(np.abs(charge.real).argmax()), 2)
        one = _with_samples(three_point, lambda data: data[:, position, 0, final_spin, initial_spin].real)

        def summary(samples: Complexes) -> tuple[Any, Any]:
            return samples.real.mean(axis=0), jackknife_error(samples.real)

        by_method: dict[str, dict[int, tuple[float, float]]] = {method: {} for method in METHODS}
        for method, results in by_method.items():
            for ts in sorted({*_CHECKED_CUTS, *self.settings.ts}):
                with contextlib.suppress(InputError):  # this cut leaves too few times for this method
                    results[ts] = summary(one.ground_state(ts, method))

        def ratios(of: ThreePoint) -> dict[int, tuple[Floats, Floats]]:
            return {each: summary(of.ratio(each)) for each in of.samples}

        form_factors = {
            name: (ratios(own), summary(own.ground_state(self.settings.ts[0], self.settings.method)))
            for name, own in (self._local(final, initial, three_point, rest) if 0 in self._ours.z else {}).items()
        }
        return Example(f"{describe(pair)}, z = {self.correlators.z[position]}a", ratios(one), by_method, form_factors)

    def _local(self, final: Floats, initial: Floats, three_point: ThreePoint, rest: Floats) -> dict[str, ThreePoint]:
        """The three-point functions at z = 0, projected on each elastic form factor and reduced."""
        position, (rows, determined) = self._ours.z.index(0), self._projectors(final, initial, np.zeros(4))

        def form_factor(index: int, data: Complexes) -> Floats:
            return _projected(rows[:, None] / rest[:, position, None, None, None], data[:, [position]])[
                :, 0, index
            ].real

        return {
            name: _with_samples(three_point, partial(form_factor, index))
            for index, name in enumerate(("F1", "F2"))
            if determined[index]
        }


def _projected(rows: Complexes, elements: Complexes) -> Complexes:
    """From (sample, z, μ, λ_f, λ_i, ...) to (sample, z, row, ...)."""
    flat = elements.reshape(*elements.shape[:2], 16, -1)
    return (rows @ flat).reshape(*rows.shape[:3], *elements.shape[5:])


def _with_samples(three_point: ThreePoint, change: Callable[[Complexes], np.ndarray]) -> ThreePoint:
    return replace(three_point, samples={each: change(data) for each, data in three_point.samples.items()})
