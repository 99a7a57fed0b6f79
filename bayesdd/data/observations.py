"""Observations: points, their measured values, and their uncertainty."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesdd.arrays import Floats
from bayesdd.basis.mesh import Mesh
from bayesdd.channels import Label
from bayesdd.data.plausibility import doubts, duplicates
from bayesdd.data.points import Points
from bayesdd.data.regularisation import Regularisation, few_samples
from bayesdd.data.uncertainty import IndependentSet, block_diagonal
from bayesdd.errors import InputError, check_choice, check_number, check_type, warn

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
        z_max: float | None = None,
    ) -> "Observations":
        """The points with these labels, and with z up to `z_max`."""
        wanted = {name: value for name, value in {"z": z, "ts": ts, "mu": mu}.items() if value is not None}
        chosen = np.ones(len(self), dtype=bool) if channel is None else self.points.channel == channel
        for name, value in wanted.items():
            chosen &= self.points.has_label(name, check_number(name, value))
        if z_max is not None:
            chosen &= self.points["z"] <= check_number("z_max", z_max) + 1e-9
        if not chosen.any():
            limit = "" if z_max is None else f", z ≤ {z_max:g} fm"
            raise InputError(
                f"{self.source}: no points match {Label(channel or 'any channel', z, ts, mu)}{limit}. "
                f"Choose from: {self._listed_labels()}."
            )
        return self[chosen]

    def split(self, *, joint: str | Sequence[str] = ()) -> list["Observations"]:
        """One part for each channel, z, ts and mu: what one reconstruction fits. `joint` keeps "z" or "ts" together."""
        merged: Any = dict.fromkeys(checked_joint(joint))
        groups: dict[Label, list[int]] = {}
        for label, rows in self.points.by_label().items():
            groups.setdefault(replace(label, **merged), []).extend(rows)
        return [self[sorted(rows)] for rows in groups.values()]

    def regularised(
        self, *, shrinkage: float = 0.0, eigenvalue_cut: float = 0.0, cross_validate: bool | None = None
    ) -> "Observations":
        """The same data, with a treatment for the correlation matrix R of each set, as selected for a fit.

        `cross_validate` replaces the eigenvalues and the overall size with those that held-out samples show. By
        default that is done only for NUTS, only to a set with too few samples, and only if nothing else is asked.
        Then `shrinkage` s gives (1 - s) R + s · 1, and `eigenvalue_cut` raises each eigenvalue to at least that
        fraction of the largest. A fit prints and stores what was done.
        """
        treatment = Regularisation(shrinkage=shrinkage, eigenvalue_cut=eigenvalue_cut, cross_validate=cross_validate)
        return replace(self, regularisation=treatment)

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
        return block_diagonal(self.sets, [part.covariance() for part in self.sets])

    def _listed_labels(self) -> str:
        labels = [str(label) for label in self.points.by_label()]
        more = [f"{len(labels) - _LISTED_LABELS} more"] if len(labels) > _LISTED_LABELS else []
        return "; ".join(labels[:_LISTED_LABELS] + more)


def checked_joint(joint: str | Sequence[str]) -> tuple[str, ...]:
    names = joint if isinstance(joint, list | tuple) else [joint]
    for name in names:
        check_choice("label to fit jointly:", name, ("z", "ts"))
    return tuple(name for name in ("z", "ts") if name in names)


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
    check_type("the mesh", mesh := mesh or Mesh(), Mesh, "a bayesdd.Mesh")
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
    for doubt in doubts(points, central, data.error, list(sets)):
        warn(doubt)
    fits = points.by_label().values()
    for part in sets:
        # Only the points of one fit have to share the samples.
        if caution := few_samples(part, max(int(np.isin(part.rows, rows).sum()) for rows in fits)):
            warn(f"{source}: {caution} By default 'nuts' and 'laplace' correct for this, and the others do not.")
    return data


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
    joined = replace(
        parts[0],
        points=Points.concatenate([part.points for part in parts]),
        value=np.concatenate([part.value for part in parts]),
        sets=tuple(sets),
        source=" + ".join(dict.fromkeys(part.source for part in parts)),
        simulated=any(part.simulated for part in parts),
    )
    if doubt := duplicates(joined.points, joined.value, joined.error, sets):
        warn(doubt)
    return joined
