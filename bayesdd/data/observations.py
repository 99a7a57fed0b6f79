"""Observations: points, their measured values, and their uncertainty."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from bayesdd.basis.mesh import Mesh
from bayesdd.data.joint import checked_joint, has_sources, rows_of_each_fit
from bayesdd.data.points import ISOVECTOR, KINDS, Points, tidy_texts
from bayesdd.data.regularisation import COUNTED_KINDS, Regularisation
from bayesdd.data.uncertainty import IndependentSet, block_diagonal, for_each_row
from bayesdd.errors import InputError, check_choice, check_count, check_number, located
from bayesdd.messages import limits
from bayesdd.messages.formatting import Table
from bayesdd.options.declaration import picked
from bayesdd.vocabulary.arrays import Booleans, Floats
from bayesdd.vocabulary.labels import Label

_LISTED_LABELS = 12


@dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """Measured functionals of double distributions. Get them from `read` or `from_arrays`.

    `data.value`, `data.error` and `data.covariance` are arrays, `data.points["t"]` is a column, and
    `data[mask]` is a subset that keeps its correlations.

    Attributes
    ----------
    points
        The kinematics, with text columns such as `points["channel"]`, `points["source"]` and `points["flavour"]`.
    value
        The measured values.
    sets
        The groups of points that may be correlated, each with its errors, covariance or samples.
    source
        Where the data were read from.
    mesh
        The kinematics lie inside it, and fits use it unless they are given another.
    simulated
        Whether any point is simulated.
    regularisation
        The treatment of the covariance that `regularised` has asked for.
    notes
        What was done in reading the data. Each fit stores and prints these.
    checksum
        That of the correlators behind the data, where nothing else tells their configurations from others.
    """

    points: Points
    value: Floats
    sets: tuple[IndependentSet, ...]
    source: str
    mesh: Mesh
    simulated: bool = False
    regularisation: Regularisation = field(default_factory=Regularisation)
    notes: tuple[str, ...] = ()
    checksum: str = ""

    def __len__(self) -> int:
        return len(self.value)

    def __repr__(self) -> str:
        kind = "simulated points" if self.simulated else "points"
        return f"<Observations: {len(self)} {kind} from {self.source}: {self._listed_labels()}>"

    def _repr_html_(self) -> str:
        groups, error, rows = self.points.by_label(), self.error, []
        for label, own in list(groups.items())[:_LISTED_LABELS]:
            kinds = ", ".join(kind for kind in KINDS if self.points.is_kind(kind)[own].any())
            sets = [part for part in self.sets if np.isin(part.rows, own).any()]
            sources = dict.fromkeys(f"{s.kind} ({s.sample_count})" if s.sample_count else s.kind for s in sets)
            t = self.points["t"][own]
            span = f"{t.min():.3g} to {t.max():.3g}" if np.ptp(t) else f"{t.min():.3g}"
            rows.append([str(label), str(len(own)), kinds, span, f"{np.median(error[own]):.2g}", ", ".join(sources)])
        header = ["Reconstruction", "Points", "Kind", "t [GeV²]", "Median error", "From"]
        if len(groups) > _LISTED_LABELS:
            rows.append([f"{len(groups) - _LISTED_LABELS} more", *[""] * (len(header) - 1)])
        kind = "SIMULATED points" if self.simulated else "points"
        return Table(f"{len(self)} {kind} from {self.source}", header, rows).as_html()

    def __getitem__(self, which: ArrayLike | slice) -> Observations:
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
        spacing: float | None = None,
        pion_mass: float | None = None,
        box: float | None = None,
        source: str | None = None,
        flavour: str | None = None,
    ) -> Observations:
        """Pick the points with these labels.

        Parameters
        ----------
        channel
            A channel; or a whole GPD, such as "H", for both of its channels.
        z, ts, mu
            The separation in fm, the excited-state cut, and the MS-bar scale in GeV.
        z_max
            The largest separation to keep, in fm.
        spacing, pion_mass, box
            The ensemble, in fm, GeV and fm.
        source
            An entry of the column `source`, such as "experiment".
        flavour
            An entry of that column. "u-d" also picks the rows that have none.

        Returns
        -------
        Observations
            Those points, with their correlations.
        """
        label = Label(channel or "any channel", z, ts, mu, spacing, pion_mass, box)
        chosen = np.ones(len(self), dtype=bool) if channel is None else self.points.belong_to(channel)
        for name, value in (label.numbers() | ({} if z_max is None else {"z_max": z_max})).items():
            chosen &= _meets(self.points, name, value)
        if source is not None:
            check_choice(f"source in {self.source}:", source, self.points.by_source())
            chosen &= self.points.source == source
        if flavour is not None:
            flavour = str(tidy_texts("flavour", flavour)) or ISOVECTOR
            check_choice(f"flavour in {self.source}:", flavour, dict.fromkeys(self.points.flavour.tolist()))
            chosen &= self.points.flavour == flavour
        if not chosen.any():
            limit = "" if z_max is None else f", z ≤ {z_max:g} fm"
            raise InputError(f"{self.source}: no points match {label}{limit}. Choose from: {self._listed_labels()}.")
        return self[chosen]

    def split(self, *, joint: str | Sequence[str] = ()) -> list[Observations]:
        """Divide the data into what each reconstruction fits: one part for each channel, z, ts, mu and ensemble.

        Parameters
        ----------
        joint
            What to keep together, as in `fit`.

        Returns
        -------
        list of Observations
            The parts, in the order of their first points.
        """
        return [self[rows] for rows in rows_of_each_fit(self.points, checked_joint(joint))]

    def regularised(
        self,
        *,
        shrinkage: float = 0.0,
        eigenvalue_cut: float = 0.0,
        cross_validate: bool | None = None,
        sample_count: int | None = None,
    ) -> Observations:
        """The same data, with a treatment for the correlation matrix R of each set, as selected for a fit.

        A fit prints and stores what was done.

        Parameters
        ----------
        shrinkage
            s, which gives (1 - s) R + s · 1.
        eigenvalue_cut
            Each eigenvalue is then raised to at least this fraction of the largest.
        cross_validate
            First replace the eigenvalues and the overall size with those that held-out samples show. By default that
            is done only for "nuts" and "laplace", to a set with too few samples, and if nothing else is asked.
        sample_count
            The number of configurations behind a given covariance or a bootstrap, which is then scaled up for it.

        Returns
        -------
        Observations
            The same points. Their `covariance` is still the one that was given.
        """
        treatment = Regularisation(**picked(Regularisation, locals()))
        if sample_count is not None and not any(part.kind in COUNTED_KINDS for part in self.sets):
            raise InputError(
                f"{self.source}: sample_count is for a covariance or a bootstrap, and these data have neither. "
                "Leave it out."
            )
        return replace(self, regularisation=treatment)

    def binned(self, size: int) -> Observations:
        """Average consecutive configurations, or jackknife samples, against autocorrelation.

        Parameters
        ----------
        size
            The number of samples in each bin.

        Returns
        -------
        Observations
            The same values, with the errors of the bins.
        """
        check_count("bin_size", size, 1)
        if size == 1:
            return self
        chains = [part for part in self.sets if part.is_chain]
        if not chains:
            raise InputError(
                f"{self.source}: only samples named cfg or jk can be binned, and there are none. Leave the bin size "
                "out."
            )
        notes = []
        for part in chains:
            bins, spare = divmod(part.array.shape[1], size)
            left = f" The last {spare} fill no bin, and count for the mean only." if spare else ""
            notes.append(f"The {part.sample_count} samples{part.mention} are averaged in {bins} bins of {size}.{left}")
        with located(self.source):
            sets = tuple(part.binned(size) if part.is_chain else part for part in self.sets)
        return replace(self, sets=sets, notes=(*self.notes, *notes))

    @property
    def label(self) -> Label:
        """The channel, z, ts, mu and ensemble that all the points share."""
        labels = list(self.points.by_label())
        if len(labels) > 1:
            raise InputError(
                f"{self.source}: these data hold {len(labels)} reconstructions ({self._listed_labels()}). "
                "Pick one with data.select(channel=..., z=..., ts=...), loop over data.split(), or fit them jointly."
            )
        return labels[0]

    @property
    def error(self) -> Floats:
        """Each point's standard deviation, as given."""
        return np.sqrt(for_each_row(self.sets, IndependentSet.variance))

    @property
    def covariance(self) -> Floats:
        """The covariance as given, before any regularisation."""
        return block_diagonal(self.sets, [part.covariance() for part in self.sets])

    @property
    def set_names(self) -> np.ndarray:
        """The name of each point's set."""
        return for_each_row(self.sets, lambda part: np.array(part.name, dtype=object))

    def _listed_labels(self) -> str:
        labels = [str(label) for label in self.points.by_label()]
        more = [f"{len(labels) - _LISTED_LABELS} more"] if len(labels) > _LISTED_LABELS else []
        return "; ".join(labels[:_LISTED_LABELS] + more)


