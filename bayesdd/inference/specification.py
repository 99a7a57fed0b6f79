"""From the options of a fit to its terms and hyperpriors, and from those to the terms at given hyperparameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bayesdd.covariance.kronecker import Covariance
from bayesdd.data.design_matrix import origin_row
from bayesdd.errors import InputError, located
from bayesdd.likelihood.compression import Compression
from bayesdd.likelihood.draws import STATISTICS
from bayesdd.likelihood.problem import Problem
from bayesdd.likelihood.sample import HyperparameterSample
from bayesdd.prior.bound_terms import UNIT, BoundTerm, BoundTerms, Role, Weight, evaluated
from bayesdd.prior.formulas import evaluate, names_in
from bayesdd.prior.hyperparameters import of_source
from bayesdd.prior.kernels import BuiltInKernel, DTermKernel, covariance_of, is_built_in
from bayesdd.prior.means import mean_on_mesh
from bayesdd.prior.presets import PARTS_OF_TERMS
from bayesdd.prior.terms import NUISANCES, Term, weight_names
from bayesdd.vocabulary.arrays import Tensor
from bayesdd.vocabulary.channels import CHANNELS

# A fit's file has each term's values under its name, beside these.
_RESERVED_NAMES = ("y", "replicated", "scatter", "log_likelihood", "chain", "draw", "point", "vertex", "t", *STATISTICS)


@dataclass(frozen=True, eq=False)
class Specification:
    """The model of one fit, as plain data."""

    problem: Problem
    terms: Mapping[str, Term]
    choices: Mapping[str, Any]  # a number or a prior for each hyperparameter
    settings: Mapping[str, Any]  # what to store with the result
    constants: Mapping[str, float] = field(default_factory=dict)  # for columns that the data lack

    def __post_init__(self) -> None:
        for name in self.terms:
            if not isinstance(name, str) or not name.strip(". ") or "/" in name or name in _RESERVED_NAMES:
                raise InputError(
                    f"a term cannot be named {name!r}. Give a name without '/', and none of {_RESERVED_NAMES}."
                )

    def bound(self, values: Mapping[str, Tensor]) -> dict[str, BoundTerm]:
        """At these hyperparameters, which are numbers or random variables. Terms with one kernel share its matrices."""
        problem, bound = self.problem, {}
        covariances: dict[Any, Covariance] = {}
        for name, term in self.terms.items():
            with located(f"the term {name!r}"):
                # A user's kernel may be unhashable, or hold arrays that cannot be compared.
                kernel = term.kernel if is_built_in(term.kernel) else id(term.kernel)
                key = kernel, term.profile, term.vanishes_at_origin
                if key not in covariances:
                    covariances[key] = self._covariance(term, values)
                mean = mean_on_mesh(term.mean, problem.mesh, problem.label.channel, values)
                weight = self._weight(term, {**values, **self.constants})
                bound[name] = BoundTerm(covariances[key], weight, mean, self._roles[name])
        return evaluated(bound, _folded)

    def _covariance(self, term: Term, values: Mapping[str, Tensor]) -> Covariance:
        mesh, channel = self.problem.mesh, CHANNELS[self.problem.label.channel]
        if not callable(term.kernel):
            return UNIT
        if isinstance(term.kernel, BuiltInKernel) and isinstance(term.kernel, DTermKernel) != channel.is_d_term:
            raise InputError(
                f"the channel is {channel.name}. DTermKernel is for the channel D, and only for it. Give the other "
                "kernel, or name the term's channels in its `where`."
            )
        covariance = covariance_of(term.kernel, mesh, values)
        if term.profile != "1":
            profile = evaluate(term.profile, {**values, "beta": mesh.beta, "alpha": mesh.alpha})
            covariance = covariance.scaled(profile * np.ones(len(mesh.beta)))
        # An odd channel's amplitudes are zero at the origin already.
        vanishes = term.vanishes_at_origin and channel.is_even
        return replace(covariance, zero_at=origin_row(mesh, channel.name)) if vanishes else covariance

    def _weight(self, term: Term, values: Mapping[str, Tensor]) -> Weight:
        if isinstance(term.weight, str):
            return Weight(term.weight, {name: values[name] for name in names_in(term.weight) if name in values})
        from bayesdd.inference.model.weights import as_formula  # imports PyTensor

        weight = as_formula(term.weight, self.problem.data.points, values)
        if term.physical and "position" in weight.columns:
            raise InputError(
                "it is physical, so results need its weight as a formula. Use only arithmetic and functions such as "
                "numpy.exp and pm.math.where."
            )
        return weight

    @cached_property
    def _roles(self) -> dict[str, Role]:
        return {
            name: Role(
                part=term.part or PARTS_OF_TERMS.get(name, name),
                physical=term.physical,
                matched=_is_matched(term),
                data_only=term.data_only or term.kernel in NUISANCES,
                where=term.where or {},
                nuisance=term.kernel if isinstance(term.kernel, str) else None,
            )
            for name, term in self.terms.items()
        }

    def scatter(self, values: Mapping[str, Tensor]) -> Sequence[Tensor]:
        """One for all points; or, with sources, each lattice's own and none for those at the physical point."""
        of_each = [
            0.0 if source in self.problem.physical_sources else values[of_source("scatter", source)]
            for source in self.problem.sources
        ]
        return of_each or [values.get("scatter", 0.0)]

    def sample(self, values: Mapping[str, float]) -> HyperparameterSample:
        """At hyperparameters that are all numbers."""
        terms = evaluated(self.bound(values), refuse_variable)
        scatter = self.problem.at_data(np.array(self.scatter(values), dtype=float))
        sample = HyperparameterSample(self.dense, terms, scatter)
        return replace(sample, terms=with_preliminary(terms, sample))

    @cached_property
    def dense(self) -> Compression:
        return Compression.of(self.problem)


