"""A term on the mesh of one fit, at given hyperparameters: the form in which it is fitted, stored and used.

    y = Σ_terms weight(point) · row(point) · f + noise,        f ~ N(mean, K), independent

A result is the same sum, over the terms that it sees.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from bayesdd.covariance.kronecker import Covariance
from bayesdd.prior.formulas import evaluate, names_in
from bayesdd.vocabulary.arrays import Floats, Tensor, is_symbolic
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS

UNIT = Covariance(np.ones((1, 1)), np.ones((1, 1)))  # of a nuisance, which is a single number


@dataclass(frozen=True, eq=False)
class Weight:
    """The names in its formula are keys of `values`, or else columns of the points."""

    formula: str = "1"
    values: Mapping[str, Tensor] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        return [name for name in names_in(self.formula) if name not in self.values]

    def evaluated(self, value_of: Callable[[Tensor], Tensor]) -> Weight:
        values = {name: value_of(each) if is_symbolic(each) else each for name, each in self.values.items()}
        return Weight(self.formula, values)

    def at(self, columns: Mapping[str, Tensor]) -> Tensor:
        return evaluate(self.formula, {**columns, **self.values})


@dataclass(frozen=True, eq=False, kw_only=True)
class Role:
    """Which rows see a term, and how. `Term` explains the fields."""

    part: str
    physical: bool = False
    matched: bool = True
    data_only: bool = False
    where: Mapping[str, list[Any]] = field(default_factory=dict)
    nuisance: str | None = None


DD_ROLE = Role(part="inverse_problem", physical=True)


@dataclass(frozen=True, eq=False)
class BoundTerm:
    covariance: Covariance
    weight: Weight = field(default_factory=Weight)
    mean: Tensor = None  # over (vertex, t); None is zero
    role: Role = DD_ROLE
    # For a nuisance: the other terms, with the means of a first fit. Its shift is that of their prediction.
    preliminary: BoundTerms | None = None

    @property
    def ensemble_columns(self) -> list[str]:
        """Those by which a prediction asks for it. A weight that is known only at the data may depend on any."""
        names = {*self.weight.columns, *self.role.where}
        is_effect = not (self.role.physical or self.role.data_only)
        return [name for name in ENSEMBLE_COLUMNS if is_effect and (name in names or "position" in names)]

    @property
    def is_in_results(self) -> bool:
        role = self.role
        return role.physical or bool(self.ensemble_columns) or ("source" in role.where and not role.data_only)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        draws = self.covariance.draw(count, rng)
        return draws if self.mean is None else draws + self.mean


type BoundTerms = Mapping[str, BoundTerm]


def evaluated(
    terms: BoundTerms, value_of: Callable[[Tensor], Tensor], kind: type[Covariance] = Covariance
) -> dict[str, BoundTerm]:
    """With each PyTensor expression replaced. Terms that share a covariance still do, and it is of this `kind`."""
    covariance = cache(lambda shared: shared.evaluated(value_of, kind))
    return {
        name: BoundTerm(
            covariance(term.covariance),
            term.weight.evaluated(value_of),
            value_of(term.mean) if is_symbolic(term.mean) else term.mean,
            term.role,
            term.preliminary,
        )
        for name, term in terms.items()
    }


def clipped(terms: BoundTerms) -> BoundTerms:
    return {
        name: replace(term, covariance=term.covariance.clipped) if term.covariance.lowest_eigenvalue else term
        for name, term in terms.items()
    }


def plug_in(samples: list[BoundTerms]) -> BoundTerms:
    """Each term's mean and covariance, averaged over samples of the hyperparameters."""
    means = {name: [each[name].mean for each in samples if each[name].mean is not None] for name in samples[0]}
    return {
        name: replace(
            term,
            covariance=Covariance.average([each[name].covariance.clipped for each in samples]),
            mean=sum(means[name]) / len(samples) if means[name] else None,
        )
        for name, term in samples[0].items()
    }
