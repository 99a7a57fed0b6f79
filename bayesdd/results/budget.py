"""Where the error of a result comes from."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.data.points import Points
from bayesdd.errors import check_type
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.posterior.evaluator import Evaluator, coordinates_of, origin_of
from bayesdd.posterior.posterior import Posterior
from bayesdd.posterior.stored import StoredFit
from bayesdd.prior.presets import MATCHING_PART
from bayesdd.prior.terms import NUISANCES
from bayesdd.qcd.theory import THEORY_OPTIONS
from bayesdd.results.hadron import evaluator_of, hadron_of
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.labels import differing_labels

PARTS = (
    "statistics",
    "inverse_problem",
    "power_corrections",
    "excited_states",
    "pion_mass",
    "spacing",
    "volume",
    MATCHING_PART,
)
DEFINITION = (
    "Statistics is the noise of the data, carried through the fit. The inverse problem is what the data leave open of "
    "the double distribution. Each other part is what they leave open of that correction, or the shift to a fit at "
    "another z or ts. Any other alternative has its shift under its own name, and the part model is the spread among "
    "the members of an average. These add in quadrature to the band. The matching scale's part is the largest shift "
    "among the variations of the matching: another order or prescription, and its scale moved either way. It is added "
    "only in the total, except after a joint fit of z, which has it in the band. An empty part is not estimated, which "
    "does not make it zero."
)
_PART_OF_CHANGE = {
    "z": "power_corrections",
    "ts": "excited_states",
    "pion_mass": "pion_mass",
    "spacing": "spacing",
    "box": "volume",
    "matching": MATCHING_PART,
}
_MODEL = ("kernel", "mean", "hyperparameters", "terms", "constraints", "joint", "mesh", "regularisation")


@explains_lack_of_memory
def error_budget(
    posterior: Posterior,
    columns: Mapping[str, ArrayLike],
    *,
    alternatives: Mapping[str, Posterior] | None = None,
    flavour: str | None = None,
) -> xr.Dataset:
    """Split the error of any results into its sources.

    With the priors averaged over the hyperparameters, the error of the mean is a sum of independent terms: the noise of
    the data ("statistics"), and what they leave open of the double distribution ("inverse_problem") and of each
    correction. Their variances are scaled together, so that they add up to that of the draws.

    Parameters
    ----------
    posterior
        The fit of one channel, from `bayesdd.fit` or `bayesdd.load`.
    columns
        A table, as a mapping from column names to numbers or to sequences of one length. The names say what
        each row is: `{"n": [1, 3], "t": -0.5}` are moments, `{"x": 0.3, "xi": 0.25, "mu": 2}` is the GPD, and
        `{"compton": ["re", "im"], "xi": 0.25, "t": -0.5}` is a Compton form factor. t is in GeV², mu in GeV and
        z in fm.
    alternatives
        Other fits of the same channel, each under a name. The shift to one that changes only z, ts, one number of the
        ensemble or the matching joins the part for that. Any other is a part under its own name.
    flavour
        After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
        factor also "proton" or "neutron".

    Returns
    -------
    xarray.Dataset
        `error` over (part, point), and `mean`, `band` and `total` over `point`. `band` is the parts above in
        quadrature. `total` adds the part "matching_scale": the largest shift among the changes of order and of the
        scale μ₀, as docs/conventions.md lists them. A joint fit of z has that part in its band, and it is not added
        again. A part that the fit does not estimate is NaN, which does not make it zero.

    Examples
    --------
    >>> import bayesdd
    >>> mesh = bayesdd.Mesh(n_beta=10, n_alpha=6, n_t=5)  # coarse, to be quick
    >>> data = bayesdd.simulate(channels=["H-"], separations=[4], ts=[3], pairs=12, mesh=mesh)
    >>> posterior = bayesdd.fit(data, "fixed", draws=25, progress=False)
    >>> budget = bayesdd.error_budget(posterior, {"n": 1, "t": -0.5})
    >>> budget["part"].values[:2].tolist()
    ['statistics', 'inverse_problem']
    """
    check_type("columns", columns, Mapping, "a mapping from column names to values; for a DataFrame, dict(frame)")
    evaluator = evaluator_of(hadron_of(posterior, alternatives, flavour=flavour))
    points = points_from_arrays({"channel": posterior.label.channel, **columns}, "the budget")
    posterior.of_flavour(flavour).warn_of_extrapolation(points)
    return budget_of(evaluator, points)


def budget_of(evaluator: Evaluator, *parts: Points) -> xr.Dataset:
    band, summands, points = evaluator.band(*parts, with_matching=True), evaluator.summands(*parts), parts[0]
    central, variances = summands[0].fit.label, defaultdict[str, Floats](lambda: np.zeros(len(points)))
    for fit, own, positions, coefficient in summands:
        for part, variance in _variances(fit, own):
            variances[part][positions] += coefficient**2 * variance
    # Channels that were fitted together are correlated, so their variances do not simply add.
    correlated = band.sd**2 / np.sum(list(variances.values()), axis=0).clip(min=1e-300)
    variances.update({part: correlated * variance for part, variance in variances.items()})
    for name, other in evaluator.varied.items():
        variances[_part_of(other.fits[central.channel], summands[0].fit) or name] += band.shifts[name] ** 2
    errors = {part: np.full(len(points), np.nan) for part in PARTS}
    errors |= {part: np.sqrt(variance) for part, variance in variances.items()}
    inside, beside = errors.pop(MATCHING_PART), band.matching_error
    errors[MATCHING_PART] = np.where(np.isnan(inside), beside, np.hypot(inside, np.nan_to_num(beside)))
    return xr.Dataset(
        {
            "mean": ("point", band.mean),
            "error": (("part", "point"), list(errors.values())),
            "band": ("point", band.width),
            "total": ("point", band.total),
        },
        {"part": list(errors)} | coordinates_of(points, summands[0].fit),
        {"channel": central.channel, **origin_of([each.fit for each in summands])},
    )


def _part_of(alternative: StoredFit, central: StoredFit) -> str | None:
    """The part that an alternative's shift joins, if it changes just one thing that has a part."""
    own, other = (fit.baseline.settings | fit.baseline.settings["theory"] for fit in (alternative, central))
    changed = differing_labels(alternative.label, central.label) - {"mu"}
    changed |= {name for name in (*_MODEL, *THEORY_OPTIONS) if own.get(name) != other.get(name)}
    return _PART_OF_CHANGE.get(changed.pop()) if len(changed) == 1 else None


def _variances(fit: StoredFit, points: Points) -> list[tuple[str, Floats]]:
    """Each part's name, with its share of the fit's variance. A file that lacks its prior has only one part."""
    variance = fit.mean_and_sd(points)[1] ** 2
    if fit not in fit.members:
        within = [
            (part, weight * each) for member, weight in fit.members.items() for part, each in _variances(member, points)
        ]
        return [*within, ("model", (variance - sum(each for _, each in within)).clip(min=0))]
    if not fit.has_prior:
        return [("central fit", variance)]
    shares = np.hstack([fit.plug_in.variances(fit.functionals(batch)) for batch in points.batches()])
    parts = ["statistics", *(fit.terms[name].role.part for name in fit.plug_in.rows)]
    return list(zip(parts, variance * shares / shares.sum(axis=0).clip(min=1e-300), strict=True))


def part_name(part: str) -> str:
    return part.replace("_", " ") if part in (*PARTS, *NUISANCES) else part
