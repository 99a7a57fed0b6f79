"""The linear inverse problem of one reconstruction: the data, any exact constraints, and their design."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from threadpoolctl import threadpool_limits

from bayesdd import limits
from bayesdd.arrays import Booleans, Floats, Integers
from bayesdd.basis.mesh import Mesh, mesh_for
from bayesdd.basis.rows import Rows
from bayesdd.channels import CHANNELS, fitted_together
from bayesdd.data.design_matrix import is_matched, rows_of
from bayesdd.data.error_scale import wrong_size_of_errors
from bayesdd.data.grids import grid_points
from bayesdd.data.joint import joint_labels, lattice_sources
from bayesdd.data.observations import Observations
from bayesdd.data.points import EXPERIMENT, Points
from bayesdd.data.regularisation import FitCovariance
from bayesdd.errors import InputError, check_count, check_number, located
from bayesdd.labels import ENSEMBLE_COLUMNS, LABELS, Label
from bayesdd.likelihood.compression import Compression
from bayesdd.likelihood.design import Design
from bayesdd.options.fitting import ModelOptions
from bayesdd.prior.constraints import Constraint, check_independent, checked_constraints, constraint_points
from bayesdd.prior.corrections import HEAVY_PION
from bayesdd.prior.hyperparameters import baseline
from bayesdd.prior.kernels import covariance_of, named_kernel
from bayesdd.prior.terms import DD, Terms
from bayesdd.qcd.theory import Theory

_TYPICAL_L_T = 0.6  # GeV², between the paper's baseline and what real data ask for


@dataclass(frozen=True, kw_only=True)
class PhysicalInputs:
    """What a fit is told of nature. The fields are options of `fit`."""

    physical_mass: float = ModelOptions.physical_mass
    hadron_mass: float = ModelOptions.hadron_mass
    particle: int = ModelOptions.particle

    def __post_init__(self) -> None:
        check_count("particle", self.particle, 1)
        object.__setattr__(self, "particle", int(self.particle))
        for name in "physical_mass", "hadron_mass":
            object.__setattr__(self, name, check_number(f"{name} (GeV)", getattr(self, name), 0, 20))

    @property
    def is_nucleon(self) -> bool:
        """A meson's mass counts too, for whoever gives only that."""
        return self.particle in (2212, 2112) and self.hadron_mass > 0.8

    @property
    def ensemble(self) -> dict[str, float]:
        """The physical point."""
        return {"spacing": 0, "pion_mass": self.physical_mass, "box": np.inf}


def label_of(
    data: Observations, mu: float | None, *, all_ts: bool, all_ensembles: bool, joint: Sequence[str] = ()
) -> Label:
    """Of the one reconstruction that fits all of `data`. With `mu` it is in MS-bar, and serves every z."""
    if not isinstance(data, Observations):
        raise InputError(f"the data are a {type(data).__name__}. Get them from bayesdd.read or from_arrays.")
    labels = [label for label, _ in joint_labels(data.points, joint)]
    if mu is not None:
        data.points.refuse(
            np.isnan(data.points["z"]) & np.isnan(data.points["mu"]),
            lambda _: "a fit at a given scale needs each point's z or mu, and this one has neither. Add its z.",
        )
        labels = [replace(label, z=None, mu=check_number("mu", mu, low=0)) for label in labels]
    if all_ts and len({label.ts for label in labels}) > 1:
        labels = [replace(label, ts=None) for label in labels]
    if all_ensembles:
        labels = [label.over_ensembles() for label in labels]
    if len(set(labels)) > 1 and {"sea", "sources"} & {*joint}:
        listed = "; ".join(map(str, dict.fromkeys(labels)))
        raise InputError(f"{data.source}: these data need several fits ({listed}). Select one, or use fit_hadron.")
    label = labels[0] if len(set(labels)) == 1 else data.label  # which raises the error that lists them
    return replace(label, channel=fitted_together(label.channel, joint)[0])


