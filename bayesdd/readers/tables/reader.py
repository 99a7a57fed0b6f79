"""The table format: one row for each functional, measured or to be predicted."""

import difflib
import itertools
import re
import unicodedata
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bayesdd.basis.mesh import Mesh
from bayesdd.data.checks.checking import checked_observations
from bayesdd.data.curves import with_lengths
from bayesdd.data.interop import read_obs, with_own_uncertainty
from bayesdd.data.observations import Observations
from bayesdd.data.points import LATER_COLUMNS, NUISANCE_COLUMNS, NUMERIC_COLUMNS, TEXT_COLUMNS, Points, groups_of
from bayesdd.data.uncertainty import UNCERTAINTY_KINDS, IndependentSet, without_empty_end
from bayesdd.errors import InputError, located, warn
from bayesdd.messages import limits
from bayesdd.messages.formatting import first_few
from bayesdd.readers.conventions import Conventions
from bayesdd.readers.tables.cells import FORMAT, Cells, read_cells, tidy_numbers
from bayesdd.readers.tables.layouts import with_ioffe_time, with_parts_apart
from bayesdd.readers.tables.names import NUMBERED, channel_name, probably_meant
from bayesdd.readers.tables.selection import chosen_rows, refuse_mixed_quantities
from bayesdd.storage.files import PathLike
from bayesdd.vocabulary.arrays import Floats, Integers
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS

SIMULATED = "simulated data"
CHECKSUM = "checksum of the correlators:"

_LISTED_COLUMNS = 12
_MEANING_OF_EMPTY = {
    **dict.fromkeys(("nubar", *NUISANCE_COLUMNS), "counts as 0"),
    **dict.fromkeys(NUISANCE_COLUMNS.values(), "leaves the row out of the named groups"),
    "flavour": "counts as u-d",
}


def points_of(cells: Cells, conventions: Conventions | None = None) -> Points:
    """The kinematics of a table's rows."""
    for name in cells.unknown_columns().values():
        if (meant := probably_meant(name)) and meant not in cells.names:
            hint = ", with --minus-t if it holds -t" if meant == "t" else ""
            raise InputError(
                f"{cells.path}: unknown column {name!r}. If it holds {meant}, in the units of docs/formats.md, name it "
                f"{meant!r} or give --column='{name}={meant}'{hint}. If not, remove it, or give --column='{name}='."
            )
    names = [name for name in NUMERIC_COLUMNS if name in cells.names]
    columns = dict(zip(names, cells.numbers(names).T, strict=True))
    if "t" in columns and 0 < np.ma.count_masked(columns["t"]) < len(cells.rows):
        row = np.ma.getmaskarray(columns["t"]).argmax()
        warn("empty-cell", f"{cells.places[row]}: t is empty here but not in every row. An empty t counts as 0.")
    with located(str(cells.path)):
        columns = (conventions or Conventions()).kinematics(columns)
    texts = {name: cells.text(name) for name in TEXT_COLUMNS if name in cells.names}
    return Points.build(list(map(channel_name, texts.pop("channel"))), {**columns, **texts}, cells.places)


def warn_of_unknown_columns(cells: Cells, expected: Collection[str] = ()) -> None:
    if unknown := [name for name in cells.unknown_columns().values() if name not in expected]:
        absent = {name.removeprefix("relative_"): name for name in LATER_COLUMNS if name not in cells.names}
        hints = "".join(
            f" If {name!r} holds the {absent[near]} of docs/formats.md, give --column='{name}={absent[near]}'."
            for name in unknown[:_LISTED_COLUMNS]
            for near in difflib.get_close_matches(name.removeprefix("relative_"), absent, n=1, cutoff=0.7)
        )
        text = f"these columns are not part of the format and are ignored: {first_few(unknown, _LISTED_COLUMNS)}."
        warn("unknown-columns", f"{cells.path}: {text}{hints}")


