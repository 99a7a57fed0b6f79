"""Figures of what needs several fits, or is not linear: whole GPDs, Compton form factors, and impact parameters."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from bayesdd.arrays import Booleans, Floats
from bayesdd.channels import GPDS
from bayesdd.data.grids import grid_points
from bayesdd.data.joint import fitted_together
from bayesdd.data.points import COMPTON_PARTS
from bayesdd.docstrings import documented
from bayesdd.errors import ExtrapolationWarning, InputError, check_choice, ignoring
from bayesdd.plots import style
from bayesdd.posterior.prior_dominance import intervals
from bayesdd.posterior.stored_terms import SAMPLE_DIMS
from bayesdd.qcd.compton import highest_t
from bayesdd.results.hadron import Hadron, Quantity, compton_part, true_hadron
from bayesdd.simulation.truths import Truth

_BOTH_SIDES = np.linspace(-1, 1, 100)
_B = np.linspace(0, 1.2, 31)  # fm


def _draw(
    ax: Axes, along: Floats, hadron: Hadron, quantity: Quantity, model: Truth | None, *, median: bool = False
) -> list[Floats]:
    with ignoring(ExtrapolationWarning):  # each figure marks it
        band = hadron.band(quantity, median=median)
    curves = style.draw_band(ax, along, band["mean"].values, band["band"].values, total=band["total"].values)
    style.draw_zero(ax)
    if model is not None:
        curves += style.draw_truth(ax, along, quantity(true_hadron(hadron, model)).values[0, 0])
    return curves


def _dominated(hadron: Hadron, channels: Sequence[str], x: Floats, xi: float = 0.0, t: float = 0.0) -> Booleans:
    points = {each: grid_points(each, {"x": x, "xi": xi, "t": t}, hadron.mu)[0] for each in channels}
    return np.any([hadron[each].prior_dominance.flags(points[each]) for each in channels], axis=0)


@documented
def whole_gpd(
    hadron: Hadron,
    name: str = "H",
    *,
    xi: float = 0.25,
    t: float = 0.0,
    model: Truth | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a whole GPD on -1 ≤ x ≤ 1, with any D-term. Grey marks where the prior dominates.

    Parameters
    ----------
    $hadron
    name
        The GPD: "H", "E" or "Ht".
    $xi $t $dashed_model $ax

    Returns
    -------
    $result_axes
    """
    check_choice("GPD", name, GPDS)
    ax, x, first = style.axes(ax), _BOTH_SIDES, hadron[GPDS[name][0]]
    style.frame_along_x(ax, x, _draw(ax, x, hadron, lambda each: each.gpd(name, x, xi, t), model), xi)
    style.shade_prior(ax, x, [_dominated(hadron, GPDS[name], x, xi, t)])
    ax.set_xlim(-1, 1)
    title = f"{style.channel_symbol(name)} at ξ = {xi:g}, {style.at_t(first, t)}"
    return style.finish(ax, first, title, "x", f"{style.channel_symbol(name)},  {style.at_scale(first, hadron.mu)}")


@documented
def compton(
    hadron: Hadron,
    name: str = "H+",
    *,
    part: str = "re",
    xi: float = 0.25,
    model: Truth | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a Compton form factor against -t, where an experiment can reach it. Grey marks t outside the data.

    Parameters
    ----------
    $hadron
    name
        A channel, or "H" or "E" for its plus channel.
    part
        "re" for the real part, or "im" for the imaginary part.
    xi
        The skewness ξ, strictly between 0 and 1.
    $dashed_model $ax

    Returns
    -------
    $result_axes
    """
    check_choice("part", part, COMPTON_PARTS)
    ax, first = style.axes(ax), hadron[fitted_together(name, ["sea"])[-1] if name in GPDS else name]
    highest = float(highest_t(xi, first.options.hadron_mass))
    if highest <= first.mesh.t_min:
        raise InputError(
            f"at xi = {xi:g} an experiment needs t ≤ {highest:.3g} GeV², but the mesh of {first.label} ends at "
            f"{first.mesh.t_min:g}. Give a smaller xi."
        )
    t = np.linspace(first.mesh.t_min, highest, 11)
    _draw(ax, -t, hadron, compton_part(name, part, xi, t), model)
    style.shade_outside_data(ax, first)
    ax.set_xlim(-highest, -t[0])
    title = f"{part.capitalize()} CFF of {style.channel_symbol(first.label.channel)} at ξ = {xi:g}"
    return style.finish(ax, first, title, style.T_LABEL, f"{part.capitalize()},  {style.at_scale(first, hadron.mu)}")


@documented
def impact_parameter(hadron: Hadron, *, model: Truth | None = None, ax: Axes | None = None) -> Axes:
    """Draw ⟨b²⟩ of the valence quarks, in fm², against x: the median and the central 68%.

    Parameters
    ----------
    $hadron $dashed_model $ax

    Returns
    -------
    $result_axes
    """
    ax, x, first = style.axes(ax), np.linspace(0.05, 0.8, 31), hadron["H-"]
    curves = _draw(ax, x, hadron, lambda each: each.impact_parameter_squared(x), model, median=True)
    style.frame_along_x(ax, x, curves, xi=0, x_max=0.6)
    style.shade_prior(ax, x, [_dominated(hadron, ["H-"], x)])
    ax.set_xlim(0, x[-1])
    return style.finish(ax, first, f"Valence quarks,  {style.at_scale(first, hadron.mu)}", "x", "⟨b²⟩  [fm²]")


@documented
def density(hadron: Hadron, *, ax: Axes | None = None) -> Axes:
    """Draw the mean of x q(x, b) for the valence quarks, in fm⁻². Hatching marks x where the prior dominates.

    Parameters
    ----------
    $hadron $ax

    Returns
    -------
    $result_axes
    """
    ax, x, first = style.axes(ax), np.linspace(0.02, 0.9, 45), hadron["H-"]
    with ignoring(ExtrapolationWarning):
        mean = x * hadron.density(x, _B).mean(SAMPLE_DIMS).transpose("b", "x").values
    flagged, b = _dominated(hadron, ["H-"], x), np.concatenate([-_B[:0:-1], _B])
    highest = np.abs(mean[:, ~flagged] if not flagged.all() else mean).max()
    colours = ax.pcolormesh(
        x, b, np.vstack([mean[:0:-1], mean]), cmap="Blues", vmin=0, vmax=highest, rasterized=True, label="_x q"
    )
    ax.figure.colorbar(colours, ax.inset_axes((0.82, 0.06, 0.03, 0.3)))
    for low, high in intervals(x, flagged):
        ax.axvspan(low - 0.01, high + 0.01, facecolor="none", edgecolor="0.5", hatch="//", linewidth=0)
    return style.finish(ax, first, f"x q(x, b)  [fm⁻²],  {style.at_scale(first, hadron.mu)}", "x", "b  [fm]")


def density_profile(hadron: Hadron, x: float, *, ax: Axes) -> Axes:
    with ignoring(ExtrapolationWarning):
        band, first = hadron.band(lambda each: each.density(x, _B)), hadron["H-"]
    style.draw_band(ax, _B, band["mean"].values, band["band"].values, total=band["total"].values)
    style.draw_zero(ax)
    style.draw_line(ax, _B, band["from_tail"].values, 1, "from beyond the mesh")
    ax.set_xlim(0, _B[-1])
    return style.finish(ax, first, f"x = {x:g},  {style.at_scale(first, hadron.mu)}", "b  [fm]", "q  [fm⁻²]")
