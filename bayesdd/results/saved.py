"""A folder of saved fits: which is there, which one a point means, and which are the central ones."""

import json
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from bayesdd.data.design_matrix import check_scale
from bayesdd.data.points import Points
from bayesdd.errors import InputError, check_choice, check_number, warn
from bayesdd.posterior.migration import THEORY_UNTIL_VERSION_2
from bayesdd.posterior.posterior import load, with_warnings
from bayesdd.posterior.tree import opened_fit, settings_of
from bayesdd.qcd.theory import Theory
from bayesdd.results import grid, release
from bayesdd.results.hadron import Hadron
from bayesdd.storage.digests import opened
from bayesdd.storage.files import PathLike, existing_file
from bayesdd.vocabulary.arrays import Booleans
from bayesdd.vocabulary.channels import CHANNELS, D_TERM
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS, LABELS, Label, differing_labels, same_label

_SCALE = 2.0  # GeV, where no release names one
ALTERNATIVES = "alternatives"  # a study has a folder in this one for each alternative that changes more than labels


def saved_fits(folder: PathLike) -> dict[Path, Label]:
    folder = Path(folder)
    # Hidden files are not fits: on a foreign disk macOS puts one of its own beside each file.
    paths = [folder] if folder.is_file() else sorted(filter(is_fit, folder.glob("[!.]*.nc")))
    if not paths:
        cause = "this folder has no .nc files" if folder.is_dir() else "no such folder"
        raise InputError(f"{folder}: {cause}. Give the --out folder of `bayesdd fit` or `bayesdd run`.")
    return {path: Label(**saved_settings(path)["label"]) for path in paths}


def is_fit(path: Path) -> bool:
    """False for a grid, under whatever name. Any other file counts, so that what is wrong with it is reported."""
    with suppress(InputError, OSError), opened(path, None) as file:
        return file.attrs.get("format") != grid.FORMAT.name
    return path.name != grid.FILE_NAME


def saved_settings(path: Path) -> dict[str, Any]:
    status = existing_file(path).stat()
    return _settings_in(path, status.st_ino, status.st_ctime_ns)


@lru_cache(maxsize=256)
def _settings_in(path: Path, *_version: int) -> dict[str, Any]:
    """Checking a file takes time, and choosing among fits asks about each many times."""
    with opened_fit(path) as file:
        return settings_of(file)


def differ_at_most_in(first: Label, second: Label, *names: str) -> bool:
    """The channel does not count."""
    return first.physical == second.physical and differing_labels(first, second) <= set(names)


def _theory_of(path: Path) -> Theory:
    return Theory.from_record(saved_settings(path).get("theory", THEORY_UNTIL_VERSION_2))


def matching_fits(folder: PathLike, labels: Mapping[Path, Label], points: Points) -> dict[Path, Booleans]:
    """The points of each fit that has any. Each point must mean exactly one."""
    matches = np.array([points.fit_for(label) for label in labels.values()])

    def prefer(preferred: list[bool], where: Booleans) -> None:
        is_preferred = np.array(preferred)[:, None]
        matches[:] &= is_preferred | ~((matches & is_preferred).any(axis=0) & where)

    # A fit at the very z, ts or ensemble comes before one that serves any; without an ensemble, the physical point.
    for name in ("z", "ts"):
        prefer([name in label.numbers() for label in labels.values()], ~np.isnan(points[name]))
    is_named = ~np.isnan([points[name] for name in ENSEMBLE_COLUMNS])
    prefer([not label.physical for label in labels.values()], is_named.all(axis=0))
    prefer([label.physical for label in labels.values()], ~is_named.all(axis=0))
    is_at_scale = matches & np.array([points.has_label("mu", label.mu or np.nan) for label in labels.values()])
    first = next(iter(labels.values()), Label(""))
    differ_in_mu_alone = all(differ_at_most_in(label, first, "mu") for label in labels.values())
    matches &= is_at_scale | ~(is_at_scale.any(axis=0) & differ_in_mu_alone)

    def listed(which: np.ndarray) -> str:
        return "; ".join(
            f"{label} ({path.name})" for (path, label), on in zip(labels.items(), which, strict=True) if on
        )

    points.refuse(
        ~matches.any(axis=0),
        lambda row: (
            f"no fit in {folder} matches this point ({points.label_of(row)}). "
            f"Fit it first, leave out the columns that no fit has, or choose from: {listed(np.ones(len(labels)))}."
        ),
    )
    points.refuse(
        matches.sum(axis=0) > 1,
        lambda row: (
            f"several fits in {folder} match this point: {listed(matches[:, row])}. Pick one with z, ts, mu or the "
            "ensemble; where those are equal, keep only one of the files there."
        ),
    )
    return {path: chosen for path, chosen in zip(labels, matches, strict=True) if chosen.any()}


