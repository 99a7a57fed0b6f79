"""One line for each check: did it converge, does it fit, and is there anything to worry about?"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesdd.channels import combination_of
from bayesdd.data.grids import grid_points
from bayesdd.formatting import Table, with_error
from bayesdd.posterior import summary
from bayesdd.posterior.overview import overview, shared_cautions
from bayesdd.posterior.posterior import Posterior, stored
from bayesdd.posterior.reach import ALONG_X, MEANING
from bayesdd.report.contents import StudyResults
from bayesdd.report.page import Section, Text
from bayesdd.results.bands import ChannelFits
from bayesdd.results.budget import scale_variation

_TENSION = 2  # standard deviations


def checks(results: StudyResults) -> Section:
    posteriors, charge = results.posteriors, results.of("H-")
    # Data that are no reduced ratio have a charge of their own.
    of_charge = _charge(charge, results.mu) if charge and charge.central.settings.get("reduced_ratio", True) else []
    lines = [
        _convergence(posteriors),
        _goodness(posteriors),
        *of_charge[:1],
        *_reach(results),
        *_extrapolation(results),
        *_matching_scale(results),
        *_worries(posteriors),
    ]
    reach = [Text(f"{fits.channel}: {stored(fits.central).reach_in_words(results.mu)}") for fits in results.channels]
    details = [
        overview(posteriors),
        *_treatments(posteriors),
        *of_charge[1:],
        *reach,
        Text(MEANING),
    ]
    return Section(
        "Checks",
        [
            *lines,
            *([Text(results.guess, "warning")] if results.guess else []),
            Section("The numbers behind these", details),
        ],
    )


def _convergence(posteriors: Sequence[Posterior]) -> Text:
    if all(stored(each).convergence is None for each in posteriors):
        methods = " and ".join(dict.fromkeys(each.settings["method"] for each in posteriors))
        return Text(f"The method {methods} uses no sampler, so there is nothing to converge.", "good")
    if failed := sum(not posterior.converged for posterior in posteriors):
        return Text(f"Not converged: {failed} of {len(posteriors)} fits failed the sampler's diagnostics.", "bad")
    criteria = {"nuts": "R̂ ≤ 1.01, bulk ESS ≥ 400 and no divergences", "laplace": "Pareto k ≤ 0.7 and ESS ≥ 400"}
    met = [text for method, text in criteria.items() if any(each.settings["method"] == method for each in posteriors)]
    return Text(f"Converged: every fit has {', or '.join(met)}.", "good")


def _goodness(posteriors: Sequence[Posterior]) -> Text:
    chi2 = [stored(posterior).residuals.chi2_per_point for posterior in posteriors]
    poor = [posterior for posterior in posteriors if stored(posterior).residuals.is_poor]
    span = f"χ²/N is {min(chi2):.2f}" + (f" to {max(chi2):.2f}" if len(chi2) > 1 else "")
    if not poor:
        return Text(f"Good fit: {span}.", "good")
    start = f"In {len(poor)} of {len(posteriors)} fits the points scatter more than their errors allow ({span})."
    if any(stored(posterior).residuals_with_scatter.is_poor for posterior in poor):
        return Text(f"{start} The bands do not account for all of this.", "bad")
    return Text(f"{start} The scatter term absorbs the excess, and the bands include it.", "warning")


def _worries(posteriors: Sequence[Posterior]) -> list[Text]:
    return [Text(caution, "warning") for caution in shared_cautions(posteriors) if summary.SMOKE_RUN not in caution]


def _treatments(posteriors: Sequence[Posterior]) -> list[Text]:
    count = sum(
        any("cross-validated:" in note or "correlation" in note for note in each.settings["notes"])
        for each in posteriors
    )
    text = f"The covariance was regularised in {count} of {len(posteriors)} fits; Diagnostics says how."
    return [Text(text)] if count else []


def _reach(results: StudyResults) -> list[Text]:
    if not results.gpds:
        return []
    if any(stored(fits.central).reach is None for fits in results.gpds):
        return [Text("Where the prior dominates is not measured for these files. Fit again.", "warning")]
    shown: dict[str, Any] = {"x": ALONG_X, "xi": results.xi, "t": results.t[0]}
    flags = {
        fits.channel: fits.prior_dominated(grid_points(fits.channel, shown, results.mu)[0])
        .reshape(len(ALONG_X), -1)
        .any(axis=1)
        for fits in results.gpds
    }
    if not (edges := {channel: ALONG_X[flagged].max() for channel, flagged in flags.items() if flagged.any()}):
        return [Text("The data, and not the prior, set the GPDs at every x.", "good")]
    listed = ", ".join(f"{edge:g} for {channel}" for channel, edge in edges.items())
    return [Text(f"The prior dominates in the grey ranges, which reach x = {listed}.", "warning")]


def _extrapolation(results: StudyResults) -> list[Text]:
    fits = [stored(each.central) for each in results.channels]
    nearest = min(fit.data.points["t"].max() for fit in fits)
    found = [Text(f"The data stop at t = {nearest:.2g} GeV², so results at t = 0 are extrapolations.", "warning")]
    found *= any(fit.extrapolated(0.0) for fit in fits)
    if ensembles := fits[0].ensembles:
        return [*found, Text(f"Results are extrapolations to {ensembles.physical_point}, from {ensembles}.", "warning")]
    return [
        *found,
        Text("These fits are of one ensemble: the bands leave out its pion mass, spacing and volume.", "warning"),
    ]


def _matching_scale(results: StudyResults) -> list[Text]:
    ratios = []
    for fits in results.gpds:
        points = grid_points(
            fits.channel, {"n": 3 if combination_of(fits.channel) == "-" else 2, "t": results.t[0]}, results.mu
        )[0]
        ratios.append((scale_variation(fits.central, points) / np.maximum(fits.band(points).total, 1e-12)).item())
    if np.isnan(ratios).all():
        is_matched = results.mu and any(np.isnan(fits.central.data.points["mu"]).any() for fits in results.gpds)
        return [
            Text("The matching scale is not varied: a z is above 0.59 fm, or some data are in MS-bar.", "warning")
        ] * bool(is_matched)
    text = (
        f"Moving the matching scale by √2 shifts the moments n = 2 and 3 by up to {np.nanmax(ratios):.1f} times their "
        "band, which leaves that out."
    )
    return [Text(text, "warning" if np.nanmax(ratios) > 1 else "good")]


def _charge(fits: ChannelFits, mu: float | None) -> list[Text | Table]:
    """A_{1,0}(0) is 1 for a nucleon's isovector H, and for any reduced ratio."""
    points = grid_points("H-", {"n": 1, "t": 0.0}, mu)[0]
    band = fits.band(points)
    if band.sd[0] < 1e-6:
        return [Text(f"A₁,₀(0) = {band.mean[0]:.6g} is imposed as a constraint, and so is no check.")]
    rows, distances = [], []
    for name, posterior in {"central": fits.central, **fits.alternatives}.items():
        (mean,), (sd,) = stored(posterior).mean_and_sd(points)
        distances.append((mean - 1) / sd)
        rows.append([f"{name} ({posterior.label})", with_error(mean, sd), f"{distances[-1]:+.1f}σ"])
    if fits.alternatives:
        rows.append(
            [
                "final band",
                with_error(band.mean[0], band.total[0]),
                f"{(band.mean[0] - 1) / band.total[0]:+.1f}σ",
            ]
        )
    worst = np.abs(distances).max()
    how = " It is an extrapolation in t." if stored(fits.central).extrapolated(0.0) else ""
    finding = (
        f"but a fit misses 1 by {worst:.1f}σ, so its band at t = 0 is too narrow or its data are biased"
        if worst > _TENSION
        else f"and every fit is within {worst:.1f}σ of 1"
    )
    return [
        Text(
            f"The charge A₁,₀(0) should be 1. It is not imposed, {finding}.{how}",
            "warning" if worst > _TENSION else "good",
        ),
        Table("", ["Fit", "A₁,₀(0)", "Distance from 1"], rows),
    ]
