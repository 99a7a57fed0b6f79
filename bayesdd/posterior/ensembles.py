"""A fit of all ensembles at once: its double distribution away from the physical point, and what it cannot tell."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from bayesdd.arrays import Booleans, Floats
from bayesdd.basis.rows import Rows
from bayesdd.data.design_matrix import origin_row, rows_of
from bayesdd.data.observations import Observations
from bayesdd.data.points import Points
from bayesdd.errors import InputError
from bayesdd.labels import ENSEMBLE_COLUMNS, LABELS, Label
from bayesdd.likelihood.conditional import Conditional
from bayesdd.likelihood.corrections import TypicalCorrection
from bayesdd.likelihood.draws import generator
from bayesdd.options.fitting import ModelOptions
from bayesdd.posterior.tree import corrections_of, settings_of
from bayesdd.prior.corrections import ensemble_columns_of, ensemble_effects, weighed
from bayesdd.prior.gaussian import GaussianPrior

_DRAWS_AT_ONCE = 100
_NUGGET = 1e-8  # of the variance: above the rounding of the stored effects, and far below any band
# The physical value counts as undetermined if its error is this many times that of one ensemble.
_LARGEST_LEVERAGE = 10
_LIMITS = {
    "pion_mass": "the limit of the physical mass",
    "spacing": "the continuum limit",
    "box": "the limit of infinite volume",
}
_NOUNS = {"pion_mass": "pion mass", "spacing": "spacing", "box": "volume"}


@dataclass(frozen=True, eq=False)
class Ensembles:
    idata: xr.DataTree
    data: Observations
    label: Label
    options: ModelOptions

    def filled(self, points: Points) -> dict[str, Floats]:
        """The columns that the weights need. What a point leaves empty is physical."""
        defaults = {
            "z": self.label.z or 0,
            "ts": 0,
            "spacing": 0,
            "pion_mass": self.options.physical_mass,
            "box": np.inf,
        }
        return {name: np.where(np.isnan(points[name]), default, points[name]) for name, default in defaults.items()}

    def weights(self, points: Points) -> dict[str, Floats]:
        """How much of each of `fields` adds to the physical double distribution; without those that nowhere do."""
        if not points.used_columns().keys() & ENSEMBLE_COLUMNS:
            return {}
        if "ensembles" not in self.options.joint:
            raise InputError(
                f"{self.label}: the weights of a model of your own are not stored, so it predicts only where they "
                "vanish. Leave out spacing, pion_mass and box."
            )
        weights = {
            name: weighed(each, self.filled(points)) for name, (_, each) in ensemble_effects(self.options).items()
        }
        return {name: weight for name, weight in weights.items() if weight.any()}

    def size(self, effect: str) -> Floats:
        """For each draw."""
        draws = self.idata["posterior"]
        return np.ravel(draws["sigma"]) * np.ravel(draws[ensemble_effects(self.options)[effect][0]])

    @cached_property
    def fields(self) -> dict[str, Floats]:
        """Each effect on the mesh, as (chain, draw, vertex, t). Only its values at the points bear on it."""
        weights, typical = self.weights(self.data.points), corrections_of(self.idata)
        rows = rows_of(self.data.points, self.data.mesh, self.label)
        return {
            name: self._field(name, typical[name], rows.scaled(weights.get(name, np.zeros(len(self.data)))))
            for name in ensemble_effects(self.options)
        }

    def _field(self, name: str, typical: TypicalCorrection, rows: Rows) -> Floats:
        mesh, sizes = self.data.mesh, self.size(name)
        at_points = np.asarray(self.idata["posterior"][name]).reshape(len(sizes), -1)
        if typical.vanishes_at_origin:
            rows, at_points = rows.joined(origin_row(mesh, self.label.channel)), np.pad(at_points, [(0, 0), (0, 1)])
        variance = typical.kernel.variance(rows)
        noise = np.diag(np.where(variance > 0, _NUGGET * variance, 1))
        prior = GaussianPrior.build(np.zeros(mesh.shape), typical.kernel.plane, typical.kernel.t)
        conditional = Conditional(prior.mean, prior.covariance, rows, np.zeros(len(variance)), noise)
        settings = settings_of(self.idata)
        rng = generator(settings["seed"], settings.get("stream", self.label.file_stem), name)
        field: np.ndarray = np.empty((len(sizes), *mesh.shape), dtype=np.float32)
        for part in map(list, itertools.batched(range(len(sizes)), _DRAWS_AT_ONCE)):
            free = sizes[part, None, None] * prior.draw(len(part), rng)
            field[part] = conditional.update(free, conditional.weights(free, -at_points[part]))
        return field.reshape(self.idata["posterior"]["dd"].shape)

    def extrapolated(self, points: Points) -> Booleans:
        asked, fitted = self.filled(points), self.data.points
        return np.any(
            [(asked[name] < fitted[name].min()) | (asked[name] > fitted[name].max()) for name in ENSEMBLE_COLUMNS],
            axis=0,
        )

    @property
    def physical_point(self) -> str:
        if "ensembles" not in self.options.joint:
            return "the point where the corrections' weights vanish"
        return f"the physical point (a = 0, m_π = {self.options.physical_mass:g} GeV, infinite volume)"

    def __str__(self) -> str:
        spans = [
            LABELS[name].replace("{:.9g}", f"{column.min():.3g}" + f" to {column.max():.3g}" * bool(np.ptp(column)))
            for name, column in self.data.points.used_columns().items()
            if name in ENSEMBLE_COLUMNS
        ]
        return f"{len(self.data.points.by_ensemble())} ensembles, with {', '.join(spans)}"

    @property
    def shared(self) -> dict[str, float]:
        """The columns in which all the ensembles agree."""
        columns = {name: self.data.points[name] for name in ENSEMBLE_COLUMNS}
        return {name: float(column[0]) for name, column in columns.items() if np.ptp(column) == 0}

    def cautions(self) -> list[str]:
        """What the ensembles cannot determine."""
        if "ensembles" not in self.options.joint:
            return []
        points = self.data.points
        each = points.take(np.array([rows[0] for rows in points.by_ensemble().values()])).with_columns(z=np.nan)
        weights, found = self.weights(each), []
        column_of = {
            name: ensemble_columns_of(weight)[-1] for name, (_, weight) in ensemble_effects(self.options).items()
        }
        weights = {name: weight for name, weight in weights.items() if self.size(name).any()}
        single = [column for column in _LIMITS if column in self.shared and column in map(column_of.get, weights)]
        if single:
            nouns, limits = (" and ".join(words[name] for name in single) for words in (_NOUNS, _LIMITS))
            finding = {
                1: f"With a single {nouns}, {limits} rests",
                2: f"A single {nouns} determine neither limit: {limits} rest",
            }
            found.append(f"{finding[len(single)]} on the prior, and so does the width of the band.")
        varied = {name: weight for name, weight in weights.items() if column_of[name] not in single}
        design = np.column_stack([np.ones(len(each)), *varied.values()])
        leverage = np.sqrt(np.linalg.inv(design.T @ design + 1e-9 * np.eye(design.shape[1]))[0, 0])
        if leverage > _LARGEST_LEVERAGE:
            nouns = ", ".join(dict.fromkeys(_NOUNS[column_of[name]] for name in varied))
            found.append(
                f"These {len(each)} ensembles cannot tell the physical value from the effects of {nouns}, so it rests "
                "in part on the prior. Add ensembles that differ in one of these alone."
            )
        if fixed := [
            _NOUNS[column_of[name]] for name in column_of if not self.size(name).any() and name != "quartic_effect"
        ]:
            found.append(
                f"The effect of the {' and '.join(fixed)} is fixed to zero, so the band leaves that limit out."
            )
        return found
