"""What all figures share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bayesdd.arrays import Booleans, Floats
from bayesdd.channels import D_TERM
from bayesdd.posterior.posterior import Posterior, stored
from bayesdd.posterior.reach import intervals

T_LABEL = "−t  [GeV²]"
DATA_STYLE: dict[str, Any] = {"fmt": "o", "markersize": 3, "elinewidth": 1, "capsize": 1.5}


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # starts a backend, which a caller with its own axes does not need

    return pyplot.subplots(layout="constrained")[1]


def literal(text: str) -> str:
    """A name from a user's file, safe from Matplotlib's formula syntax."""
    return text.replace("$", r"\$")


def channel_symbol(channel: str) -> str:
    return "$D$" if channel == D_TERM else f"${channel[0]}^{{({channel[1]})}}$"


def moment_symbol(channel: str, n: int, k: int) -> str:
    return f"$C_{{{n}}}$" if channel == D_TERM else f"${'A' if channel[0] == 'H' else 'B'}_{{{n},{k}}}$"


def draw_band(ax: Axes, x: Floats, mean: Floats, sd: Floats, color: str, name: str | None = None) -> None:
    ax.fill_between(x, mean - sd, mean + sd, color=color, alpha=0.22, linewidth=0)
    ax.plot(x, mean, color=color, linewidth=1.2, label=name)


def shade_prior(ax: Axes, x: Floats, flags: Mapping[str, Booleans]) -> None:
    """Grey where any curve is the prior's. With several, a bar in each one's colour tells its own range."""
    half_step = (x[1] - x[0]) / 2

    def spans(flagged: Booleans) -> list[tuple[float, float]]:
        return [(0 if low == x[0] else low - half_step, high + half_step) for low, high in intervals(x, flagged)]

    for number, span in enumerate(spans(np.any(list(flags.values()), axis=0))):
        ax.axvspan(*span, color="0.88", zorder=0, linewidth=0, label=None if number else "prior dominates")
    for row, (color, flagged) in enumerate(flags.items() if len(flags) > 1 else ()):
        for span in spans(flagged):
            ax.axvspan(*span, ymin=0.98 - 0.02 * row, ymax=1 - 0.02 * row, color=color, zorder=3, linewidth=0)


def finish(ax: Axes, posterior: Posterior, title: str, xlabel: str, ylabel: str) -> Axes:
    quick = posterior.settings.get("quick", False)
    return label(ax, title, xlabel, ylabel, simulated=posterior.data.simulated, quick=quick)


def label(ax: Axes, title: str, xlabel: str, ylabel: str, *, simulated: bool, quick: bool = False) -> Axes:
    """Labels, a legend, and the mark on simulated data and on smoke runs."""
    marks = ["simulated data"] * simulated + ["smoke run"] * quick
    if marks:
        ax.text(1.01, 0, ", ".join(marks), transform=ax.transAxes, rotation=90, va="bottom", color="firebrick", size=7)
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.set_title(title, fontsize="medium")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="x-small", framealpha=0.7)
    return ax


def at_t(posterior: Posterior, t: float) -> str:
    """'t = … GeV²' for a title, marked if it lies outside the data."""
    return f"t = {t + 0.0:.3g} GeV²{' (extrapolation)' if stored(posterior).extrapolated(t) else ''}"


def at_scale(posterior: Posterior, mu: float | None) -> str:
    mu = mu or posterior.label.mu
    return f"μ = {mu:g} GeV" if mu else "unmatched"
