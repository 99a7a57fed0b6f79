"""The fits of all channels as one object, and what needs several of them or is not linear."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesdd.data.flavours import QUARKS, in_flavour
from bayesdd.data.grids import grid_points
from bayesdd.data.points import COMPTON_PARTS, Points
from bayesdd.errors import InputError, check_choice, check_count, check_type, warn
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.posterior.evaluator import Band, Evaluator, labelled, partners
from bayesdd.posterior.posterior import Posterior, as_complex
from bayesdd.posterior.stored_terms import SAMPLE_DIMS
from bayesdd.posterior.summary import summary_table
from bayesdd.prior.presets import MATCHING_PART
from bayesdd.qcd.constants import HBAR_C
from bayesdd.results.impact_parameter import axis_of, density_of
from bayesdd.simulation.truths import Truth, true_values
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.channels import CHANNELS, GPDS
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS, differing_labels

# One-sided differences, which are exact on the mesh's cubic nearest to t = 0.
_STEP = 0.002  # GeV²
_NEAR_ZERO = xr.DataArray(-_STEP * np.arange(4) + 0.0, dims="step")
_SLOPE = xr.DataArray(np.array([11, -18, 9, -2]) / (6 * _STEP), dims="step")

type Quantity = Callable[[Hadron], xr.DataArray]


@dataclass(frozen=True, eq=False, repr=False)
class Hadron:
    """The fits of all channels as one object, for whole GPDs and for whatever needs several channels.

    Get it from `fit_hadron` or `load_hadron`, or give the fits. The D-term is included wherever it was fitted. The
    channels' draws are independent, even if their data were not, except for the two of a fit with the sea.
    `hadron["H-"]` is the `Posterior` of one channel.

    Parameters
    ----------
    posteriors
        One fit for each channel that there is, the D-term too.
    alternatives
        Lists of other fits, such as those at another z, each under a name. Only `band` uses them.
    mu
        The MS-bar scale in GeV, to which the result is matched and evolved. Without it, the result is as
        fitted: a pseudo-distribution at the data's z, or in MS-bar if the fit was.
    ensemble
        After a joint fit of ensembles, a `spacing` (fm), `pion_mass` (GeV) or `box` (fm) other than the physical one.
    flavour
        After a joint fit of flavours, that of the results, plots and exports that name none; by default u - d.

    Examples
    --------
    >>> import bayesdd
    >>> mesh = bayesdd.Mesh(n_beta=10, n_alpha=6, n_t=5)  # coarse, to be quick
    >>> data = bayesdd.simulate(channels=["H-"], separations=[4], ts=[3], pairs=12, mesh=mesh)
    >>> posterior = bayesdd.fit(data, "fixed", draws=25, progress=False)
    >>> hadron = bayesdd.Hadron([posterior], mu=2.0)
    >>> sorted(hadron.band(lambda each: each.moment("H", 1, t=-0.5)))
    ['band', 'matching_scale', 'mean', 'sd', 'shift', 'total']
    """

    posteriors: Sequence[Posterior]
    alternatives: Mapping[str, Sequence[Posterior]] = field(default_factory=dict, kw_only=True)
    mu: float | None = field(default=None, kw_only=True)
    ensemble: Mapping[str, float] = field(default_factory=dict, kw_only=True)
    flavour: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for posteriors in self.posteriors, *self.alternatives.values():
            is_list = isinstance(posteriors, Sequence) and all(isinstance(each, Posterior) for each in posteriors)
            if not is_list or not posteriors:
                raise InputError("a Hadron is made of lists of posteriors. Give one posterior for each channel.")
            if len(_by_channel(posteriors)) < len(posteriors):
                raise InputError(f"a channel has two fits among: {_listed(posteriors)}. Give one.")
        # The fits of a hadron with a flavour have that flavour, and keep it in another hadron.
        named = [self.flavour] if self.flavour else sorted({each.flavour for each in self.posteriors if each.flavour})
        if named[1:]:
            raise InputError(f"these fits give results for different flavours, {' and '.join(named)}. Give flavour.")
        object.__setattr__(self, "flavour", next(iter(named), None))
        for name in self.ensemble:
            check_choice("column of an ensemble:", name, ENSEMBLE_COLUMNS)
        stated = [each.label for each in self.posteriors if each.label.physical or each.label.ensemble]
        if any(differing_labels(each, stated[0]) & {*ENSEMBLE_COLUMNS} for each in stated):
            raise InputError(f"these fits are of different ensembles: {_listed(self.posteriors)}. Give those of one.")
        for first, second in partners(self.posteriors) if type(self) is Hadron else ():
            own, other = (fit.idata["sample_stats"]["joint_log_likelihood"] for fit in (first, second))
            if np.isin(own, other).sum() < min(own.size, other.size) / 2:
                text = (
                    f"{first.label} and {second.label} each have the sea, but share few draws or none, so the error of "
                    "whatever needs both, such as the antiquarks, is wrong. Take both from one fit, and cut them alike."
                )
                warn("unpaired-draws", text, "serious")

    def __repr__(self) -> str:
        simulated = ", from simulated data" if any(each.data.simulated for each in self.posteriors) else ""
        return f"<Hadron: {_listed(self.posteriors)}{simulated}>"

    def _repr_html_(self) -> str:
        return "".join(summary_table(each).as_html() for each in self.posteriors)

    def __getitem__(self, channel: str) -> Posterior:
        if channel not in self._fits:
            raise InputError(f"this needs a fit of {channel}, but there are only {', '.join(self._fits)}. Fit it too.")
        return self._fits[channel]

    def __contains__(self, channel: str) -> bool:
        return channel in self._fits

    @property
    def flavours(self) -> tuple[str, ...]:
        """("u", "d") after a joint fit of flavours, and otherwise none."""
        return QUARKS if all(each.problem.has_flavours for each in self.posteriors) else ()

    @explains_lack_of_memory
    def gpd(
        self, name: str, x: ArrayLike, xi: ArrayLike = 0.0, t: ArrayLike = 0.0, *, flavour: str | None = None
    ) -> xr.DataArray:
        """Draws of the whole GPD F(x, ξ, t) on -1 ≤ x ≤ 1, or of one channel's combination.

        Parameters
        ----------
        name
            "H", "E" or "Ht" for the whole GPD, or a channel such as "H-".
        x
            The quark's fraction of the hadron's mean momentum, from -1 to 1.
        xi
            The skewness ξ, which measures the longitudinal momentum transfer, from -1 to 1.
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
        return with_flavour(self, flavour)._linear("gpd", _channels(name), {"x": x, "xi": xi, "t": t})

    @explains_lack_of_memory
    def window(
        self,
        name: str,
        x_min: ArrayLike,
        x_max: ArrayLike,
        xi: ArrayLike = 0.0,
        t: ArrayLike = 0.0,
        *,
        sharpness: ArrayLike = 1.0,
        flavour: str | None = None,
    ) -> xr.DataArray:
        """Draws of the GPD integrated from `x_min` to `x_max` against a unit-area Gaussian centred between them.

        Parameters
        ----------
        name
            "H", "E" or "Ht" for the whole GPD, or a channel such as "H-".
        x_min, x_max
            The ends of the window in the momentum fraction x.
        sharpness
            The paper's n: the Gaussian's standard deviation is (x_max - x_min) / (2 · sharpness).
        xi
            The skewness ξ, which measures the longitudinal momentum transfer, from -1 to 1.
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
        return with_flavour(self, flavour)._linear(
            "window", _channels(name), {"x_min": x_min, "x_max": x_max, "sharpness": sharpness, "xi": xi, "t": t}
        )

    @explains_lack_of_memory
    def moment(self, name: str, n: int, k: int = 0, t: ArrayLike = 0.0, *, flavour: str | None = None) -> xr.DataArray:
        """Draws of a generalized form factor: A_{n,k}(t) for "H", B_{n,k}(t) for "E", and C_n(t) for "D".

        Parameters
        ----------
        name
            "H", "E" or "Ht" for the whole GPD, or a channel such as "H-".
        n, k
            The order of the Mellin moment, and the even power of ξ, with k < n. Odd n belongs to H-, E- and Ht+,
            and even n to H+, E+ and Ht-.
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
        check_count("n", n, 1)
        return with_flavour(self, flavour)._linear(
            "moment", [_channels(name)[0 if n % 2 else -1]], {"n": n, "k": k, "t": t}
        )

    @explains_lack_of_memory
    def compton(self, name: str, xi: ArrayLike, t: ArrayLike = 0.0, *, flavour: str | None = None) -> xr.DataArray:
        """Complex draws of a Compton form factor, as `Posterior.compton` defines it.

        The coordinate `unphysical` marks kinematics that no experiment reaches.

        Parameters
        ----------
        name
            A channel, or "H", "E" or "Ht" for the form factors of deeply virtual Compton scattering, from the plus
            channels.
        xi
            The skewness ξ, strictly between 0 and 1.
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
        channel = max(_channels(name), key=lambda each: CHANNELS[each].is_in_dvcs)
        arguments = {"compton": list(COMPTON_PARTS.values()), "xi": xi, "t": t}
        draws = with_flavour(self, flavour)._linear("compton_form_factor", [channel], arguments)
        points, grid = grid_points(channel, arguments)
        unphysical = grid.variable.copy(data=self[channel].unphysical(points).reshape(grid.shape))
        return as_complex(draws).assign_coords(unphysical=unphysical.any("compton"))

    @explains_lack_of_memory
    def dirac_radius_squared(self, *, flavour: str | None = None) -> xr.DataArray:
        """The mean square Dirac radius, ⟨r₁²⟩ = 6 F₁′(0)/F₁(0) with F₁ = A₁,₀. It needs the fit of H-.

        Parameters
        ----------
        flavour
            After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
            factor also "proton" or "neutron".

        Returns
        -------
        xarray.DataArray
            Draws in fm², over (chain, draw).
        """
        return with_flavour(self, flavour)._mean_square("dirac_radius_squared", 6, ["H-"], {"n": 1})

    @explains_lack_of_memory
    def pauli_radius_squared(self, *, flavour: str | None = None) -> xr.DataArray:
        """The mean square Pauli radius, ⟨r₂²⟩ = 6 F₂′(0)/F₂(0) with F₂ = B₁,₀. It needs the fit of E-.

        Parameters
        ----------
        flavour
            After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
            factor also "proton" or "neutron".

        Returns
        -------
        xarray.DataArray
            Draws in fm², over (chain, draw).
        """
        return with_flavour(self, flavour)._mean_square("pauli_radius_squared", 6, ["E-"], {"n": 1})

    @explains_lack_of_memory
    def anomalous_magnetic_moment(self, *, flavour: str | None = None) -> xr.DataArray:
        """The anomalous magnetic moment, κ = F₂(0). It needs the fit of E-.

        Parameters
        ----------
        flavour
            After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
            factor also "proton" or "neutron".

        Returns
        -------
        xarray.DataArray
            Draws over (chain, draw), in magnetons of the hadron's mass on the lattice.
        """
        return self.moment("E", 1, flavour=flavour).rename("anomalous_magnetic_moment")

    @explains_lack_of_memory
    def angular_momentum(self, *, flavour: str | None = None) -> xr.DataArray:
        """The quarks' angular momentum from Ji's sum rule, J = (A₂,₀ + B₂,₀)/2 at t = 0. It needs the fits of H+ and
        E+.

        Parameters
        ----------
        flavour
            After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
            factor also "proton" or "neutron".

        Returns
        -------
        xarray.DataArray
            Draws in units of ħ, over (chain, draw).
        """
        return with_flavour(self, flavour)._linear("angular_momentum", ["H+", "E+"], {"n": 2, "t": 0.0})

    @explains_lack_of_memory
    def impact_parameter_squared(self, x: ArrayLike, name: str = "H-", *, flavour: str | None = None) -> xr.DataArray:
        """Draws of the mean square impact parameter, ⟨b²⟩(x) = 4 ∂ ln F(x, 0, t)/∂t at t = 0, in fm².

        It has heavy tails where the GPD may vanish, so quote its median. The fit does not impose positivity, so a draw
        can be negative, and where many are it is no measured size.

        Parameters
        ----------
        x
            The quark's fraction of the hadron's mean momentum, from -1 to 1.
        name
            "H", "E" or a channel. The default is that of the valence quarks.
        flavour
            After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
            factor also "proton" or "neutron".

        Returns
        -------
        xarray.DataArray
            Draws over (chain, draw, ...). A kinematic argument that is a number adds no dimension, a sequence adds
            one of its name, and a DataArray brings its own.
        """
        return with_flavour(self, flavour)._mean_square("impact_parameter_squared", 4, _channels(name), {"x": x})

    @explains_lack_of_memory
    def density(
        self,
        x: ArrayLike,
        b: ArrayLike,
        name: str = "H-",
        *,
        tail_mass: float | None = None,
        flavour: str | None = None,
    ) -> xr.DataArray:
        """Draws of the density in impact parameter, q(x, b) = ∫ d²Δ/(2π)² exp(-i b·Δ) F(x, 0, -Δ²), in fm⁻².

        The integral needs all t, so beyond the mesh each draw is assumed to go on as a dipole. The band leaves that
        assumption out. The coordinate `from_tail` is the part of the mean that rests on it.

        Parameters
        ----------
        x
            The quark's fraction of the hadron's mean momentum, from -1 to 1.
        b
            The transverse distance in fm, from 0 to 5.
        name
            "H", "E" or a channel. The default is that of the valence quarks.
        tail_mass
            The dipole's mass in GeV. By default it is that with which the mean falls over the mesh's outer half, kept
            between 0.5 and 3 GeV.
        flavour
            After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
            factor also "proton" or "neutron".

        Returns
        -------
        xarray.DataArray
            Draws over (chain, draw, ...). A kinematic argument that is a number adds no dimension, a sequence adds
            one of its name, and a DataArray brings its own.
        """
        return with_flavour(self, flavour)._transform(name, x, axis_of("b", b), tail_mass)

    @explains_lack_of_memory
    def polarised_density(
        self,
        x: ArrayLike,
        b_x: ArrayLike,
        b_y: ArrayLike,
        *,
        valence: bool = True,
        tail_mass: float | None = None,
        flavour: str | None = None,
    ) -> xr.DataArray:
        """Draws of the quarks' density in a proton that moves along +z and has its spin along +x, in fm⁻².

        It is q(x, b) - ∂e(x, b)/∂b_y / 2M, where q and e are what `density` makes of H and E, and M is the fits'
        `hadron_mass`. Its centre lies at b_y = E(x, 0, 0) / 2M H(x, 0, 0), so u quarks, with κ > 0, move to +y.

        Parameters
        ----------
        x
            The quark's fraction of the hadron's mean momentum, from -1 to 1.
        b_x, b_y
            The transverse position in fm, within 5 fm of the centre.
        valence
            Whether it is of quarks minus antiquarks, from H- and E-, or else from the whole GPDs.
        tail_mass
            As for `density`, whose assumption beyond the mesh and whose coordinate `from_tail` this shares.
        flavour
            After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
            factor also "proton" or "neutron".

        Returns
        -------
        xarray.DataArray
            Draws over (chain, draw, ...). A kinematic argument that is a number adds no dimension, a sequence adds
            one of its name, and a DataArray brings its own.
        """
        own, h, e = with_flavour(self, flavour), *(("H-", "E-") if valence else ("H", "E"))
        b: Any = np.hypot(axis_of("b_x", b_x), b_y := axis_of("b_y", b_y))
        plain, slope = own._transform(h, x, b, tail_mass), own._transform(e, x, b, tail_mass, slope=True)
        factor = -HBAR_C / (2 * self["E-"].problem.inputs.hadron_mass) * b_y / b.clip(min=1e-300)
        density = (plain + factor * slope).assign_coords(from_tail=plain["from_tail"] + factor * slope["from_tail"])
        return density.rename("polarised_density").assign_attrs(
            plain.attrs, channels=f"{plain.channels} {slope.channels}"
        )

    def band(self, quantity: Callable[[Hadron], xr.DataArray], *, median: bool = False) -> xr.Dataset:
        """The central value and the whole uncertainty of any result, with the shifts to the alternative fits.

        A linear result has the mean and sd of `Posterior.predict`, which after the method "fixed" are exact.

        Parameters
        ----------
        quantity
            A function from a hadron to real draws, such as `Hadron.angular_momentum` or
            `lambda hadron: hadron.compton("H", 0.25).real`.
        median
            Whether `mean` and `sd` hold the median and half the central 68% instead, as suits heavy tails.

        Returns
        -------
        xarray.Dataset
            `mean` and `sd` of the central fits, the `shift` of the mean to each `alternative`, and `band`, which is the
            sd and the shifts in quadrature. `matching_scale` is the uncertainty of matching, as in `error_budget`, and
            `total` adds it to the band. It is NaN if nothing is matched, or if the sd includes it.
        """
        draws = quantity(self._corrected())
        others = {name: quantity(self._corrected(alternative=name)) for name in self.alternatives}
        rematched = {name: quantity(self._corrected(variation=name)) for name in self._evaluator.variations(self.mu)}
        band, like = Band.of_draws(draws, others, rematched, median=median), draws.mean(SAMPLE_DIMS)
        columns = {"mean": band.mean, "sd": band.sd, "band": band.width}
        columns |= {MATCHING_PART: band.matching_error, "total": band.total}
        shifts = ("alternative", *like.dims), np.reshape(list(band.shifts.values()), (-1, *like.shape))
        result = {name: like.copy(data=values) for name, values in columns.items()}
        return xr.Dataset({**result, "shift": shifts}, {"alternative": list(self.alternatives)}, draws.attrs)

    @cached_property
    def _fits(self) -> dict[str, Posterior]:
        return _by_channel([each.of_flavour(self.flavour) for each in self.posteriors])

    @cached_property
    def _evaluator(self) -> Evaluator:
        central, *others = (
            {each.label.channel: each.of_flavour(self.flavour) for each in posteriors}
            for posteriors in (self.posteriors, *self.alternatives.values())
        )
        return Evaluator(central, dict(zip(self.alternatives, others, strict=True)))

    def _corrected(self, *, alternative: str = "", variation: str = "") -> Hadron:
        """With that alternative's fits in place of the central ones, or with that variation of the matching."""

        def shift(*parts: Points) -> Floats:
            shifts = self._evaluator.matching_shifts(*parts, only=[variation]) if variation else {}
            return sum(map(np.nan_to_num, shifts.values())) - self._evaluator.counted_elsewhere(alternative, *parts)

        posteriors = list((self._fits | _by_channel(self.alternatives.get(alternative, []))).values())
        alternatives = {} if alternative else self.alternatives
        return _Corrected(
            posteriors, alternatives=alternatives, mu=self.mu, ensemble=self.ensemble, flavour=self.flavour, shift=shift
        )

    def _draws(self, parts: Sequence[Points], *, corrected: bool = False) -> Floats:
        for summand in self._evaluator.summands(*parts):
            summand.fit.warn_of_extrapolation(summand.points)
        shape = self._evaluator.common_shape(list(self._evaluator.fits.values()))
        return self._evaluator.draws(*parts, shape=shape, corrected=corrected)

    def _linear(self, title: str, channels: Sequence[str], arguments: Mapping[str, ArrayLike]) -> xr.DataArray:
        """The average over the channels."""
        columns = {**arguments, **self.ensemble, "flavour": self.flavour}
        parts, grids = zip(
            *(grid_points(each, columns, self.mu, source=f"{title}()") for each in channels), strict=True
        )
        fits = [each.fit for each in self._evaluator.summands(*parts)]
        used = " ".join(fit.label.channel for fit in fits)
        return labelled(self._draws(parts), grids[0], title, fits).assign_attrs(channels=used)

    def _mean_square(
        self, title: str, factor: float, channels: Sequence[str], arguments: Mapping[str, ArrayLike]
    ) -> xr.DataArray:
        self._check_range_in_t(channels)
        values = self._linear(title, channels, {**arguments, "t": _NEAR_ZERO}).drop_vars("t")
        result = factor * HBAR_C**2 * (values * _SLOPE).sum("step") / values.isel(step=0)
        if "n" in arguments and result.size > 1:
            _check_step_in_t(self[channels[0]], result)
        return result.rename(title).assign_attrs(values.attrs, units="fm²")

    def _transform(
        self, name: str, x: ArrayLike, b: xr.DataArray, tail_mass: float | None, *, slope: bool = False
    ) -> xr.DataArray:
        self._check_range_in_t(_channels(name))
        t_min = max(self[channel].mesh.t_min for channel in _channels(name))
        return density_of(lambda t: self.gpd(name, x, 0.0, t), b, t_min, tail_mass, slope=slope)

    def _check_range_in_t(self, channels: Sequence[str]) -> None:
        for posterior in (self[channel] for channel in channels):
            if not np.ptp(posterior.data.points["t"]):
                text = "the data have a single t, so the dependence on t, and this result, are the prior's."
                warn("single-t", f"{posterior.label}: {text}")


