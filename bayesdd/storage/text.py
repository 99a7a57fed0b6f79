"""The text of a file, however it was saved; and text that stays as it is in a table."""

import codecs
import re
import unicodedata
from urllib.parse import quote

from bayesdd.errors import InputError, warn
from bayesdd.messages import limits
from bayesdd.storage.files import PathLike, existing_file

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Minus signs and dashes, spaces that do not break, and marks that have no width.
_LOOKALIKES = str.maketrans(dict.fromkeys("\u2212\u2013\u2010\u2011", "-") | dict.fromkeys("\xa0\u202f\u2009", " "))
_INVISIBLE = str.maketrans("", "", "\ufeff\u200b\x1a")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def read_text(path: PathLike, *, warn_of_guess: bool = False) -> str:
    """What is not Unicode is read as Windows-1252. Numbers and keys are ASCII, so that can garble only free text."""
    path = existing_file(path)
    limits.TEXT_BYTES.check(path.stat().st_size, str(path))
    raw = path.read_bytes()
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 3 * raw[:200].count(0) > len(raw[:200]):
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        text = raw.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        if warn_of_guess:
            warn(
                "text-encoding",
                f"{path}: this is not UTF-8, and is read as Windows-1252. If its text is garbled, save it as UTF-8.",
            )
    if "\0" in text:
        raise InputError(f"{path}: this is not a whole text file. Save it as CSV or as an .xlsx workbook.")
    return re.sub("\r+\n|\r", "\n", text).translate(_INVISIBLE)


def plain(text: str) -> str:
    return text.translate(_LOOKALIKES)


def without_formula(cell: str) -> str:
    """With an apostrophe in front, if a spreadsheet would take the cell for a formula."""
    return f"'{cell}" if cell.startswith(_FORMULA_STARTS) else cell


def escaped(name: str) -> str:
    """Percent-encoded as in a URL, if reading a table would change the name or a spreadsheet would compute it."""
    as_read = unicodedata.normalize("NFC", plain(name).strip())
    if name == as_read and name.isprintable() and "%" not in name and not name.startswith(_FORMULA_STARTS):
        return name
    return re.sub("^-", "%2D", quote(name, safe=""))
