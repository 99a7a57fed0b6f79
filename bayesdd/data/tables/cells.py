"""A table as named columns of cells."""

import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from bayesdd import limits
from bayesdd.arrays import Booleans, Floats
from bayesdd.data.conventions import Conventions
from bayesdd.data.points import COMPTON_PARTS, LATER_COLUMNS
from bayesdd.data.tables.names import NAME_COLUMNS, NAMED, NUMBERED_KINDS, PAIR_COLUMNS, STAND_INS, canonical, is_known
from bayesdd.data.tables.numbers import number_with_error, plain_number
from bayesdd.data.tables.sources import Grid, read_grid
from bayesdd.errors import InputError, check_choice
from bayesdd.files import FileFormat, PathLike, existing_file
from bayesdd.labels import ENSEMBLE_COLUMNS

# Version 3 has percent-encoded names and LATER_COLUMNS. A table that needs neither is written as 2.
FORMAT = FileFormat("bayesdd-table", 3)
PLAIN_VERSION = 2

_TEXT_COLUMNS = ("channel", *NAME_COLUMNS)


@dataclass(frozen=True)
class Cells:
    path: Path
    header: list[str]  # as written
    names: list[str]  # ours, where the format knows the column; "" for one that is to be passed over
    rows: list[list[str]]
    places: list[str]
    comments: list[str]
    chosen: Booleans  # those of the file's rows that are here

    def text(self, name: str) -> list[str]:
        column = self.names.index(name)
        return [row[column] for row in self.rows]

    def set_names(self) -> np.ndarray:
        return np.array(self.text("set") if "set" in self.names else [""] * len(self.rows))

    def add_column(self, name: str, column: Sequence[str]) -> None:
        self.header.append(name)
        self.names.append(name)
        for row, cell in zip(self.rows, column, strict=True):
            row.append(cell)

    def unknown_columns(self) -> dict[int, str]:
        """Those that are neither ours nor passed over by request. A nameless one counts if it is filled."""
        return {
            column: name or "(no name)"
            for column, (title, name) in enumerate(zip(self.header, self.names, strict=True))
            if (name and not is_known(name)) or (not title and any(row[column] for row in self.rows))
        }

    def numbers(self, names: Sequence[str]) -> Floats:
        """The named columns as (row, column), masked where a cell is empty."""
        position = {name: column for column, name in enumerate(self.names)}
        columns = [position[name] for name in names]
        table = np.full((len(self.rows), len(columns)), np.nan)
        filled = np.zeros(table.shape, dtype=bool)
        for number, row in enumerate(self.rows):
            cells = [row[column] for column in columns]
            filled[number] = list(map(bool, cells))
            try:
                if "_" in "".join(cells):  # Python would read 1_0 as ten
                    raise ValueError
                table[number, filled[number]] = list(map(float, filter(None, cells)))
            except ValueError:
                table[number] = [self._number(cell, number, name) for cell, name in zip(cells, names, strict=True)]
        return np.ma.array(table, mask=~filled)

    def _number(self, cell: str, row: int, name: str) -> float:
        if name == "compton" and cell.lower() in COMPTON_PARTS:
            return COMPTON_PARTS[cell.lower()]
        number = plain_number(cell) if cell else np.nan
        if number is None:
            remedy = "Write re or im." if name == "compton" else "Write it like -0.815 or 1.1e-2."
            if name in ENSEMBLE_COLUMNS:
                remedy += f" If this column is only a label, give --column {name}=."
            if "%" in cell:
                remedy = "Write 2% as 0.02."
            if cell.count("(") > 1:
                remedy = "Combine its errors into one, as in 0.815(5)."
            raise InputError(f"{self.places[row]}, column {name}: {cell!r} is not a number. {remedy}")
        return number


def read_cells(path: PathLike, conventions: Conventions | None = None, *, or_pairs: bool = False) -> Cells:
    conventions, path = conventions or Conventions(), existing_file(path)
    grid = read_grid(path, conventions.columns, conventions.sheet, conventions.names)
    header = grid.header[1]
    if not grid.rows:
        raise InputError(f"{path}: the table has no rows. Give one line for each point, below the header.")
    limits.POINTS_IN_A_FILE.check(len(grid.rows), str(path))
    _check_shape(grid)
    version = _version(grid.comments, path)
    rows = [row[: len(header)] + [""] * (len(header) - len(row)) for _, row in grid.rows]
    places = [f"{grid.where} {number}" for number, _ in grid.rows]
    cells = Cells(
        path, list(header), _names(grid, conventions), rows, places, grid.comments, np.ones(len(rows), dtype=bool)
    )
    for row, column in itertools.product(rows, [i for i, name in enumerate(cells.names) if name in NAME_COLUMNS]):
        # macOS writes an accent as a character of its own, which must not make another set.
        written = unicodedata.normalize("NFC", row[column])
        row[column] = unquote(written) if version > PLAIN_VERSION else written

    for given, constant in conventions.constants.items():
        check_choice("constant column", name := canonical(given, {}), NAMED)
        if name in cells.names:
            raise InputError(f"{path}: {name} is given as a constant, but the table has that column. Give only one.")
        cells.add_column(name, [unicodedata.normalize("NFC", str(constant))] * len(rows))
    if "channel" not in cells.names and not (or_pairs and set(PAIR_COLUMNS) <= set(cells.names)):
        remedy = f"give all of {', '.join(PAIR_COLUMNS)}" if or_pairs else "give --channel"
        raise InputError(f"{grid.header_place}: there is no column 'channel'. Add it, or {remedy}.")
    return cells


