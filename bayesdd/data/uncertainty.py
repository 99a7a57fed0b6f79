"""The uncertainty of one independent set of points: errors, a covariance matrix, or samples."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from bayesdd.data.checks.wild_samples import wild_samples
from bayesdd.data.points import Points
from bayesdd.errors import Diagnostic, InputError
from bayesdd.vocabulary.arrays import Floats, Integers

# For N samples, the factor on the sum of outer products of their deviations from the mean.
SAMPLE_FACTORS = {
    "jk": lambda count: (count - 1) / count,
    "bs": lambda count: 1 / (count - 1),
    "cfg": lambda count: 1 / (count * (count - 1)),
    "replica": lambda count: 1 / (count - 1),  # of someone's fit; reading turns them into a covariance
}
SAMPLE_KINDS = tuple(SAMPLE_FACTORS)
UNCERTAINTY_KINDS = ("error", "cov", *SAMPLE_KINDS)

# What printing a valid matrix with six or seven digits can do to it, relative to its scale.
_ROUNDING = 1e-6
_SINGULAR = 1e-14  # the reciprocal of the condition number


def correlation_of(covariance: Floats) -> tuple[Floats, Floats]:
    """The correlation matrix, and the standard deviations."""
    deviation = np.sqrt(np.diag(covariance))
    return covariance / np.outer(deviation, deviation), deviation


def is_well_conditioned(correlation: Floats) -> bool:
    """Positive definite, and not singular to rounding. This costs far less than the eigenvalues."""
    root, failed = linalg.lapack.dpotrf(correlation)
    return not failed and linalg.lapack.dpocon(root, np.abs(correlation).sum(axis=0).max())[0] > _SINGULAR


@dataclass(frozen=True, eq=False)
class IndependentSet:
    """Points that may be correlated with one another, and with no others."""

    name: str
    rows: Integers  # positions among all the observations
    kind: str  # one of UNCERTAINTY_KINDS
    array: Floats  # one row for each point: (point,), (point, point) or (point, sample)
    # The gvars or Obs that it came from. Their errors include any autocorrelation, and they know their correlations.
    origin: np.ndarray | None = None
    bin_size: int = 1  # configurations in each sample, as far as we know
    is_curve: bool = False  # someone's smooth fit: its points do not scatter, and no configurations stand behind it
    # What a curve's covariance was made from, by which it is correlated with other parts of the same curve.
    lengths: Floats | None = None  # each point's correlation length, or NaN
    replicas: Floats | None = None  # (point, replica)

    @property
    def sample_count(self) -> int | None:
        return self.array.shape[1] if self.kind in SAMPLE_KINDS else None

    @property
    def is_chain(self) -> bool:
        """Whether its samples follow the Markov chain, with errors that take them as independent."""
        return self.kind in ("cfg", "jk") and self.origin is None

    @property
    def mention(self) -> str:
        """Words that name the set in a message, if it has a name."""
        return f" in set {self.name!r}" if self.name else ""

    @property
    def samples(self) -> Floats | None:
        """(point, sample); also of replicas that have been turned into a covariance."""
        return self.array if self.sample_count else self.replicas

    def warnings_of_wild_samples(self) -> Iterable[Diagnostic]:
        what = f"{'samples' if self.kind in ('cfg', 'jk', 'bs') else 'replicas'}{self.mention}"
        return () if self.samples is None else wild_samples(self.samples, what, self.bin_size)

    def covariance(self) -> Floats:
        if self.kind == "error":
            return np.diag(self.array**2)
        if self.kind == "cov":
            return (self.array + self.array.T) / 2
        deviations = self.scaled_deviations()
        return deviations @ deviations.T

    def variance(self) -> Floats:
        if self.kind == "error":
            return self.array**2
        if self.kind == "cov":
            return np.diag(self.array)
        return (self.scaled_deviations() ** 2).sum(axis=1)

    def scaled_deviations(self) -> Floats:
        """D, with D Dᵀ the covariance."""
        factor = SAMPLE_FACTORS[self.kind](self.array.shape[1])
        return (self.array - self.array.mean(axis=1, keepdims=True)) * np.sqrt(factor)

    def restricted(self, new_positions: Integers) -> IndependentSet:
        """The set after a selection; `new_positions` has -1 for each observation that is dropped."""
        kept = new_positions[self.rows] >= 0
        array = self.array[np.ix_(kept, kept)] if self.kind == "cov" else self.array[kept]
        optional = {"origin": self.origin, "lengths": self.lengths, "replicas": self.replicas}
        own: Any = {name: each[kept] for name, each in optional.items() if each is not None}
        return replace(self, rows=new_positions[self.rows][kept], array=array, **own)

    def binned(self, size: int) -> IndependentSet:
        """Of a chain. The samples past the last whole bin count for the mean but not the error."""
        count = self.array.shape[1]
        bins, mean = count // size, self.array.mean(axis=1, keepdims=True)
        if bins < 2:
            raise InputError(f"{count} samples{self.mention} make under two bins of {size}. Use smaller bins.")
        deviations = (self.array - mean) * (1 - count if self.kind == "jk" else 1)
        averages = deviations[:, : bins * size].reshape(len(mean), bins, size).mean(axis=2)
        return replace(
            self,
            kind="cfg",
            array=mean + averages - averages.mean(axis=1, keepdims=True),
            bin_size=size * self.bin_size,
        )

    def with_signs(self, signs: Floats) -> IndependentSet:
        """That of the set's points, each times its sign."""
        factor = np.outer(signs, signs) if self.kind == "cov" else 1 if self.kind == "error" else signs[:, None]
        return replace(self, array=self.array * factor)

    def check(self, points: Points) -> None:
        """Refuse anything that is not a valid uncertainty of `points`, the set's own."""
        table = self.array.reshape(len(points), -1)
        bad = ~np.isfinite(table)

        def first_bad_cell(row: int) -> str:
            column = int(bad[row].argmax())
            name = "error" if self.kind == "error" else f"{self.kind}_{column + 1}"
            return f"{name} is empty or not finite ({table[row, column]}). Give a number, or drop the point."

        points.refuse(bad.any(axis=1), first_bad_cell)
        if self.kind in SAMPLE_KINDS:
            if self.array.shape[1] < 2:
                raise InputError(f"{points.places[0]}: one sample{self.mention} gives no error. Give two or more.")
            no_spread = "all samples are equal, so the error is zero. Drop the point, or make it a constraint."
            points.refuse(np.ptp(self.array, axis=1) == 0, no_spread)
            return
        name, diagonal = ("the error", self.array) if self.kind == "error" else ("the variance", self.variance())
        points.refuse(
            diagonal <= 0,
            lambda row: f"{name} is {diagonal[row]:g}. It must be positive; impose an exact value as a constraint.",
        )
        if self.kind == "cov":
            self._check_matrix(points)

    def _check_matrix(self, points: Points) -> None:
        correlation, deviation = correlation_of(self.array)
        if np.abs(deviation - 1).max() < _ROUNDING and np.abs(self.array - np.eye(len(deviation))).max() > _ROUNDING:
            raise InputError(
                f"{points.places[0]}: the covariance{self.mention} has 1 all along its diagonal, so it is a "
                "correlation matrix. Multiply each element by the errors of its row and its column."
            )
        asymmetry = np.abs(correlation - correlation.T)
        if asymmetry.max() > _ROUNDING:
            i, j = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
            raise InputError(
                f"{points.places[i]}: the covariance{self.mention} is not symmetric: element ({i + 1}, {j + 1}) "
                f"is {self.array[i, j]:.8g}, but ({j + 1}, {i + 1}) is {self.array[j, i]:.8g}. "
                "Give the whole matrix, with its columns in the order of the rows."
            )
        if is_well_conditioned(correlation):
            return
        eigenvalues, vectors = np.linalg.eigh(correlation)
        if eigenvalues[0] < -_ROUNDING * eigenvalues[-1]:
            heaviest = np.sort(np.argsort(-np.abs(vectors[:, 0]))[:3])
            raise InputError(
                f"{points.places[heaviest[0]]}: the covariance{self.mention} has a negative direction "
                f"(its correlation matrix has the eigenvalue {eigenvalues[0]:.3g}), mostly along: "
                f"{'; '.join(points.places[heaviest])}.\n"
                "Check those rows, write the matrix with more digits, or give the samples instead."
            )


def without_empty_end(array: Floats) -> Floats:
    """Columns of NaN are dropped from the right only, so that a gap is reported under its own number."""
    return array[:, : np.flatnonzero(~np.isnan(array).all(axis=0)).max(initial=0) + 1]


def for_each_row(sets: Sequence[IndependentSet], of_set: Callable[[IndependentSet], ArrayLike]) -> np.ndarray:
    """One entry for each observation, from what `of_set` gives for a set's rows, or for the set as a whole."""
    entries = np.concatenate([np.broadcast_to(of_set(part), len(part.rows)) for part in sets])
    return entries[np.argsort(np.concatenate([part.rows for part in sets]))]


def block_diagonal(sets: Sequence[IndependentSet], blocks: Sequence[Floats]) -> Floats:
    """The matrix over all observations, from one block for each set."""
    matrix = np.zeros((sum(map(len, blocks)),) * 2)
    for part, block in zip(sets, blocks, strict=True):
        matrix[np.ix_(part.rows, part.rows)] = block
    return matrix
