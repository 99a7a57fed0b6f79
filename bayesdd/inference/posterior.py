"""The result of a fit: its DataTree, and any functional of its double distribution."""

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
from bayesdd.channels import Label
from bayesdd.data.design_matrix import rows_of
from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.data.grids import grid_points
from bayesdd.data.observations import Observations
from bayesdd.data.points import T_TOLERANCE, Points
from bayesdd.errors import ExtrapolationWarning, InputError, check_type, warn
from bayesdd.files import PathLike, atomic_buffer, existing_file
from bayesdd.inference import summary
from bayesdd.inference.diagnostics import Convergence, Residuals, convergence_of, residuals_of
from bayesdd.inference.gaussian import Conditional
from bayesdd.inference.tree import FORMAT, GROUPS, SAMPLE_DIMS, closed_form_of, observations_of, settings_of

_POINTS_AT_ONCE = 2000


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """One reconstruction. `print(posterior)` gives its summary, and `idata` is ArviZ's DataTree.

    `gpd`, `ioffe`, `moment`, `window` and `dd` return draws, over (chain, draw, ...). Each kinematic argument is a
    number, a sequence, which adds a dimension of its name, or a DataArray, which brings its own dimensions. The
    coordinate `extrapolated` marks each t outside the range of the data.

    Results are as fitted, unless `mu` (GeV) asks for MS-bar at that scale, or `z` (fm) asks an MS-bar fit for the
    pseudo-distribution. Matching is done at μ₀ = scale_factor · ħc/z; the paper varies that by √2 either way.
    """

    idata: xr.DataTree

    def __repr__(self) -> str:
        origin = "simulated points" if self.data.simulated else "points"
        return f"<Posterior: {self.label}; {self.settings['method']}, {len(self.data)} {origin}>"

    def __str__(self) -> str:
        return self.summary()

    @property
    def settings(self) -> dict[str, Any]:
        """Everything that the fit depended on, as stored in its file."""
        return settings_of(self.idata)

    @cached_property
    def label(self) -> Label:
        """The `channel`, `z`, `ts` and `mu` of the data."""
        return Label(**self.settings["label"])

    @cached_property
    def data(self) -> Observations:
        """The fitted points, with the covariance as the fit used it."""
        return observations_of(self.idata)

    @property
    def mesh(self) -> Mesh:
        return self.data.mesh

    @property
    def converged(self) -> bool:
        """R̂ ≤ 1.01, bulk ESS ≥ 400 and no divergences. Always true for the methods without a sampler."""
        return self._convergence is None or not self._convergence.failures

    @property
    def chi2(self) -> float:
        """The correlated χ² of the posterior mean, without `scatter`."""
        return self._residuals.chi2

    def summary(self) -> str:
        """Convergence, the quality of the fit, and every cut and caution, in plain words."""
        return summary.summary_text(self)

    def gpd(
        self,
        x: ArrayLike,
        xi: ArrayLike = 0.0,
        t: ArrayLike = 0.0,
        *,
        mu: float | None = None,
        z: float | None = None,
        scale_factor: float = 1.0,
    ) -> xr.DataArray:
        """F(x, ξ, t) + F(-x, ξ, t) in a minus channel, and the difference in a plus channel.

        Where a change of scale makes it diverge, at x = ξ = 0 and possibly x = ξ = 1, it is taken 0.001 inside.
        """
        return self._functional("gpd", {"x": x, "xi": xi, "t": t}, mu, z, scale_factor)

    def ioffe(
        self,
        nu: ArrayLike,
        nubar: ArrayLike = 0.0,
        t: ArrayLike = 0.0,
        *,
        mu: float | None = None,
        z: float | None = None,
        scale_factor: float = 1.0,
    ) -> xr.DataArray:
        """The amplitude's real part in a minus channel, and its imaginary part in a plus channel."""
        return self._functional("ioffe", {"nu": nu, "nubar": nubar, "t": t}, mu, z, scale_factor)

    def moment(
        self,
        n: ArrayLike,
        k: ArrayLike = 0,
        t: ArrayLike = 0.0,
        *,
        mu: float | None = None,
        z: float | None = None,
        scale_factor: float = 1.0,
    ) -> xr.DataArray:
        """A_{n,k}(t), or B_{n,k}(t) for E. Odd n belongs to the minus channels, even n to the plus."""
        return self._functional("moment", {"n": n, "k": k, "t": t}, mu, z, scale_factor)

    def window(
        self,
        x_min: ArrayLike,
        x_max: ArrayLike,
        xi: ArrayLike = 0.0,
        t: ArrayLike = 0.0,
        *,
        sharpness: ArrayLike = 1.0,
        mu: float | None = None,
        z: float | None = None,
        scale_factor: float = 1.0,
    ) -> xr.DataArray:
        """The GPD integrated from `x_min` to `x_max` against a unit-area Gaussian centred between them.

        Its standard deviation is (x_max - x_min) / (2 · sharpness); `sharpness` is the paper's n.
        """
        arguments = {"x_min": x_min, "x_max": x_max, "sharpness": sharpness, "xi": xi, "t": t}
        return self._functional("window", arguments, mu, z, scale_factor)

    def dd(self, beta: ArrayLike, alpha: ArrayLike, t: ArrayLike = 0.0) -> xr.DataArray:
        """The double distribution as fitted; zero where β + α > 1."""
        return self._functional("dd", {"beta": beta, "alpha": alpha, "t": t}, None, None, 1.0)

    def predict(self, columns: Mapping[str, ArrayLike]) -> xr.Dataset:
        """`mean`, `sd` and `extrapolated` for each row of a table, such as `{"n": [1, 3], "t": -0.5}`.

        After the method "fixed" they are exact, with no sampling noise.
        """
        check_type("columns", columns, Mapping, "a mapping from column names to values; for a DataFrame, dict(frame)")
        points = points_from_arrays({"channel": self.label.channel, **columns}, "the prediction")
        mean, sd = self._mean_and_sd(points)
        self._warn_of_extrapolation(points)
        results = {"mean": mean, "sd": sd, "extrapolated": self._extrapolated(points["t"])}
        return xr.Dataset(
            {name: ("point", values) for name, values in results.items()},
            {name: ("point", column) for name, column in points.used_columns().items()},
            self._attributes(),
        )

    def save(self, path: PathLike) -> None:
        """Write a netCDF file, atomically. `bayesdd.load` and `arviz.from_netcdf` open it."""
        with atomic_buffer(path) as buffer:
            self.idata.to_netcdf(buffer, engine="h5netcdf")

    # The rest is for bayesdd's own modules.

    @property
    def _dd(self) -> Floats:
        """(chain, draw, vertex, t)."""
        return np.asarray(self.idata["posterior"]["dd"])

    @cached_property
    def _mean_dd(self) -> Floats:
        return self._dd.mean(axis=(0, 1), dtype=float)

    @property
    def _error(self) -> Floats:
        """Each point's error as given, before any regularisation."""
        return np.asarray(self.idata["constant_data"]["error"])

    @property
    def _scatter(self) -> Floats | None:
        """The draws of `scatter`, if the model has a single one for all points."""
        scatter = self.idata["posterior"].to_dataset().get("scatter")
        return scatter.values if scatter is not None and scatter.ndim == 2 else None

    @cached_property
    def _closed_form(self) -> Conditional | None:
        return closed_form_of(self.idata)

    @cached_property
    def _convergence(self) -> Convergence | None:
        sampled = self.settings.get("sampled")
        return convergence_of(self.idata, sampled) if sampled else None

    @cached_property
    def _residuals(self) -> Residuals:
        terms = [self.idata["posterior"][name].mean(SAMPLE_DIMS) for name in self.settings.get("corrections", [])]
        return residuals_of(self.data, self._error, self._mean(self.data.points) + np.sum(terms, axis=0))

    @cached_property
    def _residuals_with_scatter(self) -> Residuals:
        typical = 0.0 if self._scatter is None else float(np.median(self._scatter))
        return residuals_of(self.data, self._error, self._residuals.fitted, typical)

    def _rows(self, points: Points, scale_factor: float = 1.0) -> Rows:
        points.refuse(
            ~points.fit_for(self.label),
            lambda _: f"this point's channel, z or ts is not that of the reconstruction, {self.label}. Leave it out.",
        )
        return rows_of(points, self.mesh, self.label, scale_factor)

    def _draws(self, points: Points, scale_factor: float = 1.0) -> Floats:
        """(chain, draw, point)."""
        limits.RESULT_BYTES.check(8 * math.prod(self._dd.shape[:2]) * len(points), f"draws at {len(points)} points")
        return self._rows(points, scale_factor).apply_to_draws(self._dd)

    def _mean_and_sd(self, points: Points, scale_factor: float = 1.0) -> tuple[Floats, Floats]:
        mean, sd = np.empty((2, len(points)))
        for rows in np.array_split(np.arange(len(points)), -(-len(points) // _POINTS_AT_ONCE)):
            if self._closed_form is not None:
                mean[rows], sd[rows] = self._closed_form.mean_and_sd(self._rows(points.take(rows), scale_factor))
            else:
                draws = self._draws(points.take(rows), scale_factor)
                mean[rows], sd[rows] = draws.mean(axis=(0, 1)), draws.std(axis=(0, 1), ddof=1)
        return mean, sd

    def _mean(self, points: Points, scale_factor: float = 1.0) -> Floats:
        """Every functional is linear, so its mean is that of the mean DD."""
        if self._closed_form is not None:
            return self._mean_and_sd(points, scale_factor)[0]
        return self._rows(points, scale_factor).apply(self._mean_dd)

    def _extrapolated(self, t: Floats | float) -> Booleans:
        fitted = self.data.points["t"]
        return np.asarray((t < fitted.min() - T_TOLERANCE) | (t > fitted.max() + T_TOLERANCE))

    def _warn_of_extrapolation(self, points: Points) -> None:
        outside, fitted = self._extrapolated(points["t"]), self.data.points["t"]
        if outside.any():
            values = [f"{t:g}" for t in np.unique(points["t"][outside])]
            listed = ", ".join(values if len(values) <= 4 else [values[0], "…", values[-1]])
            warn(
                f"{self.label}: the data cover t from {fitted.min():g} to {fitted.max():g} GeV², so the results "
                f"at t = {listed} are extrapolations. {summary.REACH_IN_T}",
                ExtrapolationWarning,
            )

    def _attributes(self) -> dict[str, Any]:
        return {"channel": self.label.channel, "data": "simulated" if self.data.simulated else "measured"}

    def _functional(
        self, name: str, arguments: Mapping[str, ArrayLike], mu: float | None, z: float | None, scale_factor: float
    ) -> xr.DataArray:
        draws, points = self._labelled_draws(name, arguments, mu, z, scale_factor)
        self._warn_of_extrapolation(points)
        return draws

    def _labelled_draws(
        self,
        name: str,
        arguments: Mapping[str, ArrayLike],
        mu: float | None,
        z: float | None = None,
        scale_factor: float = 1.0,
    ) -> tuple[xr.DataArray, Points]:
        points, grid = grid_points(self.label.channel, arguments, mu, z=z, source=f"{name}()")
        draws, stored = self._draws(points, scale_factor), self.idata["posterior"]
        coords = {dim: stored[dim].values for dim in SAMPLE_DIMS} | dict(grid.coords)
        coords["extrapolated"] = grid["t"].dims, self._extrapolated(grid["t"].values)
        shaped = draws.reshape(*draws.shape[:2], *grid.shape)
        return xr.DataArray(shaped, coords, (*SAMPLE_DIMS, *grid.dims), name, self._attributes()), points


def announced(tree: xr.DataTree) -> Posterior:
    """The posterior of a fit that has just finished, with a warning for each reason to doubt it."""
    posterior = Posterior(tree)
    for caution in summary.cautions(posterior):
        warn(f"{posterior.label}: {caution}")
    return posterior


def open_tree(path: PathLike) -> xr.DataTree:
    """A saved fit whose arrays are still on disk. Close it after use."""
    try:
        tree = xr.open_datatree(existing_file(path), engine="h5netcdf", phony_dims="sort")
    except InputError:
        raise
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{path}: this is not a whole netCDF file ({error}). Copy it, or fit, again.") from error
    try:
        FORMAT.check(tree.attrs, path)
        if missing := [name for name in (*GROUPS, "settings") if name not in [*tree.children, *tree.attrs]]:
            raise InputError(f"{path}: this posterior lacks {', '.join(missing)}. Fit again.")
    except InputError:
        tree.close()
        raise
    return tree


def load(path: PathLike) -> Posterior:
    """Read what `Posterior.save` or the commands wrote."""
    with open_tree(path) as tree:
        return Posterior(tree.load())
