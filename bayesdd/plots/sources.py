"""Figures of each source against a joint fit of sources."""

import numpy as np
from matplotlib.axes import Axes

from bayesdd.data.grids import grid_points
from bayesdd.data.points import EXPERIMENT, Points
from bayesdd.plots import lettering, style
from bayesdd.posterior.posterior import Posterior
from bayesdd.results.hadron import Hadron, evaluator_of
from bayesdd.vocabulary.arrays import Booleans, Floats


def draw_data(ax: Axes, fit: Posterior, chosen: Booleans, along: Floats, curve: Points, x: Floats) -> list[Floats]:
    """The `chosen` data, at their positions `along` the axis; and each lattice's own mean at `curve`, over `x`."""
    shown = []
    for number, (source, rows) in enumerate((fit.problem.sources or {"data": np.arange(len(chosen))}).items(), start=1):
        if not len(own := rows[chosen[rows]]):
            continue
        is_lattice, name = bool(fit.problem.sources) and source != EXPERIMENT, lettering.as_label(source)
        value, error = fit.data.value[own], fit.problem.error[own]
        marks = style.point_style(number) if is_lattice else style.point_style(0, color="k")
        ax.errorbar(along[own], value, error, label=name, **marks)
        if is_lattice:
            style.draw_line(ax, x, fit.mean(curve.with_source(source)), number, f"_fit of {name}", width=0.9)
        # One very noisy point must not flatten the rest.
        precise = error < 4 * np.median(error)
        shown += [(value - error)[precise], (value + error)[precise]]
    return shown


def pdf_against_data(hadron: Hadron, name: str, posterior: Posterior, *, ax: Axes) -> Axes:
    """A channel or a whole GPD at ξ = t = 0, with the data of `posterior` that are there, at the scale of the first."""
    points = posterior.data.points
    chosen = is_pdf(points) & (points.channel == name) & posterior.rows_of_its_flavour
    mu, ends = float(points["mu"][chosen][0]), points["x"][chosen]
    chosen &= points.has_label("mu", mu)
    x = np.linspace(-0.95 if ends.min() < 0 else 0.05, 0.95, 60)
    curve = grid_points(name, {"x": x}, mu)[0]
    band = evaluator_of(hadron).band(*(half.points for half in curve.halves().values()))
    shown = style.draw_fit(ax, x, band)
    data = draw_data(ax, posterior, chosen & (points.source == EXPERIMENT), points["x"], curve, x)
    style.draw_zero(ax)
    style.frame(ax, np.concatenate([[0], *data, *(edge[np.abs(x) > 0.15] for edge in shown)]))
    title = f"{style.channel_symbol(name)} at ξ = t = 0"
    return style.finish(ax, posterior, title, "x", style.symbol_at_scale(name, posterior, mu))


def is_pdf(points: Points) -> Booleans:
    return (points["xi"] == 0) & (points["t"] == 0) & points.is_kind("gpd") & ~np.isnan(points["mu"])
