"""Compton form factors at leading order, as weights on a GPD's values."""

import numpy as np

from bayesdd.arrays import Floats
from bayesdd.channels import Combination
from bayesdd.qcd.x_grid import XGrid


def real_part_rule(grid: XGrid, combination: Combination) -> tuple[Floats, Floats]:
    """x and w, with Σ w F(x) = P∫₀¹ dx [1/(ξ-x) ± 1/(ξ+x)] F(x); the upper sign is the minus channel's.

    F(ξ) is subtracted under the pole, and the last x is ξ itself.
    """
    xi, x = grid.xi, grid.nodes
    pole, crossed = grid.weights / (xi - x), grid.weights / (xi + x)
    weights = pole + crossed if combination == "-" else pole - crossed
    return np.append(x, xi), np.append(weights, np.log(xi / (1 - xi)) - pole.sum())
