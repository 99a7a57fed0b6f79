"""Figures of a fit against its data."""

from collections import Counter
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayesdd.arrays import Floats
from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.data.grids import grid_points
from bayesdd.data.points import Points
from bayesdd.inference.posterior import Posterior
from bayesdd.plots.style import (
    T_LABEL,
    at_scale,
    at_t,
    axes,
    channel_symbol,
    draw_band,
    finish,
    moment_symbol,
)

_MOST_SKEWNESSES = 4
_DATA_STYLE: dict[str, Any] = {"fmt": "o", "markersize": 3, "elinewidth": 1, "capsize": 1.5}


def skewness_of(points: Points) -> Floats:
    """|ν̄/ν|: 0 where both vanish, and infinite where only ν does."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(points["nubar"] == 0, 0, np.abs(points["nubar"] / points["nu"])).round(4)


def amplitudes(posterior: Posterior, *, t: float = 0.0, window: float = 0.1, ax: Axes | None = None) -> Axes:
    """The amplitude against ν, with the data that lie within `window` GeV² of `t`.

    Each point is shifted to `t` along the fit's own t dependence. The four best-populated ξ are drawn.
    """
    ax, data, channel = axes(ax), posterior.data, posterior.label.channel
    skewness = skewness_of(data.points)
    near = data.points.is_kind("amplitude") & (np.abs(data.points["t"] - t) <= window) & np.isfinite(skewness)
    reach = np.nanmax(np.append(np.abs(data.points["nu"]), 1))
    nu = np.linspace(0, 1.5 * reach, 40)
    drawn = sorted(xi for xi, _ in Counter(skewness[near]).most_common(_MOST_SKEWNESSES)) or [0.0]
    for number, xi in enumerate(drawn):
        along = nu / max(xi, 1)
        curve = points_from_arrays({"channel": channel, "nu": along, "nubar": along * xi, "t": t}, "the figure")
        draw_band(ax, along, *posterior._mean_and_sd(curve), f"C{number}", f"ξ = {xi:.2g}")
        if (chosen := near & (skewness == xi)).any():
            own = {name: data.points[name][chosen] for name in ("nu", "nubar")}
            moved = posterior._mean_and_sd(points_from_arrays({"channel": channel, **own, "t": t}, "the figure"))[0]
            shifted = data.value[chosen] + moved - posterior._residuals.fitted[chosen]
            # The imaginary part is odd in ν.
            sign = np.where((own["nu"] < 0) & channel.endswith("+"), -1, 1)
            ax.errorbar(np.abs(own["nu"]), sign * shifted, posterior._error[chosen], color=f"C{number}", **_DATA_STYLE)
    ax.axhline(0, color="gray", linewidth=0.6)
    part = "Re" if channel.endswith("-") else "Im"
    return finish(ax, posterior, at_t(posterior, t), "ν", f"{part} amplitude of {channel_symbol(channel)}")


def form_factor(posterior: Posterior, *, n: int, k: int = 0, mu: float | None = None, ax: Axes | None = None) -> Axes:
    """A generalized form factor against -t, with any data on it. Grey marks t outside the data."""
    ax, data, channel = axes(ax), posterior.data, posterior.label.channel
    t = np.linspace(posterior.mesh.t_min, 0, 57)
    mean, sd = posterior._mean_and_sd(grid_points(channel, {"n": n, "k": k, "t": t}, mu)[0])
    draw_band(ax, -t, mean, sd, "C0", "fit")
    own = (data.points["n"] == n) & (data.points["k"] == k) & (mu in (None, posterior.label.mu))
    if own.any():
        ax.errorbar(
            -data.points["t"][own], data.value[own], posterior._error[own], color="k", label="data", **_DATA_STYLE
        )
        # One very noisy point must not flatten the rest.
        margin = np.minimum(posterior._error[own], 3 * np.median(posterior._error[own]))
        shown = np.concatenate([mean - sd, mean + sd, data.value[own] - margin, data.value[own] + margin])
        ax.set_ylim(shown.min() - 0.05 * np.ptp(shown), shown.max() + 0.05 * np.ptp(shown))
    for start, end in (0, -data.points["t"].max()), (-data.points["t"].min(), -t[0]):
        ax.axvspan(start, end, color="0.92", zorder=0, linewidth=0)
    ax.set_xlim(0, -t[0])
    symbol = moment_symbol(channel, n, k)
    return finish(ax, posterior, f"{symbol},  {at_scale(posterior, mu)}", T_LABEL, symbol)


def pulls(posterior: Posterior, *, ax: Axes | None = None) -> Axes:
    """(value - fit) / error for every point, in the order of the data."""
    ax = axes(ax)
    ax.axhspan(-1, 1, color="0.9")
    ax.axhline(0, color="gray", linewidth=0.6)
    ax.plot(np.arange(1, len(posterior.data) + 1), posterior._residuals.pull, "o", markersize=3)
    title = f"{channel_symbol(posterior.label.channel)},  χ²/N = {posterior._residuals.chi2_per_point:.2f}"
    return finish(ax, posterior, title, "point", "(value − fit) / error")