@dataclass(frozen=True, eq=False)
class Problem:
    data: Observations
    label: Label
    mesh: Mesh
    constraints: list[dict[str, Any]]
    theory: Theory
    inputs: PhysicalInputs
    error: Floats  # of each point, as given
    joint: Sequence[str] = ()
    treated: FitCovariance = field(default_factory=FitCovariance)
    compressed: Compression | None = None
    preliminary: Floats | None = None  # a first estimate of the double distribution, if a term needs one

    @classmethod
    def build(
        cls,
        data: Observations,
        label: Label,
        mesh: Mesh | None,
        constraints: Sequence[Constraint],
        theory: Theory,
        inputs: PhysicalInputs,
        *,
        with_hyperpriors: bool,
        joint: Sequence[str] = (),
    ) -> Self:
        mesh = mesh_for(label.channel, mesh or data.mesh)
        limits.POINTS_IN_A_FIT.check(len(data), f"{data.source} ({label})")
        problem = cls(data, label, mesh, checked_constraints(constraints), theory, inputs, data.error, joint)
        rows = problem.design.matched
        check_independent(rows.take(problem.exact), mesh)
        kernel = named_kernel("gibbs", label.channel, baseline(label.channel, mesh) | {"l_t": _TYPICAL_L_T})

        def typical_signal(positions: Integers) -> Floats:
            own = rows.take(positions)
            return covariance_of(kernel, mesh).between(own, own)

        # With one thread, so that the last bits, and with them the chains, do not depend on the machine's cores.
        with located(f"{data.source} ({label})"), threadpool_limits(1):
            treated = data.regularisation.apply(data.sets, typical_signal, with_hyperpriors=with_hyperpriors)
            # A shrinkage or a cut makes the errors too large on purpose.
            is_blurred = data.regularisation.shrinkage or data.regularisation.eigenvalue_cut
            usable = None if is_blurred else treated.matrix
            doubts = [wrong_size_of_errors(part, data.value, usable, typical_signal) for part in data.sets]
        for doubt in filter(None, doubts):
            treated.warnings.append(doubt)
            doubt.at(label).issue()  # now, and not only after the sampler
        return replace(problem, treated=treated)

    @property
    def channels(self) -> list[str]:
        """Two, if it has the sea. Each is a result of its own, and `label` says which of them is meant."""
        return fitted_together(self.label.channel, self.joint)

    @property
    def labels(self) -> list[Label]:
        return [replace(self.label, channel=channel) for channel in self.channels]

    @cached_property
    def sources(self) -> dict[str, Integers]:
        """The positions of each source's data. Only a joint fit of sources tells them apart."""
        return self.data.points.by_source() if "sources" in self.joint else {}

    @property
    def covariance(self) -> Floats:
        """After regularisation, without scatter."""
        return self.treated.matrix

    @property
    def exact(self) -> Integers:
        """The positions of the constraints, which follow the data."""
        return len(self.data) + np.arange(len(self.constraints))

    @cached_property
    def values(self) -> Floats:
        return np.append(self.data.value, [constraint["value"] for constraint in self.constraints])

    @cached_property
    def design(self) -> Design:
        points = Points.concatenate([self.data.points, *constraint_points(self.constraints, *self.channels)])
        is_datum = np.arange(len(points)) < len(self.data)
        design = self.design_of(points, is_datum)
        positions = np.where(is_datum, np.arange(len(points)), np.nan)
        return replace(
            design,
            matched=design.matched.distinct(),
            unmatched=design.unmatched.distinct(),
            prescription=design.prescription.distinct(),
            antiquarks=design.antiquarks.distinct(),
            columns={**design.columns, "position": positions},
        )

    def design_of(self, points: Points, is_datum: Booleans | bool = False) -> Design:
        """An omitted column takes the fit's own value, or else, in a result, its physical one."""
        is_datum, fitted = np.broadcast_to(is_datum, len(points)), self.data.points
        if self.sources:
            self._check_sources(points, is_datum)
        columns = {"t": points["t"], "position": np.full(len(points), np.nan)}
        for name in LABELS:
            # A measurement must state what the data state.
            is_needed = is_datum & (name in ENSEMBLE_COLUMNS or not np.isnan(fitted[name]).any())
            if self.sources:
                is_needed = is_datum & ~np.isin(points.source, fitted.source[np.isnan(fitted[name])])
            default = self.label.numbers().get(name, np.where(is_needed, np.nan, self.inputs.ensemble.get(name, 0)))
            columns[name] = np.where(np.isnan(points[name]), default, points[name])
        for source in {*self.sources} - {EXPERIMENT, *lattice_sources(fitted, "ensembles")}:
            # A lattice with one ensemble is at its own pion mass; one that states none is taken to have no cloud.
            own = np.nan_to_num(fitted["pion_mass"][self.sources[source][0]], nan=HEAVY_PION)
            columns["pion_mass"][(points.source == source) & np.isnan(points["pion_mass"])] = own
        matched = unmatched = self._rows(points, self.theory)
        if self.label.mu is not None and (is_datum | ~np.isnan(points["z"])).any():
            unmatched = self._rows(points, None)
        change = replace(matched, plane=np.zeros_like(matched.plane))
        if len(z := points["z"][is_datum & is_matched(points, self.label)]):
            other = next(iter(self.theory.variations(z.max(), is_axial=CHANNELS[self.label.channel].is_axial).values()))
            change = replace(matched, plane=self._rows(points, other).plane - matched.plane)
        is_mixed = (points.channel != self.label.channel).any()
        antiquarks = self._rows(points, self.theory, self.channels[1:]) if is_mixed else matched
        fallback = {name: float(np.nan_to_num(np.fmax.reduce(column))) for name, column in fitted.columns.items()}
        return Design(points, is_datum, matched, unmatched, change, antiquarks, columns, fallback | {"position": 0})

    def _rows(self, points: Points, theory: Theory | None, channels: Sequence[str] | None = None) -> Rows:
        """With the sea, points of either channel or of the whole GPD are functionals of one double distribution."""
        if (points.channel == self.label.channel).all():
            return rows_of(points, self.mesh, self.label, theory)
        plane = np.zeros((len(points), len(self.mesh.beta)))
        for channel, half in points.halves().items():
            if channels is None or channel in channels:
                own = rows_of(half.points, self.mesh, replace(self.label, channel=channel), theory)
                plane[half.rows] += half.weight[:, None] * own.plane[own.index]
        return Rows(plane, np.arange(len(points)), self.mesh.t_splines(points["t"]))

    def _check_sources(self, points: Points, is_datum: Booleans) -> None:
        is_unnamed, listed = points.source == "", ", ".join(map(repr, self.sources))
        points.refuse(
            ~np.isin(points.source, [*self.sources, EXPERIMENT]) & (is_datum | ~is_unnamed),
            lambda row: (
                f"the source is {str(points.source[row])!r}, but the fit has only {listed}. Give one of those in the "
                "column source. A result that names none is physical."
            ),
        )
        names_an_ensemble = ~np.isnan([points[each] for each in ENSEMBLE_COLUMNS]).all(axis=0)
        points.refuse(
            is_unnamed & names_an_ensemble & (not lattice_sources(self.data.points, "ensembles")),
            lambda _: f"this fit cannot predict an ensemble. Leave its columns out, or name a source: {listed}.",
        )

    def added_to_dd(self, channel: str, terms: Terms, fields: Mapping[str, Floats]) -> Floats | float:
        """On the mesh: the sum of the other terms that every result of the channel sees, such as the pion cloud."""
        others = [name for name, term in terms.items() if term.seen_by == "all" and name != DD]
        return sum(self._at_knots[channel].weights(terms[name])[..., None, :] * fields[name] for name in others)

    @cached_property
    def _at_knots(self) -> dict[str, Design]:
        """Only its weights are used, so any functional serves that every mesh has."""
        return {each: self.design_of(grid_points(each, {"x": 0.5, "t": self.mesh.t})[0]) for each in self.channels}

    @cached_property
    def stream(self) -> str:
        """The name of the fit's random numbers. Fits that shared them would have spuriously correlated draws."""
        given = np.array([self.data.value, self.error, *self.data.points.used_columns().values()])
        # In single precision, since the last bits of a mean differ between machines and between file formats.
        digest = hashlib.sha256(np.nan_to_num(given + 0.0).astype("<f4").tobytes()).hexdigest()
        return f"{self.labels[0].file_stem} {digest[:16]}"

    @cached_property
    def compression(self) -> Compression:
        return self.compressed or Compression.dense(self.covariance, self.error)

    @property
    def kept(self) -> Integers:
        """The positions of the points that the compression keeps, then those of the constraints."""
        return np.append(self.compression.kept, self.exact)

    @cached_property
    def kept_design(self) -> Design:
        return self.design.take(self.kept)

    @cached_property
    def _covariance_root(self) -> Floats:
        return np.linalg.cholesky(self.covariance)

    def draw_noise(self, scatters: Floats, rng: np.random.Generator) -> Floats:
        """From Σ + scatter² diag(error²), for each row of `scatters`."""
        correlated, independent = rng.standard_normal((2, len(scatters), len(self.error)))
        return correlated @ self._covariance_root.T + independent * scatters * self.error
