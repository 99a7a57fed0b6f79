"""The names of reconstructions: a channel, with the z, ts, mu and ensemble of its data."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayesdd.vocabulary.arrays import Booleans
from bayesdd.vocabulary.channels import CHANNELS

ENSEMBLE_COLUMNS = ("spacing", "pion_mass", "box")
# The numbers that tell reconstructions apart, and how each is written.
LABELS = {
    "z": "z = {:.9g} fm",
    "ts": "ts = {:.9g}",
    "mu": "mu = {:.9g} GeV",
    "spacing": "a = {:.9g} fm",
    "pion_mass": "m_π = {:.9g} GeV",
    "box": "L = {:.9g} fm",
}
# Relative. It covers arithmetic in single precision, and printing with six digits.
LABEL_TOLERANCE = 1e-5


def same_label(first: ArrayLike, second: ArrayLike, tolerance: float = LABEL_TOLERANCE) -> Booleans:
    """Whether two values of z, ts, mu, spacing, pion_mass or box are one. An empty one, NaN, equals nothing."""
    return np.abs(np.subtract(first, second)) <= tolerance * np.minimum(np.abs(first), np.abs(second)) + 1e-9


@dataclass(frozen=True)
class Label:
    """What tells one reconstruction from another. `None` means that the data do not say."""

    channel: str  # or a whole GPD, for a fit of both of its channels
    z: float | None = None
    ts: float | None = None
    mu: float | None = None
    spacing: float | None = None
    pion_mass: float | None = None
    box: float | None = None
    physical: bool = False  # from all ensembles, or all sources, at once

    def __str__(self) -> str:
        given = [LABELS[name].format(value) for name, value in self.numbers().items()]
        return ", ".join([self.channel, *given, *(["physical point"] if self.physical else [])])

    def numbers(self) -> dict[str, float]:
        return {name: value for name in LABELS if (value := getattr(self, name)) is not None}

    @property
    def ensemble(self) -> dict[str, float]:
        return {name: value for name, value in self.numbers().items() if name in ENSEMBLE_COLUMNS}

    def over_ensembles(self) -> Label:
        return Label(self.channel, self.z, self.ts, self.mu, physical=True)

    @property
    def scale(self) -> tuple[float | None, float | None]:
        """(mu, z) of the result as fitted. Data that are in MS-bar keep their z only as a name."""
        return self.mu, None if self.mu else self.z

    @property
    def serves_any_z(self) -> bool:
        """An MS-bar double distribution that belongs to no one z predicts the pseudo-distribution at each."""
        return self.mu is not None and self.z is None

    @property
    def file_stem(self) -> str:
        parts = [f"{name}{value:.9g}" for name, value in self.numbers().items()]
        return "_".join([CHANNELS[self.channel].file_stem, *parts, *(["physical"] if self.physical else [])])


def differing_labels(first: Label, second: Label) -> set[str]:
    """Which of z, ts, mu, spacing, pion_mass and box set two reconstructions apart."""
    own, other = first.numbers(), second.numbers()
    return {name for name in own | other if not same_label(own.get(name, np.nan), other.get(name, np.nan))}


def distinguishing_names(labels: Sequence[Label]) -> list[str]:
    """Each label without what they all share."""
    words = [str(label).split(", ") for label in labels]
    return [", ".join(word for word in own if not all(word in other for other in words)) or own[0] for own in words]
