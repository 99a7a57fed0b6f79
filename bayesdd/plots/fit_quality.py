"""Figures of a fit against its data."""

from collections import Counter

import numpy as np
from matplotlib.axes import Axes

from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.data.points import Points
from bayesdd.errors import InputError
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.plots import style
from bayesdd.posterior.posterior import Posterior
from bayesdd.vocabulary.arrays import Floats, Integers

_MOST_SKEWNESSES = 4
_LEAST_GAP = 0.15  # between two ξ whose bands can be told apart


def _skewness(points: Points) -> Floats:
    """|ν̄/ν|: 0 where both vanish, and infinite where only ν does."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(points["nubar"] == 0, 0, np.abs(points["nubar"] / points["nu"])).round(4)


def _rows_of(posterior: Posterior, flavour: str | None) -> Integers:
    """The data of that flavour; without one, all."""
    if not len(rows := np.flatnonzero((posterior.data.points.flavour == flavour) | (flavour is None))):
        raise InputError(
            f"{posterior.label}: no datum has the flavour {flavour!r}. Give one that the data have, or none."
        )
    return rows


@explains_lack_of_memory
def coverage(posterior: Posterior, *, ax: Axes | None = None, flavour: str | None = None) -> Axes:
    """Draw where the fitted amplitudes lie in ν and -t, coloured by ν̄.

    Parameters
    ----------
    posterior
        The fit of one channel, from `bayesdd.fit` or `bayesdd.load`.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.
    flavour
        Only the data of this flavour are drawn; by default all are.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the picture with their `figure.savefig`.
    """
    ax, points = style.axes(ax), posterior.data.points.take(_rows_of(posterior, flavour))
    dots = ax.scatter(
        np.abs(points["nu"]), -points["t"], c=np.abs(points["nubar"]), s=12, vmin=0, cmap="cividis", label="_|nubar|"
    )
    ax.set_xlim(right=1.3 * np.nanmax(np.append(np.abs(points["nu"]), 1)))  # room for the bar
    ax.figure.colorbar(dots, ax.inset_axes((0.82, 0.08, 0.03, 0.76))).ax.set_title(r"$|\bar\nu|$", fontsize="medium")
    return style.finish(
        ax, posterior.of_flavour(flavour), str(posterior.label), "|ν|", style.T_LABEL, one_flavour=bool(flavour)
    )


@explains_lack_of_memory
def amplitudes(
    posterior: Posterior,
    *,
    t: float = 0.0,
    z: float | None = None,
    window: float = 0.1,
    ax: Axes | None = None,
    flavour: str | None = None,
) -> Axes:
    """Draw the fitted amplitude against ν, with the data near one t.

    Each point is shifted to `t` along the fit's own t dependence, and loses any fitted corrections. Up to four
    well-separated ξ are drawn.

    Parameters
    ----------
    posterior
        The fit of one channel, from `bayesdd.fit` or `bayesdd.load`.
    t
        The squared momentum transfer in GeV², zero or negative.
    z
        For a fit of all z at once, the separation in fm whose data are drawn; by default the largest.
    window
        The data within this distance of `t`, in GeV², are drawn.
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
    ax, data, channel = style.axes(ax), posterior.data, posterior.label.channel
    is_amplitude = data.points.is_kind("amplitude") & posterior.own_points
    if z is None and posterior.label.serves_any_z and np.isnan(data.points["mu"][is_amplitude]).all():
        z = float(np.fmax.reduce(data.points["z"][is_amplitude], initial=0)) or None
    at = {"channel": channel, "t": t} | ({} if z is None else {"z": z})
    # The D-term depends on ν̄ alone, which then takes the place of ν.
    is_d_term, is_even = posterior.channel.is_d_term, posterior.channel.is_even
    along, skewness = ("nubar", np.zeros(len(data))) if is_d_term else ("nu", _skewness(data.points))
    near = is_amplitude & (np.abs(data.points["t"] - t) <= window) & np.isfinite(skewness)
    near &= True if z is None else data.points.has_label("z", z)
    steps = np.linspace(0, 1.5 * np.nanmax(np.append(np.abs(data.points[along]), 1)), 40)
    shown = near if near.any() else np.isfinite(skewness)
    counted = [xi for xi, _ in sorted({*zip(skewness[shown], np.abs(data.points[along][shown]), strict=True)})]
    apart: list[float] = []
    for xi, _ in Counter(counted).most_common():
        if all(abs(xi - other) >= _LEAST_GAP for other in apart):
            apart.append(xi)
    drawn = sorted(apart[:_MOST_SKEWNESSES]) or [0.0]
    for number, xi in enumerate(drawn):
        nu = steps / max(xi, 1)
        curve = points_from_arrays({**at, "nu": nu, "nubar": nu * (1 if is_d_term else xi)}, "the figure")
        style.draw_band(ax, nu, *posterior.mean_and_sd(curve), number, "_fit" if is_d_term else f"ξ = {xi:.2g}")
        if (chosen := near & (skewness == xi)).any():
            own = {name: data.points[name][chosen] for name in ("nu", "nubar")}
            moved = posterior.mean(points_from_arrays(at | own, "the figure"))
            shifted = data.value[chosen] + moved - posterior.residuals.fitted[chosen]
            # An imaginary part is odd.
            sign = np.where((own[along] < 0) & (not is_even), -1, 1)
            marks = style.point_style(number, label=f"_data, ξ = {xi:.2g}")
            ax.errorbar(np.abs(own[along]), sign * shifted, posterior.problem.error[chosen], **marks)
    style.draw_zero(ax)
    title = style.at_t(posterior, t) + ("" if z is None else f", z = {z:g} fm")
    ylabel = f"{'Re' if is_even else 'Im'} amplitude of {style.channel_symbol(channel)}"
    return style.finish(ax, posterior, title, r"$\bar\nu$" if is_d_term else "ν", ylabel)


@explains_lack_of_memory
def pulls(posterior: Posterior, *, ax: Axes | None = None, flavour: str | None = None) -> Axes:
    """Draw (value - fit) / error for every point, in the order of the data. The title has the χ² of the whole fit.

    Parameters
    ----------
    posterior
        The fit of one channel, from `bayesdd.fit` or `bayesdd.load`.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.
    flavour
        Only the data of this flavour are drawn; by default all are.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the picture with their `figure.savefig`.
    """
    ax, residuals, rows = style.axes(ax), posterior.residuals, _rows_of(posterior, flavour)
    ax.axhspan(-1, 1, color="0.9")
    style.draw_zero(ax)
    ax.plot(rows + 1, residuals.pull[rows], "o", markersize=3, color=style.colour(0), label="_pull")
    title = f"{style.channel_symbol(posterior.label_of_data.channel)},  χ²/N = {residuals.chi2_per_point:.2f}"
    return style.finish(
        ax, posterior.of_flavour(flavour), title, "point", "(value − fit) / error", one_flavour=bool(flavour)
    )
