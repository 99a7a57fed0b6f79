"""A study's report: its sections in order."""

from dataclasses import dataclass, field, replace
from functools import partial

from threadpoolctl import threadpool_limits

from bayesdd import plots
from bayesdd.errors import ExtrapolationWarning, ignoring
from bayesdd.messages.progress import progress_bar
from bayesdd.posterior.fit_warnings import SMOKE_RUN
from bayesdd.posterior.posterior import Posterior
from bayesdd.report import headlines, phenomenology, sources, stability, systematics
from bayesdd.report.contents import StudyResults
from bayesdd.report.diagnostics import diagnostics
from bayesdd.report.figures import figure
from bayesdd.report.fit_quality import fit_against_data
from bayesdd.report.page import Section, Text, that_apply, write_page
from bayesdd.report.verdict import checks
from bayesdd.storage.files import PathLike
from bayesdd.vocabulary.channels import D_TERM, PAPER_CHANNELS


@dataclass(eq=False)
class Report:
    """Give it each fit as that finishes, if there is time to spare, and then write it."""

    mu: float | None
    _diagnostics: dict[Posterior, Section] = field(default_factory=dict)

    @ignoring(ExtrapolationWarning)
    def add(self, posterior: Posterior, *, is_central: bool) -> None:
        self._diagnostics[posterior] = diagnostics(posterior, self.mu, in_full=is_central)

    def write(
        self, path: PathLike, title: str, results: StudyResults, fingerprint: str = "", *, progress: bool
    ) -> None:
        opening = [headlines.gpds, headlines.flavours, headlines.numbers, checks]
        if results.has_sources:  # it is of the real hadron, so the physics comes first
            opening = [phenomenology.whole_gpds, phenomenology.impact_parameter, *opening[1:], sources.section]
        # Each section, and whether these results allow it. Those that do not open the page follow, folded.
        allowed = {
            headlines.gpds: True,
            headlines.flavours: results.quarks,
            headlines.numbers: True,
            checks: True,
            sources.section: results.has_sources,
            systematics.physical_point: True,
            phenomenology.at_zero_transfer: not results.quarks,
            phenomenology.whole_gpds: True,
            phenomenology.form_factors: results.gpds,
            phenomenology.compton: results.compton_kinematics,
            phenomenology.impact_parameter: results.has("H-") and results.has_range_in_t,
            phenomenology.positivity: results.has(*PAPER_CHANNELS) and not results.is_forward,
            stability.section: True,
            systematics.budget: results.gpds,
            fit_against_data: True,
            _double_distributions: True,
            self._all_diagnostics: True,
        }
        builders = [build for build in dict.fromkeys([*opening, *allowed]) if allowed[build]]
        sections: list[Section] = []
        # Each figure marks its own extrapolations.
        with (
            threadpool_limits(1),
            ignoring(ExtrapolationWarning),
            progress_bar("drawing the report", len(builders), show=progress) as report,
        ):
            for build in builders:
                sections.append(replace(build(results), folded=build not in opening))
                report(len(sections))
        tones = {part.tone for section in sections for part in section.parts if isinstance(part, Text)}
        banners = {
            "These results come from simulated data.": any(each.data.simulated for each in results.in_band),
            SMOKE_RUN.text: any(each.settings.get("quick") for each in results.posteriors),
            "A check has failed. Read Checks before you use these results.": "bad" in tones,
        }
        write_page(path, title, that_apply(banners), sections, fingerprint)

    def _all_diagnostics(self, results: StudyResults) -> Section:
        for each in (each for each in results.posteriors if each not in self._diagnostics):
            self.add(each, is_central=each in (fit.baseline for fit in results.central))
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
