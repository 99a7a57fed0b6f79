"""A joint fit of sources: how each compares with the rest, and what the results are without it."""

from collections.abc import Collection, Iterator

import numpy as np

from bayesdd.data.joint import lattice_sources
from bayesdd.data.points import Points
from bayesdd.errors import Diagnostic
from bayesdd.messages.formatting import with_error
from bayesdd.posterior.diagnostics import Residuals, residuals_of
from bayesdd.posterior.stored import StoredFit
from bayesdd.prior.hyperparameters import of_source
from bayesdd.vocabulary.arrays import Floats

LARGE_SCATTER = 3.0


def without(fit: StoredFit, left_out: Collection[str], points: Points) -> tuple[Floats, Floats]:
    """The mean and sd had those sources not been fitted, with the hyperparameters still those of the whole fit.

    They are NaN if no datum remains.
    """
    rows, (mean, sd) = fit.functionals(points), fit.mean_and_sd(points)
    used = np.flatnonzero(~np.isin(fit.data.points.source, list(left_out)))
    if not len(used):
        return np.nan * mean, np.nan * sd
    (whole_mean, whole_sd), (own_mean, own_sd) = (
        each.mean_and_sd(rows) for each in (fit.plug_in, fit.refit(used=used))
    )
    return mean + own_mean - whole_mean, sd * own_sd / whole_sd.clip(min=1e-300)


def residuals_of_source(fit: StoredFit, source: str) -> Residuals:
    """Against the fit plus that source's discrepancy, before its scatter is added."""
    own = fit.problem.sources[source]
    return residuals_of(fit.data[own], fit.problem.error[own], fit.residuals.fitted[own])


def hyperparameter(fit: StoredFit, name: str) -> str:
    """With its error; a dash if the fit has no such."""
    draws = fit.idata["posterior"].to_dataset().get(name)
    return "–" if draws is None else with_error(float(draws.mean()), float(draws.std()) if np.ptp(draws.values) else 0)


def of_sources(fit: StoredFit) -> Iterator[Diagnostic]:
    if not (sources := fit.problem.sources):
        return
    for source in lattice_sources(fit.problem.lattice_points):
        if (scatter := fit.plug_in_scatter[sources[source][0]]) > LARGE_SCATTER:
            text = f"The points of {source} scatter {np.hypot(1, scatter):.0f} times more than their errors allow."
            yield Diagnostic("large-scatter", f"{text} Check the errors, the kind of samples and the kinematics.")
    for source in sources:
        is_free = isinstance(fit.settings["hyperparameters"].get(of_source("scatter", source)), dict)
        if not is_free and (own := residuals_of_source(fit, source)).is_poor:
            text = (
                f"The fit of {source} is poor (χ²/N = {own.chi2_per_point:.2f}), and no scatter is inferred for it, so "
                "the bands are likely too narrow. Check its errors, and leave out x below 0.1."
            )
            yield Diagnostic("poor-fit", text, "serious")
    if not fit.problem.physical_sources and fit.ensembles is None:
        text = (
            "No source is the experiment or has several ensembles, so the error that all of them share rests on the "
            "prior, and so does the width of the band."
        )
        yield Diagnostic("limit-from-prior", text)
