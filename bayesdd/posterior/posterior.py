"""The result of a fit: its DataTree, and any functional of its double distribution."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import xarray as xr
from numpy.typing import ArrayLike

from bayesdd.data.design_matrix import is_matched
from bayesdd.data.flavours import in_flavour
from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.data.grids import grid_points
from bayesdd.data.points import COMPTON_PARTS, Points
from bayesdd.errors import Diagnostic, InputError, check_type, warn
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.posterior import summary
from bayesdd.posterior.attributes import storable
from bayesdd.posterior.evaluator import Evaluator, coordinates_of, labelled, origin_of
from bayesdd.posterior.fit_warnings import warnings_of
from bayesdd.posterior.migration import migrated
from bayesdd.posterior.stored import StoredFit
from bayesdd.posterior.stored_terms import SAMPLE_DIMS
from bayesdd.posterior.tree import compressed, read_tree, with_same_draws
from bayesdd.storage.digests import hdf5_buffer
from bayesdd.storage.files import PathLike
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS


class _ListingPublicNames(type):
    def __dir__(cls) -> list[str]:
        """What a `Posterior` inherits is for bayesdd's own modules, but for these few."""
        internal = {name for name in dir(StoredFit) if not name.startswith("_")} - {"settings", "label", "data", "mesh"}
        return sorted({*super().__dir__()} - internal)


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(StoredFit, metaclass=_ListingPublicNames):
    """The reconstruction of one channel, as `fit` and `load` return it. `print(posterior)` gives its summary.

    The methods `gpd`, `ioffe`, `moment`, `window`, `compton` and `dd` return draws, whose mean and standard deviation
    over "chain" and "draw" are the result and its error. Their coordinate `extrapolated` marks what lies outside the
    range of the data, in t, in ξ or in the ensemble.

    Results are at the scale of the fit, unless `mu` or `z` asks for another. After a joint fit of ensembles they are at
    the physical point, unless `spacing`, `pion_mass` or `box` asks for another. The uncertainty of matching is not in
    the draws, except after a joint fit of z: `error_budget` and `Hadron.band` give it.

    Parameters
    ----------
    idata
        The ArviZ DataTree that holds the draws, the data and the settings.

    Examples
    --------
    >>> import bayesdd
    >>> mesh = bayesdd.Mesh(n_beta=10, n_alpha=6, n_t=5)  # coarse, to be quick
    >>> data = bayesdd.simulate(channels=["H-"], separations=[4], ts=[3], pairs=12, mesh=mesh)
    >>> posterior = bayesdd.fit(data, "fixed", draws=25, progress=False)
    >>> draws = posterior.moment(1, t=-0.5)
    >>> mean, error = float(draws.mean()), float(draws.std())
    >>> 0 < error < mean
    True
    """

    idata: xr.DataTree

    def __new__(cls, idata: xr.DataTree) -> Posterior:
        from bayesdd.posterior.averages import Average  # which is built on this class

        return super().__new__(Average if "members" in getattr(idata, "children", ()) else cls)

    def __post_init__(self) -> None:
        object.__setattr__(self, "idata", with_same_draws(migrated(self.idata)))

    def __dir__(self) -> list[str]:
        return ["idata", *dir(type(self))]

    def __repr__(self) -> str:
        origin = "simulated points" if self.data.simulated else "points"
        return f"<Posterior: {self.label}; {self.settings['method']}, {len(self.data)} {origin}>"

    def __str__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return summary.summary_table(self).as_html()

    @property
    def converged(self) -> bool:
        """Whether the sampler passed its diagnostics, which is always true for the methods without a sampler.

        NUTS needs R̂ ≤ 1.01, a bulk effective sample size (ESS) of at least 400, and no divergences. The method
        "laplace" needs Pareto k ≤ 0.7 and ESS ≥ 400.
        """
        return not any(each.convergence and each.convergence.failures for each in self.members)

    @property
    def chi2(self) -> float:
        """The correlated χ² of the posterior mean, without `scatter`."""
        return self.residuals.chi2

    @property
    def log_evidence(self) -> float:
        """ln p(data) of the model, given any constraints. It compares models of the same data and covariance.

        Where it cannot be trusted it is NaN, and a warning says why.
        """
        if lacking := self.evidence.get("lacking"):
            warn("no-evidence", f"{self.label}: there is no evidence, because {lacking}.")
        return self.evidence.get("log", math.nan)

    @property
    def log_evidence_error(self) -> float:
        """The sampling error of `log_evidence`: zero after the method "fixed", and NaN where that is."""
        return self.evidence.get("error", math.nan)

    @property
    def warnings(self) -> list[Diagnostic]:
        """Every reason to doubt the bands, each with its `code`, `severity` and `text`. See Troubleshooting."""
        return warnings_of(self)

    def summary(self, *, full: bool = False) -> str:
        """Describe the fit in plain words: its lowest moments, its warnings, its data and its quality.

        Parameters
        ----------
        full
            Whether to add the model, the worst points, the hyperparameters, each correction, and the numerical checks.

        Returns
        -------
        str
            The text that `print` shows for a fit.
        """
        return summary.summary_text(self, full=full)

    @explains_lack_of_memory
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
        flavour: str | None = None,
    ) -> xr.DataArray:
        """Draws of the GPD: F(x, ξ, t) + F(-x, ξ, t) for H-, E- and Ht+, and the difference for H+, E+ and Ht-.

        Where a change of scale makes it diverge, at x = ξ = 0 and possibly x = ξ = 1, it is taken 0.001 inside.

        Parameters
        ----------
        x
            The quark's fraction of the hadron's mean momentum, from -1 to 1.
        xi
            The skewness ξ, which measures the longitudinal momentum transfer, from -1 to 1.
        t
            The squared momentum transfer in GeV², zero or negative.
        mu
            The MS-bar scale in GeV, to which the result is matched and evolved. Without it, the result is as
            fitted: a pseudo-distribution at the data's z, or in MS-bar if the fit was.
        z
            A separation in fm. It asks a fit in MS-bar for the pseudo-distribution at that separation.
        scale_factor
            A factor on the scale μ₀ at which matching is done. Its error varies it by 2 either way, or by √2 at
            one loop.
        spacing, pion_mass, box
            After a joint fit of ensembles, the lattice spacing (fm), pion mass (GeV) and box length (fm) of the
            result. Any that is omitted takes its physical value.
        flavour
            After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
            factor also "proton" or "neutron".

        Returns
        -------
        xarray.DataArray
            Draws over (chain, draw, ...). A kinematic argument that is a number adds no dimension, a sequence adds
            one of its name, and a DataArray brings its own.

        Examples
        --------
        >>> import bayesdd
        >>> mesh = bayesdd.Mesh(n_beta=10, n_alpha=6, n_t=5)  # coarse, to be quick
        >>> data = bayesdd.simulate(channels=["H-"], separations=[4], ts=[3], pairs=12, mesh=mesh)
        >>> posterior = bayesdd.fit(data, "fixed", draws=25, progress=False)
        >>> draws = posterior.gpd([0.2, 0.4, 0.6], xi=[0.0, 0.25], t=-0.5, mu=2.0)
        >>> dict(draws.mean(("chain", "draw")).sizes)
        {'x': 3, 'xi': 2}
        """
        return self.of_flavour(flavour)._draws(
            "gpd", {"x": x, "xi": xi, "t": t}, mu, z, scale_factor, (spacing, pion_mass, box)
        )[0]

    @explains_lack_of_memory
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
        flavour: str | None = None,
    ) -> xr.DataArray:
        """Draws of the Ioffe-time amplitude: its real part for H-, E- and Ht+, and its imaginary part for H+, E+ and
        Ht-.

        The amplitude is what the lattice measures, and is the Fourier transform of the double distribution.

        Parameters
        ----------
        nu
            The Ioffe time ν = P·z, where P is the mean of the hadron's two momenta. It is conjugate to β and has no
            unit.
        nubar
            The second Ioffe time, ν̄ = ξν, which is conjugate to α and has no unit.
        t
            The squared momentum transfer in GeV², zero or negative.
        mu
            The MS-bar scale in GeV, to which the result is matched and evolved. Without it, the result is as
            fitted: a pseudo-distribution at the data's z, or in MS-bar if the fit was.
        z
            A separation in fm. It asks a fit in MS-bar for the pseudo-distribution at that separation.
        scale_factor
            A factor on the scale μ₀ at which matching is done. Its error varies it by 2 either way, or by √2 at
            one loop.
        spacing, pion_mass, box
            After a joint fit of ensembles, the lattice spacing (fm), pion mass (GeV) and box length (fm) of the
            result. Any that is omitted takes its physical value.
        flavour
            After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
            factor also "proton" or "neutron".

        Returns
        -------
        xarray.DataArray
            Draws over (chain, draw, ...). A kinematic argument that is a number adds no dimension, a sequence adds
            one of its name, and a DataArray brings its own.

        Examples
        --------
        >>> import bayesdd
        >>> mesh = bayesdd.Mesh(n_beta=10, n_alpha=6, n_t=5)  # coarse, to be quick
        >>> data = bayesdd.simulate(channels=["H-"], separations=[4], ts=[3], pairs=12, mesh=mesh)
        >>> posterior = bayesdd.fit(data, "fixed", draws=25, progress=False)
        >>> posterior.ioffe([0.0, 2.0, 4.0], nubar=0.5, t=-0.5).dims
        ('chain', 'draw', 'nu')
        """
        return self.of_flavour(flavour)._draws(
            "ioffe", {"nu": nu, "nubar": nubar, "t": t}, mu, z, scale_factor, (spacing, pion_mass, box)
        )[0]

    @explains_lack_of_memory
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
        flavour: str | None = None,
    ) -> xr.DataArray:
        """Draws of the generalized form factor A_{n,k}(t), or B_{n,k}(t) for the GPD E.

        It is the coefficient of ξ^k in the n-th Mellin moment, ∫ dx x^(n-1) F(x, ξ, t).

        Parameters
        ----------
        n, k
            The order of the Mellin moment, and the even power of ξ, with k < n. Odd n belongs to H-, E- and Ht+,
            and even n to H+, E+ and Ht-.
        t
            The squared momentum transfer in GeV², zero or negative.
        mu
            The MS-bar scale in GeV, to which the result is matched and evolved. Without it, the result is as
            fitted: a pseudo-distribution at the data's z, or in MS-bar if the fit was.
        z
            A separation in fm. It asks a fit in MS-bar for the pseudo-distribution at that separation.
        scale_factor
            A factor on the scale μ₀ at which matching is done. Its error varies it by 2 either way, or by √2 at
            one loop.
        spacing, pion_mass, box
            After a joint fit of ensembles, the lattice spacing (fm), pion mass (GeV) and box length (fm) of the
            result. Any that is omitted takes its physical value.
        flavour
            After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
            factor also "proton" or "neutron".

        Returns
        -------
        xarray.DataArray
            Draws over (chain, draw, ...). A kinematic argument that is a number adds no dimension, a sequence adds
            one of its name, and a DataArray brings its own.

        Examples
        --------
        >>> import bayesdd
        >>> mesh = bayesdd.Mesh(n_beta=10, n_alpha=6, n_t=5)  # coarse, to be quick
        >>> data = bayesdd.simulate(channels=["H-"], separations=[4], ts=[3], pairs=12, mesh=mesh)
        >>> posterior = bayesdd.fit(data, "fixed", draws=25, progress=False)
        >>> posterior.moment([1, 3], t=-0.5, mu=2.0).dims
        ('chain', 'draw', 'n')
        """
        return self.of_flavour(flavour)._draws(
            "moment", {"n": n, "k": k, "t": t}, mu, z, scale_factor, (spacing, pion_mass, box)
        )[0]

    @explains_lack_of_memory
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
        flavour: str | None = None,
    ) -> xr.DataArray:
        """Draws of the GPD integrated from `x_min` to `x_max` against a unit-area Gaussian centred between them.

        Parameters
        ----------
        x_min, x_max
            The ends of the window in the momentum fraction x.
        sharpness
            The paper's n: the Gaussian's standard deviation is (x_max - x_min) / (2 · sharpness).
        xi
            The skewness ξ, which measures the longitudinal momentum transfer, from -1 to 1.
        t
            The squared momentum transfer in GeV², zero or negative.
        mu
            The MS-bar scale in GeV, to which the result is matched and evolved. Without it, the result is as
            fitted: a pseudo-distribution at the data's z, or in MS-bar if the fit was.
        z
            A separation in fm. It asks a fit in MS-bar for the pseudo-distribution at that separation.
        scale_factor
            A factor on the scale μ₀ at which matching is done. Its error varies it by 2 either way, or by √2 at
            one loop.
        spacing, pion_mass, box
            After a joint fit of ensembles, the lattice spacing (fm), pion mass (GeV) and box length (fm) of the
            result. Any that is omitted takes its physical value.
        flavour
            After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
            factor also "proton" or "neutron".

        Returns
        -------
        xarray.DataArray
            Draws over (chain, draw, ...). A kinematic argument that is a number adds no dimension, a sequence adds
            one of its name, and a DataArray brings its own.
        """
        arguments = {"x_min": x_min, "x_max": x_max, "sharpness": sharpness, "xi": xi, "t": t}
        return self.of_flavour(flavour)._draws("window", arguments, mu, z, scale_factor, (spacing, pion_mass, box))[0]

    @explains_lack_of_memory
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
        flavour: str | None = None,
    ) -> xr.DataArray:
        """Complex draws of the Compton form factor, at leading order and with unit charges.

        It is ∫₋₁¹ dx [1/(ξ-x-i0) ∓ 1/(ξ+x-i0)] F(x, ξ, t). The upper sign is that of H+, E+ and Ht-, and the lower
        that of H-, E- and Ht+. The plus channels give deeply virtual Compton scattering. For the channel D it is the
        real constant that adds to H+ and is taken from E+.

        The coordinates `prior_share_re` and `prior_share_im` tell how much of each part comes from the x where the
        prior dominates. `unphysical` marks -t < 4M²ξ²/(1-ξ²), which no experiment reaches.

        Parameters
        ----------
        xi
            The skewness ξ, strictly between 0 and 1.
        t
            The squared momentum transfer in GeV², zero or negative.
        mu
            The MS-bar scale in GeV, to which the result is matched and evolved. Without it, the result is as
            fitted: a pseudo-distribution at the data's z, or in MS-bar if the fit was.
        z
            A separation in fm. It asks a fit in MS-bar for the pseudo-distribution at that separation.
        scale_factor
            A factor on the scale μ₀ at which matching is done. Its error varies it by 2 either way, or by √2 at
            one loop.
        spacing, pion_mass, box
            After a joint fit of ensembles, the lattice spacing (fm), pion mass (GeV) and box length (fm) of the
            result. Any that is omitted takes its physical value.
        flavour
            After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
            factor also "proton" or "neutron".

        Returns
        -------
        xarray.DataArray
            Draws over (chain, draw, ...). A kinematic argument that is a number adds no dimension, a sequence adds
            one of its name, and a DataArray brings its own.
        """
        arguments: dict[str, ArrayLike] = {"compton": list(COMPTON_PARTS.values()), "xi": xi, "t": t}
        fit = self.of_flavour(flavour)
        draws, points = fit._draws("compton_form_factor", arguments, mu, z, scale_factor, (spacing, pion_mass, box))
        grid = draws.isel(chain=0, draw=0).variable
        shares = grid.copy(data=fit.prior_dominance.compton_share(points).reshape(grid.shape))
        flags = {f"prior_share_{name}": shares.isel(compton=part) for name, part in COMPTON_PARTS.items()}
        flags["unphysical"] = grid.copy(data=self.unphysical(points).reshape(grid.shape)).any("compton")
        return as_complex(draws).assign_coords(flags)

    @explains_lack_of_memory
    def dd(self, beta: ArrayLike, alpha: ArrayLike, t: ArrayLike = 0.0, *, flavour: str | None = None) -> xr.DataArray:
        """Draws of the double distribution h(β, α, t) at the scale of the fit. It is zero where β + α > 1.

        Parameters
        ----------
        beta, alpha
            The fractions of the mean momentum and of the momentum transfer, each from 0 to 1. A GPD integrates along
            the line x = β + αξ.
        t
            The squared momentum transfer in GeV², zero or negative.
        flavour
            After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
            factor also "proton" or "neutron".

        Returns
        -------
        xarray.DataArray
            Draws over (chain, draw, ...). A kinematic argument that is a number adds no dimension, a sequence adds
            one of its name, and a DataArray brings its own.
        """
        return self.of_flavour(flavour)._draws("dd", {"beta": beta, "alpha": alpha, "t": t})[0]

    @explains_lack_of_memory
    def predict(self, columns: Mapping[str, ArrayLike]) -> xr.Dataset:
        """The mean and the standard deviation of each row of a table.

        After the method "fixed" they are exact, with no sampling noise.

        Parameters
        ----------
        columns
            A table, as a mapping from column names to numbers or to sequences of one length. The names say what
            each row is: `{"n": [1, 3], "t": -0.5}` are moments, `{"x": 0.3, "xi": 0.25, "mu": 2}` is the GPD, and
            `{"compton": ["re", "im"], "xi": 0.25, "t": -0.5}` is a Compton form factor. t is in GeV², mu in GeV and
            z in fm.

        Returns
        -------
        xarray.Dataset
            `mean` and `sd`, over `point`. `extrapolated` marks what is outside the data, and `prior_dominated` what a
            change of the prior moves much: see `prior_sensitivity`. For a Compton form factor it marks a `prior_share`
            above a half, and `unphysical` marks kinematics that no experiment reaches.

        Examples
        --------
        >>> import bayesdd
        >>> mesh = bayesdd.Mesh(n_beta=10, n_alpha=6, n_t=5)  # coarse, to be quick
        >>> data = bayesdd.simulate(channels=["H-"], separations=[4], ts=[3], pairs=12, mesh=mesh)
        >>> posterior = bayesdd.fit(data, "fixed", draws=25, progress=False)
        >>> posterior.predict({"n": [1, 3], "t": -0.5})["sd"].shape
        (2,)
        """
        check_type("columns", columns, Mapping, "a mapping from column names to values; for a DataFrame, dict(frame)")
        points = points_from_arrays({"channel": self.label.channel, **columns}, "the prediction")
        return xr.Dataset(
            {name: ("point", values) for name, values in Evaluator({self.label.channel: self}).table(points).items()},
            coordinates_of(points, self),
            {"channel": self.label.channel, **origin_of([self])},
        )

    @explains_lack_of_memory
    def save(self, path: PathLike) -> None:
        """Write the fit as a netCDF file, which `bayesdd.load` and `arviz.from_netcdf` open.

        The file ends with a digest, by which `load` refuses it if it is damaged. `idata.to_netcdf` writes none.

        Parameters
        ----------
        path
            The file to write. One that exists is replaced only when the new one is complete.
        """
        with hdf5_buffer(path) as buffer:
            compressed(storable(self.idata)).to_netcdf(buffer, engine="h5netcdf")

    def _draws(
        self,
        name: str,
        arguments: Mapping[str, ArrayLike],
        mu: float | None = None,
        z: float | None = None,
        scale_factor: float = 1.0,
        ensemble: Sequence[ArrayLike | None] = (),
    ) -> tuple[xr.DataArray, Points]:
        fit, columns = self, {**arguments, **dict(zip(ENSEMBLE_COLUMNS, ensemble, strict=False))}
        points, grid = grid_points(self.label.channel, columns, mu, z=z, source=f"{name}()")
        points = in_flavour(points, self.flavour)
        if scale_factor != 1 and not is_matched(points, fit.label).any():
            raise InputError("scale_factor varies the matching scale, but nothing is matched here. Leave it out.")
        draws = labelled(fit.draws(points, replace(fit.problem.theory, scale_factor=scale_factor)), grid, name, [fit])
        fit.warn_of_extrapolation(points)
        relevant = {dim for column in ("t", *ENSEMBLE_COLUMNS) if column in grid.coords for dim in grid[column].dims}
        outside = grid.variable.copy(data=fit.outside_the_data(points).reshape(grid.shape))
        coords = {dim: self.idata["posterior"][dim].values for dim in SAMPLE_DIMS}
        extrapolated = outside.any(
            [dim for dim in grid.dims if dim not in relevant and (outside == outside.any([dim])).all()]
        )
        return draws.assign_coords({**coords, "extrapolated": extrapolated}).assign_attrs(
            channel=fit.label.channel
        ), points


