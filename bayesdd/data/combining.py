"""Joining observations, with the correlations between them where those are known."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg
from scipy.sparse import csgraph

from bayesdd.data.checks.checking import with_curves, without_copies
from bayesdd.data.checks.plausibility import mistakes_between_rows
from bayesdd.data.checks.redundancy import refuse_copied_samples
from bayesdd.data.curves import curve_names
from bayesdd.data.interop import are_correlated, with_own_uncertainty
from bayesdd.data.observations import Observations
from bayesdd.data.points import Points
from bayesdd.data.uncertainty import IndependentSet
from bayesdd.errors import InputError, warn
from bayesdd.vocabulary.arrays import Floats

_SIGNIFICANT = 5  # standard deviations of a correlation between independent samples


def combine(parts: Sequence[Observations]) -> Observations:
    """Join observations that are independent of one another, such as two ensembles.

    Parts that were made from gvars, or from pyerrors `Obs`, keep any correlations between those numbers. So do
    replicas, and curves with a correlation length, whose sets have one name.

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
    for curve in dict.fromkeys(_curve(each, whole.points) for each in sets):
        whole = _with_curve_joined(whole, curve)
    mistakes = list(mistakes_between_rows(whole.points, whole.value, whole.error, whole.sets))
    # Joining curves may take rows out, but it keeps the sampled sets and their order.
    marks = (part.checksum if len(checksums) > 1 else "" for part in parts for each in part.sets if each.sample_count)
    sets = list(whole.sets)
    chains = [_chain(each, whole.points, next(marks)) if by_name and each.sample_count else None for each in sets]
    named = list(zip(sets, chains, strict=True))
    linked = [[(own is not None and own == other) or are_correlated(a, b) for a, own in named] for b, other in named]
    group = csgraph.connected_components(np.array(linked), directed=False)[1]
    sets = [_merged(list(itertools.compress(sets, group == each)), whole.value) for each in dict.fromkeys(group)]
    refuse_copied_samples(whole.points, sets)
    for mistake in mistakes:
        mistake.issue()
    for first, second in itertools.combinations(sets, 2):
        _warn_if_correlated(first, second, whole.points)
        _warn_if_one_curve(first, second, whole.points)
    if len({each.name for each in sets} - {""}) < len(sets):
        # In a file the names alone keep sets apart. A curve keeps its own if it can, to find parts that come later.
        numbered = [replace(each, name=f"{each.name}{number}") for number, each in enumerate(sets, start=1)]
        uses = Counter(each.name for each in (*sets, *numbered))
        sets = [
            old if old.is_curve and old.name and uses[old.name] == 1 else new
            for old, new in zip(sets, numbered, strict=True)
        ]
    return replace(whole, sets=tuple(sets))


def _curve(part: IndependentSet, points: Points) -> tuple[object, ...] | None:
    """What the parts of one named curve, or of one fit's replicas, have in common."""
    if part.name and part.replicas is not None:
        return part.name, part.replicas.shape[1], frozenset(points.take(part.rows).by_ensemble())
    return (part.name,) if part.name and part.lengths is not None else None


def _with_curve_joined(data: Observations, curve: tuple[object, ...] | None) -> Observations:
    """As if the parts of that curve had come in one table. Parts that one table could not hold stay apart."""
    own = [each for each in data.sets if curve and _curve(each, data.points) == curve]
    if len(own) < 2:
        return data
    whole = replace(own[0], rows=np.concatenate([each.rows for each in own]))
    if whole.replicas is None:
        error, lengths = data.error[whole.rows], np.hstack([each.lengths for each in own])  # type: ignore[misc]
        whole = replace(whole, kind="error", array=error, lengths=lengths)
    else:
        # Each part's own block has its floor already.
        replicas = np.vstack([each.replicas for each in own])  # type: ignore[misc]
        is_own = linalg.block_diag(*(np.ones(each.array.shape, dtype=bool) for each in own))
        covariance = np.where(is_own, linalg.block_diag(*(each.array for each in own)), np.cov(replicas))
        whole = replace(whole, array=covariance, replicas=replicas)
    sets = tuple(whole if each is own[0] else each for each in data.sets if each not in own[1:])
    try:
        return with_curves(without_copies(replace(data, sets=sets), of_samples=False))
    except InputError as conflict:
        warn("correlated-sets", f"{conflict} As it is, the parts of the set {whole.name!r} count as independent.")
        return data


def _chain(part: IndependentSet, points: Points, checksum: str) -> tuple[object, ...] | None:
    """What named samples of the same configurations have in common."""
    if not part.name:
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


def _warn_if_one_curve(first: IndependentSet, second: IndependentSet, points: Points) -> None:
    """Of sets that could not be joined: without a name, or under one name with different kinds of uncertainty."""
    have_lengths = first.lengths is not None and second.lengths is not None
    is_named_curve = first.name and (first.is_curve or second.is_curve)
    if first.name.casefold() != second.name.casefold() or not (have_lengths or is_named_curve):
        return
    own, other = points.take(first.rows), points.take(second.rows)
    if set(curve_names(own)) & set(curve_names(other)) and own.by_label().keys() & other.by_label().keys():
        warn(
            "correlated-sets",
            f"{own.places[0]} and {other.places[0]} may be of one curve, but count as independent. If they are, give "
            "both the same set (--constant set=NAME, or name in from_arrays) and the same correlation_length or "
            "replicas. If not, give them different sets.",
        )


def _warn_if_correlated(first: IndependentSet, second: IndependentSet, points: Points) -> None:
    if first.samples is None or second.samples is None or (count := first.samples.shape[1]) != second.samples.shape[1]:
        return
    # Someone's fit gives both channels of a GPD, and a fit with the sea takes them together.
    fitted = points.of_channel("gpd") if first.is_curve else points.channel
    if not set(fitted[first.rows]) & set(fitted[second.rows]):
        return
    # Each set's strongest mode, so that there is one number to judge.
    modes = []
    for samples in first.samples, second.samples:
        unit = (samples - samples.mean(axis=1, keepdims=True)) / samples.std(axis=1, keepdims=True)
        modes.append(np.linalg.svd(unit[:: -(-len(unit) // 200)], full_matrices=False)[2][0])
    if abs(correlation := modes[0] @ modes[1]) * math.sqrt(count) > _SIGNIFICANT:
        warn(
            "correlated-sets",
            f"the samples of {points.places[first.rows[0]]} and of {points.places[second.rows[0]]} are correlated, by "
            f"{abs(correlation):.2f}, but count as independent. A fit of both would have wrong bands. If they are "
            "from the same configurations or fit, give both files one ensemble and one set: --constant set=NAME, or "
            "one call of from_arrays.",
        )
