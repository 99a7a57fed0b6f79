"""Compton form factors at leading order, as weights on a GPD's values."""

import numpy as np

from bayesdd.qcd.x_grid import XGrid
from bayesdd.vocabulary.arrays import Booleans, Floats
from bayesdd.vocabulary.channels import Combination


def highest_t(xi: Floats | float, hadron_mass: float) -> Floats:
    """t ≤ -4M²ξ² / (1-ξ²) in GeV², since the transverse momentum transfer is real."""
    with np.errstate(divide="ignore"):
        return -4 * hadron_mass**2 * np.square(xi) / (1 - np.square(xi))


def real_part_rule(grid: XGrid, combination: Combination, counted: Booleans | bool = True) -> tuple[Floats, Floats]:
    """x and w, with Σ w F(x) = P∫₀¹ dx [1/(ξ-x) ± 1/(ξ+x)] F(x); the upper sign is for F even in x.

    F(ξ) is subtracted under the pole, and the last x is ξ itself, where it is added back. Only the x that are
    `counted` contribute, so the parts from several ranges are finite and add up.
    """
    xi, x = grid.xi, grid.nodes
    share = np.ones(len(x) + 1) * counted
    pole, crossed = (share[:-1] * grid.weights / (xi + sign * x) for sign in (-1, 1))
    weights = pole + crossed if combination == "-" else pole - crossed
    return np.append(x, xi), np.append(weights, share[-1] * np.log(xi / (1 - xi)) - pole.sum())
