"""Choosing rows by any column, and noticing when a column that is not ours should have chosen them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayesdd.data.checks.redundancy import equal_kinematics, mirror_signs
from bayesdd.data.observations import Observations
from bayesdd.data.points import ISOVECTOR, NUMERIC_COLUMNS, tidy_texts
from bayesdd.errors import InputError, suggestion
from bayesdd.messages.formatting import first_few
from bayesdd.readers.tables.cells import Cells
from bayesdd.readers.tables.names import PARTS, STAND_INS, canonical, channel_name, is_known
from bayesdd.readers.tables.numbers import plain_number
from bayesdd.storage.text import plain
from bayesdd.vocabulary.arrays import Booleans
from bayesdd.vocabulary.channels import GPDS
from bayesdd.vocabulary.labels import same_label

_LISTED = 8
# Rows disagree far beyond their errors when χ² for each comparison, and the largest pull, exceed these.
_FAR_CHI2, _FAR_PULL = 9, 5


def matching(column: Sequence[str], wanted: float | str, name: str, ours: str, place: str) -> Booleans:
    """As numbers where both are numbers, and otherwise as text. Failing that, commas may part several values.

    `name` is what the user calls the column, and `ours` what the format does.
    """

    def is_equal(cell: str, text: str) -> bool:
        if ours == "channel":  # a whole GPD stands for both of its channels
            return cell == channel_name(text) or cell in GPDS.get(channel_name(text), ())
        if ours == "flavour" and len({each or ISOVECTOR for each in tidy_texts(ours, [cell, text])}) == 1:
            return True
        if cell.strip("'") == text or (own := plain_number(cell)) is None or (number := plain_number(text)) is None:
            return cell.strip("'") == text
        # Another column may hold serial numbers, of which every digit counts.
        return bool(same_label(own, number)) if ours in NUMERIC_COLUMNS else math.isclose(own, number, rel_tol=1e-9)

    def equal(text: str) -> Booleans:
        distinct = {cell: is_equal(plain(cell), text) for cell in set(column)}
        return np.array([distinct[cell] for cell in column])

    text = plain(str(wanted)).strip()
    if (whole := equal(text)).any():
        return whole
    each = [equal(part.strip()) for part in text.split(",")]
    if not all(found.any() for found in each):
        raise InputError(f"{place}: no row has {name} = {wanted}. Choose from: {first_few(column, _LISTED)}.")
    return np.any(each, axis=0)


def chosen_rows(cells: Cells, where: Mapping[str, float | str]) -> Cells:
    """A column may be named as the file has it, or as it is mapped."""
    chosen, names = np.ones(len(cells.rows), dtype=bool), list(cells.names)
    for name, wanted in where.items():
        found = [i for i, title in enumerate(cells.header) if canonical(title, {}) == canonical(name, {})]
        found += [i for i, own in enumerate(cells.names) if own == canonical(name, {})]
        if not found:
            raise InputError(
                f"{cells.path}: --where names the column {name!r}, which is not there. "
                f"{suggestion(name, cells.header[:20])}"
            )
        ours, column = cells.names[found[0]], cells.rows[:, found[0]]
        own = (
            _in_channels(cells, wanted, name)
            if ours == "channel"
            else matching(column.tolist(), wanted, name, ours, str(cells.path))
        )
        chosen &= own
        if len(set(column[own])) == 1 and not is_known(ours) and ours not in STAND_INS:
            names[found[0]] = ""
    if not chosen.any():
        raise InputError(f"{cells.path}: no row meets all of --where at once. Leave a condition out.")
    return replace(cells, names=names).take(chosen)


def _in_channels(cells: Cells, wanted: float | str, name: str) -> Booleans:
    """By the channels that the rows will have. Of re and im side by side, a part that is not wanted is emptied."""
    parts = [part for part in PARTS if part in cells.names]
    rows = list(zip(map(channel_name, cells.text("channel")), map(plain_number, cells.text("n")), strict=True))
    held = [_channel_of(channel, n, part) for part in parts or [""] for channel, n in rows]
    is_wanted = matching(held, wanted, name, "channel", str(cells.path)).reshape(-1, len(rows))
    for part, is_kept in zip(parts, is_wanted, strict=False):
        cells.rows[np.ix_(~is_kept, np.isin(cells.names, [part, f"{part}_error"]))] = ""
    return is_wanted.any(axis=0)


def _channel_of(channel: str, n: float | None, part: str) -> str:
    """Under a whole GPD, a moment's parity picks the channel, and otherwise the part re or im does."""
    if channel in GPDS and n is not None and math.isfinite(n):
        return GPDS[channel][0 if n % 2 == 1 else 1]
    return GPDS[channel][PARTS.index(part)] if channel in GPDS and part else channel


def refuse_mixed_quantities(cells: Cells, data: Observations) -> None:
    """Where rows of equal kinematics disagree far beyond their errors, and an ignored column sets them apart."""
    if not (unknown := cells.unknown_columns()) or not (groups := equal_kinematics(data.points, by_source=True)):
        return
    rows_left = cells.rows[np.isin(cells.places, data.points.places)]
    value, weight = mirror_signs(data.points) * data.value, data.error**-2
    suspects = []
    for column in unknown:
        labels = rows_left[:, column].astype(str)
        # A serial number, or another result, sets every row apart and tells nothing.
        if len(set(labels)) == len(labels) > 2 and all(plain_number(label) is not None for label in labels):
            continue
        pulls = {}
        for group in groups:
            first, *others = (group[labels[group] == label] for label in dict.fromkeys(labels[group]))
            for other in others:
                means = [np.average(value[rows], weights=weight[rows]) for rows in (first, other)]
                error = math.sqrt(sum(1 / weight[rows].sum() for rows in (first, other)))
                pulls[first[0], other[0]] = abs(means[0] - means[1]) / error
        sizes = np.array(list(pulls.values()))
        if len(sizes) and np.mean(sizes**2) > _FAR_CHI2 and sizes.max() > _FAR_PULL:
            suspects.append(
                (len(set(labels)), -np.mean(sizes**2), column, list(pulls)[sizes.argmax()], sizes.max(), labels)
            )
    if suspects:
        _, _, column, (first, other), pull, labels = min(suspects, key=lambda suspect: suspect[:3])
        title = cells.header[column]
        raise InputError(
            f"{data.points.places[other]}: this row has the kinematics of {data.points.places[first]}, but differs "
            f"from it by {pull:.0f} times their errors. The column {title!r}, which is not ours, sets them apart: it "
            f"has {first_few(labels.tolist(), _LISTED)}.\nFit one kind, as with --where '{title}={labels[first]}'. "
            "If it tells ensembles apart, map it to spacing, pion_mass or box with --column; if flavours, to flavour. "
            f"If they do measure the same, give --column '{title}='."
        )