def _meets(points: Points, name: str, value: float) -> Booleans:
    """The rows with that label; for z_max, also those below it."""
    column, value = name.removesuffix("_max"), check_number(name, value)
    return points.has_label(column, value) | ((points[column] < value) & name.endswith("_max"))


def names_in(data: Observations) -> set[str]:
    """All the text that users have chosen: that of the points, and the names of the sets."""
    return {part.name for part in data.sets}.union(*(column.tolist() for column in data.points.used_texts().values()))


def selected_for(data: Observations, selection: Mapping[str, float], joint: Sequence[str]) -> Observations:
    """Among sources, a selection leaves those alone that lack its columns, as experiment has no z or ts."""
    if not has_sources(joint):
        return data.select(**selection)  # type: ignore[arg-type]
    for name, value in selection.items():
        is_kept = np.isnan(data.points[name.removesuffix("_max")]) | _meets(data.points, name, value)
        for source, rows in data.points.by_source().items():
            if not is_kept[rows].any():
                raise InputError(
                    f"{data.source}: {name} = {value:g} leaves no point of the source {source!r}. Choose another "
                    "value, fit all of them jointly, or take that source out of the data."
                )
        data = data[is_kept]
    return data


def independent_sources(data: Observations) -> Observations:
    """The same data with no covariance between different sources: each set is divided among its sources."""
    limits.SOURCES_IN_A_FIT.check(len(data.points.by_source()), data.source)
    sets, notes = [], list(data.notes)
    for part in data.sets:
        sources = data.points.take(part.rows).by_source()
        if len(sources) > 1 and part.kind != "error":
            notes.append(f"The sources {', '.join(sources)}{part.mention} count as independent of one another.")
        for source in sources:
            own = part.restricted(np.where(data.points.source == source, np.arange(len(data)), -1))
            sets.append(replace(own, name=f"{part.name} {source}".strip()) if len(sources) > 1 else part)
    return replace(data, sets=tuple(sets), notes=tuple(notes))
