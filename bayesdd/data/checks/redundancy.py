"""Rows that add no information: the exact ones, and copies."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree

from bayesdd.data.points import LABEL_COLUMNS, Points, groups_of
from bayesdd.data.uncertainty import IndependentSet, for_each_row
from bayesdd.errors import InputError
from bayesdd.vocabulary.arrays import Booleans, Floats, Integers
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS

_ROUNDING = 1e-9
_SAME = 1e-5  # in units of the error
_MIRRORED = ("nu", "nubar", "x", "xi")
_SAME_SAMPLE = 1e-3  # in units of the samples' spread
# Independent fluctuations of this many samples, as unit vectors, are never this close.
_ENOUGH_SAMPLES, _SAME_DIRECTION = 10, 0.01


def exact_rows(points: Points, sets: Sequence[IndependentSet]) -> Booleans:
    """Without an error, and with a reason for that: a charge, z = 0, a symmetry, or the form of someone's fit."""

    @np.errstate(invalid="ignore")
    def has_no_error(part: IndependentSet) -> Booleans:
        if part.sample_count:
            return ~(np.ptp(part.array, axis=1) > 1e-12) & np.isfinite(part.array).all(axis=1)
        return ~(np.abs(part.variance()) > 1e-24)

    nu, nubar = points["nu"], points["nubar"]
    is_charge = (((nu == 0) & (nubar == 0)) | (points["n"] == 1)) & (points["t"] == 0)
    is_fitted = for_each_row(sets, lambda part: part.kind == "replica" and part.sample_count != 1)
    has_reason = is_charge | is_fitted | (points["z"] == 0) | (_odd_argument(points) == 0)
    return for_each_row(sets, has_no_error) & has_reason


def _odd_argument(points: Points) -> Floats:
    """The value of the variable in which each row is odd, or 1 if there is none."""
    of_amplitude = np.where(points.of_channel("is_d_term"), points["nubar"], points["nu"])
    argument = np.where(points.is_kind("gpd"), points["x"], np.nan_to_num(of_amplitude, nan=1))
    return np.where(points.of_channel("is_even"), 1, argument)


def mirror_signs(points: Points) -> Floats:
    """What takes each value to that at ν, ν̄, x and ξ ≥ 0."""
    return np.where(_odd_argument(points) < 0, -1.0, 1.0)


def equal_kinematics(points: Points, *, by_source: bool = False, rounding: float = _ROUNDING) -> list[Integers]:
    """Each group of two or more rows that measure the same, up to a mirror image."""
    columns = [np.abs(column) if name in _MIRRORED else column for name, column in points.kinematics().items()]
    is_negative = points.is_whole & (points["x"] < 0)  # a whole GPD has no parity in x
    names = points.quantity + points.source if by_source else points.quantity
    return groups_of(names, is_negative, *np.round(np.array(columns) / rounding), fewest=2)


def copies(points: Points, value: Floats, error: Floats, sets: Sequence[IndependentSet]) -> dict[int, int]:
    """For each row whose value and error or samples are an earlier one's, up to the symmetry's sign: that one."""
    sign, found = mirror_signs(points), dict[int, int]()
    samples = {
        int(row): each for part in sets if part.sample_count for row, each in zip(part.rows, part.array, strict=True)
    }

    def is_copy(row: int, earlier: int) -> bool:
        if abs(error[row] - error[earlier]) > _SAME * error[row]:
            return False
        own, other = (sign[each] * samples.get(each, np.zeros(1)) for each in (row, earlier))
        return own.shape == other.shape and bool(np.abs(own - other).max() <= _SAME * np.ptp(own))

    for group in equal_kinematics(points):
        group = group[np.argsort((sign * value)[group], kind="stable")]
        breaks = np.flatnonzero(np.diff(sign[group] * value[group]) > _SAME * error[group[1:]]) + 1
        for equal in np.split(group, breaks):
            originals: list[int] = []
            for row in sorted(equal.tolist()):
                if earlier := [each for each in originals if is_copy(row, each)]:
                    found[row] = earlier[0]
                else:
                    originals.append(row)
    return dict(sorted(found.items()))


