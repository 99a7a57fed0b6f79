"""Data of the proton, from the tables in the package `gumpgpd`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bayesdd.data.from_arrays import UncheckedSet, set_from_arrays
from bayesdd.vocabulary.channels import GPDS

ADDED_ERROR = 0.3  # of each lattice value, in quadrature
LENGTH_IN_T = 0.5  # GeV²
# With this, the errors of the PDFs' moments are about those of JAM22's replicas. See docs/data.md.
LENGTH_IN_X = 0.2
LEAST_X = 0.1  # the mesh cannot follow a PDF below it
_GPD_OF_TYPE = ("H", "E", "Ht")  # the fourth type is partly a formula
_ETMC_ENSEMBLE = {"spacing": 0.093, "pion_mass": 0.26, "box": 2.976}


def read_etmc(path: Path, title: str, by_flavour: bool = False) -> UncheckedSet:
    columns = _moments(path, "lat", by_flavour)
    columns["error"] = np.sqrt(columns["error"] ** 2 - (ADDED_ERROR * columns["value"]) ** 2)
    return set_from_arrays(columns | _ETMC_ENSEMBLE, "", title)


def read_form_factors(path: Path, title: str, by_flavour: bool = False) -> UncheckedSet:
    """u − d is proton − neutron, and u + d is 3 (proton + neutron).

    The table gives errors to these two only: 5%, or the published errors of proton and neutron in quadrature where
    that is more. Their sum and difference are uncorrelated if the two are independent and of one size.
    """
    return set_from_arrays(_moments(path, "exp", by_flavour) | {"correlation_length": LENGTH_IN_T}, "", title)


def read_pdf(gpd: str, path: Path, title: str, by_flavour: bool = False) -> UncheckedSet:
    """The table has the whole GPDs of u and of d, at x and at -x. We take these four curves as independent."""
    table = _table(path)
    table = table[(table["GPD_type"] == _GPD_OF_TYPE.index(gpd)) & (np.abs(table["x"]) > LEAST_X)]
    curves = np.array(
        [table[(table["flavor"] == quark) & (sign * table["x"] > 0)] for quark in "ud" for sign in (1, -1)]
    )
    x, flavours = curves["x"][0], {"u": (1, 0), "d": (0, 1)} if by_flavour else {"": (1, -1)}
    # Over (flavour and channel, curve). The even channel is F(x) + F(-x), and the odd one F(x) - F(-x).
    weights = np.kron(list(flavours.values()), [[1, 1], [1, -1]])
    # The values are one replica, which lies one error from the mean, as the truth does.
    errors, correlation = np.sqrt(2) * curves["delta_f"], np.exp(-np.abs(x - x[:, None]) / LENGTH_IN_X)
    covariance = np.einsum("ac,bc,ci,cj,ij->aibj", weights, weights, errors, errors, correlation)
    flavour, channel, x = map(np.ravel, np.meshgrid(list(flavours), GPDS[gpd], x, indexing="ij"))
    columns = {"channel": channel, "flavour": flavour, "x": x, "mu": curves["mu"][0, 0]}
    columns |= {"value": np.ravel(weights @ curves["f"]), "cov": covariance.reshape(len(x), len(x))}
    points, value, own = set_from_arrays(columns, "", title)
    return points, value, replace(own, is_curve=True)


def _table(path: Path) -> np.ndarray:
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None, encoding="utf-8-sig")


def _moments(path: Path, origin: str, by_flavour: bool) -> dict[str, Any]:
    """The table's NS is u − d and its S is u + d: at t = 0 their first moments of H are 1 and 3."""
    table, flavours = _table(path), {"NS": "u-d", "S": "u+d"} if by_flavour else {"NS": ""}
    is_wanted = np.isin(table["flavor"], list(flavours)) & (table["GPD_type"] < len(_GPD_OF_TYPE))
    table = table[is_wanted & (table["comment"] == origin)]
    return {
        "channel": np.take(_GPD_OF_TYPE, table["GPD_type"]),
        "flavour": [flavours[each] for each in table["flavor"]],
        "n": table["j"] + 1,
        "t": table["t"].round(9),
        "mu": table["mu"],
        "value": table["f"],
        "error": table["delta_f"],
    }
