"""The linear inverse problem of one reconstruction: the data, any exact constraints, and their design."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from threadpoolctl import threadpool_limits

from bayesdd.basis.mesh import Mesh, mesh_for
from bayesdd.data.checks.error_scale import wrong_size_of_errors
from bayesdd.data.flavours import check_flavours
from bayesdd.data.grids import grid_points
from bayesdd.data.joint import JOINT_COLUMNS, fitted_together, has_sources, joint_labels, lattice_sources
from bayesdd.data.observations import Observations
from bayesdd.data.points import EXPERIMENT, FLAVOURS, Points
from bayesdd.data.regularisation import FitCovariance
from bayesdd.errors import Diagnostic, InputError, check_number, located
from bayesdd.likelihood.design import Design
from bayesdd.likelihood.physical_inputs import PhysicalInputs
from bayesdd.messages import limits
from bayesdd.messages.formatting import first_few
from bayesdd.prior.bound_terms import BoundTerms
from bayesdd.prior.constraints import Constraint, check_independent, checked_constraints, constraint_points
from bayesdd.prior.hyperparameters import baseline
from bayesdd.prior.kernels import covariance_of, named_kernel
from bayesdd.prior.terms import DD
from bayesdd.qcd.theory import Theory
from bayesdd.vocabulary.arrays import Floats, Integers, Tensor
from bayesdd.vocabulary.channels import CHANNELS, Channel
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS, Label

_TYPICAL_L_T = 0.6  # GeV², between the paper's baseline and what real data ask for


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
    if len(set(labels)) > 1 and {*joint} - {*JOINT_COLUMNS}:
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
        inputs.check_channel(label.channel, data.source)
        limits.POINTS_IN_A_FIT.check(len(data), f"{data.source} ({label})")
        problem = cls(data, label, mesh, checked_constraints(constraints), theory, inputs, data.error, joint)
        problem._check_flavours(data.points)
        rows = problem.design.dd_rows
        check_independent(rows.take(problem.exact), mesh, problem.exact_design.points)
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
        if len(flavours := dict.fromkeys(data.points.flavour.tolist())) > 1 and not problem.has_flavours:
            text = (
                f"The flavours {first_few(list(flavours), 4)} are fitted as one. Select one, or give --joint flavours."
            )
            doubts.append(Diagnostic("mixed-flavours", text, "serious"))
        for doubt in filter(None, doubts):
            treated.warnings.append(doubt)
            doubt.at(label).issue()  # now, and not only after the sampler
        return replace(problem, treated=treated)

    @property
    def channel(self) -> Channel:
        return CHANNELS[self.label.channel]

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
        return self.data.points.by_source() if has_sources(self.joint) else {}

    @cached_property
    def lattice_points(self) -> Points:
        """All the data but those of the sources that see the physical DD, as experiment does."""
        points = self.data.points
        return points.take(~np.isin(points.source, self.physical_sources))

    @property
    def physical_sources(self) -> list[str]:
        return [source for source in self.sources if source in (EXPERIMENT, *self.inputs.physical_sources)]

    @property
    def has_flavours(self) -> bool:
        return "flavours" in self.joint

    def at_data(self, scatter: Tensor, as_index: Callable[[Integers], Tensor] = np.asarray) -> Tensor:
        """The scatter of each datum, from a vector of one for all, one for each source, or one for each datum."""
        return scatter[as_index(self._scatter_index) % scatter.shape[0]]

    @cached_property
    def _scatter_index(self) -> Integers:
        index = np.arange(len(self.data))
        for number, own in enumerate(self.sources.values()):
            index[own] = number
        return index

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
        return Design(self, points, np.arange(len(points)) < len(self.data), has_own_data=True)

    @cached_property
    def exact_design(self) -> Design:
        return self.design.take(self.exact)

    def design_of(self, points: Points, *, as_data: bool = False) -> Design:
        self._check_flavours(points)
        if self.sources:
            self._check_sources(points, as_data=as_data)
        return Design(self, points, np.full(len(points), as_data))

    def _check_flavours(self, points: Points) -> None:
        if self.has_flavours:
            return check_flavours(points, self.label.mu or np.nan)
        return points.refuse(
            np.isin(points["flavour"], list(FLAVOURS)) & ~np.isin(points["flavour"], self.data.points.flavour),
            lambda row: (
                f"the flavour is {points.flavour[row]}, but this is a fit of {self.data.points.flavour[0]} alone. "
                "Leave the flavour out, or fit with --joint flavours (in Python, joint='flavours')."
            ),
        )

    def _check_sources(self, points: Points, *, as_data: bool) -> None:
        is_unnamed, listed = points.source == "", ", ".join(map(repr, self.sources))
        points.refuse(
            ~np.isin(points.source, [*self.sources, EXPERIMENT]) & (as_data | ~is_unnamed),
            lambda row: (
                f"the source is {str(points.source[row])!r}, but the fit has only {listed}. Give one of those in the "
                "column source. A result that names none is physical."
            ),
        )
        names_an_ensemble = ~np.isnan([points[each] for each in ENSEMBLE_COLUMNS]).all(axis=0)
        points.refuse(
            is_unnamed & names_an_ensemble & (not lattice_sources(self.lattice_points, "ensembles")),
            lambda _: f"this fit cannot predict an ensemble. Leave its columns out, or name a source: {listed}.",
        )

    def added_to_dd(self, channel: str, terms: BoundTerms, fields: Mapping[str, Floats]) -> Floats | float:
        """On the mesh: the sum of the other terms that every result of the channel sees, such as the pion cloud."""
        others = [name for name, term in terms.items() if term.role.physical and name != DD]
        return sum(self._at_knots[channel].weights(terms[name])[..., None, :] * fields[name] for name in others)

    @cached_property
    def _at_knots(self) -> dict[str, Design]:
        """One row at each knot in t, to evaluate the weights at. Its x is arbitrary."""
        return {each: self.design_of(grid_points(each, {"x": 0.5, "t": self.mesh.t})[0]) for each in self.channels}

    @cached_property
    def stream(self) -> str:
        """The name of the fit's random numbers. Fits that shared them would have spuriously correlated draws."""
        given = np.array([self.data.value, self.error, *self.data.points.used_columns().values()])
        # In single precision, since the last bits of a mean differ between machines and between file formats.
        digest = hashlib.sha256(np.nan_to_num(given + 0.0).astype("<f4").tobytes()).hexdigest()
        return f"{self.labels[0].file_stem} {digest[:16]}"

    @cached_property
    def _covariance_root(self) -> Floats:
        return np.linalg.cholesky(self.covariance)

    def draw_noise(self, scatters: Floats, rng: np.random.Generator) -> Floats:
        """From Σ + diag(scatter² error²), for each row of `scatters`."""
        correlated, independent = rng.standard_normal((2, len(scatters), len(self.error)))
        return correlated @ self._covariance_root.T + independent * scatters * self.error