def _is_matched(term: Term) -> bool:
    """An effect that depends on z or ts belongs to the measurement, and not to the double distribution."""
    by_default = term.physical or {"z", "ts"}.isdisjoint(weight_names(term))
    return by_default if term.matched is None else term.matched


def _folded(expression: Tensor) -> Tensor:
    """A user's function may build a graph of mere numbers, as PyMC's kernels do."""
    from bayesdd.inference.model.interpreter import folded

    return folded(expression)


def refuse_variable(variable: Tensor) -> None:
    raise InputError(
        f"a term or a hyperparameter holds {variable}, which depends on no variable of this model. Give a kernel the "
        "name of a hyperparameter, as in sigma='size', and put its prior in `hyperparameters`. To use variables of "
        "your own model, call build_model inside it."
    )


@threadpool_limits.wrap(limits=1)  # so that its last bits, and with them the chains, do not depend on the cores
def with_preliminary(terms: BoundTerms, typical: HyperparameterSample) -> BoundTerms:
    """Check the terms at typical hyperparameters, and give each nuisance the means of a first fit at those."""
    for name, term in typical.terms.items():
        with located(f"the term {name!r}"):
            _check(term, *typical.problem.mesh.shape)
    if not any(term.role.nuisance for term in terms.values()):
        return terms
    first = replace(typical, terms={name: term for name, term in typical.terms.items() if not term.role.nuisance})
    preliminary = {name: replace(term, mean=first.conditional.mean_of(name)) for name, term in first.terms.items()}
    return {
        name: replace(term, preliminary=preliminary) if term.role.nuisance else term for name, term in terms.items()
    }


def _check(term: BoundTerm, vertices: int, knots: int) -> None:
    """A kernel that is no covariance would otherwise show only as a log-density that is NaN."""
    if not term.role.nuisance and term.covariance.shape != ((vertices, vertices), (knots, knots)):
        raise InputError(
            f"the kernel's matrices have the shapes {term.covariance.shape}, but the mesh has {vertices} vertices "
            f"and {knots} knots in t. Build them from mesh.beta, mesh.alpha and mesh.t."
        )
    if term.mean is not None and not np.isfinite(term.mean).all():
        raise InputError("the prior mean is not finite at every vertex. Check it at the edges of the triangle.")
    term.covariance.check()
