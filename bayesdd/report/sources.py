"""The report's section on the sources of a joint fit: who they are, what the fit infers of them, and what each adds."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial

import numpy as np

from bayesdd.data.joint import lattice_sources
from bayesdd.data.points import EXPERIMENT
from bayesdd.messages.formatting import Table, with_error
from bayesdd.plots.sources import is_pdf, pdf_against_data
from bayesdd.plots.style import flavour_symbol
from bayesdd.plots.systematics import name_of
from bayesdd.posterior import sources
from bayesdd.posterior.stored import StoredFit
from bayesdd.prior.hyperparameters import of_source
from bayesdd.prior.presets import SHARED
from bayesdd.readers.built_in import BUILT_IN_DATA
from bayesdd.report.contents import StudyResults
from bayesdd.report.figures import figure
from bayesdd.report.fit_quality import by_flavour, fitted_moments
from bayesdd.report.page import Part, Section, Text, prose
from bayesdd.results.hadron import with_flavour
from bayesdd.vocabulary.channels import CHANNELS

_TITLE = "Sources"
_MODEL = (
    "Experiment sees the physical GPDs. Each lattice calculation sees them plus a smooth discrepancy of its own, plus "
    "one that all share, since each has a heavy pion; and its points may scatter beyond their errors. The fit infers "
    "how large these are, but not what causes them."
)


def section(results: StudyResults) -> Section:
    fits = [fit for fit in results.central if fit.label == fit.problem.labels[0]]
    used = [each for each in BUILT_IN_DATA.values() if any(each.title in fit.data.source for fit in fits)]
    pdfs = [
        partial(pdf_against_data, with_flavour(results.hadron, fit.flavour), name, fit)
        for fit in by_flavour(fits)
        for name in dict.fromkeys(fit.data.points.channel[is_pdf(fit.data.points) & fit.rows_of_its_flavour].tolist())
    ]
    caption = prose(
        "Each source against the fit. The band is physical, and a thin line is the fit of one calculation, with its "
        "discrepancy. Grey marks t outside the data. Amplitudes are under Fit against data.",
        {f"So are the pulls of the moments above n = {results.highest_drawn}.": results.quarks},
    )
    parts: list[Part] = [
        Text(_MODEL),
        Table("The data.", [], [[each.source, each.credit] for each in used] or [["Read from", fits[0].data.source]]),
        _inferred(fits),
        _left_out(results, list(dict.fromkeys(source for fit in fits for source in fit.problem.sources))),
        *figure(_TITLE.lower(), caption, [*pdfs, *fitted_moments(results)]),
        Section(
            "What we assumed of the data",
            list(map(Text, dict.fromkeys(note for fit in fits for note in fit.settings["notes"]))),
        ),
    ]
    return Section(_TITLE, parts)


def _inferred(fits: Sequence[StoredFit]) -> Table:
    rows = []
    for fit in fits:
        name = fit.channel.gpd if len(fit.problem.channels) > 1 else fit.label.channel
        for source, own in fit.problem.sources.items():
            sizes = [sources.hyperparameter(fit, of_source(each, source)) for each in ("size", "scatter")]
            chi2 = sources.residuals_of_source(fit, source).chi2_per_point
            rows.append([name, source, str(len(own)), *sizes, f"{chi2:.2f}"])
        if SHARED in fit.terms:
            rows.append([name, "shared", "", sources.hyperparameter(fit, "shared_size"), "", ""])
    return Table(
        "What the fit infers. A discrepancy's size is relative to that of the GPD, and by default starts from 0.15, "
        "or 0.3 if shared, within a factor of 2. Scatter is in units of each point's error. χ² is before "
        "scatter is added.",
        ["GPD", "Source", "Points", "Discrepancy", "Scatter", "χ²/N"],
        rows,
    )


def _left_out(results: StudyResults, names: Sequence[str]) -> Table:
    lattices = list(dict.fromkeys(name for each in results.central for name in lattice_sources(each.data.points)))
    omitted: dict[str, Collection[str]] = {"All": []} | {f"Without {name}": [name] for name in names if names[1:]}
    if EXPERIMENT in names and len(lattices) > 1:
        omitted["Experiment alone"] = lattices
    t, rows = results.t[0], []

    def add(
        title: str | None, channels: Sequence[str], columns: Mapping[str, float], own: StudyResults = results
    ) -> None:
        """The average over channels of different GPDs, which are independent."""
        if own.has(*channels):
            parts = [(own.hadron[each], own.points(each, **columns)) for each in channels]
            found = [
                np.array([sources.without(fit, each, at) for fit, at in parts])[..., 0] for each in omitted.values()
            ]
            averages = [(each[:, 0].mean(), np.linalg.norm(each[:, 1]).item() / len(each)) for each in found]
            cells = ["no data" if np.isnan(mean) else with_error(mean, sd) for mean, sd in averages]
            rows.append([title or name_of(parts[0][1]).replace(" = ", "\xa0=\xa0"), *cells])

    for own in *results.quarks, results:
        add(f"J of {flavour_symbol(own.hadron.flavour)}" if results.quarks else "J", ["H+", "E+"], {"n": 2}, own)
    for channel in (name for name in CHANNELS if not CHANNELS[name].is_d_term):
        lowest = CHANNELS[channel].lowest_moment
        add(None, [channel], {"n": lowest + 2, "t": t} if CHANNELS[channel].charge else {"n": lowest})
        if CHANNELS[channel].gives_momentum:
            add(None, [channel], {"n": lowest, "t": t})
    for xi in results.xi[:2]:
        add(None, ["H-"], {"x": 0.3, "xi": xi, "t": t})
    return Table(
        "What each source adds, with t in GeV². The hyperparameters stay those of the whole fit, so a new fit without "
        "that source can differ more.",
        ["", *omitted],
        rows,
    )
