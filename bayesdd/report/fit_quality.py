"""The report's section on the fits against their data."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from bayesdd import plots
from bayesdd.posterior.posterior import Posterior
from bayesdd.report.contents import StudyResults
from bayesdd.report.figures import Panel, figure
from bayesdd.report.page import Section


def fit_against_data(results: StudyResults) -> Section:
    measured = [
        each for each in by_flavour(results.central) if each.data.points.is_kind("amplitude")[each.own_points].any()
    ]
    amplitudes = [partial(plots.amplitudes, each, t=t) for each in measured for t in results.t[:2]]
    moments = [] if results.has_sources else fitted_moments(results)  # with sources, their section has them
    # The two channels of a fit with the sea have the same data.
    pulls = {each.label_of_data: partial(plots.pulls, each) for each in results.central}
    parts = figure(
        "kinematics",
        "Kinematic coverage of the central fit.",
        [partial(plots.coverage, each, flavour=each.flavour) for each in measured[:1]],
    )
    parts += figure(
        "fitted_moments", "The central fits' moments against their data. Grey marks t outside the data.", moments
    )
    caption = (
        "The central fits' amplitudes, with the data within 0.1 GeV² of each t shifted to it along the fit, less any "
        "fitted corrections. Up to four well-separated ξ are drawn."
    )
    parts += figure("fitted_amplitudes", caption, amplitudes, 2)
    caption = "Every point of the central fits. Correlated points can be off together without a large χ²."
    return Section("Fit against data", parts + figure("pulls", caption, list(pulls.values()), 2))


def by_flavour(fits: Sequence[Posterior]) -> list[Posterior]:
    """A fit of flavours comes once for each flavour in its data."""
    return [
        fit.of_flavour(flavour)
        for fit in fits
        for flavour in (dict.fromkeys(fit.data.points.flavour.tolist()) if fit.problem.has_flavours else [None])
    ]


def fitted_moments(results: StudyResults) -> list[Panel]:
    panels: list[Panel] = []
    for central in by_flavour(results.central):
        points = central.data.points.take(central.own_points)
        fitted = np.unique(np.column_stack([points["n"], points["k"]])[points.is_kind("moment")], axis=0)
        panels += [
            partial(plots.form_factor, central, n=int(n), k=int(k)) for n, k in fitted if n <= results.highest_drawn
        ]
    return panels
