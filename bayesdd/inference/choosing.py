"""Which terms and hyperpriors a fit has: the built-in ones, with what its options add, change and remove."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesdd.arrays import Booleans
from bayesdd.data.design_matrix import is_matched
from bayesdd.data.joint import lattice_sources
from bayesdd.data.points import FUNCTIONAL_COLUMNS
from bayesdd.errors import Diagnostic, InputError, check_choice, suggestion
from bayesdd.inference.settings import FitSettings
from bayesdd.inference.specification import Specification
from bayesdd.labels import LABELS
from bayesdd.likelihood.problem import Problem
from bayesdd.options.declaration import declared
from bayesdd.options.fitting import ModelOptions
from bayesdd.prior import presets
from bayesdd.prior.hyperparameters import (
    DIPOLE,
    EXTENDED_SHAPE,
    JOINT_HYPERPARAMETERS,
    TYPICAL_ENVELOPE,
    Choice,
    default_hyperpriors,
    default_values,
    is_free,
    of_source,
)
from bayesdd.prior.kernels import KERNELS, is_built_in, kernel_from, named_kernel
from bayesdd.prior.terms import DD, WEIGHT_COLUMNS, Term, described, hyperparameter_names, name_of, weight_names

# Fixing all of a group that version 0.2.0 had keeps that version's model, without the hyperparameters added since.
_SHAPE_WITHOUT_SLOPES = ("sigma", *(name for name in EXTENDED_SHAPE if name not in DIPOLE))
_SIZES_WITHOUT_CLOUD = ("pion_mass_size", "spacing_size", "volume_size", "shared_size", "source_size")


@dataclass(frozen=True, eq=False)
class Chooser:
    settings: FitSettings
    problem: Problem

    @cached_property
    def _defaults(self) -> dict[str, Choice]:
        """For every hyperparameter that the options may need. The D-term has fewer than the other channels."""
        settings, channel, mesh = self.settings, self.problem.label.channel, self.problem.mesh
        if not settings.infers:
            return dict(default_values(settings.kernel_name, channel, mesh))
        defaults = default_hyperpriors(settings.kernel_name, channel, mesh, settings.presets)
        return defaults | ({"cloud_size": 0.0} if "cloud_size" in defaults and not self._has_cloud else {})

    @property
    def _has_cloud(self) -> bool:
        return self.problem.inputs.is_nucleon and self.problem.channel.has_cloud

    @cached_property
    def _switched_off(self) -> dict[str, float]:
        settings, switched = self.settings, {}
        has_own_cloud = any(name in settings.terms for name in presets.CLOUDS)
        for older, values in (
            (_SHAPE_WITHOUT_SLOPES, DIPOLE),
            (_SIZES_WITHOUT_CLOUD, {} if has_own_cloud else {"cloud_size": 0.0}),
        ):
            if not any(is_free(settings.hyperparameters.get(name, self._defaults.get(name))) for name in older):
                switched |= {name: value for name, value in values.items() if is_free(self._defaults.get(name))}
        return {name: value for name, value in switched.items() if name not in settings.hyperparameters}

    @cached_property
    def available(self) -> dict[str, Choice]:
        given = self.settings.hyperparameters
        choices = {**self._defaults, **self._switched_off, **given}
        if self.problem.sources:
            own = {"size": choices.pop("source_size"), "scatter": choices.pop("scatter")}
            named = {
                of_source(name, source): own[name]
                for source in lattice_sources(self.problem.data.points)
                for name in own
            }
            choices = {**choices, **named} | {name: given[name] for name in named if name in given}
        return choices

    @cached_property
    def built_in(self) -> dict[str, Term]:
        settings, problem, choices = self.settings, self.problem, self.available
        channel, points = problem.label.channel, problem.data.points
        if settings.kernel is None or isinstance(settings.kernel, str):
            kernel = named_kernel(settings.kernel_name, channel, {name: name for name in self._defaults})
        else:
            kernel = kernel_from(settings.kernel)
        dd = Term(kernel, mean=None if settings.mean == "zero" else settings.mean, physical=True)
        dd = self._given(DD, dd) or dd  # the sea has its kernel
        envelope = {
            name: typical if is_free(choices[name]) else choices[name]
            for name, typical in TYPICAL_ENVELOPE.items()
            if name in self._defaults
        }
        terms = {DD: dd, **presets.joint_terms(dd, points, channel, problem.mesh, settings, envelope)}
        if "z" in settings.joint and settings.matching_in_band and is_matched(points, problem.label).any():
            terms[presets.MATCHING] = Term("matching")
        # Any effect of size zero stays, so that the fit can say which limit it leaves out.
        is_zero = {
            name for name, choice in choices.items() if name.endswith("_size") and not (is_free(choice) or choice)
        }
        terms = {
            name: term
            for name, term in terms.items()
            if not (term.physical and not term.where and is_zero & {*weight_names(term)})
        }
        return terms | dict(presets.nuisance_terms(points))

    def _given(self, name: str, built_in: Term | None) -> Term | None:
        """What the option `terms` makes of the term of this name. One that selects no row here changes nothing."""
        if not isinstance(given := self.settings.terms.get(name, built_in), Term | None):
            given = replace(built_in, **given) if built_in else Term(**given) if "kernel" in given else None
        return given if given is None or self.selects(given).any() else built_in

    def selects(self, term: Term) -> Booleans:
        """The data that its `where` selects. A physical term needs none, but only a channel of this fit."""
        points, where = self.problem.data.points, term.where or {}
        if term.physical:
            return np.full(
                len(points), not {*where.get("channel", self.problem.channels)}.isdisjoint(self.problem.channels)
            )
        return np.all([np.ones(len(points), dtype=bool), *map(points.has_any, where, where.values())], axis=0)

    @cached_property
    def terms(self) -> dict[str, Term]:
        chosen = {name: self._given(name, self.built_in.get(name)) for name in {**self.built_in, **self.settings.terms}}
        return {name: term for name, term in chosen.items() if term is not None}

    @cached_property
    def used(self) -> set[str]:
        """The names of the hyperparameters that the terms and the noise depend on."""
        scatters = [of_source("scatter", source) for source in self.problem.sources] or ["scatter"]
        return {*scatters, *(name for term in self.terms.values() for name in hyperparameter_names(term))}

    def specification(self) -> Specification:
        settings, warnings = self.settings, list(self._switches())
        for name, term in self.terms.items():
            self._check_names(name, term)
            if name != DD and term != self.built_in.get(name) and not term.physical and callable(term.kernel):
                varied = [
                    each
                    for each in weight_names(term)
                    if each in LABELS and len(np.unique(self.problem.data.points[each])) > 1
                ]
                warnings += [like_the_dd(name)] if self.selects(term).all() and not varied else []
        # A fixed cloud_size is stored even without its term, to tell that there is no cloud.
        choices = {
            name: each
            for name, each in self.available.items()
            if name in self.used or (name == "cloud_size" and each == 0)
        }
        record = {name: getattr(settings, name) for name in declared(ModelOptions)} | {
            "pooled": settings.pooled and not self.problem.channel.is_d_term,
            "kernel": settings.kernel_name if is_built_in(self.terms[DD].kernel) else name_of(self.terms[DD].kernel),
            "mean": described(self.terms[DD]).get("mean", "zero"),
            "hyperparameters": choices,
            "terms": {name: described(term) for name, term in self.terms.items()},
            "quick": settings.quick,
            "warnings": warnings,
        }
        return Specification(self.problem, self.terms, choices, record)

    def _check_names(self, name: str, term: Term) -> None:
        points, place = self.problem.data.points, f"the term {name!r}"
        for each, is_needed in hyperparameter_names(term).items():
            if is_needed and each not in self.available:
                raise InputError(
                    f"{place} has the name {each!r}, which is no column and has no value or prior in "
                    f"`hyperparameters`. {suggestion(each, [*self.available, *WEIGHT_COLUMNS[:-1]])}"
                )
        built_in = weight_names(self.built_in[name]) if name in self.built_in else {}
        for column in (weight_names(term).keys() & WEIGHT_COLUMNS) - built_in.keys():
            if term.physical and column in (*FUNCTIONAL_COLUMNS, "position"):
                raise InputError(
                    f"{place} is physical, but not every result has the {column} of its weight. Use its profile."
                )
            if not term.physical and column not in points.used_columns():
                raise InputError(
                    f"{place} has {column} in its weight, but {self.problem.data.source} lacks it. Add that column."
                )
        if name in self.available:
            raise InputError(f"{name!r} names both a term and a hyperparameter. Rename one.")
        if name == DD and (
            term.weight != "1"
            or not term.physical
            or not {*self.problem.channels} <= {*(term.where or {}).get("channel", self.problem.channels)}
        ):
            raise InputError(
                f"{place} is physical, with the weight 1, in all the channels of a fit. Add another term instead."
            )

    def _switches(self) -> Iterator[Diagnostic]:
        if self.settings.infers and (names := self.settings.written_for_paper) and DD not in self.settings.terms:
            yield Diagnostic(
                "model-switched",
                f"The kernel is the paper's, because {', '.join(names)} is set and no kernel is named. Its bands are too "
                "narrow at large x and at t = 0. To switch, give --kernel extended (in Python, kernel='extended'), whose "
                "hyperparameters have other scales; or name the kernel 'paper'.",
            )
        if slopes := ", ".join(
            f"{name} = {value:g}" for name, value in self._switched_off.items() if name in DIPOLE.keys() & self.used
        ):
            text = f"The kernel's other hyperparameters are all fixed, so these are too, at one dipole: {slopes}."
            yield Diagnostic("model-switched", f"{text} Give each a value or a prior to choose for yourself.")
        if "cloud_size" in self._switched_off:
            text = "The pion cloud is left out, because the sizes of the other effects are all fixed."
            yield Diagnostic(
                "model-switched", f"{text} Give cloud_size a value or a prior, or name the term 'cloud', to keep it."
            )


def like_the_dd(name: str) -> Diagnostic:
    return Diagnostic(
        "term-like-dd",
        f"The data cannot tell the term {name!r} from the double distribution, since all rows see it and its weight "
        "depends on no z, ts or ensemble that varies among them. Results leave it out, so their bands grow by its prior. "
        "Make it physical if it belongs to them.",
    )


def specifications(problems: Sequence[Problem], settings: FitSettings) -> list[Specification]:
    """Of all the fits of one call. Refuses a term or a hyperparameter that none of them has a use for."""
    choosers = [Chooser(settings, problem) for problem in problems]
    found = [each.specification() for each in choosers]
    for name, given in settings.terms.items():
        if not isinstance(given, Term) and "kernel" not in (given or ()):
            check_choice("term to change or remove:", name, {key: None for each in choosers for key in each.built_in})
        terms = [(each, each.terms.get(name)) for each in choosers]
        where = given.where if isinstance(given, Term) else (given or {}).get("where")
        if where and not any(term and each.selects(replace(term, where=where)).any() for each, term in terms):
            raise InputError(
                f"the term {name!r} has where = {where}, which selects no row of {problems[0].data.source}. Give "
                f"values that the data have: {_values_of(where, problems)}."
            )
    used = {name for each in choosers for name in each.used}
    # A built-in hyperparameter is accepted even if these data happen not to need it, unless its term was replaced.
    idle = (
        {*(each.name for each in fields(KERNELS[settings.kernel_name])), "scatter"}
        if isinstance(settings.kernel, str | None) and DD not in settings.terms
        else {"scatter"}
    )
    idle |= {name for preset in settings.presets for name in JOINT_HYPERPARAMETERS[preset]}
    idle -= {name for each in choosers for term in each.built_in.values() for name in hyperparameter_names(term)}
    for name in settings.hyperparameters.keys() - used - idle:
        raise InputError(f"nothing in this model uses the hyperparameter {name!r}. {_remedy(name, used)}")
    return found


def _values_of(where: Mapping[str, Any], problems: Sequence[Problem]) -> str:
    columns = {name: np.unique(np.concatenate([each.data.points[name] for each in problems])) for name in where}
    return "; ".join(f"{name} has {', '.join(map(str, values[:8]))}" for name, values in columns.items())


def _remedy(name: str, used: set[str]) -> str:
    if name == "quartic_size":
        return "It belongs to the term in m_π⁴. Switch quartic_mass on."
    if owners := [preset for preset, names in JOINT_HYPERPARAMETERS.items() if name in names]:
        return f"It belongs to a term of a joint fit. Set joint to {owners[0]!r} and keep that term, or leave it out."
    if name in EXTENDED_SHAPE:
        return "It belongs to the kernel 'extended'. Name that kernel, or leave it out."
    return f"Use it in a term, a kernel or a mean, or leave it out. {suggestion(name, sorted(used))}"