def _warn_of_empty_cells(cells: Cells, points: Points) -> None:
    """Merged cells in a spreadsheet leave such gaps, and so does writing a repeated value only once."""
    applies = {"nubar": points.is_kind("amplitude"), "z": np.isnan(points["mu"])}
    # Where `write` has left one of the later columns empty, that is meant.
    later = () if f"{FORMAT.name} version {FORMAT.version}" in cells.comments else LATER_COLUMNS
    applies |= dict.fromkeys(("ts", *ENSEMBLE_COLUMNS, *later), np.ones(len(points), dtype=bool))
    for name in filter(applies.__contains__, cells.names):
        empty = np.isin(np.strings.lower(cells.text(name).astype(str)), ["", "nan"]) & applies[name]
        if name != "nubar":  # one source need not have the labels of another
            empty &= np.isin(points.source, points.source[applies[name] & ~empty])
        if 0 < empty.sum() < applies[name].sum():
            meaning = _MEANING_OF_EMPTY.get(name, "puts the row into a fit of its own")
            place = cells.places[empty.argmax()]
            warn("empty-cell", f"{place}: {name} is empty here but not in every row. An empty {name} {meaning}.")


def read_table(path: PathLike, mesh: Mesh | None, conventions: Conventions) -> Observations:
    cells = chosen_rows(read_cells(path, conventions), conventions.where)
    cells = with_parts_apart(with_ioffe_time(cells, conventions))
    tidy_numbers(cells)
    points = points_of(cells, conventions)
    value, sets = (
        _measured(cells, points) if conventions.obs is None else _from_obs(cells, conventions.obs, conventions.tau_exp)
    )
    simulated = any(comment.lower().startswith(SIMULATED) for comment in cells.comments)
    if conventions.flip_imaginary:
        sign = np.where(points.is_kind("amplitude") & ~points.of_channel("is_even"), -1.0, 1.0)
        value, sets = value * sign, [part.with_signs(sign[part.rows]) for part in sets]
    _warn_of_empty_cells(cells, points)
    data = checked_observations(points, value, sets, source=str(path), mesh=mesh, simulated=simulated)
    refuse_mixed_quantities(cells, data)
    warn_of_unknown_columns(cells)
    marks = [found[1] for comment in cells.comments if (found := re.match(rf"{CHECKSUM} ([\w+]+)", comment))]
    # With --constant set=NAME the user says that the configurations are the same.
    return data if "set" in conventions.constants else replace(data, checksum="+".join(marks))


def _from_obs(cells: Cells, path: str, tau_exp: float | None) -> tuple[Floats, list[IndependentSet]]:
    if "value" in cells.names or "set" in cells.names or any(_columns_of(kind, cells) for kind in UNCERTAINTY_KINDS):
        raise InputError(
            f"{cells.path}: with {path} the table gives kinematics only. Remove its measurements and sets."
        )
    entries = read_obs(path, tau_exp)
    if len(entries) != len(cells.sets_in_file):
        raise InputError(
            f"{path}: {len(entries)} Obs, but {cells.path} has {len(cells.sets_in_file)} rows. Give one for each."
        )
    value, own = with_own_uncertainty(np.array(entries)[cells.positions], path)
    return value, [own]


def _measured(cells: Cells, points: Points) -> tuple[Floats, list[IndependentSet]]:
    columns = {kind: names for kind in UNCERTAINTY_KINDS if (names := _columns_of(kind, cells))}
    for kind, names in columns.items():
        limits.SAMPLES.check(len(names), f"{cells.path}, columns {kind}_…")
    value = cells.numbers(["value"])[:, 0] if "value" in cells.names else np.ma.masked_all(len(cells.rows))
    # Between spaces a cell cannot be empty, so NaN counts as empty too.
    blocks = {kind: np.ma.filled(cells.numbers(names), np.nan) for kind, names in columns.items()}
    set_names = cells.text("set").astype(str)
    if any(set_names):
        points.refuse(set_names == "", "set is empty here but not in every row. Name this row's set.")
        _warn_of_similar_names("set", set_names, points)
    if not blocks and (unknown := list(cells.unknown_columns().values())):
        raise InputError(
            f"{cells.path}: no column gives an uncertainty; unknown are {', '.join(unknown[:_LISTED_COLUMNS])}. Map "
            "one to error, or a numbered series to cov, jk, bs, cfg or replica, as in --column stat=cov."
        )
    groups = [
        group for rows in groups_of(set_names) for group in _by_kind(str(set_names[rows[0]]), rows, blocks, points)
    ]
    sets = [_independent_set(name, rows, blocks, points) for name, rows in groups]
    sets = [_with_own_block(part, cells, points) if part.kind == "cov" else part for part in sets]
    if "correlation_length" in cells.names:
        lengths = np.ma.filled(cells.numbers(["correlation_length"])[:, 0], np.nan)
        _warn_of_similar_names("source", points.source[lengths > 0], points.take(lengths > 0))
        sets = [with_lengths(part, points, lengths) for part in sets]
    return value, sets