def refuse_copied_samples(points: Points, sets: Sequence[IndependentSet]) -> None:
    """Refuse the samples of one row under another ensemble, set, z, ts or mu, whatever its kinematics."""
    sampled = [part for part in sets if part.sample_count]
    if not sampled:
        return
    own = points.take(np.concatenate([part.rows for part in sampled]))
    samples = [each for part in sampled for each in part.array]
    chain = np.repeat(np.arange(len(sampled)), [len(part.rows) for part in sampled])
    ensemble, label = (
        np.unique(np.nan_to_num([own[name] for name in names], nan=-np.inf), axis=1, return_inverse=True)[1]
        for names in (ENSEMBLE_COLUMNS, LABEL_COLUMNS)
    )
    # A local current's form factor is rightly the same at every z and mu.
    is_local = (own["n"] == 1) | ((own["nu"] == 0) & (own["nubar"] == 0))
    found = [
        (first, second)
        for first, second in _equal_samples(samples, chain)
        if ensemble[first] != ensemble[second]
        or (chain[first] != chain[second] if label[first] == label[second] else not is_local[first])
    ]
    # At another z or mu of one ensemble a rescaled row is no copy: evolution rescales a moment.
    found += [
        (first, second)
        for first, second in (_equal_fluctuations(samples, chain) if len(sampled) > 1 else [])
        if ensemble[first] != ensemble[second] or label[first] == label[second]
    ]
    quantity = own.quantity
    for first, second in found:
        if quantity[first] == quantity[second]:
            raise InputError(
                f"{own.places[second]}: the samples of this row ({own.label_of(second)}) are a copy of those of "
                f"{own.places[first]} ({own.label_of(first)}), so one measurement would count twice. Remove the copy, "
                "or give it its own samples."
            )


def _equal_samples(samples: list[Floats], chain: Integers) -> Iterator[tuple[int, int]]:
    """Pairs of rows. Different chains have no common order, so there a shuffled copy counts too."""
    mean, spread = np.transpose([(each.mean(), each.std()) for each in samples])
    sizes = np.column_stack([np.log(spread), np.arcsinh(mean / spread)])
    for first, second in sorted(KDTree(sizes).query_pairs(10 * _SAME_SAMPLE)):
        a, b = (samples[row] if chain[first] == chain[second] else np.sort(samples[row]) for row in (first, second))
        if len(a) == len(b) and (np.abs(a - b) <= _SAME_SAMPLE * spread[first] + 1e-7 * np.abs(a)).all():
            yield first, second


def _equal_fluctuations(samples: list[Floats], chain: Integers) -> list[tuple[int, int]]:
    """Pairs of rows of different chains: also if a copy is shifted, rescaled, cut short or made a jackknife."""

    def direction(each: Floats) -> Floats:
        return (each - each.mean()) / (each.std() * np.sqrt(len(each)))

    def are_parallel(a: Floats, b: Floats) -> bool:
        return bool(abs(direction(a[: len(b)]) @ direction(b[: len(a)])) > 1 - _SAME_DIRECTION**2)

    rows = [row for row, each in enumerate(samples) if len(each) >= _ENOUGH_SAMPLES and np.ptp(each[:_ENOUGH_SAMPLES])]
    # The first samples pick the candidates, so that not all pairs are compared.
    starts = np.reshape([np.abs(direction(samples[row][:_ENOUGH_SAMPLES])) for row in rows], (-1, _ENOUGH_SAMPLES))
    pairs = np.array(rows, dtype=np.intp)[KDTree(starts).query_pairs(2 * _SAME_DIRECTION, output_type="ndarray")]
    apart = pairs[chain[pairs[:, 0]] != chain[pairs[:, 1]]].tolist()
    return sorted((first, second) for first, second in apart if are_parallel(samples[first], samples[second]))
