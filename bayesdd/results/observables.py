"""Quantities that are not linear in the double distribution, computed draw by draw."""

from collections.abc import Iterable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesdd.errors import ExtrapolationWarning, InputError, check_type, ignoring, warn
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.posterior.evaluator import check_one_scale, origin_of
from bayesdd.posterior.posterior import Posterior
from bayesdd.posterior.stored_terms import SAMPLE_DIMS
from bayesdd.results.hadron import Hadron
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.channels import GPDS, PAPER_CHANNELS

# A dipole mass counts as unbounded when more than this share of the draws have none: its 95% interval is open.
_UNBOUNDED_SHARE = 0.025
# Trial values of 1/Λ² in GeV⁻², from no t dependence down to Λ = 0.1 GeV.
_SLOPES = np.concatenate([[0], np.geomspace(1e-4, 100, 120)])


def dipole_points(posterior: Posterior) -> Floats:
    """The mesh's knots in t without the two nearest to 0, as in the paper, and without those beyond the data."""
    knots, fitted = posterior.mesh.t, posterior.data.points["t"]
    margin = 0.51 * (knots[1] - knots[0])
    return knots[:-2][(knots[:-2] >= fitted.min() - margin) & (knots[:-2] <= fitted.max() + margin)]


@explains_lack_of_memory
def dipole(
    posterior: Posterior,
    n: int,
    k: int = 0,
    *,
    mu: float | None = None,
    t: ArrayLike | None = None,
    flavour: str | None = None,
) -> xr.Dataset:
    """Fit the dipole A_{n,k}(t) = amplitude · (1 - t/mass²)^-2 to each draw of a generalized form factor.

    The points are weighted by their variance but not by their correlation, which is nearly singular.

    Parameters
    ----------
    posterior
        The fit of one channel, from `bayesdd.fit` or `bayesdd.load`.
    n, k
        The order of the Mellin moment, and the even power of ξ, with k < n. Odd n belongs to H-, E- and Ht+,
        and even n to H+, E+ and Ht-.
    mu
        The MS-bar scale in GeV, to which the result is matched and evolved. Without it, the result is as
        fitted: a pseudo-distribution at the data's z, or in MS-bar if the fit was.
    t
        Three or more momentum transfers in GeV². The default is the mesh's knots that the data cover, without the two
        nearest to 0.
    flavour
        After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
        factor also "proton" or "neutron".

    Returns
    -------
    xarray.Dataset
        `amplitude` and `mass` (GeV), over (chain, draw). A draw that does not fall with -t has an infinite mass.
        `unbounded` is true, with a warning, when over 2.5% of the draws have one.
    """
    points = dipole_points(posterior) if t is None else np.unique(np.asarray(t, dtype=float))
    if len(points) < 3:
        raise InputError(
            f"{posterior.label}: a dipole fit needs three or more values of t, and has {len(points)}. "
            "The data may cover too little of t; if not, give the values as t=[...]."
        )
    with ignoring(ExtrapolationWarning):  # a knot may lie half a step outside the data
        values = posterior.moment(n, k, points, mu=mu, flavour=flavour)
    amplitude, slope = fit_dipoles(points, values.values.reshape(-1, len(points)))
    with np.errstate(divide="ignore"):
        columns = {"amplitude": amplitude, "mass": slope**-0.5}
    share = np.mean(slope == 0)
    if unbounded := share > _UNBOUNDED_SHARE:
        text = f"the dipole mass of the moment n = {n}, k = {k} is unbounded"
        warn("unbounded-dipole", f"{posterior.label}: {text}: {share:.0%} of the draws do not fall with -t.")
    draws = {name: (SAMPLE_DIMS, column.reshape(values.shape[:2])) for name, column in columns.items()}
    return xr.Dataset(draws, values.coords, values.attrs).assign(unbounded=unbounded)


def fit_dipoles(t: Floats, curves: Floats) -> tuple[Floats, Floats]:
    """The amplitude and 1/Λ² of each row of `curves`. The amplitude is linear, which leaves one dimension."""
    from scipy.optimize import elementwise  # slow to import

    weights = 1 / np.maximum(curves.var(axis=0), 1e-12 * curves.var(axis=0).max())

    def best_amplitude(slope: Floats, draw: np.ndarray) -> tuple[Floats, Floats]:
        shape = (1 - t * slope[..., None]) ** -2.0
        amplitude = (weights * shape * curves[draw]).sum(axis=-1) / (weights * shape**2).sum(axis=-1)
        return amplitude, (weights * (curves[draw] - amplitude[..., None] * shape) ** 2).sum(axis=-1)

    draws = np.arange(len(curves))
    shapes = (1 - np.outer(_SLOPES, t)) ** -2.0
    best = np.argmax((weights * curves @ shapes.T) ** 2 / (shapes**2 @ weights), axis=1)
    slope, inner = _SLOPES[best], (best > 0) & (best < len(_SLOPES) - 1)
    if inner.any():
        bracket = tuple(_SLOPES[best[inner] + step] for step in (-1, 0, 1))
        slope[inner] = elementwise.find_minimum(
            lambda u, draw: best_amplitude(u, draw)[1], bracket, args=(draws[inner],)
        ).x
    return best_amplitude(slope, draws)[0], slope


