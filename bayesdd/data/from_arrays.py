"""Observations and points from arrays in memory."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesdd.basis.mesh import Mesh
from bayesdd.data.checks.checking import checked_observations
from bayesdd.data.curves import with_floor, with_lengths
from bayesdd.data.interop import has_own_uncertainty, with_own_uncertainty
from bayesdd.data.observations import Observations
from bayesdd.data.points import COMPTON_PARTS, NUMERIC_COLUMNS, POINT_COLUMNS, Points
from bayesdd.data.uncertainty import SAMPLE_KINDS, UNCERTAINTY_KINDS, IndependentSet
from bayesdd.errors import InputError, suggestion
from bayesdd.messages import limits
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.options.inputs import TableOptions
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.channels import CHANNELS

type UncheckedSet = tuple[Points, Floats, IndependentSet]  # the value is masked where only samples are given


@explains_lack_of_memory
def from_arrays(
    *,
    channel: ArrayLike,
    nu: ArrayLike | None = None,
    nubar: ArrayLike | None = None,
    n: ArrayLike | None = None,
    k: ArrayLike | None = None,
    x: ArrayLike | None = None,
    xi: ArrayLike | None = None,
    t: ArrayLike | None = None,
    z: ArrayLike | None = None,
    ts: ArrayLike | None = None,
    mu: ArrayLike | None = None,
    value: ArrayLike | None = None,
    error: ArrayLike | None = None,
    cov: ArrayLike | None = None,
    jk: ArrayLike | None = None,
    bs: ArrayLike | None = None,
    cfg: ArrayLike | None = None,
    name: str = "",
    mesh: Mesh | None = None,
    simulated: bool = False,
    spacing: ArrayLike | None = None,
    pion_mass: ArrayLike | None = None,
    box: ArrayLike | None = None,
    source: ArrayLike | None = None,
    replica: ArrayLike | None = None,
    replica_floor: float = TableOptions.replica_floor,
    correlation_length: ArrayLike | None = None,
    relative_normalisation_error: ArrayLike | None = None,
    relative_spacing_error: ArrayLike | None = None,
    normalisation_group: ArrayLike | None = None,
    spacing_group: ArrayLike | None = None,
    flavour: ArrayLike | None = None,
) -> Observations:
    """Make one set of observations from arrays; join independent ones with `combine`.

    The arguments are the columns of a table. Each has one entry for each point or one for all, and NaN where it does
    not apply. Give exactly one of `error`, `cov`, `jk`, `bs`, `cfg` and `replica`, unless `value` has its own errors.

    Parameters
    ----------
    channel
        "H-", "H+", "E-", "E+", "Ht-", "Ht+" or "D". "H", "E" and "Ht" serve for moments, and with `x`.
    nu, nubar
        The Ioffe times ν and ν̄ of an amplitude.
    n, k
        The order of a moment, and its even power of ξ.
    x, xi
        The momentum fraction and the skewness of a GPD's value.
    t
        The momentum transfer in GeV², zero or negative; by default 0.
    z, ts, mu
        The separation in fm, the excited-state cut, and the MS-bar scale in GeV.
    spacing, pion_mass, box
        The ensemble, in fm, GeV and fm. Samples of different ensembles are independent.
    source
        The calculation that a point comes from, or "experiment". Only a joint fit of sources uses it.
    value
        The measured values; by default the mean of the samples. Gvars and pyerrors `Obs` bring their correlations.
    error, cov
        The standard deviations, or the covariance matrix.
    jk, bs, cfg, replica
        Over (sample, point): jackknife or bootstrap samples, a value on each configuration, or the replicas of a fit.
    correlation_length
        With `error`: the points form a curve, and their errors correlate as exp(-distance/length).
    relative_normalisation_error, relative_spacing_error
        Fractions, such as 0.02. Each is one uncertainty, common to all points of a source and ensemble.
    normalisation_group, spacing_group
        With these, that uncertainty is common to all points that have the same text instead.
    flavour
        "u", "d", "u-d", "u+d", "proton" or "neutron"; by default u − d.
    replica_floor
        The replicas of a fit vary in only a few directions, so each point gains an independent error of this
        fraction of its value.
    name
        The name of the set.
    mesh
        The kinematics must lie inside it, and fits of these data use it. By default the paper's.
    simulated
        Mark these data, and all that is made from them, as simulated.

    Returns
    -------
    Observations
        The checked points.
    """
    given = {key: array for key, array in locals().items() if key not in ("name", "mesh", "simulated", "replica_floor")}
    origin = f"arrays of set {name!r}" if name else "arrays"
    points, values, part = set_from_arrays({k: v for k, v in given.items() if v is not None}, name, origin)
    data = checked_observations(points, values, [part], source=origin, mesh=mesh, simulated=simulated)
    return with_floor(data, replica_floor)


def set_from_arrays(arrays: Mapping[str, Any], name: str, place: str) -> UncheckedSet:
    """The unchecked parts of one set, from arrays under the names that `from_arrays` takes."""
    kinds = [kind for kind in UNCERTAINTY_KINDS if kind in arrays]
    origin = None
    if has_own_uncertainty(arrays.get("value", 0.0)):
        means, own = with_own_uncertainty(arrays["value"], place)
        arrays, kinds, origin = {**arrays, "value": means, own.kind: own.array.T}, [*kinds, own.kind], own.origin
    if len(kinds) != 1:
        raise InputError(
            f"{place}: {' and '.join(kinds) or 'no uncertainty'} given. "
            f"Give exactly one of: {', '.join(UNCERTAINTY_KINDS)}."
        )
    kind = kinds[0]
    array = _numbers(arrays[kind], kind, place)
    if kind in SAMPLE_KINDS:
        if array.ndim != 2:
            raise InputError(f"{place}: {kind} has the shape {array.shape}. Give (sample, point).")
        array, counted_by = array.T, f"{kind}, whose shape {array.shape} is read as (sample, point)"
        count = len(array)
        limits.SAMPLES.check(array.shape[1], f"{place}, {kind}")
    elif "value" not in arrays:
        raise InputError(f"{place}: {kind} is given without value. Give the measured values too.")
    else:
        count, counted_by = _numbers(arrays["value"], "value", place).size, "value"

    per_point = {key: entry for key, entry in arrays.items() if key not in ("cov", *SAMPLE_KINDS)}
    _check_lengths(per_point, count, counted_by, place)
    if kind == "cov" and array.shape != (count, count):
        raise InputError(f"{place}: cov has the shape {array.shape}. Give ({count}, {count}), as value has.")
    value = np.ma.masked_all(count)
    if "value" in arrays:
        value[:] = _numbers(per_point.pop("value"), "value", place)
    if kind == "error":
        array = np.full(count, array)
        del per_point["error"]
    part = IndependentSet(name, np.arange(count), kind, array, origin)
    lengths = np.full(count, _numbers(per_point.pop("correlation_length", np.nan), "correlation_length", place))
    points = points_from_arrays(per_point, place, count)
    return points, value, with_lengths(part, points, lengths)


def points_from_arrays(columns: Mapping[str, Any], place: str, count: int | None = None) -> Points:
    """Points from named columns, `channel` among them; each has one entry for each point, or one for all."""
    for name in columns:
        if name not in POINT_COLUMNS:
            raise InputError(f"{place}: unknown column {name!r}. {suggestion(name, POINT_COLUMNS)}")
    if "channel" not in columns:
        raise InputError(f"{place}: the channel is missing. Give one of: {', '.join(CHANNELS)}.")
    if count is None:
        longest = max(columns, key=lambda name: np.size(columns[name]))
        count = np.size(columns[longest])
        _check_lengths(columns, count, longest, place)
    numbers = {name: _numbers(column, name, place) for name, column in columns.items() if name in NUMERIC_COLUMNS}
    places = [f"{place}, point {row + 1}" for row in range(count)]
    return Points.build(columns["channel"], {**columns, **numbers}, places)


def _check_lengths(columns: Mapping[str, Any], count: int, counted_by: str, place: str) -> None:
    limits.POINTS_IN_A_FILE.check(count, place)
    if count == 0:
        raise InputError(f"{place}: there are no points in {counted_by}. Give at least one.")
    for name, column in columns.items():
        if np.shape(column) not in ((), (count,)):
            raise InputError(
                f"{place}: {name} has the shape {np.shape(column)}, but there are {count} points in {counted_by}. "
                "Give one entry for each point, or a single one for all."
            )


def _numbers(array: Any, name: str, place: str) -> Floats:
    if name == "compton":
        array = np.vectorize(lambda part: {**COMPTON_PARTS, "": np.nan}.get(part, part), otypes=[object])(
            np.asarray(array, dtype=object)
        )
    try:
        if not np.iscomplexobj(array):
            return np.ma.array(array, dtype=float, copy=True).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{place}: {name} is not an array of numbers ({error}). Give numbers.") from error
    raise InputError(
        f"{place}: {name} is complex. Give the real part in the minus channel and the imaginary part in the plus."
    )