@dataclass(frozen=True, eq=False, repr=False)
class _Corrected(Hadron):
    """Its linear results have exactly the evaluator's mean and sd, so that `band` agrees with every other number."""

    shift: Callable[..., Floats] = field(kw_only=True)  # of the results at some points

    def _draws(self, parts: Sequence[Points], *, corrected: bool = True) -> Floats:
        return super()._draws(parts, corrected=corrected) + self.shift(*parts)


@dataclass(frozen=True, eq=False, repr=False)
class _Simulated(Hadron):
    truth: Truth = field(kw_only=True)

    def _draws(self, parts: Sequence[Points], *, corrected: bool = False) -> Floats:
        values = [true_values_at(self.truth, points, self[str(points.channel[0])]) for points in parts]
        return np.mean(values, axis=0)[None, None]


def true_values_at(truth: Truth, points: Points, fit: Posterior) -> Floats:
    """At the scale of that fit, and with its theory."""
    return true_values(truth, in_flavour(points, fit.flavour), fit.label, fit.problem.theory)


def true_hadron(hadron: Hadron, truth: Truth) -> Hadron:
    """The same results for a known double distribution, as a single draw. It has no D-term."""
    posteriors = [each for each in hadron.posteriors if not each.channel.is_d_term]
    return _Simulated(posteriors, mu=hadron.mu, ensemble=hadron.ensemble, flavour=hadron.flavour, truth=truth)


