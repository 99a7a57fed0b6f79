"""Systematic effects to inject into simulated amplitudes."""

from collections.abc import Sequence

import numpy as np

from bayesdd.data.design_matrix import DEFAULT_THEORY
from bayesdd.data.points import EXPERIMENT, Points
from bayesdd.qcd.model_integrals import ModelDD
from bayesdd.qcd.radyushkin import Radyushkin
from bayesdd.qcd.theory import Theory
from bayesdd.simulation.ensembles import FIVE
from bayesdd.simulation.shapes import WithCharge, charge_of
from bayesdd.simulation.truths import RANDOM, Truth, model_of, true_values
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS

# What each shape adds to the amplitudes at a share of 1. All vanish at the origin, as in a reduced ratio.
SHAPES = ("harder", "softer", "other", "with-t", "with-nu")
_OWN_SHARE = 0.2


def effect_values(
    shape: str, truth: Truth, points: Points, values: Floats, seed: int, theory: Theory = DEFAULT_THEORY
) -> Floats:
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
    return true_values(WithCharge(others[shape], charge_of(model_of(truth, channel))), points, theory=theory) - values


def biased_values(
    truth: str, points: Points, rng: np.random.Generator, theory: Theory = DEFAULT_THEORY, unbiased: Sequence[str] = ()
) -> Floats:
    """As experiment, the `unbiased` sources and imperfect lattices would find them.

    A lattice has the effects of its ensemble, or of a typical one, and these are alike for all lattices. A random share
    of it is also another double distribution, of its own.
    """
    values, is_lattice = np.zeros(len(points)), ~np.isin(points.source, [EXPERIMENT, *unbiased])
    typical = {name: np.where(is_lattice, value, np.nan) for name, value in zip(ENSEMBLE_COLUMNS, FIVE[0], strict=True)}
    points = points.with_columns(
        **{name: np.where(np.isnan(points[name]) | ~is_lattice, typical[name], points[name]) for name in typical}
    )
    for rows in points.by_source().values():
        share, seed = rng.normal(0, _OWN_SHARE) * is_lattice[rows[0]], int(rng.integers(2**31))
        for half in points.take(rows).halves().values():
            own = true_values(truth, half.points, theory=theory)
            values[rows[half.rows]] += half.weight * (
                own + share * effect_values("other", truth, half.points, own, seed, theory)
            )
    return values
