"""Predictions for a table of points, from a folder of saved fits."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bayesdd.channels import D_TERM
from bayesdd.data.points import COMPTON_PARTS, Points, without_ensemble
from bayesdd.errors import InputError, warn
from bayesdd.files import PathLike
from bayesdd.labels import ENSEMBLE_COLUMNS
from bayesdd.posterior.posterior import announce, load, stored
from bayesdd.posterior.reach import MEANING
from bayesdd.posterior.tree import open_tree, settings_of
from bayesdd.results.bands import ChannelFits, has_d_term
from bayesdd.results.budget import budget_of
from bayesdd.results.saved import matching_fits, saved_fits

_NOTABLE_SHARE = 0.1


def predict(
    folder: PathLike, points: Points, *, with_d_term: bool = False, budget: bool = False
) -> dict[str, np.ndarray]:
    """`mean`, `sd` and the flags of each point, from the one fit that matches it; and any parts of its `budget`."""
    labels = saved_fits(folder)
    if (named := points.used_columns().keys() & ENSEMBLE_COLUMNS) and all(map(_knows_no_ensembles, labels)):
        warn(f"{folder}: these fits are from before ensembles had columns, so {', '.join(sorted(named))} is ignored.")
        points = without_ensemble(points)
    d_terms = {label: path for path, label in labels.items() if label.channel == D_TERM}
    reaches_d_term = (
        has_d_term(points) & ~(abs(points["x"]) >= abs(points["xi"])) & (points["compton"] != COMPTON_PARTS["im"])
    )
    if reaches_d_term.any() and d_terms and not with_d_term:
        warn(
            f"{points.places[reaches_d_term][0]}: H+ and E+ are predicted without the D-term, which a study's replicas "
            "include. Give --with-d-term to add it to H+ and take it from E+."
        )
    columns: dict[str, np.ndarray] = {}
    for path, chosen in matching_fits(folder, labels, points).items():
        fits = ChannelFits(announce(load(path)))
        if with_d_term and reaches_d_term[chosen].any():
            if (needed := replace(labels[path], channel=D_TERM)) not in d_terms:
                raise InputError(
                    f"{folder}: --with-d-term needs a fit of {needed}, and there is none. Fit the channel D, or leave "
                    "the option out."
                )
            fits = replace(fits, d_term=ChannelFits(announce(load(d_terms[needed]))))
        if stored(fits.central).reach is None:
            warn(f"{path}: where the prior dominates is not measured for this file, so that flag is empty. Fit again.")
        for name, values in _predicted(fits, points.take(chosen), budget).items():
            columns.setdefault(name, np.full(len(points), np.nan))[chosen] = values
    if (dominated := columns["prior_dominated"] > 0).any():
        more = f" (and {dominated.sum() - 1} more)" if dominated.sum() > 1 else ""
        warn(f"{points.places[dominated][0]}{more}: the prior dominates this result. {MEANING} --flags marks each row.")
    if (shares := np.nan_to_num(columns["prior_share"])).max() > _NOTABLE_SHARE:
        warn(
            f"{points.places[shares.argmax()]}: {shares.max():.0%} of this Compton form factor comes from x where the "
            "prior dominates. --flags gives each row's prior_share."
        )
    return columns


def _predicted(fits: ChannelFits, points: Points, budget: bool) -> dict[str, np.ndarray]:
    fit, band = stored(fits.central), fits.band(points)
    fit.warn_of_extrapolation(points)
    if fits.simulated:
        warn(f"{fit.label}: these predictions come from simulated data.")
    columns = {
        "mean": band.mean,
        "sd": band.sd,
        "extrapolated": fit.outside_the_data(points),
        "prior_dominated": fit.prior_dominated(points) if fit.reach else np.full(len(points), np.nan),
        "unphysical": fit.unphysical(points),
        "prior_share": fit.compton_share(points),
    }
    if budget:
        errors = budget_of(fits, points)["error"]
        columns |= {f"sd_{part}": errors.sel(part=part).values for part in errors["part"].values}
    return columns


def _knows_no_ensembles(path: Path) -> bool:
    with open_tree(path) as tree:
        return "spacing" not in settings_of(tree)["label"]
