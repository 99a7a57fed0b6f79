"""What a two-point function holds besides decaying states: a mirror image, or a state that oscillates."""

import numpy as np

from bayesdd.lattice.jackknife import jackknife_error
from bayesdd.vocabulary.arrays import Floats

_SIGNIFICANT = 4  # standard deviations
_WELL_MEASURED = 10  # signal over noise


def _pulls(samples: Floats) -> Floats:
    """Of each column from zero, with a floor for rounding."""
    return samples.mean(axis=0) / (jackknife_error(samples) + 1e-9)


def mirror_sign(correlator: Floats, period: int) -> int | None:
    """±1 if C(period - t) = ±C(t), 0 if neither, and None if the times given cannot tell."""
    times = np.arange(max(1, period - correlator.shape[1] + 1), (period + 1) // 2)
    early, late = correlator[:, times], correlator[:, period - times]
    size = np.abs(early.mean(axis=0))
    if (clear := size > _WELL_MEASURED * jackknife_error(early)).sum() < 2:
        return None
    for sign in 1, -1:
        difference = (sign * late - early)[:, clear] / size[clear]
        if np.median(np.abs(difference.mean(axis=0)) - 3 * jackknife_error(difference)) < 0.05:
            return sign
    return 0


def backward_state(correlator: Floats, start: int, end: int) -> str | None:
    """For a fit without a period: what to do, if a state from beyond the boundary reaches its range."""
    mean, error, count = correlator.mean(axis=0), jackknife_error(correlator), correlator.shape[1]
    clear = np.append(np.sign(mean[start]) * mean[start:] > _WELL_MEASURED * error[start:], False)
    last = start + int(np.argmin(np.abs(mean[start : start + max(1, int(np.argmin(clear)))])))
    tolerated = error[end] / abs(mean[end]) / 3 + 1e-9
    for period in count, count - 1:
        if sign := mirror_sign(correlator, period):
            far = max(min(last, period // 3), 2)
            energy = abs(np.log(np.abs(mean[far // 2] / mean[far]))) / (far - far // 2)
            if 2 * end < period and np.exp(-energy * (period - 2 * end)) < tolerated:
                return None
            kind, more = ("periodic", "") if sign > 0 else ("antiperiodic", ", antiperiodic=True")
            return f"the correlator is {kind}, and its mirror image reaches the fit; give period={period}{more}"
    # ln C of decaying states straightens with time. Near a turning point it bends more and more.
    step = max(1, (last - start) // 5)
    if last < 4 * step or not (correlator[:, last - 4 * step : last + 1 : step] * np.sign(mean[last]) > 0).all():
        return None
    logarithm = np.log(np.abs(correlator[:, last - 4 * step : last + 1 : step]))
    bend = np.diff(logarithm, 2)
    sign, decay = np.sign(bend[:, -1].mean()), (logarithm[:, 0] - logarithm[:, 1]).mean() / step
    if decay <= 0 or min(sign * _pulls(np.column_stack([bend[:, -1], bend[:, -1] - bend[:, 0]]))) < _SIGNIFICANT:
        return None
    # While its share s is small, the bend is s (2 sinh(E step))².
    share = abs(bend[:, -1].mean()) / (2 * np.sinh(decay * step)) ** 2 * np.exp(2 * decay * min(end - last + step, 0))
    if share < tolerated:
        return None
    return (
        f"the correlator bends more and more towards t = {last}, as a periodic or antiperiodic one does; for a meson "
        "give its period, and otherwise lower t_max"
    )


def oscillates(correlator: Floats, first: int, last: int) -> bool:
    """Whether a part that changes sign with each step shows on four times in a row."""
    window = correlator[:, first : last + 1]
    alternating = (-1.0) ** np.arange(window.shape[1])
    with np.errstate(divide="ignore", invalid="ignore"):
        series = [
            window * alternating / np.abs(window.mean(axis=0)),
            np.diff(np.log(np.abs(window)), 4) * alternating[4:],
        ]
        pulls = [_pulls(each) for each in series]
    return any(
        (np.lib.stride_tricks.sliding_window_view(sign * each, 4).min(axis=1) > 3).any()
        for each in pulls
        for sign in (1, -1)
        if len(each) >= 4
    )
