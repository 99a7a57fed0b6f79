"""Figures of what follows from a GPD: form factors, windows and the positivity bound."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from bayesdd.data.grids import grid_points
from bayesdd.errors import ExtrapolationWarning, ignoring
from bayesdd.plots.style import (
    DATA_STYLE,
    T_LABEL,
    at_scale,
    at_t,
    axes,
    channel_symbol,
    draw_band,
    finish,
    moment_symbol,
)
from bayesdd.posterior.posterior import Posterior, stored
from bayesdd.posterior.tree import SAMPLE_DIMS
from bayesdd.results import observables
from bayesdd.results.bands import ChannelFits
from bayesdd.simulation.truths import Truth, true_values

_HALF_WINDOW = 0.125
_SHARPNESSES = (1, 2, 3, 4)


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
    """A generalized form factor against -t, with any data on it, its median dipole, and a `model` dashed.

    Grey marks t outside the data.
    """
    ax, data, channel = axes(ax), posterior.data, posterior.label.channel
    t = np.linspace(posterior.mesh.t_min, 0, 29)
    points = grid_points(channel, {"n": n, "k": k, "t": t}, mu)[0]
    band = ChannelFits(posterior, alternatives or {}).band(points)
    draw_band(ax, -t, band.mean, band.total, "C0", "fit")
    shown = [band.mean - band.total, band.mean + band.total]
    if model is not None:
        shown.append(true_values(model, points, posterior.label))
        ax.plot(-t, shown[-1], "k--", linewidth=1, label="truth")
    own = (data.points["n"] == n) & (data.points["k"] == k) & (mu in (None, posterior.label.mu))
    if own.any():
        value, error = data.value[own], stored(posterior).error[own]
        ax.errorbar(-data.points["t"][own], value, error, color="k", label="data", **DATA_STYLE)
        # One very noisy point must not flatten the rest.
        precise = error < 4 * np.median(error)
        shown += [(value - error)[precise], (value + error)[precise]]
    if dipole:
        fitted = observables.dipole_without_warning(posterior, n, k, mu)
        curves = fitted["amplitude"].values.reshape(-1, 1) / (1 - t / fitted["mass"].values.reshape(-1, 1) ** 2) ** 2
        ax.plot(-t, np.median(curves, axis=0), "C3:", label="dipole" + ", mass unbounded" * bool(fitted["unbounded"]))
    for start, end in (0, -data.points["t"].max()), (-data.points["t"].min(), -t[0]):
        ax.axvspan(start, end, color="0.92", zorder=0, linewidth=0)
    values = np.concatenate(shown)
    ax.set(xlim=(0, -t[0]), ylim=(values.min() - 0.08 * np.ptp(values), values.max() + 0.08 * np.ptp(values)))
    symbol = moment_symbol(channel, n, k)
    return finish(ax, posterior, f"{symbol},  {at_scale(posterior, mu)}", T_LABEL, symbol)


def windows(
    posterior: Posterior,
    *,
    xi: float = 0.25,
    t: Sequence[float] = (0.0,),
    mu: float | None = None,
    alternatives: Mapping[str, Posterior] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Gaussian windows from ξ - 0.125 to ξ + 0.125, against their sharpness n, for each t."""
    ax, fits = axes(ax), ChannelFits(posterior, alternatives or {})
    arguments = {"x_min": xi - _HALF_WINDOW, "x_max": xi + _HALF_WINDOW, "xi": xi}
    for number, transfer in enumerate(np.atleast_1d(t)):
        band = fits.band(grid_points(fits.channel, {**arguments, "sharpness": _SHARPNESSES, "t": transfer}, mu)[0])
        ax.errorbar(
            np.add(_SHARPNESSES, 0.08 * number), band.mean, band.total, label=at_t(posterior, transfer), **DATA_STYLE
        )
    ax.set_xticks(_SHARPNESSES)
    ax.set_ylim(top=ax.get_ylim()[1] + 0.4 * np.ptp(ax.get_ylim()))  # room for the legend
    ylabel = f"window of {channel_symbol(fits.channel)},  {at_scale(posterior, mu)}"
    return finish(ax, posterior, f"around x = ξ = {xi:g}", "n", ylabel)


def positivity(
    posteriors: Sequence[Posterior],
    *,
    xi: float = 0.25,
    t: float = 0.0,
    mu: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Both sides of the positivity bound, from the fits of all four channels: medians and central 68%."""
    ax, x = axes(ax), np.linspace(xi + 0.1 * (1 - xi), 0.98, 30)
    with ignoring(ExtrapolationWarning):  # the title says so
        sides = observables.positivity(posteriors, x, xi, t, mu=mu)
    for number, (name, label) in enumerate({"left": "|H − ξ²E/(1−ξ²)|²", "right": "its bound"}.items()):
        low, median, high = sides[name].quantile([0.16, 0.5, 0.84], SAMPLE_DIMS).values
        ax.fill_between(x, low, high, color=f"C{number}", alpha=0.3, linewidth=0)
        ax.plot(x, median, color=f"C{number}", label=label)
    ax.axhline(0, color="gray", linewidth=0.6)
    return finish(
        ax, posteriors[0], f"ξ = {xi:g}, {at_t(posteriors[0], t)}", "x", f"both sides,  {at_scale(posteriors[0], mu)}"
    )
