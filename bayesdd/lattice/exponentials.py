"""Correlated fits of one or two exponentials, to the mean and to every jackknife sample at once."""

import contextlib
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from bayesdd.data.uncertainty import correlation_of, is_well_conditioned
from bayesdd.errors import InputError
from bayesdd.lattice.jackknife import is_noiseless, jackknife_error
from bayesdd.vocabulary.arrays import Floats

GAPS = 0.02, 5.0  # in lattice units; a fit that ends outside has found no second state


@dataclass(frozen=True, eq=False)
class Exponentials:
    """In the parameters (c₀, …, E₀, …), where c_n is state n's share at the first time. Axes before them batch.

    Data are whitened. A prior on the gap is one more datum after the times, in units of its width.
    """

    times: Floats
    states: int
    whitener: Floats
    period: int | None = None
    mirror: float = 1.0  # the sign of the image at period - t
    gap_width: float | None = None

    def shapes(self, energies: Floats, derivatives: int = 1) -> Floats:
        """Each state's whitened exponential and its derivatives by the energy, as (derivative, ..., state, time)."""
        images = [(self.times, 1.0)] + ([] if self.period is None else [(self.period - self.times, self.mirror)])
        spans = np.concatenate([times for times, _ in images]) - self.times[0]
        # One matrix differentiates, adds the mirror image and whitens.
        summed = np.vstack([sign * self.whitener.T for _, sign in images])
        linear = (-spans[:, None]) ** np.arange(derivatives)[:, None, None] * summed
        return (np.exp(-np.outer(energies, spans)) @ linear).reshape(derivatives, *energies.shape, -1)

    def best_amplitudes(self, energies: Floats, data: Floats) -> tuple[Floats, Floats]:
        """The linear part of the fit, and the residual that it leaves."""
        measured, (orthogonal, triangle) = data[: len(self.times)], np.linalg.qr(self.shapes(energies)[0].mT)
        along = measured @ orthogonal
        residual = measured - (orthogonal @ along[..., None])[..., 0]
        if self.gap_width:
            residual = np.concatenate([residual, data[-1] - np.diff(energies) / self.gap_width], axis=-1)
        return np.linalg.solve(triangle, along[..., None])[..., 0], residual

    def chi2(self, energies: Floats, data: Floats) -> Floats:
        return (self.best_amplitudes(energies, data)[1] ** 2).sum(axis=-1)

    def newton_step(self, parameters: Floats, data: Floats) -> tuple[Floats, Floats]:
        """The step to the stationary point of χ², and the Hessian, scaled to a diagonal near 1."""
        (shares, energies), unit = np.split(parameters, 2, axis=1), np.eye(2 * self.states)
        value, slope, curvature = self.shapes(energies, 3)
        residual = np.einsum("sn,snt->st", shares, value) - data[:, : len(self.times)]
        jacobian = np.concatenate([value, slope * shares[..., None]], axis=1)
        hessian, gradient = jacobian @ jacobian.mT, np.einsum("st,snt->sn", residual, jacobian)
        if self.gap_width:
            along = (unit[3] - unit[2]) / self.gap_width
            hessian += np.outer(along, along)
            gradient += np.outer(parameters @ along - data[:, -1], along)
        scale, share = 1 / np.sqrt(np.einsum("snn->sn", hessian)), np.arange(self.states)
        mixed, energy = np.einsum("st,snt->sn", residual, slope), share + self.states
        hessian[:, share, energy] += mixed
        hessian[:, energy, share] += mixed
        hessian[:, energy, energy] += shares * np.einsum("st,snt->sn", residual, curvature)
        hessian *= scale[:, :, None] * scale[:, None, :]
        # A sample that has run away is given no minimum, and must not stop the others.
        hessian[~np.isfinite(hessian).all(axis=(1, 2))] = -unit
        return -np.linalg.solve(hessian + 1e-15 * unit, (gradient * scale)[..., None])[..., 0] * scale, hessian

    def fit_one(self, start: Floats, data: Floats) -> Floats:
        """From the energies `start`, with the gap kept positive so that the states stay in order."""
        lower, upper = [1e-9, GAPS[0] / 2][: self.states], [np.inf, 2 * GAPS[1]][: self.states]
        found = optimize.least_squares(
            lambda steps: self.best_amplitudes(np.cumsum(steps), data)[1],
            np.clip(np.diff(start, prepend=0), lower, upper),
            bounds=(lower, upper),
            x_scale=[0.01, 0.1][: self.states],
            xtol=1e-12,
            ftol=1e-12,
            gtol=None,
        )
        return np.concatenate([self.best_amplitudes(np.cumsum(found.x), data)[0], np.cumsum(found.x)])

    def central_fit(self, mean: Floats, data: Floats) -> Floats:
        """From the best two points of a grid around the effective energy."""
        early = np.abs(mean[: max(3, len(mean) // 2)])
        slope = max(float(np.median(np.log(early[:-1] / early[1:]))), 1e-3)
        gaps = np.geomspace(0.1, 2.5, 8) if self.states > 1 else np.zeros(1)
        # With a prior on the gap, the true ground state could pass for the excited one above an empty state.
        ground, gap = np.meshgrid(slope * np.linspace(0.8 if self.gap_width else 0.4, 1.3, 46), gaps)
        grid = np.stack([ground, ground + gap][: self.states], axis=-1)
        chi2 = self.chi2(grid, data)
        starts = grid[np.arange(len(grid)), chi2.argmin(axis=1)][np.argsort(chi2.min(axis=1))[:2]]
        return min(
            (self.fit_one(start, data) for start in starts), key=lambda fit: float(self.chi2(fit[self.states :], data))
        )

    def jackknife_fits(self, central: Floats, data: Floats) -> Floats:
        """Each sample's minimum lies next to the central one, so Newton's map finds them all at once."""
        latest, energies = np.tile(central, (len(data), 1)), slice(self.states, None)

        def improved(parameters: Floats) -> Floats:
            latest[:] = parameters + self.newton_step(parameters, data)[0]
            return latest.copy()

        with np.errstate(all="ignore"):
            # Samples that do not settle are found below.
            with contextlib.suppress(RuntimeError, np.linalg.LinAlgError):
                optimize.fixed_point(improved, latest.copy(), xtol=1e-7, maxiter=12, method="iteration")
            step, hessian = self.newton_step(latest, data)
            is_near = (np.abs(np.diff(latest[:, energies]) / np.diff(central[energies]) - 1) < 0.5).all(axis=1)
            is_minimum = np.linalg.eigvalsh(hessian)[:, 0] > 1e-14
            settled = is_minimum & (np.abs(step[:, energies]).max(axis=1) < 1e-7) & is_near
        for sample in np.flatnonzero(~settled):
            latest[sample] = self.fit_one(central[energies], data[sample])
        return latest


def whitener_of(window: Floats) -> Floats:
    mean, (count, points) = window.mean(axis=0), window.shape
    if not mean.all():
        raise InputError("the correlator is exactly zero inside the fit range. Check the data, or lower t_max.")
    if is_noiseless(jackknife_error(window), mean).all():
        return np.diag(1 / np.abs(mean))
    correlation, error = correlation_of((count - 1) * np.cov(window, rowvar=False, bias=True))
    if count < points + 3 or not is_well_conditioned(correlation):
        raise InputError(
            f"the covariance of {points} times from {count} samples is singular, or nearly so. "
            "Fit a shorter range, or use smaller bins."
        )
    return linalg.solve_triangular(linalg.cholesky(correlation, lower=True), np.diag(1 / error), lower=True)
