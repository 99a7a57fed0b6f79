"""From the layouts that groups use to ours, in which a row is one real number at its own ν."""

import math
from dataclasses import replace

import numpy as np

from bayesdd.channels import GPDS
from bayesdd.data.conventions import Conventions
from bayesdd.data.points import KINDS
from bayesdd.data.tables.cells import Cells
from bayesdd.data.tables.names import NUMBERED, PARTS, SIDE_BY_SIDE, channel_name
from bayesdd.errors import InputError, warn


def with_ioffe_time(cells: Cells, conventions: Conventions) -> Cells:
    """ν = 2π p (z/a) / L."""
    has_functional = any(names[0] in cells.names for names in KINDS.values())
    if has_functional or "p" not in cells.names:
        if conventions.sites is not None:
            cause = "the table has nu, or another functional, already" if has_functional else "there is no column p"
            raise InputError(f"{cells.path}: --sites is for a momentum p in place of nu, but {cause}. Leave it out.")
        return cells
    if conventions.sites is None or conventions.z_unit is None or "z" not in cells.names:
        raise InputError(
            f"{cells.path}: there is a momentum p but no nu. With p in units of 2π/L and a column z in lattice units, "
            "give --sites L and --z-unit with the spacing in fm."
        )
    p, z = np.ma.filled(cells.numbers(["p", "z"]), np.nan).T
    if (bad := ~(np.isfinite(p) & np.isfinite(z))).any():
        raise InputError(f"{cells.places[bad.argmax()]}: p or z is empty or not finite. Give both, or drop the row.")
    if (fractional := p % 1 != 0).any():
        warn(
            "momentum-unit",
            f"{cells.places[fractional.argmax()]}: p = {p[fractional][0]:g} is no whole number. It is taken in units "
            "of 2π/L, not in GeV.",
        )
    # Without a point, these cannot clash with a table's decimal commas.
    cells.add_column("nu", [f"{round(2e14 * math.pi * each / conventions.sites)}e-14" for each in p * z])
    position = cells.names.index("z")
    for row in cells.rows:
        row[position] = row[position].lstrip("-")
    return replace(cells, names=["" if name == "p" else name for name in cells.names])


def with_parts_apart(cells: Cells) -> Cells:
    """The real part goes to the GPD's even channel, and the imaginary part to its odd one."""
    parts = [part for part in PARTS if part in cells.names]
    if not parts or "value" in cells.names or any(map(NUMBERED.fullmatch, cells.names)):
        return cells
    if "error" in cells.names:
        raise InputError(
            f"{cells.path}: beside re and im, each part needs its own error. Name them re_error and im_error."
        )
    for name in SIDE_BY_SIDE:
        if cells.names.count(name) > 1:
            raise InputError(f"{cells.path}: the column {name!r} appears twice. Keep one.")
    rows, places, channel = [], [], cells.names.index("channel")
    for part in parts:
        errors = cells.text(f"{part}_error") if f"{part}_error" in cells.names else [""] * len(cells.rows)
        for row, place, value, error in zip(cells.rows, cells.places, cells.text(part), errors, strict=True):
            if (gpd := channel_name(row[channel])) not in GPDS:
                raise InputError(
                    f"{place}: the channel is {row[channel]!r}, but with the columns re and im it is "
                    f"{' or '.join(GPDS)}."
                )
            if value or error:
                half = GPDS[gpd][PARTS.index(part)]
                rows.append([*row[:channel], half, *row[channel + 1 :], value, error])
                places.append(f"{place} ({part})")
    if not rows:
        raise InputError(f"{cells.path}: the columns {' and '.join(parts)} are empty. Give the measured values.")
    names = ["" if name in SIDE_BY_SIDE else name for name in cells.names] + ["value", "error"]
    return replace(cells, header=[*cells.header, "value", "error"], names=names, rows=rows, places=places)
