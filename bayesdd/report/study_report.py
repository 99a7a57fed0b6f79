"""A study's report: which sections, and which figures in each."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from bayesdd import plots
from bayesdd.files import PathLike
from bayesdd.inference import summary
from bayesdd.inference.posterior import Posterior
from bayesdd.progress import progress_bar
from bayesdd.report.diagnostics import diagnostics
from bayesdd.report.page import Panel, Section, Text, panel_grid, write_page
from bayesdd.report.verdict import verdict
from bayesdd.results.bands import ChannelFits


def write_report(
    path: PathLike, title: str, channels: Sequence[ChannelFits], mu: float | None, *, progress: bool
) -> None:
    banners = ["These results come from simulated data."] * any(fits.simulated for fits in channels)
    banners += [summary.SMOKE_RUN] * channels[0].central.settings.get("quick", False)
    builders: list[Callable[[Sequence[ChannelFits]], Section]] = [
        verdict,
        _fit_against_data,
        partial(_gpds, mu=mu),
        diagnostics,
    ]
    sections = []
    with threadpool_limits(1), progress_bar("drawing the report", len(builders), show=progress) as report:
        for build in builders:
            sections.append(build(channels))
            report(len(sections))
    write_page(path, title, banners, sections)


def shown_t(posterior: Posterior) -> list[float]:
    """t = 0, then two round values in the midst of the data."""
    inside = np.quantile(posterior.data.points["t"], [0.75, 0.35]).round(1).clip(min=posterior.mesh.t_min)
    return list(dict.fromkeys([0.0, *inside.tolist()]))


def _fit_against_data(channels: Sequence[ChannelFits]) -> Section:
    moments: list[Panel] = []
    amplitudes: list[Panel] = []
    for fits in channels:
        points = fits.central.data.points
        fitted = np.unique(np.column_stack([points["n"], points["k"]])[points.is_kind("moment")], axis=0)
        moments += [partial(plots.form_factor, fits.central, n=int(n), k=int(k)) for n, k in fitted]
        if points.is_kind("amplitude").any():
            amplitudes += [partial(plots.amplitudes, fits.central, t=t) for t in shown_t(fits.central)]
    figures = {
        "The central fits' moments against their data. Grey marks t outside the data: an extrapolation.": moments,
        "The central fits' amplitudes, with the data within 0.1 GeV² of each t shifted to it along the fit. "
        "Only the four best-populated ξ are drawn.": amplitudes,
    }
    parts = [panel_grid(panels, caption) for caption, panels in figures.items() if panels]
    residuals = [partial(plots.pulls, fits.central) for fits in channels]
    caption = "Every point of the central fits. Correlated points can be off together without a large χ²."
    return Section("Fit against data", [*parts, panel_grid(residuals, caption, columns=4)])


def _gpds(channels: Sequence[ChannelFits], mu: float | None) -> Section:
    panels = [
        partial(plots.gpd, fits.central, t=t, mu=mu, alternatives=fits.alternatives)
        for fits in channels
        for t in shown_t(channels[0].central)
    ]
    names = ", ".join(channels[0].alternatives)
    band = f", with the shift of each alternative's mean ({names}) added in quadrature" if names else ""
    text = (
        f"Each band is one standard deviation of the central fit{band}. "
        "At small x it follows the prior and runs off the frame."
    )
    return Section("GPDs", [Text(text), panel_grid(panels, "GPDs against x.", columns=len(panels) // len(channels))])
