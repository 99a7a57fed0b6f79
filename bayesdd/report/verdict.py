"""The top of the report: did it converge, does it fit, and is there anything to worry about?"""

from collections.abc import Sequence

import numpy as np

from bayesdd.data.grids import grid_points
from bayesdd.formatting import Table, with_error
from bayesdd.posterior import summary
from bayesdd.posterior.overview import overview, shared_cautions
from bayesdd.posterior.posterior import Posterior, stored
from bayesdd.report.contents import StudyResults
from bayesdd.report.page import Section, Text
from bayesdd.results.bands import ChannelFits

_TENSION = 2  # standard deviations


def verdict(results: StudyResults) -> Section:
    posteriors = results.posteriors
    parts: list[Text | Table] = [_convergence(posteriors), _goodness(posteriors), *_worries(posteriors)]
    parts += [*_treatments(posteriors), *_reach(results), *_extrapolation(posteriors)]
    charge = results.of("H-")
    if charge is not None:
        parts += _charge(charge, results.mu)
    return Section("Verdict", [*parts, overview(posteriors)])


def _convergence(posteriors: Sequence[Posterior]) -> Text:
    if stored(posteriors[0]).convergence is None:
        return Text(
            f"The method {posteriors[0].settings['method']} uses no sampler, so there is nothing to converge.",
            "good",
        )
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
    return [Text(f"{fits.channel}: {stored(fits.central).reach_in_words(results.mu)}") for fits in results.channels]


def _extrapolation(posteriors: Sequence[Posterior]) -> list[Text]:
    is_outside = any(stored(posterior).extrapolated(0.0) for posterior in posteriors)
    return [Text("Results at t = 0 are extrapolations.")] * is_outside


def _charge(fits: ChannelFits, mu: float | None) -> list[Text | Table]:
    """A_{1,0}(0) is 1 for a nucleon's isovector H, and for any reduced ratio."""
    points = grid_points("H-", {"n": 1, "t": 0.0}, mu)[0]
    band = fits.band(points)
    if band.sd[0] < 1e-6:
        return [Text(f"A₁,₀(0) = {band.mean[0]:.6g} is imposed as a constraint.")]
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
