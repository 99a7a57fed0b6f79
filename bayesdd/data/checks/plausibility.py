"""Mistakes that leave a table valid but wrong. Each gets a warning or a refusal that names it."""

import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal

import numpy as np

from bayesdd.data.checks.redundancy import copies, equal_kinematics, mirror_signs
from bayesdd.data.points import Points
from bayesdd.data.uncertainty import IndependentSet, for_each_row
from bayesdd.errors import Diagnostic, InputError
from bayesdd.qcd.constants import HBAR_C
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS, same_label

_LIGHTEST_PION = 0.03  # GeV
_SMALLEST_BOX = 0.5  # fm
_FEWEST_SPACINGS = 7.5
# Relative. Different spacings give separations that are close by chance, such as 5 × 0.094 and 4 × 0.118.
_NEAR, _NEAR_ACROSS_ENSEMBLES = 1e-2, 2e-3
_TOO_MANY_FOR_CHANCE = 3
_UNLIKELY = 1e-4
_NEGLIGIBLE = 0.02  # of an error
_ROUNDED_KINEMATICS = 0.01


def refuse_impossible_ensembles(points: Points) -> None:
    """For data only: a prediction may go where no simulation does."""
    spacing, mass, box = (points[name] for name in ENSEMBLE_COLUMNS)
    remedy = "Give pion_mass in GeV, and spacing and box in fm. Leave out any --unit for a column that is so already."
    twice = f"as if converted twice. {remedy}"
    points.refuse(mass < _LIGHTEST_PION, f"pion_mass = {{pion_mass:g}} GeV is lighter than on any ensemble, {twice}")
    points.refuse(
        box < np.fmax(_SMALLEST_BOX, _FEWEST_SPACINGS * spacing),
        f"box = {{box:g}} fm is under {_SMALLEST_BOX:g} fm or {_FEWEST_SPACINGS:.0f} spacings, {twice}",
    )
    points.refuse(
        mass * box < HBAR_C,
        lambda row: (
            f"pion_mass = {mass[row]:g} GeV and box = {box[row]:g} fm give m_π L = "
            f"{mass[row] * box[row] / HBAR_C:.2g}, and below 1 no hadron fits in the box. {remedy}"
        ),
    )


def likely_mistakes(
    points: Points, value: Floats, error: Floats, sets: Sequence[IndependentSet]
) -> Iterator[Diagnostic]:
    yield from mistakes_between_rows(points, value, error, sets)
    # At small ν, Im = -ν ⟨x⟩.
    nu, z = points["nu"], points["z"]
    small = points.of_channel("gives_momentum") & (np.abs(nu) < 4) & (np.abs(points["nubar"]) < 2) & (nu != 0)
    if small.any() and np.median((value * np.sign(nu) / error)[small]) >= 2:
        yield Diagnostic(
            "imaginary-sign",
            f"the imaginary part of {points.of_channel('gpd')[small][0]} has the sign of ν, which implies a negative "
            "momentum fraction. Our convention is Im = -2∫ sin(βν) cos(αν̄) h; for the opposite one, give "
            "--flip-imaginary.",
        ).at(points.places[small][0])
    if (given := ~np.isnan(z)).any() and not (z[given] % 1).any():
        yield Diagnostic(
            "z-unit",
            f"{points.places[given][0]}: every z is a whole number, which looks like lattice units, but z is in fm. "
            "Give the lattice spacing with --z-unit.",
        )
    for part in sets:
        yield from _mean_among_samples(points, part)


def mistakes_between_rows(
    points: Points, value: Floats, error: Floats, sets: Sequence[IndependentSet]
) -> Iterator[Diagnostic]:
    """The mistakes that can also arise from joining files; of each kind, the first."""
    if found := copies(points, value, error, sets):
        row, earlier = next(iter(found.items()))
        message = f"{points.places[row]}: this row duplicates {points.places[earlier]} (repeats: {len(found)})"
        # Two rounded values can agree by chance; two rows of samples cannot.
        if any(part.sample_count and row in part.rows for part in sets):
            raise InputError(f"{message}. Remove the copies.")
        effect = "In another set, a copy counts as a second measurement, and narrows the bands."
        yield Diagnostic("counted-twice", f"{message}. {effect}")
    else:
        yield from itertools.islice(_rounded_copies(points, value, error, sets), 1)
    yield from itertools.islice(_similar_ensembles(points, value, error), 1)
    for name in ("z", "ts", "mu"):
        if name in points.used_columns():
            yield from itertools.islice(_similar_labels(points, name), 1)


