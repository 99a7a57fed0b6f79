"""The isovector PDF from an LHAPDF set, whose grids the package `parton` reads."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import yaml
from numpy.typing import ArrayLike
from scipy import special

from bayesdd import limits
from bayesdd.arrays import Floats
from bayesdd.basis.mesh import Mesh
from bayesdd.channels import CHANNELS, GPDS
from bayesdd.data.checking import checked_observations
from bayesdd.data.curves import with_floor
from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.data.observations import Observations
from bayesdd.data.points import EXPERIMENT, Points
from bayesdd.data.uncertainty import IndependentSet
from bayesdd.docstrings import documented
from bayesdd.errors import InputError, check_number, check_type, warn
from bayesdd.files import PathLike, existing_file
from bayesdd.options.inputs import TableOptions
from bayesdd.text import read_text

_DEFAULT_X = np.linspace(0.1, 0.8, 15).round(2)
_PROTON = 2212
_FLAVOURS = (2, 1, -2, -1)  # u, d, ū, d̄
_VALENCE_X = 0.3  # here a proton has u > d > 0, and Δu > 0 > Δd
_ONE_SIGMA = 100 * special.erf(0.5**0.5)
_REMEDY = "Download the set again, and give its folder under the set's own name."


@documented
def read_lhapdf(
    folder: PathLike,
    x: ArrayLike | None = None,
    mu: float = 2.0,
    helicity: bool | None = False,
    *,
    replica_floor: float = TableOptions.replica_floor,
    mesh: Mesh | None = None,
) -> Observations:
    """Read the isovector PDF of the proton, with its covariance, from an LHAPDF set.

    The set may hold replicas or Hessian eigenvectors, whose errors are rescaled to 1σ. Half the difference of each
    pair of further members, as for "+as", is one more correlated error.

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
    $replica_floor $data_mesh

    Returns
    -------
    Observations
        H- and H+, or Ht- and Ht+, at ξ = t = 0, with the source "experiment".
    """
    check_type("helicity", helicity, bool | None, "true or false")
    folder, mu = Path(folder), check_number("mu", mu, low=0)
    columns = {"channel": GPDS["H"][0], "x": _DEFAULT_X if x is None else x, "mu": mu, "source": EXPERIMENT}
    points = points_from_arrays(columns, str(folder))
    limits.POINTS_IN_A_FIT.check(2 * len(points), str(folder))
    members, kind, variations, level = _members(folder)
    u, d, anti_u, anti_d = np.stack([_densities(each, [*points["x"], _VALENCE_X], mu) for each in members], axis=2)
    looks_polarised = bool(d[-1, 0] < 0)
    if u[-1, 0] < 1.2 * d[-1, 0]:
        raise InputError(
            f"{folder}: at x = {_VALENCE_X}, u is not well above d, so this is no proton. Give another set."
        )
    if helicity == (not looks_polarised):
        sign, advice = ("negative", True) if looks_polarised else ("positive", False)
        warn("helicity", f"{folder}: the d quark is {sign} at x = {_VALENCE_X}. Should this be helicity={advice}?")
    channels = sorted(GPDS["Ht" if (looks_polarised if helicity is None else helicity) else "H"], reverse=True)
    table = np.vstack(
        [(u - d + (anti_u - anti_d) * (1 if CHANNELS[each].is_in_dvcs else -1))[:-1] for each in channels]
    )
    value, shifts = _value_and_shifts(table, kind, variations, level)
    points = Points.concatenate([points.in_channel(each) for each in channels])
    whole = IndependentSet("", np.arange(len(points)), "cov", shifts @ shifts.T)
    data = checked_observations(points, value, [whole], source=str(folder), mesh=mesh)
    note = (
        f"{folder} gives {' and '.join(channels)} from {len(members) - 1} members ({'+'.join([kind, *variations])}), "
        f"at a confidence level of {level:.0f}%. Our errors are 1σ."
    )
    return with_floor(replace(data, notes=(*data.notes, note)), replica_floor, kind="cov")


def _value_and_shifts(table: Floats, kind: str, variations: list[str], level: float) -> tuple[Floats, Floats]:
    """From (point, member), the central value and S, with S Sᵀ the covariance."""
    central, own, varied = np.split(table, [1, table.shape[1] - 2 * len(variations)], axis=1)
    if kind == "replicas":
        central = own.mean(axis=1, keepdims=True)
    shifts = (own[:, ::2] - own[:, 1::2]) / 2 if kind == "hessian" else own - central
    divisor = np.sqrt(own.shape[1] - 1) if kind == "replicas" else 1
    sigmas = special.ndtri(0.5 + level / 200)
    return central[:, 0], np.hstack([shifts / divisor, (varied[:, ::2] - varied[:, 1::2]) / 2]) / sigmas


def _members(folder: Path) -> tuple[list[Any], str, list[str], float]:
    """Parton's members, not yet read; the kind of error; the varied parameters; and the confidence level in percent."""
    name = folder.resolve().name
    if not (path := folder / f"{name}.info").is_file():
        raise InputError(
            f"{folder}: there is no {path.name}, so this is no LHAPDF set. Give a file, or a set's folder."
        )
    limits.PDF_FILE_BYTES.check(existing_file(path).stat().st_size, str(path))
    with _reading(path) as pdf:
        info = yaml.safe_load(read_text(path))  # parton would read the authors' names in the locale's encoding
        count = int(info["NumMembers"])
        particle, level = int(info.get("Particle", _PROTON)), float(info.get("ErrorConfLevel", _ONE_SIGMA))
        error_type, is_fragmentation = info.get("ErrorType", "").lower(), info.get("SetType") == "fragfn"
    if particle != _PROTON or is_fragmentation:
        held = "fragmentation functions" if is_fragmentation else f"the particle {particle}"
        raise InputError(f"{path}: this set is for {held}. Give the PDFs of a proton, Particle: {_PROTON}.")
    limits.PDF_MEMBERS.check(count, str(path))
    kind, *variations = error_type.split("+")
    own, level = count - 1 - 2 * len(variations), _ONE_SIGMA if kind == "replicas" else level
    is_enough = {"replicas": own > 1, "hessian": own > 0 and own % 2 == 0, "symmhessian": own > 0}
    if not (is_enough.get(kind) and 1 < level < 100 and all(re.fullmatch(r"\w+", each) for each in variations)):
        raise InputError(
            f"{path}: ErrorType {error_type!r} with {count} members, at {level:.3g}%, gives no errors that we know. "
            "Give a set of replicas, hessian pairs or symmhessian members, with two more for each of +as or +scale."
        )
    members = [
        pdf.PDFMember(SimpleNamespace(name=name, pdfdir=folder.resolve().parent), number) for number in range(count)
    ]
    for member in members:
        if not (path := Path(member.filename())).is_file():
            raise InputError(f"{path}: member {member.member} is missing, though NumMembers is {count}. {_REMEDY}")
        limits.PDF_FILE_BYTES.check(existing_file(path).stat().st_size, str(path))
    limits.PDF_SET_BYTES.check(sum(Path(each.filename()).stat().st_size for each in members), str(folder))
    return members, kind, variations, level


