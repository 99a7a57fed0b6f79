"""Figures of what follows from the GPDs: form factors, windows, whole GPDs, impact parameters and positivity."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from bayesdd.data.grids import grid_points
from bayesdd.data.points import COMPTON_PARTS, Points
from bayesdd.errors import BayesddWarning, ExtrapolationWarning, InputError, check_choice, ignoring
from bayesdd.messages.formatting import with_error
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.plots import lettering, style
from bayesdd.plots.sources import draw_data
from bayesdd.posterior.evaluator import Band
from bayesdd.posterior.posterior import Posterior
from bayesdd.posterior.prior_dominance import intervals
from bayesdd.posterior.stored_terms import SAMPLE_DIMS
from bayesdd.qcd.compton import highest_t
from bayesdd.qcd.constants import HBAR_C
from bayesdd.results import observables
from bayesdd.results.hadron import Hadron, evaluator_of, hadron_of, true_hadron, true_values_at, with_flavour
from bayesdd.simulation.truths import Truth
from bayesdd.vocabulary.arrays import Booleans, Floats
from bayesdd.vocabulary.channels import CHANNELS, GPDS

_HALF_WINDOW = 0.125
_SHARPNESSES = (1, 2, 3, 4)
_B = np.linspace(0, 1.2, 31)  # fm
_B_X, _B_Y = np.linspace(-1.2, 1.2, 61), np.linspace(-0.8, 0.8, 41)
VALENCE_X = np.linspace(0.02, 0.9, 45)
# The name, colour and pattern of each hatching.
_DOMINATED, _BROKEN = ("prior dominates", "0.5", "//"), ("breaks positivity", "#E6A57E", "\\\\")


def points_of(hadron: Hadron, name: str, columns: Mapping[str, ArrayLike], source: str) -> list[Points]:
    """Those of a channel, or of each channel of a whole GPD, at the hadron's scale and on its ensemble.

    Their band needs the draws once, where `Hadron.band` takes them again for each alternative and each matching.
    """
    columns = {**columns, **hadron.ensemble}
    return [grid_points(each, columns, hadron.mu, source=source)[0] for each in GPDS.get(name, [name])]


def _true_mean(hadron: Hadron, model: Truth, parts: Sequence[Points]) -> Floats:
    return np.mean([true_values_at(model, each, hadron[str(each.channel[0])]) for each in parts], axis=0)


def _draw(
    ax: Axes,
    along: Floats,
    hadron: Hadron,
    parts: Sequence[Points],
    model: Truth | None,
    number: int = 0,
    name: str | None = None,
) -> list[Floats]:
    curves = style.draw_fit(ax, along, evaluator_of(hadron).band(*parts, with_matching=True), number, name or "fit")
    style.draw_zero(ax)
    return (
        curves
        if model is None
        else curves + style.draw_truth(ax, along, _true_mean(hadron, model, parts), "_truth" if number else "truth")
    )


def _draw_band(ax: Axes, along: Floats, band: xr.Dataset) -> list[Floats]:
    """What `Hadron.band` gave."""
    curves = style.draw_band(ax, along, band["mean"].values, band["band"].values, total=band["total"].values)
    style.draw_zero(ax)
    return curves


def _dominated(hadron: Hadron, channels: Sequence[str], x: Floats, xi: float = 0.0, t: float = 0.0) -> Booleans:
    points = {each: grid_points(each, {"x": x, "xi": xi, "t": t}, hadron.mu)[0] for each in channels}
    return np.any([hadron[each].prior_dominance.flags(points[each]) for each in channels], axis=0)


@explains_lack_of_memory
def whole_gpd(
    hadron: Hadron,
    name: str = "H",
    *,
    xi: float = 0.25,
    t: float = 0.0,
    model: Truth | None = None,
    ax: Axes | None = None,
    flavour: str | None = None,
) -> Axes:
    """Draw a whole GPD on -1 ≤ x ≤ 1, with any D-term. Grey marks where the prior dominates.

    Parameters
    ----------
    hadron
        The fits, as a `Hadron`. It sets the scale, and the alternatives that widen any band.
    name
        The GPD: "H", "E" or "Ht".
    xi
        The skewness ξ, which measures the longitudinal momentum transfer, from -1 to 1.
    t
        The squared momentum transfer in GeV², zero or negative.
    model
        A known double distribution to draw dashed at the same scale, given as for `bayesdd.simulate`.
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
    check_choice("GPD", name, GPDS)
    return whole_gpds_of([with_flavour(hadron, flavour)], name, xi, t, model, ax=style.axes(ax))