@dataclass(frozen=True)
class Roles:
    """What each fit of a folder is for."""

    central: list[Path]
    alternatives: dict[str, list[Path]]
    mu: float | None
    others: list[Path] = field(default_factory=list)
    title: str | None = None
    truth: str | None = None
    guess: str | None = None  # says what was chosen, if nothing named it

    def load(self) -> Hadron:
        alternatives = {name: list(map(load, paths)) for name, paths in self.alternatives.items()}
        return Hadron(list(map(load, self.central)), alternatives=alternatives, mu=self.mu)


def load_hadron(folder: PathLike, *, central: Mapping[str, float] | None = None, mu: float | None = None) -> Hadron:
    """Read the fits that `bayesdd run` or `bayesdd fit` saved, as one object.

    A study keeps its central fits or averages, its alternatives and its scale. Otherwise, what `central` leaves open is
    chosen, with a warning: a joint fit, the lightest and finest ensemble, the first ts, and the median of the z that
    can be matched. The fits at the next z and the next ts are then the alternatives, as in the paper. If several files
    have the same labels, the warning names them and says which is used.

    Parameters
    ----------
    folder
        The folder that the command wrote.
    central
        The labels that pick the central fits among several, as in `{"z": 0.47, "ts": 3}` with z in fm.
    mu
        The MS-bar scale of the results in GeV. By default it is the study's, or 2 GeV if the fits can be taken there.

    Returns
    -------
    Hadron
        The central fit of each channel, with the alternatives.
    """
    roles = roles_in(folder, central or {}, mu)
    if roles.guess:
        warn("central-fits-chosen", f"{folder}: {roles.guess}")
    hadron = roles.load()
    for posterior in hadron.posteriors:
        with_warnings(posterior)
    return hadron


def roles_in(folder: PathLike, central: Mapping[str, float], mu: float | None) -> Roles:
    labels = saved_fits(folder)
    for name, value in central.items():
        check_choice("label of the central fit:", name, LABELS)
        check_number(name, value)
    roles = (None if central else _of_study(Path(folder), labels)) or _chosen(str(folder), labels, central)
    used = [*roles.central, *(path for paths in roles.alternatives.values() for path in paths)]
    if mu is not None:
        for path in used:
            check_scale(saved_fits(path)[path], check_number("mu", mu, low=0), _theory_of(path))
    guess = " ".join(filter(None, [roles.guess, *(_twins_in_words(path, labels) for path in used if path in labels)]))
    others = [path for path in labels if path not in used]
    return replace(roles, mu=mu or roles.mu, others=others, guess=guess or None)


def _is_same_fit(first: Label, second: Label) -> bool:
    return first.channel == second.channel and differ_at_most_in(first, second)


def _twins_in_words(used: Path, labels: Mapping[Path, Label]) -> str | None:
    """Names the fits that no label tells from one that is used, as after two fits with different priors."""
    twins = [path.name for path, label in labels.items() if path != used and _is_same_fit(label, labels[used])]
    if not twins:
        return None
    return (
        f"{used.name} is used, but no label tells it from {' or '.join(twins)}: each is a fit of {labels[used]}. Keep "
        "only one of them in the folder, or load the files and give them to bayesdd.Hadron."
    )