def _by_kind(name: str, rows: Integers, blocks: dict[str, Floats], points: Points) -> list[tuple[str, Integers]]:
    """Sources that differ in their kind of uncertainty cannot be correlated, so they need no sets of their own."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for source, own in points.take(rows).by_source().items():
        groups.setdefault(_kinds_in(rows[own], blocks), []).append(source)
    if len(groups) == 1:
        return [(name, rows)]
    return [
        (" ".join([name, *sources]).strip() or "no source", rows[np.isin(points.source[rows], sources)])
        for sources in groups.values()
    ]


def _kinds_in(rows: Integers, blocks: dict[str, Floats]) -> tuple[str, ...]:
    return tuple(kind for kind, block in blocks.items() if not np.isnan(block[rows]).all())


def _warn_of_similar_names(what: str, names: np.ndarray, points: Points) -> None:
    """A slip in the name of a set, or of a curve's source, would cut the row's correlations."""
    seen: dict[str, str] = {}
    # Accents are taken off, and then the letters that bear them too, since a wrong encoding garbles those.
    for name, form in itertools.product(dict.fromkeys(names.tolist()), ("NFKD", "NFC")):
        letters = re.sub(r"\x1b\[[\d;]*m|[^a-z0-9.+-]", "", unicodedata.normalize(form, name).casefold()).strip(".")
        if letters and seen.setdefault(letters, name) != name:
            warn(
                "similar-labels",
                f"{points.places[names == name][0]}: the {what}s {name!r} and {seen[letters]!r} count as independent, "
                "but their names are nearly the same. If they are one, spell them alike.",
            )
            return


def _columns_of(kind: str, cells: Cells) -> list[str]:
    """The columns of one kind of uncertainty, in the order of their numbers."""
    if kind == "error":
        return ["error"] if "error" in cells.names else []
    matches = [match for name in cells.names if (match := NUMBERED.fullmatch(name)) and match[1] == kind]
    matches.sort(key=lambda match: int(match[2]))
    for expected, match in enumerate(matches, start=1):
        if int(match[2]) != expected:
            raise InputError(
                f"{cells.path}: the column {match[0]} stands where {kind}_{expected} is expected. "
                "Number these columns from 1, without gaps; a central value goes in the column 'value'."
            )
    return [match[0] for match in matches]


def _independent_set(name: str, rows: Integers, blocks: dict[str, Floats], points: Points) -> IndependentSet:
    if len(kinds := _kinds_in(rows, blocks)) != 1:
        found = f"several kinds of uncertainty ({', '.join(kinds)})" if kinds else "no uncertainty"
        raise InputError(
            f"{points.places[rows[0]]}: this row's set has {found}. Give exactly one: error, cov_1 … cov_N, "
            "jk_1 … (jackknife), bs_1 … (bootstrap), cfg_1 … (one for each configuration) or replica_1 … (of a fit)."
        )
    array = without_empty_end(blocks[kinds[0]][rows])
    return IndependentSet(name, rows, kinds[0], array[:, 0] if kinds[0] == "error" else array)


def _with_own_block(part: IndependentSet, cells: Cells, points: Points) -> IndependentSet:
    """A set's cov columns count its own rows, those that it had before --where, or those of the whole table."""
    own, width, sets = cells.positions[part.rows], part.array.shape[1], cells.sets_in_file
    is_whole_table = len(cells.positions) == len(sets)
    before = own if is_whole_table else np.flatnonzero(sets == sets[own[0]])
    counted = next((rows for rows in (own, before) if len(rows) == width), np.arange(width))
    is_own = np.isin(counted, own)
    if is_own.sum() < len(own) or (is_whole_table and width > len(sets)):
        raise InputError(
            f"{points.places[part.rows[0]]}: this row's set has {len(own)} rows but {width} cov columns. "
            "Row i holds row i of the covariance matrix; if you removed a row, remove its column too."
        )
    points.take(part.rows).refuse(
        np.nan_to_num(part.array[:, np.isin(counted, cells.positions) & ~is_own]).any(axis=1),
        "this row has a covariance with a row of another set. Sets are independent: merge the two.",
    )
    return replace(part, array=part.array[:, is_own])
