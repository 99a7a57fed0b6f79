"""The result of a fit: its DataTree, and any functional of its double distribution."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from bayesdd.basis.mesh import Mesh
from bayesdd.data.design_matrix import is_matched
from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.data.grids import grid_points
from bayesdd.data.observations import Observations
from bayesdd.data.points import COMPTON_PARTS, Points
from bayesdd.errors import Diagnostic, InputError, check_type
from bayesdd.files import PathLike, atomic_buffer
from bayesdd.labels import ENSEMBLE_COLUMNS, Label
from bayesdd.posterior import summary
from bayesdd.posterior.attributes import restored, storable
from bayesdd.posterior.evaluator import Evaluator, labelled, origin_of
from bayesdd.posterior.fit_warnings import warnings_of
from bayesdd.posterior.migration import migrated
from bayesdd.posterior.stored import StoredFit
from bayesdd.posterior.stored_terms import SAMPLE_DIMS
from bayesdd.posterior.tree import open_tree, settings_of


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """One reconstruction. `print(posterior)` gives its summary, and `idata` is ArviZ's DataTree.

    `gpd`, `ioffe`, `moment`, `window`, `compton` and `dd` return draws, over (chain, draw, ...). Each kinematic
    argument is a number, a sequence, which adds a dimension of its name, or a DataArray, which brings its own
    dimensions. The coordinate `extrapolated` marks what lies outside the range of the data, in t or in the ensemble.

    Results are as fitted, unless `mu` (GeV) asks for MS-bar at that scale, or `z` (fm) asks an MS-bar fit for the
    pseudo-distribution. Matching is done at μ₀ = scale_factor · ħc/z; the paper varies that by √2 either way.

    After a joint fit of ensembles they are at the physical point. `spacing` (fm), `pion_mass` (GeV) and `box` (fm) ask
    for another; what is left out stays physical.
    """

    idata: xr.DataTree

    def __post_init__(self) -> None:
        object.__setattr__(self, "idata", migrated(self.idata))

    def __repr__(self) -> str:
        origin = "simulated points" if self.data.simulated else "points"
        return f"<Posterior: {self.label}; {self.settings['method']}, {len(self.data)} {origin}>"

    def __str__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return summary.compact_table(self._stored).as_html()

    @property
    def settings(self) -> dict[str, Any]:
        """Everything that the fit depended on, as stored in its file."""
        return settings_of(self.idata)

    @property
    def label(self) -> Label:
        """The `channel`, `z`, `ts`, `mu`, `spacing`, `pion_mass` and `box` of the data."""
        return self._stored.label

    @property
    def data(self) -> Observations:
        """The fitted points, with the covariance as the fit used it."""
        return self._stored.data

    @property
    def mesh(self) -> Mesh:
        return self.data.mesh

    @property
    def converged(self) -> bool:
        """R̂ ≤ 1.01, bulk ESS ≥ 400 and no divergences; after "laplace", Pareto k ≤ 0.7 and ESS ≥ 400.

        Always true for the methods without a sampler.
        """
        return self._stored.convergence is None or not self._stored.convergence.failures

    @property
    def chi2(self) -> float:
        """The correlated χ² of the posterior mean, without `scatter`."""
        return self._stored.residuals.chi2

    @property
    def warnings(self) -> list[Diagnostic]:
        """Every reason to doubt the bands, each with its `code`, `severity` and `text`: see Troubleshooting."""
        return list(warnings_of(self._stored))

    def summary(self) -> str:
        """Convergence, the quality of the fit, and every cut and warning, in plain words."""
        return summary.summary_text(self._stored)

    def gpd(
        self,
        x: ArrayLike,
        xi: ArrayLike = 0.0,
        t: ArrayLike = 0.0,
        *,
        mu: float | None = None,
        z: float | None = None,
        scale_factor: float = 1.0,
        spacing: ArrayLike | None = None,
        pion_mass: ArrayLike | None = None,
        box: ArrayLike | None = None,
    ) -> xr.DataArray:
        """F(x, ξ, t) + F(-x, ξ, t) in a minus channel, and the difference in a plus channel.

        Where a change of scale makes it diverge, at x = ξ = 0 and possibly x = ξ = 1, it is taken 0.001 inside.
        """
        return self._draws("gpd", {"x": x, "xi": xi, "t": t}, mu, z, scale_factor, (spacing, pion_mass, box))[0]

    def ioffe(
        self,
        nu: ArrayLike,
        nubar: ArrayLike = 0.0,
        t: ArrayLike = 0.0,
        *,
        mu: float | None = None,
        z: float | None = None,
        scale_factor: float = 1.0,
        spacing: ArrayLike | None = None,
        pion_mass: ArrayLike | None = None,
        box: ArrayLike | None = None,
    ) -> xr.DataArray:
        """The amplitude's real part in a minus channel, and its imaginary part in a plus channel."""
        return self._draws("ioffe", {"nu": nu, "nubar": nubar, "t": t}, mu, z, scale_factor, (spacing, pion_mass, box))[
            0
        ]

    def moment(
        self,
        n: ArrayLike,
        k: ArrayLike = 0,
        t: ArrayLike = 0.0,
        *,
        mu: float | None = None,
        z: float | None = None,
        scale_factor: float = 1.0,
        spacing: ArrayLike | None = None,
        pion_mass: ArrayLike | None = None,
        box: ArrayLike | None = None,
    ) -> xr.DataArray:
        """A_{n,k}(t), or B_{n,k}(t) for E. Odd n belongs to the minus channels, even n to the plus."""
        return self._draws("moment", {"n": n, "k": k, "t": t}, mu, z, scale_factor, (spacing, pion_mass, box))[0]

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
        spacing: ArrayLike | None = None,
        pion_mass: ArrayLike | None = None,
        box: ArrayLike | None = None,
    ) -> xr.DataArray:
        """The GPD integrated from `x_min` to `x_max` against a unit-area Gaussian centred between them.

        Its standard deviation is (x_max - x_min) / (2 · sharpness); `sharpness` is the paper's n.
        """
        arguments = {"x_min": x_min, "x_max": x_max, "sharpness": sharpness, "xi": xi, "t": t}
        return self._draws("window", arguments, mu, z, scale_factor, (spacing, pion_mass, box))[0]

    def compton(
        self,
        xi: ArrayLike,
        t: ArrayLike = 0.0,
        *,
        mu: float | None = None,
        z: float | None = None,
        scale_factor: float = 1.0,
        spacing: ArrayLike | None = None,
        pion_mass: ArrayLike | None = None,
        box: ArrayLike | None = None,
    ) -> xr.DataArray:
        """Complex draws of ∫₋₁¹ dx [1/(ξ-x-i0) ∓ 1/(ξ+x-i0)] F(x, ξ, t), at leading order and with unit charges.

        The upper sign is that of a plus channel, which gives DVCS. For the channel D it is the real constant that adds
        to H+ and is taken from E+. The coordinates `prior_share_re` and `prior_share_im` tell how much of each part
        comes from the x where the prior dominates. `unphysical` marks -t < 4M²ξ²/(1-ξ²), which no experiment reaches.
        """
        arguments: dict[str, ArrayLike] = {"compton": list(COMPTON_PARTS.values()), "xi": xi, "t": t}
        draws, points = self._draws("compton_form_factor", arguments, mu, z, scale_factor, (spacing, pion_mass, box))
        grid = draws.isel(chain=0, draw=0).variable
        shares = grid.copy(data=self._stored.prior_dominance.compton_share(points).reshape(grid.shape))
        flags = {f"prior_share_{name}": shares.isel(compton=part) for name, part in COMPTON_PARTS.items()}
        flags["unphysical"] = grid.copy(data=self._stored.unphysical(points).reshape(grid.shape)).any("compton")
        return as_complex(draws).assign_coords(flags)

    def dd(self, beta: ArrayLike, alpha: ArrayLike, t: ArrayLike = 0.0) -> xr.DataArray:
        """The double distribution as fitted; zero where β + α > 1."""
        return self._draws("dd", {"beta": beta, "alpha": alpha, "t": t})[0]

    def predict(self, columns: Mapping[str, ArrayLike]) -> xr.Dataset:
        """`mean` and `sd` for each row of a table, such as `{"n": [1, 3], "t": -0.5}`.

        After the method "fixed" they are exact, with no sampling noise. `extrapolated` marks what is outside the data,
        and `prior_dominated` what a change of the prior moves much: see `prior_sensitivity`. For a Compton form factor,
        as in `{"compton": ["re", "im"], "xi": 0.25, "t": -0.5}`, it marks a `prior_share` above a half, and
        `unphysical` marks kinematics that no experiment reaches.
        """
        check_type("columns", columns, Mapping, "a mapping from column names to values; for a DataFrame, dict(frame)")
        points = points_from_arrays({"channel": self.label.channel, **columns}, "the prediction")
        return xr.Dataset(
            {
                name: ("point", values)
                for name, values in Evaluator({self.label.channel: self._stored}).table(points).items()
            },
            {name: ("point", column) for name, column in points.used_columns().items()},
            {"channel": self.label.channel, **origin_of([self._stored])},
        )

    def save(self, path: PathLike) -> None:
        """Write a netCDF file, atomically. `bayesdd.load` and `arviz.from_netcdf` open it."""
        with atomic_buffer(path) as buffer:
            storable(self.idata).to_netcdf(buffer, engine="h5netcdf")

    @cached_property
    def _stored(self) -> StoredFit:
        return StoredFit(self.idata)

    def _draws(
        self,
        name: str,
        arguments: Mapping[str, ArrayLike],
        mu: float | None = None,
        z: float | None = None,
        scale_factor: float = 1.0,
        ensemble: Sequence[ArrayLike | None] = (),
    ) -> tuple[xr.DataArray, Points]:
        fit, columns = self._stored, {**arguments, **dict(zip(ENSEMBLE_COLUMNS, ensemble, strict=False))}
        points, grid = grid_points(self.label.channel, columns, mu, z=z, source=f"{name}()")
        if scale_factor != 1 and not is_matched(points, fit.label).any():
            raise InputError("scale_factor varies the matching scale, but nothing is matched here. Leave it out.")
        draws = labelled(fit.draws(points, replace(fit.problem.theory, scale_factor=scale_factor)), grid, name, [fit])
        fit.warn_of_extrapolation(points)
        relevant = {dim for column in ("t", *ENSEMBLE_COLUMNS) if column in grid.coords for dim in grid[column].dims}
        outside = grid.variable.copy(data=fit.outside_the_data(points).reshape(grid.shape))
        coords = {dim: self.idata["posterior"][dim].values for dim in SAMPLE_DIMS}
        extrapolated = outside.any([dim for dim in grid.dims if dim not in relevant])
        return draws.assign_coords({**coords, "extrapolated": extrapolated}).assign_attrs(
            channel=fit.label.channel
        ), points


def as_complex(draws: xr.DataArray) -> xr.DataArray:
    """From the two parts of a Compton form factor, along the dimension `compton`."""
    real, imaginary = (draws.isel(compton=part, drop=True) for part in COMPTON_PARTS.values())
    return real.copy(data=real.values + 1j * imaginary.values)


def stored(posterior: Posterior) -> StoredFit:
    """What bayesdd's own modules need of a posterior, beyond its public names."""
    return posterior._stored


def with_warnings(posterior: Posterior) -> Posterior:
    """The same, after each of its warnings is issued."""
    for warning in posterior.warnings:
        warning.at(posterior.label).issue()
    return posterior


def load(path: PathLike) -> Posterior:
    """Read what `Posterior.save` or the commands wrote."""
    with open_tree(path) as tree:
        return Posterior(restored(tree.load()))
