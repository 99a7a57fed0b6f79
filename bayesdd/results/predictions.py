"""Predictions for a table of points, from a folder of saved fits."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bayesdd.channels import D_TERM, Label
from bayesdd.data.points import Points
from bayesdd.errors import InputError, warn
from bayesdd.files import PathLike
from bayesdd.posterior.posterior import announced, load, stored
from bayesdd.posterior.reach import MEANING
from bayesdd.posterior.tree import open_tree, settings_of


def predict(folder: PathLike, points: Points) -> dict[str, np.ndarray]:
    """`mean`, `sd`, `extrapolated` and `prior_dominated` for each point, from the one fit that matches it."""
    labels = saved_fits(folder)
    matches = np.array([points.fit_for(label) for label in labels.values()])

    # A fit at the very z or ts comes before one that serves any.
    for name in ("z", "ts"):
        is_general = np.array([[name not in label.numbers()] for label in labels.values()])
        matches &= ~(is_general & (matches & ~is_general).any(axis=0) & ~np.isnan(points[name]))

    is_at_scale = matches & np.array([points.has_label("mu", label.mu or np.nan) for label in labels.values()])
    differ_in_mu_alone = len({replace(label, channel="", mu=None) for label in labels.values()}) == 1
    matches &= is_at_scale | ~(is_at_scale.any(axis=0) & differ_in_mu_alone)

    def listed(which: np.ndarray) -> str:
        return "; ".join(
            f"{label} ({path.name})" for (path, label), on in zip(labels.items(), which, strict=True) if on
        )

    points.refuse(
        ~matches.any(axis=0),
        lambda row: (
            f"no fit in {folder} matches this point ({points.label_of(row)}). "
            f"Fit it first, or choose from: {listed(np.ones(len(labels)))}."
        ),
    )
    points.refuse(
        matches.sum(axis=0) > 1,
        lambda row: f"several fits in {folder} match this point: {listed(matches[:, row])}. Pick one with z, ts or mu.",
    )
    reaches_d_term = np.isin(points.channel, ["H+", "E+"]) & (
        points.is_kind("window") | (abs(points["x"]) < abs(points["xi"]))
    )
    if reaches_d_term.any() and any(label.channel == D_TERM for label in labels.values()):
        warn(
            f"{points.places[reaches_d_term][0]}: H+ and E+ are predicted without the D-term, which a study's replicas "
            "include. Predict the same point in the channel D too; it adds to H+ and is taken from E+."
        )
    mean, sd = np.empty((2, len(points)))
    extrapolated, dominated = np.empty((2, len(points)), dtype=bool)
    for path, chosen in zip(labels, matches, strict=True):
        if chosen.any():
            posterior = announced(load(path).idata)
            mean[chosen], sd[chosen] = stored(posterior).mean_and_sd(points.take(chosen))
            stored(posterior).warn_of_extrapolation(points.take(chosen))
            extrapolated[chosen] = stored(posterior).extrapolated(points["t"][chosen])
            dominated[chosen] = stored(posterior).prior_dominated(points.take(chosen))
            if stored(posterior).reach is None:
                warn(
                    f"{path}: where the prior dominates is not measured for this file, and no row is marked. Fit again."
                )
            if posterior.data.simulated:
                warn(f"{posterior.label}: these predictions come from simulated data.")
    if dominated.any():
        more = f" (and {dominated.sum() - 1} more)" if dominated.sum() > 1 else ""
        warn(f"{points.places[dominated][0]}{more}: the prior dominates this result. {MEANING} --flags marks each row.")
    return {"mean": mean, "sd": sd, "extrapolated": extrapolated, "prior_dominated": dominated}


def saved_fits(folder: PathLike) -> dict[Path, Label]:
    folder = Path(folder)
    paths = [folder] if folder.is_file() else sorted(folder.glob("*.nc"))
    if not paths:
        cause = "this folder has no .nc files" if folder.is_dir() else "no such folder"
        raise InputError(f"{folder}: {cause}. Give the --out folder of `bayesdd fit` or `bayesdd run`.")
    labels = {}
    for path in paths:
        with open_tree(path) as tree:
            labels[path] = Label(**settings_of(tree)["label"])
    return labels
