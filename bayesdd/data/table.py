"""The table format: one row for each functional, measured or to be predicted."""

import csv
import difflib
import re

import numpy as np

from bayesdd.arrays import Floats, Integers
from bayesdd.basis.mesh import Mesh
from bayesdd.data.cells import Cells, read_cells
from bayesdd.data.observations import Observations, checked_observations
from bayesdd.data.points import NUMERIC_COLUMNS, Points
from bayesdd.data.uncertainty import SAMPLE_KINDS, UNCERTAINTY_KINDS, IndependentSet
from bayesdd.errors import InputError, warn
from bayesdd.files import FileFormat, PathLike, atomic_path

FORMAT = FileFormat("bayesdd-table", 1)

_NAMED_COLUMNS = ("channel", *NUMERIC_COLUMNS, "set", "value", "error")
_NUMBERED_COLUMN = re.compile(rf"(cov|{'|'.join(SAMPLE_KINDS)})_([0-9]+)")
_SIMULATED = "simulated data"
# Passing over one of these would quietly put t, ν̄ or ξ to its default, 0.
_OTHER_NAMES = {"-t": "t", "mt": "t", "q2": "t", "q^2": "t", "ν": "nu", "ν̄": "nubar", "ξ": "xi", "μ": "mu"}


def points_of(cells: Cells) -> Points:
    """The kinematics of a table's rows."""
    for name in _unknown_columns(cells):
        bare = re.split(r"[\s(\[/]|_?gev|_fm", name)[0]
        near = difflib.get_close_matches(re.sub(r"[\W_]", "", bare), _NAMED_COLUMNS, n=1, cutoff=0.8)
        meant = _OTHER_NAMES.get(bare, near[0] if near else None)
        if meant and meant not in cells.names:
            raise InputError(
                f"{cells.path}: unknown column {name!r}. If it holds {meant}, as docs/formats.md defines it, "
                f"name it {meant!r}; if not, remove it."
            )
    names = [name for name in NUMERIC_COLUMNS if name in cells.names]
    columns = dict(zip(names, cells.numbers(names).T, strict=True))
    if "t" in columns and 0 < np.ma.count_masked(columns["t"]) < len(cells.rows):
        row = np.ma.getmaskarray(columns["t"]).argmax()
        warn(f"{cells.places[row]}: t is empty here but not in every row. An empty t counts as 0.")
    return Points.build([channel.upper() for channel in cells.text("channel")], columns, cells.places)


def read_table(path: PathLike, mesh: Mesh | None) -> Observations:
    cells = read_cells(path)
    for comment in cells.comments:
        if stamp := re.match(rf"{FORMAT.name} version (\w+)", comment):
            FORMAT.check({"format": FORMAT.name, "format_version": stamp[1]}, path)
    points = points_of(cells)
    blocks = {kind: cells.numbers(names) for kind in UNCERTAINTY_KINDS if (names := _columns_of(kind, cells))}
    set_names = np.array(cells.text("set") if "set" in cells.names else [""] * len(points))
    if any(set_names):
        points.refuse(set_names == "", lambda _: "set is empty here but not in every row. Name this row's set.")
    sets = [
        _independent_set(str(name), np.flatnonzero(set_names == name), blocks, points)
        for name in dict.fromkeys(set_names)
    ]
    if unknown := _unknown_columns(cells):
        warn(f"{path}: these columns are not part of the format and are ignored: {', '.join(map(repr, unknown))}.")
    value = cells.numbers(["value"])[:, 0] if "value" in cells.names else np.ma.masked_all(len(points))
    simulated = any(comment.lower().startswith(_SIMULATED) for comment in cells.comments)
    return checked_observations(points, value, sets, source=str(path), mesh=mesh, simulated=simulated)


def _unknown_columns(cells: Cells) -> list[str]:
    unknown = [name for name in cells.names if name not in _NAMED_COLUMNS and not _NUMBERED_COLUMN.fullmatch(name)]
    return [name for name in unknown if name or any(cells.text(name))]


