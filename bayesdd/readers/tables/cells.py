"""A table as named columns of cells."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from bayesdd.data.points import COMPTON_PARTS, LATER_COLUMNS, TEXT_COLUMNS
from bayesdd.errors import InputError, check_choice
from bayesdd.messages import limits
from bayesdd.readers.conventions import Conventions
from bayesdd.readers.tables.names import (
    NAME_COLUMNS,
    NAMED,
    NUMBERED_KINDS,
    PAIR_COLUMNS,
    STAND_INS,
    canonical,
    is_known,
)
from bayesdd.readers.tables.numbers import number_with_error, plain_number
from bayesdd.readers.tables.rows import Grid, read_grid
from bayesdd.storage.files import FileFormat, PathLike, existing_file
from bayesdd.vocabulary.arrays import Booleans, Floats, Integers
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS

# Version 3 has percent-encoded names and LATER_COLUMNS. A table that needs neither is written as 2.
FORMAT = FileFormat("bayesdd-table", 3)
PLAIN_VERSION = 2


@dataclass
class Cells:
    path: Path
    header: list[str]  # as written
    names: list[str]  # ours, where the format knows the column; "" for one that is to be passed over
    rows: np.ndarray  # of Python's strings, over (row, column)
    places: np.ndarray
    comments: list[str]
    # A covariance's columns, and a file of Obs, count the rows of the file, also those that are no longer here.
    positions: Integers
    sets_in_file: np.ndarray

    def text(self, name: str) -> np.ndarray:
        """An absent column is empty."""
        return self.rows[:, self.names.index(name)] if name in self.names else np.full(len(self.rows), "", dtype=object)

    def put(self, name: str, column: object) -> None:
        """Fill a column, which is added if it is absent."""
        if name not in self.names:
            self.rows = np.column_stack([self.rows, self.text(name)])
            self.header, self.names = [*self.header, name], [*self.names, name]
        self.rows[:, self.names.index(name)] = column

    def take(self, rows: Integers | Booleans) -> Cells:
        return replace(self, rows=self.rows[rows], places=self.places[rows], positions=self.positions[rows])

    def refuse(self, bad: Booleans, explain: Callable[[int], str]) -> None:
        """Raise an error at the first bad row, if there is one."""
        if bad.any():
            raise InputError(f"{self.places[bad.argmax()]}: {explain(int(bad.argmax()))}")

    def unknown_columns(self) -> dict[int, str]:
        """Those that are neither ours nor passed over by request. A nameless one counts if it is filled."""
        return {
            column: name or "(no name)"
            for column, (title, name) in enumerate(zip(self.header, self.names, strict=True))
            if (name and not is_known(name)) or (not title and any(self.rows[:, column]))
        }

    def numbers(self, names: Sequence[str]) -> Floats:
        """The named columns as (row, column), masked where a cell is empty."""
        position = {name: column for column, name in enumerate(self.names)}
        block = self.rows[:, [position[name] for name in names]]
        table, is_empty = np.empty(block.shape), block == ""
        for number, row in enumerate(np.where(is_empty, "nan", block).tolist()):
            # Most rows are plain, and need no closer look. But Python would read 1_0 as ten.
            with suppress(ValueError):
                table[number] = list(map(float, row))
                if "_" not in "".join(row):
                    continue
            table[number] = [self._number(cell, number, name) for cell, name in zip(row, names, strict=True)]
        return np.ma.array(table, mask=is_empty)

    def _number(self, cell: str, row: int, name: str) -> float:
        if name == "compton" and cell.lower() in COMPTON_PARTS:
            return COMPTON_PARTS[cell.lower()]
        if (number := plain_number(cell)) is None:
            if name.startswith("cov_") and len(self.positions) < len(self.sets_in_file):
                return np.inf  # it may belong to a row that --where has left out, and is refused later if not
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
    rows = np.array([row[: len(header)] + [""] * (len(header) - len(row)) for _, row in grid.rows], dtype=object)
    places, positions = np.array([f"{grid.where} {number}" for number, _ in grid.rows]), np.arange(len(rows))
    cells = Cells(path, header, _names(grid, conventions), rows, places, grid.comments, positions, np.array([]))
    for name in set(NAME_COLUMNS).intersection(cells.names):
        # macOS writes an accent as a character of its own, which must not make another set.
        written = [unicodedata.normalize("NFC", cell) for cell in cells.text(name)]
        cells.put(name, list(map(unquote, written)) if version > PLAIN_VERSION else written)
    for given, constant in conventions.constants.items():
        check_choice("constant column", name := canonical(given, {}), NAMED)
        if name in cells.names:
            raise InputError(f"{path}: {name} is given as a constant, but the table has that column. Give only one.")
        cells.put(name, unicodedata.normalize("NFC", str(constant)))
    if "channel" not in cells.names and not (or_pairs and set(PAIR_COLUMNS) <= set(cells.names)):
        remedy = f"give all of {', '.join(PAIR_COLUMNS)}" if or_pairs else "give --channel"
        raise InputError(f"{grid.header_place}: there is no column 'channel'. Add it, or {remedy}.")
    return replace(cells, sets_in_file=cells.text("set"))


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
    first: dict[str, int] = {}
    for column, name in enumerate(names):
        if is_known(name) and first.setdefault(name, column) != column:
            if name not in LATER_COLUMNS:
                raise InputError(f"{place}: the column {name!r} appears twice. Keep one.")
            names[column] = f"{name} (again)"  # an unknown column, as it was before the name was ours
    return names


def _check_decimal_marks(cells: Cells) -> None:
    """Beside decimal points, 1,234 could as well be a thousand; beside decimal commas, so could 1.234."""
    is_numeric = [is_known(name) and name not in ("set", *TEXT_COLUMNS) for name in cells.names]
    lines = [" ".join(row) for row in cells.rows[:, is_numeric].tolist()]
    if all(any(mark in line for line in lines) for mark in ",."):
        found = [re.findall(r"(?<![\d.,])[1-9]\d{0,2}[,.]\d{3}(?!\d)\S*", line) for line in lines]
        cells.refuse(
            np.array(list(map(bool, found))),
            lambda row: (
                f"{found[row][0]!r} is ambiguous, because the table has both decimal points and decimal commas. Use "
                "one of them throughout, and no thousands separators."
            ),
        )


def _split_off_errors(cells: Cells) -> None:
    """Turn values written as 0.815(4) into the columns value and error."""
    value, error = cells.text("value").copy(), cells.text("error").copy()
    pairs = {row: pair for row, cell in enumerate(value) if (pair := number_with_error(cell))}
    for row, pair in pairs.items():
        if error[row]:
            raise InputError(
                f"{cells.places[row]}: {value[row]} holds an error, and so does the column 'error'. Keep one."
            )
        value[row], error[row] = map(repr, pair)
    if pairs:
        cells.put("value", value)
        cells.put("error", error)