def as_complex(draws: xr.DataArray) -> xr.DataArray:
    """From the two parts of a Compton form factor, along the dimension `compton`."""
    real, imaginary = (draws.isel(compton=part, drop=True) for part in COMPTON_PARTS.values())
    return real.copy(data=real.values + 1j * imaginary.values)


def with_warnings(posterior: Posterior) -> Posterior:
    """The same, after each of its warnings is issued."""
    for warning in posterior.warnings:
        warning.at(posterior.label).issue()
    return posterior


@explains_lack_of_memory
def load(path: PathLike) -> Posterior:
    """Read a fit that `Posterior.save` or one of the commands wrote.

    Parameters
    ----------
    path
        The netCDF file.

    Returns
    -------
    Posterior
        The fit, held wholly in memory.

    Examples
    --------
    >>> import bayesdd
    >>> mesh = bayesdd.Mesh(n_beta=10, n_alpha=6, n_t=5)  # coarse, to be quick
    >>> data = bayesdd.simulate(channels=["H-"], separations=[4], ts=[3], pairs=12, mesh=mesh)
    >>> posterior = bayesdd.fit(data, "fixed", draws=25, progress=False)
    >>> posterior.save("fit.nc")
    >>> bayesdd.load("fit.nc").label.channel
    'H-'
    """
    return Posterior(read_tree(path))
