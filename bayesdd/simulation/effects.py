"""Systematic effects to inject into simulated amplitudes."""

from bayesdd.arrays import Floats
from bayesdd.data.points import Points
from bayesdd.qcd.model_integrals import ModelDD
from bayesdd.qcd.radyushkin import Radyushkin
from bayesdd.simulation.shapes import WithCharge, charge_of
from bayesdd.simulation.truths import RANDOM, Truth, model_of, true_values

# What each shape adds to the amplitudes at a share of 1. All vanish at the origin, as in a reduced ratio.
SHAPES = ("harder", "softer", "other", "with-t", "with-nu")


def effect_values(shape: str, truth: Truth, points: Points, values: Floats, seed: int) -> Floats:
    """For the `points` of one channel, where `truth` has those `values`."""
    if shape == "with-t":  # as a correction in z² t
        return values * -points["t"] / 0.7
    if shape == "with-nu":  # one that grows at the end points, as renormalons suggest
        return values * (points["nu"] ** 2 + points["nubar"] ** 2) / 20
    channel = str(points.channel[0])
    others: dict[str, ModelDD] = {
        "harder": Radyushkin(small_beta_power=1, large_beta_power=2),
        "softer": Radyushkin(small_beta_power=-0.55, large_beta_power=7, n=2, mass=1.5),
        "other": model_of(f"{RANDOM}-{seed}", channel),
    }
    return true_values(WithCharge(others[shape], charge_of(model_of(truth, channel))), points) - values
