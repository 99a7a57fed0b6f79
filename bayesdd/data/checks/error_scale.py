"""Errors that are off by a large factor, told from how the points scatter about any smooth function.

Each likely mistake implies another covariance C'. We compare their evidences, ∫ ds N(y; 0, s² S + C'), with a
typical signal S. Honest data favour a wrong C' by a factor K at most one time in K.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg, special

from bayesdd.data.uncertainty import SAMPLE_FACTORS, IndependentSet, correlation_of, is_well_conditioned
from bayesdd.errors import Diagnostic
from bayesdd.vocabulary.arrays import Floats, Integers

_MOST_POINTS = 300  # are enough to judge a scatter
_SIGNAL_SIZES = 4.0 ** np.arange(-3, 4)
_DECISIVE = 5.0  # in ln K
_AS_LIKELY = 2.0
# Real data scatter up to a few times more than their errors, and `scatter` takes that in.
_ORDINARY = np.array([1, 2, 4, 8])
# A cross-validated covariance, or errors without their correlations, can be this much above the scatter.
_LEAST_FACTOR = 4
# Without samples no one factor is suspect, so an error must also be this share of the values.
_LARGE_ERROR = 0.1
_WORDS = {"jk": "jackknife samples", "bs": "bootstrap samples", "cfg": "one value for each configuration"}


def wrong_size_of_errors(
    part: IndependentSet, value: Floats, treated: Floats | None, signal: Callable[[Integers], Floats]
) -> Diagnostic | None:
    """`value` and `treated`, a covariance to use where the given one is poor, cover all sets.

    `signal` gives a typical prior covariance of some of their points.
    """
    step = -(-len(part.rows) // _MOST_POINTS)
    kept, noise = part.rows[::step], part.covariance()[::step, ::step]
    if 0 < (part.sample_count or 0) < 2 * len(kept) or not is_well_conditioned(correlation_of(noise)[0]):
        if treated is None:
            return None
        noise = treated[np.ix_(kept, kept)]
    y, prior = value[kept], signal(kept)
    evidence = _evidence(y, prior, noise)
    found: dict[str, float] = {}
    if count := part.sample_count:
        factors = {kind: np.sqrt(SAMPLE_FACTORS[kind](count) / SAMPLE_FACTORS[part.kind](count)) for kind in _WORDS}
        for kind, factor in factors.items():
            if factor <= 1 / _LEAST_FACTOR or factor > _ORDINARY[-1]:
                found[kind] = evidence(factor)
    elif not part.is_curve and np.median(np.diag(noise)) > _LARGE_ERROR**2 * np.mean(y**2):
        found["scale"] = special.logsumexp([evidence(factor) for factor in np.geomspace(1e-5, 1 / 8, 12)], b=1 / 12)
        if part.kind == "cov" and step == 1:
            found["inverse"] = _evidence(y, prior, linalg.inv(noise))(1.0)
    if not found or max(found.values()) < max(map(evidence, _ORDINARY)) + _DECISIVE:
        return None
    likely = [
        name for name in sorted(found, key=lambda name: -found[name]) if found[name] > max(found.values()) - _AS_LIKELY
    ]
    if not count:
        text = f"The errors{part.mention} look far too large for the scatter of the points. {_cause(part.kind, likely)}"
        return Diagnostic("errors-too-large", text)
    factor, named = factors[likely[0]], ", or like ".join(_WORDS[kind] for kind in likely)
    size = f"{1 / factor:.0f} times too large" if factor < 1 else f"{factor:.0f} times too small"
    return Diagnostic(
        "wrong-kind-of-samples",
        f"The errors{part.mention} look {size} for the scatter of the points. The {count} columns {part.kind}_… look "
        f"like {named}: if so, name them {likely[0]}_1 …, or give --column {part.kind}={likely[0]}.",
    )


def _evidence(y: Floats, prior: Floats, noise: Floats) -> Callable[[float], float]:
    """Its logarithm, as a function of a factor on the errors."""
    signal_to_noise, directions = linalg.eigh(prior, noise)
    squares, constant = (y @ directions) ** 2, np.linalg.slogdet(noise)[1]

    def at(factor: float) -> float:
        variance = np.outer(_SIGNAL_SIZES, signal_to_noise.clip(min=0)) + factor**2
        return float(special.logsumexp(-(squares / variance + np.log(variance)).sum(axis=1) / 2) - constant / 2)

    return at


def _cause(kind: str, likely: list[str]) -> str:
    if "inverse" in likely:
        return "The matrix looks like an inverse covariance: if so, invert it."
    if kind == "cov":
        return "Is the matrix that of single configurations? That of their mean is smaller by their number."
    return (
        "Are they weights, or the spread of single configurations, in place of the error of the mean? If the points "
        "are strongly correlated instead, give their covariance or samples."
    )
