"""Which terms and hyperpriors a fit has: the built-in ones, with what its options add, change and remove."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesdd.data.design_matrix import is_matched
from bayesdd.data.flavours import QUARKS
from bayesdd.data.joint import lattice_sources
from bayesdd.data.points import FUNCTIONAL_COLUMNS
from bayesdd.errors import Diagnostic, InputError, suggestion
from bayesdd.inference.settings import FitSettings
from bayesdd.inference.specification import Specification
from bayesdd.likelihood.problem import Problem
from bayesdd.messages.formatting import first_few
from bayesdd.options.declaration import declared
from bayesdd.options.fitting import ModelOptions
from bayesdd.prior import presets
from bayesdd.prior.hyperparameters import (
    DIPOLE,
    EXTENDED_SHAPE,
    JOINT_HYPERPARAMETERS,
    OF_EACH_QUARK,
    SIZES,
    TYPICAL_ENVELOPE,
    Choice,
    default_hyperpriors,
    default_values,
    is_free,
    of_source,
)
from bayesdd.prior.kernels import KERNELS, is_built_in, named_kernel
from bayesdd.prior.means import MEANS
from bayesdd.prior.terms import (
    DD,
    NUISANCES,
    WEIGHT_COLUMNS,
    Term,
    channels_of,
    described,
    hyperparameter_names,
    name_of,
    weight_names,
)
from bayesdd.vocabulary.arrays import Booleans
from bayesdd.vocabulary.labels import LABELS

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
        if "cloud_size" in defaults and not (self.problem.inputs.is_nucleon and self.problem.channel.has_cloud):
            defaults["cloud_size"] = 0.0
        return defaults

    @cached_property
    def _switched_off(self) -> dict[str, float]:
        """The hyperparameters that have no prior only because the user fixed others."""
        settings, switched = self.settings, dict[str, float]()
        choices = {**self._defaults, **settings.hyperparameters}
        no_cloud = {} if settings.terms.keys() & presets.CLOUDS else {"cloud_size": 0.0}
        for older, values in (_SHAPE_WITHOUT_SLOPES, DIPOLE), (_SIZES_WITHOUT_CLOUD, no_cloud):
            if not any(is_free(choices.get(name)) for name in older):
                switched |= {name: value for name, value in values.items() if is_free(self._defaults.get(name))}
        return {name: value for name, value in switched.items() if name not in settings.hyperparameters}

    @cached_property
    def available(self) -> dict[str, Choice]:
        """Every hyperparameter that a term may name."""
        given = self.settings.hyperparameters
        choices = {**self._defaults, **self._switched_off, **given}
        if self.problem.sources:
            own = {"size": choices.pop("source_size"), "scatter": choices.pop("scatter")}
            for source, name in itertools.product(lattice_sources(self.problem.lattice_points), own):
                choices.setdefault(of_source(name, source), own[name])
        for name, quark in itertools.product(OF_EACH_QUARK, QUARKS) if self.problem.has_flavours else ():
            if name in choices:
                choices.setdefault(f"{name}_{quark}", choices[name])
        return choices

    @cached_property
    def _dd(self) -> Term:
        """As the options `kernel` and `mean` make it."""
        settings = self.settings
        kernel: Any = settings.kernel
        if isinstance(kernel, str | None):
            names = {name: name for name in self._defaults}
            kernel = named_kernel(settings.kernel_name, self.problem.label.channel, names)
        return Term(kernel, mean=None if settings.mean == "zero" else settings.mean, physical=True)

    @cached_property
    def built_in(self) -> dict[str, Term]:
        settings, problem, choices = self.settings, self.problem, self.available
        channel, points = problem.label.channel, problem.data.points
        # The sea has the kernel of the term `dd`. With flavours that term is u's alone, so the option `kernel` decides.
        dd = self._dd if problem.has_flavours else self._given(DD, self._dd) or self._dd
        envelope: dict[str, Any] = {
            name: typical if is_free(choices[name]) else choices[name]
            for name, typical in TYPICAL_ENVELOPE.items()
            if name in self._defaults
        }
        terms = {DD: dd, **presets.joint_terms(dd, problem.lattice_points, channel, problem.mesh, settings, envelope)}
        terms = presets.by_flavour(terms) if problem.has_flavours else terms
        if "z" in settings.joint and settings.matching_in_band and is_matched(points, problem.label).any():
            terms[presets.MATCHING] = Term("matching")
        # The cloud or the profile goes if its size is zero. An effect stays, so that the fit can say what it omits.
        zeros = {name for name in SIZES if name in choices and not is_free(choices[name]) and choices[name] == 0}
        for name, term in list(terms.items()):
            if term.physical and not term.where and zeros & weight_names(term).keys():
                del terms[name]
        return terms | dict(presets.nuisance_terms(points))

    def _given(self, name: str, built_in: Term | None) -> Term | None:
        """What the option `terms` makes of the term of this name. One that selects no row here changes nothing."""
        given = self.settings.terms.get(name, built_in)
        if isinstance(given, Mapping) and built_in:
            given = replace(built_in, **given)
        elif isinstance(given, Mapping):
            given = Term(**given) if "kernel" in given else None
        return given if given is None or self.selects(given).any() else built_in

    def selects(self, term: Term) -> Booleans:
        """The data that its `where` selects. A physical term needs none, but only a channel of this fit."""
        points, where = self.problem.data.points, term.where or {}
        if term.physical:
            return np.full(len(points), bool(channels_of(term, self.problem.channels)))
        return np.all(
            [np.ones(len(points), dtype=bool), *map(points.has_any, where, where.values(), strict=True)], axis=0
        )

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
        settings, dd = self.settings, self.terms[DD]
        for name, term in self.terms.items():
            self._check_names(name, term)
        self._check_dd(dd)
        # A cloud_size of zero is stored even without its term, to tell that there is no cloud.
        stored = self.used | ({"cloud_size"} if self.available.get("cloud_size") == 0 else set())
        choices = {name: each for name, each in self.available.items() if name in stored}
        record = {name: getattr(settings, name) for name in declared(ModelOptions)} | {
            "pooled": settings.pooled and not self.problem.channel.is_d_term,
            "kernel": settings.kernel_name if is_built_in(dd.kernel) else name_of(dd.kernel),
            "mean": described(dd).get("mean", "zero"),
            "hyperparameters": choices,
            "terms": {name: described(term) for name, term in self.terms.items()},
            "quick": settings.quick,
            "warnings": [*self._switches(), *map(like_the_dd, filter(self._is_like_the_dd, self.terms))],
        }
        return Specification(self.problem, self.terms, choices, record, self._constants)

    @property
    def _constants(self) -> dict[str, float]:
        """In a joint fit of z, the option `spacing` stands in for that column."""
        is_needed = "z" in self.settings.joint and "spacing" not in self.problem.data.points.used_columns()
        return {"spacing": self.settings.spacing} if is_needed else {}

    def _is_like_the_dd(self, name: str) -> bool:
        term, points = self.terms[name], self.problem.data.points
        is_own_effect = term != self.built_in.get(name) and not term.physical and term.kernel not in NUISANCES
        varies = any(len(np.unique(points[column])) > 1 for column in weight_names(term) if column in LABELS) or bool(
            {*QUARKS} & {*weight_names(term)}
        )
        return is_own_effect and not varies and bool(self.selects(term).all())

    def _check_names(self, name: str, term: Term) -> None:
        data, place = self.problem.data, f"the term {name!r}"
        for each, is_needed in hyperparameter_names(term).items():
            if is_needed and each not in self.available:
                columns = data.points.used_columns() if each in weight_names(term) else MEANS[1:]
                cause = "only a weight may depend on" if each in WEIGHT_COLUMNS else "`hyperparameters` does not define"
                raise InputError(
                    f"{place} has the name {each!r}, which {cause}. {suggestion(each, [*self.available, *columns])}"
                )
        provided = {*QUARKS, *self._constants, *(weight_names(self.built_in[name]) if name in self.built_in else ())}
        for column in sorted((weight_names(term).keys() & WEIGHT_COLUMNS) - provided):
            if term.physical and column in (*FUNCTIONAL_COLUMNS, "position"):
                raise InputError(
                    f"{place} is physical, but not every result has the {column} of its weight. Use its profile."
                )
            if not term.physical and column not in data.points.used_columns():
                raise InputError(f"{place} has {column} in its weight, but {data.source} lacks it. Add that column.")
        if name in self.available:
            raise InputError(f"{name!r} names both a term and a hyperparameter. Rename one.")

    def _check_dd(self, dd: Term) -> None:
        if (
            dd.weight != (weight := "u" if self.problem.has_flavours else "1")
            or not dd.physical
            or channels_of(dd, self.problem.channels) != self.problem.channels
        ):
            raise InputError(
                f"the term {DD!r} must be physical, with the weight {weight}, in all the channels of a fit. Give "
                "physical=True, or add another term instead."
            )
        if self.settings.method == "uniform" and (dd.kernel != self._dd.kernel or dd.mean not in (None, "zero")):
            raise InputError(f"'uniform' itself varies the kernel and the mean of the term {DD!r}. Use 'laplace'.")

    def _switches(self) -> Iterator[Diagnostic]:
        if self.settings.infers and (names := self.settings.written_for_paper):
            yield Diagnostic(
                "model-switched",
                f"The kernel is the paper's, because {', '.join(names)} is set and no kernel is named. Its bands are "
                "too narrow at large x and at t = 0. To switch, give --kernel extended (in Python, kernel='extended'), "
                "whose hyperparameters have other scales; or name the kernel 'paper'.",
            )
        dipole = [name for name in DIPOLE if name in self._switched_off and name in self.used]
        if slopes := ", ".join(f"{name} = {DIPOLE[name]:g}" for name in dipole):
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
        "depends on no z, ts or ensemble that varies among them. Results leave it out, so their bands grow by its "
        "prior. Make it physical if it belongs to them.",
    )


def specifications(problems: Sequence[Problem], settings: FitSettings) -> list[Specification]:
    """Of all the fits of one call. Refuses a term or a hyperparameter that none of them has a use for."""
    choosers = [Chooser(settings, problem) for problem in problems]
    found = [each.specification() for each in choosers]
    for name, given in settings.terms.items():
        _check_has_a_use(name, vars(given) if isinstance(given, Term) else given or {}, choosers)
    for name in sorted(useless_hyperparameters(settings, choosers)):
        used = {name for each in choosers for name in each.used}
        raise InputError(f"nothing in this model uses the hyperparameter {name!r}. {_remedy(name, used)}")
    return found


def _check_has_a_use(name: str, given: Mapping[str, Any], choosers: Sequence[Chooser]) -> None:
    """`given` are the fields that the option `terms` sets for the term of this name."""
    built_in, problems = [key for each in choosers for key in each.built_in], [each.problem for each in choosers]
    if "kernel" not in given and name not in built_in:
        raise InputError(
            f"there is no term {name!r} to change or remove, and a new one needs a kernel. {suggestion(name, built_in)}"
        )
    where, having = given.get("where"), [each for each in choosers if name in each.terms]
    if where and not any(each.selects(replace(each.terms[name], where=where)).any() for each in having):
        raise InputError(
            f"the term {name!r} has where = {where}, which selects no row of {problems[0].data.source}. Give "
            f"values that the data have: {_values_of(where, problems)}."
        )


def useless_hyperparameters(settings: FitSettings, choosers: Sequence[Chooser]) -> set[str]:
    """Those given that nothing uses. A built-in one that these data happen not to need is not among them."""
    names = {"scatter", *(name for preset in settings.presets for name in JOINT_HYPERPARAMETERS[preset])}
    if isinstance(settings.dd_kernel, str | None):
        names |= {each.name for each in fields(KERNELS[settings.kernel_name])}
    built_in = [term for each in choosers for term in each.built_in.values()]
    names -= {name for term in built_in for name in hyperparameter_names(term)}
    used = {name for each in choosers for name in each.used}
    of_quarks = {name for name, quark in itertools.product(OF_EACH_QUARK, QUARKS) if f"{name}_{quark}" in used}
    return settings.hyperparameters.keys() - names - used - of_quarks


def _values_of(where: Mapping[str, Any], problems: Sequence[Problem]) -> str:
    columns = {name: np.unique(np.concatenate([each.data.points[name] for each in problems])) for name in where}
    return "; ".join(f"{name} has {first_few(values.tolist(), 8)}" for name, values in columns.items())


def _remedy(name: str, used: set[str]) -> str:
    if name == "quartic_size":
        return "It belongs to the term in m_π⁴. Switch quartic_mass on."
    if owners := [preset for preset, names in JOINT_HYPERPARAMETERS.items() if name in names]:
        return f"It belongs to a term of a joint fit. Set joint to {owners[0]!r} and keep that term, or leave it out."
    if name in EXTENDED_SHAPE:
        return f"It belongs to the kernel 'extended'. Name that, or give your own kernel {name}={name!r}."
    return f"Use it in a term, a kernel or a mean, or leave it out. {suggestion(name, sorted(used))}"
