"""How a list of points sees each term: the design matrix of the linear model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesdd.arrays import Booleans, Floats, Integers
from bayesdd.basis.rows import Rows
from bayesdd.data.points import Points
from bayesdd.labels import ENSEMBLE_COLUMNS
from bayesdd.prior.terms import Term, Terms

# Linear functionals of several terms at once: the weighted rows on each term that they see.
type Functionals = Mapping[str, Rows]


@dataclass(frozen=True, eq=False)
class Design:
    """Of data, of results, or of both: a constraint is a result."""

    points: Points
    is_datum: Booleans
    matched: Rows
    unmatched: Rows  # without the change of scale from the double distribution to the point
    prescription: Rows  # what another matching prescription adds to `matched`; only data have use for it
    antiquarks: Rows  # `matched`, but of a whole GPD only the half that has the sea
    # What the weights need: each point's own value, or else the one that it takes by default. NaN if there is none.
    columns: Mapping[str, Floats]
    fallback: Mapping[str, float]  # a datum's, at which every weight is finite

    def take(self, positions: Integers) -> "Design":
        return replace(
            self,
            points=self.points.take(positions),
            is_datum=self.is_datum[positions],
            matched=self.matched.take(positions),
            unmatched=self.unmatched.take(positions),
            prescription=self.prescription.take(positions),
            antiquarks=self.antiquarks.take(positions),
            columns={name: column[positions] for name, column in self.columns.items()},
        )

    def rows(self, term: Term) -> Rows:
        return getattr(self, term.rows)

    def sees(self, term: Term) -> Booleans:
        seen = self.is_datum | (
            self._names_an_ensemble(term) if term.seen_by == "ensembles" else term.seen_by != "data"
        )
        if term.rows == "antiquarks":
            seen &= self.points.of_channel("is_in_dvcs") | self.points.is_whole
        if term.sources:  # a result may name an ensemble without its source
            seen &= np.isin(self.points.source, [*term.sources, ""] if term.seen_by == "ensembles" else term.sources)
        return seen

    def _names_an_ensemble(self, term: Term) -> Booleans:
        needed = [name for name in term.weight.columns if name in ENSEMBLE_COLUMNS] or ENSEMBLE_COLUMNS
        is_named = np.any([~np.isnan(self.points[name]) for name in needed], axis=0)
        if term.rows == "unmatched" and "z" in term.weight.columns:  # an artefact of the operator, which MS-bar has not
            is_named &= self.columns["z"] > 0
        return is_named

    def _relevant(self, terms: Terms) -> Terms:
        """Data keep even the terms that they do not see, so that any two sets of data have the same."""
        return {name: term for name, term in terms.items() if self.is_datum.any() or self.sees(term).any()}

    def columns_for(self, term: Term) -> dict[str, Floats]:
        """The columns of its weight, and `seen`: 1 for each point that sees it, and 0 for the others."""
        key = *term.weight.columns, term.rows, term.seen_by, tuple(term.sources)
        if key not in self._known_columns:
            self._known_columns[key] = self._columns_for(term)
        return self._known_columns[key]

    @cached_property
    def _known_columns(self) -> dict[object, dict[str, Floats]]:
        """They are the same for every sample of the hyperparameters."""
        return {}

    def _columns_for(self, term: Term) -> dict[str, Floats]:
        seen = self.sees(term)
        needed = self.columns.keys() & term.weight.columns
        columns = {name: np.where(seen, self.columns[name], self.fallback[name]) for name in sorted(needed)}
        for name, column in columns.items():
            require_column(self.points, name, column)
        return columns | {"seen": seen.astype(float)}

    def weights(self, term: Term) -> Floats:
        """(..., point). Any leading axes are those of the weight's values: the draws of a stored fit."""
        columns = self.columns_for(term)
        with np.errstate(all="ignore"):
            weights = term.weight.at(columns) * columns["seen"]
        self.points.refuse(
            ~np.isfinite(weights).reshape(-1, len(self.points)).all(axis=0),
            lambda _: f"the weight {term.weight.formula} is not finite here. Leave out a column to get its limit.",
        )
        return weights

    def functionals(self, terms: Terms) -> Functionals:
        """Draws of a weight give its plug-in value: their root mean square, with the sign of the first."""
        weights = {name: self.weights(term) for name, term in self._relevant(terms).items()}
        return {
            name: self.rows(terms[name]).scaled(np.copysign(np.sqrt(np.mean(draws**2, axis=0)), draws[0]))
            for name, weight in weights.items()
            for draws in [weight.reshape(-1, len(self.points))]
        }

    def values(self, terms: Terms, fields: Mapping[str, Floats]) -> dict[str, Floats]:
        """What each term adds to each point, given its draws on the mesh."""
        return {
            name: self.weights(term) * self.rows(term).apply_to_draws(fields[name])
            for name, term in self._relevant(terms).items()
        }


def require_column(points: Points, name: str, column: Floats) -> None:
    remedy = f"a term of this model needs this point's {name}. Add that column, or give --constant {name}=VALUE."
    if name == "position":
        remedy = (
            "the weights of this model are not stored as a formula, so they are known only at its data. Fit again, "
            "with weights that use only arithmetic and functions such as exp; or leave out spacing, pion_mass and box."
        )
    points.refuse(np.isnan(column), lambda _: remedy)
