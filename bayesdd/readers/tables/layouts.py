"""From the layouts that groups use to ours, in which a row is one real number at its own ν."""

from dataclasses import replace

import numpy as np

from bayesdd.data.points import KINDS
from bayesdd.errors import InputError, warn
from bayesdd.readers.conventions import Conventions
from bayesdd.readers.tables.cells import Cells
from bayesdd.readers.tables.names import NUMBERED, PARTS, SIDE_BY_SIDE, channel_name
from bayesdd.vocabulary.channels import GPDS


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
    cells.refuse(
        ~np.isfinite([p, z]).all(axis=0), lambda _: "p or z is empty or not finite. Give both, or drop the row."
    )
    if (fractional := p % 1 != 0).any():
        warn(
            "momentum-unit",
            f"{cells.places[fractional.argmax()]}: p = {p[fractional][0]:g} is no whole number. It is taken in units "
            "of 2π/L, not in GeV.",
        )
    # Without a point, these cannot clash with a table's decimal commas.
    cells.put("nu", [f"{round(2e14 * np.pi * each / conventions.sites)}e-14" for each in p * z])
    cells.put("z", [cell.lstrip("-") for cell in cells.text("z")])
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
    if twice := [name for name in SIDE_BY_SIDE if cells.names.count(name) > 1]:
        raise InputError(f"{cells.path}: the column {twice[0]!r} appears twice. Keep one.")
    written, choices = cells.text("channel"), " or ".join(GPDS)
    gpds = list(map(channel_name, written))
    cells.refuse(
        ~np.isin(gpds, list(GPDS)),
        lambda row: f"the channel is {written[row]!r}, but with the columns re and im it is {choices}.",
    )
    apart = cells.take(np.tile(np.arange(len(gpds)), len(parts)))
    apart.places = np.concatenate([cells.places + f" ({part})" for part in parts])
    apart.names = ["" if name in SIDE_BY_SIDE else name for name in cells.names]
    apart.put("channel", [GPDS[gpd][PARTS.index(part)] for part in parts for gpd in gpds])
    apart.put("value", np.concatenate([cells.text(part) for part in parts]))
    apart.put("error", np.concatenate([cells.text(f"{part}_error") for part in parts]))
    if not (is_filled := apart.text("value") + apart.text("error") != "").any():
        raise InputError(f"{cells.path}: the columns {' and '.join(parts)} are empty. Give the measured values.")
    return apart.take(is_filled)