def _version(comments: list[str], path: Path) -> int:
    stamps = [found[1] for comment in comments if (found := re.match(rf"{FORMAT.name} version (\w+)", comment))]
    for stamp in stamps:
        FORMAT.check({"format": FORMAT.name, "format_version": stamp}, path)
    return max(map(int, stamps), default=PLAIN_VERSION)


def tidy_numbers(cells: Cells) -> None:
    _check_decimal_marks(cells)
    _split_off_errors(cells)


def _check_shape(grid: Grid) -> None:
    width, named = len(grid.header[1]), f"on line {grid.header[0]}" if grid.header[0] else "from --names"
    for number, row in grid.above:
        if len(row) == width and 2 * sum(plain_number(cell) is not None for cell in row) >= width:
            raise InputError(f"{grid.where} {number}: this looks like data, but stands above the header. Move it down.")
    for number, row in grid.rows:
        # Sets differ in their number of samples, so a row may end early; what it lacks is checked later.
        if any(row[width:]) or (len(row) < width and not grid.may_end_early):
            raise InputError(
                f"{grid.where} {number}: {len(row)} cells under {width} column names {named}. "
                "Name every column. Between commas, write a decimal point; "
                "between spaces, write nan where a cell does not apply."
            )


def _names(grid: Grid, conventions: Conventions) -> list[str]:
    place, header = grid.header_place, grid.header[1]
    own, names = ([canonical(title, renamed) for title in header] for renamed in ({}, conventions.columns))
    for theirs, ours in conventions.columns.items():
        if ours and not is_known(canonical(ours, {})) and canonical(ours, {}) not in STAND_INS:
            check_choice(f"column to map {theirs!r} to:", ours, (*NAMED, *NUMBERED_KINDS, *STAND_INS))
        if all(canonical(title, {theirs: "\0"}) != "\0" for title in header) and own == [
            canonical(title, {theirs: ours}) for title in header
        ]:
            raise InputError(f"{place}: there is no column {theirs!r} to rename. It has: {', '.join(header[:20])}.")
    # A column that is mapped to one of our names takes the place of any that has that name already.
    claimed = {name for name, before in zip(names, own, strict=True) if name != before}
    names = ["" if name == before and name in claimed else name for name, before in zip(names, own, strict=True)]
    # A repeat of one of these is an unknown column, so that a table from before they were ours still opens.
    names = [f"{name} (again)" if name in LATER_COLUMNS and name in names[:i] else name for i, name in enumerate(names)]
    for name, count in Counter(names).items():
        if is_known(name) and count > 1:
            raise InputError(f"{place}: the column {name!r} appears twice. Keep one.")
    return names


def _check_decimal_marks(cells: Cells) -> None:
    """Beside decimal points, 1,234 could as well be a thousand; beside decimal commas, so could 1.234."""
    numeric = [column for column, name in enumerate(cells.names) if is_known(name) and name not in _TEXT_COLUMNS]
    first: dict[str, tuple[int, str]] = {}
    for number, row in enumerate(cells.rows):
        joined = " ".join(row[column] for column in numeric)
        for mark in {",", "."} - first.keys():
            if mark in joined and (found := re.search(rf"(?<![\d.,])[1-9]\d{{0,2}}[{mark}]\d{{3}}(?!\d)\S*", joined)):
                first[mark] = number, found[0]
    for mark, (number, cell) in first.items():
        other = "." if mark == "," else ","
        if any(other in row[column] for row in cells.rows for column in numeric):
            raise InputError(
                f"{cells.places[number]}: {cell!r} is ambiguous, because the table has both decimal points and "
                "decimal commas. Use one of them throughout, and no thousands separators."
            )


def _split_off_errors(cells: Cells) -> None:
    """Turn values written as 0.815(4) into the columns value and error."""
    if "value" not in cells.names:
        return
    pairs = [number_with_error(cell) for cell in cells.text("value")]
    if not any(pairs):
        return
    if "error" not in cells.names:
        cells.add_column("error", [""] * len(pairs))
    value, error = cells.names.index("value"), cells.names.index("error")
    for place, row, pair in zip(cells.places, cells.rows, pairs, strict=True):
        if pair and row[error]:
            raise InputError(f"{place}: {row[value]} holds an error, and so does the column 'error'. Keep one.")
        if pair:
            row[value], row[error] = map(repr, pair)
