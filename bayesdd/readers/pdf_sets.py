"""The PDFs of u and d from an LHAPDF set, with the covariance that its members give."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesdd.basis.mesh import Mesh
from bayesdd.data.checks.checking import checked_observations
from bayesdd.data.curves import with_floor
from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.data.observations import Observations
from bayesdd.data.points import EXPERIMENT, Points
from bayesdd.data.uncertainty import IndependentSet
from bayesdd.errors import InputError, check_number, check_type, warn
from bayesdd.messages import limits
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.options.inputs import TableOptions
from bayesdd.readers.pdf_files import member_paths, read_file, read_member, reading
from bayesdd.storage.files import PathLike
from bayesdd.vocabulary.arrays import Booleans, Floats
from bayesdd.vocabulary.channels import CHANNELS, GPDS

_DEFAULT_X = np.linspace(0.1, 0.8, 15).round(2)
_VALENCE_X = 0.3  # here a proton has u > d > 0, and Δu > 0 > Δd
_ONE_SIGMA = 100 * special.erf(0.5**0.5)
_FEWEST_TO_JUDGE = 6  # members, from whose numbers alone we tell their kind


@explains_lack_of_memory
def read_lhapdf(
    folder: PathLike,
    x: ArrayLike | None = None,
    mu: float = 2.0,
    helicity: bool | None = False,
    *,
    replica_floor: float = TableOptions.replica_floor,
    mesh: Mesh | None = None,
    flavours: bool = False,
) -> Observations:
    """Read the proton's PDF of u − d, or those of u and d, with their covariance from an LHAPDF set.

    The set may hold replicas or Hessian eigenvectors, whose errors are rescaled to 1σ. A Hessian pair counts with half
    its difference, which gives LHAPDF's `errsymm_pdf`; LHAPDF's `errsymm` is larger where pairs are lopsided. Each pair
    of further members, as for "+as", adds half the range that it spans with the central value, as a correlated error.
    `ForcePositive` is applied, and a threshold in Q belongs to the subgrid above it.

    Parameters
    ----------
    folder
        The set's folder NAME, which holds NAME.info and NAME_0000.dat, NAME_0001.dat, …
    x
        The momentum fractions. By default they are 0.1, 0.15, … 0.8, since the mesh cannot follow a PDF at small x.
    mu
        The MS-bar scale in GeV.
    helicity
        Whether the set holds helicity PDFs. With None, the sign of the d quark at x = 0.3 decides.
    replica_floor
        The replicas of a fit vary in only a few directions, so each point gains an independent error of this
        fraction of its value.
    mesh
        The kinematics must lie inside it, and fits of these data use it. By default the paper's.
    flavours
        Give rows of u and of d, with the correlations between them, in place of u − d.

    Returns
    -------
    Observations
        H- and H+, or Ht- and Ht+, at ξ = t = 0, with the source "experiment".
    """
    check_type("helicity", helicity, bool | None, "true or false")
    check_type("flavours", flavours, bool, "true or false")
    folder, mu = Path(folder), check_number("mu", mu, low=0)
    columns = {"channel": GPDS["H"][0], "x": _DEFAULT_X if x is None else x, "mu": mu, "source": EXPERIMENT}
    points = points_from_arrays(columns, str(folder))
    limits.POINTS_IN_A_FIT.check((4 if flavours else 2) * len(points), str(folder))
    if not (path := folder / f"{folder.resolve().name}.info").is_file():
        raise InputError(
            f"{folder}: there is no {path.name}, so this is no LHAPDF set. Give a file, or a set's folder."
        )
    kind, variations, level, count = _error_type(path, info := read_file(path, {})[0])
    along = np.append(points["x"], _VALENCE_X)
    keys, densities = zip(*(read_member(each, info, along, mu) for each in member_paths(path, count)), strict=True)
    u, d, anti_u, anti_d = np.stack(densities, axis=2)
    looks_polarised = bool(d[-1, 0] < 0)
    if u[-1, 0] < 1.2 * d[-1, 0]:
        raise InputError(
            f"{folder}: at x = {_VALENCE_X}, u is not well above d, so this is no proton. Give another set."
        )
    if helicity == (not looks_polarised):
        sign, advice = ("negative", True) if looks_polarised else ("positive", False)
        warn("helicity", f"{folder}: the d quark is {sign} at x = {_VALENCE_X}. Should this be helicity={advice}?")
    channels = sorted(GPDS["Ht" if (looks_polarised if helicity is None else helicity) else "H"], reverse=True)
    quarks = {"u": (u, anti_u), "d": (d, anti_d)} if flavours else {"": (u - d, anti_u - anti_d)}
    table = np.vstack(
        [
            (q + anti_q * (1 if CHANNELS[each].is_in_dvcs else -1))[:-1]
            for q, anti_q in quarks.values()
            for each in channels
        ]
    )
    if not (varies := np.ptp(table, axis=1) > 0).any():
        raise InputError(f"{folder}: all members have the same u − d, so it has no error. Give another set.")
    central, own, varied = np.split(table[varies], [1, count - 2 * len(variations)], axis=1)
    is_proton = (u[-1] > d[-1]) & (looks_polarised | (d[-1] > 1.2 * anti_d[-1]))
    for doubt in _doubts(keys[: 1 + own.shape[1]], info, kind, own - central, is_proton):
        warn("set-members", f"{path}: {doubt}. Check this file and its members against the set's publication.")
    points = Points.concatenate(
        [points.in_channel(each).with_columns(flavour=flavour) for flavour in quarks for each in channels]
    )
    notes = [
        f"{folder} gives {' and '.join(dict.fromkeys(points.channel[varies]))} from {count - 1} members "
        f"({'+'.join([kind, *variations])}), at a confidence level of {level:.0f}%. Our errors are 1σ, and symmetric: "
        "LHAPDF's errsymm_pdf, with half the range of any varied parameter in quadrature."
    ]
    if fixed := " and ".join(dict.fromkeys(points.channel[~varies])):
        notes.append(f"{folder}: {fixed} is equal in all members at {(~varies).sum()} x, and is passed over there.")
        warn("exact-row", notes[-1], "info")
    value, shifts = _value_and_shifts(central, own, varied, kind, level)
    replicas = own if kind == "replicas" else None
    whole = IndependentSet("", np.arange(len(value)), "cov", shifts @ shifts.T, replicas=replicas)
    data = checked_observations(points.take(varies), value, [whole], source=str(folder), mesh=mesh)
    return with_floor(replace(data, notes=(*data.notes, *notes)), replica_floor, kind="cov")


def _error_type(path: Path, info: dict[str, Any]) -> tuple[str, list[str], float, int]:
    """The kind of error, the varied parameters, the confidence level in percent, and the number of members."""
    with reading(path):
        count, error_type = int(info["NumMembers"]), info.get("ErrorType", "").lower()
        kind, *variations = error_type.replace(" ", "").split("+")
        level = _ONE_SIGMA if kind == "replicas" else float(info.get("ErrorConfLevel", _ONE_SIGMA))
    own = count - 1 - 2 * len(variations)
    is_enough = {"replicas": own > 1, "hessian": own > 0 and own % 2 == 0, "symmhessian": own > 0}
    if not (is_enough.get(kind) and 1 < level < 100 and all(re.fullmatch(r"\w+", each) for each in variations)):
        raise InputError(
            f"{path}: ErrorType {error_type!r} with {count} members, at {level:.3g}%, gives no errors that we know. "
            "Give a set of replicas, hessian pairs or symmhessian members, with two more for each of +as or +scale."
        )
    return kind, variations, level, count


def _value_and_shifts(central: Floats, own: Floats, varied: Floats, kind: str, level: float) -> tuple[Floats, Floats]:
    """From member 0, those of the kind and those of varied parameters: the value, and S with S Sᵀ the covariance."""
    if kind == "replicas":
        central = own.mean(axis=1, keepdims=True)
    shifts = (own[:, ::2] - own[:, 1::2]) / 2 if kind == "hessian" else own - central
    divisor = np.sqrt(own.shape[1] - 1) if kind == "replicas" else 1
    first, second = varied[:, ::2] - central, varied[:, 1::2] - central
    # Where both members of a variation lie on one side, a second shift widens the error to half their envelope.
    envelope = np.ptp([first, second, np.zeros_like(first)], axis=0)
    aside = np.sign(first + second) * np.sqrt(envelope**2 - (first - second) ** 2) / 2
    return central[:, 0], np.hstack([shifts / divisor, (first - second) / 2, aside]) / special.ndtri(0.5 + level / 200)


def _doubts(
    members: Sequence[dict[str, Any]], info: dict[str, Any], kind: str, deviations: Floats, is_proton: Booleans
) -> Iterator[str]:
    """What speaks against the .info, in the members' keys, their deviations from member 0, and their valence."""
    expected = {name: str(info.get(name)) for name in ("ErrorType", "ErrorConfLevel", "NumMembers")}
    expected["PdfType"] = "replica" if kind == "replicas" else "error"
    # Published sets label member 0 in several ways, and its label changes nothing.
    yield from [
        f"member {number} has {name}: {keys[name]}, where this file implies {value}"
        for number, keys in enumerate(members[1:], start=1)
        for name, value in expected.items()
        if keys.get(name) != info.get(name) and str(keys[name]).lower() != value.lower()
    ][:1]
    if not is_proton.all():
        yield f"member {is_proton.argmin()} lacks the valence quarks of a proton at x = {_VALENCE_X}"
    count, norm = deviations.shape[1], np.linalg.norm
    first, second = deviations[:, : count - 1 : 2], deviations[:, 1::2]
    if kind == "hessian":
        above_and_below = norm([np.maximum(first, second).clip(min=0), np.minimum(first, second).clip(max=0)], axis=2)
        if (above_and_below.sum(axis=0) > 1.2 * norm(first - second, axis=1)).any():
            yield "the hessian pairs are so lopsided that LHAPDF's errsymm is over 20% above our symmetric error"
    elif count >= _FEWEST_TO_JUDGE:
        offset = norm(deviations.mean(axis=1)) / norm(deviations.std(axis=1)).clip(min=1e-300)
        # For independent members, the sums and the differences of neighbours have the same variance: an F test.
        if norm(first + second) ** 2 < special.fdtri(count // 2, count // 2, 1e-3) * norm(first - second) ** 2:
            yield f"the members come in mirrored pairs, as for hessian, and then ErrorType {kind} gives wrong errors"
        elif kind == "symmhessian" and offset < 0.01 / np.sqrt(count):
            yield "member 0 is the mean of the others, as for replicas, and then ErrorType gives too large errors"
        elif kind == "replicas" and offset > 2:
            yield "member 0 lies far from the others, as for symmhessian, and then ErrorType gives too small errors"