def hadron_of(
    posterior: Posterior,
    alternatives: Mapping[str, Posterior] | None = None,
    mu: float | None = None,
    flavour: str | None = None,
) -> Hadron:
    """That of one channel."""
    check_type("the central fit", posterior, Posterior, "one Posterior")
    check_type("alternatives", alternatives := alternatives or {}, Mapping, "a mapping from names to posteriors")
    for name, other in alternatives.items():
        if other.label.channel != posterior.label.channel:
            raise InputError(
                f"the alternative {name!r} is {other.label.channel}, but the central fit is {posterior.label.channel}. "
                "Give fits of one channel."
            )
    return Hadron(
        [posterior], alternatives={name: [each] for name, each in alternatives.items()}, mu=mu, flavour=flavour
    )


def with_flavour(hadron: Hadron, flavour: str | None) -> Hadron:
    """The same fits, whose results are by default for that flavour."""
    return hadron if flavour in (None, hadron.flavour) else replace(hadron, flavour=flavour)


def compton_part(name: str, part: str, xi: ArrayLike, t: ArrayLike) -> Quantity:
    """The part "re" or "im" of `Hadron.compton`."""
    return lambda hadron: getattr(hadron.compton(name, xi, t), {"re": "real", "im": "imag"}[part])


def radius_squared(hadron: Hadron, channel: str) -> xr.DataArray:
    """6 F′(0)/F(0) in fm², for the first moment of any even channel."""
    return hadron._mean_square("radius_squared", 6, [channel], {"n": 1})


