"""Remedies for a covariance that is singular or poorly estimated. Each leaves a note of what it did."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg

from bayesdd.data.autocorrelation import autocorrelation_finding
from bayesdd.data.cross_validation import FEWEST_SAMPLES, cross_validated
from bayesdd.data.uncertainty import IndependentSet, block_diagonal, correlation_of, is_well_conditioned
from bayesdd.errors import Diagnostic, InputError, check_count, check_number
from bayesdd.options.fitting import CovarianceOptions
from bayesdd.vocabulary.arrays import Floats, Integers

_REMEDY = "use --cross-validate, --shrinkage or --eigenvalue-cut (in Python, data.regularised(...))"
# Samples are too few when the inverse of their covariance is, on average, too large by more than this factor.
_TOLERATED_BIAS = 1.25
_LARGE_MATRIX = 30  # points
# These do not tell how many configurations they came from.
COUNTED_KINDS = ("cov", "bs")


def few_samples(part: IndependentSet, points: int) -> str | None:
    """What goes wrong, if the set's samples are too few for that many of its points."""
    if (samples := part.sample_count) is None or part.kind == "replica":
        return None
    # The mean of an inverse Wishart matrix exceeds the true inverse by (N - 1) / (N - p - 2).
    freedom = samples - points - 2
    if freedom <= 0:
        effect = "the covariance is singular, or nearly so"
    elif (bias := (samples - 1) / freedom) > _TOLERATED_BIAS:
        effect = f"χ² is inflated about {bias:.1f} times"
    else:
        return None
    return f"{samples} samples are too few for {points} points{part.mention}: {effect}, and bands come out too narrow."


@dataclass(eq=False)
class FitCovariance:
    """A positive definite covariance, what was done to get it, and what is still wrong with it."""

    matrix: Floats = field(init=False)
    notes: list[str] = field(default_factory=list)
    warnings: list[Diagnostic] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Regularisation(CovarianceOptions):
    """See `Observations.regularised` for the meaning of each."""

    def __post_init__(self) -> None:
        for name in ("shrinkage", "eigenvalue_cut"):
            object.__setattr__(self, name, check_number(name, getattr(self, name), 0, 1, closed=True))
        if not isinstance(self.cross_validate, bool | None):
            raise InputError(f"cross_validate is {self.cross_validate!r}. Give true or false.")
        if self.sample_count is not None:
            check_count("sample_count", self.sample_count, 4)

    def apply(
        self, sets: Sequence[IndependentSet], signal: Callable[[Integers], Floats], *, with_hyperpriors: bool
    ) -> FitCovariance:
        """`signal` gives a typical prior covariance of the points with the given positions."""
        result, blocks = FitCovariance(), []
        is_automatic = with_hyperpriors and replace(self, sample_count=None) == Regularisation()
        for part in sets:
            too_few, covariance = few_samples(part, len(part.rows)), part.covariance()
            can_validate = (part.sample_count or 0) >= FEWEST_SAMPLES
            if self.sample_count and part.kind in COUNTED_KINDS and not part.is_curve:
                covariance = _for_finite_samples(part, self.sample_count, signal(part.rows), result.notes)
            elif can_validate and (self.cross_validate or (is_automatic and too_few)):
                covariance, factor = cross_validated(part.scaled_deviations(), signal(part.rows))
                result.notes.append(
                    f"The covariance{part.mention} ({len(part.rows)} points, {part.sample_count} samples) is "
                    f"cross-validated: it has the eigenvalues that held-out samples show, times {factor:.2f}. "
                    "So a good fit has χ²/N below 1."
                )
            else:
                if self.cross_validate and part.kind != "error" and not part.is_curve:
                    text = f"The covariance{part.mention} is not cross-validated: that needs {FEWEST_SAMPLES} samples."
                    result.warnings.append(Diagnostic("not-cross-validated", text))
                if too_few:
                    result.warnings.append(
                        Diagnostic("few-samples", f"{too_few} Fit fewer points, or use --cross-validate.")
                    )
            if part.kind == "cov" and len(part.rows) >= _LARGE_MATRIX and not (self.sample_count or part.is_curve):
                result.notes.append(
                    f"The matrix{part.mention} does not tell how many samples it came from. If fewer than "
                    f"{5 * len(part.rows)}, the bands are too narrow: give --sample-count, or the samples themselves."
                )
            if part.is_chain and (slow := autocorrelation_finding(part.array, part.bin_size)):
                result.warnings.append(Diagnostic("autocorrelation", f"The samples{part.mention} {slow}"))
            result.warnings += part.warnings_of_wild_samples()
            blocks.append(covariance if part.kind == "error" else self._conditioned(covariance, part, result.notes))
        result.matrix = block_diagonal(sets, blocks)
        return result

    def _conditioned(self, covariance: Floats, part: IndependentSet, notes: list[str]) -> Floats:
        correlation, deviation = correlation_of(covariance)
        if self.shrinkage:
            correlation = (1 - self.shrinkage) * correlation + self.shrinkage * np.eye(len(correlation))
            notes.append(f"The correlations{part.mention} are shrunk by {self.shrinkage:g} towards zero.")
        if self.eigenvalue_cut:
            eigenvalues, vectors = np.linalg.eigh(correlation)
            added = np.maximum(self.eigenvalue_cut * eigenvalues[-1] - eigenvalues, 0)
            correlation = correlation + vectors * added @ vectors.T
            notes.append(
                f"The eigenvalue cut {self.eigenvalue_cut:g} raised {np.count_nonzero(added)} of "
                f"{len(added)} eigenvalues of the correlation matrix{part.mention}."
            )
        if not is_well_conditioned(correlation):
            counts = f"{len(part.rows)} points" + (f", {part.sample_count} samples" if part.sample_count else "")
            raise InputError(
                f"the covariance{part.mention} is singular ({counts}), so a fit would take some combinations of "
                f"points as exact.\nRemove repeated points, add samples, or {_REMEDY}."
            )
        return correlation * np.outer(deviation, deviation)


def finite_sample_factor(samples: int, points: int, parameters: float) -> float:
    """The true variance of a fit's parameters over the one that a sample covariance claims.

    The first is (N - 2)/(N - p + m - 2) times that with the true covariance (Dodelson and Schneider, 2013), and the
    second (N - p + m - 1)/(N - 1) times.
    """
    spare = samples - points + parameters
    return (samples - 1) * (samples - 2) / ((spare - 1) * (spare - 2))


def _for_finite_samples(part: IndependentSet, count: int, signal: Floats, notes: list[str]) -> Floats:
    covariance, points = part.covariance(), len(part.rows)
    # A bootstrap of few samples adds its own noise to that of the configurations.
    samples = round(1 / (1 / count + 1 / part.sample_count)) if part.sample_count else count
    if samples <= points + 4 or not is_well_conditioned(correlation_of(covariance)[0]):
        raise InputError(
            f"{samples} samples cannot determine a covariance of {points} points{part.mention}. Fit fewer points, or "
            "give jackknife samples or configurations, which can be cross-validated."
        )
    signal_to_noise = linalg.eigvalsh(signal, covariance).clip(min=0)
    factor = 1.0
    for _ in range(3):  # a wider covariance leaves fewer directions to the data
        parameters = float(np.sum(signal_to_noise / (signal_to_noise + factor)))
        factor = finite_sample_factor(samples, points, parameters)
    notes.append(
        f"The covariance{part.mention} ({points} points, {samples} samples, about {parameters:.0f} directions fitted) "
        f"is multiplied by {factor:.2f} for the finite number of samples."
    )
    return factor * covariance
