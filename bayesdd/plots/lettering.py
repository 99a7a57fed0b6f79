"""Users' names in figures. A series' label holds its name whole, and what is drawn is made to fit."""

from functools import lru_cache

import matplotlib
from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font
from matplotlib.textpath import text_to_path

_GUARD = "\u200b"  # a space of no width, since a legend skips a label that is empty or starts with _
_MOST_LETTERS = 80
# Matplotlib's own font for Greek, and then common ones for Chinese, Japanese and Korean, which that lacks.
_FALLBACKS = ("DejaVu Sans", "Noto Sans CJK SC", "Noto Sans CJK JP", "Microsoft YaHei", "Arial Unicode MS")


def as_label(name: str) -> str:
    """The label of a series, in which Matplotlib sees no formula. `name_in` undoes it."""
    return (_GUARD + name if name[:1] in ("", "_") or _GUARD in name else name).replace("$", r"\$")


def name_in(label: object) -> str:
    return str(label).lstrip("_").replace(_GUARD, "", 1).replace(r"\$", "$")


def font(size: float) -> FontProperties:
    """The style's own, followed by the fallbacks that are installed."""
    installed = [each for each in _FALLBACKS if each in fontManager.get_font_names()]
    return FontProperties(family=[*matplotlib.rcParams["font.family"], *installed], size=size)


@lru_cache(maxsize=1024)  # most panels of a report repeat their legends
def width(text: str, style: FontProperties) -> float:
    """In points."""
    return float(text_to_path.get_text_width_height_descent(text, style, ismath=False)[0])


@lru_cache(maxsize=1024)
def fitted(name: str, style: FontProperties, points: float) -> str:
    """The name on one line no wider than `points`, if need be without its middle. A letter in no font is its code."""
    faces = [get_font(findfont(FontProperties(family=[family]))) for family in style.get_family()]
    letters = [
        letter
        if letter.isprintable() and any(face.get_char_index(ord(letter)) for face in faces)
        else ascii(letter)[1:-1]
        for letter in " ".join(name.split())
    ]
    text, kept = "".join(letters), min(len(letters), _MOST_LETTERS) // 2
    while kept and (len(text) > _MOST_LETTERS or width(text, style) > points):
        text, kept = "".join([*letters[:kept], "…", *letters[-kept:]]), kept - 1
    return text.replace("$", r"\$")
