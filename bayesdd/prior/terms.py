"""A term of the linear model: a Gaussian process on the mesh, and the weight with which each point sees it.

    y = Σ_terms weight(point) · row(point) · f + noise,        f ~ N(mean, K), independent

The double distribution is the term whose weight is 1. A result is the same sum, over the terms that results see.
"""

import ast
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from types import ModuleType
from typing import Any, Literal

import numpy as np

from bayesdd.arrays import Floats, Tensor, is_symbolic
from bayesdd.covariance.kronecker import Covariance
from bayesdd.errors import InputError

DD = "dd"
# Data see every term. Of the results all do, or those that name an ensemble or a source, or none.
type SeenBy = Literal["all", "ensembles", "sources", "data"]
# A term changes its scale as the double distribution does, or not at all; or it is seen through what another matching
# prescription would add to the rows; or only through their part that is quarks plus antiquarks.
type RowKind = Literal["matched", "unmatched", "prescription", "antiquarks"]

_NO_FORMULA = "the weight {!r} is no formula that bayesdd writes, so its file is damaged. Fit again."
_OPERATORS: dict[type, Callable[..., Tensor]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}


def is_elementwise(function: str) -> bool:
    return function == "where" or isinstance(getattr(np, function, None), np.ufunc)


@dataclass(frozen=True, eq=False)
class Weight:
    """A formula such as `size * (z / 0.5)**2`. It is text, so that a file can hold it and needs no pickle.

    Its names are keys of `values`, or else columns of the points. `name[position]` has one value for each datum.
    """

    formula: str = "1"
    values: Mapping[str, Tensor] = field(default_factory=dict)

    @property
    def columns(self) -> list[str]:
        return [name for name in names_in(self.formula) if name not in self.values]

    def evaluated(self, value_of: Callable[[Tensor], Tensor]) -> "Weight":
        values = {name: value_of(each) if is_symbolic(each) else each for name, each in self.values.items()}
        return Weight(self.formula, values)

    def at(self, columns: Mapping[str, Tensor], library: ModuleType = np) -> Tensor:
        """`library` has the functions under NumPy's names. Python never runs the formula: a file may hold anything."""
        known = {**columns, **self.values}

        def value(node: ast.expr) -> Tensor:
            match node:
                case ast.Constant(int() | float() as number):
                    return np.float64(number)
                case ast.Name(name) if name in known:
                    return known[name]
                case ast.Subscript(array, position):
                    return value(array)[..., value(position).astype("int64")]
                case ast.BinOp(left, symbol, right) if type(symbol) in _OPERATORS:
                    return _OPERATORS[type(symbol)](value(left), value(right))
                case ast.Call(ast.Name(name), arguments) if is_elementwise(name):
                    return getattr(library, name)(*map(value, arguments))
            raise InputError(_NO_FORMULA.format(self.formula))

        return value(_parsed(self.formula))


@cache
def _parsed(formula: str) -> ast.expr:
    try:
        return ast.parse(formula, mode="eval").body
    except (SyntaxError, ValueError) as error:
        raise InputError(_NO_FORMULA.format(formula)) from error


@cache
def names_in(formula: str) -> list[str]:
    nodes = list(ast.walk(_parsed(formula)))
    functions = [node.func for node in nodes if isinstance(node, ast.Call)]
    return list(dict.fromkeys(node.id for node in nodes if isinstance(node, ast.Name) and node not in functions))


@dataclass(frozen=True, eq=False)
class Term:
    covariance: Covariance | Any  # a correction may have another class with the same methods, such as RankOne
    weight: Weight = field(default_factory=Weight)
    mean: Tensor = None  # over (vertex, t); None is zero
    rows: RowKind = "matched"
    seen_by: SeenBy = "all"
    part: str = "inverse_problem"  # of the error budget
    sources: Sequence[str] = ()  # if any are listed, the points of other sources do not see it

    def evaluated(self, value_of: Callable[[Tensor], Tensor]) -> "Term":
        """With numbers in place of its PyTensor expressions."""
        mean = value_of(self.mean) if is_symbolic(self.mean) else self.mean
        return replace(
            self, covariance=self.covariance.evaluated(value_of), weight=self.weight.evaluated(value_of), mean=mean
        )

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        draws = self.covariance.draw(count, rng)
        return draws if self.mean is None else draws + self.mean


type Terms = Mapping[str, Term]


def clipped(terms: Terms) -> Terms:
    return {name: replace(term, covariance=term.covariance.clipped()) for name, term in terms.items()}


def plug_in(samples: list[Terms]) -> Terms:
    """Each term's mean and covariance, averaged over samples of the hyperparameters."""
    return {
        name: replace(
            term,
            covariance=term.covariance.average([each[name].covariance.clipped() for each in samples]),
            mean=None if term.mean is None else sum(each[name].mean for each in samples) / len(samples),
        )
        for name, term in samples[0].items()
    }
