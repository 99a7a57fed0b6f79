"""The rows of a text table or a workbook, from its header on."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from bayesdd.data.points import LATER_COLUMNS
from bayesdd.errors import InputError, check_choice, warn
from bayesdd.readers.tables import workbooks
from bayesdd.readers.tables.comments import NumberedRows, before_comment, is_comment, rows_named_with_hash
from bayesdd.readers.tables.names import NAME_COLUMNS, NUMBERED_KINDS, PAIR_COLUMNS, STAND_INS, canonical, is_known
from bayesdd.readers.tables.numbers import number_with_error, plain_number
from bayesdd.storage.text import plain, read_text
from bayesdd.vocabulary.channels import CHANNELS, GPDS

_DELIMITERS = (",", "\t", ";", "|", " ")
_HEADER_WITHIN = 200  # lines
_NO_HEADER = (
    "no line names the columns. Start the table with a header such as channel,nu,t,value,error; "
    "--column maps other names to these. For a table without a header, give --names nu,value,error."
)


@dataclass(frozen=True)
class Grid:
    """Rows with their numbers in the file, less the empty ones and the comments."""

    where: str  # the start of a row's place, such as "data.csv, line"
    above: NumberedRows  # a title, presumably
    header: tuple[int, list[str]]
    rows: NumberedRows
    comments: list[str]
    may_end_early: bool  # whether a short row says which cells it lacks

    @property
    def header_place(self) -> str:
        """The number 0 stands for a header that is given apart from the file."""
        return f"{self.where} {self.header[0]}" if self.header[0] else f"{self.where.rpartition(',')[0]}, --names"


def read_grid(path: Path, renamed: Mapping[str, str], sheet: str | None, names: Sequence[str]) -> Grid:
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\xd0\xcf\x11\xe0" or start.startswith(b"\x1f\x8b"):
        raise InputError(
            f"{path}: this is an old .xls workbook or a compressed file. Save it as .xlsx, or unpack it. "
            "A pyerrors .json.gz goes beside a table of its kinematics, with --obs."
        )
    if start.startswith(b"PK"):
        return _from_workbook(path, renamed, sheet, names)
    if sheet is not None:
        raise InputError(f"{path}: a sheet is named, but this is not a workbook. Leave the sheet out.")
    return _from_text(path, renamed, names)


def _known(cells: list[str], renamed: Mapping[str, str], but: Sequence[str] = LATER_COLUMNS) -> int:
    """How many are names of columns. Notes on a table often speak of its flavour, which must not make them a header."""
    # A header's first cells tell enough, and a row of data may have thousands.
    names = (canonical(cell, renamed) for cell in cells[:60])
    return sum(name not in but and (is_known(name) or name in (*STAND_INS, *PAIR_COLUMNS)) for name in names)


def _numbers_in(cells: Sequence[str]) -> int:
    return sum(plain_number(cell) is not None or number_with_error(cell) is not None for cell in cells[:60])


def _with_given_header(
    where: str, rows: NumberedRows, names: Sequence[str], comments: list[str], *, may_end_early: bool
) -> Grid:
    """Leading rows with no number are a title, or another header. A last name such as jk takes all further columns."""
    are_data = (2 * _numbers_in(cells) >= min(len(names), len(cells), 60) for _, cells in rows)
    start = next((position for position, is_data in enumerate(are_data) if is_data), len(rows))
    header = list(names)
    if rows[start:] and header[-1].lower() in NUMBERED_KINDS:
        count = max(len(cells) for _, cells in rows[start:]) - len(header) + 1
        header[-1:] = [f"{header[-1]}_{number + 1}" for number in range(count)]
    for number, cells in rows[:start]:
        if len(cells) == len(header) and _numbers_in(cells):
            raise InputError(
                f"{where} {number}: this is neither a title nor a row of numbers. Mend it, or start it with #."
            )
    return Grid(where, [], (0, header), rows[start:], comments, may_end_early)


def _from_text(path: Path, renamed: Mapping[str, str], names: Sequence[str]) -> Grid:
    text = plain(read_text(path))
    lines = [(number, line) for number, line in enumerate(text.split("\n"), start=1) if line.strip(' \t,;"')]

    where, comments = f"{path}, line", [line.strip('# \t,;"') for _, line in lines if is_comment(line)]
    if names:
        body = [(number, line) for number, line in lines if not is_comment(line)]

        def fitness(delimiter: str) -> tuple[int, float]:
            last = [_split(line, delimiter) for _, line in body[-5:]]
            whole_rows = sum(len(cells) == len(names) == _numbers_in(cells) for cells in last)
            return whole_rows, sum(_numbers_in(cells) ** 2 / len(cells[:60]) for cells in last)

        delimiter = max(_DELIMITERS, key=fitness)
        rows = _rows(path, lines, delimiter, [canonical(name, renamed) for name in names])
        return _with_given_header(where, rows, names, comments, may_end_early=delimiter != " ")
    position, delimiter = _find_header(path, [line for _, line in lines[:_HEADER_WITHIN]], renamed)
    header = _split(lines[position][1].lstrip(" #"), delimiter)
    body = [(number, line) for number, line in lines[position + 1 :] if not is_comment(line)]
    if body and is_comment(lines[position][1]):
        # numpy.savetxt writes its header as it is given, whatever separates the numbers.
        delimiter = next((d for d in _DELIMITERS if len(_split(body[0][1], d)) == len(header)), delimiter)
    above = [(number, _split(line, delimiter)) for number, line in lines[:position] if not is_comment(line)]
    rows = _rows(path, lines[position + 1 :], delimiter, [canonical(title, renamed) for title in header])
    return Grid(where, above, (lines[position][0], header), rows, comments, may_end_early=delimiter != " ")


def _find_header(path: Path, lines: list[str], renamed: Mapping[str, str]) -> tuple[int, str]:
    """Its position and delimiter. Titles and comments may use column names too, but among many other words."""
    channels = "|".join(map(re.escape, (*CHANNELS, *GPDS)))
    data_row = re.compile(rf"\s*([+-]?\.?\d|({channels})[\s,;])")
    first_numbers = next((i for i, line in enumerate(lines) if data_row.match(line)), len(lines))
    # A row of data is no header, whatever words its names hold.
    no_header = re.compile(rf'"?({channels})"?,[-+.,\d]')
    candidates = []
    for position, line in enumerate(lines):
        is_under_hash = is_comment(line)
        for delimiter in () if no_header.match(line) or (is_under_hash and position > first_numbers) else _DELIMITERS:
            cells = _split(line.lstrip(" #")[:3000], delimiter)
            known = _known(cells, renamed)
            is_mostly_names = 2 * known > len(cells[:60])
            # A header under # counts only where there is no other; of equals, the one nearest above the data.
            is_plain = not is_under_hash and known >= 2 and (delimiter != " " or is_mostly_names)
            order = position if is_under_hash else -position
            if known:
                candidates.append(((is_plain, known >= 2 and is_mostly_names, known, order), position, delimiter))
    if not candidates:
        raise InputError(f"{path}: {_NO_HEADER}")
    return max(candidates, key=lambda candidate: candidate[0])[1:]


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in re.sub(r"\s*(±|\+/-)\s*", "±", line).split()]
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    return [cell.strip() for cell in next(csv.reader(io.StringIO(line), delimiter=delimiter, skipinitialspace=True))]


def _rows(path: Path, lines: list[tuple[int, str]], delimiter: str, columns: list[str]) -> NumberedRows:
    split = partial(_split, delimiter=delimiter)
    starts = [(number, split(line[:3000])) for number, line in lines] if columns[0] in NAME_COLUMNS else []
    quoted = {number for number, line in lines if line.startswith('"')}
    named = rows_named_with_hash(starts, columns, f"{path}, line", quoted)
    rows, remaining = [], ((number, line) for number, line in lines if number in named or not is_comment(line))
    is_doubtful = {}
    for number, line in remaining:
        # A quoted cell may run over several lines.
        while delimiter != " " and re.search(rf'(^|{re.escape(delimiter)})\s*"', line) and line.count('"') % 2:
            if (more := next(remaining, None)) is None:
                raise InputError(f"{path}, line {number}: a quotation mark opens here and never closes. Remove it.")
            line = f"{line} {more[1]}"
        try:
            kept, is_doubtful[number] = before_comment(line, split, columns) if "#" in line else (line, False)
            rows.append((number, split(kept)))
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: this cannot be split ({error}). Check its quotes.") from None
    if doubtful := [number for number, doubt in is_doubtful.items() if doubt]:
        text = "what follows # is read as a comment. If it is part of a name, put that in quotes, between commas."
        warn("comment-or-name", f"{path}, line {doubtful[0]}: {text}")
    return rows


def _from_workbook(path: Path, renamed: Mapping[str, str], sheet: str | None, names: Sequence[str]) -> Grid:
    sheets = {name: rows for name, rows in workbooks.values(path).items() if rows or name == sheet}
    if sheet is not None:
        check_choice(f"sheet in {path}:", sheet, sheets)
    asked = sheets if sheet is None else [sheet]
    tables = [name for name in asked if names or any(_known(c, renamed) >= 2 for _, c in sheets[name][:_HEADER_WITHIN])]
    if not tables:
        raise InputError(f"{path}: {_NO_HEADER}")
    if len(tables) > 1:
        raise InputError(f"{path}: several sheets hold a table ({', '.join(tables)}). Pick one with --sheet.")
    rows, where = sheets[tables[0]], f"{path}, sheet {tables[0]!r}, row"
    comments = [" ".join(cells).strip("# ") for _, cells in rows if is_comment(cells[0])]

    def uncommented(part: NumberedRows, header: Sequence[str]) -> NumberedRows:
        named = rows_named_with_hash(part, [canonical(title, renamed) for title in header], where)
        return [row for row in part if row[0] in named or not is_comment(row[1][0])]

    if names:
        grid = _with_given_header(where, uncommented(rows, names), names, comments, may_end_early=True)
    else:
        position = max(range(min(len(rows), _HEADER_WITHIN)), key=lambda position: _known(rows[position][1], renamed))
        above, body = uncommented(rows[:position], [""]), uncommented(rows[position + 1 :], rows[position][1])
        grid = Grid(where, above, rows[position], body, comments, may_end_early=True)
    header = grid.header[1]
    for number, column, formula in workbooks.uncomputed(path, tables[0], dict(rows)):
        if number > grid.header[0] and _known(header[column : column + 1], renamed, but=()):
            raise InputError(
                f"{where} {number}, column {header[column]}: the formula {formula} was never computed. Open the "
                "workbook in a spreadsheet program, recalculate and save it, or map another column in its place with "
                "--column."
            )
    return grid
