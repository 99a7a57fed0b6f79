"""The fits of all channels as one object, and what needs several of them or is not linear."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesdd.arrays import Floats
from bayesdd.channels import CHANNELS, D_TERM, GPDS
from bayesdd.data.grids import grid_points
from bayesdd.data.points import COMPTON_PARTS, Points
from bayesdd.errors import InputError, check_choice, check_count, warn
from bayesdd.labels import ENSEMBLE_COLUMNS
from bayesdd.posterior.posterior import Posterior, stored
from bayesdd.posterior.tree import SAMPLE_DIMS
from bayesdd.qcd.coupling import HBAR_C
from bayesdd.results.bands import D_TERM_SIGNS, ChannelFits, check_one_scale, has_d_term
from bayesdd.results.impact_parameter import density_of
from bayesdd.simulation.truths import Truth, true_values

STIFF_SLOPE = (
    "The prior favours one slope in t for all x. Where the true slope changes strongly with x, the band of ⟨b²⟩(x) is "
    "too narrow: for such simulated truths the 95% band covered 67 to 92%."
)
# One-sided differences, which are exact on the mesh's cubic nearest to t = 0.
_STEP = 0.002  # GeV²
_NEAR_ZERO = xr.DataArray(-_STEP * np.arange(4) + 0.0, dims="step")
_SLOPE = xr.DataArray(np.array([11, -18, 9, -2]) / (6 * _STEP), dims="step")


@dataclass(frozen=True, eq=False, repr=False)
class Hadron:
    """One fit for each channel that there is, the D-term too. Get it from `load_hadron`, or give the `posteriors`.

    Results are draws over (chain, draw, ...), with arguments as for `Posterior`, in MS-bar at `mu` if that is set.
    `name` is "H" or "E" for the whole GPD, or a channel. The D-term is included wherever it was fitted. The channels'
    draws are independent, even if their data were not. `alternatives` holds other fits under a name each, for `band`.
    After a joint fit of ensembles, `ensemble` may name a `spacing`, `pion_mass` or `box` other than the physical ones.
    """

    posteriors: Sequence[Posterior]
    alternatives: Mapping[str, Sequence[Posterior]] = field(default_factory=dict, kw_only=True)
    mu: float | None = field(default=None, kw_only=True)
    ensemble: Mapping[str, float] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        for posteriors in self.posteriors, *self.alternatives.values():
            if (
                not isinstance(posteriors, Sequence)
                or not posteriors
                or not all(isinstance(each, Posterior) for each in posteriors)
            ):
                raise InputError("a Hadron is made of lists of posteriors. Give one posterior for each channel.")
            if len(_by_channel(posteriors)) < len(posteriors):
                raise InputError(
                    f"a channel has two fits among: {'; '.join(str(each.label) for each in posteriors)}. Give one."
                )
        for name in self.ensemble:
            check_choice("column of an ensemble:", name, ENSEMBLE_COLUMNS)
        labels = [each.label for each in self.posteriors]
        if len({(label.physical, *label.ensemble.items()) for label in labels} - {(False,)}) > 1:
            raise InputError(
                f"these fits are of different ensembles: {'; '.join(map(str, labels))}. Give those of one."
            )

    def __repr__(self) -> str:
        simulated = ", from simulated data" * any(each.data.simulated for each in self.posteriors)
        return f"<Hadron: {'; '.join(str(each.label) for each in self.posteriors)}{simulated}>"

    def __getitem__(self, channel: str) -> Posterior:
        if channel not in self._fits:
            raise InputError(f"this needs a fit of {channel}, but there are only {', '.join(self._fits)}. Fit it too.")
        return self._fits[channel]

    def __contains__(self, channel: str) -> bool:
        return channel in self._fits

    def gpd(self, name: str, x: ArrayLike, xi: ArrayLike = 0.0, t: ArrayLike = 0.0) -> xr.DataArray:
        """F(x, ξ, t) on -1 ≤ x ≤ 1, or a channel's combination."""
        return self._linear("gpd", _halves(name), {"x": x, "xi": xi, "t": t})

    def window(
        self,
        name: str,
        x_min: ArrayLike,
        x_max: ArrayLike,
        xi: ArrayLike = 0.0,
        t: ArrayLike = 0.0,
        *,
        sharpness: ArrayLike = 1.0,
    ) -> xr.DataArray:
        """See `Posterior.window`."""
        return self._linear(
            "window", _halves(name), {"x_min": x_min, "x_max": x_max, "sharpness": sharpness, "xi": xi, "t": t}
        )

    def moment(self, name: str, n: int, k: int = 0, t: ArrayLike = 0.0) -> xr.DataArray:
        """A_{n,k}(t) for "H", B_{n,k}(t) for "E", and C_n(t) for "D"."""
        check_count("n", n, 1)
        return self._linear("moment", {name + "+-"[n % 2] if name in GPDS else name: 1}, {"n": n, "k": k, "t": t})

    def compton(self, name: str, xi: ArrayLike, t: ArrayLike = 0.0) -> xr.DataArray:
        """See `Posterior.compton`. "H" and "E" give those of DVCS, from the plus channels."""
        channel = {name + "+" * (name in GPDS): 1}
        real, imaginary = (
            self._linear("compton_form_factor", channel, {"compton": part, "xi": xi, "t": t})
            for part in COMPTON_PARTS.values()
        )
        points, grid = grid_points(*channel, {"compton": 0, "xi": xi, "t": t})
        unphysical = grid.variable.copy(data=stored(self[next(iter(channel))]).unphysical(points).reshape(grid.shape))
        draws = real.copy(data=real.values + 1j * imaginary.values).drop_vars("compton")
        return draws.assign_coords(unphysical=unphysical)

    def dirac_radius_squared(self) -> xr.DataArray:
        """⟨r₁²⟩ = 6 F₁′(0)/F₁(0) in fm², with F₁ = A₁,₀."""
        return self._mean_square("dirac_radius_squared", 6, {"H-": 1}, {"n": 1})

    def pauli_radius_squared(self) -> xr.DataArray:
        """⟨r₂²⟩ = 6 F₂′(0)/F₂(0) in fm², with F₂ = B₁,₀."""
        return self._mean_square("pauli_radius_squared", 6, {"E-": 1}, {"n": 1})

    def anomalous_magnetic_moment(self) -> xr.DataArray:
        """κ = F₂(0), in magnetons of the hadron's mass on the lattice."""
        return self.moment("E", 1).rename("anomalous_magnetic_moment")

    def angular_momentum(self) -> xr.DataArray:
        """J = (A₂,₀ + B₂,₀)/2 at t = 0."""
        return self._linear("angular_momentum", {"H+": 0.5, "E+": 0.5}, {"n": 2, "t": 0.0})

    def impact_parameter_squared(self, x: ArrayLike, name: str = "H-") -> xr.DataArray:
        """⟨b²⟩(x) = 4 ∂ ln F(x, 0, t)/∂t at t = 0, in fm²; by default of the valence quarks.

        It has heavy tails where the GPD may vanish, so quote its median. A warning says where its band is too narrow.
        """
        warn(STIFF_SLOPE)
        return self._mean_square("impact_parameter_squared", 4, _halves(name), {"x": x})

    def density(self, x: ArrayLike, b: ArrayLike, name: str = "H-", *, tail_mass: float | None = None) -> xr.DataArray:
        """q(x, b) = ∫ d²Δ/(2π)² exp(-i b·Δ) F(x, 0, -Δ²) in fm⁻², for b in fm; by default of the valence quarks.

        That needs all t. Beyond the mesh each draw is assumed to go on as a dipole, whose mass is `tail_mass` (GeV), or
        else that with which the mean falls over the mesh's outer half. The band leaves that assumption out. The
        coordinate `from_tail` is the part of the mean that rests on it.
        """
        self._check_range_in_t(_halves(name))
        t_min = max(self[channel].mesh.t_min for channel in _halves(name))
        return density_of(lambda t: self.gpd(name, x, 0.0, t), b, t_min, tail_mass)

    def band(self, quantity: Callable[["Hadron"], xr.DataArray], *, median: bool = False) -> xr.Dataset:
        """`mean`, `sd`, the `shift` to each alternative, and `band`, which is all of these in quadrature.

        Give a method such as `Hadron.angular_momentum`, or `lambda hadron: hadron.compton("H", 0.25).real`. With
        `median`, the first two are the median and half the central 68%.
        """

        def centre(draws: xr.DataArray) -> xr.DataArray:
            return draws.median(SAMPLE_DIMS) if median else draws.mean(SAMPLE_DIMS)

        draws = quantity(self)
        if np.iscomplexobj(draws):
            raise InputError("this quantity is complex. Ask for the band of its .real and of its .imag.")
        mean = centre(draws)
        sd = (
            mean.copy(data=np.ptp(draws.quantile([0.16, 0.84], SAMPLE_DIMS).values, axis=0) / 2)
            if median
            else draws.std(SAMPLE_DIMS, ddof=1)
        )
        shifts = np.reshape([centre(quantity(each)).values - mean.values for each in self._varied], (-1, *mean.shape))
        return xr.Dataset(
            {
                "mean": mean,
                "sd": sd,
                "shift": (("alternative", *mean.dims), shifts),
                "band": np.sqrt(sd**2 + (shifts**2).sum(axis=0)),
            },
            {"alternative": list(self.alternatives)},
            draws.attrs,
        )

    @cached_property
    def _fits(self) -> dict[str, Posterior]:
        return _by_channel(self.posteriors)

    @cached_property
    def _varied(self) -> list["Hadron"]:
        """An alternative that lacks a channel has the central fit of that."""
        return [
            replace(self, posteriors=list((self._fits | _by_channel(each)).values()), alternatives={})
            for each in self.alternatives.values()
        ]

    def _draws(self, points: Points) -> Floats:
        fit = stored(self[str(points.channel[0])])
        fit.warn_of_extrapolation(points)
        draws, shapes = fit.draws(points), {stored(each).dd.shape[:2] for each in self.posteriors}
        if len(shapes) == 1:
            return draws
        flat, count = draws.reshape(-1, len(points)), min(map(math.prod, shapes))
        return flat[None, np.arange(count) * len(flat) // count]

    def _linear(
        self, title: str, coefficients: Mapping[str, float], arguments: Mapping[str, ArrayLike]
    ) -> xr.DataArray:
        terms, used = [], []
        for channel, coefficient in coefficients.items():
            check_choice("GPD or channel", channel, (*GPDS, *CHANNELS))
            points, grid = grid_points(channel, {**arguments, **self.ensemble}, self.mu, source=f"{title}()")
            terms.append(coefficient * self._draws(points))
            used.append(channel)
            if D_TERM in self and has_d_term(points).any():
                terms.append(coefficient * D_TERM_SIGNS[channel] * self._draws(points.in_channel(D_TERM)))
                used.append(D_TERM)
        if self.mu is None:
            check_one_scale(
                [
                    each.label
                    for channel in used
                    for each in (self[channel], *(other[channel] for other in self._varied))
                ]
            )
        draws = np.sum(terms, axis=0)
        coords = dict(zip(SAMPLE_DIMS, map(np.arange, draws.shape), strict=False)) | dict(grid.coords)
        attributes = {
            "channels": " ".join(used),
            "data": "simulated" if any(self[each].data.simulated for each in used) else "measured",
        }
        return xr.DataArray(
            draws.reshape(*draws.shape[:2], *grid.shape), coords, (*SAMPLE_DIMS, *grid.dims), title, attributes
        )

    def _mean_square(
        self, title: str, factor: float, coefficients: Mapping[str, float], arguments: Mapping[str, ArrayLike]
    ) -> xr.DataArray:
        self._check_range_in_t(coefficients)
        values = self._linear(title, coefficients, {**arguments, "t": _NEAR_ZERO}).drop_vars("t")
        result = factor * HBAR_C**2 * (values * _SLOPE).sum("step") / values.isel(step=0)
        return result.rename(title).assign_attrs(values.attrs, units="fm²")

    def _check_range_in_t(self, channels: Iterable[str]) -> None:
        for posterior in (self[channel] for channel in channels):
            if not np.ptp(posterior.data.points["t"]):
                warn(
                    f"{posterior.label}: the data have a single t, so the dependence on t, and this result, are the "
                    "prior's."
                )


@dataclass(frozen=True, eq=False, repr=False)
class _Simulated(Hadron):
    truth: Truth = field(kw_only=True)

    def _draws(self, points: Points) -> Floats:
        return true_values(self.truth, points, self[str(points.channel[0])].label)[None, None]


def true_hadron(hadron: Hadron, truth: Truth) -> Hadron:
    """The same results for a known double distribution, as a single draw. It has no D-term."""
    posteriors = [each for each in hadron.posteriors if each.label.channel != D_TERM]
    return _Simulated(posteriors, mu=hadron.mu, ensemble=hadron.ensemble, truth=truth)


def channel_fits(hadron: Hadron) -> dict[str, ChannelFits]:
    fits = {
        channel: ChannelFits(
            hadron[channel],
            {name: _by_channel(each).get(channel, hadron[channel]) for name, each in hadron.alternatives.items()},
        )
        for channel in CHANNELS
        if channel in hadron
    }
    return {
        name: replace(each, d_term=fits.get(D_TERM)) if name in D_TERM_SIGNS else each for name, each in fits.items()
    }


def _by_channel(posteriors: Sequence[Posterior]) -> dict[str, Posterior]:
    return {each.label.channel: each for each in posteriors}


def _halves(name: str) -> dict[str, float]:
    """F = (F⁽⁻⁾ + F⁽⁺⁾)/2."""
    check_choice("GPD or channel", name, (*GPDS, *CHANNELS))
    return {f"{name}-": 0.5, f"{name}+": 0.5} if name in GPDS else {name: 1}
