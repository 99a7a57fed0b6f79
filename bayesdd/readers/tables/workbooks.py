"""The cells of an .xlsx workbook, and the formulas in it that have no true value."""

import re
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bayesdd.errors import InputError
from bayesdd.messages import limits
from bayesdd.storage.text import plain


@contextmanager
def _opened(path: Path, *, cached: bool) -> Iterator[Any]:
    """With the saved values of formulas, or with the formulas themselves."""
    import openpyxl  # slow to import

    try:
        with zipfile.ZipFile(path) as archive:
            limits.TEXT_BYTES.check(sum(member.file_size for member in archive.infolist()), f"{path}, unpacked")
        with path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=cached)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs record them wrongly, which would cut rows off
            yield book
    except InputError:
        raise
    except (zipfile.BadZipFile, KeyError, ValueError, SyntaxError, OSError) as error:
        raise InputError(f"{path}: this is not a whole .xlsx workbook ({error}). Save it again.") from error


def values(path: Path) -> dict[str, list[tuple[int, list[str]]]]:
    """The rows of each sheet with their numbers, less the empty ones."""
    sheets = {}
    with _opened(path, cached=True) as book:
        for sheet in book.worksheets:
            rows = (["" if cell is None else plain(str(cell)).strip() for cell in row] for row in sheet.values)
            sheets[sheet.title] = [(number, row) for number, row in enumerate(rows, start=1) if any(row)]
    return sheets


def uncomputed(path: Path, sheet: str, rows: Mapping[int, list[str]]) -> list[tuple[int, int, str]]:
    """The row's number, the column's position and the formula.

    A library that writes a formula saves no value for it, or, as XlsxWriter does, a zero. A zero is suspect if the
    workbook asks to be recalculated, or if no formula has another value.
    """
    saved = {cell: "".join(rows.get(cell[0], [])[cell[1] : cell[1] + 1]) for cell in _formulas(path, sheet)}
    with zipfile.ZipFile(path) as archive:
        is_pending = "xl/workbook.xml" in archive.namelist() and re.search(
            rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")
        )
    zeros = {"0", "0.0"}
    suspect = {"", *zeros} if is_pending or set(saved.values()) <= {"", *zeros} else {""}
    return [cell for cell, value in saved.items() if value in suspect]


def _formulas(path: Path, sheet: str) -> list[tuple[int, int, str]]:
    from openpyxl.utils import range_boundaries

    found = []
    with _opened(path, cached=False) as book:
        for number, row in enumerate(book[sheet].values, start=1):
            for column, cell in enumerate(row):
                if isinstance(cell, str) and cell.startswith("="):
                    found.append((number, column, cell))
                elif hasattr(cell, "ref"):  # an array formula, which fills a range
                    left, top, right, bottom = range_boundaries(cell.ref)
                    limits.POINTS_IN_A_FILE.check(
                        (bottom - top + 1) * (right - left + 1), f"{path}, the formula for {cell.ref}"
                    )
                    text = getattr(cell, "text", None) or f"for {cell.ref}"
                    found += [(i, j, text) for i in range(top, bottom + 1) for j in range(left - 1, right)]
    return found
