"""The effect of the matching scale."""

import math

import numpy as np

from bayesdd.arrays import Floats
from bayesdd.data.points import Points
from bayesdd.posterior.posterior import Posterior, stored
from bayesdd.qcd.coupling import HBAR_C, LARGEST_COUPLING, scale_where_coupling_is


def scale_variation(posterior: Posterior, points: Points) -> Floats | None:
    """The larger shift of the mean when μ₀ moves by √2 either way.

    None if nothing is matched, or if the lower scale is too near the Landau pole.
    """
    z = posterior.label.z
    if z is None or posterior.label.mu is not None or np.isnan(points["mu"]).any():
        return None
    if HBAR_C / z / math.sqrt(2) < scale_where_coupling_is(LARGEST_COUPLING):
        return None
    central, *varied = (stored(posterior).mean(points, factor) for factor in (1, math.sqrt(2), math.sqrt(0.5)))
    return np.abs(np.array(varied) - central).max(axis=0)