def _rounded_copies(
    points: Points, value: Floats, error: Floats, sets: Sequence[IndependentSet]
) -> Iterator[Diagnostic]:
    """Two sets or sources that agree to their last digits at most of their common points, as chance would not."""
    owner = list(zip(for_each_row(sets, sets.index).tolist(), points.source.tolist(), strict=True))
    value, comparable, agreeing = mirror_signs(points) * value, Counter[object](), defaultdict(list)
    for group in equal_kinematics(points, rounding=_ROUNDED_KINEMATICS) if len(set(owner)) > 1 else ():
        comparable.update({owner[row] for row in group})
        for pair in itertools.pairwise(group[np.argsort(value[group])]):
            first, second = sorted(pair, key=owner.__getitem__)
            last_digit = max(10.0 ** int(Decimal(str(value[row])).as_tuple().exponent) for row in pair)
            spread = math.hypot(error[first], error[second])
            tolerance = max(0.501 * last_digit, _NEGLIGIBLE * spread)
            if owner[first] != owner[second] and abs(value[first] - value[second]) <= tolerance:
                agreeing[owner[first], owner[second]].append((first, second, math.erf(tolerance / spread / 2**0.5)))
    for owners, pairs in agreeing.items():
        firsts, seconds, chances = zip(*pairs, strict=True)
        is_most = len(pairs) >= max(_TOO_MANY_FOR_CHANCE, 0.7 * min(comparable[each] for each in owners))
        if is_most and math.prod(chances) < _UNLIKELY:
            yield Diagnostic(
                "counted-twice",
                f"{points.places[seconds[0]]}: this row repeats {points.places[firsts[0]]} up to rounding (repeats: "
                f"{len(pairs)}). In another set or source, a copy counts as a second measurement, and narrows the "
                "bands: remove it.",
            )


def _similar_labels(points: Points, name: str) -> Iterator[Diagnostic]:
    column = points[name]
    on_each = [(column[rows], _NEAR) for rows in points.by_ensemble().values()]
    for among, tolerance in (column, _NEAR_ACROSS_ENSEMBLES), *on_each:
        values = np.unique(among)
        if (close := np.flatnonzero(same_label(values[:-1], values[1:], tolerance))).size:
            lower, upper = values[close[0] : close[0] + 2]
            apart = f"{points.places[column == upper][0]}: {name} = {upper:.9g} and {name} = {lower:.9g}"
            yield Diagnostic("similar-labels", f"{apart} are fitted apart. If they are one {name}, write them alike.")


def _similar_ensembles(points: Points, value: Floats, error: Floats) -> Iterator[Diagnostic]:
    ensembles = points.by_ensemble()
    numbers = {key: set(zip(value[rows], error[rows], strict=True)) for key, rows in ensembles.items()}
    for first, second in itertools.combinations(ensembles, 2):
        place, other = (points.places[ensembles[key][0]] for key in (second, first))
        if same_label(first, second, _NEAR).all():
            pairs = zip(ENSEMBLE_COLUMNS, second, first, strict=True)
            misses = ", ".join(f"{name} = {a:.9g} and {name} = {b:.9g}" for name, a, b in pairs if a != b)
            yield Diagnostic(
                "similar-labels",
                f"{place}: {misses} ({other}) count as two ensembles, which are independent and fitted apart. If they "
                "are one, write them alike.",
            )
        shared = len(numbers[first] & numbers[second])
        if shared >= max(_TOO_MANY_FOR_CHANCE, min(len(numbers[first]), len(numbers[second])) / 2):
            yield Diagnostic(
                "counted-twice",
                f"{place}: {shared} values of this ensemble, with their errors, are also those of the ensemble of "
                f"{other}. A copy counts as a second measurement, and narrows the bands: remove it.",
            )


def _mean_among_samples(points: Points, part: IndependentSet) -> Iterator[Diagnostic]:
    if (part.sample_count or 0) < 8:
        return
    deviations = part.array - part.array.mean(axis=1, keepdims=True)
    distance = np.sqrt(((deviations / deviations.std(axis=1, keepdims=True)) ** 2).mean(axis=0))
    for column in 0, len(distance) - 1:
        if distance[column] < min(0.03, np.delete(distance, column).min() / 30):
            yield Diagnostic(
                "mean-among-samples",
                f"{points.places[part.rows[0]]}: {part.kind}_{column + 1}{part.mention} is the mean of the other "
                "columns, not a sample. Call it 'value', and number the samples from 1.",
            )
