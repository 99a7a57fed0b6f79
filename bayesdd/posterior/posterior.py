"""The result of a fit: its DataTree, and any functional of its double distribution."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from bayesdd.basis.mesh import Mesh
from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.data.observations import Observations
from bayesdd.data.points import COMPTON_PARTS
from bayesdd.errors import check_type, warn
from bayesdd.files import PathLike, atomic_buffer
from bayesdd.labels import ENSEMBLE_COLUMNS, Label
from bayesdd.posterior import summary
from bayesdd.posterior.attributes import restored, storable
from bayesdd.posterior.stored import StoredFit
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

    def summary(self) -> str:
        """Convergence, the quality of the fit, and every cut and caution, in plain words."""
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
        return self._functional("gpd", {"x": x, "xi": xi, "t": t}, mu, z, scale_factor, (spacing, pion_mass, box))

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
        return self._functional(
            "ioffe", {"nu": nu, "nubar": nubar, "t": t}, mu, z, scale_factor, (spacing, pion_mass, box)
        )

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
        return self._functional("moment", {"n": n, "k": k, "t": t}, mu, z, scale_factor, (spacing, pion_mass, box))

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
        return self._functional("window", arguments, mu, z, scale_factor, (spacing, pion_mass, box))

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
        ensemble = dict(zip(ENSEMBLE_COLUMNS, (spacing, pion_mass, box), strict=True))
        columns: dict[str, ArrayLike | None] = {"compton": list(COMPTON_PARTS.values()), "xi": xi, "t": t, **ensemble}
        draws, points = self._stored.labelled_draws("compton_form_factor", columns, mu, z, scale_factor)
        self._stored.warn_of_extrapolation(points)
        shares = draws.isel(chain=0, draw=0).copy(data=self._stored.compton_share(points).reshape(draws.shape[2:]))
        real, imaginary = (draws.isel(compton=part, drop=True) for part in COMPTON_PARTS.values())
        unphysical = shares.copy(data=self._stored.unphysical(points).reshape(shares.shape)).any("compton").variable
        return real.copy(data=real.values + 1j * imaginary.values).assign_coords(
            {f"prior_share_{name}": shares.isel(compton=part).variable for name, part in COMPTON_PARTS.items()},
            unphysical=unphysical,
        )

    def dd(self, beta: ArrayLike, alpha: ArrayLike, t: ArrayLike = 0.0) -> xr.DataArray:
        """The double distribution as fitted; zero where β + α > 1."""
        return self._functional("dd", {"beta": beta, "alpha": alpha, "t": t}, None, None, 1.0)

    def predict(self, columns: Mapping[str, ArrayLike]) -> xr.Dataset:
        """`mean` and `sd` for each row of a table, such as `{"n": [1, 3], "t": -0.5}`.

        After the method "fixed" they are exact, with no sampling noise. `extrapolated` marks what is outside the data,
        and `prior_dominated` what a change of the prior moves much: see `prior_sensitivity`. For a Compton form factor,
        as in `{"compton": ["re", "im"], "xi": 0.25, "t": -0.5}`, it marks a `prior_share` above a half, and
        `unphysical` marks kinematics that no experiment reaches.
        """
        check_type("columns", columns, Mapping, "a mapping from column names to values; for a DataFrame, dict(frame)")
        points = points_from_arrays({"channel": self.label.channel, **columns}, "the prediction")
        mean, sd = self._stored.mean_and_sd(points)
        self._stored.warn_of_extrapolation(points)
        results = {"mean": mean, "sd": sd, "extrapolated": self._stored.outside_the_data(points)}
        results["unphysical"] = self._stored.unphysical(points)
        if self._stored.reach:
            results["prior_dominated"] = self._stored.prior_dominated(points)
        if points.is_kind("compton").any():
            results["prior_share"] = self._stored.compton_share(points)
        return xr.Dataset(
            {name: ("point", values) for name, values in results.items()},
            {name: ("point", column) for name, column in points.used_columns().items()},
            self._stored.attributes(),
        )

    def save(self, path: PathLike) -> None:
        """Write a netCDF file, atomically. `bayesdd.load` and `arviz.from_netcdf` open it."""
        with atomic_buffer(path) as buffer:
            storable(self.idata).to_netcdf(buffer, engine="h5netcdf")

    @cached_property
    def _stored(self) -> StoredFit:
        return StoredFit(self.idata)

    def _functional(
        self,
        name: str,
        arguments: Mapping[str, ArrayLike],
        mu: float | None,
        z: float | None,
        scale_factor: float,
        ensemble: Sequence[ArrayLike | None] = (),
    ) -> xr.DataArray:
        columns = {**arguments, **dict(zip(ENSEMBLE_COLUMNS, ensemble, strict=False))}
        draws, points = self._stored.labelled_draws(name, columns, mu, z, scale_factor)
        self._stored.warn_of_extrapolation(points)
        return draws


def stored(posterior: Posterior) -> StoredFit:
    """What bayesdd's own modules need of a posterior, beyond its public names."""
    return posterior._stored


def announce(posterior: Posterior) -> Posterior:
    """Warn of each reason to doubt it."""
    for caution in summary.cautions(stored(posterior)):
        warn(f"{posterior.label}: {caution}")
    return posterior


def load(path: PathLike) -> Posterior:
    """Read what `Posterior.save` or the commands wrote."""
    with open_tree(path) as tree:
        return Posterior(restored(tree.load()))
