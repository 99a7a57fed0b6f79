"""Matrix elements from three-point functions: the paper's three methods, and its ratio."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bayesdd.errors import InputError, check_choice, check_count
from bayesdd.lattice.jackknife import is_noiseless, jackknife, jackknife_error
from bayesdd.lattice.kinematics import Complexes
from bayesdd.lattice.settings import METHODS
from bayesdd.lattice.two_point import TwoPointFit
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.vocabulary.arrays import Floats

# What the correlators' current is to be multiplied by, to give ūγu - d̄γd.
CURRENTS = {"u-d": 1.0, "isovector": np.sqrt(2)}


@dataclass(frozen=True, eq=False)
class ThreePoint:
    """The three-point functions of one pair of momenta. Results are (jackknife sample, ...), in lattice units.

    Real and imaginary parts are fitted apart, weighted by their variances. Correlations between times are
    carried by the samples and not by the weights, so an estimated covariance cannot make the errors too small.

    Parameters
    ----------
    samples
        For each source-sink separation T, an array over (jackknife sample, ..., τ = 0 … T). `from_configurations` makes
        them.
    final, initial
        The fits of the two-point functions at the two momenta, on the same configurations and bins.
    """

    samples: Mapping[int, np.ndarray]
    final: TwoPointFit
    initial: TwoPointFit

    @classmethod
    @explains_lack_of_memory
    def from_configurations(
        cls,
        data: Mapping[int, ArrayLike],
        final: TwoPointFit,
        initial: TwoPointFit,
        *,
        current: str = "u-d",
        bin_size: int = 1,
    ) -> Self:
        """Make the jackknife samples from measurements on each configuration.

        Parameters
        ----------
        data
            For each source-sink separation T, an array over (configuration, ..., τ = 0 … T).
        final, initial
            The fits of the two-point functions at the two momenta, on the same configurations and bins.
        current
            "u-d" for ūγu - d̄γd, or "isovector" for the paper's (ūγu - d̄γd)/√2. Results are for the first in both
            cases.
        bin_size
            Average this many consecutive configurations.

        Returns
        -------
        ThreePoint
            The samples, with the two fits.
        """
        check_choice("current", current, CURRENTS)
        for fit in final, initial:
            if fit.failure:
                raise InputError(f"a two-point fit is unusable: {fit.failure}. Mend that first.")
        samples = {}
        for separation in sorted(data):
            array = np.asarray(data[separation])
            if array.ndim < 2 or array.shape[-1] != separation + 1:
                raise InputError(f"T = {separation} has the shape {array.shape}. Give τ = 0 … T along the last axis.")
            # The contact terms at τ = 0 and T are never used, and may be NaN.
            if not np.isfinite(array[..., 1:-1]).all():
                configuration = np.argwhere(~np.isfinite(array[..., 1:-1]))[0, 0]
                raise InputError(
                    f"T = {separation}: configuration {configuration} is not finite. Mend it, or remove it."
                )
            samples[separation] = CURRENTS[current] * jackknife(array, bin_size)
            if not len(samples[separation]) == len(final.energy) == len(initial.energy):
                raise InputError("the two- and three-point functions differ in their samples. Give the same ones.")
        return cls(samples, final, initial)

    def ratio(self, separation: int) -> Complexes:
        """The paper's ratio R(T, τ) times √(4 E_f E_i), so that it tends to the matrix element.

        Parameters
        ----------
        separation
            The source-sink separation T, in sites.

        Returns
        -------
        numpy.ndarray
            The ratio over (jackknife sample, ..., τ = 0 … T), in lattice units. It is NaN where noise spoils it.
        """
        final, initial, tau = self.final.correlator, self.initial.correlator, np.arange(separation + 1)
        if separation >= min(final.shape[1], initial.shape[1]):
            raise InputError(f"the two-point functions end before T = {separation}. Give them up to that time.")
        with np.errstate(invalid="ignore", divide="ignore"):
            crossed = initial[:, separation - tau] * final[:, tau] / (final[:, separation - tau] * initial[:, tau])
            energies = 4 * self.final.energy[:, :1] * self.initial.energy[:, :1]
            factor = np.sqrt(energies * crossed / (final[:, [separation]] * initial[:, [separation]]))
        data = self.samples[separation]
        return data * factor.reshape(len(data), *[1] * (data.ndim - 2), -1)

    @explains_lack_of_memory
    def matrix_elements(self, ts: int, states: int = 2) -> Complexes:
        """Fit the matrix elements ``⟨n'|O|n⟩`` between the states, with the energies of the two-point fits.

        Parameters
        ----------
        ts
            The excited-state cut: only times at least this many sites from source and sink are used.
        states
            The number of states on each side, 1 or 2. A side whose two-point fit has one state has only that.

        Returns
        -------
        numpy.ndarray
            Complex values over (jackknife sample, ..., n', n), in lattice units.
        """
        kept = self._kept(ts)
        separation, tau = np.transpose([(each, time) for each, times in kept.items() for time in times])
        final, initial = self.final.energy[:, None, :states], self.initial.energy[:, None, :states]
        # Relative to the ground state's decay, all the numbers are of one size.
        ground = np.exp(-final[..., 0] * (separation - tau) - initial[..., 0] * tau)
        decays = [
            np.exp(-(energy - energy[..., :1]) * time[:, None])
            for energy, time in ((final, separation - tau), (initial, tau))
        ]
        design = (decays[0][..., :, None] * decays[1][..., None, :]).reshape(*ground.shape, -1)
        if np.linalg.matrix_rank(design[0], rtol=1e-9) < design.shape[-1] or (design.shape[-1] > 1 and len(kept) < 2):
            raise InputError(f"ts = {ts} leaves {len(tau)} times at T = {list(kept)}: too few for this fit. Lower ts.")
        data = np.concatenate([self.samples[each][..., times] for each, times in kept.items()], axis=-1)
        fitted = _weighted_fit(design, data.reshape(len(data), -1, len(tau)) / ground[:, None, :])
        # C = Σ √(a_n' a_n / 4 E_n' E_n) ⟨n'|O|n⟩ exp(…), with a = |Z|² / 2E.
        roots = [np.sqrt(2 * fit.energy / np.abs(fit.amplitude))[:, :states] for fit in (self.final, self.initial)]
        scale = (roots[0][:, :, None] * roots[1][:, None, :]).reshape(len(data), 1, -1)
        return (fitted * scale).reshape(*data.shape[:-1], final.shape[-1], initial.shape[-1])

    @explains_lack_of_memory
    def summation(self, ts: int) -> Complexes:
        """The ground state's matrix element as the slope in T of the ratio, summed over τ = ts … T - ts.

        Parameters
        ----------
        ts
            The excited-state cut: only times at least this many sites from source and sink are used.

        Returns
        -------
        numpy.ndarray
            Complex values over (jackknife sample, ...), in lattice units.
        """
        kept = self._kept(ts)
        if len(kept) < 2:
            raise InputError(f"ts = {ts} leaves only T = {list(kept)}, and a slope needs two. Lower ts.")
        sums = np.stack([self.ratio(each)[..., times].sum(axis=-1) for each, times in kept.items()], axis=-1)
        design = np.tile(np.vander(list(kept), 2).astype(float), (len(sums), 1, 1))
        return _weighted_fit(design, sums.reshape(len(sums), -1, len(kept)))[..., 0].reshape(sums.shape[:-1])

    @explains_lack_of_memory
    def ground_state(self, ts: int, method: str = "two_state") -> Complexes:
        """The ground state's matrix element ``⟨0|O|0⟩``, by any of the three methods.

        Parameters
        ----------
        ts
            The excited-state cut: only times at least this many sites from source and sink are used.
        method
            How the ground state is isolated: "two_state" fits it with one excited state, "ground_state" fits it
            alone, and "summation" takes the slope of the summed ratio.

        Returns
        -------
        numpy.ndarray
            Complex values over (jackknife sample, ...), in lattice units.
        """
        check_choice("method", method, METHODS)
        if method == "summation":
            return self.summation(ts)
        return self.matrix_elements(ts, states=2 if method == "two_state" else 1)[..., 0, 0]

    def _kept(self, ts: int) -> dict[int, np.ndarray]:
        check_count("ts", ts, 1)
        kept = {each: np.arange(ts, each - ts + 1) for each in self.samples if each >= 2 * ts}
        if not kept:
            raise InputError(f"ts = {ts} leaves no time at T = {list(self.samples)}. Lower ts.")
        return kept


def _weighted_fit(design: Floats, data: Complexes) -> Complexes:
    """From (sample, time, parameter) and (sample, component, time) to (sample, component, parameter)."""
    size = np.linalg.norm(design[0], axis=0)
    design, count = design / size, design.shape[-1]
    products = (design[..., :, None] * design[..., None, :]).reshape(*design.shape[:2], -1)
    parts = []
    for part in data.real, data.imag:
        error = jackknife_error(part)
        # Exact data, and components that vanish by symmetry, have no variance to go by.
        is_flat = (is_noiseless(error, np.abs(part).max()) | np.isnan(error)).any(axis=-1, keepdims=True)
        weights = np.where(is_flat, 1, error) ** -2.0
        normal = (weights @ products).reshape(*part.shape[:2], count, count)
        parts.append(np.linalg.solve(normal, ((weights * part) @ design)[..., None])[..., 0])
    return (parts[0] + 1j * parts[1]) / size
