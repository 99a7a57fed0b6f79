"""Figures of what follows from a GPD: form factors, windows and the positivity bound."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayesdd.data.grids import grid_points
from bayesdd.docstrings import documented
from bayesdd.errors import BayesddWarning, ExtrapolationWarning, ignoring
from bayesdd.plots import lettering, style
from bayesdd.plots.sources import draw_data
from bayesdd.posterior.evaluator import Band
from bayesdd.posterior.posterior import Posterior
from bayesdd.posterior.stored_terms import SAMPLE_DIMS
from bayesdd.results import observables
from bayesdd.results.hadron import Hadron, evaluator_of, hadron_of
from bayesdd.simulation.truths import Truth, true_values

_HALF_WINDOW = 0.125
_SHARPNESSES = (1, 2, 3, 4)


@documented
def form_factor(
    posterior: Posterior,
    *,
    n: int,
    k: int = 0,
    mu: float | None = None,
    alternatives: Mapping[str, Posterior] | None = None,
    dipole: bool = False,
    model: Truth | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a generalized form factor against -t, with any data on it. Grey marks t outside the data.

    Parameters
    ----------
    $posterior $n_and_k $mu $alternatives
    dipole
        Whether to add the median of the dipoles that `bayesdd.dipole` fits.
    $dashed_model $ax

    Returns
    -------
    $result_axes

    Notes
    -----
    Thin lines are the means of the alternatives.
    """
    ax, data, channel = style.axes(ax), posterior.data, posterior.label.channel
    t = np.linspace(posterior.mesh.t_min, 0, 29)
    points = grid_points(channel, {"n": n, "k": k, "t": t}, mu)[0]
    band = evaluator_of(hadron_of(posterior, alternatives)).band(points, with_matching=True)
    shown = style.draw_fit(ax, -t, band)
    for number, (name, shift) in enumerate(band.shifts.items(), start=1):
        style.draw_line(ax, -t, band.mean + shift, number, lettering.as_label(name), width=0.9)
    if model is not None:
        shown += style.draw_truth(ax, -t, true_values(model, points, posterior.label))
    own = (data.points["n"] == n) & (data.points["k"] == k) & (mu in (None, posterior.label.mu))
    if posterior.problem.sources and n > 1:  # each may have a scale of its own
        own &= data.points.has_label("mu", posterior.label.mu or np.nan)
    shown += draw_data(ax, posterior, own & posterior.own_points, -data.points["t"], points, -t)
    if dipole:
        with ignoring(BayesddWarning):  # the legend says if it is unbounded
            fitted = observables.dipole(posterior, n, k, mu=mu)
        curves = fitted["amplitude"].values.reshape(-1, 1) / (1 - t / fitted["mass"].values.reshape(-1, 1) ** 2) ** 2
        style.draw_line(ax, -t, np.median(curves, axis=0), 4, "dipole, unbounded" if fitted["unbounded"] else "dipole")
    style.shade_outside_data(ax, posterior)
    style.frame(ax, np.concatenate(shown))
    ax.set_xlim(0, -t[0])
    symbol = posterior.channel.moment_symbol(n, k)
    return style.finish(ax, posterior, symbol, style.T_LABEL, f"{symbol},  {style.at_scale(posterior, mu)}")


@documented
def windows(
    posterior: Posterior,
    *,
    xi: float = 0.25,
    t: Sequence[float] = (0.0,),
    mu: float | None = None,
    alternatives: Mapping[str, Posterior] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the Gaussian windows of `Posterior.window` from ξ - 0.125 to ξ + 0.125, against their sharpness n.

    Parameters
    ----------
    $posterior $xi
    t
        The momentum transfers in GeV². Each gets its own points.
    $mu $alternatives $ax

    Returns
    -------
    $result_axes
    """
    return windows_of(hadron_of(posterior, alternatives, mu), posterior.label.channel, xi, t, None, ax=style.axes(ax))


def windows_of(hadron: Hadron, name: str, xi: float, t: Sequence[float], truth: Hadron | None, *, ax: Axes) -> Axes:
    def window(each: Hadron) -> xr.DataArray:
        return each.window(name, xi - _HALF_WINDOW, xi + _HALF_WINDOW, xi, np.atleast_1d(t), sharpness=_SHARPNESSES)

    with ignoring(ExtrapolationWarning):  # the legend says so
        band, first = hadron.band(window), hadron.posteriors[0]
    true = None if truth is None else window(truth)[0, 0]
    for number, transfer in enumerate(band["t"].values):
        own, at_t = band.isel(t=number), style.at_t(first, transfer)
        style.draw_points(ax, _SHARPNESSES, own["mean"], own["band"], number, label=at_t, **style.point_style(number))
        if not np.allclose(own["total"], own["band"]):
            outer = style.point_style(number, fmt="none", alpha=0.4, label=f"_{at_t}, with matching")
            style.draw_points(ax, _SHARPNESSES, own["mean"], own["total"], number, **outer)
        if true is not None:
            label = f"_truth {transfer:g}" if number else "truth"
            ax.plot(_SHARPNESSES, true.isel(t=number), "k_", markersize=22, label=label)
    ax.set(xticks=_SHARPNESSES, xlim=(0.7, 4.4))
    ylabel = f"{style.channel_symbol(name)},  {style.at_scale(first, hadron.mu)}"
    return style.finish(ax, first, f"Window around x = ξ = {xi:g}", "n", ylabel)


@documented
def positivity(
    posteriors: Sequence[Posterior],
    *,
    xi: float = 0.25,
    t: float = 0.0,
    mu: float | None = None,
    ax: Axes | None = None,
    alternatives: Mapping[str, Sequence[Posterior]] | None = None,
) -> Axes:
    """Draw both sides of the bound of `bayesdd.positivity` against x, as medians and central 68% intervals.

    Parameters
    ----------
    posteriors
        The fits of H-, H+, E- and E+.
    xi
        The skewness, with 0 ≤ ξ < 1.
    $t $mu $ax
    alternatives
        Sets of four other fits, each under a name. Each adds its shift of the median in quadrature.

    Returns
    -------
    $result_axes
    """
    ax, first, x = style.axes(ax), posteriors[0], np.linspace(xi + 0.1 * (1 - xi), 0.98, 30)
    with ignoring(ExtrapolationWarning):  # the title says so
        sides = observables.positivity(posteriors, x, xi, t, mu=mu)
        others = {name: observables.positivity(each, x, xi, t, mu=mu) for name, each in (alternatives or {}).items()}
    for number, (name, label) in enumerate({"left": "|H − ξ²E/(1−ξ²)|²", "right": "its bound"}.items()):
        low, median, high = sides[name].quantile([0.16, 0.5, 0.84], SAMPLE_DIMS).values
        band = Band.of_draws(sides[name], {key: other[name] for key, other in others.items()}, median=True)
        style.draw_band(ax, x, median, [replace(band, sd=end - median).width for end in (low, high)], number, label)
    style.draw_zero(ax)
    return style.finish(ax, first, f"ξ = {xi:g}, {style.at_t(first, t)}", "x", style.at_scale(first, mu))
