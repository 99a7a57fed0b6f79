"""The integrated autocorrelation time of a Markov chain."""

import math

import numpy as np

from bayesdd.vocabulary.arrays import Floats

FEWEST_BINS = 20
_WINDOW = 5  # the sum over lags ends at this many τ_int, as Madras and Sokal advise
_SIGNIFICANT = 3.3  # standard deviations of the correlation between neighbours
_HARMLESS = 0.65  # τ_int; errors are then too small by an eighth
_MOST_SERIES = 200


def integrated_time(chains: Floats) -> tuple[float, float]:
    """τ_int = 1/2 + Σ ρ(lag), and ρ(1), for (series, configuration) with ρ averaged over the series."""
    count = chains.shape[1]
    power = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * count)) ** 2
    gamma = np.fft.irfft(power.mean(axis=0))[: count // 2]
    rho = gamma / gamma[0]
    times = np.cumsum(rho) - 0.5
    window = int(np.argmax(np.append(np.arange(len(times) - 1) >= _WINDOW * times[:-1], True)))
    # Noise in the tail must not undo what the first lags show.
    return float(times[1 : max(window, 1) + 1].max()), float(rho[1])


def autocorrelation_finding(chains: Floats, bin_size: int = 1) -> str | None:
    """For (series, sample) in the order of the chain, where each sample is a bin of `bin_size` already."""
    chains = chains[np.ptp(chains, axis=1) > 1e-12 * np.abs(chains).max(axis=1)]
    count = chains.shape[1]
    if not len(chains) or count < FEWEST_BINS:
        return None
    chains = chains[:: -(-len(chains) // _MOST_SERIES)]
    unit = (chains - chains.mean(axis=1, keepdims=True)) / chains.std(axis=1, keepdims=True)
    # A slow mode that the series share hides in their average, but a fit sees it whole.
    common = np.linalg.svd(unit, full_matrices=False)[2][:1]
    found = [time for time, first in map(integrated_time, (unit, common)) if first > _SIGNIFICANT / math.sqrt(count)]
    if not found or (time := max(found)) < _HARMLESS:
        return None
    wanted, most = math.ceil(_WINDOW * time), count // FEWEST_BINS
    is_short = wanted > most + 2
    size = bin_size * (min(wanted, most) if not is_short and most > 1 else wanted)
    short = f" That leaves under {FEWEST_BINS} bins, so the chain is too short for a firm error." if is_short else ""
    return (
        f"show autocorrelation: τ_int = {time:.1f} {'bins' if bin_size > 1 else 'samples'}, so the errors are too "
        f"small by a factor {math.sqrt(2 * time):.1f}. Give --bin-size {size} (in Python, bin_size={size}).{short}"
    )
