"""Observations: points, their measured values, and their uncertainty."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bayesdd.arrays import Floats
from bayesdd.basis.mesh import Mesh
from bayesdd.channels import Label
from bayesdd.data.points import Points
from bayesdd.data.regularisation import REMEDY, Regularisation
from bayesdd.data.uncertainty import IndependentSet
from bayesdd.errors import InputError, check_number, warn

# Warn when the inverse of an estimated covariance is, on average, too large by more than this factor.
_TOLERATED_BIAS = 1.25
_LISTED_LABELS = 12


@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """Measured functionals of double distributions. Get them from `read` or `from_arrays`.

    `data.value`, `data.error` and `data.covariance` are arrays, `data.points["t"]` is a column, and
    `data[mask]` is a subset that keeps its correlations.
    """

    points: Points
    value: Floats
    sets: tuple[IndependentSet, ...]
    source: str
    mesh: Mesh  # the kinematics lie inside it, and fits use it unless they are given another
    simulated: bool = False
    regularisation: Regularisation = field(default_factory=Regularisation)

    def __len__(self) -> int:
        return len(self.value)

    def __repr__(self) -> str:
        kind = "simulated points" if self.simulated else "points"
        return f"<Observations: {len(self)} {kind} from {self.source}: {self._listed_labels()}>"

    def __getitem__(self, which: ArrayLike | slice) -> "Observations":
        rows = np.atleast_1d(np.arange(len(self))[which])  # type: ignore[index]
        if not len(rows) or len(np.unique(rows)) < len(rows):
            raise InputError(f"{self.source}: a selection needs at least one point, and each at most once.")
        positions = np.full(len(self), -1)
        positions[rows] = np.arange(len(rows))
        sets = tuple(kept for part in self.sets if len((kept := part.restricted(positions)).rows))
        return replace(self, points=self.points.take(rows), value=self.value[rows], sets=sets)

    def select(
        self,
        *,
        channel: str | None = None,
        z: float | None = None,
        ts: float | None = None,
        mu: float | None = None,
    ) -> "Observations":
        """The points with these labels."""
        wanted = {name: value for name, value in {"z": z, "ts": ts, "mu": mu}.items() if value is not None}
        chosen = np.ones(len(self), dtype=bool) if channel is None else self.points.channel == channel
        for name, value in wanted.items():
            chosen &= self.points.has_label(name, check_number(name, value))
        if not chosen.any():
            raise InputError(
                f"{self.source}: no points match {Label(channel or 'any channel', z, ts, mu)}. "
                f"Choose from: {self._listed_labels()}."
            )
        return self[chosen]

    def split(self) -> list["Observations"]:
        """One part for each channel, z, ts and mu: what one reconstruction fits."""
        return [self[rows] for rows in self.points.by_label().values()]

    def regularised(self, *, shrinkage: float = 0.0, eigenvalue_cut: float = 0.0) -> "Observations":
        """The same data, with the correlation matrix R of each set, as selected for a fit, made safer.

        `shrinkage` s gives (1 - s) R + s · 1. Then `eigenvalue_cut` raises each eigenvalue to at least
        that fraction of the largest. A fit prints and stores what was done.
        """
        return replace(self, regularisation=Regularisation(shrinkage=shrinkage, eigenvalue_cut=eigenvalue_cut))

    @property
    def label(self) -> Label:
        """The channel, z, ts and mu that all the points share."""
        labels = list(self.points.by_label())
        if len(labels) > 1:
            raise InputError(
                f"{self.source}: these data hold {len(labels)} reconstructions ({self._listed_labels()}). "
                "Pick one with data.select(channel=..., z=..., ts=...), or loop over data.split()."
            )
        return labels[0]

    @property
    def error(self) -> Floats:
        """Each point's standard deviation, as given."""
        variance = np.empty(len(self))
        for part in self.sets:
            variance[part.rows] = part.variance()
        return np.sqrt(variance)

    @property
    def covariance(self) -> Floats:
        """The covariance as given, before any regularisation."""
        return self._block_diagonal(part.covariance() for part in self.sets)

    @property
    def fit_covariance(self) -> Floats:
        """The covariance after regularisation. It is positive definite, or this raises `InputError`."""
        return self._block_diagonal(covariance for covariance, _ in self._regularised_sets)

    @property
    def regularisation_notes(self) -> list[str]:
        """What `fit_covariance` changed, in words."""
        return [note for _, notes in self._regularised_sets for note in notes]

    @cached_property
    def _regularised_sets(self) -> list[tuple[Floats, list[str]]]:
        source = f"{self.source} ({self._listed_labels()})"
        return [self.regularisation.apply(part, source) for part in self.sets]

    def _block_diagonal(self, blocks: Iterable[Floats]) -> Floats:
        matrix = np.zeros((len(self), len(self)))
        for part, block in zip(self.sets, blocks, strict=True):
            matrix[np.ix_(part.rows, part.rows)] = block
        return matrix

    def _listed_labels(self) -> str:
        labels = [str(label) for label in self.points.by_label()]
        more = [f"{len(labels) - _LISTED_LABELS} more"] if len(labels) > _LISTED_LABELS else []
        return "; ".join(labels[:_LISTED_LABELS] + more)