def _of_study(folder: Path, labels: Mapping[Path, Label]) -> Roles | None:
    """A study's release files name the fits that they were made from."""
    attributes, groups = {}, dict[str, list[Path]]()
    for file in (path for channel in CHANNELS if (path := folder / release.release_file_name(channel)).is_file()):
        attributes = release.attributes_of(file)
        for name, settings in json.loads(attributes["settings"]).items():
            label = Label(**settings["label"])
            found = saved_fits(folder / ALTERNATIVES / name) if name in attributes.get("apart", "").split() else labels
            # Among files with one label, the study's own has the name that the label gives.
            path_of = {each: path for path, each in found.items()}
            path_of |= {each: path for path, each in found.items() if path.stem == each.file_stem}
            if label not in path_of:
                raise InputError(
                    f"{file}: it was made from the fit of {label}, which is not beside it. Run the study again."
                )
            own = [path_of[each] for each in (label, replace(label, channel=D_TERM)) if each in path_of]
            groups[name] = list(dict.fromkeys([*groups.get(name, []), *own]))
    if not groups:
        return None
    mu = float(attributes["mu"]) if "mu" in attributes else None
    return Roles(groups.pop("samples"), groups, mu, title=attributes.get("title"), truth=attributes.get("truth"))


def _chosen(folder: str, labels: Mapping[Path, Label], wanted: Mapping[str, float]) -> Roles:
    central, is_guess = [], False
    alternatives: dict[str, list[Path]] = {}
    for channel in (each for each in CHANNELS if any(label.channel == each for label in labels.values())):
        own = {path: label for path, label in labels.items() if label.channel == channel}
        allowed = [
            path
            for path, label in own.items()
            if all(same_label(label.numbers().get(name, math.nan), value) for name, value in wanted.items())
        ]
        if not allowed:
            raise InputError(
                f"{folder}: no fit of {channel} has the central {dict(wanted)}. Choose from: "
                f"{'; '.join(map(str, own.values()))}."
            )
        is_guess |= not all(_is_same_fit(own[path], own[allowed[0]]) for path in allowed)
        central.append(_default({path: own[path] for path in allowed}))
        for name in ("z", "ts"):
            if neighbour := _next(name, own[central[-1]], own):
                alternatives.setdefault(f"next_{name}", []).append(neighbour)
    used = [*central, *(path for paths in alternatives.values() for path in paths)]
    if not (has_scale := all(can_be_matched(labels[path], _theory_of(path)) for path in used)):
        alternatives.pop("next_z", None)  # as fitted, two z are at different scales
    guess = (
        f"The central fits are {'; '.join(str(labels[path]) for path in central)}. To pick others, give --central "
        "NAME=VALUE (in Python, central=)."
    )
    scale = scale_of_flavours([labels[path] for path in central if "flavours" in saved_settings(path).get("joint", ())])
    return Roles(central, alternatives, scale if has_scale else None, guess=guess if is_guess else None)


def scale_of_flavours(labels: Sequence[Label]) -> float:
    """The scale for the results of these fits of flavours: a plus channel has u + d only at that of its fit."""
    return next((each.mu for each in labels if each.mu and CHANNELS[each.channel].is_in_dvcs), _SCALE)


def can_be_matched(label: Label, theory: Theory) -> bool:
    return label.mu is not None or (label.z is not None and theory.can_match(label.z))


def _is_credible(label: Label, theory: Theory) -> bool:
    return label.mu is not None or (label.z is not None and theory.is_credible(label.z))


def _default(labels: Mapping[Path, Label]) -> Path:
    def rank(label: Label) -> tuple[float, ...]:
        ensemble = label.pion_mass or 0, label.spacing or 0, -(label.box or 0)
        return not label.physical, *ensemble, label.z is not None, label.ts or 0

    best = min(map(rank, labels.values()))
    in_z = sorted((path for path, label in labels.items() if rank(label) == best), key=lambda path: labels[path].z or 0)
    reliable = [path for path in in_z if _is_credible(labels[path], _theory_of(path))] or in_z[:1]
    return reliable[len(reliable) // 2]


def _next(name: str, central: Label, labels: Mapping[Path, Label]) -> Path | None:
    """The fit that differs only in this label: the nearest above, or else below, and credible if any is."""
    if (own := central.numbers().get(name)) is None:
        return None
    steps = {
        path: label.numbers()[name] - own
        for path, label in labels.items()
        if name in label.numbers()
        and label.physical == central.physical
        and differing_labels(label, central) == {name}
        and (name != "z" or all(can_be_matched(each, _theory_of(path)) for each in (label, central)))
    }
    credible = [path for path in steps if _is_credible(labels[path], _theory_of(path))]
    return min(credible or steps, key=lambda path: (steps[path] < 0, abs(steps[path])), default=None)
