"""What a joint fit needs of its data."""

import itertools
from collections.abc import Collection

import numpy as np
from scipy import special

from bayesdd.data.flavours import CHARGES, quark_shares
from bayesdd.data.joint import JOINT_COLUMNS, has_sources, lattice_sources
from bayesdd.data.observations import Observations
from bayesdd.errors import InputError
from bayesdd.likelihood.design import require_column
from bayesdd.likelihood.problem import Problem
from bayesdd.options.fitting import ModelOptions
from bayesdd.prior.hyperparameters import of_source
from bayesdd.vocabulary.channels import CHANNELS, GPDS
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS, same_label

_NOT_ONE = 1e-4  # p-value


def check_joint_data(data: Observations, options: ModelOptions) -> None:
    if not has_sources(options.joint):
        _check_labels(data, options, JOINT_COLUMNS)
    else:
        _check_sources(data, options)
    if options.reduced_ratio and ({*options.joint} & {*JOINT_COLUMNS, "flavours"} or has_sources(options.joint)):
        _check_reduced(data)


def _check_sources(data: Observations, options: ModelOptions) -> None:
    names = lattice_sources(data.points)
    for first, second in itertools.combinations(names, 2):
        if of_source("", first).casefold() == of_source("", second).casefold():
            raise InputError(f"{data.source}: the sources {first!r} and {second!r} look alike. Merge or rename them.")
    for name in JOINT_COLUMNS:
        for source in lattice_sources(data.points, with_several=name):
            _check_labels(data.select(source=source), options, [name])


def _check_labels(data: Observations, options: ModelOptions, names: Collection[str]) -> None:
    for name in (name for name in ("z", "ts") if name in names):
        column = data.points[name]
        count = len(np.unique(column))
        if name in options.joint and (count < 2 or np.isnan(column).any()):
            raise InputError(f"{data.source}: a joint fit needs a {name} for every point, and two or more values.")
        if name not in options.joint and count > 1:
            raise InputError(f"{data.source}: these data have several {name}. Select one, or fit {name} jointly too.")
    if "ensembles" in options.joint and "ensembles" in names:
        _check_ensembles(data)
    spacing = np.nan_to_num(data.points["spacing"], nan=options.spacing)
    if options.spacing != ModelOptions.spacing and not same_label(spacing, options.spacing).all():
        raise InputError(
            f"{data.source}: the column spacing differs from --spacing {options.spacing:g}. Leave that option out."
        )


def _check_ensembles(data: Observations) -> None:
    points = data.points
    for name in ENSEMBLE_COLUMNS:
        require_column(points, name, points[name])
    if len(points.by_ensemble()) < 2:
        raise InputError(
            f"{data.source}: a joint fit needs two or more ensembles, but there is only ({points.label_of(0)}). Add "
            "another. If yours differ in z or ts, fit those jointly too, as with --joint z."
        )


def _check_reduced(data: Observations) -> None:
    """The corrections of a reduced ratio vanish at the origin, so other data would lose them there unnoticed."""
    points = data.points
    is_charge = (points["n"] == 1) | ((points["nu"] == 0) & (points["nubar"] == 0))
    channel = CHANNELS[GPDS.get(gpd := str(points.of_channel("gpd")[0]), [gpd])[0]]
    rows = np.flatnonzero((points["t"] == 0) & is_charge & (points.channel == channel.name))
    charges = np.nan_to_num([*CHARGES.values()] @ quark_shares(points), nan=1)  # 1 for u - d
    pulls = (data.value - charges)[rows] / data.error[rows]
    if channel.charge and len(rows) and special.chdtrc(len(rows), np.sum(pulls**2)) < _NOT_ONE:
        worst = rows[np.abs(pulls).argmax()]
        raise InputError(
            f"{points.places[worst]}: the value at the origin is {data.value[worst]:g}, but a joint fit takes "
            f"{channel.name} for a reduced ratio, which is exactly {charges[worst]:.3g} there and has no corrections. "
            "Give --no-reduced-ratio (in Python, reduced_ratio=False)."
        )


def check_one_channel(problem: Problem, remedy: str) -> None:
    if len(problem.channels) > 1:
        raise InputError(f"a fit with the sea gives both {' and '.join(problem.channels)}. Use bayesdd.{remedy}.")