def _columns_of(kind: str, cells: Cells) -> list[str]:
    """The columns of one kind of uncertainty, in the order of their numbers."""
    if kind == "error":
        return ["error"] if "error" in cells.names else []
    matches = [match for name in cells.names if (match := _NUMBERED_COLUMN.fullmatch(name)) and match[1] == kind]
    matches.sort(key=lambda match: int(match[2]))
    for expected, match in enumerate(matches, start=1):
        if int(match[2]) != expected:
            raise InputError(
                f"{cells.path}: the column {match[0]} stands where {kind}_{expected} is expected. "
                "Number these columns from 1, without gaps; a central value goes in the column 'value'."
            )
    return [match[0] for match in matches]


def _independent_set(name: str, rows: Integers, blocks: dict[str, Floats], points: Points) -> IndependentSet:
    filled = {kind: ~np.ma.getmaskarray(block)[rows].all(axis=0) for kind, block in blocks.items()}
    kinds = [kind for kind in blocks if filled[kind].any()]
    if len(kinds) != 1:
        found = f"several kinds of uncertainty ({', '.join(kinds)})" if kinds else "no uncertainty"
        raise InputError(
            f"{points.places[rows[0]]}: this row's set has {found}. Give exactly one: error, cov_1 … cov_N, "
            "jk_1 … (jackknife), bs_1 … (bootstrap) or cfg_1 … (one for each configuration)."
        )
    kind = kinds[0]
    # Columns are dropped from the right only, so that a gap is reported under its own number.
    width = np.flatnonzero(filled[kind])[-1] + 1
    array = np.ma.filled(blocks[kind], np.nan)[rows, :width]
    if kind == "cov":
        array = _covariance_block(array, rows, points)
    return IndependentSet(name, rows, kind, array[:, 0] if kind == "error" else array)


def _covariance_block(array: Floats, rows: Integers, points: Points) -> Floats:
    """A set's own matrix, whether its columns count the rows of the set or those of the whole table."""
    width = array.shape[1]
    if width == len(rows):
        return array
    if not rows[-1] < width <= len(points):
        raise InputError(
            f"{points.places[rows[0]]}: this row's set has {len(rows)} rows but {width} cov columns. "
            "Row i holds row i of the covariance matrix; if you removed a row, remove its column too."
        )
    outside = np.nan_to_num(np.delete(array, rows, axis=1))
    points.take(rows).refuse(
        outside.any(axis=1),
        lambda _: "this row has a covariance with a row of another set. Sets are independent: merge the two.",
    )
    return array[:, rows]


def write_table(data: Observations, path: PathLike) -> None:
    kinematics = data.points.used_columns()
    rows = [
        {"channel": channel, "value": data.value[row]}
        | {name: column[row] for name, column in kinematics.items() if not np.isnan(column[row])}
        for row, channel in enumerate(data.points.channel)
    ]
    extra_columns: dict[str, None] = {}
    for part in data.sets:
        order = np.argsort(part.rows)
        table = (part.array[:, order] if part.kind == "cov" else part.array).reshape(len(order), -1)
        names = ["error"] if part.kind == "error" else [f"{part.kind}_{i + 1}" for i in range(table.shape[1])]
        extra_columns |= dict.fromkeys(names)
        for row, numbers in zip(part.rows, table.tolist(), strict=True):
            rows[row] |= dict(zip(names, numbers, strict=True)) | ({"set": part.name} if part.name else {})
    header = ["channel", *kinematics, *(["set"] if data.sets[0].name else []), "value", *extra_columns]
    with atomic_path(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.write(f"# {FORMAT.name} version {FORMAT.version}\n")
        if data.simulated:
            file.write(f"# {_SIMULATED}\n")
        writer = csv.DictWriter(file, header, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
