"""One line for each check: did it converge, does it fit, and are there any warnings?"""

from collections.abc import Iterator, Sequence

import numpy as np

from bayesdd.data.points import are_forward
from bayesdd.messages.formatting import Table, with_error
from bayesdd.posterior.evaluator import IMPOSED
from bayesdd.posterior.fit_warnings import SMOKE_RUN
from bayesdd.posterior.overview import overview, shared_warnings
from bayesdd.posterior.prior_dominance import ALONG_X, MEANING
from bayesdd.posterior.stored import StoredFit
from bayesdd.report.contents import StudyResults
from bayesdd.report.page import Section, Text, prose

_TENSION = 2  # standard deviations
_TONES = {"info": "", "warning": "warning", "serious": "bad"}


def checks(results: StudyResults) -> Section:
    fits = results.posteriors
    # Data that are no reduced ratio have a charge of their own.
    charged = [fit for fit in results.gpds if fit.channel.charge and fit.options.reduced_ratio]
    of_charge = [_charge(results, fit) for fit in charged]
    lines = [
        _convergence(fits),
        _goodness(fits),
        *(parts[0] for parts in of_charge),
        *_prior_dominance(results),
        *_extrapolation(results),
        *_matching_scale(results),
        *(Text(str(each), _TONES[each.severity]) for each in shared_warnings(fits) if each.code != SMOKE_RUN.code),
    ]
    if results.guess:
        lines.append(Text(results.guess, "warning"))
    details = [
        overview(fits),
        *_regularisation(fits),
        *(part for parts in of_charge for part in parts[1:]),
        *(Text(f"{each.label.channel}: {each.prior_dominance.in_words(results.mu)}") for each in results.central),
        Text(MEANING),
    ]
    return Section("Checks", [*lines, Section("The numbers behind these", details)])


def _convergence(fits: Sequence[StoredFit]) -> Text:
    methods = dict.fromkeys(fit.settings["method"] for fit in fits)
    if all(fit.convergence is None for fit in fits):
        return Text(f"The method {' and '.join(methods)} uses no sampler, so there is nothing to converge.", "good")
    if failed := sum(bool(fit.convergence and fit.convergence.failures) for fit in fits):
        return Text(f"Not converged: {failed} of {len(fits)} fits failed the sampler's diagnostics.", "bad")
    criteria = {"nuts": "R̂ ≤ 1.01, bulk ESS ≥ 400 and no divergences", "laplace": "Pareto k ≤ 0.7 and ESS ≥ 400"}
    return Text(
        f"Converged: every fit has {', or '.join(criteria[each] for each in criteria if each in methods)}.", "good"
    )


def _goodness(fits: Sequence[StoredFit]) -> Text:
    chi2, poor = [fit.residuals.chi2_per_point for fit in fits], [fit for fit in fits if fit.residuals.is_poor]
    span = f"χ²/N is {min(chi2):.2f}" + (f" to {max(chi2):.2f}" if len(chi2) > 1 else "")
    if not poor:
        return Text(f"Good fit: {span}.", "good")
    start = f"{span}. In {len(poor)} of {len(fits)} fits the points scatter more than their errors allow."
    if any(fit.residuals_with_scatter.is_poor for fit in poor):
        return Text(f"{start} The bands do not account for all of this.", "bad")
    return Text(f"{start} The scatter term absorbs the excess, and the bands include it.", "warning")


def _regularisation(fits: Sequence[StoredFit]) -> Iterator[Text]:
    # A shrinkage is the one treatment that leaves the errors as they were given.
    count = sum(
        bool(fit.settings["regularisation"]["shrinkage"]) or not np.allclose(fit.data.error, fit.problem.error, 1e-9, 0)
        for fit in fits
    )
    if count:
        yield Text(f"The covariance was regularised in {count} of {len(fits)} fits; Diagnostics says how.")