def whole_gpds_of(hadrons: Sequence[Hadron], name: str, xi: float, t: float, model: Truth | None, *, ax: Axes) -> Axes:
    """A band for each of `hadrons`, which differ in their flavour."""
    x, first, curves = np.linspace(-1, 1, 100), hadrons[0][GPDS[name][0]], []
    for number, hadron in enumerate(hadrons):
        parts = points_of(hadron, name, {"x": x, "xi": xi, "t": t}, "gpd()")
        curves += _draw(ax, x, hadron, parts, model, number, hadron.flavour if hadrons[1:] else None)
    style.frame_along_x(ax, x, curves, xi)
    style.shade_prior(ax, x, [_dominated(hadron, GPDS[name], x, xi, t) for hadron in hadrons])
    return style.finish(
        ax,
        first,
        f"{style.channel_symbol(name)} at ξ = {xi:g}, {style.at_t(first, t)}",
        "x",
        style.symbol_at_scale(name, first, hadrons[0].mu),
        one_flavour=not hadrons[1:],
        xlim=(-1, 1),
    )


@explains_lack_of_memory
def compton(
    hadron: Hadron,
    name: str = "H+",
    *,
    part: str = "re",
    xi: float = 0.25,
    model: Truth | None = None,
    ax: Axes | None = None,
    flavour: str | None = None,
) -> Axes:
    """Draw a Compton form factor against -t, where an experiment can reach it. Grey marks t outside the data.

    Parameters
    ----------
    hadron
        The fits, as a `Hadron`. It sets the scale, and the alternatives that widen any band.
    name
        A channel, or "H" or "E" for its plus channel.
    part
        "re" for the real part, or "im" for the imaginary part.
    xi
        The skewness ξ, strictly between 0 and 1.
    model
        A known double distribution to draw dashed at the same scale, given as for `bayesdd.simulate`.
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
    check_choice("part", part, COMPTON_PARTS)
    channel = next((each for each in GPDS.get(name, ()) if CHANNELS[each].is_in_dvcs), name)
    hadron = with_flavour(hadron, flavour)
    ax, first = style.axes(ax), hadron[channel]
    highest = float(highest_t(xi, first.problem.inputs.hadron_mass))
    if highest <= first.mesh.t_min:
        raise InputError(
            f"at xi = {xi:g} an experiment needs t ≤ {highest:.3g} GeV², but the mesh of {first.label} ends at "
            f"{first.mesh.t_min:g}. Give a smaller xi."
        )
    t = np.linspace(first.mesh.t_min, highest, 11)
    columns: dict[str, ArrayLike] = {"compton": COMPTON_PARTS[part], "xi": xi, "t": t}
    _draw(ax, -t, hadron, points_of(hadron, channel, columns, "compton_form_factor()"), model)
    style.shade_outside_data(ax, first)
    return style.finish(
        ax,
        first,
        f"{part.capitalize()} CFF of {style.channel_symbol(channel)} at ξ = {xi:g}",
        style.T_LABEL,
        f"{part.capitalize()},  {style.at_scale(first, hadron.mu)}",
        xlim=(-highest, -t[0]),
    )


@ignoring(ExtrapolationWarning)
def size_along_x(hadron: Hadron) -> tuple[xr.Dataset, Booleans]:
    """The band of the valence quarks' ⟨b²⟩; and where it, or that of their PDF, reaches below zero.

    A density that is nowhere negative has both above zero.
    """
    band = hadron.band(lambda each: each.impact_parameter_squared(VALENCE_X), median=True)
    pdf = evaluator_of(hadron).band(*points_of(hadron, "H-", {"x": VALENCE_X}, "gpd()"))
    return band, (band["mean"] < band["total"]).values | (pdf.mean < pdf.width)


def _hatch(ax: Axes, x: Floats, flagged: Booleans, name: str, colour: str, pattern: str) -> None:
    half_step = (x[1] - x[0]) / 2
    for number, (low, high) in enumerate(intervals(x, flagged)):
        ax.axvspan(
            low - half_step,
            high + half_step,
            label=f"_{name}" if number else name,
            facecolor="none",
            edgecolor=colour,
            hatch=pattern,
            linewidth=0,
        )


@explains_lack_of_memory
def impact_parameter(
    hadron: Hadron, *, model: Truth | None = None, ax: Axes | None = None, flavour: str | None = None
) -> Axes:
    """Draw ⟨b²⟩ of the valence quarks, in fm², against x: the median and the central 68%.

    Where that band, or the PDF's, reaches below zero, the fit breaks positivity. Hatching then replaces the size.

    Parameters
    ----------
    hadron
        The fits, as a `Hadron`. It sets the scale, and the alternatives that widen any band.
    model
        A known double distribution to draw dashed at the same scale, given as for `bayesdd.simulate`.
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
    hadron = with_flavour(hadron, flavour)
    ax, x, first, (band, is_broken) = style.axes(ax), VALENCE_X, hadron["H-"], size_along_x(hadron)
    curves = _draw_band(ax, x, band.where(xr.DataArray(~is_broken, dims="x")))
    if model is not None:
        curves += style.draw_truth(ax, x, true_hadron(hadron, model).impact_parameter_squared(x).values[0, 0])
    # Up to 0.1 fm² at least, so that a figure with no size to draw still has an axis.
    style.frame_along_x(ax, x, [*curves, np.full(len(x), 0.1)], xi=0, x_max=0.6)
    style.shade_prior(ax, x, [_dominated(hadron, ["H-"], x)])
    _hatch(ax, x, is_broken, *_BROKEN)
    return style.finish(
        ax, first, f"Valence quarks,  {style.at_scale(first, hadron.mu)}", "x", "⟨b²⟩  [fm²]", xlim=(0, x[-1])
    )