def _densities(member: Any, x: list[float], mu: float) -> Floats:
    """u, d, ū and d̄ over x, from the subgrid that holds mu."""
    with _reading(path := member.filename()) as pdf:
        grids = [pdf.PDFGrid.from_block(block) for block in member.load()[1]]
        grid = next((each for each in grids if each.Q[0] <= mu <= each.Q[-1]), None)
        if grid is None:
            raise InputError(
                f"{path}: mu = {mu:g} GeV is off the grid, {grids[0].Q[0]:g} to {grids[-1].Q[-1]:g} GeV. Change it."
            )
        if outside := [each for each in x if not grid.x[0] <= each <= grid.x[-1] or each == 1]:
            raise InputError(
                f"{path}: x = {outside[0]:g} is off the grid, {grid.x[0]:g} ≤ x < {grid.x[-1]:g}. Drop it."
            )
        if min(len(grid.x), len(grid.Q)) < 4 or not np.isin(_FLAVOURS, grid.flavors).all():
            raise InputError(f"{path}: we need u, d, ū and d̄, on four or more knots in x and in Q. Give another set.")
        found = np.array([grid.xfxQ2(each, np.array(x), np.array(mu**2), grid=False) for each in _FLAVOURS]) / x
        if not np.isfinite(found).all():
            raise ValueError("not every number is finite")
    return found


@contextmanager
def _reading(path: PathLike) -> Iterator[Any]:
    """Parton's module, with its failures as our errors."""
    # On import it sets the whole program's logging to INFO, unless there is a handler already.
    logging.root.addHandler(placeholder := logging.NullHandler())
    from parton import pdf

    logging.root.removeHandler(placeholder)
    try:
        yield pdf
    except InputError:
        raise
    except (ValueError, OverflowError, LookupError, TypeError, AttributeError, yaml.YAMLError) as error:
        raise InputError(f"{path}: this is no whole file of an LHAPDF set ({error!r:.200}). {_REMEDY}") from error
