"""Figures of the way to the physical point, and of an error budget."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.data.points import NUMERIC_COLUMNS, Points
from bayesdd.errors import InputError, check_choice
from bayesdd.messages.formatting import with_error
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.plots import lettering, style
from bayesdd.posterior.posterior import Posterior
from bayesdd.results.budget import part_name
from bayesdd.results.hadron import true_values_at
from bayesdd.simulation.truths import Truth
from bayesdd.vocabulary.channels import CHANNELS
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS


@explains_lack_of_memory
def extrapolation(
    posterior: Posterior,
    row: Mapping[str, Any],
    *,
    against: str = "pion_mass",
    model: Truth | None = None,
    ax: Axes | None = None,
    flavour: str | None = None,
) -> Axes:
    """Draw how one result of a joint fit of ensembles approaches the physical point.

    The band has the other two limits taken. Open points are each ensemble's own result: the fit of its data alone, with
    the joint fit's averaged prior. Full points are the same, moved along the fit to those two limits.

    Parameters
    ----------
    posterior
        A fit with `joint="ensembles"`.
    row
        The result, as one row of the table that `Posterior.predict` takes, such as `{"n": 2, "mu": 2}`.
    against
        "pion_mass" for m_π², or "spacing" for the lattice spacing to the fit's `spacing_power`.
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
    check_choice("axis", against, ("pion_mass", "spacing"))
    ax, posterior = style.axes(ax), posterior.of_flavour(row.get("flavour", flavour))
    if posterior.ensembles is None:
        raise InputError(f"{posterior.label}: this is no joint fit of ensembles. Fit with joint='ensembles'.")
    power = 2 if against == "pion_mass" else posterior.options.spacing_power

    def at(**ensemble: ArrayLike) -> Points:
        return points_from_arrays({"channel": posterior.label.channel, **row, **ensemble}, "the figure")

    ensembles = posterior.ensembles.points.by_ensemble()
    columns = dict(zip(ENSEMBLE_COLUMNS, np.transpose(list(ensembles)), strict=True))
    physical = posterior.options.physical_mass if against == "pion_mass" else 0
    steps = np.linspace(min(physical, columns[against].min()) ** power, 1.08 * columns[against].max() ** power, 13)
    along = at(**{against: steps ** (1 / power)})
    style.draw_band(ax, steps, *posterior.mean_and_sd(along))
    if model is not None:
        style.draw_truth(ax, steps, true_values_at(model, along, posterior))

    on_each, own = at(**columns), []
    for number, used in enumerate(ensembles.values()):
        own.append(
            posterior.refit(used=posterior.ensembles.positions[used]).mean_and_sd(
                posterior.functionals(on_each.take(np.array([number])))
            )
        )
    (mean, sd), x = np.hstack(own), columns[against] ** power
    moved = mean + posterior.mean(at(**{against: columns[against]})) - posterior.mean(on_each)
    hollow = style.point_style(0, color="0.55", markersize=4, markerfacecolor="w")
    style.draw_points(ax, x, mean, sd, 1, label="each ensemble", **hollow)
    ax.errorbar(x, moved, sd, label="moved", **style.point_style(1))
    star = style.point_style(0, color="k", fmt="*", markersize=9)
    ax.errorbar([physical**power], *posterior.mean_and_sd(at()), label="physical", **star)
    exponent = {1.0: "", 2.0: "²"}.get(power, f"^{power:g}")
    xlabel = "$m_π^2$  [GeV²]" if against == "pion_mass" else f"a{exponent}  [fm{exponent}]"
    ylabel = style.at_scale(posterior, row.get("mu")).removesuffix(", physical")
    return style.finish(ax, posterior, name_of(at()), xlabel, ylabel)


def name_of(point: Points) -> str:
    """Of its first row, for a title or a table."""
    channel, row = str(point.channel[0]), {name: float(column[0]) for name, column in point.columns.items()}
    t = style.t_equals(row["t"])
    if point.is_kind("moment")[0]:
        return f"{CHANNELS[channel].moment_symbol(int(row['n']), int(row['k']))}({t})"
    if point.is_kind("gpd")[0]:
        return f"{style.channel_symbol(channel)}(x = {row['x']:g}, ξ = {row['xi']:g}, {t})"
    if point.is_kind("compton")[0]:
        return f"{'Im' if row['compton'] else 'Re'} CFF of {style.channel_symbol(channel)}(ξ = {row['xi']:g}, {t})"
    return f"{style.channel_symbol(channel)}({point.describe(0)})"


@explains_lack_of_memory
def error_budget(budget: xr.Dataset, *, point: int = 0, ax: Axes | None = None) -> Axes:
    """Draw the error budget of one result, as a bar for each part.

    Parameters
    ----------
    budget
        What `bayesdd.error_budget` returned.
    point
        The row of that budget, counted from 0.
    ax
        The Matplotlib axes to draw on; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the picture with their `figure.savefig`.
    """
    ax, own = style.axes(ax), budget.isel(point=point)
    errors = [(part_name(str(part)), float(own["error"].sel(part=part))) for part in own["part"].values]
    total, font = float(own["total"]), lettering.font(min(8, 115 / len(errors)))
    for position, (name, error) in enumerate([*errors, ("total", total)]):
        colour = style.colour(6 if position == len(errors) else 0)
        ax.barh(position, np.nan_to_num(error), 0.8, color=colour, alpha=0.35, label=f"_{lettering.as_label(name)}")
        text = f" {lettering.fitted(name, font, 135)}: {'not estimated' if np.isnan(error) else f'{error:.2g}'}"
        ax.text(0, position, text, va="center", font=font, color="0.45" if np.isnan(error) else "k")
    columns = {str(name): own[name].values for name in NUMERIC_COLUMNS if name in own.coords}
    result = name_of(Points.build(budget.attrs["channel"], columns, ["the budget"]))
    flavour = f"{style.flavour_symbol(own['flavour'].item())}:  " if "flavour" in own.coords else ""
    title = f"{flavour}{result} = {with_error(float(own['mean']), total)}"
    return style.label(
        ax, title, "error", "", simulated=budget.attrs["data"] == "simulated", yticks=[], ylim=(len(errors) + 0.6, -0.6)
    )