def _prior_dominance(results: StudyResults) -> Iterator[Text]:
    fits, edges = results.gpds, []
    for fit in fits:
        points = results.points(fit.label.channel, x=ALONG_X, xi=results.xi, t=results.t[0])
        if (flagged := fit.prior_dominance.flags(points)).any():
            edges.append(f"{points['x'][flagged].max():g} for {fit.label.channel}")
    if edges:
        yield Text(f"The prior dominates in the grey ranges, which reach x = {', '.join(edges)}.", "warning")
    elif fits and all(fit.has_prior for fit in fits):
        yield Text("The data, and not the prior, set the GPDs at every x.", "good")


def _extrapolation(results: StudyResults) -> Iterator[Text]:
    fits = results.central
    if short := [fit for fit in fits if fit.extrapolated(0.0)]:
        nearest = min(fit.data.points["t"].max() for fit in short)
        which = "" if short == fits else f" of {', '.join(fit.label.channel for fit in short)}"
        text = f"The data{which} stop at t = {nearest:.2g} GeV², so results at t = 0 are extrapolations."
        yield Text(text, "warning")
    if unskewed := [fit.label.channel for fit in fits if are_forward(fit.data.points) and not results.is_forward]:
        yield Text(
            f"All data of {', '.join(unskewed)} are at ξ = 0, so their dependence on ξ is the prior's.", "warning"
        )
    if results.has_sources:
        yield Text(f"Results are at {fits[0].provenance}. The bands include each lattice's discrepancy.", "good")
    elif ensembles := fits[0].ensembles:
        yield Text(f"Results are extrapolations to {ensembles.physical_point}, from {ensembles}.", "warning")
    else:
        yield Text("These fits are of one ensemble: the bands leave out its pion mass, spacing and volume.", "warning")


def _matching_scale(results: StudyResults) -> Iterator[Text]:
    ratios = [np.nan]
    for fit in results.gpds:
        points = results.points(fit.label.channel, n=3 if fit.channel.is_even else 2, t=results.t[0])
        band = results.evaluator.band(points, with_matching=True)
        ratios.append(band.matching_error[0] / max(band.width[0], 1e-12))
    if not np.isnan(ratios).all():
        text = (
            f"Another matching prescription or scale shifts the moments n = 2 and 3 by up to {np.nanmax(ratios):.1f} "
            "times their band. Quote the second error, or the outer band, too."
        )
        yield Text(text, "warning" if np.nanmax(ratios) > 1 else "good")
    elif any(each.has_matching_in_band for each in results.gpds):
        yield Text("The uncertainty of matching is part of the model, so the bands include it.", "good")


def _charge(results: StudyResults, central: StoredFit) -> list[Text | Table]:
    """The sum rule holds for a nucleon, and for any reduced ratio."""
    channel, charge = central.label.channel, central.channel.charge or 0
    band = results.evaluator.band(points := results.points(channel, n=1, t=0.0))
    if band.sd[0] < IMPOSED:
        return [Text(f"A₁,₀(0) = {band.mean[0]:.6g} is imposed as a constraint, and so is no check.")]
    values = {
        f"{name} ({each.fits[channel].label})": np.ravel(each.mean_and_sd(points))
        for name, each in {"central": results.evaluator, **results.evaluator.varied}.items()
    }
    worst = max(abs(mean - charge) / sd for mean, sd in values.values())
    if band.shifts:
        values["final band"] = np.ravel([band.mean, band.width])
    text = prose(
        f"The charge A₁,₀(0) should be {charge:g}. It is not imposed,",
        f"but a fit misses {charge:g} by {worst:.1f}σ, so its band at t = 0 is too narrow or its data are biased."
        if worst > _TENSION
        else f"and every fit is within {worst:.1f}σ of {charge:g}.",
        {"It is an extrapolation in t.": central.extrapolated(0.0)},
    )
    rows = [[name, with_error(mean, sd), f"{(mean - charge) / sd:+.1f}σ"] for name, (mean, sd) in values.items()]
    return [
        Text(text, "warning" if worst > _TENSION else "good"),
        Table("", ["Fit", "A₁,₀(0)", f"Distance from {charge:g}"], rows),
    ]
