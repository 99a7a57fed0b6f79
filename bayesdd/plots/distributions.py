"""Figures of the reconstructed distributions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from bayesdd.arrays import Floats
from bayesdd.data.grids import grid_points
from bayesdd.data.points import Points
from bayesdd.labels import distinguishing_names
from bayesdd.plots.style import (
    TRUTH_STYLE,
    at_scale,
    at_t,
    axes,
    channel_symbol,
    draw_band,
    draw_zero,
    finish,
    frame,
    framed,
    line_style,
    literal,
    shade_prior,
)
from bayesdd.posterior.linear import has_typical_model
from bayesdd.posterior.posterior import Posterior, stored
from bayesdd.results.bands import ChannelFits
from bayesdd.results.budget import SCALE, budget_of, part_name, scale_variation
from bayesdd.simulation.truths import Truth, true_values

_X = np.linspace(0, 1, 100)[1:]


def _along_x(posterior: Posterior, xi: float, t: float, mu: float | None) -> Points:
    return grid_points(posterior.label.channel, {"x": _X, "xi": xi, "t": t}, mu)[0]


def _finish_gpd(
    ax: Axes, posterior: Posterior, curves: Sequence[Floats], title: str, mu: float | None, xi: ArrayLike
) -> Axes:
    draw_zero(ax)
    frame(ax, [curve[framed(_X, xi)] for curve in curves])
    ax.set_xlim(0, 1)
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
    ax, fits, curves, flags = axes(ax), ChannelFits(posterior, alternatives or {}), [], []
    for number, skewness in enumerate(np.atleast_1d(xi)):
        points = _along_x(posterior, skewness, t, mu)
        curves += _draw_fit(ax, fits, points, number, f"ξ = {skewness:g}")
        flags.append(fits.prior_dominated(points))
        if model is not None:
            curves.append(true_values(model, points, posterior.label))
            ax.plot(
                _X, curves[-1], label=literal(model_name) if number == 0 else f"_ξ = {skewness:g}, model", **TRUTH_STYLE
            )
    shade_prior(ax, _X, flags)
    return _finish_gpd(ax, posterior, curves, at_t(posterior, t), mu, xi)


def _draw_fit(ax: Axes, fits: ChannelFits, points: Points, number: int, name: str) -> list[Floats]:
    band = fits.band(points)
    draw_band(ax, _X, band.mean, band.total, number, name)
    return [band.mean - band.total, band.mean + band.total]


def _short(t: float) -> str:
    return f"t = {t + 0.0:g}".replace("-", "−")


def gpd_at_one_skewness(
    fits: ChannelFits, xi: float, t: Sequence[float], mu: float | None, models: Mapping[str, Truth], *, ax: Axes
) -> Axes:
    """A band at the first t, with the models beside it, and the mean alone at the other t."""
    central, points = fits.central, _along_x(fits.central, xi, t[0], mu)
    curves = _draw_fit(ax, fits, points, 0, _short(t[0]) if t[1:] else "fit")
    for number, other in enumerate(t[1:], start=1):
        curves.append(fits.mean(_along_x(central, xi, other, mu)))
        ax.plot(_X, curves[-1], label=_short(other), **line_style(number))
    for name, model in models.items():
        # Only a simulation knows the ensemble.
        label = central.label if name == "truth" else replace(central.label, spacing=None, pion_mass=None, box=None)
        curves.append(true_values(model, points, label))
        ax.plot(_X, curves[-1], label=name, **(TRUTH_STYLE if name == "truth" else line_style(1)))
    shade_prior(ax, _X, [fits.prior_dominated(points)])
    title = f"{channel_symbol(fits.channel)} at ξ = {xi:g}" + f", {at_t(central, t[0])}" * (not t[1:])
    return _finish_gpd(ax, central, curves, title, mu, xi)


def z_dependence(
    posteriors: Sequence[Posterior], *, xi: float = 0.0, t: float = 0.0, mu: float | None = 2.0, ax: Axes | None = None
) -> Axes:
    """Fits of one channel at several z or ts, after matching: the first one's band, and the others' means."""
    ax, first, points = axes(ax), posteriors[0], _along_x(posteriors[0], xi, t, mu)
    names = distinguishing_names([each.label for each in posteriors])
    curves = _draw_fit(ax, ChannelFits(first), points, 0, names[0])
    for number, other in enumerate(posteriors[1:], start=1):
        curves.append(stored(other).mean(points))
        ax.plot(_X, curves[-1], label=names[number], **line_style(number))
    shade_prior(ax, _X, [stored(first).prior_dominated(points)])
    return _finish_gpd(ax, first, curves, f"ξ = {xi:g}, {at_t(first, t)}", mu, xi)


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
    ax, fits, points = axes(ax), ChannelFits(posterior, alternatives or {}), _along_x(posterior, xi, t, mu)
    total, parts = _band_and_parts(fits, points)
    ax.semilogy(_X, total, color="k", linewidth=2, label="band")
    for number, (part, error) in enumerate(parts.items()):
        if not np.isnan(error).all():
            ax.semilogy(_X, error, label=literal(part_name(part)), **line_style(number))
    largest = float(np.hypot(total, np.nan_to_num(parts[SCALE])).max())
    ax.set(xlim=(0, 1), ylim=(largest * 3e-4, largest * 2))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.minorticks_off()
    ylabel = f"uncertainty of {channel_symbol(posterior.label.channel)}"
    return finish(ax, posterior, f"ξ = {xi:g}, {at_t(posterior, t)}", "x", ylabel)


def _band_and_parts(fits: ChannelFits, points: Points) -> tuple[Floats, dict[str, Floats]]:
    if has_typical_model(stored(fits.central)):
        errors = budget_of(fits, points)
        return errors["band"].values, dict(zip(errors["part"].values, errors["error"].values, strict=True))
    # A file of version 1 may lack the priors that divide its band.
    band = fits.band(points)
    shifts = {f"shift of {name}": np.abs(shift) for name, shift in band.shifts.items()}
    return band.total, {"central fit": band.sd, **shifts, SCALE: scale_variation(fits.central, points)}


def dd(posterior: Posterior, *, t: float = 0.0, ax: Axes | None = None) -> Axes:
    """The double distribution as fitted. Contours give the mean's distance from zero in standard deviations."""
    ax, steps = axes(ax), np.linspace(0, 1, 41)
    points, grid = grid_points(posterior.label.channel, {"alpha": steps, "beta": steps, "t": t})
    outside = np.add.outer(steps, steps) > 1 + 1e-9
    mean, sd = (np.ma.array(part.reshape(grid.shape), mask=outside) for part in stored(posterior).mean_and_sd(points))
    reach = np.abs(mean[:, steps >= 0.1]).max()
    colours = ax.pcolormesh(steps, steps, mean, cmap="RdBu_r", vmin=-reach, vmax=reach, rasterized=True, label="_mean")
    ax.figure.colorbar(colours, ax.inset_axes((0.78, 0.42, 0.04, 0.52)), extend="both")
    significance = np.abs(mean) / np.ma.masked_less(sd, 1e-9)
    if levels := [level for level in (1, 2, 3, 5) if level < significance.max()]:
        # On the edge both mean and band vanish, and their ratio is noise.
        inside = np.ma.masked_where(np.add.outer(steps, steps) > 0.96, significance)
        ax.clabel(ax.contour(steps, steps, inside, levels, colors="k", linewidths=0.6), fmt="%gσ", fontsize=7)
    ax.axline((0, 1), (1, 0), color="gray", linewidth=0.8)
    ax.set(xlim=(0, 1), ylim=(0, 1))
    return finish(ax, posterior, f"{channel_symbol(posterior.label.channel)}, {at_t(posterior, t)}", "β", "α")


def d_term(posterior: Posterior, *, t: float = 0.0, mu: float | None = None, ax: Axes | None = None) -> Axes:
    """D(α), from a fit of the channel D."""
    ax, (mean, sd) = axes(ax), stored(posterior).mean_and_sd(_along_x(posterior, 1.0, t, mu))
    draw_band(ax, _X, mean / 2, sd / 2, 0)
    shade_prior(ax, _X, [stored(posterior).prior_dominated(_along_x(posterior, 1.0, t, mu))])
    draw_zero(ax)
    return finish(ax, posterior, at_t(posterior, t), "α", f"D,  {at_scale(posterior, mu)}")
