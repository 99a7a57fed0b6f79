"""How a list of points sees each term: the design matrix of the linear model."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesdd.basis.rows import Rows, at_each_t, distinct_rows
from bayesdd.data.design_matrix import is_matched, rows_of
from bayesdd.data.flavours import QUARKS, quark_shares
from bayesdd.data.joint import lattice_sources
from bayesdd.data.points import EXPERIMENT, NUISANCE_COLUMNS, Points
from bayesdd.prior.bound_terms import UNIT, BoundTerm, BoundTerms
from bayesdd.prior.presets import HEAVY_PION
from bayesdd.prior.terms import DD
from bayesdd.vocabulary.arrays import Booleans, Floats, Integers
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS, LABELS

if TYPE_CHECKING:
    from bayesdd.likelihood.problem import Problem

# Linear functionals of several terms at once: the weighted rows on each term that they see.
type Functionals = Mapping[str, Rows]

# A relative change of the lattice spacing changes each column by this power of it. The derivative takes that step.
_LENGTH_DIMENSIONS, _STEP = {"spacing": 1, "z": 1, "box": 1, "t": -2, "pion_mass": -1}, 1e-3
_POINTS_ON_A_GRID = 100  # for each t; with fewer, the sums on the mesh would be far larger than the result
_SUMS_ON_THE_MESH: ContextVar[dict[Any, Floats] | None] = ContextVar("sums on the mesh", default=None)


@dataclass(frozen=True, eq=False)
class Design:
    """Of data, of results, or of both: a constraint is a result."""

    problem: Problem
    points: Points
    is_datum: Booleans
    has_own_data: bool = False  # and not planned ones
    taken_from: tuple[Design, Integers] | None = None
    # Rows and columns are the same for every sample of the hyperparameters.
    _known: dict[Any, Any] = field(default_factory=dict, init=False)

    def take(self, positions: Integers) -> Design:
        return Design(self.problem, self.points.take(positions), self.is_datum[positions], taken_from=(self, positions))

    @property
    def dd_rows(self) -> Rows:
        return self.rows(BoundTerm(UNIT))

    def rows(self, term: BoundTerm) -> Rows:
        role, problem = term.role, self.problem
        # Of the channels that one fit holds, a term may add to some only.
        channels = tuple(each for each in problem.channels if each in role.where.get("channel", [each]))
        # A fit at one z has every term in its pseudo-distribution, from where results are matched as a whole.
        matched = role.matched or problem.label.mu is None or not (self.is_datum | ~np.isnan(self.points["z"])).any()
        channels = channels if self._has_other_channels else (problem.label.channel,)
        if (key := (role.nuisance, matched, channels)) not in self._known:
            if self.taken_from:
                self._known[key] = self.taken_from[0].rows(term).take(self.taken_from[1])
            elif role.nuisance:
                shift = self._shift(role.nuisance, term.preliminary or {})
                self._known[key] = Rows(UNIT.plane, np.zeros(len(shift), dtype=np.intp), shift[:, None])
            else:
                rows = self._rows_on_mesh(channels, matched=matched)
                self._known[key] = rows.distinct() if self.is_datum.any() else rows
        return self._known[key]

    @cached_property
    def _has_other_channels(self) -> bool:
        return bool((self.points.channel != self.problem.label.channel).any())

    def _rows_on_mesh(self, channels: tuple[str, ...], *, matched: bool) -> Rows:
        """With the sea, points of either channel or of the whole GPD are functionals of one double distribution."""
        points, mesh, label = self.points, self.problem.mesh, self.problem.label
        theory = self.problem.theory if matched else None
        if not self._has_other_channels:
            return rows_of(points, mesh, label, theory)
        plane = np.zeros((len(points), len(mesh.beta)))
        for channel, half in points.halves().items():
            if channel in channels:
                own = rows_of(half.points, mesh, replace(label, channel=channel), theory)
                plane[half.rows] += half.weight[:, None] * own.plane[own.index]
        return Rows(plane, np.arange(len(points)), mesh.t_splines(points["t"]))

    def _shift(self, nuisance: str, preliminary: BoundTerms) -> Floats:
        """How a first fit's prediction of each row changes with the nuisance.

        Taking it of the data's own values instead would bias the fit low (D'Agostini, 1994; arXiv:0912.2276).
        """
        fields = {name: term.mean for name, term in preliminary.items()}

        def prediction(**changes: Any) -> Floats:
            design = replace(self, **changes) if changes else self
            return np.sum([np.ravel(each) for each in design.values(preliminary, fields).values()], axis=0)

        if nuisance == "normalisation":
            return prediction()
        if nuisance == "scale_setting":
            scaled = {name: self.points[name] * (1 + _STEP) ** power for name, power in _LENGTH_DIMENSIONS.items()}
            return (
                prediction(points=replace(self.points, columns={**self.points.columns, **scaled})) - prediction()
            ) / _STEP
        if not len(z := self.points["z"][self.is_datum & is_matched(self.points, self.problem.label)]):
            return np.zeros(len(self.points))
        other = next(iter(self.problem.theory.variations(z.max(), is_axial=self.problem.channel.is_axial).values()))
        return prediction(problem=replace(self.problem, theory=other)) - prediction()

    @cached_property
    def columns(self) -> dict[str, Floats]:
        """What the weights need. An omitted column takes the fit's own value; or else, in a result, its physical one.

        A measurement must state what the data state, and has NaN where it does not.
        """
        if self.taken_from:
            return {name: column[self.taken_from[1]] for name, column in self.taken_from[0].columns.items()}
        points, problem, fitted = self.points, self.problem, self.problem.data.points
        columns = {**points.columns, **{name: np.nan_to_num(points[name]) for name in NUISANCE_COLUMNS}}
        columns |= dict(zip(QUARKS, quark_shares(points), strict=True))
        for name in LABELS:
            is_needed = self.is_datum & (name in ENSEMBLE_COLUMNS or not np.isnan(fitted[name]).any())
            if problem.sources:
                is_needed = self.is_datum & ~np.isin(points.source, fitted.source[np.isnan(fitted[name])])
            physical = np.where(is_needed, np.nan, problem.inputs.ensemble.get(name, 0))
            columns[name] = np.where(np.isnan(points[name]), problem.label.numbers().get(name, physical), points[name])
        # A lattice with one ensemble is at that. One that states no pion mass is taken to have no cloud.
        for source in (
            problem.sources.keys() - {EXPERIMENT, *lattice_sources(problem.lattice_points, "ensembles")}
            if problem.sources
            else ()
        ):
            for name, otherwise in (problem.inputs.ensemble | {"pion_mass": HEAVY_PION}).items():
                own = fitted.cell(name, problem.sources[source][0])
                columns[name][(points.source == source) & np.isnan(points[name])] = otherwise if own is None else own
        for name, limit in problem.inputs.ensemble.items():  # whatever ensemble they were extrapolated from
            columns[name][np.isin(points.source, problem.inputs.physical_sources)] = limit
        is_fitted = self.is_datum & self.has_own_data
        return columns | {"position": np.where(is_fitted, np.arange(len(points)), np.nan)}

    def sees(self, term: BoundTerm) -> Booleans:
        points, where = self.points, dict(term.role.where)
        sources, is_asked = where.pop("source", None), np.full(len(points), term.role.physical)
        for name in term.ensemble_columns:
            is_asked |= ~np.isnan(points[name]) & ((points.source == "") | (sources is None))
        if sources is not None:
            is_asked |= np.isin(points.source, sources) & term.is_in_results
        if not (term.role.matched or term.role.physical) and "z" in term.weight.columns:
            is_asked &= self.columns["z"] > 0  # an artefact of the operator, which MS-bar does not have
        is_measured = sources is None or np.isin(points.source, sources)
        selected = (points.has_any(name, values) for name, values in where.items())
        return np.all([np.where(self.is_datum, is_measured, is_asked), *selected], axis=0)

    def _relevant(self, terms: BoundTerms) -> BoundTerms:
        """Data keep even the terms that they do not see, so that any two sets of data have the same."""
        return {
            name: term for name, term in terms.items() if self.is_datum.any() or self.columns_for(term)["seen"].any()
        }

    def columns_for(self, term: BoundTerm) -> dict[str, Floats]:
        """The columns of its weight, and `seen`: 1 for each point that sees it, and 0 for the others."""
        if term.role not in self._known:
            seen, columns = self.sees(term), {}
            for name in term.weight.columns:
                # The other points take a datum's value, at which the weight is finite.
                typical = np.nan_to_num(np.fmax.reduce(self.problem.data.points.columns.get(name, 0.0), axis=None))
                columns[name] = np.where(seen, self.columns[name], typical)
                require_column(self.points, name, columns[name])
            self._known[term.role] = columns | {"seen": seen.astype(float)}
        return self._known[term.role]

    def weights(self, term: BoundTerm) -> Floats:
        """(..., point). Any leading axes are those of the weight's values: the draws of a stored fit."""
        weights, index = self._distinct_weights(term)
        return weights[..., index]

    def _distinct_weights(self, term: BoundTerm) -> tuple[Floats, Integers]:
        """Once for all the points that agree in the weight's columns, and each point's position among those."""
        if (key := (term.role, "distinct")) not in self._known:
            columns = self.columns_for(term)
            first, index = distinct_rows(np.column_stack([*columns.values()]))
            self._known[key] = {name: column[first] for name, column in columns.items()}, index
        columns, index = self._known[key]
        with np.errstate(all="ignore"):
            weights = term.weight.at(columns) * columns["seen"]
        if not np.isfinite(weights).all():
            self.points.refuse(
                ~np.isfinite(weights).reshape(-1, weights.shape[-1]).all(axis=0)[index],
                lambda _: f"the weight {term.weight.formula} is not finite here. Leave out a column to get its limit.",
            )
        return weights, index

    def functionals(self, terms: BoundTerms) -> Functionals:
        """Draws of a weight give its plug-in value: their root mean square, with the sign of their mean."""

        def typical(weights: Floats, index: Integers) -> Floats:
            draws = weights.reshape(-1, weights.shape[-1])
            if len(draws) == 1:
                return draws[0, index]
            return np.copysign(np.sqrt(np.mean(draws**2, axis=0)), draws.sum(axis=0))[index]

        relevant = self._relevant(terms).items()
        return {name: self.rows(term).scaled(typical(*self._distinct_weights(term))) for name, term in relevant}

    def values(self, terms: BoundTerms, fields: Mapping[str, Floats]) -> dict[str, Floats]:
        """What each term adds to each point, given its draws on the mesh."""
        found = {}
        for name, term in self._relevant(terms).items():
            (weights, index), draws = self._distinct_weights(term), fields[name]
            if weights.any():
                own = weights[..., index] if weights.shape[-1] > 1 else weights
                found[name] = own * self.rows(term).apply_to_draws(draws)
            else:  # as a term of d has in a result for u
                leading = np.broadcast_shapes(weights.shape[:-1], draws.shape[:-2])
                found[name] = np.broadcast_to(0.0, (*leading, len(index)))
        return found

    def total(self, terms: BoundTerms, fields: Mapping[str, Floats]) -> Floats:
        """The sum of `values`. Where many points share their t and weights, the terms are added on the mesh first."""
        terms = self._relevant(terms)
        table = np.column_stack(
            [self.points["t"], *(column for term in terms.values() for column in self.columns_for(term).values())]
        )
        first, group = distinct_rows(table)
        if self.is_datum.any() or len(group) < _POINTS_ON_A_GRID * len(first):
            return reduce(np.add, self.values(terms, fields).values())
        few, sums, shape = self.take(first), _SUMS_ON_THE_MESH.get(), fields[DD].shape[:-2]
        weights = {name: few.weights(term).reshape(-1, len(first)).T[:, None] for name, term in terms.items()}
        total = np.zeros((len(group), math.prod(shape)), float if sums is None else np.float32)
        for rows in dict.fromkeys(map(self.rows, terms.values())):
            names = [name for name, term in terms.items() if self.rows(term) is rows and weights[name].any()]
            key, known = (table[first].tobytes(), *(id(fields[name]) for name in names)), {} if sums is None else sums
            if names and key not in known:
                parts = (weights[name] * at_each_t(fields[name], rows.t[first]) for name in names)
                known[key] = reduce(np.add, parts).astype(total.dtype, order="C", copy=False)
            for number, summed in enumerate(known.get(key, ())):
                total[group == number] += rows.plane[rows.index[group == number]].astype(total.dtype) @ summed
        return total.T.reshape(*shape, -1)


@contextmanager
def sharing_sums(sums: dict[Any, Floats]) -> Iterator[None]:
    """For the parts of one large grid: `Design.total` keeps its sums on the mesh here, and has single precision."""
    with _SUMS_ON_THE_MESH.set(sums):
        yield


def require_column(points: Points, name: str, column: Floats) -> None:
    remedy = f"a term of this model needs this point's {name}. Add that column, or give --constant {name}=VALUE."
    if name == "position":
        remedy = (
            "the weights of this model are not stored as a formula, so they are known only at its data. Fit again, "
            "with weights that use only arithmetic and functions such as exp; or leave out spacing, pion_mass and box."
        )
    points.refuse(np.isnan(column), lambda _: remedy)