@explains_lack_of_memory
@ignoring(ExtrapolationWarning)
def density(hadron: Hadron, *, ax: Axes | None = None, flavour: str | None = None) -> Axes:
    """Draw the mean of x q(x, b) for the valence quarks, in fm⁻².

    Hatching marks the x where the prior dominates, and those where the fit breaks positivity.

    Parameters
    ----------
    hadron
        The fits, as a `Hadron`. It sets the scale, and the alternatives that widen any band.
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
    hadron = with_flavour(hadron, flavour)
    ax, x, first = style.axes(ax), VALENCE_X, hadron["H-"]
    mean = x * hadron.density(x, _B).mean(SAMPLE_DIMS).transpose("b", "x").values
    flagged, b = _dominated(hadron, ["H-"], x), np.concatenate([-_B[:0:-1], _B])
    highest = np.abs(mean[:, ~flagged] if not flagged.all() else mean).max()
    _draw_map(ax, x, b, np.vstack([mean[:0:-1], mean]), highest, "_x q")
    _hatch(ax, x, flagged, *_DOMINATED)
    _hatch(ax, x, size_along_x(hadron)[1], *_BROKEN)
    return style.finish(ax, first, f"x q(x, b)  [fm⁻²],  {style.at_scale(first, hadron.mu)}", "x", "b  [fm]")


def _draw_map(ax: Axes, x: Floats, y: Floats, values: Floats, highest: float, name: str) -> None:
    """A density in blue, and in red where it is negative."""
    colours = ax.pcolormesh(x, y, values, cmap="RdBu", vmin=-highest, vmax=highest, rasterized=True, label=name)
    ax.figure.colorbar(colours, ax.inset_axes((0.8, 0.06, 0.03, 0.3)))


def density_profile(hadron: Hadron, x: float, *, polarised: bool = False, ax: Axes) -> Axes:
    """Along b; or, if the proton is polarised, along b_y."""
    b, first = _B_Y if polarised else _B, hadron["H-"]
    band = hadron.band(lambda each: each.polarised_density(x, 0.0, b) if polarised else each.density(x, b))
    _draw_band(ax, b, band)
    style.draw_line(ax, b, band["from_tail"].values, 1, "from beyond the mesh")
    return style.finish(
        ax,
        first,
        f"x = {x:g},  {style.at_scale(first, hadron.mu)}",
        "$b_y$  [fm],  at $b_x$ = 0" if polarised else "b  [fm]",
        "q  [fm⁻²]",
        xlim=(b[0], b[-1]),
    )


@explains_lack_of_memory
@ignoring(ExtrapolationWarning)
def polarised_density(hadron: Hadron, *, x: float = 0.3, ax: Axes | None = None, flavour: str | None = None) -> Axes:
    """Draw the mean of `Hadron.polarised_density` for the valence quarks, in fm⁻², with the position of its centre.

    The proton comes towards the viewer, and its spin points to the right. Red marks a negative mean, and hatching an x
    where the prior dominates.

    Parameters
    ----------
    hadron
        The fits, as a `Hadron`. It sets the scale, and the alternatives that widen any band.
    x
        One momentum fraction.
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
    hadron = with_flavour(hadron, flavour)
    ax, first, length = style.axes(ax), hadron["H-"], HBAR_C / (2 * hadron["E-"].problem.inputs.hadron_mass)
    mean = hadron.polarised_density(x, _B_X, _B_Y).mean(SAMPLE_DIMS).transpose("b_y", "b_x").values
    centre = hadron.band(lambda each: length * each.gpd("E-", x) / each.gpd("H-", x), median=True)
    _draw_map(ax, _B_X, _B_Y, mean, np.abs(mean).max(), "_q")
    _hatch(ax, _B_X, _dominated(hadron, ["H-", "E-"], np.array([x])).repeat(len(_B_X)), *_DOMINATED)
    shift, error = float(centre["mean"]), float(centre["total"])
    ax.errorbar(
        [0],
        [shift],
        [error],
        label=f"centre at {with_error(shift, error)} fm".replace("-", "−"),
        **style.point_style(4),
    )
    style.draw_zero(ax)
    return style.finish(
        ax,
        first,
        f"spin →,  x = {x:g},  {style.at_scale(first, hadron.mu)}",
        "$b_x$  [fm]",
        "$b_y$  [fm]",
        ylim=_B_Y[[0, -1]],
        aspect="equal",
    )


