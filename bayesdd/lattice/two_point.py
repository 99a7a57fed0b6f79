"""Two-point functions: effective energies, and a correlated two-state fit of every jackknife sample."""

import contextlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, optimize, special
from scipy.optimize import elementwise

from bayesdd.arrays import Floats
from bayesdd.data.uncertainty import correlation_of, is_well_conditioned
from bayesdd.errors import InputError, check_count, warn
from bayesdd.lattice.jackknife import is_noiseless, jackknife, jackknife_error

_PARAMETERS = 4
_GAPS = 0.02, 5.0  # in lattice units; a fit that ends outside has found no second state
_UNDETERMINED = 0.5  # the gap's relative error
_POOR_FIT = 1e-3  # p-value


@dataclass(frozen=True, eq=False)
class TwoPointFit:
    """C(t) = Σ_n amplitude_n · exp(-energy_n t), plus its mirror image if periodic. All is in lattice units."""

    energy: Floats  # (jackknife sample, state), ascending in each sample
    amplitude: Floats  # |Z_n|² / 2E_n, with the same shape
    correlator: Floats  # (jackknife sample, time): what was fitted, at every time
    chi2: float  # of the mean
    dof: int
    failure: str | None  # why this fit must not be used

    @property
    def energy_mean(self) -> Floats:
        return self.energy.mean(axis=0)

    @property
    def energy_error(self) -> Floats:
        return jackknife_error(self.energy)

    @property
    def is_poor(self) -> bool:
        """By Hotelling's distribution, which allows for a covariance estimated from the samples."""
        count = len(self.energy)
        statistic = self.chi2 * (count - self.dof) / (self.dof * (count - 1))
        return bool(special.fdtrc(self.dof, count - self.dof, statistic) < _POOR_FIT)


def fit_two_point(
    samples: ArrayLike, t_min: int = 4, t_max: int = 16, period: int | None = None, *, bin_size: int = 1
) -> TwoPointFit:
    """Fit two states to `samples`, of shape (configuration, time), on t_min ≤ t ≤ t_max.

    With `period`, as for mesons, the data are folded and each exponential gets its mirror image. The covariance
    is that of the whole ensemble. A fit that fails, or leaves the excited state undetermined, gives a warning
    and says why in `failure`.
    """
    fit = fit_quietly(samples, t_min, t_max, period, bin_size)
    if left_out := np.shape(samples)[0] % bin_size:
        warn(f"the last {left_out} configurations do not fill a bin of {bin_size}, and are left out.")
    if fit.failure:
        warn(f"the two-point fit on t = {t_min} … {t_max} is unusable: {fit.failure}.")
    elif fit.is_poor:
        warn(f"the two-point fit on t = {t_min} … {t_max} has χ²/dof = {fit.chi2:.1f}/{fit.dof}. Raise t_min.")
    return fit


