"""A study's report: its sections in order, and those on the fits themselves."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from bayesdd import plots
from bayesdd.channels import D_TERM
from bayesdd.errors import ExtrapolationWarning, ignoring
from bayesdd.files import PathLike
from bayesdd.posterior.fit_warnings import SMOKE_RUN
from bayesdd.posterior.posterior import Posterior
from bayesdd.progress import progress_bar
from bayesdd.report import headlines, phenomenology, systematics
from bayesdd.report.contents import StudyResults
from bayesdd.report.diagnostics import diagnostics
from bayesdd.report.figures import Panel, figure
from bayesdd.report.page import Section, Text, write_page
from bayesdd.report.verdict import checks


@dataclass(eq=False)
class Report:
    """Give it each fit as that finishes, if there is time to spare, and then write it."""

    mu: float | None
    _diagnostics: dict[Posterior, Section] = field(default_factory=dict)

    def add(self, posterior: Posterior, *, is_central: bool) -> None:
        with ignoring(ExtrapolationWarning):
            self._diagnostics[posterior] = diagnostics(posterior, self.mu, in_full=is_central)

    def write(
        self, path: PathLike, title: str, results: StudyResults, fingerprint: str = "", *, progress: bool
    ) -> None:
        opening = [headlines.gpds, headlines.numbers, checks]
        folded = [
            systematics.physical_point,
            *phenomenology.SECTIONS,
            systematics.budget,
            _fit_against_data,
            _double_distributions,
            self._all_diagnostics,
        ]
        sections: list[Section] = []
        # Each figure marks its own extrapolations.
        with (
            threadpool_limits(1),
            ignoring(ExtrapolationWarning),
            progress_bar("drawing the report", len(opening + folded), show=progress) as report,
        ):
            for build in opening + folded:
                sections.append(replace(build(results), folded=build in folded))
                report(len(sections))
        banners = []
        if any(each.data.simulated for each in results.in_band):
            banners.append("These results come from simulated data.")
        if any(each.settings.get("quick") for each in results.posteriors):
            banners.append(SMOKE_RUN.text)
        if any(isinstance(part, Text) and part.tone == "bad" for section in sections for part in section.parts):
            banners.append("A check has failed. Read Checks before you use these results.")
        write_page(path, title, banners, sections, fingerprint)

    def _all_diagnostics(self, results: StudyResults) -> Section:
        for each in (each for each in results.posteriors if each not in self._diagnostics):
            self.add(each, is_central=each in results.hadron.posteriors)
        return Section("Diagnostics", [self._diagnostics[each] for each in results.posteriors])


def _fit_against_data(results: StudyResults) -> Section:
    measured = [each for each in results.central if each.data.points.is_kind("amplitude").any()]
    coverage = [partial(plots.coverage, each) for each in measured[:1]]
    amplitudes = [partial(plots.amplitudes, each, t=t) for each in measured for t in results.t[:2]]
    moments: list[Panel] = []
    for central in results.central:
        points = central.data.points
        fitted = np.unique(np.column_stack([points["n"], points["k"]])[points.is_kind("moment")], axis=0)
        moments += [partial(plots.form_factor, central, n=int(n), k=int(k)) for n, k in fitted]
    pulls = [partial(plots.pulls, central) for central in results.central]
    parts = figure("kinematics", "Kinematic coverage of the central fit.", coverage)
    caption = "The central fits' moments against their data. Grey marks t outside the data."
    parts += figure("fitted_moments", caption, moments)
    caption = (
        "The central fits' amplitudes, with the data within 0.1 GeV² of each t shifted to it along the fit, less any "
        "fitted corrections. Up to four well-separated ξ are drawn."
    )
    parts += figure("fitted_amplitudes", caption, amplitudes, 2)
    caption = "Every point of the central fits. Correlated points can be off together without a large χ²."
    return Section("Fit against data", parts + figure("pulls", caption, pulls, 2))


def _double_distributions(results: StudyResults) -> Section:
    panels = [partial(plots.dd, each, t=results.t[0]) for each in results.gpds if not results.is_forward]
    caption = "The central fits' double distributions, as fitted. Contours: distance from zero in standard deviations."
    d_panels = [
        partial(plots.d_term, results.hadron[D_TERM], t=t, mu=results.mu) for t in results.t if results.has(D_TERM)
    ]
    d_caption = (
        "The D-term. The GPDs, the Compton form factors and the replicas include it: added to H and taken from E."
    )
    return Section(
        "Double distributions",
        [*figure("double_distributions", caption, panels, 2), *figure("d_term", d_caption, d_panels)],
    )
