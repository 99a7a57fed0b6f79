"""Two-point functions: effective energies, and the choice of states and range for a fit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.optimize import elementwise

from bayesdd.data.autocorrelation import autocorrelation_finding
from bayesdd.data.checks.wild_samples import wild_samples
from bayesdd.errors import Diagnostic, InputError, check_count, check_number, check_type
from bayesdd.lattice import symptoms
from bayesdd.lattice.exponentials import GAPS, Exponentials, whitener_of
from bayesdd.lattice.jackknife import independent_directions, jackknife, jackknife_error
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.vocabulary.arrays import Floats

_UNDETERMINED = 0.5  # the gap's relative error
_POOR_FIT = 1e-3  # p-value
_NEGLIGIBLE_WEIGHT = 1e-3


@dataclass(frozen=True)
class TwoPointChoices:
    """See `fit_two_point` for the meaning of each. It calls the first and the last time t_min and t_max."""

    start: int
    end: int
    states: int | None = None
    gap_prior: Sequence[float] = ()
    average: bool = False
    period: int | None = None
    antiperiodic: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.states, bool) or self.states not in (None, 1, 2):
            raise InputError(f"states is {self.states!r}. Give 1 or 2.")
        check_count("t_min", self.start, 0)
        check_count("t_max", self.end, self.start + 2 * (self.states or 2))
        for name in "average", "antiperiodic":
            check_type(name, getattr(self, name), bool, "true or false")
        if self.antiperiodic and self.period is None:
            raise InputError("antiperiodic needs the period. Give that too.")
        if np.shape(self.gap_prior) not in ((0,), (2,)) or (len(self.gap_prior) and self.states == 1):
            raise InputError(
                f"gap_prior is {self.gap_prior!r}. For two states, give a mean and a width, in lattice units."
            )
        for value in self.gap_prior:
            check_number("each number of gap_prior", value, 0, GAPS[1])


@dataclass(frozen=True, eq=False)
class TwoPointFit:
    """The result of `fit_two_point`, in lattice units.

    The model is C(t) = Σ_n amplitude_n · exp(-energy_n t), plus its mirror image if periodic.

    Parameters
    ----------
    energy
        The energies over (jackknife sample, state), ascending in each sample.
    amplitude
        The amplitudes ``|Z_n|² / 2E_n``, in the same shape.
    correlator
        The data over (jackknife sample, time), also at the times that were not fitted.
    chi2, dof
        The χ² of the mean, and its degrees of freedom.
    failure
        Why this fit must not be used, or None if it may be.
    times
        The first and the last time that were fitted.
    note
        What was done in place of the fit that was asked for, if anything.
    """

    energy: Floats
    amplitude: Floats
    correlator: Floats
    chi2: float
    dof: int
    failure: str | None
    times: tuple[int, int] = (0, 0)
    note: str | None = None

    @property
    def energy_mean(self) -> Floats:
        """The energy of each state in lattice units, averaged over the jackknife samples."""
        return self.energy.mean(axis=0)

    @property
    def energy_error(self) -> Floats:
        """The jackknife error of each state's energy, in lattice units."""
        return jackknife_error(self.energy)

    @property
    def is_poor(self) -> bool:
        """Whether χ² has a p-value below 0.001 by Hotelling's distribution, which allows for a sample covariance."""
        count = len(self.energy)
        if count <= self.dof:  # only data without noise get this far
            return self.chi2 > 1e-12
        statistic = self.chi2 * (count - self.dof) / (self.dof * (count - 1))
        return bool(special.fdtrc(self.dof, count - self.dof, statistic) < _POOR_FIT)


@explains_lack_of_memory
def fit_two_point(
    samples: ArrayLike,
    t_min: int = 4,
    t_max: int = 16,
    period: int | None = None,
    *,
    bin_size: int = 1,
    states: int | None = None,
    gap_prior: Sequence[float] = (),
    average: bool = False,
    antiperiodic: bool = False,
) -> TwoPointFit:
    """Fit one or two states to a two-point function, in each jackknife sample.

    The covariance is that of the whole ensemble.

    Parameters
    ----------
    samples
        The real correlator, over (configuration, time).
    t_min, t_max
        The first and the last time to fit, in sites.
    period, antiperiodic
        For mesons, the lattice's extent in time, in sites. The data are then folded, and each exponential gets its
        mirror image, with a minus sign if `antiperiodic`.
    bin_size
        Average this many consecutive configurations.
    states
        1 or 2. By default two are fitted; if the data do not determine the second, then one is, with `average`. That
        gives a warning, and is kept in `note`.
    gap_prior
        The mean and the width of a normal prior on E₁ - E₀, in lattice units. Its width is part of the errors.
    average
        Average the fits from each first time on, with the weights exp(-AIC/2). Their spread is part of the errors.

    Returns
    -------
    TwoPointFit
        The energies and amplitudes. A fit that fails gives a warning, and says why in `failure`.
    """
    choices = TwoPointChoices(t_min, t_max, states, gap_prior, average, period, antiperiodic)
    fit = fit_quietly(samples, choices, bin_size)
    for warning in warnings_about_samples(np.shape(samples)[0], bin_size, fit.correlator[:, t_min : t_max + 1].T):
        warning.issue()
    for warning in warnings_about(fit):
        warning.at(f"the two-point fit on t = {t_min} … {t_max}").issue()
    return fit