@explains_lack_of_memory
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
    flavour: str | None = None,
) -> Axes:
    """Draw a generalized form factor against -t, with any data on it. Grey marks t outside the data.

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
    alternatives
        Other fits of the same channel, each under a name. Each one's shift of the mean is added to the band in
        quadrature, as in the paper.
    dipole
        Whether to add the median of the dipoles that `bayesdd.dipole` fits.
    model
        A known double distribution to draw dashed at the same scale, given as for `bayesdd.simulate`.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.
    flavour
        After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
        factor also "proton" or "neutron".

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the picture with their `figure.savefig`.

    Notes
    -----
    Thin lines are the means of the alternatives.
    """
    posterior = posterior.of_flavour(flavour)
    ax, data, channel = style.axes(ax), posterior.data, posterior.label.channel
    t = np.linspace(posterior.mesh.t_min, 0, 29)
    points = grid_points(channel, {"n": n, "k": k, "t": t}, mu)[0]
    band = evaluator_of(hadron_of(posterior, alternatives)).band(points, with_matching=True)
    shown = style.draw_fit(ax, -t, band)
    for number, (name, shift) in enumerate(band.shifts.items(), start=1):
        style.draw_line(ax, -t, band.mean + shift, number, lettering.as_label(name), width=0.9)
    if model is not None:
        shown += style.draw_truth(ax, -t, true_values_at(model, points, posterior))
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
    symbol = posterior.channel.moment_symbol(n, k)
    return style.finish(
        ax, posterior, symbol, style.T_LABEL, f"{symbol},  {style.at_scale(posterior, mu)}", xlim=(0, -t[0])
    )


