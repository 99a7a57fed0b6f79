"""Figures of the reconstructed distributions."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from bayesdd.arrays import Floats
from bayesdd.data.grids import grid_points
from bayesdd.data.points import Points
from bayesdd.plots.style import at_scale, at_t, axes, channel_symbol, draw_band, finish, literal, shade_prior
from bayesdd.posterior.posterior import Posterior, stored
from bayesdd.results.bands import ChannelFits
from bayesdd.results.budget import scale_variation
from bayesdd.simulation.truths import Truth, true_values

_X = np.linspace(0, 1, 100)[1:]
# Below this the prior's divergence takes over, and would flatten the rest of a figure.
_FRAMED_FROM = 0.2


def _along_x(posterior: Posterior, xi: float, t: float, mu: float | None) -> Points:
    return grid_points(posterior.label.channel, {"x": _X, "xi": xi, "t": t}, mu)[0]


def _finish_gpd(ax: Axes, posterior: Posterior, curves: Sequence[Floats], title: str, mu: float | None) -> Axes:
    shown = np.array(curves)[:, _X >= _FRAMED_FROM]
    low, high = min(shown.min(), 0), max(shown.max(), 0)
    ax.axhline(0, color="gray", linewidth=0.6)
    ax.set(xlim=(0, 1), ylim=(low - 0.1 * (high - low), high + 0.1 * (high - low)))
    return finish(ax, posterior, title, "x", f"{channel_symbol(posterior.label.channel)},  {at_scale(posterior, mu)}")


def gpd(
    posterior: Posterior,
    *,
    xi: Sequence[float] = (0.0, 0.25, 0.5),
    t: float = 0.0,
    mu: float | None = None,
    alternatives: Mapping[str, Posterior] | None = None,
    model: Truth | None = None,
    model_name: str = "truth",
    ax: Axes | None = None,
) -> Axes:
    """The GPD against x, one band for each ξ: the mean ± one standard deviation.

    With `alternatives`, each one's shift of the mean is added in quadrature, as in the paper. `model`, as for
    `simulate`, is drawn dashed at the same scale. Grey marks where the prior dominates at any of the ξ, and the bars
    along the top where it does at each.
    """
    return gpd_of(ChannelFits(posterior, alternatives or {}), xi, t, mu, model, model_name, ax=axes(ax))


def gpd_of(
    fits: ChannelFits,
    xi: Sequence[float],
    t: float,
    mu: float | None,
    model: Truth | None,
    model_name: str,
    *,
    ax: Axes,
) -> Axes:
    curves, flags = [], {}
    for number, skewness in enumerate(np.atleast_1d(xi)):
        points = _along_x(fits.central, skewness, t, mu)
        band = fits.band(points)
        draw_band(ax, _X, band.mean, band.total, f"C{number}", f"ξ = {skewness:g}")
        curves += [band.mean - band.total, band.mean + band.total]
        flags[f"C{number}"] = fits.prior_dominated(points)
        if model is not None:
            curves.append(true_values(model, points, fits.central.label))
            ax.plot(_X, curves[-1], color=f"C{number}", linestyle="--", linewidth=1.2)
    if model is not None:
        ax.plot([], [], color="k", linestyle="--", linewidth=1.2, label=literal(model_name))
    shade_prior(ax, _X, flags)
    return _finish_gpd(ax, fits.central, curves, at_t(fits.central, t), mu)


def z_dependence(
    posteriors: Sequence[Posterior], *, xi: float = 0.0, t: float = 0.0, mu: float | None = 2.0, ax: Axes | None = None
) -> Axes:
    """Fits of one channel at several z or ts, after matching. They should agree."""
    ax, curves = axes(ax), []
    for number, posterior in enumerate(posteriors):
        mean, sd = stored(posterior).mean_and_sd(_along_x(posteriors[0], xi, t, mu))
        draw_band(ax, _X, mean, sd, f"C{number}", str(posterior.label).partition(", ")[2])
        curves += [mean - sd, mean + sd]
    shade_prior(ax, _X, {"C0": stored(posteriors[0]).prior_dominated(_along_x(posteriors[0], xi, t, mu))})
    return _finish_gpd(ax, posteriors[0], curves, f"ξ = {xi:g}, {at_t(posteriors[0], t)}", mu)


def budget(
    posterior: Posterior,
    *,
    xi: float = 0.0,
    t: float = 0.0,
    mu: float | None = None,
    alternatives: Mapping[str, Posterior] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The parts of the GPD's band against x, and the effect of the matching scale, which is not among them."""
    ax, points = axes(ax), _along_x(posterior, xi, t, mu)
    band = ChannelFits(posterior, alternatives or {}).band(points)
    ax.semilogy(_X, band.total, color="k", linewidth=2, label="band")
    ax.semilogy(_X, band.sd, label="central fit")
    for name, shift in band.shifts.items():
        ax.semilogy(_X, np.abs(shift), linewidth=1, label=f"shift of {literal(name)}")
    if (variation := scale_variation(posterior, points)) is not None:
        ax.semilogy(_X, variation, color="gray", linestyle=":", label="scale × √2 (not added)")
    ax.set(xlim=(0, 1), ylim=(band.total.max() * 1e-4, band.total.max() * 2))
    ylabel = f"uncertainty of {channel_symbol(posterior.label.channel)}"
    return finish(ax, posterior, f"ξ = {xi:g}, {at_t(posterior, t)}", "x", ylabel)


def dd(posterior: Posterior, *, t: float = 0.0, ax: Axes | None = None) -> Axes:
    """The double distribution as fitted. Contours give the mean's distance from zero in standard deviations."""
    ax, steps = axes(ax), np.linspace(0, 1, 41)
    points, grid = grid_points(posterior.label.channel, {"alpha": steps, "beta": steps, "t": t})
    outside = np.add.outer(steps, steps) > 1 + 1e-9
    mean, sd = (np.ma.array(part.reshape(grid.shape), mask=outside) for part in stored(posterior).mean_and_sd(points))
    reach = np.abs(mean[:, steps >= 0.1]).max()
    colours = ax.pcolormesh(steps, steps, mean, cmap="RdBu_r", vmin=-reach, vmax=reach, shading="gouraud")
    ax.figure.colorbar(colours, ax=ax, pad=0.08, extend="both")
    significance = np.abs(mean) / np.ma.masked_less(sd, 1e-9)
    if levels := [level for level in (1, 2, 3, 5) if level < significance.max()]:
        ax.clabel(ax.contour(steps, steps, significance, levels, colors="k", linewidths=0.6), fmt="%gσ", fontsize=7)
    ax.plot([0, 1], [1, 0], color="gray", linewidth=0.8)
    ax.set(xlim=(0, 1), ylim=(0, 1))
    return finish(ax, posterior, f"{channel_symbol(posterior.label.channel)}, {at_t(posterior, t)}", "β", "α")


def d_term(posterior: Posterior, *, t: float = 0.0, mu: float | None = None, ax: Axes | None = None) -> Axes:
    """D(α), from a fit of the channel D."""
    ax, (mean, sd) = axes(ax), stored(posterior).mean_and_sd(_along_x(posterior, 1.0, t, mu))
    draw_band(ax, _X, mean / 2, sd / 2, "C0")
    shade_prior(ax, _X, {"C0": stored(posterior).prior_dominated(_along_x(posterior, 1.0, t, mu))})
    ax.axhline(0, color="gray", linewidth=0.6)
    return finish(ax, posterior, at_t(posterior, t), "α", f"$D$,  {at_scale(posterior, mu)}")
