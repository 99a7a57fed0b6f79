"""Rows that add no information: the exact ones at the origin, and copies."""

from collections.abc import Iterator, Sequence

import numpy as np

from bayesdd.arrays import Booleans, Floats, Integers
from bayesdd.channels import D_TERM
from bayesdd.data.points import Points
from bayesdd.data.uncertainty import IndependentSet

_ROUNDING = 1e-9
_SAME = 1e-5  # in units of the error
_MIRRORED = ("nu", "nubar", "x", "xi")


def exact_at_origin(points: Points, sets: Sequence[IndependentSet]) -> Booleans:
    """Without an error, and at z = 0, at ν = ν̄ = t = 0, or where an imaginary part vanishes by symmetry."""
    has_no_error = np.empty(len(points), dtype=bool)
    for part in sets:
        if part.sample_count:
            has_no_error[part.rows] = ~(np.ptp(part.array, axis=1) > 1e-12) & np.isfinite(part.array).all(axis=1)
        else:
            has_no_error[part.rows] = ~(np.abs(part.variance()) > 1e-24)
    nu, nubar = points["nu"], points["nubar"]
    is_trivial = ((nu == 0) & (nubar == 0) & (points["t"] == 0)) | (points["z"] == 0)
    return has_no_error & (is_trivial | (_odd_argument(points) == 0))


def _odd_argument(points: Points) -> Floats:
    """That in which each row is odd, or 1 if there is none."""
    of_amplitude = np.where(points.channel == D_TERM, points["nubar"], points["nu"])
    argument = np.where(points.is_kind("gpd"), points["x"], np.nan_to_num(of_amplitude, nan=1))
    return np.where(np.strings.endswith(points.channel, "-"), 1, argument)


def mirror_signs(points: Points) -> Floats:
    """What takes each value to that at ν, ν̄, x and ξ ≥ 0."""
    return np.where(_odd_argument(points) < 0, -1.0, 1.0)


def equal_kinematics(points: Points) -> Iterator[Integers]:
    """Each group of two or more rows that measure the same, up to a mirror image."""
    columns = [np.abs(column) if name in _MIRRORED else column for name, column in points.used_columns().items()]
    table = np.column_stack([np.unique(points.channel, return_inverse=True)[1], *columns])
    _, group, counts = np.unique(
        np.nan_to_num(np.round(table / _ROUNDING), nan=np.inf), axis=0, return_inverse=True, return_counts=True
    )
    shared = np.flatnonzero(counts[group] > 1)
    if len(shared):
        yield from np.split(shared[np.argsort(group[shared], kind="stable")], np.cumsum(counts[counts > 1])[:-1])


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