@explains_lack_of_memory
def windows(
    posterior: Posterior,
    *,
    xi: float = 0.25,
    t: Sequence[float] = (0.0,),
    mu: float | None = None,
    alternatives: Mapping[str, Posterior] | None = None,
    ax: Axes | None = None,
    flavour: str | None = None,
) -> Axes:
    """Draw the Gaussian windows of `Posterior.window` from ξ - 0.125 to ξ + 0.125, against their sharpness n.

    Parameters
    ----------
    posterior
        The fit of one channel, from `bayesdd.fit` or `bayesdd.load`.
    xi
        The skewness ξ, which measures the longitudinal momentum transfer, from -1 to 1.
    t
        The momentum transfers in GeV². Each gets its own points.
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
    return windows_of(
        hadron_of(posterior, alternatives, mu, flavour), posterior.label.channel, xi, t, None, ax=style.axes(ax)
    )


def windows_of(hadron: Hadron, name: str, xi: float, t: Sequence[float], truth: Truth | None, *, ax: Axes) -> Axes:
    first = hadron[hadron.posteriors[0].label.channel]
    window = {"x_min": xi - _HALF_WINDOW, "x_max": xi + _HALF_WINDOW, "xi": xi}
    for number, transfer in enumerate(np.atleast_1d(t)):
        parts = points_of(hadron, name, {**window, "sharpness": _SHARPNESSES, "t": transfer}, "window()")
        band, at_t = evaluator_of(hadron).band(*parts, with_matching=True), style.at_t(first, transfer)
        style.draw_points(ax, _SHARPNESSES, band.mean, band.width, number, label=at_t, **style.point_style(number))
        if not np.allclose(band.total, band.width):
            outer = style.point_style(number, fmt="none", alpha=0.4, label=f"_{at_t}, with matching")
            style.draw_points(ax, _SHARPNESSES, band.mean, band.total, number, **outer)
        if truth is not None:
            label = f"_truth {transfer:g}" if number else "truth"
            ax.plot(_SHARPNESSES, _true_mean(hadron, truth, parts), "k_", markersize=22, label=label)
    return style.finish(
        ax,
        first,
        f"Window around x = ξ = {xi:g}",
        "n",
        style.symbol_at_scale(name, first, hadron.mu),
        xticks=_SHARPNESSES,
        xlim=(0.7, 4.4),
    )


@explains_lack_of_memory
@ignoring(ExtrapolationWarning)  # the title says so
def positivity(
    posteriors: Sequence[Posterior],
    *,
    xi: float = 0.25,
    t: float = 0.0,
    mu: float | None = None,
    ax: Axes | None = None,
    alternatives: Mapping[str, Sequence[Posterior]] | None = None,
    flavour: str | None = None,
) -> Axes:
    """Draw both sides of the bound of `bayesdd.positivity` against x, as medians and central 68% intervals.

    Parameters
    ----------
    posteriors
        The fits of H-, H+, E- and E+.
    xi
        The skewness, with 0 ≤ ξ < 1.
    t
        The squared momentum transfer in GeV², zero or negative.
    mu
        The MS-bar scale in GeV, to which the result is matched and evolved. Without it, the result is as
        fitted: a pseudo-distribution at the data's z, or in MS-bar if the fit was.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.
    alternatives
        Sets of four other fits, each under a name. Each adds its shift of the median in quadrature.
    flavour
        After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
        factor also "proton" or "neutron".

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the picture with their `figure.savefig`.
    """
    ax, first, x = style.axes(ax), posteriors[0].of_flavour(flavour), np.linspace(xi + 0.1 * (1 - xi), 0.98, 30)
    sides = observables.positivity(posteriors, x, xi, t, mu=mu, flavour=flavour)
    others = {
        name: observables.positivity(each, x, xi, t, mu=mu, flavour=first.flavour)
        for name, each in (alternatives or {}).items()
    }
    for number, (name, label) in enumerate({"left": "|H − ξ²E/(1−ξ²)|²", "right": "its bound"}.items()):
        low, median, high = sides[name].quantile([0.16, 0.5, 0.84], SAMPLE_DIMS).values
        band = Band.of_draws(sides[name], {key: other[name] for key, other in others.items()}, median=True)
        style.draw_band(ax, x, median, [replace(band, sd=end - median).width for end in (low, high)], number, label)
    style.draw_zero(ax)
    return style.finish(ax, first, f"ξ = {xi:g}, {style.at_t(first, t)}", "x", style.at_scale(first, mu))
