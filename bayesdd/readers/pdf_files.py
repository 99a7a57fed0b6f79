"""The files of an LHAPDF set: its .info, and its members in the format lhagrid1."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from scipy.interpolate import RectBivariateSpline

from bayesdd.errors import InputError, warn
from bayesdd.messages import limits
from bayesdd.storage.files import existing_file
from bayesdd.storage.text import plain, read_text
from bayesdd.vocabulary.arrays import Floats

_PROTON = 2212
_FLAVOURS = (2, 1, -2, -1)  # u, d, ū, d̄
_LEAST_VALUES = {0: -np.inf, 1: 0.0, 2: 1e-10}  # of x f, for each ForcePositive
_REMEDY = "Download the set again, and give its folder under the set's own name."


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Whatever cannot be parsed inside the block is an error that names the file."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, OverflowError, LookupError, TypeError, AttributeError, yaml.YAMLError) as error:
        raise InputError(f"{path}: this is no whole file of an LHAPDF set ({error!r:.200}). {_REMEDY}") from error


def member_paths(info: Path, count: int) -> list[Path]:
    limits.PDF_MEMBERS.check(count, str(info))
    paths = [info.with_name(f"{info.stem}_{number:04d}.dat") for number in range(count)]
    if missing := [number for number, path in enumerate(paths) if not path.is_file()]:
        raise InputError(
            f"{paths[missing[0]]}: member {missing[0]} is missing, though NumMembers is {count}. {_REMEDY}"
        )
    limits.PDF_SET_BYTES.check(sum(path.stat().st_size for path in paths), str(info.parent))
    present = {path for path in info.parent.iterdir() if re.fullmatch(rf"{re.escape(info.stem)}_\d+\.dat", path.name)}
    if unread := sorted(present - set(paths)):
        warn(
            "set-members",
            f"{info}: NumMembers is {count}, so the files from {unread[0].name} on ({len(unread)} in all) are not "
            "read. Correct NumMembers, or remove them.",
        )
    return paths


def read_file(path: Path, inherited: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """The keys of an .info or of a member, which override the inherited ones; and the blocks of text after them."""
    limits.PDF_FILE_BYTES.check(existing_file(path).stat().st_size, str(path))
    header, *blocks = re.split(r"(?m)^ *--- *(?:#.*)?$", plain(read_text(path)).replace("\t", " "))
    with reading(path):
        # YAML lets the keys of an .info begin with a line ---. Those of a member end with one, even if there are none.
        keys = inherited | (yaml.safe_load(header) or (yaml.safe_load(blocks[0]) if path.suffix == ".info" else {}))
        particle, is_fragmentation = int(keys.get("Particle", _PROTON)), keys.get("SetType") == "fragfn"
        if particle != _PROTON or is_fragmentation:
            held = "fragmentation functions" if is_fragmentation else f"the particle {particle}"
            raise InputError(f"{path}: this file is for {held}. Give the PDFs of a proton, Particle: {_PROTON}.")
        # LHAPDF takes "true" for 0, which the set's authors cannot have meant.
        if (forced := keys.get("ForcePositive") or 0) is True or int(forced) not in _LEAST_VALUES:
            raise InputError(f"{path}: ForcePositive is {forced}. Make it 0, 1 or 2.")
    return keys, blocks


def read_member(path: Path, info: dict[str, Any], x: Floats, mu: float) -> tuple[dict[str, Any], Floats]:
    """The member's keys; and u, d, ū and d̄ over x."""
    keys, blocks = read_file(path, info)
    with reading(path):
        subgrids = [subgrid for block in blocks for subgrid in _subgrids(path, block)]
        lowest, highest = subgrids[0][1][0], subgrids[-1][1][-1]
        if not lowest <= mu <= highest:
            raise InputError(f"{path}: mu = {mu:g} GeV is off the grid, {lowest:g} to {highest:g} GeV. Change it.")
        # A threshold belongs to the subgrid above it.
        knots, scales, values = [each for each in subgrids if each[1][0] <= mu <= each[1][-1]][-1]
        if outside := [each for each in x if not knots[0] <= each <= knots[-1] or each == 1]:
            raise InputError(f"{path}: x = {outside[0]:g} is off the grid, {knots[0]:g} ≤ x < {knots[-1]:g}. Drop it.")
        splines = [RectBivariateSpline(np.log(knots), np.log(scales), f, ky=min(3, len(scales) - 1)) for f in values]
        found = np.asarray_chkfinite([spline.ev(np.log(x), np.log(mu)) for spline in splines])
    return keys, np.maximum(found, _LEAST_VALUES[int(keys.get("ForcePositive") or 0)]) / x


def _subgrids(path: Path, block: str) -> list[tuple[Floats, Floats, Floats]]:
    """The knots in x and in Q, and x f over (flavour, x, Q). A repeated Q is a threshold, and starts a new subgrid."""
    if not (rows := [row for line in block.split("\n") if (row := line.partition("#")[0].split())]):
        return []
    knots, scales, flavours = (np.array(row, float) for row in rows[:3])
    values = np.array(rows[3:], float).reshape(len(knots), len(scales), len(flavours))
    if len(knots) < 4 or len(set(scales)) < 2 or not np.isin(_FLAVOURS, flavours).all():
        raise InputError(f"{path}: we need u, d, ū and d̄, on at least four knots in x and two in Q. Give another set.")
    quarks = np.array([values[:, :, list(flavours).index(each)] for each in _FLAVOURS])
    parts = np.split(np.arange(len(scales)), np.flatnonzero(np.diff(scales) == 0) + 1)
    return [(knots, scales[part], quarks[:, :, part]) for part in parts if len(part) > 1]
