"""What a joint fit needs of its data."""

import numpy as np
from scipy import special

from bayesdd.channels import CHANNELS
from bayesdd.data.observations import Observations
from bayesdd.errors import InputError
from bayesdd.labels import ENSEMBLE_COLUMNS, same_label
from bayesdd.likelihood.design import require_column
from bayesdd.options.fitting import ModelOptions

_NOT_ONE = 1e-4  # p-value


def check_joint_data(data: Observations, options: ModelOptions) -> None:
    for name in ("z", "ts"):
        column = data.points[name]
        count = len(np.unique(column))
        if name in options.joint and (count < 2 or np.isnan(column).any()):
            raise InputError(f"{data.source}: a joint fit needs a {name} for every point, and two or more values.")
        if name not in options.joint and count > 1:
            raise InputError(f"{data.source}: these data have several {name}. Select one, or fit {name} jointly too.")
    if "ensembles" in options.joint:
        _check_ensembles(data)
    spacing = np.nan_to_num(data.points["spacing"], nan=options.spacing)
    if options.spacing != ModelOptions.spacing and not same_label(spacing, options.spacing).all():
        raise InputError(
            f"{data.source}: the column spacing differs from --spacing {options.spacing:g}. Leave that option out."
        )
    if options.reduced_ratio:
        _check_reduced(data)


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
    channel, rows = CHANNELS[str(points.channel[0])], np.flatnonzero((points["t"] == 0) & is_charge)
    pulls = (data.value - (channel.charge or 0))[rows] / data.error[rows]
    if channel.charge and len(rows) and special.chdtrc(len(rows), np.sum(pulls**2)) < _NOT_ONE:
        worst = rows[np.abs(pulls).argmax()]
        raise InputError(
            f"{points.places[worst]}: the value at the origin is {data.value[worst]:g}, but a joint fit takes "
            f"{channel.name} for a reduced ratio, which is exactly {channel.charge:g} there and has no corrections. "
            "Give --no-reduced-ratio (in Python, reduced_ratio=False)."
        )
