"""The normal distribution that matches a posterior at its mode."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from bayesdd.vocabulary.arrays import Floats

_STEP = 1e-3
# No coordinate's prior is much wider than a unit normal, so a flatter direction is one that bends.
_LEAST_CURVATURE = 0.2
type Density = Callable[[Floats], tuple[float, Floats]]


def normal_at_mode(density: Density, start: Floats) -> tuple[Floats, Floats]:
    """Its mean and covariance."""

    def negated(position: Floats) -> tuple[float, Floats]:
        value, gradient = density(position)
        return (-value, -gradient) if np.isfinite(value) else (np.inf, np.zeros(len(position)))

    mode = optimize.minimize(negated, start, jac=True, method="BFGS", options={"gtol": 1e-2}).x
    hessian = np.array([negated(mode + step)[1] - negated(mode - step)[1] for step in _STEP * np.eye(len(mode))]) / (
        2 * _STEP
    )
    return mode, inverse_of_curvature(hessian, _LEAST_CURVATURE)


def inverse_of_curvature(hessian: Floats, least: float) -> Floats:
    """With its eigenvalues raised to `least`."""
    curvatures, directions = np.linalg.eigh(np.nan_to_num(hessian + hessian.T) / 2)
    return directions / curvatures.clip(min=least) @ directions.T
