"""A stored fit at its typical hyperparameters, where the data and every result are sums of independent Gaussians."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from bayesdd.arrays import Floats, Integers
from bayesdd.basis.rows import Rows
from bayesdd.data.design_matrix import origin_row, unmatched_rows
from bayesdd.data.observations import JOINT_COLUMNS
from bayesdd.data.points import LABEL_COLUMNS, Points
from bayesdd.errors import InputError
from bayesdd.likelihood.conditional import Conditional
from bayesdd.likelihood.corrections import TypicalCorrection, typical_weight
from bayesdd.posterior.stored import StoredFit
from bayesdd.posterior.tree import SAMPLE_DIMS, corrections_of
from bayesdd.prior.constraints import constraint_rows
from bayesdd.prior.corrections import built_in_corrections, weighed

DD, NOISE = "dd", "noise"

# Some quantities, as their rows on each process that they see: the double distribution, and corrections.
type Loads = dict[str, Rows]


@dataclass(frozen=True, eq=False)
class LinearModel:
    fit: StoredFit
    scale_factor: float = 1.0  # on the scale at which the data are matched
    used: Integers | None = None  # positions of the points; by default all

    def __post_init__(self) -> None:
        if not has_typical_model(self.fit):
            raise InputError(
                f"{self.fit.label}: this file is from an earlier version, and lacks its typical prior. Fit again."
            )

    @cached_property
    def _corrections(self) -> dict[str, TypicalCorrection]:
        return corrections_of(self.fit.idata)

    @property
    def _typical(self) -> Conditional:
        assert self.fit.reach is not None
        return self.fit.reach.typical

    @property
    def _used(self) -> Integers:
        return np.arange(len(self.fit.data)) if self.used is None else self.used

    @cached_property
    def scatter(self) -> Floats:
        """Its root mean square: one, or one for each point."""
        draws = self.fit.idata["posterior"].to_dataset().get("scatter")
        return np.zeros(1) if draws is None else np.atleast_1d(np.sqrt((draws**2).mean(SAMPLE_DIMS)))

    @cached_property
    def _data(self) -> Loads:
        """Those of the points, and then of the constraints."""
        fit = self.fit
        exact = constraint_rows(fit.settings["constraints"], fit.mesh, fit.label)
        weights = {name: each.weight[self._used] for name, each in self._corrections.items()}
        loads = self._loads(fit.data.points.take(self._used), weights, self.scale_factor)
        return {name: rows.joined(exact.scaled(np.full(len(exact.index), name == DD))) for name, rows in loads.items()}

    @cached_property
    def _noise(self) -> Floats:
        noise = self.fit.data.covariance + np.diag((self.scatter * self.fit.error) ** 2)
        return np.pad(noise[np.ix_(self._used, self._used)], (0, len(self.fit.settings["constraints"])))

    @cached_property
    def _cholesky(self) -> tuple[Floats, bool]:
        return linalg.cho_factor(self.prior_covariance(self._data, self._data) + self._noise)

    def _loads(self, points: Points, weights: Mapping[str, Floats], scale_factor: float = 1.0) -> Loads:
        rows = self.fit.rows(points, scale_factor)
        plain = (
            rows
            if all(self._corrections[name].matched for name in weights)
            else unmatched_rows(points, self.fit.mesh, self.fit.label.channel)
        )
        return {DD: rows} | {
            name: (rows if self._corrections[name].matched else plain).scaled(weight)
            for name, weight in weights.items()
        }

    def results(self, points: Points) -> Loads:
        """Of predictions, which see no correction but those of their ensemble."""
        if (ensembles := self.fit.ensembles) is None:
            return self._loads(points, {})
        return self._loads(
            points,
            {
                name: weight * np.sqrt(np.mean(ensembles.size(name) ** 2))
                for name, weight in ensembles.weights(points).items()
            },
        )

    def measurements(self, points: Points) -> Loads:
        """Of new data, which see every correction."""
        fit, options = self.fit, self.fit.options
        if self._corrections and not options.joint:
            raise InputError(
                f"{fit.label}: the weights of a model of your own are not stored, so new data cannot be judged. Use a "
                "built-in joint fit."
            )
        for name in (column for joint in options.joint for column in JOINT_COLUMNS[joint]):
            if (empty := np.isnan(points[name])).any():
                raise InputError(
                    f"{points.places[empty][0]}: a measurement for the joint fit ({fit.label}) needs its {name}. Add "
                    "that column."
                )
        # Those of the data come first. What a new row leaves empty is theirs.
        columns = {
            name: np.nan_to_num(
                np.append(fit.data.points[name], np.nan_to_num(points[name], nan=fit.data.points[name][0]))
            )
            for name in LABEL_COLUMNS
        }
        values = {
            str(name): draws.values.reshape(-1, 1)
            for name, draws in fit.idata["posterior"].data_vars.items()
            if draws.ndim == 2
        }
        corrections = built_in_corrections(
            fit.label.channel, fit.mesh, values, options, has_spacing="spacing" in fit.data.points.used_columns()
        )
        weights, count = {}, len(fit.data)
        for name, each in corrections.items():
            both, fitted = (
                weighed(each.weight, {key: column[:end] for key, column in columns.items()}) for end in (None, count)
            )
            # A contamination counts from the first ts, which must stay that of the data.
            at = np.abs(fitted[0]).argmax()
            ratio = np.divide(fitted[:, at], both[:, at], out=np.ones(len(both)), where=both[:, at] != 0)
            weights[name] = typical_weight(both * ratio[:, None])[count:]
        return self._loads(points, weights)

    def _between(self, name: str, left: Rows, right: Rows | None = None) -> Floats:
        """The prior covariance from one process; without `right`, only the variances."""
        kernel = self._typical.prior_covariance if name == DD else self._corrections[name].kernel
        free = kernel.variance(left) if right is None else kernel.between(left, right)
        if name == DD or not self._corrections[name].vanishes_at_origin:
            return free
        origin = origin_row(self.fit.mesh, self.fit.label.channel)
        first, second = (
            kernel.between(origin, rows)[0] / np.sqrt(kernel.variance(origin)) for rows in (left, right or left)
        )
        return free - (first**2 if right is None else np.outer(first, second))

    def prior_covariance(self, left: Loads, right: Loads) -> Floats:
        return np.sum([self._between(name, left[name], right[name]) for name in left if name in right], axis=0)

    def _gain(self, loads: Loads) -> Floats:
        """(datum, quantity): how the quantities' means follow the data."""
        return linalg.cho_solve(self._cholesky, self.prior_covariance(self._data, loads))

    def mean(self, loads: Loads) -> Floats:
        values = np.append(
            self.fit.data.value[self._used], [each["value"] for each in self.fit.settings["constraints"]]
        )
        prior = self._typical.prior_mean
        return loads[DD].apply(prior) + (values - self._data[DD].apply(prior)) @ self._gain(loads)

    def covariance(self, left: Loads, right: Loads) -> Floats:
        """Given the data."""
        return self.prior_covariance(left, right) - self.prior_covariance(left, self._data) @ self._gain(right)

    def variances(self, loads: Loads) -> dict[str, Floats]:
        """The variance given the data, by its source. The mean's error has one term for each, so they add up."""
        gain = self._gain(loads)
        parts = {NOISE: (gain * (self._noise @ gain)).sum(axis=0)}
        for name, rows in self._data.items():
            parts[name] = (gain * (self._between(name, rows, rows) @ gain)).sum(axis=0)
            if name in loads:
                parts[name] += self._between(name, loads[name]) - 2 * (
                    gain * self._between(name, rows, loads[name])
                ).sum(axis=0)
        return {name: part.clip(min=0) for name, part in parts.items()}

    def sd(self, loads: Loads) -> Floats:
        return np.sqrt(np.sum(list(self.variances(loads).values()), axis=0))


def has_typical_model(fit: StoredFit) -> bool:
    return fit.reach is not None and (
        not fit.settings.get("corrections") or "typical_corrections" in fit.idata.children
    )
