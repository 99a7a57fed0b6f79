"""A study's report: its sections in order, and those on the fit and the distributions."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bayesdd import plots
from bayesdd.channels import D_TERM
from bayesdd.errors import ExtrapolationWarning, ignoring
from bayesdd.files import PathLike
from bayesdd.plots.distributions import gpd_of
from bayesdd.posterior import summary
from bayesdd.posterior.posterior import Posterior
from bayesdd.posterior.reach import MEANING
from bayesdd.progress import progress_bar
from bayesdd.report import phenomenology
from bayesdd.report.contents import StudyResults
from bayesdd.report.diagnostics import diagnostics
from bayesdd.report.page import Panel, Section, Text, panel_grids, write_page
from bayesdd.report.verdict import verdict
from bayesdd.results.bands import ChannelFits


@dataclass(eq=False)
class Report:
    """Give it each fit as that finishes, and then write it."""

    mu: float | None
    truth: str | None
    _diagnostics: dict[Posterior, Section] = field(default_factory=dict)

    def add(self, posterior: Posterior, *, is_central: bool) -> None:
        with ignoring(ExtrapolationWarning):
            self._diagnostics[posterior] = diagnostics(posterior, self.mu, with_figures=is_central)

    def write(
        self, path: PathLike, title: str, channels: Sequence[ChannelFits], fingerprint: str, *, progress: bool
    ) -> None:
        results = StudyResults(channels, self.mu, self.truth)
        banners = ["These results come from simulated data."] * any(fits.simulated for fits in channels)
        banners += [summary.SMOKE_RUN] * results.posteriors[0].settings.get("quick", False)
        builders = [verdict, _fit_against_data, _double_distributions, _gpds, _budget, *phenomenology.SECTIONS]
        sections = []
        # Each figure marks its own extrapolations.
        with (
            threadpool_limits(1),
            ignoring(ExtrapolationWarning),
            progress_bar("drawing the report", len(builders), show=progress) as report,
        ):
            for build in builders:
                sections.append(build(results))
                report(len(sections))
        fits = [each for channel in channels for each in (channel.central, *channel.alternatives.values())]
        write_page(
            path,
            title,
            banners,
            [*sections, Section("Diagnostics", [self._diagnostics[each] for each in fits])],
            fingerprint,
        )


def _fit_against_data(results: StudyResults) -> Section:
    moments: list[Panel] = []
    amplitudes: list[Panel] = []
    coverage: list[Panel] = []
    for central in (fits.central for fits in results.channels):
        points = central.data.points
        fitted = np.unique(np.column_stack([points["n"], points["k"]])[points.is_kind("moment")], axis=0)
        moments += [partial(plots.form_factor, central, n=int(n), k=int(k)) for n, k in fitted]
        if points.is_kind("amplitude").any():
            amplitudes += [partial(plots.amplitudes, central, t=t) for t in results.t]
            coverage = coverage or [partial(plots.coverage, central)]
    figures = {
        "Kinematic coverage of the central fit.": coverage,
        "The central fits' moments against their data. Grey marks t outside the data: an extrapolation.": moments,
        "The central fits' amplitudes, with the data within 0.1 GeV² of each t shifted to it along the fit, less any "
        "fitted corrections. Only the four best-populated ξ are drawn.": amplitudes,
    }
    residuals = [partial(plots.pulls, fits.central) for fits in results.channels]
    caption = "Every point of the central fits. Correlated points can be off together without a large χ²."
    return Section("Fit against data", [*panel_grids(figures), *panel_grids({caption: residuals}, columns=4)])


def _double_distributions(results: StudyResults) -> Section:
    panels = [partial(plots.dd, fits.central, t=results.t[-1]) for fits in results.gpds if not results.is_forward]
    caption = "The central fits' double distributions, as fitted. Contours: distance from zero in standard deviations."
    d_term = results.of(D_TERM)
    d_panels = [partial(plots.d_term, d_term.central, t=t, mu=results.mu) for t in results.t] if d_term else []
    d_caption = "The D-term. The GPDs below, and the replicas, include it: added to H and taken from E."
    return Section("Double distributions", panel_grids({caption: panels, d_caption: d_panels}, columns=4))


def _gpds(results: StudyResults) -> Section:
    if not results.gpds:
        return Section("GPDs")
    panels = [
        partial(gpd_of, fits, results.xi, t, results.mu, results.truth, "truth")
        for fits in results.gpds
        for t in results.t
    ]
    names = ", ".join(results.channels[0].alternatives)
    band = f", with the shift of each alternative's mean ({names}) added in quadrature" if names else ""
    text = (
        f"Each band is one standard deviation of the central fit{band}. Grey marks where the prior dominates. {MEANING}"
    )
    truth = " Dashed: the model that the data were simulated from." * bool(results.truth)
    columns = len(results.t) if len(results.t) > 1 else 4
    return Section("GPDs", [Text(text), *panel_grids({f"GPDs against x.{truth}": panels}, columns)])


def _budget(results: StudyResults) -> Section:
    where = [(fits, xi) for xi in results.xi[::2] for fits in results.gpds]
    common: dict[str, Any] = {"t": results.t[-1], "mu": results.mu}
    compared = [
        partial(plots.z_dependence, [fits.central, *fits.alternatives.values()], xi=xi, **common)
        for fits, xi in where
        if fits.alternatives
    ]
    parts = [partial(plots.budget, fits.central, xi=xi, alternatives=fits.alternatives, **common) for fits, xi in where]
    figures = {
        "The central fit and its alternatives at one scale: the dependence on z and ts that matching leaves.": compared,
        "The parts of the band. As in the paper, the effect of the matching scale is shown but not added.": parts,
    }
    return Section("Uncertainty budget", panel_grids(figures, columns=4))