def warnings_about_samples(configurations: int, bin_size: int, *chains: Floats) -> Iterator[Diagnostic]:
    """Each of `chains` is (series, jackknife sample). Only the first autocorrelation that they show is reported."""
    if left_out := configurations % bin_size:
        text = f"the last {left_out} configurations do not fill a bin of {bin_size}, and are left out."
        yield Diagnostic("incomplete-bin", text, "info")
    if finding := next(filter(None, (autocorrelation_finding(each, bin_size) for each in chains)), None):
        yield Diagnostic("autocorrelation", f"the configurations {finding}")
    yield from wild_samples(np.vstack(chains), "configurations", bin_size)


def warnings_about(fit: TwoPointFit) -> Iterator[Diagnostic]:
    if fit.failure:
        yield Diagnostic("two-point-failed", f"it is unusable: {fit.failure}.")
        return
    if fit.note:
        yield Diagnostic("two-point-one-state", f"it {fit.note}.")
    if fit.is_poor:
        yield Diagnostic("two-point-poor", f"it has χ²/dof = {fit.chi2:.1f}/{fit.dof}; raise t_min.")


@explains_lack_of_memory
def effective_energy(samples: ArrayLike, period: int | None = None, *, bin_size: int = 1) -> Floats:
    """The energy of the single state that would give C(t)/C(t+1), at each time.

    Parameters
    ----------
    samples
        The real correlator, over (configuration, time).
    period
        For a periodic correlator, the lattice's extent in time, in sites. The state is then a cosh.
    bin_size
        Average this many consecutive configurations.

    Returns
    -------
    numpy.ndarray
        The energy in lattice units, over (jackknife sample, t). It is NaN where there is none.
    """
    correlator = _jackknifed(samples, period, False, bin_size)
    with np.errstate(divide="ignore", invalid="ignore"):
        if period is None:
            return np.log(correlator[:, :-1] / correlator[:, 1:])
        half = correlator[:, : period // 2 + 1]
        distance, target = period / 2 - np.arange(half.shape[1] - 1), np.log(half[:, :-1] / half[:, 1:])

    def mismatch(energy: Floats, distance: Floats, target: Floats) -> Floats:
        here, later = energy * distance, energy * (distance - 1)
        return np.logaddexp(here, -here) - np.logaddexp(later, -later) - target

    root = elementwise.find_root(mismatch, (0.0, 50.0), args=(distance, np.nan_to_num(target, nan=-1.0)))
    return np.where(root.success, root.x, np.nan)


def _jackknifed(samples: ArrayLike, period: int | None, antiperiodic: bool, bin_size: int) -> Floats:
    array = np.asarray(samples)
    if array.ndim != 2 or array.dtype.kind not in "fiu":
        raise InputError(f"the samples are {array.dtype} of shape {array.shape}. Give real (configuration, time).")
    if not np.isfinite(array).all():
        configuration, time = np.argwhere(~np.isfinite(array))[0]
        raise InputError(f"configuration {configuration} is not finite at t = {time}. Mend it, or remove it.")
    correlator = jackknife(array, bin_size)
    if period is None:
        return correlator
    check_count("period", period, 2)
    if array.shape[1] > period:
        raise InputError(f"there are {array.shape[1]} times, but the period is {period}. Give at most one period.")
    sign = -1 if antiperiodic else 1
    if (seen := symptoms.mirror_sign(correlator, period)) not in (None, sign):
        cause = {
            -1: "is antiperiodic: C(period - t) = -C(t). Give antiperiodic=True to fit_two_point",
            1: "is periodic: C(period - t) = C(t). Leave antiperiodic out",
            0: f"is neither periodic nor antiperiodic in {period}. Check the period; for a baryon leave it out",
        }
        raise InputError(f"the correlator {cause[seen or 0]}.")
    if array.shape[1] == period:
        correlator[:, 1:] = (correlator[:, 1:] + sign * correlator[:, :0:-1]) / 2
    return correlator


def fit_quietly(samples: ArrayLike, choices: TwoPointChoices, bin_size: int) -> TwoPointFit:
    correlator = _jackknifed(samples, choices.period, choices.antiperiodic, bin_size)
    start, end = choices.start, choices.end
    # An antiperiodic correlator is zero in the middle.
    middle = np.inf if choices.period is None else (choices.period - choices.antiperiodic) // 2
    last = min(correlator.shape[1] - 1, middle)
    if end > last:
        raise InputError(f"t_max is {end}, but the data end at t = {last}. Lower t_max.")
    fit = _fitted(correlator, choices, choices.states or 2, start)
    # An oscillation that fades early still spoils a fit, without showing clearly inside its range.
    if symptoms.oscillates(correlator, max(start - 4, 1) if fit.failure or fit.is_poor else start, end):
        failure = "the correlator has an oscillating state, as with staggered quarks, which these fits lack"
        return replace(fit, failure=f"{failure}; start after it has faded, or use a fitter such as corrfitter")
    if choices.period is None and (backward := symptoms.backward_state(correlator, start, end)):
        return replace(fit, failure=backward)
    if fit.failure and choices.states is None:
        return _one_state_instead(fit, choices)
    return _averaged(fit, choices) if choices.average and not fit.failure else fit


def _fitted(correlator: Floats, choices: TwoPointChoices, states: int, start: int) -> TwoPointFit:
    window = correlator[:, start : choices.end + 1]
    gap, width = choices.gap_prior if states > 1 and len(choices.gap_prior) else (0, None)
    times, mirror = np.arange(start, choices.end + 1.0), -1 if choices.antiperiodic else 1
    model = Exponentials(times, states, whitener_of(window), choices.period, mirror, width)
    data = window @ model.whitener.T
    if width:
        # The prior's centre is resampled like a measurement, or its width would be missing from the errors.
        data = np.hstack([data, gap / width + independent_directions(data, 1)])
    central = model.central_fit(window.mean(axis=0), data.mean(axis=0))
    # Where the mean has no second state, each sample would only search long for one.
    is_lost = states > 1 and not GAPS[0] < central[3] - central[2] < GAPS[1]
    parameters = np.tile(central, (len(data), 1)) if is_lost else model.jackknife_fits(central, data)
    shares, energy = np.split(parameters, 2, axis=1)
    chi2, dof = float(model.chi2(central[states:], data.mean(axis=0))), data.shape[1] - 2 * states
    failure = _failure(shares, energy, has_prior=bool(width))
    return TwoPointFit(energy, shares * np.exp(energy * start), correlator, chi2, dof, failure, (start, choices.end))


def _failure(shares: Floats, energy: Floats, *, has_prior: bool) -> str | None:
    mean, error = shares.mean(axis=0), jackknife_error(shares)
    if len(mean) > 1:
        gap = energy[:, 1] - energy[:, 0]
        # A state that the data do not need can land below the true one as well as above it.
        both_count = (np.abs(mean) > np.maximum(error, 1e-7 * np.abs(mean).max())).all()
        is_known = has_prior or (both_count and jackknife_error(gap) < _UNDETERMINED * gap.mean())
        if not (is_known and GAPS[0] < gap.min() and gap.max() < GAPS[1]):
            return "the excited state is undetermined; try a lower t_min, or a prior on the gap"
    if not mean[0] > 0:
        return "the ground state's amplitude is not positive"
    if not (mean[0] > 2 * error[0] and energy[:, 0].mean() > 2 * jackknife_error(energy[:, 0])):
        return "the ground state is undetermined"
    return None


def _one_state_instead(failed: TwoPointFit, choices: TwoPointChoices) -> TwoPointFit:
    """Averaged over its range: a single fit would take a state that noise hides for part of the ground state."""
    fits = (_fitted(failed.correlator, choices, 1, start) for start in range(choices.start, choices.end - 2))
    if (fit := next((each for each in fits if not each.is_poor), None)) is None:
        return replace(failed, failure=f"{failed.failure}. One state alone does not fit either")
    note = (
        "does not determine an excited state, so it has one state, averaged over its first time. That allows only in "
        "part for a state that noise hides; a prior on the gap would do better"
    )
    return fit if fit.failure else _averaged(replace(fit, note=note), choices)


def _averaged(first: TwoPointFit, choices: TwoPointChoices) -> TwoPointFit:
    """AIC = χ² + 2 · parameters + 2 · times left out, as in Jay and Neil, arXiv:2008.01069."""
    states, fits = first.energy.shape[1], [first]
    for start in range(first.times[0] + 1, choices.end - 2 * states + 1):
        # Even with χ² = 0, no later start could count.
        if min(each.chi2 / 2 + each.times[0] for each in fits) - start < np.log(_NEGLIGIBLE_WEIGHT):
            break
        if not (fit := _fitted(first.correlator, choices, states, start)).failure:
            fits.append(fit)
    weights = special.softmax([-each.chi2 / 2 - each.times[0] for each in fits])
    results = np.array([np.hstack([each.energy, each.amplitude]) for each in fits])
    mean = np.tensordot(weights, results, 1)
    # The variance is Σ w (error² + shift²). The mean's own samples lack each fit's shift, and its noise about them.
    shifts = (results - mean).mean(axis=1)
    noise = results - mean - shifts[:, None]
    along = noise[..., :1] / (np.linalg.norm(noise[..., :1], axis=1, keepdims=True) + 1e-300)
    lacking = np.vstack([shifts, (along * noise).sum(axis=1) * np.sqrt(1 - 1 / len(mean))])
    lacking *= np.sqrt(np.tile(weights, 2))[:, None]
    patterns = independent_directions(mean / np.abs(mean).max(axis=0), len(lacking))
    energy, amplitude = np.split(mean + patterns @ lacking, 2, axis=1)
    return replace(fits[int(weights.argmax())], energy=energy, amplitude=amplitude, note=first.note)