def corrected(hadron: Hadron) -> Hadron:
    """The same, with draws whose mean and sd are those that `band` gives."""
    return hadron._corrected()


def evaluator_of(hadron: Hadron) -> Evaluator:
    return hadron._evaluator


def _check_step_in_t(posterior: Posterior, radius_squared: xr.DataArray) -> None:
    """Splines flatten a steep form factor at t = 0. The factor is measured for a monopole, the worst usual case."""
    value, step = float(radius_squared.median()), np.diff(posterior.mesh.t)[0]
    if (loss := 0.36 * (step * value / (6 * HBAR_C**2)) ** 2 * value) > float(radius_squared.std()):
        text = f"the mesh's step in t can make this radius too small by {loss:.2g} fm², which exceeds its error."
        warn("coarse-mesh", f"{posterior.label}: {text} Fit again with n_t = {2 * posterior.mesh.n_t - 1}.")


def _by_channel(posteriors: Sequence[Posterior]) -> dict[str, Posterior]:
    return {each.label.channel: each for each in posteriors}


def _listed(posteriors: Sequence[Posterior]) -> str:
    return "; ".join(str(each.label) for each in posteriors)


def _channels(name: str) -> Sequence[str]:
    """A channel itself; or those of a whole GPD, the even one first."""
    check_choice("GPD or channel", name, {**GPDS, **CHANNELS})
    return GPDS.get(name, [name])
