"""Figures of the reconstructed distributions."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from bayesdd.data.grids import grid_points
from bayesdd.data.points import Points
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.plots import lettering, style
from bayesdd.posterior.posterior import Posterior
from bayesdd.results.budget import budget_of, part_name
from bayesdd.results.hadron import Hadron, evaluator_of, hadron_of, true_values_at
from bayesdd.simulation.truths import Truth, true_values
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.labels import distinguishing_names

_X = np.linspace(0, 1, 100)[1:]


def _along_x(posterior: Posterior, xi: float, t: float, mu: float | None) -> Points:
    return grid_points(posterior.label.channel, {"x": _X, "xi": xi, "t": t}, mu)[0]


def _finish_gpd(
    ax: Axes, posterior: Posterior, curves: Sequence[Floats], title: str, mu: float | None, *bands: Points
) -> Axes:
    """`bands` are the points of each band that is drawn."""
    style.shade_prior(ax, _X, [posterior.prior_dominance.flags(points) for points in bands])
    style.draw_zero(ax)
    style.frame_along_x(ax, _X, curves, [points["xi"] for points in bands])
    return style.finish(
        ax, posterior, title, "x", style.symbol_at_scale(posterior.label.channel, posterior, mu), xlim=(0, 1)
    )


@explains_lack_of_memory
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
    flavour: str | None = None,
) -> Axes:
    """Draw the GPD against x, as the mean ± one standard deviation.

    Grey marks where the prior dominates at any of the ξ, and the bars along the top where it does at each.

    Parameters
    ----------
    posterior
        The fit of one channel, from `bayesdd.fit` or `bayesdd.load`.
    xi
        The skewnesses. Each gets its own band.
    t
        The squared momentum transfer in GeV², zero or negative.
    mu
        The MS-bar scale in GeV, to which the result is matched and evolved. Without it, the result is as
        fitted: a pseudo-distribution at the data's z, or in MS-bar if the fit was.
    alternatives
        Other fits of the same channel, each under a name. Each one's shift of the mean is added to the band in
        quadrature, as in the paper.
    model
        A known double distribution to draw dashed at the same scale, given as for `bayesdd.simulate`.
    model_name
        The model's name in the legend.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.
    flavour
        After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
        factor also "proton" or "neutron".

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the picture with their `figure.savefig`.
    """
    posterior = posterior.of_flavour(flavour)
    ax, evaluator, curves = style.axes(ax), evaluator_of(hadron_of(posterior, alternatives)), []
    bands = [_along_x(posterior, skewness, t, mu) for skewness in np.atleast_1d(xi)]
    for number, points in enumerate(bands):
        name = f"ξ = {points['xi'][0]:g}"
        curves += style.draw_fit(ax, _X, evaluator.band(points, with_matching=True), number, name)
        if model is not None:
            truth = true_values_at(model, points, posterior)
            curves += style.draw_truth(ax, _X, truth, f"_{name}, model" if number else lettering.as_label(model_name))
    return _finish_gpd(ax, posterior, curves, style.at_t(posterior, t), mu, *bands)


def gpd_at_one_skewness(
    hadron: Hadron, channel: str, xi: float, t: Sequence[float], truth: Truth | None, *, with_gk: bool = False, ax: Axes
) -> Axes:
    """A band at the first t, with any models beside it, and the mean alone at the other t."""
    central, evaluator, mu = hadron[channel], evaluator_of(hadron), hadron.mu
    points = _along_x(central, xi, t[0], mu)
    curves = style.draw_fit(
        ax, _X, evaluator.band(points, with_matching=True), 0, style.t_equals(t[0]) if t[1:] else "fit"
    )
    for number, other in enumerate(t[1:], start=1):
        mean = evaluator.mean(_along_x(central, xi, other, mu))
        curves += style.draw_line(ax, _X, mean, number, style.t_equals(other))
    if truth is not None:
        curves += style.draw_truth(ax, _X, true_values_at(truth, points, central))
    if with_gk:  # it knows no ensemble
        curves += style.draw_line(
            ax, _X, true_values("gk", points, central.label.over_ensembles(), central.problem.theory), 1, "GK"
        )
    title = f"{style.channel_symbol(channel)} at ξ = {xi:g}"
    return _finish_gpd(ax, central, curves, title if t[1:] else f"{title}, {style.at_t(central, t[0])}", mu, points)


@explains_lack_of_memory
def z_dependence(
    posteriors: Sequence[Posterior],
    *,
    xi: float = 0.0,
    t: float = 0.0,
    mu: float | None = 2.0,
    ax: Axes | None = None,
    flavour: str | None = None,
) -> Axes:
    """Compare the GPDs of fits at several z or ts against x. After matching they should agree.

    Parameters
    ----------
    posteriors
        Fits of one channel. The first is drawn as a band, and the others as their means.
    xi
        The skewness ξ, which measures the longitudinal momentum transfer, from -1 to 1.
    t
        The squared momentum transfer in GeV², zero or negative.
    mu
        The MS-bar scale in GeV. With None, each fit is drawn at its own scale.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.
    flavour
        After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
        factor also "proton" or "neutron".

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the picture with their `figure.savefig`.
    """
    ax, first, points = style.axes(ax), posteriors[0].of_flavour(flavour), _along_x(posteriors[0], xi, t, mu)
    names = distinguishing_names([each.label for each in posteriors])
    curves = style.draw_fit(ax, _X, evaluator_of(hadron_of(first)).band(points, with_matching=True), 0, names[0])
    for number, other in enumerate(posteriors[1:], start=1):
        curves += style.draw_line(ax, _X, other.of_flavour(first.flavour).mean(points), number, names[number])
    return _finish_gpd(ax, first, curves, f"ξ = {xi:g}, {style.at_t(first, t)}", mu, points)


@explains_lack_of_memory
def budget(
    posterior: Posterior,
    *,
    xi: float = 0.0,
    t: float = 0.0,
    mu: float | None = None,
    alternatives: Mapping[str, Posterior] | None = None,
    ax: Axes | None = None,
    flavour: str | None = None,
) -> Axes:
    """Draw the parts of the GPD's band against x, and the effect of the matching scale, which is not among them.

    Parameters
    ----------
    posterior
        The fit of one channel, from `bayesdd.fit` or `bayesdd.load`.
    xi
        The skewness ξ, which measures the longitudinal momentum transfer, from -1 to 1.
    t
        The squared momentum transfer in GeV², zero or negative.
    mu
        The MS-bar scale in GeV, to which the result is matched and evolved. Without it, the result is as
        fitted: a pseudo-distribution at the data's z, or in MS-bar if the fit was.
    alternatives
        Other fits of the same channel, each under a name. Each one's shift of the mean is added to the band in
        quadrature, as in the paper.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.
    flavour
        After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
        factor also "proton" or "neutron".

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the picture with their `figure.savefig`.
    """
    posterior = posterior.of_flavour(flavour)
    ax, evaluator = style.axes(ax), evaluator_of(hadron_of(posterior, alternatives))
    errors = budget_of(evaluator, _along_x(posterior, xi, t, mu))
    ax.semilogy(_X, errors["band"].values, color="k", linewidth=2, label="band")
    for number, (part, error) in enumerate(zip(errors["part"].values, errors["error"].values, strict=True)):
        if not np.isnan(error).all():
            style.draw_line(ax, _X, error, number, lettering.as_label(part_name(part)))
    largest = float(errors["total"].max())
    ax.yaxis.set_major_formatter("{x:g}")
    ax.minorticks_off()
    return style.finish(
        ax,
        posterior,
        f"ξ = {xi:g}, {style.at_t(posterior, t)}",
        "x",
        f"uncertainty of {style.channel_symbol(posterior.label.channel)}",
        xlim=(0, 1),
        ylim=(largest * 3e-4, largest * 2),
    )


@explains_lack_of_memory
def dd(posterior: Posterior, *, t: float = 0.0, ax: Axes | None = None, flavour: str | None = None) -> Axes:
    """Draw the mean double distribution as fitted. Contours give its distance from zero in standard deviations.

    Parameters
    ----------
    posterior
        The fit of one channel, from `bayesdd.fit` or `bayesdd.load`.
    t
        The squared momentum transfer in GeV², zero or negative.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.
    flavour
        After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
        factor also "proton" or "neutron".

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the picture with their `figure.savefig`.
    """
    ax, posterior, steps = style.axes(ax), posterior.of_flavour(flavour), np.linspace(0, 1, 41)
    points, grid = grid_points(posterior.label.channel, {"alpha": steps, "beta": steps, "t": t})
    outside = np.add.outer(steps, steps) > 1 + 1e-9
    mean, sd = (np.ma.array(part.reshape(grid.shape), mask=outside) for part in posterior.mean_and_sd(points))
    extent = np.abs(mean[:, steps >= 0.1]).max()
    colours = ax.pcolormesh(
        steps, steps, mean, cmap="RdBu_r", vmin=-extent, vmax=extent, rasterized=True, label="_mean"
    )
    ax.figure.colorbar(colours, ax.inset_axes((0.78, 0.42, 0.04, 0.52)), extend="both")
    significance = np.abs(mean) / np.ma.masked_less(sd, 1e-9)
    if levels := [level for level in (1, 2, 3, 5) if level < significance.max()]:
        # On the edge both mean and band vanish, and their ratio is noise.
        inside = np.ma.masked_where(np.add.outer(steps, steps) > 0.96, significance)
        ax.clabel(ax.contour(steps, steps, inside, levels, colors="k", linewidths=0.6), fmt="%gσ", fontsize=7)
    ax.axline((0, 1), (1, 0), color="gray", linewidth=0.8)
    title = f"{style.channel_symbol(posterior.label.channel)}, {style.at_t(posterior, t)}"
    return style.finish(ax, posterior, title, "β", "α", xlim=(0, 1), ylim=(0, 1))


@explains_lack_of_memory
def d_term(
    posterior: Posterior, *, t: float = 0.0, mu: float | None = None, ax: Axes | None = None, flavour: str | None = None
) -> Axes:
    """Draw the D-term D(α, t) against α, as the mean ± one standard deviation. Grey marks where the prior dominates.

    Parameters
    ----------
    posterior
        A fit of the channel D.
    t
        The squared momentum transfer in GeV², zero or negative.
    mu
        The MS-bar scale in GeV, to which the result is matched and evolved. Without it, the result is as
        fitted: a pseudo-distribution at the data's z, or in MS-bar if the fit was.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.
    flavour
        After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
        factor also "proton" or "neutron".

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the picture with their `figure.savefig`.
    """
    ax, posterior, points = style.axes(ax), posterior.of_flavour(flavour), _along_x(posterior, 1.0, t, mu)
    band = evaluator_of(hadron_of(posterior)).band(points, with_matching=True)
    style.draw_band(ax, _X, band.mean / 2, band.sd / 2, name="_fit", total=band.total / 2)
    style.shade_prior(ax, _X, [posterior.prior_dominance.flags(points)])
    style.draw_zero(ax)
    return style.finish(ax, posterior, style.at_t(posterior, t), "α", f"D,  {style.at_scale(posterior, mu)}")
