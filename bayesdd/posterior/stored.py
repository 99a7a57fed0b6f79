"""A fit's tree as the rest of bayesdd reads it. Users see it through `Posterior`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesdd import limits
from bayesdd.arrays import Booleans, Floats
from bayesdd.basis.mesh import Mesh
from bayesdd.basis.rows import Rows
from bayesdd.channels import D_TERM
from bayesdd.data.design_matrix import rows_of
from bayesdd.data.grids import grid_points
from bayesdd.data.observations import Observations
from bayesdd.data.points import T_TOLERANCE, Points, are_forward, without_ensemble
from bayesdd.errors import ExtrapolationWarning, warn
from bayesdd.labels import ENSEMBLE_COLUMNS, Label
from bayesdd.likelihood.conditional import Conditional
from bayesdd.limits import POINTS_AT_ONCE
from bayesdd.options.declaration import picked
from bayesdd.options.fitting import ModelOptions
from bayesdd.posterior.diagnostics import Convergence, ImportanceWeights, Residuals, convergence_of, residuals_of
from bayesdd.posterior.ensembles import Ensembles
from bayesdd.posterior.reach import ALONG_X, Reach, intervals
from bayesdd.posterior.tree import SAMPLE_DIMS, conditional_of, observations_of, settings_of
from bayesdd.posterior.version_1 import typical_of_version_1
from bayesdd.qcd.compton import highest_t


@dataclass(frozen=True, eq=False)
class StoredFit:
    idata: xr.DataTree

    @cached_property
    def settings(self) -> dict[str, Any]:
        return settings_of(self.idata)

    @cached_property
    def label(self) -> Label:
        return Label(**self.settings["label"])

    @cached_property
    def data(self) -> Observations:
        return observations_of(self.idata)

    @property
    def mesh(self) -> Mesh:
        return self.data.mesh

    @property
    def dd(self) -> Floats:
        """(chain, draw, vertex, t)."""
        return np.asarray(self.idata["posterior"]["dd"])

    @cached_property
    def mean_dd(self) -> Floats:
        return self.dd.mean(axis=(0, 1), dtype=float)

    @property
    def error(self) -> Floats:
        """Each point's error as given, before any regularisation."""
        return np.asarray(self.idata["constant_data"]["error"])

    @property
    def scatter(self) -> Floats | None:
        """The draws of `scatter`, if the model has a single one for all points."""
        scatter = self.idata["posterior"].to_dataset().get("scatter")
        return scatter.values if scatter is not None and scatter.ndim == 2 else None

    @cached_property
    def closed_form(self) -> Conditional | None:
        return conditional_of(self.idata, "closed_form")

    @cached_property
    def convergence(self) -> Convergence | ImportanceWeights | None:
        for kind in Convergence, ImportanceWeights:
            if (recorded := self.settings.get(kind.key)) is not None:
                values: Any = {name: np.nan if value is None else value for name, value in recorded.items()}
                return kind(**values)
        sampled = self.settings.get("sampled")
        return convergence_of(self.idata, sampled) if sampled else None

    @cached_property
    def residuals(self) -> Residuals:
        terms = [self.idata["posterior"][name].mean(SAMPLE_DIMS) for name in self.settings.get("corrections", [])]
        return residuals_of(
            self.data, self.error, self.mean(without_ensemble(self.data.points)) + np.sum(terms, axis=0)
        )

    @cached_property
    def residuals_with_scatter(self) -> Residuals:
        typical = 0.0 if self.scatter is None else float(np.median(self.scatter))
        return residuals_of(self.data, self.error, self.residuals.fitted, typical)

    @property
    def options(self) -> ModelOptions:
        """Those that shape the corrections of a built-in model."""
        return ModelOptions(**picked(ModelOptions, self.settings))

    @cached_property
    def ensembles(self) -> Ensembles | None:
        return Ensembles(self.idata, self.data, self.label, self.options) if self.label.physical else None

    def _effects(self, points: Points) -> list[tuple[Floats, Floats]]:
        """What lies between the physical point and each point's ensemble: weights, with their draws on the mesh."""
        if self.ensembles is None:
            return []
        return [(weight, self.ensembles.fields[name]) for name, weight in self.ensembles.weights(points).items()]

    def rows(self, points: Points, scale_factor: float = 1.0) -> Rows:
        points.refuse(
            ~points.fit_for(self.label),
            lambda _: (
                f"this point's channel, z, ts or ensemble is not that of the reconstruction, {self.label}. Leave it "
                "out."
            ),
        )
        return rows_of(points, self.mesh, self.label, scale_factor)

    def draws(self, points: Points, scale_factor: float = 1.0) -> Floats:
        """(chain, draw, point)."""
        limits.RESULT_BYTES.check(8 * math.prod(self.dd.shape[:2]) * len(points), f"draws at {len(points)} points")
        rows = self.rows(points, scale_factor)
        return sum(
            (rows.scaled(weight).apply_to_draws(field) for weight, field in self._effects(points)),
            rows.apply_to_draws(self.dd),
        )

    def mean_and_sd(self, points: Points, scale_factor: float = 1.0) -> tuple[Floats, Floats]:
        mean, sd = np.empty((2, len(points)))
        for rows in np.array_split(np.arange(len(points)), -(-len(points) // POINTS_AT_ONCE)):
            if self.closed_form is not None and not self._effects(points):
                mean[rows], sd[rows] = self.closed_form.mean_and_sd(self.rows(points.take(rows), scale_factor))
            else:
                draws = self.draws(points.take(rows), scale_factor)
                mean[rows], sd[rows] = draws.mean(axis=(0, 1)), draws.std(axis=(0, 1), ddof=1)
        return mean, sd

    def mean(self, points: Points, scale_factor: float = 1.0) -> Floats:
        """Every functional is linear, so its mean is that of the mean DD."""
        if self.closed_form is not None:
            return self.mean_and_sd(points, scale_factor)[0]
        rows = self.rows(points, scale_factor)
        effects = (weight * rows.apply(field.mean(axis=(0, 1), dtype=float)) for weight, field in self._effects(points))
        return sum(effects, rows.apply(self.mean_dd))

    @cached_property
    def reach(self) -> Reach | None:
        """None only for a file of version 1 whose model cannot be told from it."""
        typical = (
            self.closed_form or conditional_of(self.idata, "typical") or typical_of_version_1(self.idata, self.data)
        )
        return None if typical is None else Reach(typical, self.mesh, self.rows, not are_forward(self.data.points))

    def prior_dominated(self, points: Points) -> Booleans:
        return self.reach.dominated(points) if self.reach else np.zeros(len(points), dtype=bool)

    def compton_share(self, points: Points) -> Floats:
        return self.reach.compton_share(points) if self.reach else np.full(len(points), np.nan)

    @property
    def central_t(self) -> float:
        """A round value in the midst of the data."""
        return max(round(float(np.median(self.data.points["t"])), 1) + 0.0, self.mesh.t_min)

    def reach_in_words(self, mu: float | None = None, *, forward: bool = False) -> str:
        """Where the prior dominates, in the midst of the data's range of t; or in the `forward` limit."""
        if self.reach is None:
            return "Not measured, since this file is from an earlier version. Fit again."
        x, t, places = ALONG_X, 0.0 if forward else self.central_t, []
        for xi in (
            [1.0]
            if self.label.channel == D_TERM
            else [0.0]
            if forward or are_forward(self.data.points)
            else [0.0, 0.25, 0.5]
        ):
            runs = intervals(
                x, self.prior_dominated(grid_points(self.label.channel, {"x": x, "xi": xi, "t": t}, mu)[0])
            )
            spans = [
                f"x ≤ {high:g}" if low == x[0] else f"x = {low:g}" + f" to {high:g}" * (high > low)
                for low, high in runs
            ]
            places.append(f"{' and '.join(spans) or 'no x'} at ξ = {xi:g}")
        return f"At t = {t:g} GeV², {f'at {mu:g} GeV' if mu else 'as fitted'}, the prior dominates {'; '.join(places)}."

    def extrapolated(self, t: Floats | float) -> Booleans:
        fitted = self.data.points["t"]
        return np.asarray((t < fitted.min() - T_TOLERANCE) | (t > fitted.max() + T_TOLERANCE))

    def outside_the_data(self, points: Points) -> Booleans:
        """In t, or in the ensemble."""
        return self.extrapolated(points["t"]) | (self.ensembles is not None and self.ensembles.extrapolated(points))

    def unphysical(self, points: Points) -> Booleans:
        """The Compton form factors that no experiment can reach."""
        highest = highest_t(np.where(points.is_kind("compton"), points["xi"], 0), self.options.hadron_mass)
        return points["t"] > highest + T_TOLERANCE

    def warn_of_extrapolation(self, points: Points) -> None:
        if (unphysical := self.unphysical(points)).any():
            xi, t, mass = points["xi"][unphysical][0], points["t"][unphysical][0], self.options.hadron_mass
            warn(
                f"{self.label}: the Compton form factor at ξ = {xi:g} and t = {t:g} GeV² is unphysical: for a hadron "
                f"of {mass:g} GeV, no experiment at that ξ has t above {highest_t(xi, mass):.3g} GeV². The flag "
                "'unphysical' marks each such point.",
                ExtrapolationWarning,
            )
        if self.ensembles is not None and self.ensembles.extrapolated(points).any():
            warn(
                f"{self.label}: the data are from {self.ensembles}. Results outside that range, as at "
                f"{self.ensembles.physical_point}, are extrapolations.",
                ExtrapolationWarning,
            )
        outside, fitted = self.extrapolated(points["t"]), self.data.points["t"]
        if outside.any():
            values = [f"{t:g}" for t in np.unique(points["t"][outside])]
            listed = ", ".join(values if len(values) <= 4 else [values[0], "…", values[-1]])
            warn(
                f"{self.label}: the data cover t from {fitted.min():g} to {fitted.max():g} GeV², so the results "
                f"at t = {listed} are extrapolations.",
                ExtrapolationWarning,
            )

    def attributes(self) -> dict[str, Any]:
        return {"channel": self.label.channel, "data": "simulated" if self.data.simulated else "measured"}

    def labelled_draws(
        self,
        name: str,
        arguments: Mapping[str, ArrayLike | None],
        mu: float | None,
        z: float | None = None,
        scale_factor: float = 1.0,
    ) -> tuple[xr.DataArray, Points]:
        points, grid = grid_points(self.label.channel, arguments, mu, z=z, source=f"{name}()")
        draws, stored = self.draws(points, scale_factor), self.idata["posterior"]
        coords = {dim: stored[dim].values for dim in SAMPLE_DIMS} | dict(grid.coords)
        relevant = {dim for name in ("t", *ENSEMBLE_COLUMNS) if name in grid.coords for dim in grid[name].dims}
        outside = grid.copy(data=self.outside_the_data(points).reshape(grid.shape))
        coords["extrapolated"] = outside.any([dim for dim in grid.dims if dim not in relevant]).variable
        shaped = draws.reshape(*draws.shape[:2], *grid.shape)
        return xr.DataArray(shaped, coords, (*SAMPLE_DIMS, *grid.dims), name, self.attributes()), points
