"""What all figures share. A series whose label starts with _ has a name in a figure's table, but none in its legend."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import is_math_text
from matplotlib.ticker import AutoLocator
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from bayesdd.data.points import ISOVECTOR
from bayesdd.plots import lettering
from bayesdd.posterior.evaluator import Band
from bayesdd.posterior.posterior import Posterior
from bayesdd.posterior.prior_dominance import intervals
from bayesdd.vocabulary.arrays import Booleans, Floats
from bayesdd.vocabulary.channels import CHANNELS, GPDS

MARKS = ("simulated data", "smoke run")
T_LABEL = "−t  [GeV²]"
DATA_STYLE: dict[str, Any] = {"fmt": "o", "markersize": 3, "elinewidth": 1, "capsize": 1.5}
# Okabe and Ito's colours, which colour blindness leaves apart. For print, each has a line and a marker of its own.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
_LINES: tuple[Any, ...] = ("-", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (7, 2)))
_MARKERS = "osD^v<>"
_LEGEND_LAYOUT: dict[str, Any] = {
    "loc": "lower center",
    "bbox_to_anchor": (0.5, 1),
    "frameon": False,
    "columnspacing": 1,
    "handletextpad": 0.4,
    "labelspacing": 0.3,
    "borderpad": 0,
    "borderaxespad": 0.3,
}
_LEGEND_SIZE = 8
# In points: a row of the legend, an entry's marker with its gaps, and its text at most.
_LEGEND_WIDTH, _MARKER_WIDTH, _ENTRY_WIDTH = 228, 27, 174
LEGEND_ROW_POINTS = 11.5


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # starts a backend, which a caller with its own axes does not need

    return pyplot.subplots(layout="constrained")[1]


def colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def point_style(number: int, **changes: Any) -> dict[str, Any]:
    return DATA_STYLE | {"color": colour(number), "fmt": _MARKERS[number % len(_MARKERS)]} | changes


def draw_points(ax: Axes, x: ArrayLike, y: ArrayLike, error: ArrayLike, beside: float, **style: Any) -> None:
    """Moved sideways on the page by `beside` steps, so that they do not hide others and yet keep their numbers."""
    for artist in ax.errorbar(x, y, error, **style).get_children():
        artist.set_transform(ax.transData + ScaledTranslation(beside * 4 / 72, 0, ax.figure.dpi_scale_trans))


def channel_symbol(name: str) -> str:
    """Or that of a whole GPD."""
    return CHANNELS[name].symbol if name in CHANNELS else CHANNELS[GPDS[name][0]].symbol.partition("⁽")[0]


def draw_band(
    ax: Axes, x: Floats, mean: Floats, error: ArrayLike, number: int = 0, name: str = "fit", total: Floats | None = None
) -> list[Floats]:
    """Returns the edges of the band. `error` has one value for each x, or a row below the mean and a row above it.

    A paler outer band shows the `total`, where the uncertainty of matching adds anything.
    """
    below, above = np.broadcast_to(error, (2, len(x)))
    ax.fill_between(x, mean - below, mean + above, color=colour(number), alpha=0.25, linewidth=0, label=f"_{name}")
    draw_line(ax, x, mean, number, name)
    if total is None or np.allclose(total, error, rtol=1e-6, atol=0, equal_nan=True):
        return [mean - below, mean + above]
    label = f"_{name}, with matching"
    ax.fill_between(x, mean - total, mean + total, color=colour(number), alpha=0.13, linewidth=0, label=label)
    ax.plot(x, mean, linewidth=0, label=label)  # a figure's table lists a band with its line
    return [mean - total, mean + total]


def draw_fit(ax: Axes, x: Floats, band: Band, number: int = 0, name: str = "fit") -> list[Floats]:
    return draw_band(ax, x, band.mean, band.width, number, name, band.total)


def draw_line(ax: Axes, x: Floats, y: Floats, number: int, name: str, width: float = 1.3) -> list[Floats]:
    """Returns the curve as `draw_band` returns its edges, for `frame`."""
    ax.plot(x, y, label=name, color=colour(number), linestyle=_LINES[number % len(_LINES)], linewidth=width)
    return [y]


def draw_truth(ax: Axes, x: Floats, y: Floats, name: str = "truth") -> list[Floats]:
    ax.plot(x, y, label=name, color="k", linestyle="--", linewidth=1.1)
    return [y]


def draw_zero(ax: Axes) -> None:
    ax.axhline(0, color="gray", linewidth=0.6)


def frame(ax: Axes, values: Floats) -> None:
    low, high = np.nanmin(values), np.nanmax(values)
    ax.set_ylim(low - 0.08 * (high - low), high + 0.08 * (high - low))


def frame_along_x(ax: Axes, x: Floats, curves: Sequence[Floats], xi: ArrayLike, x_max: float = 1.0) -> None:
    """Around zero and the curves. At ξ = 0 the prior diverges at small x, which would flatten the rest of a figure."""
    counts = ((np.abs(x) >= 0.15) | np.all(xi)) & (x <= x_max)
    frame(ax, np.append(np.array(curves)[:, counts], 0))


def shade(ax: Axes, start: float, end: float, name: str | None = None) -> None:
    ax.axvspan(start, end, color="0.9", zorder=0, linewidth=0, label=name)


def shade_outside_data(ax: Axes, posterior: Posterior) -> None:
    """Along an axis of -t."""
    fitted = posterior.data.points["t"]
    shade(ax, 0, -fitted.max())
    shade(ax, -fitted.min(), -posterior.mesh.t_min)


def shade_prior(ax: Axes, x: Floats, flags: Sequence[Booleans]) -> None:
    """Grey where any curve is the prior's. With several, a bar in each one's colour tells its own range."""
    half_step = (x[1] - x[0]) / 2

    def spans(flagged: Booleans) -> list[tuple[float, float]]:
        return [
            (min(low, 0) if low == x[0] else low - half_step, high + half_step) for low, high in intervals(x, flagged)
        ]

    for number, span in enumerate(spans(np.any(flags, axis=0))):
        shade(ax, *span, None if number else "prior dominates")
    for row, flagged in enumerate(flags if len(flags) > 1 else ()):
        for span in spans(flagged):
            ax.axvspan(*span, ymin=0.98 - 0.02 * row, ymax=1 - 0.02 * row, color=colour(row), zorder=3, linewidth=0)


def flavour_symbol(flavour: str | None) -> str:
    return (flavour or ISOVECTOR).replace("-", " − ").replace("+", " + ")


def is_unseen(posterior: Posterior, among: Booleans | slice = slice(None)) -> bool:
    """Whether its data, or those `among` them, hold only some other combination of u and d than its results."""
    return bool(
        posterior.prior_dominance.has_unseen_flavour(posterior.data.points.with_columns(flavour=""), among).all()
    )


def finish(
    ax: Axes, posterior: Posterior, title: str, xlabel: str, ylabel: str, *, one_flavour: bool = True, **limits: Any
) -> Axes:
    """After a fit of flavours, the title starts with that of `posterior`, unless the figure has several."""
    if one_flavour and posterior.problem.has_flavours:
        title = f"{flavour_symbol(posterior.flavour)}{' (prior)' if is_unseen(posterior) else ''}:  {title}"
    quick = posterior.settings.get("quick", False)
    return label(ax, title, xlabel, ylabel, simulated=posterior.data.simulated, quick=quick, **limits)


def label(
    ax: Axes, title: str, xlabel: str, ylabel: str, *, simulated: bool, quick: bool = False, **limits: Any
) -> Axes:
    """Labels, a legend above the data, and the mark on simulated data and on smoke runs. `limits` go to `ax.set`."""
    if marks := list(itertools.compress(MARKS, (simulated, quick))):
        place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points", "ha": "right", "va": "top"}
        ax.annotate("\n".join(marks), (1, 0), (0, -19), color="firebrick", size=7, **place)
    ax.set(xlabel=xlabel, ylabel=ylabel, **limits)
    for axis in ax.xaxis, ax.yaxis:
        if isinstance(locator := axis.get_major_locator(), AutoLocator):
            locator.set_params(nbins=6, steps=[1, 2, 5, 10])
    if entries := _legend_entries(ax):
        legend = ax.legend(
            ncols=math.ceil(len(entries) / legend_rows(ax)), prop=lettering.font(_LEGEND_SIZE), **_LEGEND_LAYOUT
        )
        for text, entry in zip(legend.get_texts(), entries, strict=True):
            text.set_text(entry)
    ax.set_title(title, fontsize="medium", y=1, pad=5 + LEGEND_ROW_POINTS * legend_rows(ax))
    return ax


def _legend_entries(ax: Axes) -> list[str]:
    """A formula on the caller's own series stays one. Names that come to look alike are numbered."""
    labels, font = ax.get_legend_handles_labels()[1], lettering.font(_LEGEND_SIZE)
    entries = {
        each: each if is_math_text(each) else lettering.fitted(lettering.name_in(each), font, _ENTRY_WIDTH)
        for each in labels
    }
    return [
        entries[each] if [*entries.values()].count(entries[each]) == 1 else f"{entries[each]} ({number})"
        for number, each in enumerate(labels, start=1)
    ]


def legend_rows(ax: Axes) -> int:
    widths = [lettering.width(entry, lettering.font(_LEGEND_SIZE)) + _MARKER_WIDTH for entry in _legend_entries(ax)]
    for rows in range(1, len(widths)):
        if sum(map(max, itertools.batched(widths, rows, strict=False))) <= _LEGEND_WIDTH:
            return rows
    return len(widths)


def t_equals(t: float) -> str:
    return f"t = {t + 0.0:g}".replace("-", "−")


def at_t(posterior: Posterior, t: float) -> str:
    """'t = … GeV²' for a title, marked if it lies outside the data."""
    return f"{t_equals(float(f'{t:.3g}'))} GeV²{' (extrapolated)' if posterior.extrapolated(t) else ''}"


def symbol_at_scale(name: str, posterior: Posterior, mu: float | None) -> str:
    """The label of an axis that shows a channel or a whole GPD."""
    return f"{channel_symbol(name)},  {at_scale(posterior, mu)}"


def at_scale(posterior: Posterior, mu: float | None) -> str:
    mu = mu or posterior.label.mu
    scale = f"μ = {mu:g} GeV" if mu else "as fitted"
    return f"{scale}, physical" if posterior.label.physical else scale
