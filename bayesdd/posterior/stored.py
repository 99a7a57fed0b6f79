"""What bayesdd's own modules read from a fit's tree. `Posterior` adds to this what users call."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from bayesdd.basis.mesh import Mesh
from bayesdd.data.design_matrix import origin_row
from bayesdd.data.flavours import in_flavour
from bayesdd.data.joint import lattice_sources
from bayesdd.data.observations import Observations
from bayesdd.data.points import FLAVOURS, ISOVECTOR, T_TOLERANCE, Points, are_forward, skewness_of
from bayesdd.errors import Diagnostic, ExtrapolationWarning, InputError, check_choice, warn
from bayesdd.likelihood.conditional import Conditional
from bayesdd.likelihood.design import Design, Functionals
from bayesdd.likelihood.problem import Problem
from bayesdd.messages import limits
from bayesdd.options.declaration import picked
from bayesdd.options.fitting import ModelOptions
from bayesdd.posterior.diagnostics import Convergence, ImportanceWeights, Residuals, convergence_of, residuals_of
from bayesdd.posterior.ensembles import Ensembles
from bayesdd.posterior.prior_dominance import PriorDominance
from bayesdd.posterior.stored_terms import SAMPLE_DIMS, draws_in, terms_in
from bayesdd.posterior.tree import problem_of, settings_of
from bayesdd.prior.bound_terms import UNIT, BoundTerm, BoundTerms
from bayesdd.prior.terms import DD
from bayesdd.qcd.compton import highest_t
from bayesdd.qcd.theory import Theory
from bayesdd.vocabulary.arrays import Booleans, Floats, Integers
from bayesdd.vocabulary.channels import Channel
from bayesdd.vocabulary.labels import Label

CENTRAL = "central"  # the role of the member that a study's alternatives vary


@dataclass(frozen=True, eq=False, repr=False)
class StoredFit:
    idata: xr.DataTree
    flavour: str | None = field(default=None, init=False)  # of the results that name none; see `of_flavour`

    def of_flavour(self, flavour: str | None) -> Self:
        """The same fit, whose results are by default for that flavour. It shares what is computed already."""
        if flavour is None or flavour == self.flavour:
            return self
        check_choice("flavour", flavour, FLAVOURS)
        view = object.__new__(type(self))
        shared = {name: getattr(self, name) for name in ("problem", "terms", "fields")}
        vars(view).update(vars(self) | shared, flavour=flavour)
        vars(view).pop("prior_dominance", None)
        return view

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle or a copy leaves out the caches, which are large and hold functions."""
        return type(self), (self.idata,), {"flavour": self.flavour}

    @property
    def members(self) -> Mapping[StoredFit, float]:
        """The fits that it is an average of, with their weights."""
        return {self: 1.0}

    @property
    def role(self) -> str:
        """Its name as a member of an average, or as an alternative that its label does not tell from the others."""
        return self.idata.attrs.get("role", "")

    @property
    def title(self) -> str:
        return f"{self.label} ({self.role})" if self.role else str(self.label)

    @property
    def baseline(self) -> StoredFit:
        """The fit that alternatives are variations of."""
        return next((member for member in self.members if member.role == CENTRAL), self)

    @property
    def tree(self) -> xr.DataTree:
        """That which holds the model and its data. An average has that of one member."""
        return self.idata

    @property
    def evidence(self) -> Mapping[str, Any]:
        """Its `log` and `error`; or else, under `lacking`, why there is none."""
        return self.settings.get("evidence", {"lacking": "the fit is from an earlier release, or from from_trace"})

    @property
    def settings(self) -> dict[str, Any]:
        """Everything that the fit depended on, as stored in its file."""
        return settings_of(self.idata)

    @cached_property
    def options(self) -> ModelOptions:
        """A model of the user's own has the defaults for what it did not set."""
        return ModelOptions(**picked(ModelOptions, self.settings | asdict(self.problem.inputs)))

    @cached_property
    def problem(self) -> Problem:
        return problem_of(self.tree)

    @property
    def label(self) -> Label:
        """The fit's `channel`, `z` (fm), `ts`, `mu` (GeV), `spacing` (fm), `pion_mass` (GeV) and `box` (fm)."""
        return self.problem.label

    @property
    def label_of_data(self) -> Label:
        """With the sea, a measurement of either channel, or of the whole GPD, informs this fit."""
        return replace(self.label, channel=self.channel.gpd) if len(self.problem.channels) > 1 else self.label

    @property
    def channel(self) -> Channel:
        return self.problem.channel

    @property
    def data(self) -> Observations:
        """The fitted points, with the covariance as the fit used it."""
        return self.problem.data

    @property
    def mesh(self) -> Mesh:
        """The `Mesh` on which the double distribution was fitted."""
        return self.problem.mesh

    @property
    def shape(self) -> tuple[int, ...]:
        """(chain, draw)."""
        return tuple(self.idata["posterior"].sizes[dim] for dim in SAMPLE_DIMS)

    @property
    def scatter(self) -> Floats | None:
        """The draws of `scatter`, if the model has a single one for all points."""
        scatter = self.tree["posterior"].to_dataset().get("scatter")
        return scatter.values if scatter is not None and scatter.ndim == 2 else None

    @cached_property
    def convergence(self) -> Convergence | ImportanceWeights | None:
        """Of the draws that are there, which a user may have cut."""
        settings = settings_of(self.tree)
        share = self.tree.children["posterior"].dataset[DD][..., 0, 0].size / (settings["chains"] * settings["draws"])
        for kind in (Convergence, ImportanceWeights) if share == 1 else (ImportanceWeights,):
            if (recorded := settings.get(kind.key)) is not None:
                values: Any = {name: np.nan if value is None else value for name, value in recorded.items()}
                return (
                    kind(**values)
                    if share == 1
                    else kind(**values | {"ess": min(values["ess"], math.prod(self.shape))})
                )
        sampled = settings.get("sampled")
        return convergence_of(self.tree, sampled) if sampled else None

    @cached_property
    def residuals(self) -> Residuals:
        if self.settings["method"] == "fixed" and self.has_prior:
            fitted = self.plug_in.mean(self.plug_in.rows)[: len(self.data)]
        else:
            terms = [self.tree["posterior"][name].mean(SAMPLE_DIMS) for name in self.settings.get("corrections", [])]
            fitted = self.problem.design.values({DD: self.terms[DD]}, {DD: self._mean_dd})[DD][
                : len(self.data)
            ] + np.sum(terms, axis=0)
        return residuals_of(self.data, self.problem.error, fitted)

    @cached_property
    def residuals_with_scatter(self) -> Residuals:
        median = 0.0 if self.scatter is None else float(np.median(self.scatter))
        scatter = self.plug_in_scatter if self.problem.sources else median
        return residuals_of(self.data, self.problem.error, self.residuals.fitted, scatter)

    @property
    def has_prior(self) -> bool:
        """False only for a model of the user's own in a file of version 1."""
        return "terms" in self.tree.children

    @cached_property
    def terms(self) -> BoundTerms:
        origin, groups = origin_row(self.mesh, self.problem.channels[0]), self.tree.children
        preliminary = terms_in(groups["preliminary"], origin) if "preliminary" in groups else None
        return terms_in(groups["terms"], origin, preliminary) if self.has_prior else {DD: BoundTerm(UNIT)}

    @property
    def has_matching_in_band(self) -> bool:
        return any(term.role.nuisance == "matching" for term in self.terms.values())

    @cached_property
    def fields(self) -> Mapping[str, Any]:
        """The draws on the mesh of each term that results see, over (chain, draw, vertex, t)."""
        groups = self.tree["terms"].children if self.has_prior else {}
        corrections: dict[str, Any] = {
            name: draws_in(group) for name, group in groups.items() if {"draws", "centre"} & {*group}
        }
        dd = np.asarray(self.tree["posterior"][DD])
        added = self.problem.added_to_dd(self.label.channel, self.terms, corrections)
        # The sum is stored. Its parts are kept apart, since their weights vary in t faster than the mesh could follow.
        return {DD: (dd - added).astype(dd.dtype) if np.ndim(added) else dd, **corrections}

    @property
    def sea(self) -> Floats | None:
        """In a fit of both channels: the draws on the mesh of their difference."""
        if len(self.problem.channels) < 2:
            return None
        apart = {name: term for name, term in self.terms.items() if "channel" in term.role.where}
        first, second = (self.problem.added_to_dd(each, apart, self.fields) for each in self.problem.channels)
        return np.subtract(first, second)

    @cached_property
    def _mean_dd(self) -> Floats:
        return self.fields[DD].mean(axis=(0, 1), dtype=float)

    def design(self, points: Points, theory: Theory | None = None, *, as_data: bool = False) -> Design:
        points.refuse(
            ~points.fit_for(self.label_of_data if as_data else self.label),
            lambda _: f"this point's channel, z, ts or ensemble is not that of the fit, {self.label}. Leave it out.",
        )
        return self._problem_under(theory).design_of(in_flavour(points, self.flavour), as_data=as_data)

    def _problem_under(self, theory: Theory | None) -> Problem:
        return self.problem if theory is None or theory is self.problem.theory else replace(self.problem, theory=theory)

    def functionals(self, points: Points, theory: Theory | None = None, *, as_data: bool = False) -> Functionals:
        return self.design(points, theory, as_data=as_data).functionals(self.terms)

    @cached_property
    def plug_in(self) -> Conditional:
        """The fit with each term's prior averaged over the hyperparameters. After `fixed` it is the fit itself."""
        return self.refit()

    @cached_property
    def plug_in_under(self) -> Callable[[Theory], Conditional]:
        """`plug_in`, had the data been matched by that theory."""
        return cache(self.refit)

    def refit(self, theory: Theory | None = None, used: Integers | None = None) -> Conditional:
        """`plug_in` with another theory, or with only the data at the positions `used`."""
        if not self.has_prior:
            raise InputError(f"{self.label}: this file is from an earlier version, and lacks its prior. Fit again.")
        problem = self._problem_under(theory)
        used = np.arange(len(self.data)) if used is None else used
        noise = self.data.covariance + np.diag((self.plug_in_scatter * problem.error) ** 2)
        positions, noise = np.append(used, problem.exact), np.pad(noise[np.ix_(used, used)], (0, len(problem.exact)))
        return Conditional(
            self.terms, problem.design.take(positions).functionals(self.terms), problem.values[positions], noise
        )

    @property
    def plug_in_scatter(self) -> Floats:
        """The root mean square at each datum."""
        return np.broadcast_to(self.tree["terms"]["scatter"], len(self.data))

    def is_exact(self, points: Points) -> bool:
        """Whether their mean and sd have a closed form. Earlier versions took an ensemble's from the draws."""
        is_from_draws = "migrated_from" in self.settings and self.label.physical and points.names_an_ensemble
        return self.settings["method"] == "fixed" and self.has_prior and not is_from_draws

    def draws(self, points: Points, theory: Theory | None = None) -> Floats:
        """(chain, draw, point)."""
        limits.RESULT_BYTES.check(8 * math.prod(self.shape) * len(points), f"draws at {len(points)} points")
        return self.design(points, theory).total(self.terms, self.fields)

    def mean_and_sd(self, points: Points, theory: Theory | None = None) -> tuple[Floats, Floats]:
        if len(points) > limits.POINTS_AT_ONCE:
            return tuple(np.hstack([self.mean_and_sd(part, theory) for part in points.batches()]))
        if self.is_exact(points):
            return self.plug_in.mean_and_sd(self.functionals(points, theory))
        draws = self.draws(points, theory)
        return draws.mean(axis=(0, 1)), draws.std(axis=(0, 1), ddof=1)

    def mean(self, points: Points, theory: Theory | None = None) -> Floats:
        """Every functional is linear, so the mean of the double distribution can be taken first."""
        if self.is_exact(points):
            return np.hstack([self.plug_in.mean(self.functionals(part, theory)) for part in points.batches()])
        parts = self.design(points, theory).values(self.terms, {**self.fields, DD: self._mean_dd})
        return np.sum([part.reshape(-1, len(points)).mean(axis=0) for part in parts.values()], axis=0)

    @cached_property
    def prior_dominance(self) -> PriorDominance:
        return PriorDominance(self.problem, self.plug_in if self.has_prior else None, self.functionals, self.flavour)

    @cached_property
    def ensembles(self) -> Ensembles | None:
        points = self.data.points
        is_used = np.isin(points.source, lattice_sources(self.problem.lattice_points, "ensembles")) | (
            not self.problem.sources
        )
        return (
            Ensembles(self.problem, self.terms, np.flatnonzero(is_used))
            if self.label.physical and is_used.any()
            else None
        )

    @property
    def provenance(self) -> str:
        """How a fit reaches the physical point, if it does."""
        if self.problem.sources:
            return f"the physical point, from the sources {', '.join(self.problem.sources)}"
        return f"{self.ensembles.physical_point}, from {self.ensembles}" if self.ensembles else ""

    @property
    def own_points(self) -> Booleans:
        """With the sea, the data hold the other channel's too; and with flavours, the other flavours'."""
        return (self.data.points.channel == self.label.channel) & self.rows_of_its_flavour

    @property
    def rows_of_its_flavour(self) -> Booleans:
        """The data of the flavour that its results have."""
        return (self.data.points.flavour == (self.flavour or ISOVECTOR)) | (not self.problem.has_flavours)

    def extrapolated(self, t: Floats | float) -> Booleans:
        fitted = self.data.points["t"]
        return np.asarray((t < fitted.min() - T_TOLERANCE) | (t > fitted.max() + T_TOLERANCE))

    def outside_the_data(self, points: Points) -> Booleans:
        """In t, in ξ, or in the ensemble."""
        outside = self.extrapolated(points["t"]) | self._outside_in_skewness(points)
        return outside | self._outside_the_ensembles(points) | self.prior_dominance.has_unseen_flavour(points)

    def _outside_in_skewness(self, points: Points) -> Booleans:
        is_beyond = (skewness_of(points, 0) > self._largest_skewness + T_TOLERANCE) & (not self.channel.is_d_term)
        return is_beyond | self.prior_dominance.has_unseen_skewness(points)

    @cached_property
    def _largest_skewness(self) -> float:
        return float(skewness_of(self.data.points, 1).max())

    def _outside_the_ensembles(self, points: Points) -> Booleans:
        """Experiment is at the physical point."""
        if self.ensembles is None:
            return np.zeros(len(points), dtype=bool)
        is_measured = bool(self.problem.physical_sources) and not points.names_an_ensemble
        return self.ensembles.extrapolated(points) & (not is_measured)

    def unphysical(self, points: Points) -> Booleans:
        """The Compton form factors that no experiment can reach."""
        highest = highest_t(np.where(points.is_kind("compton"), points["xi"], 0), self.problem.inputs.hadron_mass)
        return points["t"] > highest + T_TOLERANCE

    def warn_of_extrapolation(self, points: Points) -> None:
        found, fitted = [], self.data.points["t"]
        if (unphysical := self.unphysical(points)).any():
            xi, t, mass = points["xi"][unphysical][0], points["t"][unphysical][0], self.problem.inputs.hadron_mass
            text = (
                f"the Compton form factor at ξ = {xi:g} and t = {t:g} GeV² is unphysical: for a hadron of {mass:g} "
                f"GeV, no experiment at that ξ has t above {highest_t(xi, mass):.3g} GeV²."
            )
            found.append(Diagnostic("unphysical", text))
        named = {*points.source.tolist()} - {
            "",
            *(each for term in self.terms.values() for each in term.role.where.get("source", ())),
        }
        if named and not self.problem.sources and named != {*self.data.points.source.tolist()}:
            text = f"this model has no term for the source {min(named)!r}, so the result is the same as without it."
            warn("source-ignored", f"{self.label}: {text} Leave that column out, or fit with joint='sources'.")
        if self.prior_dominance.has_unseen_skewness(points).any():
            cause = (
                "all data are at ξ = 0" if are_forward(self.data.points) else "only another flavour has data at ξ > 0"
            )
            found.append(Diagnostic("extrapolated", f"{cause}, so the dependence on ξ is the prior's."))
        elif self._outside_in_skewness(points).any():
            text = f"the data reach ξ = {self._largest_skewness:.3g}, so the results beyond that are extrapolations."
            found.append(Diagnostic("extrapolated", text))
        if self.prior_dominance.has_unseen_flavour(points).any():
            text = f"the data hold only {self.data.points.flavour[0]}, so any other flavour is the prior's."
            found.append(Diagnostic("extrapolated", text))
        if self.ensembles is not None and self._outside_the_ensembles(points).any():
            text = (
                f"the data are from {self.ensembles}. Results outside that range, as at "
                f"{self.ensembles.physical_point}, are extrapolations."
            )
            found.append(Diagnostic("extrapolated", text))
        if values := [f"{t:g}" for t in np.unique(points["t"][self.extrapolated(points["t"])])]:
            listed = ", ".join(values if len(values) <= 4 else [values[0], "…", values[-1]])
            text = (
                f"the data cover t from {fitted.min():g} to {fitted.max():g} GeV², so the results at t = {listed} are "
                "extrapolations."
            )
            found.append(Diagnostic("extrapolated", text))
        for each in found:
            each.at(self.label).issue(ExtrapolationWarning)
