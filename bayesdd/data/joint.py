"""Which points a joint fit takes together."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesdd.data.flavours import mixes_with_gluons
from bayesdd.data.points import EXPERIMENT, Points
from bayesdd.errors import check_choice, warn
from bayesdd.vocabulary.arrays import Booleans, Integers
from bayesdd.vocabulary.channels import CHANNELS, GPDS
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS, Label

JOINT_COLUMNS = {"z": ("z",), "ts": ("ts",), "ensembles": ENSEMBLE_COLUMNS}
JOINT_NAMES = {name: f"all {name} at once" for name in (*JOINT_COLUMNS, "sources")} | {
    "sea": "valence and sea at once",
    "flavours": "u and d at once",
}
JOINT_SCALE = 2.0  # GeV


def checked_joint(joint: str | Sequence[str]) -> tuple[str, ...]:
    names = joint if isinstance(joint, list | tuple) else [joint]
    for name in names:
        check_choice("label to fit jointly:", name, JOINT_NAMES)
    return tuple(name for name in JOINT_NAMES if name in names)


def fitted_together(name: str, joint: Sequence[str]) -> list[str]:
    """The channels of the fit that holds this channel or whole GPD: with the sea two, the valence one first."""
    gpd = CHANNELS[name].gpd if name in CHANNELS else name
    return sorted(GPDS[gpd], key=lambda each: CHANNELS[each].is_in_dvcs) if "sea" in joint and gpd in GPDS else [name]


def has_sources(joint: Sequence[str]) -> bool:
    return "sources" in joint


def rows_of_each_fit(points: Points, joint: Sequence[str]) -> list[list[int]]:
    merged: Any = {column: None for name in joint for column in JOINT_COLUMNS.get(name, ())}
    groups: dict[Label, list[int]] = {}
    for label, rows in joint_labels(points, joint):
        groups.setdefault(replace(label, **merged), []).extend(rows)
    return [sorted(rows) for rows in groups.values()]


def joint_labels(points: Points, joint: Sequence[str]) -> list[tuple[Label, Integers]]:
    """The labels of the points with their rows, as the joint fits change them. A label may then repeat."""
    refuse_whole_gpds(points, joint)
    fitted = points.of_channel("gpd") if "sea" in joint else points.channel
    labels = [(replace(label, channel=str(fitted[rows[0]])), rows) for label, rows in points.by_label().items()]
    if "flavours" in joint:
        labels = [(replace(label, z=None, mu=JOINT_SCALE), rows) for label, rows in labels]
    if "sources" not in joint:
        return labels
    for channel in dict.fromkeys(fitted):
        _check_sources(points.take(fitted == channel), joint)
    return [(Label(label.channel, mu=JOINT_SCALE, physical=True), rows) for label, rows in labels]


def refuse_whole_gpds(points: Points, joint: Sequence[str]) -> None:
    points.refuse(
        points.is_whole & ("sea" not in joint),
        "this is the whole GPD {channel}, which belongs to both of its channels. Fit them together with --joint sea "
        "(in Python, joint='sea'), or give the channels {channel}- and {channel}+.",
    )


def _check_sources(points: Points, joint: Sequence[str]) -> None:
    points.refuse(
        points.source == "",
        "a joint fit of sources needs the source of each point, and this one has none. Name its calculation, or "
        "'experiment', in the column source or with --constant source=NAME.",
    )
    points.refuse(
        np.isnan(points["z"]) & np.isnan(points["mu"]),
        "a joint fit of sources needs the scale of each point, and this one has neither z nor mu. Add one of them.",
    )
    spellings = dict.fromkeys(("exp", "expt", EXPERIMENT, "experiments", "experimental"), EXPERIMENT)
    for source, rows in points.by_source().items():
        letters = re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", source).casefold())
        if spellings.setdefault(letters, source) != source:
            warn(
                "similar-labels",
                f"{points.places[rows[0]]}: {source!r} counts as a lattice calculation of its own, apart from "
                f"{spellings[letters]!r}. If they are one source, spell them alike.",
            )
    for name in (name for name in JOINT_COLUMNS if name not in joint):
        points.refuse(
            _differs_from_its_source(points, name),
            lambda row, name=name: (  # type: ignore[misc]
                f"the source {str(points.source[row])!r} has several {name}. Select one, or fit them jointly too: "
                f"--joint {name} (in Python, joint=['sources', {name!r}])."
            ),
        )


def _differs_from_its_source(points: Points, name: str) -> Booleans:
    differs = np.zeros(len(points), dtype=bool)
    for rows in points.by_source().values():
        labels = np.array([points[column][rows] for column in JOINT_COLUMNS[name]])
        differs[rows] = (labels > np.fmin.reduce(labels, axis=1, keepdims=True)).any(axis=0)
    return differs


def scale_of(points: Points, joint: Sequence[str]) -> float | None:
    """That of the double distribution, where it is not simply that of the data. A singlet cannot leave its own."""
    scales = points["mu"][mixes_with_gluons(points) & ~np.isnan(points["mu"])] if "flavours" in joint else np.empty(0)
    return float(scales[0]) if len(scales) else JOINT_SCALE if {"z", "sources", "flavours"} & {*joint} else None


def lattice_sources(points: Points, with_several: str | None = None) -> list[str]:
    """All but the experiment; or only those that have several "z", "ts" or "ensembles"."""
    chosen = points.take(_differs_from_its_source(points, with_several)) if with_several else points
    return [source for source in chosen.by_source() if source != EXPERIMENT]
