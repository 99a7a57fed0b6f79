"""The rows of a text table or a workbook, from its header on."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from bayesdd import limits
from bayesdd.data.tables.names import canonical, is_known
from bayesdd.errors import InputError, check_choice
from bayesdd.text import plain, read_text

_DELIMITERS = (",", "\t", ";", "|", " ")
_HEADER_WITHIN = 200  # lines
_NO_HEADER = (
    "no line names the columns. Start the table with a header such as channel,nu,t,value,error; "
    "--column maps other names to these."
)

type NumberedRows = list[tuple[int, list[str]]]


@dataclass(frozen=True)
class Grid:
    """Rows with their numbers in the file, less the empty ones and the comments."""

    where: str  # the start of a row's place, such as "data.csv, line"
    above: NumberedRows  # a title, presumably
    header: tuple[int, list[str]]
    rows: NumberedRows
    comments: list[str]
    may_end_early: bool  # whether a short row says which cells it lacks


def read_grid(path: Path, renamed: Mapping[str, str], sheet: str | None) -> Grid:
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\xd0\xcf\x11\xe0" or start.startswith(b"\x1f\x8b"):
        raise InputError(
            f"{path}: this is an old .xls workbook or a compressed file. Save it as .xlsx, or unpack it. "
            "A pyerrors .json.gz goes beside a table of its kinematics, with --obs."
        )
    if start.startswith(b"PK"):
        return _from_workbook(path, renamed, sheet)
    if sheet is not None:
        raise InputError(f"{path}: a sheet is named, but this is not a workbook. Leave the sheet out.")
    return _from_text(path, renamed)


def _known(cells: list[str], renamed: Mapping[str, str]) -> int:
    # A header's first cells tell enough, and a row of data may have thousands.
    return sum(is_known(canonical(cell, renamed)) for cell in cells[:60])


def _from_text(path: Path, renamed: Mapping[str, str]) -> Grid:
    text = plain(read_text(path))
    lines = [(number, line) for number, line in enumerate(text.split("\n"), start=1) if line.strip(' \t,;"')]

    position, delimiter = _find_header(path, [line for _, line in lines[:_HEADER_WITHIN]], renamed)
    header = _split(lines[position][1].lstrip(" #"), delimiter)
    body = [(number, line) for number, line in lines[position + 1 :] if not _is_comment(line)]
    if body and _is_comment(lines[position][1]):
        # numpy.savetxt writes its header as it is given, whatever separates the numbers.
        delimiter = next((d for d in _DELIMITERS if len(_split(body[0][1], d)) == len(header)), delimiter)
    return Grid(
        where=f"{path}, line",
        above=[(number, _split(line, delimiter)) for number, line in lines[:position] if not _is_comment(line)],
        header=(lines[position][0], header),
        rows=_rows(path, body, delimiter),
        comments=[line.strip('# \t,;"') for _, line in lines if _is_comment(line)],
        may_end_early=delimiter != " ",
    )


def _find_header(path: Path, lines: list[str], renamed: Mapping[str, str]) -> tuple[int, str]:
    """Its position and delimiter. Titles and comments may use column names too, but among many other words."""
    first_numbers = next(
        (i for i, line in enumerate(lines) if re.match(r"\s*([+-]?\.?\d|[HED][+-]?[\s,;])", line)), len(lines)
    )
    candidates = []
    for position, line in enumerate(lines):
        is_comment = _is_comment(line)
        for delimiter in () if is_comment and position > first_numbers else _DELIMITERS:
            cells = _split(line.lstrip(" #")[:3000], delimiter)
            known = _known(cells, renamed)
            is_mostly_names = 2 * known > len(cells[:60])
            # A header under # counts only where there is no other; of equals, the one nearest above the data.
            is_plain = not is_comment and known >= 2 and (delimiter != " " or is_mostly_names)
            order = position if is_comment else -position
            if known:
                candidates.append(((is_plain, known >= 2 and is_mostly_names, known, order), position, delimiter))
    if not candidates:
        raise InputError(f"{path}: {_NO_HEADER}")
    return max(candidates, key=lambda candidate: candidate[0])[1:]


def _is_comment(line: str) -> bool:
    """A spreadsheet's error values start with # too, and their rows must not vanish."""
    return re.match(r'[ \t"]*#(?!DIV/0!|REF!|N/A|VALUE!|NAME\?|NUM!|NULL!)', line) is not None


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in re.sub(r"\s*(±|\+/-)\s*", "±", line).split()]
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    return [cell.strip() for cell in next(csv.reader(io.StringIO(line), delimiter=delimiter, skipinitialspace=True))]