def checked_observations(
    points: Points,
    value: Floats,
    sets: Sequence[IndependentSet],
    *,
    source: str,
    mesh: Mesh | None,
    simulated: bool = False,
) -> Observations:
    """The checks that every reader ends with. A masked `value` is taken from the mean of the samples."""
    mesh = mesh or Mesh()
    points.check_inside(mesh)
    central, missing = np.ma.filled(value, np.nan).copy(), np.ma.getmaskarray(value)
    sample_mean = np.full(len(points), np.nan)
    for part in sets:
        part.check(points.take(part.rows))
        if part.sample_count:
            sample_mean[part.rows] = part.array.mean(axis=1)
    central[missing] = sample_mean[missing]
    points.refuse(
        ~np.isfinite(central),
        lambda row: f"the value is missing or not finite ({central[row]}). Give a number, or drop the point.",
    )
    data = Observations(points, central, tuple(sets), source, mesh, simulated)
    distance = np.abs(central - sample_mean) / data.error
    if (distance > 1).any():
        row = np.nanargmax(distance)
        warn(
            f"{points.places[row]}: the value, {central[row]:g}, is {distance[row]:.1f} errors from the mean of "
            f"its samples, {sample_mean[row]:g}. The value is used; check that the two belong together."
        )
    for caution in sample_count_cautions(data):
        warn(f"{source}: {caution}")
    return data


def sample_count_cautions(data: Observations) -> list[str]:
    """A caution for each set whose samples are too few for the most points that one fit takes from it."""
    cautions = []
    fits = data.points.by_label().values()
    for part in data.sets:
        samples, points = part.sample_count, max(int(np.isin(part.rows, rows).sum()) for rows in fits)
        if samples is None:
            continue
        # The mean of an inverse Wishart matrix exceeds the true inverse by (N - 1) / (N - p - 2).
        freedom = samples - points - 2
        if freedom <= 0:
            effect = "the covariance is singular, or nearly so"
        elif (bias := (samples - 1) / freedom) > _TOLERATED_BIAS:
            effect = f"the inverse covariance, and so χ², is about {bias:.1f} times too large"
        else:
            continue
        cautions.append(
            f"{samples} samples are too few for {points} points{part.mention}: {effect}, and bands can come out "
            f"too narrow. Fit fewer points, or {REMEDY}."
        )
    return cautions


def combine(parts: Sequence[Observations]) -> Observations:
    """Join observations that are independent of one another, such as two ensembles."""
    if not parts:
        raise InputError("combine got no observations. Give a list of one or more.")
    if len({(part.mesh, part.regularisation) for part in parts}) > 1:
        raise InputError("these observations differ in their mesh or regularisation. Give all the same.")
    sets: list[IndependentSet] = []
    offset = 0
    for part in parts:
        sets += [replace(each, rows=each.rows + offset) for each in part.sets]
        offset += len(part)
    if len({each.name for each in sets} - {""}) < len(sets):
        # In a file the names alone keep sets apart.
        sets = [replace(each, name=f"{each.name}{number}") for number, each in enumerate(sets, start=1)]
    return replace(
        parts[0],
        points=Points.concatenate([part.points for part in parts]),
        value=np.concatenate([part.value for part in parts]),
        sets=tuple(sets),
        source=" + ".join(dict.fromkeys(part.source for part in parts)),
        simulated=any(part.simulated for part in parts),
    )