def effective_energy(samples: ArrayLike, period: int | None = None, *, bin_size: int = 1) -> Floats:
    """The energy of one state that gives C(t)/C(t+1), as (jackknife sample, t); NaN where there is none."""
    correlator = _jackknifed(samples, period, bin_size)
    with np.errstate(divide="ignore", invalid="ignore"):
        if period is None:
            return np.log(correlator[:, :-1] / correlator[:, 1:])
        half = correlator[:, : period // 2 + 1]
        distance, target = period / 2 - np.arange(half.shape[1] - 1), np.log(half[:, :-1] / half[:, 1:])

    def mismatch(energy: Floats, distance: Floats, target: Floats) -> Floats:
        return (
            np.logaddexp(energy * distance, -energy * distance)
            - np.logaddexp(energy * (distance - 1), energy * (1 - distance))
            - target
        )

    root = elementwise.find_root(mismatch, (0.0, 50.0), args=(distance, np.nan_to_num(target, nan=-1.0)))
    return np.where(root.success, root.x, np.nan)


def _jackknifed(samples: ArrayLike, period: int | None, bin_size: int) -> Floats:
    array = np.asarray(samples)
    if array.ndim != 2 or array.dtype.kind not in "fiu":
        raise InputError(f"the samples are {array.dtype} of shape {array.shape}. Give real (configuration, time).")
    if not np.isfinite(array).all():
        configuration, time = np.argwhere(~np.isfinite(array))[0]
        raise InputError(f"configuration {configuration} is not finite at t = {time}. Mend it, or remove it.")
    if period is not None:
        check_count("period", period, 2)
        if array.shape[1] > period:
            raise InputError(f"there are {array.shape[1]} times, but the period is {period}. Give at most one period.")
        if array.shape[1] == period:
            array = (array + array[:, -np.arange(period)]) / 2
    return jackknife(array, bin_size)


@dataclass(frozen=True, eq=False)
class _Model:
    """In the parameters (c₀, c₁, E₀, E₁), where c_n is state n's share at the first time. Axes before them batch."""

    times: Floats
    period: int | None
    whitener: Floats

    def shapes(self, energies: Floats, derivatives: int = 1) -> Floats:
        """Each state's whitened exponential and its derivatives by the energy, as (derivative, ..., state, time)."""
        images = [self.times] if self.period is None else [self.times, self.period - self.times]
        spans = np.concatenate(images) - self.times[0]
        # One matrix differentiates, adds the mirror image and whitens.
        linear = (-spans[:, None]) ** np.arange(derivatives)[:, None, None] * np.vstack([self.whitener.T] * len(images))
        return (np.exp(-np.outer(energies, spans)) @ linear).reshape(derivatives, *energies.shape, -1)

    def best_amplitudes(self, energies: Floats, data: Floats) -> tuple[Floats, Floats]:
        """The linear part of the fit, and the residual that it leaves."""
        orthogonal, triangle = np.linalg.qr(self.shapes(energies)[0].mT)
        along = data @ orthogonal
        return np.linalg.solve(triangle, along[..., None])[..., 0], data - (orthogonal @ along[..., None])[..., 0]

    def newton_step(self, parameters: Floats, data: Floats) -> tuple[Floats, Floats]:
        """The step to the stationary point of χ², and the Hessian, scaled to a diagonal near 1."""
        shares, (value, slope, curvature) = parameters[:, :2], self.shapes(parameters[:, 2:], 3)
        residual = np.einsum("sn,snt->st", shares, value) - data
        jacobian = np.concatenate([value, slope * shares[..., None]], axis=1)
        hessian, state = jacobian @ jacobian.mT, np.arange(2)
        scale = 1 / np.sqrt(np.einsum("snn->sn", hessian))
        mixed = np.einsum("st,snt->sn", residual, slope)
        hessian[:, state, state + 2] += mixed
        hessian[:, state + 2, state] += mixed
        hessian[:, state + 2, state + 2] += shares * np.einsum("st,snt->sn", residual, curvature)
        hessian *= scale[:, :, None] * scale[:, None, :]
        # A sample that has run away is given no minimum, and must not stop the others.
        hessian[~np.isfinite(hessian).all(axis=(1, 2))] = -np.eye(_PARAMETERS)
        gradient = np.einsum("st,snt->sn", residual, jacobian) * scale
        return -np.linalg.solve(hessian + 1e-15 * np.eye(_PARAMETERS), gradient[..., None])[..., 0] * scale, hessian

    def fit_one(self, start: Floats, data: Floats) -> Floats:
        """From the energies `start`, with the gap kept positive so that the states stay in order."""
        lower, upper = [0, _GAPS[0] / 2], [np.inf, 2 * _GAPS[1]]
        found = optimize.least_squares(
            lambda steps: self.best_amplitudes(np.cumsum(steps), data)[1],
            np.clip(np.diff(start, prepend=0), lower, upper),
            bounds=(lower, upper),
            x_scale=[0.01, 0.1],
            xtol=1e-12,
            ftol=1e-12,
            gtol=None,
        )
        return np.concatenate([self.best_amplitudes(np.cumsum(found.x), data)[0], np.cumsum(found.x)])


def fit_quietly(samples: ArrayLike, t_min: int, t_max: int, period: int | None, bin_size: int) -> TwoPointFit:
    correlator = _jackknifed(samples, period, bin_size)
    check_count("t_min", t_min, 0)
    check_count("t_max", t_max, t_min + _PARAMETERS)
    last = correlator.shape[1] - 1 if period is None else min(correlator.shape[1] - 1, period // 2)
    if t_max > last:
        raise InputError(f"t_max is {t_max}, but the data end at t = {last}. Lower t_max.")
    window = correlator[:, t_min : t_max + 1]
    model = _Model(np.arange(t_min, t_max + 1.0), period, _whitener(window))
    data = window @ model.whitener.T

    central = _central_fit(model, window.mean(axis=0), data.mean(axis=0))
    chi2 = float(np.sum(model.best_amplitudes(central[2:], data.mean(axis=0))[1] ** 2))
    parameters = _jackknife_fits(model, central, data)
    energy = parameters[:, 2:]
    amplitude = parameters[:, :2] * np.exp(energy * t_min)
    return TwoPointFit(energy, amplitude, correlator, chi2, window.shape[1] - _PARAMETERS, _failure(parameters))


def _whitener(window: Floats) -> Floats:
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


def _central_fit(model: _Model, mean: Floats, data: Floats) -> Floats:
    """From the best two points of a grid around the effective energy."""
    early = np.abs(mean[: max(3, len(mean) // 2)])
    slope = max(float(np.median(np.log(early[:-1] / early[1:]))), 1e-3)
    ground, gap = np.meshgrid(slope * np.linspace(0.4, 1.3, 46), np.geomspace(0.1, 2.5, 8))
    grid = np.stack([ground, ground + gap], axis=-1)
    chi2 = (model.best_amplitudes(grid, data)[1] ** 2).sum(axis=-1)
    starts = grid[np.arange(len(grid)), chi2.argmin(axis=1)][np.argsort(chi2.min(axis=1))[:2]]
    fits = [model.fit_one(start, data) for start in starts]
    return min(fits, key=lambda fit: float(np.sum(model.best_amplitudes(fit[2:], data)[1] ** 2)))


def _jackknife_fits(model: _Model, central: Floats, data: Floats) -> Floats:
    """Each sample's minimum lies next to the central one, so Newton's map finds them all at once."""
    latest = np.tile(central, (len(data), 1))

    def improved(parameters: Floats) -> Floats:
        latest[:] = parameters + model.newton_step(parameters, data)[0]
        return latest.copy()

    with np.errstate(all="ignore"):
        # Samples that do not settle are found below.
        with contextlib.suppress(RuntimeError, np.linalg.LinAlgError):
            optimize.fixed_point(improved, latest.copy(), xtol=1e-7, maxiter=12, method="iteration")
        step, hessian = model.newton_step(latest, data)
        is_minimum = np.linalg.eigvalsh(hessian)[:, 0] > 1e-14
        gap, central_gap = latest[:, 3] - latest[:, 2], central[3] - central[2]
        settled = is_minimum & (np.abs(step[:, 2:]).max(axis=1) < 1e-7) & (np.abs(gap / central_gap - 1) < 0.5)
    for sample in np.flatnonzero(~settled):
        latest[sample] = model.fit_one(central[2:], data[sample])
    return latest


def _failure(parameters: Floats) -> str | None:
    gap = parameters[:, 3] - parameters[:, 2]
    mean, error = parameters.mean(axis=0), jackknife_error(parameters)
    # A state that the data do not need can land below the true one as well as above it.
    both_count = (np.abs(mean[:2]) > np.maximum(error[:2], 1e-7 * np.abs(mean[:2]).max())).all()
    is_inside = _GAPS[0] < gap.min() and gap.max() < _GAPS[1]
    if not (both_count and is_inside and jackknife_error(gap) < _UNDETERMINED * gap.mean()):
        return (
            f"the excited state is undetermined (gap {gap.mean():.2g} ± {jackknife_error(gap):.2g}); try a lower t_min"
        )
    if not mean[0] > 0:
        return "the ground state's amplitude is not positive"
    if not (mean[0] > 2 * error[0] and mean[2] > 2 * error[2]):
        return "the ground state is undetermined"
    return None
