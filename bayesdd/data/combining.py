"""Joining observations, with the correlations between them where those are known."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csgraph

from bayesdd.arrays import Floats
from bayesdd.data.interop import are_correlated, with_own_uncertainty
from bayesdd.data.observations import Observations
from bayesdd.data.plausibility import mistakes_between_rows
from bayesdd.data.points import Points
from bayesdd.data.redundancy import refuse_copied_samples
from bayesdd.data.uncertainty import IndependentSet
from bayesdd.errors import InputError, warn

_SIGNIFICANT = 5  # standard deviations of a correlation between independent samples


def combine(parts: Sequence[Observations]) -> Observations:
    """Join observations that are independent of one another, such as two ensembles.

    Parts that were made from gvars, or from pyerrors `Obs`, keep any correlations between those numbers.

    Parameters
    ----------
    parts
        Observations with one mesh and one regularisation.

    Returns
    -------
    Observations
        All the points, in the order of the parts.
    """
    return joined(parts, by_name=False)


def joined(parts: Sequence[Observations], *, by_name: bool) -> Observations:
    """With `by_name`, samples of one kind and number under one name and ensemble are of the same configurations."""
    if not parts:
        raise InputError("combine got no observations. Give a list of one or more.")
    if len({(part.mesh, part.regularisation) for part in parts}) > 1:
        raise InputError("these observations differ in their mesh or regularisation. Give all the same.")
    starts = np.cumsum([0, *map(len, parts[:-1])])
    sets = [replace(s, rows=s.rows + start) for part, start in zip(parts, starts, strict=True) for s in part.sets]
    checksums = sorted({part.checksum for part in parts} - {""})
    whole = replace(
        parts[0],
        points=Points.concatenate([part.points for part in parts]).with_merged_labels(),
        value=np.concatenate([part.value for part in parts]),
        sets=tuple(sets),
        source=" + ".join(dict.fromkeys(part.source for part in parts)),
        simulated=any(part.simulated for part in parts),
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        checksum="+".join(checksums),
    )
    mistakes = list(mistakes_between_rows(whole.points, whole.value, whole.error, sets))
    marks = [part.checksum if len(checksums) > 1 else "" for part in parts for _ in part.sets]
    chains = [_chain(each, whole.points, mark) if by_name else None for each, mark in zip(sets, marks, strict=True)]
    named = list(zip(sets, chains, strict=True))
    linked = [[(own is not None and own == other) or are_correlated(a, b) for a, own in named] for b, other in named]
    group = csgraph.connected_components(np.array(linked), directed=False)[1]
    sets = [_merged(list(itertools.compress(sets, group == each)), whole.value) for each in dict.fromkeys(group)]
    refuse_copied_samples(whole.points, sets)
    for mistake in mistakes:
        mistake.issue()
    for first, second in itertools.combinations(sets, 2):
        _warn_if_correlated(first, second, whole.points)
    if len({each.name for each in sets} - {""}) < len(sets):
        # In a file the names alone keep sets apart.
        sets = [replace(each, name=f"{each.name}{number}") for number, each in enumerate(sets, start=1)]
    return replace(whole, sets=tuple(sets))


def _chain(part: IndependentSet, points: Points, checksum: str) -> tuple[object, ...] | None:
    """What named samples of the same configurations have in common."""
    if not (part.name and part.sample_count):
        return None
    ensembles = set(points.take(part.rows).by_ensemble())
    return part.name, part.kind, part.sample_count, part.origin is None, ensembles, checksum


def _merged(sets: list[IndependentSet], value: Floats) -> IndependentSet:
    if len(sets) == 1:
        return sets[0]
    rows = np.concatenate([each.rows for each in sets])
    origins = [each.origin for each in sets if each.origin is not None]
    if not origins:
        return replace(sets[0], rows=rows, array=np.vstack([each.array for each in sets]))
    own_value, own = with_own_uncertainty(np.concatenate(origins), "combine")
    # An imaginary part may have been flipped since.
    sign = np.where(np.signbit(own_value) == np.signbit(value[rows]), 1.0, -1.0)
    return replace(own, name=sets[0].name, rows=rows).with_signs(sign)


def _warn_if_correlated(first: IndependentSet, second: IndependentSet, points: Points) -> None:
    count = first.sample_count
    channels = set(points.channel[first.rows]) & set(points.channel[second.rows])
    if not count or count != second.sample_count or not channels:
        return
    # Each set's strongest mode, so that there is one number to judge.
    modes = []
    for each in first, second:
        unit = each.scaled_deviations() / np.sqrt(each.variance())[:, None]
        modes.append(np.linalg.svd(unit[:: -(-len(unit) // 200)], full_matrices=False)[2][0])
    if abs(correlation := modes[0] @ modes[1]) * math.sqrt(count) > _SIGNIFICANT:
        warn(
            "correlated-sets",
            f"the samples of {points.places[first.rows[0]]} and of {points.places[second.rows[0]]} are correlated, by "
            f"{abs(correlation):.2f}, but count as independent. A fit of both would have wrong bands. If they are "
            "from the same configurations, give both files one ensemble and one set: --constant set=NAME, or one call "
            "of from_arrays.",
        )
