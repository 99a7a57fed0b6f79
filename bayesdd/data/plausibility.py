"""Mistakes that leave a table valid but wrong. Each gets a warning or a refusal that names it."""

import numpy as np

from bayesdd.arrays import Floats
from bayesdd.data.points import Points
from bayesdd.data.redundancy import copies
from bayesdd.data.uncertainty import IndependentSet
from bayesdd.errors import InputError


def doubts(points: Points, value: Floats, error: Floats, sets: list[IndependentSet]) -> list[str]:
    found = [duplicates(points, value, error, sets), _negative_momentum_fraction(points, value, error)]
    found += [_lattice_units(points), _nearly_equal_z(points), *(_mean_among_samples(points, part) for part in sets)]
    return [doubt for doubt in found if doubt]


def duplicates(points: Points, value: Floats, error: Floats, sets: list[IndependentSet]) -> str | None:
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


def _nearly_equal_z(points: Points) -> str | None:
    z = np.unique(points["z"])
    if not (close := np.flatnonzero(np.diff(z) < 2e-3 * z[1:])).size:
        return None
    lower, upper = z[close[0] : close[0] + 2]
    return (
        f"{points.places[points['z'] == upper][0]}: z = {upper:.9g} and z = {lower:.9g} are fitted apart. "
        "If they are one separation, write them alike."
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
