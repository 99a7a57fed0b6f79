"""Figures of the reconstructed distributions."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from bayesdd.arrays import Floats
from bayesdd.data.grids import grid_points
from bayesdd.inference.posterior import Posterior
from bayesdd.plots.style import at_scale, at_t, axes, channel_symbol, draw_band, finish
from bayesdd.results.bands import ChannelFits

X = np.linspace(0, 1, 100)[1:]
# Below this the prior's divergence takes over, and would flatten the rest of a figure.
_FRAMED_FROM = 0.15


def frame(ax: Axes, curves: Sequence[Floats]) -> None:
    """Set the limits from curves over `X`."""
    shown = np.array(curves)[:, X >= _FRAMED_FROM]
    low, high = min(shown.min(), 0), max(shown.max(), 0)
    ax.axhline(0, color="gray", linewidth=0.6)
    ax.set(xlim=(0, 1), ylim=(low - 0.08 * (high - low), high + 0.08 * (high - low)))


def gpd(
    posterior: Posterior,
    *,
    xi: Sequence[float] = (0.0, 0.25, 0.5),
    t: float = 0.0,
    mu: float | None = None,
    alternatives: Mapping[str, Posterior] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The GPD against x, one band for each ξ: the mean ± one standard deviation.

    With `alternatives`, each one's shift of the mean is added in quadrature, as in the paper.
    """
    ax, fits = axes(ax), ChannelFits(posterior, alternatives or {})
    edges = []
    for number, skewness in enumerate(np.atleast_1d(xi)):
        band = fits.band(grid_points(fits.channel, {"x": X, "xi": skewness, "t": t}, mu)[0])
        draw_band(ax, X, band.mean, band.total, f"C{number}", f"ξ = {skewness:g}")
        edges += [band.mean - band.total, band.mean + band.total]
    frame(ax, edges)
    return finish(ax, posterior, at_t(posterior, t), "x", f"{channel_symbol(fits.channel)},  {at_scale(posterior, mu)}")
