"""What every reader ends with: pass over what is redundant, refuse what is invalid, and warn of likely mistakes."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesdd.basis.mesh import Mesh
from bayesdd.data.checks.plausibility import likely_mistakes, refuse_impossible_ensembles
from bayesdd.data.checks.redundancy import copies, exact_rows, refuse_copied_samples
from bayesdd.data.curves import along_curves
from bayesdd.data.observations import Observations, names_in
from bayesdd.data.points import Points, groups_of
from bayesdd.data.regularisation import few_samples
from bayesdd.data.uncertainty import IndependentSet, for_each_row, without_empty_end
from bayesdd.errors import Diagnostic, InputError, check_type, warn
from bayesdd.vocabulary.arrays import Booleans, Floats
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS


def checked_observations(
    points: Points,
    value: Floats,
    sets: Sequence[IndependentSet],
    *,
    source: str,
    mesh: Mesh | None,
    simulated: bool = False,
) -> Observations:
    """A masked `value` is taken from the mean of the samples."""
    check_type("the mesh", mesh := mesh or Mesh(), Mesh, "a bayesdd.Mesh")
    points = points.with_merged_labels()
    sets = [each for part in sets for each in _for_each_chain(part, points)]
    central = np.where(np.ma.getmaskarray(value), _sample_means(sets), np.ma.filled(value, np.nan))
    data = Observations(points, central, tuple(sets), source, mesh, simulated)
    reason = "this row is exact, with no error, and is passed over. To impose the charge, use a constraint."
    data = _without(data, exact_rows(points, sets), Diagnostic("exact-row", reason, "info"))
    _refuse_invalid(data)
    data = with_curves(without_copies(data))
    refuse_copied_samples(data.points, data.sets)
    _warn_of_likely_mistakes(data)
    return data


def with_curves(data: Observations) -> Observations:
    return replace(data, sets=tuple(along_curves(part, data.points) for part in data.sets))


def _for_each_chain(part: IndependentSet, points: Points) -> list[IndependentSet]:
    """Samples of different ensembles only share their columns. So do those of sources that differ in their number."""
    if not part.sample_count or part.origin is not None:
        return [part]
    ensemble, width = [points[name][part.rows] for name in ENSEMBLE_COLUMNS], np.zeros(len(part.rows))
    for rows in groups_of(*ensemble, points.source[part.rows]):
        width[rows] = without_empty_end(part.array[rows]).shape[1]
    if len(chains := groups_of(*ensemble, width)) == 1:
        return [part]
    return [replace(part, rows=part.rows[rows], array=without_empty_end(part.array[rows])) for rows in chains]


def _sample_means(sets: Sequence[IndependentSet]) -> Floats:
    with np.errstate(invalid="ignore"):
        return for_each_row(sets, lambda part: part.array.mean(axis=1) if part.sample_count else np.nan)


def _without(data: Observations, rows: Booleans, reason: Diagnostic) -> Observations:
    if not rows.any():
        return data
    note = reason.at(data.points.place_of(rows))
    if rows.all():
        raise InputError(f"{note.text} No row is left: give measured points.")
    note.issue()
    return replace(data[~rows], notes=(*data.notes, note.text))


def _refuse_invalid(data: Observations) -> None:
    points = data.points
    points.check_inside(data.mesh)
    refuse_impossible_ensembles(points)
    points.refuse(
        points["z"] == 0,
        "z = 0, but z is a positive separation in fm. A local current gives a form factor: enter it as the "
        "moment n = 1 with a mu and no z, or drop the row.",
    )
    for part in data.sets:
        part.check(points.take(part.rows))
    for name in names_in(data):
        if re.search("[\0\ud800-\udfff]", name):
            raise InputError(f"{data.source}: the name {name!r} has a character that no file can hold. Remove it.")
    points.refuse(
        ~np.isfinite(data.value),
        lambda row: f"the value is missing or not finite ({data.value[row]}). Give a number, or drop the point.",
    )


def without_copies(data: Observations, *, of_samples: bool = True) -> Observations:
    """Equal numbers in sets or sources that are declared independent may be chance. Equal samples cannot be."""
    owner, source = for_each_row(data.sets, data.sets.index), data.points.source
    found = {
        row: earlier
        for row, earlier in copies(data.points, data.value, data.error, data.sets).items()
        if (owner[row] == owner[earlier] and source[row] == source[earlier])
        or (of_samples and data.sets[owner[row]].sample_count)
    }
    if not found:
        return data
    original = data.points.places[next(iter(found.values()))]
    reason = f"this row duplicates {original}, or is its mirror image in the sign of ν or ν̄, so it counts once."
    return _without(data, np.isin(np.arange(len(data)), list(found)), Diagnostic("duplicate-row", reason, "info"))


def _warn_of_likely_mistakes(data: Observations) -> None:
    points, means = data.points, _sample_means(data.sets)
    distance = np.abs(data.value - means) / data.error
    if (distance > 1).any():
        row = np.nanargmax(distance)
        warn(
            "value-off-samples",
            f"{points.places[row]}: the value, {data.value[row]:g}, is {distance[row]:.1f} errors from the mean of "
            f"its samples, {means[row]:g}. The value is used; check that the two belong together.",
        )
    for mistake in likely_mistakes(points, data.value, data.error, data.sets):
        mistake.issue()
    fits = points.by_label().values()
    for part in data.sets:
        for warning in part.warnings_of_wild_samples():
            warning.at(data.source).issue()
        # Only the points of one fit have to share the samples.
        if finding := few_samples(part, max(int(np.isin(part.rows, rows).sum()) for rows in fits)):
            remedy = "By default 'nuts' and 'laplace' correct for this, and the others do not."
            warn("few-samples", f"{data.source}: {finding} {remedy}")
