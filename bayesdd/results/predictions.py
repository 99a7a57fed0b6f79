"""Predictions for a table of points, from a folder of saved fits."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from bayesdd.data.points import COMPTON_PARTS, Points, without_ensemble
from bayesdd.errors import InputError, warn
from bayesdd.posterior.evaluator import has_d_term
from bayesdd.posterior.matching import has_variations
from bayesdd.posterior.posterior import load, with_warnings
from bayesdd.posterior.prior_dominance import MEANING
from bayesdd.results.budget import budget_of
from bayesdd.results.hadron import Hadron, evaluator_of
from bayesdd.results.saved import differ_at_most_in, matching_fits, saved_fits, saved_settings
from bayesdd.storage.files import PathLike
from bayesdd.vocabulary.channels import CHANNELS, D_TERM
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS, Label, differing_labels

_NOTABLE_SHARE = 0.1


def predict(
    folder: PathLike, points: Points, *, with_d_term: bool = False, budget: bool = False
) -> dict[str, np.ndarray]:
    """`mean`, `sd` and the flags of each point, from the fits that match it; and any parts of its `budget`."""
    labels = saved_fits(folder)
    if points.names_an_ensemble and not any("spacing" in saved_settings(path)["label"] for path in labels):
        named = ", ".join(name for name in points.used_columns() if name in ENSEMBLE_COLUMNS)
        warn("ensemble-ignored", f"{folder}: these fits are from before ensembles had columns, so {named} is ignored.")
        points = without_ensemble(points)
    d_terms = [path for path, label in labels.items() if CHANNELS[label.channel].is_d_term]
    needs_d_term = np.zeros(len(points), dtype=bool)
    for half in points.halves().values():
        needs_d_term[half.rows] |= has_d_term(half.points)
    needs_d_term &= ~(abs(points["x"]) >= abs(points["xi"])) & (points["compton"] != COMPTON_PARTS["im"])
    if needs_d_term.any() and d_terms and not with_d_term:
        warn(
            "without-d-term",
            f"{points.places[needs_d_term][0]}: H+ and E+ are predicted without the D-term, which a study's replicas "
            "include. Give --with-d-term to add it to H+ and take it from E+.",
        )
    columns = defaultdict[str, np.ndarray](lambda: np.full(len(points), np.nan))
    for needed, chosen in _fits_needed(folder, labels, points).items():
        paths, path = list(needed), needed[-1]
        parts = [half.points for half in points.take(np.array(chosen)).halves().values()]
        if with_d_term and needs_d_term[chosen].any():
            paths += [each for each in d_terms if differ_at_most_in(labels[each], labels[path])][:1]
            if len(paths) == len(needed):
                raise InputError(
                    f"{folder}: --with-d-term needs a fit of {replace(labels[path], channel=D_TERM)}, and there is "
                    "none. Fit the channel D, or leave the option out."
                )
        evaluator = evaluator_of(Hadron([with_warnings(load(each)) for each in paths]))
        # A row's z and ts have picked the file. An average's members at another z or ts must not refuse it for them.
        members = [member.label for fit in evaluator.fits.values() for member in fit.members]
        varied = {name for each in members for name in differing_labels(each, labels[path])} & {"z", "ts"}
        parts = [part.with_columns(**dict.fromkeys(varied & labels[path].numbers().keys(), np.nan)) for part in parts]
        own, *others = map(evaluator.table, parts)
        for other in others:  # a whole GPD has the flags of either channel
            own = {name: np.maximum(own[name], other[name]) for name in own if name in other}
            own["mean"], own["sd"] = evaluator.mean_and_sd(*parts)
        if any(fit.data.simulated for fit in evaluator.fits.values()):
            warn("simulated", f"{labels[path]}: these predictions come from simulated data.", "info")
        if not budget and any(has_variations(each.fit, each.points) for each in evaluator.summands(*parts)):
            text = "sd leaves out the uncertainty of matching, which is often larger. --budget adds sd_matching_scale."
            warn("matching-left-out", f"{labels[path]}: {text}", "info")
        if budget:
            errors = budget_of(evaluator, *parts)["error"]
            own |= {f"sd_{part}": errors.sel(part=part).values for part in errors["part"].values}
        for name, values in own.items():
            columns[name][chosen] = values
    if (dominated := columns["prior_dominated"] > 0).any():
        more = f" (and {dominated.sum() - 1} more)" if dominated.sum() > 1 else ""
        text = f"the prior dominates this result. {MEANING} --flags marks each row."
        warn("prior-dominated", f"{points.places[dominated][0]}{more}: {text}")
    if (shares := np.nan_to_num(columns["prior_share"])).max() > _NOTABLE_SHARE:
        warn(
            "prior-share",
            f"{points.places[shares.argmax()]}: {shares.max():.0%} of this Compton form factor comes from x where the "
            "prior dominates. --flags gives each row's prior_share.",
        )
    return {**columns, "unphysical": np.nan_to_num(columns["unphysical"])}


def _fits_needed(folder: PathLike, labels: dict[Path, Label], points: Points) -> dict[tuple[Path, ...], list[int]]:
    """The rows that need each fit; or, for a whole GPD, each pair of fits."""
    of_row = defaultdict[int, list[Path]](list)
    for half in points.halves().values():
        for path, chosen in matching_fits(folder, labels, half.points).items():
            for row in half.rows[chosen].tolist():
                of_row[row].append(path)
    rows = defaultdict[tuple[Path, ...], list[int]](list)
    for row, paths in of_row.items():
        rows[tuple(paths)].append(row)
    return rows
