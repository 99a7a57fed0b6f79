"""A fit of all ensembles at once: their range, and what they cannot tell."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesdd.data.points import Points
from bayesdd.errors import Diagnostic
from bayesdd.likelihood.problem import Problem
from bayesdd.prior.bound_terms import BoundTerms
from bayesdd.prior.presets import PARTS_OF_TERMS
from bayesdd.vocabulary.arrays import Booleans, Integers
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS, LABELS, same_label

# The physical value counts as undetermined if its error is this many times that of one ensemble.
_LARGEST_LEVERAGE = 10
_NOUNS = {"pion_mass": "pion mass", "spacing": "spacing", "box": "volume"}
_LIMITS = {
    "pion_mass": "the limit of the physical mass",
    "spacing": "the continuum limit",
    "box": "the limit of infinite volume",
}


@dataclass(frozen=True, eq=False)
class Ensembles:
    problem: Problem
    terms: BoundTerms
    positions: Integers  # of the data that are extrapolated: all, or those of the sources that have several ensembles

    @cached_property
    def points(self) -> Points:
        return self.problem.data.points.take(self.positions)

    def extrapolated(self, points: Points) -> Booleans:
        outside = np.zeros(len(points), dtype=bool)
        for name, physical in self.problem.inputs.ensemble.items():
            asked, fitted = np.nan_to_num(points[name], nan=min(physical, 1e9)), self.points[name]
            if not np.isnan(fitted).all():
                outside |= ~same_label(asked, asked.clip(np.nanmin(fitted), np.nanmax(fitted)))
        return outside

    @property
    def physical_point(self) -> str:
        if not any(term.ensemble_columns and name in PARTS_OF_TERMS for name, term in self.terms.items()):
            return "the point where the corrections' weights vanish"
        return f"the physical point (a = 0, m_π = {self.problem.inputs.physical_mass:g} GeV, infinite volume)"

    def __str__(self) -> str:
        points = self.points
        spans = [
            LABELS[name].replace(
                "{:.9g}", " to ".join(dict.fromkeys(f"{end:.3g}" for end in (min(column), max(column))))
            )
            for name, column in points.used_columns().items()
            if name in ENSEMBLE_COLUMNS
        ]
        return f"{len(points.by_ensemble())} ensembles, with {', '.join(spans)}"

    @property
    def shared(self) -> dict[str, float]:
        """The columns in which all the ensembles agree."""
        columns = {name: self.points[name] for name in ENSEMBLE_COLUMNS}
        return {name: float(column[0]) for name, column in columns.items() if np.ptp(column) == 0}

    def warnings(self) -> Iterator[Diagnostic]:
        """What the ensembles cannot determine."""
        points = self.points
        design = self.problem.design.take(self.positions[[rows[0] for rows in points.by_ensemble().values()]])
        # For each column, the weights on the ensembles of the terms that its limit removes.
        weights: dict[str, list[np.ndarray]] = {}
        for term in self.terms.values():
            if own := [name for name in term.ensemble_columns if name in term.weight.columns]:
                weights.setdefault(own[-1], []).append(design.weights(term).reshape(-1, len(design.points))[0])
        is_physical = same_label(design.points["pion_mass"], self.problem.inputs.physical_mass).all()
        left_out = [name for name in _NOUNS if name in weights and not np.any(weights[name])]
        single = [name for name in _NOUNS if name in weights and name in self.shared and name not in left_out]
        if single:
            nouns, limits = (" and ".join(words[name] for name in single) for words in (_NOUNS, _LIMITS))
            start = f"A single {nouns} determine neither limit: {limits} rest"
            if len(single) == 1:
                start = f"With a single {nouns}, {limits} rests"
            yield Diagnostic("limit-from-prior", f"{start} on the prior, and so does the width of the band.")
        varied = [name for name in _NOUNS if name in weights and name not in single + left_out]
        matrix = np.column_stack([np.ones(len(design.points)), *(each for name in varied for each in weights[name])])
        if np.linalg.inv(matrix.T @ matrix + 1e-11 * np.eye(matrix.shape[1]))[0, 0] > _LARGEST_LEVERAGE**2:
            yield Diagnostic(
                "limit-from-prior",
                f"These {len(matrix)} ensembles cannot tell the physical value from the effects of "
                f"{', '.join(map(_NOUNS.__getitem__, varied))}, so it rests in part on the prior. Add ensembles that "
                "differ in one of these alone.",
            )
        if nouns := " and ".join(_NOUNS[name] for name in left_out if not (name == "pion_mass" and is_physical)):
            yield Diagnostic(
                "limit-left-out", f"The effect of the {nouns} is fixed to zero, so the band leaves that limit out."
            )
