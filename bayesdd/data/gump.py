"""Isovector data of the nucleon, from the tables in the package `gumpgpd`."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bayesdd.arrays import Floats
from bayesdd.basis.mesh import Mesh
from bayesdd.channels import GPDS
from bayesdd.data.checking import checked_observations
from bayesdd.data.curves import along_curves
from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.data.observations import Observations
from bayesdd.data.points import EXPERIMENT, T_TOLERANCE, Points
from bayesdd.data.uncertainty import IndependentSet

_GPD_OF_TYPE = ("H", "E", "Ht")  # the fourth type is partly a formula
_ADDED_ERROR = 0.3  # of each lattice value, in quadrature
_ETMC = {"source": "ETMC", "spacing": 0.093, "pion_mass": 0.26, "box": 2.976}
_LENGTH_IN_T = 0.5  # GeV²
# With this, the errors of the PDFs' moments are about those of JAM22's replicas. See docs/data.md.
_LENGTH_IN_X = 0.2
_LEAST_X = 0.1  # the mesh cannot follow a PDF below it


def read_etmc(path: Path, title: str, mesh: Mesh) -> Observations:
    points, value, error = _moments(path, "lat", title, _ETMC)
    own = IndependentSet("", np.arange(len(points)), "error", np.sqrt(error**2 - (_ADDED_ERROR * value) ** 2))
    note = f"ETMC's errors are without the {_ADDED_ERROR:.0%} that GUMP adds. Their correlations are not public."
    return _inside(mesh, points, value, own, title, note)


def read_form_factors(path: Path, title: str, mesh: Mesh) -> Observations:
    points, value, error = _moments(path, "exp", title, {"source": EXPERIMENT})
    note = f"The form factors have GUMP's errors of 5%, which we correlate as exp(-|Δt|/{_LENGTH_IN_T} GeV²)."
    return _inside(mesh, points, value, _curves(points, error, _LENGTH_IN_T), title, note)


def read_pdf(gpd: str, path: Path, title: str, mesh: Mesh) -> Observations:
    """The table has the whole GPDs of u and of d, at x and at -x. We take these four curves as independent."""
    table = _table(path)
    table = table[(table["GPD_type"] == _GPD_OF_TYPE.index(gpd)) & (np.abs(table["x"]) > _LEAST_X)]
    curves = [table[(table["flavor"] == flavour) & (sign * table["x"] > 0)] for flavour in "ud" for sign in (1, -1)]
    columns = {"x": curves[0]["x"], "mu": curves[0]["mu"], "source": EXPERIMENT}
    even, odd = (points_from_arrays({"channel": channel, **columns}, title) for channel in GPDS[gpd])
    signs = np.array([[1, 1], [1, -1], [-1, -1], [-1, 1]])  # of each curve, in the even and the odd channel
    value = sum(np.kron(sign, curve["f"]) for sign, curve in zip(signs, curves, strict=True))
    covariance = sum(
        np.kron(np.outer(sign, sign), _curves(even, curve["delta_f"], _LENGTH_IN_X).array)
        for sign, curve in zip(signs, curves, strict=True)
    )
    points = Points.concatenate([even, odd])
    own = IndependentSet("", np.arange(len(points)), "cov", np.asarray(covariance), is_curve=True)
    note = (
        f"The PDF of {gpd} is taken at x > {_LEAST_X}. It has no covariance, so we take u, d, ū and d̄ as independent, "
        f"each correlated as exp(-|Δx|/{_LENGTH_IN_X}). That can misjudge an error by half: an LHAPDF set is better."
    )
    return _inside(mesh, points, np.asarray(value), own, title, note)


def _table(path: Path) -> np.ndarray:
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8-sig")


def _moments(path: Path, origin: str, title: str, labels: dict[str, object]) -> tuple[Points, Floats, Floats]:
    table = _table(path)
    table = table[(table["flavor"] == "NS") & (table["comment"] == origin) & (table["GPD_type"] < len(_GPD_OF_TYPE))]
    columns = {"channel": np.take(_GPD_OF_TYPE, table["GPD_type"]), "n": table["j"] + 1, "t": table["t"].round(9)}
    return points_from_arrays({**columns, "mu": table["mu"], **labels}, title), table["f"], table["delta_f"]


def _curves(points: Points, error: Floats, length: float) -> IndependentSet:
    lengths = np.full(len(error), length)
    return along_curves(IndependentSet("", np.arange(len(error)), "error", error, lengths=lengths), points)


def _inside(mesh: Mesh, points: Points, value: Floats, own: IndependentSet, title: str, note: str) -> Observations:
    """Nobody can edit these tables, so the points beyond the mesh are left out, with a note."""
    data = Observations(points, value, (own,), title, mesh)[points["t"] >= mesh.t_min - T_TOLERANCE]
    beyond = [
        f"{len(points) - len(data)} points of {title} lie beyond the mesh, t < {mesh.t_min:g} GeV², and are left out."
    ]
    data = checked_observations(data.points, data.value, data.sets, source=title, mesh=mesh)
    return replace(data, notes=(note, *(beyond if len(data) < len(points) else [])))
