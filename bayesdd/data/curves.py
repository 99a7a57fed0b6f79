"""Other people's fitted curves as data: replicas, and bands with a correlation length."""

from dataclasses import replace

import numpy as np

from bayesdd.data.observations import Observations
from bayesdd.data.points import KINDS, Points
from bayesdd.data.uncertainty import IndependentSet
from bayesdd.errors import InputError, check_number, warn
from bayesdd.messages import limits
from bayesdd.messages.formatting import first_few
from bayesdd.vocabulary.arrays import Floats


def with_floor(data: Observations, floor: float, kind: str = "replica") -> Observations:
    """A fit has few parameters, so its covariance is singular. Each point gains `floor` times its value as an error."""
    check_number("replica_floor", floor, 0, 1, closed=True)
    sets, notes = list(data.sets), list(data.notes)
    for position, part in enumerate(sets):
        if part.kind == kind:
            limits.POINTS_IN_A_FIT.check(len(part.rows), data.source)
            covariance = part.covariance() + np.diag((floor * data.value[part.rows]) ** 2)
            sets[position] = replace(part, kind="cov", array=covariance, is_curve=True, replicas=part.samples)
            notes.append(
                f"Each point of {data.source} has the spread of its replicas or members as its error, and gains an "
                f"independent error of {100 * floor:g}% of its value (replica_floor)."
            )
    return replace(data, sets=tuple(sets), notes=tuple(dict.fromkeys(notes)))


def curve_names(points: Points) -> np.ndarray:
    """Within a set, the rows of one channel, flavour, kind of functional and source form one curve."""
    kinds = np.argmax([points.is_kind(kind) for kind in KINDS], axis=0)
    return points.quantity + kinds.astype(str) + points.source


def with_lengths(part: IndependentSet, points: Points, lengths: Floats) -> IndependentSet:
    """The set with the correlation lengths that `along_curves` applies. A row whose length is NaN stays independent."""
    own, lengths = points.take(part.rows), lengths[part.rows]
    if np.isnan(lengths).all():
        return part
    if part.kind != "error":
        text = (
            "correlation_length goes with the column error. These rows have their own correlations, so it is ignored."
        )
        warn("unknown-columns", f"{own.places[0]}: {text}")
        return part
    own.refuse((lengths <= 0) | np.isinf(lengths), "correlation_length must be positive and finite, or else empty.")
    # A spreadsheet saves a merged cell in its first row only.
    curves, without_source = curve_names(own), curve_names(own.with_source(""))
    gaps = {
        "correlation_length": np.isnan(lengths) & np.isin(curves, curves[lengths > 0]),
        "source": np.isin(curves, without_source[(lengths > 0) & (own.source != "")]),
    }
    for name, is_empty in gaps.items():
        if is_empty.any():
            text = f"{name} is empty here but not in every row of the curve, so this row is independent of the curve."
            warn("empty-cell", f"{own.place_of(is_empty)}: {text} Fill the cell, or give the row a set of its own.")
    return replace(part, lengths=lengths)


def along_curves(part: IndependentSet, points: Points) -> IndependentSet:
    """The set with errors that correlate as exp(-distance/length) along each curve, if it has such lengths."""
    if (lengths := part.lengths) is None:
        return part
    own, error = points.take(part.rows), np.sqrt(part.variance())
    limits.POINTS_IN_A_FIT.check(len(own), f"{own.places[0]} and the rest of its set")
    curves, correlation = curve_names(own), np.eye(len(own))
    for curve in dict.fromkeys(curves[lengths > 0]):
        rows = np.flatnonzero((curves == curve) & (lengths > 0))
        correlation[np.ix_(rows, rows)] = _correlation(own.take(rows), lengths[rows])
    return replace(part, kind="cov", array=correlation * np.outer(error, error), is_curve=True)


def _correlation(points: Points, lengths: Floats) -> Floats:
    remedy = "If these are several curves, give each its own name in the column set."
    points.refuse(lengths != lengths[0], f"one curve has one correlation_length, and here it changes. {remedy}")
    varying = [name for name, column in points.kinematics().items() if len(np.unique(column)) > 1]
    if len(varying) > 1:
        raise InputError(
            f"{points.places[0]}: correlation_length is a distance along one column, but these rows of "
            f"{points.channel[0]} differ in {first_few(varying, len(varying))}. {remedy}"
        )
    position = points[varying[0] if varying else "t"]
    distance = np.abs(position - position[:, None])
    points.refuse(np.tril(distance == 0, -1).any(axis=1), f"this point of the curve is given twice. {remedy}")
    return np.exp(-distance / lengths[0])
