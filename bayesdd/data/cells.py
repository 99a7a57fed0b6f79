"""From the bytes of a text table to named columns of cells."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bayesdd.arrays import Floats
from bayesdd.errors import InputError
from bayesdd.files import PathLike, existing_file


@dataclass(frozen=True)
class Cells:
    """A table as text, with the line that each row came from."""

    path: Path
    header: list[str]  # as written
    rows: list[list[str]]
    lines: list[int]
    comments: list[str]

    @property
    def names(self) -> list[str]:
        return [name.lower() for name in self.header]

    @property
    def places(self) -> list[str]:
        return [f"{self.path}, line {line}" for line in self.lines]

    def text(self, name: str) -> list[str]:
        column = self.names.index(name)
        return [row[column] for row in self.rows]

    def numbers(self, names: Sequence[str]) -> Floats:
        """The named columns as (row, column), masked where a cell is empty."""
        position = {name: column for column, name in enumerate(self.names)}
        columns = [position[name] for name in names]
        table = np.zeros((len(self.rows), len(columns)))
        empty = np.zeros(table.shape, dtype=bool)
        for number, row in enumerate(self.rows):
            cells = [row[column] for column in columns]
            empty[number] = [not cell for cell in cells]
            table[number] = [
                self._number(cell, number, name) if cell else np.nan for cell, name in zip(cells, names, strict=True)
            ]
        return np.ma.array(table, mask=empty)

    def _number(self, cell: str, row: int, name: str) -> float:
        try:
            return float(cell)
        except ValueError:
            raise InputError(
                f"{self.places[row]}, column {name}: {cell!r} is not a number. Write it like -0.815 or 1.1e-2."
            ) from None


def read_text(path: PathLike) -> str:
    """The text of a file in UTF-8, or in UTF-16 with a byte-order mark."""
    raw = existing_file(path).read_bytes()
    encoding = "utf-16" if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file, or it is UTF-16 with no mark. Save it as UTF-8.")
    return re.sub("\r\n?", "\n", text)


def read_cells(path: PathLike) -> Cells:
    """Split a table at commas, tabs or semicolons. Empty rows and lines that start with # are passed over."""
    comments, numbered = [], []
    for number, line in enumerate(read_text(path).replace("\N{MINUS SIGN}", "-").split("\n"), start=1):
        if line.lstrip().startswith("#"):
            comments.append(line.strip("# \t,;"))
        elif line.strip(' \t,;"'):
            numbered.append((number, line))
    if len(numbered) < 2:
        raise InputError(f"{path}: the table has no rows. Give a header line, then one line for each point.")
    delimiter = max(",\t;", key=numbered[0][1].count)
    header, *rows = (_split(line, delimiter, f"{path}, line {number}") for number, line in numbered)
    cells = Cells(Path(path), header, rows, [number for number, _ in numbered[1:]], comments)

    for name, count in Counter(cells.names).items():
        if name and count > 1:
            raise InputError(f"{path}, line {numbered[0][0]}: the column {name!r} appears twice. Keep one.")
    if "channel" not in cells.names:
        raise InputError(
            f"{path}, line {numbered[0][0]}: the header has no column 'channel'. The table must start with its "
            "column names, separated by commas, such as: channel,nu,t,value,error"
        )
    for place, row in zip(cells.places, rows, strict=True):
        if any(row[len(header) :]):
            raise InputError(
                f"{place}: {len(row)} cells under {len(header)} column names. "
                "Name every column, and write numbers with a decimal point."
            )
        # Sets differ in their number of samples, so a row may end early; what it lacks is checked later.
        row[:] = row[: len(header)] + [""] * (len(header) - len(row))
    return cells


def _split(line: str, delimiter: str, place: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as error:
        raise InputError(f"{place}: this line cannot be split into cells ({error}). Check its quotes.") from None
