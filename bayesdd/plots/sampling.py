"""Figures of the hyperparameters: what the data did to them, and how the chains moved."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from bayesdd.plots.lettering import as_label, fitted, font
from bayesdd.plots.style import channel_symbol, colour, finish, point_style
from bayesdd.posterior.posterior import Posterior


def prior_against_posterior(posterior: Posterior, names: Sequence[str], *, ax: Axes) -> Axes:
    """Where each one's posterior lies within its prior: the median, and the central 68%."""
    ax.axvspan(0.16, 0.84, color="0.9", label="prior")
    for row, name in enumerate(names):
        prior = np.sort(np.ravel(posterior.idata["prior"][name]))
        quantiles = np.quantile(posterior.idata["posterior"][name], [0.16, 0.5, 0.84])
        low, median, high = np.searchsorted(prior, quantiles) / len(prior)
        ax.errorbar(
            [median], [row + 0.25], xerr=[[median - low], [high - median]], label=f"_{as_label(name)}", **point_style(0)
        )
    ax.set_xlim(0, 1)
    return _finish_rows(ax, posterior, names, "hyperparameters", "prior quantile")


def traces(posterior: Posterior, names: Sequence[str], *, ax: Axes) -> Axes:
    """The running mean of each chain, in units of the posterior's width. Red ticks mark divergences."""
    for row, name in enumerate(names):
        draws = np.asarray(posterior.idata["posterior"][name])
        running = np.cumsum((draws - draws.mean()) / draws.std(), axis=1) / np.arange(1, draws.shape[1] + 1)
        for chain, heights in enumerate(row + 0.25 - 0.7 * running.clip(-0.7, 0.7)):
            ax.plot(heights, color=colour(chain), linewidth=0.7, label=f"_{as_label(name)}, chain {chain}")
    _, diverged = np.nonzero(np.asarray(posterior.idata["sample_stats"].to_dataset().get("diverging", [[0]])))
    if diverged.size:
        ax.plot(diverged, np.full(len(diverged), len(names) - 0.4), "|", color="firebrick", label="divergences")
    ax.margins(x=0)
    return _finish_rows(ax, posterior, names, "running means", "draw")


def _finish_rows(ax: Axes, posterior: Posterior, names: Sequence[str], title: str, xlabel: str) -> Axes:
    shown = [fitted(name.removesuffix("_size"), font(7), 47) for name in names]
    ax.set_yticks(np.arange(len(names)) + 0.25, shown, font=font(7))
    return finish(
        ax, posterior, f"{channel_symbol(posterior.label.channel)}: {title}", xlabel, "", ylim=(len(names) - 0.2, -0.4)
    )
