"""The uncertainty of matching, where it stands beside the band: how a fit's mean moves under other theories."""

import itertools
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from bayesdd.data.design_matrix import is_matched
from bayesdd.data.points import Points
from bayesdd.errors import warn
from bayesdd.posterior.stored import StoredFit
from bayesdd.qcd.theory import Theory
from bayesdd.vocabulary.arrays import Floats, Integers


def theories_for(fit: StoredFit, points: Points) -> dict[str, Theory]:
    """The variations that exist for points at one scale.

    There are none if nothing is matched, or if the fit has this uncertainty in its model, and so in its band.
    """
    of_data = _matched_separations(fit)
    of_result = [fit.label.z or points["z"][0]] if is_matched(points, fit.label).any() else []
    if fit.has_matching_in_band or (of_data and not fit.has_prior) or not (separations := of_data + of_result):
        return {}
    return (
        fit.problem.theory.variations(max(separations), is_axial=fit.channel.is_axial)
        if all(z > 0 for z in separations)
        else {}
    )


def has_variations(fit: StoredFit, points: Points) -> bool:
    return any(theories_for(fit, points.take(positions)) for positions in points.by_label().values())


def shifts_of(fit: StoredFit, points: Points, only: Collection[str] | None) -> Iterator[tuple[str, Integers, Floats]]:
    """The name of each variation, positions of points that it exists for, and a part of the shift of their mean."""
    # The spread of an average has the difference between its members' prescriptions already: all of it if none of
    # these has most of the weight, and none of it if one has all.
    matchings = np.array([member.problem.theory.matching for member in fit.members])
    left_open = 2 * ((matchings == matchings[:, None]) @ [*fit.members.values()]).max() - 1
    for (member, weight), positions in itertools.product(fit.members.items(), points.by_label().values()):
        theories = theories_for(member, own := points.take(positions))
        chosen = {name: each for name, each in theories.items() if only is None or name in only}
        if chosen and all(theory.scale_factor != 1 for theory in theories.values()):
            text = "z is too large for resummed matching. Only the scale is varied, so that error is far too small."
            warn("matching-underestimated", f"{fit.label}: {text} Use a smaller z, or two-loop matching.", "serious")
        for name, shift in shifts_under(member, own, chosen).items():
            yield name, positions, weight * shift * (max(left_open, 0) if chosen[name].scale_factor == 1 else 1)


def shifts_under(fit: StoredFit, points: Points, theories: Mapping[str, Theory]) -> dict[str, Floats]:
    mean = _refitted_mean if _matched_separations(fit) else type(fit).mean
    central = mean(fit, points, fit.problem.theory) if theories else 0.0
    # What no scale changes, such as the charge, has exactly no shift.
    return {name: (mean(fit, points, theory) - central).round(10) for name, theory in theories.items()}


def _matched_separations(fit: StoredFit) -> list[float]:
    return fit.data.points["z"][is_matched(fit.data.points, fit.label)].tolist()


def _refitted_mean(fit: StoredFit, points: Points, theory: Theory) -> Floats:
    return fit.plug_in_under(theory).mean(fit.functionals(points, theory))


def largest(shifts: Mapping[str, Floats], shape: tuple[int, ...]) -> Floats:
    """At each point, with its sign; NaN where there is none."""
    stacked = np.array([np.full(shape, np.nan), *shifts.values()])
    return np.take_along_axis(stacked, np.nan_to_num(np.abs(stacked), nan=-1).argmax(axis=0)[None], axis=0)[0]
