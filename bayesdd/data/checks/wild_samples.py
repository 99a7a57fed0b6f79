"""Samples so far out that a few of them set the size of the errors."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from bayesdd.errors import Diagnostic
from bayesdd.vocabulary.arrays import Floats

_FEWEST_SAMPLES = 10
_BULK = 0.8  # the share of the samples that sets the standard deviation; all the others may be wild
_FAR = 7  # such standard deviations from the median
_HARMLESS = 1.5  # the factor on an error
_TAIL = 5  # Student's t with this many degrees of freedom should pass as tame
_LISTED = 10


def wild_samples(series: Floats, what: str, bin_size: int = 1) -> Iterator[Diagnostic]:
    """At most one warning, for (series, sample). `what` names the samples, each of which is a bin of `bin_size`."""
    if series.shape[1] < _FEWEST_SAMPLES:
        return
    distance = np.abs(series - np.median(series, axis=1, keepdims=True))
    scale = np.quantile(distance, _BULK, axis=1, keepdims=True, method="lower") / special.ndtri(0.5 + _BULK / 2)
    pulls = distance / np.where(scale > 1e-13 * np.abs(series).max(axis=1, keepdims=True), scale, np.inf)
    far = _FAR * (1 + (_FEWEST_SAMPLES / series.shape[1]) ** 2)  # few samples give only a rough scale
    factors = series.std(axis=1) / np.maximum(series.std(axis=1, where=~(pulls > far)), 1e-300)
    # Among many series a few are inflated by chance, so the fewer they are, the more inflated they must be.
    by_chance = _HARMLESS * (len(series) / np.arange(1, len(series) + 1)) ** (1 / _TAIL)
    if not (np.sort(factors)[::-1] > by_chance).any():
        return
    farthest = pulls[factors > _HARMLESS].max(axis=0)
    wild = np.flatnonzero(farthest > far)
    listed = np.sort(wild[np.argsort(-farthest[wild])[:_LISTED]]) * bin_size
    numbers = ", ".join(f"{first + 1}–{first + bin_size}" if bin_size > 1 else str(first + 1) for first in listed)
    more = f" and {len(wild) - _LISTED} more" if len(wild) > _LISTED else ""
    yield Diagnostic(
        "wild-samples",
        f"Of the {what}, these lie up to {farthest.max():.0f} standard deviations from the rest: {numbers}{more} "
        f"(counted from 1). They make {(factors > _HARMLESS).sum()} of {len(series)} errors larger, by up to "
        f"{factors.max():.1f} times. None is dropped. Check them for a failed solve or fit, or a damaged file.",
    )
