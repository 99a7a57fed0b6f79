"""A study's report: its sections in order."""

from dataclasses import dataclass, field, replace
from functools import partial

from threadpoolctl import threadpool_limits

from bayesdd import plots
from bayesdd.channels import D_TERM
from bayesdd.errors import ExtrapolationWarning, ignoring
from bayesdd.files import PathLike
from bayesdd.posterior.fit_warnings import SMOKE_RUN
from bayesdd.posterior.posterior import Posterior
from bayesdd.progress import progress_bar
from bayesdd.report import headlines, phenomenology, sources, systematics
from bayesdd.report.contents import StudyResults
from bayesdd.report.diagnostics import diagnostics
from bayesdd.report.figures import figure
from bayesdd.report.fit_quality import fit_against_data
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
        if results.has_sources:  # it is of the real hadron, so the physics comes first
            pictures = [phenomenology.whole_gpds, phenomenology.impact_parameter]
            opening = [*pictures, headlines.numbers, checks, sources.section]
        folded = [
            headlines.gpds,
            systematics.physical_point,
            *phenomenology.SECTIONS,
            systematics.budget,
            fit_against_data,
            _double_distributions,
            self._all_diagnostics,
        ]
        folded = [build for build in folded if build not in opening]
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
