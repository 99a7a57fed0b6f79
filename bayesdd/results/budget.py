"""Where the error of a result comes from."""

import itertools
import math
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesdd.arrays import Floats
from bayesdd.channels import D_TERM
from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.data.points import Points
from bayesdd.errors import check_type
from bayesdd.limits import POINTS_AT_ONCE
from bayesdd.posterior.linear import DD, NOISE, LinearModel, has_typical_model
from bayesdd.posterior.posterior import Posterior, stored
from bayesdd.qcd.coupling import HBAR_C, LARGEST_COUPLING, scale_where_coupling_is
from bayesdd.results.bands import ChannelFits, has_d_term

SCALE = "matching_scale"
PARTS = (
    "statistics",
    "inverse_problem",
    "power_corrections",
    "excited_states",
    "pion_mass",
    "spacing",
    "volume",
    SCALE,
)
DEFINITION = (
    "Statistics is the noise of the data, carried through the fit. The inverse problem is what the data leave open of "
    "the double distribution. Each other part is what they leave open of that correction, or the shift to a fit at "
    "another z or ts. These add in quadrature to the band. The matching scale's is the larger shift when it moves by "
    "√2; it is added only in the total. An empty part is not estimated, which does not make it zero."
)
_PART_OF_SOURCE = {
    NOISE: "statistics",
    DD: "inverse_problem",
    "power_correction": "power_corrections",
    "contamination": "excited_states",
    "pion_mass_effect": "pion_mass",
    "quartic_effect": "pion_mass",
    "spacing_effect": "spacing",
    "discretisation": "spacing",
    "volume_effect": "volume",
}
_PART_OF_LABEL = {
    "z": "power_corrections",
    "ts": "excited_states",
    "pion_mass": "pion_mass",
    "spacing": "spacing",
    "box": "volume",
}
_SCALE_FACTORS = math.sqrt(2), math.sqrt(0.5)


def error_budget(
    posterior: Posterior, columns: Mapping[str, ArrayLike], *, alternatives: Mapping[str, Posterior] | None = None
) -> xr.Dataset:
    """The `error` of each row of a table, such as `{"n": 2, "mu": 2}`, over `part`; with `mean`, `band` and `total`.

    At the fit's typical hyperparameters the error of the mean is a sum of independent terms: the noise of the data
    (statistics), and what the data leave open of the double distribution (inverse_problem) and of each correction.
    Their variances are scaled together, so that they add up to that of the draws. The shift of each of `alternatives`
    joins the part for what it changes. `band` is all these in quadrature, and `total` adds matching_scale: the larger
    shift when that scale moves by √2 either way. A part that the fit does not estimate is NaN.
    """
    check_type("columns", columns, Mapping, "a mapping from column names to values; for a DataFrame, dict(frame)")
    fits = ChannelFits(posterior, alternatives or {})
    points = points_from_arrays({"channel": fits.channel, **columns}, "the budget")
    stored(posterior).warn_of_extrapolation(points)
    return budget_of(fits, points)


def budget_of(fits: ChannelFits, points: Points) -> xr.Dataset:
    band, central = fits.band(points), fits.central.label
    terms = list(_terms(fits.central, points))
    if fits.d_term and (touched := has_d_term(points)).any():
        for part, of_d_term in _terms(fits.d_term.central, points.take(touched).in_channel(D_TERM)):
            terms.append((part, np.zeros(len(points))))
            terms[-1][1][touched] = of_d_term
    for name, other in fits.alternatives.items():
        changed = [
            part for column, part in _PART_OF_LABEL.items() if getattr(other.label, column) != getattr(central, column)
        ]
        terms.append((changed[0] if len(changed) == 1 else name, band.shifts[name]))
    errors = {
        part: np.full(len(points), np.nan)
        for part in (*PARTS[:-1], *(part for part, _ in terms if part != SCALE), SCALE)
    }
    for part in {part for part, _ in terms}:
        errors[part] = np.linalg.norm([error for name, error in terms if name == part], axis=0)
    return xr.Dataset(
        {
            "mean": ("point", band.mean),
            "error": (("part", "point"), list(errors.values())),
            "band": ("point", band.total),
            "total": ("point", np.hypot(band.total, np.nan_to_num(errors[SCALE]))),
        },
        {"part": list(errors)} | {name: ("point", column) for name, column in points.used_columns().items()},
        stored(fits.central).attributes(),
    )


def _terms(posterior: Posterior, points: Points) -> Iterator[tuple[str, Floats]]:
    model, sd = LinearModel(stored(posterior)), stored(posterior).mean_and_sd(points)[1]
    batches = [
        model.variances(model.results(points.take(np.array(rows))))
        for rows in itertools.batched(range(len(points)), POINTS_AT_ONCE)
    ]
    variances = {source: np.concatenate([batch[source] for batch in batches]) for source in batches[0]}
    total = np.maximum(np.sum(list(variances.values()), axis=0), 1e-300)
    for source, variance in variances.items():
        yield _PART_OF_SOURCE.get(source, source), sd * np.sqrt(variance / total)
    yield SCALE, scale_variation(posterior, points)


def scale_variation(posterior: Posterior, points: Points) -> Floats:
    """The larger shift of the mean when μ₀ moves by √2 either way.

    NaN where nothing is matched, or if the lower scale is too near the Landau pole.
    """
    fit, label, shift = stored(posterior), posterior.label, np.full(len(points), np.nan)
    z = fit.data.points["z"]
    if not np.isnan(fit.data.points["mu"]).all() or not HBAR_C / z.max() / math.sqrt(2) >= scale_where_coupling_is(
        LARGEST_COUPLING
    ):
        return shift
    if label.mu is not None:  # the data are matched, and the result is not
        if not has_typical_model(fit):
            return shift
        central, *varied = (
            model.mean(model.results(points))
            for factor in (1.0, *_SCALE_FACTORS)
            for model in [LinearModel(fit, factor)]
        )
        return _larger_shift(central, varied)
    if (matched := ~np.isnan(points["mu"])).any():
        central, *varied = (fit.mean(points.take(matched), factor) for factor in (1, *_SCALE_FACTORS))
        shift[matched] = _larger_shift(central, varied)
    return shift


def _larger_shift(central: Floats, varied: list[Floats]) -> Floats:
    return np.abs(np.array(varied) - central).max(axis=0).round(12)  # what no scale changes has exactly none


def part_name(part: str) -> str:
    return part.replace("_", " ") if part in PARTS else part
