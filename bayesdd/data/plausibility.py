"""Mistakes that leave a table valid but wrong. Each gets a warning or a refusal that names it."""

import itertools
from collections.abc import Iterator

import numpy as np

from bayesdd.arrays import Floats
from bayesdd.data.points import Points
from bayesdd.data.redundancy import copies
from bayesdd.data.uncertainty import IndependentSet
from bayesdd.errors import InputError
from bayesdd.labels import ENSEMBLE_COLUMNS, same_label
from bayesdd.qcd.coupling import HBAR_C

_LIGHTEST_PION = 0.03  # GeV
_SMALLEST_BOX = 0.5  # fm
_FEWEST_SPACINGS = 7.5
# Relative. Different spacings give separations that are close by chance, such as 5 × 0.094 and 4 × 0.118.
_NEAR, _NEAR_ACROSS_ENSEMBLES = 1e-2, 2e-3
_TOO_MANY_FOR_CHANCE = 3


def refuse_impossible_ensembles(points: Points) -> None:
    """For data only: a prediction may go where no simulation does."""
    spacing, mass, box = (points[name] for name in ENSEMBLE_COLUMNS)
    remedy = "Give pion_mass in GeV, and spacing and box in fm. Leave out any --unit for a column that is so already."
    points.refuse(
        mass < _LIGHTEST_PION,
        lambda row: f"pion_mass = {mass[row]:g} GeV is lighter than on any ensemble, as if converted twice. {remedy}",
    )
    points.refuse(
        box < np.fmax(_SMALLEST_BOX, _FEWEST_SPACINGS * spacing),
        lambda row: (
            f"box = {box[row]:g} fm is under {_SMALLEST_BOX:g} fm or {_FEWEST_SPACINGS:.0f} spacings, as if converted "
            f"twice. {remedy}"
        ),
    )
    points.refuse(
        mass * box < HBAR_C,
        lambda row: (
            f"pion_mass = {mass[row]:g} GeV and box = {box[row]:g} fm give m_π L = "
            f"{mass[row] * box[row] / HBAR_C:.2g}, and below 1 no hadron fits in the box. {remedy}"
        ),
    )


def doubts(points: Points, value: Floats, error: Floats, sets: list[IndependentSet]) -> list[str]:
    found = [_negative_momentum_fraction(points, value, error), _lattice_units(points)]
    found += [_mean_among_samples(points, part) for part in sets]
    return doubts_between_rows(points, value, error, sets) + [doubt for doubt in found if doubt]


def doubts_between_rows(points: Points, value: Floats, error: Floats, sets: list[IndependentSet]) -> list[str]:
    """Those that can also arise from joining files."""
    found = [_duplicates(points, value, error, sets), next(_doubtful_ensembles(points, value, error), None)]
    found += [_near_miss(points, name) for name in ("z", "ts", "mu") if name in points.used_columns()]
    return [doubt for doubt in found if doubt]


def _duplicates(points: Points, value: Floats, error: Floats, sets: list[IndependentSet]) -> str | None:
    """Of copies in sets that are given as independent."""
    if not (found := copies(points, value, error, sets)):
        return None
    row, earlier = next(iter(found.items()))
    message = f"{points.places[row]}: this row duplicates {points.places[earlier]} (repeats: {len(found)})"
    # Two rounded values can agree by chance; two rows of samples cannot.
    if any(part.sample_count and row in part.rows for part in sets):
        raise InputError(f"{message}. Remove the copies.")
    return f"{message}. In another set, a copy counts as a second measurement, and narrows the bands."


def _negative_momentum_fraction(points: Points, value: Floats, error: Floats) -> str | None:
    """At small ν, Im = -ν ⟨x⟩."""
    small = (points.channel == "H+") & (np.abs(points["nu"]) < 4) & (np.abs(points["nubar"]) < 2) & (points["nu"] != 0)
    if not small.any() or np.median((value * np.sign(points["nu"]) / error)[small]) < 2:
        return None
    return (
        f"{points.places[small][0]}: the imaginary part of H has the sign of ν, which implies a negative momentum "
        "fraction. Our convention is Im = -2∫ sin(βν) cos(αν̄) h; for the opposite one, give --flip-imaginary."
    )


def _lattice_units(points: Points) -> str | None:
    given = ~np.isnan(points["z"])
    if not given.any() or (points["z"][given] % 1).any():
        return None
    return (
        f"{points.places[given][0]}: every z is a whole number, which looks like lattice units, but z is in fm. "
        "Give the lattice spacing with --z-unit."
    )


def _near_miss(points: Points, name: str) -> str | None:
    column = points[name]
    on_each = [(column[rows], _NEAR) for rows in points.by_ensemble().values()]
    for among, tolerance in (column, _NEAR_ACROSS_ENSEMBLES), *on_each:
        values = np.unique(among)
        if (close := np.flatnonzero(same_label(values[:-1], values[1:], tolerance))).size:
            lower, upper = values[close[0] : close[0] + 2]
            return (
                f"{points.places[column == upper][0]}: {name} = {upper:.9g} and {name} = {lower:.9g} are fitted apart. "
                f"If they are one {name}, write them alike."
            )
    return None


def _doubtful_ensembles(points: Points, value: Floats, error: Floats) -> Iterator[str]:
    ensembles = points.by_ensemble()
    numbers = {key: set(zip(value[rows], error[rows], strict=True)) for key, rows in ensembles.items()}
    for first, second in itertools.combinations(ensembles, 2):
        place, other = (points.places[ensembles[key][0]] for key in (second, first))
        if same_label(first, second, _NEAR).all():
            pairs = zip(ENSEMBLE_COLUMNS, second, first, strict=True)
            misses = ", ".join(f"{name} = {a:.9g} and {name} = {b:.9g}" for name, a, b in pairs if a != b)
            yield (
                f"{place}: {misses} ({other}) count as two ensembles, which are independent and fitted apart. If they "
                "are one, write them alike."
            )
        shared = len(numbers[first] & numbers[second])
        if shared >= max(_TOO_MANY_FOR_CHANCE, min(len(numbers[first]), len(numbers[second])) / 2):
            yield (
                f"{place}: {shared} values of this ensemble, with their errors, are also those of the ensemble of "
                f"{other}. A copy counts as a second measurement, and narrows the bands: remove it."
            )


def _mean_among_samples(points: Points, part: IndependentSet) -> str | None:
    if (part.sample_count or 0) < 8:
        return None
    deviations = part.array - part.array.mean(axis=1, keepdims=True)
    distance = np.sqrt(((deviations / deviations.std(axis=1, keepdims=True)) ** 2).mean(axis=0))
    for column in 0, len(distance) - 1:
        if distance[column] < min(0.03, np.delete(distance, column).min() / 30):
            return (
                f"{points.places[part.rows[0]]}: {part.kind}_{column + 1}{part.mention} is the mean of the other "
                "columns, not a sample. Call it 'value', and number the samples from 1."
            )
    return None
