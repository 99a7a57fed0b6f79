"""Where a # starts a comment, and where it is part of a name such as "ETMC #2"."""

import re
from collections.abc import Callable, Collection, Sequence

from bayesdd.errors import warn
from bayesdd.readers.tables.names import NAME_COLUMNS, is_known
from bayesdd.readers.tables.numbers import plain_number

type NumberedRows = list[tuple[int, list[str]]]


def is_comment(line: str) -> bool:
    """A spreadsheet's error values start with # too, and their rows must not vanish."""
    return re.match(r'[ \t"]*#(?!DIV/0!|REF!|N/A|VALUE!|NAME\?|NUM!|NULL!)', line) is not None


def before_comment(line: str, split: Callable[[str], list[str]], columns: Sequence[str]) -> tuple[str, bool]:
    """The line without its comment, and whether that comment could as well be the end of a name.

    A # after a space starts a comment, except in quotes, in an inner cell of text, and before a number in a name.
    """
    for mark in re.finditer(r"\s#", line):
        start, rest = line[: mark.start()], line[mark.end() :]
        column = len(split(f"{start}{mark[0]}")) - 1
        name = columns[column] if column < len(columns) else "value"  # past the last column nothing is text
        is_inner = column < len(columns) - 1 and len(split(line)) == len(columns)
        is_numbering = name in NAME_COLUMNS and re.match(r"\s*\d\S*\s*$|\d", rest)
        if start.count('"') % 2 or is_numbering or (is_inner and (name in NAME_COLUMNS or not is_known(name))):
            continue
        last = len(split(start)) - 1
        return start, last < len(columns) and columns[last] in NAME_COLUMNS
    return line, False


def rows_named_with_hash(
    rows: NumberedRows, columns: Sequence[str], where: str, quoted: Collection[int] = ()
) -> set[int]:
    """The numbers of those that start with # and yet are data, since the first column holds names.

    A row that someone has commented out looks the same. So the name must be in quotes, be a number such as #2 where no
    other name starts with a digit, or start with # as all names do.
    """
    rows = [row for row in rows if row[1] and columns[0] in NAME_COLUMNS and columns[0] != "flavour"]
    others = {cells[0] for _, cells in rows if not is_comment(cells[0])}
    are_numbered, named, doubtful = any(name[:1].isdigit() for name in others), set(), []
    for number, (name, *cells) in rows:
        if not is_comment(name) or sum(plain_number(cell) is not None for cell in cells[:60]) < 2:
            continue
        if not others or number in quoted or (name[1:2].isdigit() and not are_numbered):
            named.add(number)
        elif name.lstrip("# ") not in others and name[1:2].strip():
            doubtful.append(number)
    if doubtful:
        text = "this row is left out as a comment, as is any like it. If the # starts a name, put another column first."
        warn("comment-or-name", f"{where} {doubtful[0]}: {text}")
    return named
