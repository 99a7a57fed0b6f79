"""Column names: from what a header says to what the format calls it."""

import difflib
import re
from collections.abc import Mapping

from bayesdd.data.points import LATER_COLUMNS, OPTIONAL_TEXTS, POINT_COLUMNS
from bayesdd.data.uncertainty import SAMPLE_KINDS
from bayesdd.vocabulary.channels import CHANNELS, GPDS
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS

NAMED = (*POINT_COLUMNS, "set", "value", "error", "correlation_length")
NAME_COLUMNS = ("set", "source", *OPTIONAL_TEXTS)  # they hold any text
NUMBERED_KINDS = ("cov", *SAMPLE_KINDS)
NUMBERED = re.compile(rf"({'|'.join(NUMBERED_KINDS)})_([0-9]+)")

_BY_LETTERS = {name.replace("_", ""): name for name in NAMED} | {"ν": "nu", "ν̄": "nubar", "ξ": "xi", "μ": "mu"}
# These stand for some of the above, in a table that lacks those. Elsewhere they are the user's own.
PARTS = ("re", "im")  # they belong to a GPD's even and odd channel
SIDE_BY_SIDE = ("re", "re_error", "im", "im_error")
STAND_INS = (*SIDE_BY_SIDE, "p")
# The momenta of a candidate for `plan`.
PAIR_COLUMNS = ("pf_x", "pf_y", "pf_z", "pi_x", "pi_y", "pi_z")
_STAND_INS = {name.replace("_", ""): name for name in (*STAND_INS, *PAIR_COLUMNS)}
_STAND_INS |= {"reerr": "re_error", "imerr": "im_error"}
_OUR_UNITS = {"t": r"gev(\^2|\*\*2|2|²)", "z": "fm", "mu": "gev", "spacing": "fm", "pion_mass": "gev", "box": "fm"}
# Passing over one of these would quietly put t, ν̄ or ξ to 0, or leave out the matching.
_OTHER_NAMES = {
    "t": r"-t|mt|minust|\|t\||-?(q|delta|δ)(\^?2|\*\*2|²|sq)",
    "nubar": r"nub|\\?bar\{?\\?nu\}?",
    "xi": "skewness|zeta",
    "mu": r"(mu|μ)(\^?2|²)|scale",
}
# A table may describe its ensemble in any words, and t_source is no misspelt source.
_NEVER_MEANT = (*ENSEMBLE_COLUMNS, "compton", "source", "correlation_length", *LATER_COLUMNS)


def is_known(name: str) -> bool:
    return name in NAMED or NUMBERED.fullmatch(name) is not None


def channel_name(written: str) -> str:
    """The name of a channel or of a whole GPD as the table of channels spells it, whatever its case."""
    letters = re.sub(r"[\s']", "", written.upper())
    return next((name for name in (*CHANNELS, *GPDS) if name.upper() == letters), letters)


def _letters(name: str) -> str:
    """Without case, quotes, spaces, underscores and inner hyphens. A leading minus means something."""
    return re.sub(r"[\s_\"']|(?<=\w)-(?=\w)", "", name.lower())


def canonical(written: str, renamed: Mapping[str, str]) -> str:
    """Our name for a column, or its own in lower case. A renaming of `stat` also covers `stat_1`, `stat_2`, …"""
    letters = _letters(written)
    mapping = {_letters(theirs): ours for theirs, ours in renamed.items()}
    if letters in mapping:
        return canonical(mapping[letters], {})
    if numbered := re.fullmatch(r"(\D+)([0-9]+)", letters):
        stem = _letters(mapping.get(numbered[1], numbered[1]))
        if stem in NUMBERED_KINDS:
            return f"{stem}_{int(numbered[2])}"
    for name, unit in _OUR_UNITS.items():
        if re.fullmatch(rf"{_letters(name)}[(\[/]?{unit}[)\]]?", letters):
            return name
    return (_BY_LETTERS | _STAND_INS).get(letters, written.strip().lower())


def probably_meant(name: str) -> str | None:
    """The column of the format that an unknown name looks like."""
    bare = _letters(re.split(r"[(\[/]|[\s_]?[gm]ev", name)[0])
    needed = [letters for letters, ours in _BY_LETTERS.items() if ours not in _NEVER_MEANT]
    near = difflib.get_close_matches(bare, needed, n=1, cutoff=0.8)
    others = [ours for ours, pattern in _OTHER_NAMES.items() if re.fullmatch(pattern, bare)]
    return next(iter([*others, *map(_BY_LETTERS.get, near)]), None)