@explains_lack_of_memory
def large_t_ratio(
    minus: Posterior, plus: Posterior, *, mu: float | None = None, flavour: str | None = None
) -> xr.DataArray:
    """The limit of A_{2,0}/A_{1,0} at large -t if both are dipoles: A₂₀(0) Λ₂₀⁴ / A₁₀(0) Λ₁₀⁴, for each draw.

    No data support that form at large -t. A draw with an infinite mass gives 0, infinity or NaN.

    Parameters
    ----------
    minus, plus
        The fits of H- and H+, or those of E- and E+. The masses Λ are those that `dipole` finds for them.
    mu
        The MS-bar scale in GeV, to which the result is matched and evolved. Without it, the result is as
        fitted: a pseudo-distribution at the data's z, or in MS-bar if the fit was.
    flavour
        After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
        factor also "proton" or "neutron".

    Returns
    -------
    xarray.DataArray
        The ratio, over (chain, draw).
    """
    if (minus.label.channel, plus.label.channel) not in GPDS.values():
        raise InputError(f"the fits are {minus.label.channel} and {plus.label.channel}. Give H- and H+, or E- and E+.")
    if mu is None:
        check_one_scale([minus.label, plus.label])
    first, second = (
        dipole(fit, n, mu=mu, flavour=flavour).drop_dims("t").drop_vars(["n", "k"])
        for n, fit in ((1, minus), (2, plus))
    )
    ratio = second["amplitude"] / first["amplitude"] * (second["mass"] / first["mass"]) ** 4
    return ratio.rename("large_t_ratio").drop_attrs().assign_attrs(origin_of([minus, plus]))


@explains_lack_of_memory
def positivity(
    posteriors: Iterable[Posterior],
    x: ArrayLike,
    xi: float,
    t: float = 0.0,
    *,
    mu: float | None = None,
    flavour: str | None = None,
) -> xr.Dataset:
    """Test the positivity bound on H and E, draw by draw.

    With q(x) = H(x, 0, 0), the bound is::

        |H - ξ²/(1-ξ²) E|² ≤ q((x+ξ)/(1+ξ)) q((x-ξ)/(1-ξ)) / (1-ξ²)

    Parameters
    ----------
    posteriors
        The fits of H-, H+, E- and E+.
    x
        One or more momentum fractions, with ξ < x ≤ 1.
    xi
        One skewness, with 0 ≤ ξ < 1.
    t
        The squared momentum transfer in GeV², zero or negative.
    mu
        The MS-bar scale in GeV, to which the result is matched and evolved. Without it, the result is as
        fitted: a pseudo-distribution at the data's z, or in MS-bar if the fit was.
    flavour
        After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
        factor also "proton" or "neutron".

    Returns
    -------
    xarray.Dataset
        `left` and `right` are draws of the two sides, over (chain, draw, x). `violated` is the share of draws that
        break the bound at each x.
    """
    check_type("posteriors", posteriors, Iterable, "the fits of all four channels")
    given = list(posteriors)
    if sorted(channels := [each.label.channel for each in given]) != sorted(PAPER_CHANNELS):
        raise InputError(f"the fits are {channels}. Give one for each of {PAPER_CHANNELS}.")
    if mu is None:
        check_one_scale([each.label for each in given])
    values = np.atleast_1d(np.asarray(x, dtype=float))
    if not (0 <= xi < 1 and (values > xi).all()):
        raise InputError(f"the bound holds for 0 ≤ xi < x, but xi = {xi:g} and x starts at {values.min():g}. Raise x.")

    def whole(gpd: str, at: Floats, skewness: float, transfer: float) -> xr.DataArray:
        return (
            Hadron(given, mu=mu, flavour=flavour)
            .gpd(gpd, at, skewness, transfer)
            .reset_coords(drop=True)
            .assign_coords(x=values)
        )

    left = (whole("H", values, xi, t) - xi**2 / (1 - xi**2) * whole("E", values, xi, t)) ** 2
    right = whole("H", (values + xi) / (1 + xi), 0, 0) * whole("H", (values - xi) / (1 - xi), 0, 0) / (1 - xi**2)
    sides = {"left": left.drop_attrs(), "right": right.drop_attrs(), "violated": (left > right).mean(SAMPLE_DIMS)}
    return xr.Dataset(sides, {"xi": xi, "t": t}, origin_of(given))