def _rows(path: Path, body: list[tuple[int, str]], delimiter: str) -> NumberedRows:
    rows, remaining = [], iter(body)
    for number, line in remaining:
        # A quoted cell may run over several lines.
        while delimiter != " " and re.search(rf'(^|{re.escape(delimiter)})\s*"', line) and line.count('"') % 2:
            if (more := next(remaining, None)) is None:
                raise InputError(f"{path}, line {number}: a quotation mark opens here and never closes. Remove it.")
            line = f"{line} {more[1]}"
        try:
            rows.append((number, _split(line if '"' in line else re.split(r"\s#", line)[0], delimiter)))
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: this cannot be split ({error}). Check its quotes.") from None
    return rows


def _from_workbook(path: Path, renamed: Mapping[str, str], sheet: str | None) -> Grid:
    sheets = dict(_sheets(path, cached=True))
    if sheet is not None:
        check_choice(f"sheet in {path}:", sheet, sheets)
    headers = {
        name: max(range(min(len(rows), _HEADER_WITHIN)), key=lambda position: _known(rows[position][1], renamed))
        for name, rows in sheets.items()
        if sheet in (None, name) and any(_known(cells, renamed) >= 2 for _, cells in rows[:_HEADER_WITHIN])
    }
    if not headers:
        raise InputError(f"{path}: {_NO_HEADER}")
    if len(headers) > 1:
        raise InputError(f"{path}: several sheets hold a table ({', '.join(headers)}). Pick one with --sheet.")
    ((name, position),) = headers.items()
    rows, where = sheets[name], f"{path}, sheet {name!r}, row"

    # A formula that no spreadsheet program has computed would read as an empty cell.
    values, header = dict(rows), rows[position][1]
    for number, formulas in dict(_sheets(path, cached=False))[name]:
        for column, (title, formula) in enumerate(zip(header, formulas, strict=False)):
            is_lost = formula.startswith("=") and not any(values.get(number, [])[column : column + 1])
            if is_lost and is_known(canonical(title, renamed)):
                raise InputError(
                    f"{where} {number}, column {title}: the formula {formula} has no saved value. Open and save the "
                    "workbook in a spreadsheet program, or map another column in its place with --column."
                )
    comments = [" ".join(cells).strip("# ") for _, cells in rows if _is_comment(cells[0])]
    above, body = (
        [row for row in part if not _is_comment(row[1][0])] for part in (rows[:position], rows[position + 1 :])
    )
    return Grid(where, above, rows[position], body, comments, may_end_early=True)


def _sheets(path: Path, *, cached: bool) -> Iterator[tuple[str, NumberedRows]]:
    """With the saved values of formulas, or with the formulas themselves."""
    import openpyxl  # slow to import

    try:
        with zipfile.ZipFile(path) as archive:
            limits.TEXT_BYTES.check(sum(member.file_size for member in archive.infolist()), f"{path}, unpacked")
        with path.open("rb") as file:
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=cached).worksheets:
                sheet.reset_dimensions()  # some programs record them wrongly, which would cut rows off
                rows = (["" if cell is None else plain(str(cell)).strip() for cell in row] for row in sheet.values)
                yield sheet.title, [(number, row) for number, row in enumerate(rows, start=1) if any(row)]
    except InputError:
        raise
    except (zipfile.BadZipFile, KeyError, ValueError, SyntaxError, OSError) as error:
        raise InputError(f"{path}: this is not a whole .xlsx workbook ({error}). Save it again.") from error
