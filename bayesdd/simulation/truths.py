"""Known double distributions at 2 GeV, to simulate from and to compare with."""

import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from bayesdd.data.design_matrix import DEFAULT_THEORY, model_values
from bayesdd.data.flavours import quark_shares
from bayesdd.data.points import Points
from bayesdd.errors import InputError, check_choice
from bayesdd.qcd.goloskokov_kroll import GoloskokovKroll
from bayesdd.qcd.model_integrals import ModelDD
from bayesdd.qcd.radyushkin import Radyushkin
from bayesdd.qcd.theory import Theory
from bayesdd.simulation import shapes
from bayesdd.simulation.clouds import Clouded
from bayesdd.simulation.ensembles import Effects, OnEnsemble
from bayesdd.simulation.shapes import RandomDTerm, RandomShape, WithBump, WithCharge, WithSea, charge_of
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.channels import CHANNELS
from bayesdd.vocabulary.labels import Label

TRUTH_SCALE = 2.0  # GeV

# Sized like HadStruc's moments: A₁₀(0) = 1, ⟨x⟩ = 0.20, A₁₀(-0.75 GeV²) = 0.43, B₁₀(0) = 3.
_H = Radyushkin(charge=1, small_beta_power=-0.1, large_beta_power=2.5, mass=1.2)
_E = Radyushkin(charge=3, small_beta_power=-0.3, large_beta_power=4, mass=1.05)


_CHARGES = {"H": 1, "E": 3}  # A named truth has a model for each of these GPDs, in this order.
TRUTHS: dict[str, tuple[ModelDD, ModelDD]] = {
    "radyushkin": (_H, _E),
    "radyushkin-0.5": (replace(_H, n=0.5), replace(_E, n=0.5)),
    "radyushkin-3": (replace(_H, n=3), replace(_E, n=3)),
    "gk": (GoloskokovKroll("H"), GoloskokovKroll("E")),
    "bump": (WithBump(_H), WithBump(_E)),
}
TRUTHS |= {
    shape.__name__: (WithCharge(shape, 1), WithCharge(shape, 3))
    for shape in (shapes.regge, shapes.pion, shapes.spectator, shapes.steep, shapes.node, shapes.measured)
}
RANDOM = "random"
# Each has a member for every seed, as in random-7.
FAMILIES = (
    RANDOM,
    _WITH_NODE := "random-node",
    _WITH_CLOUD := "random-cloud",
    _WITH_SEA := "random-sea",
    _SOFT := "random-soft",
)
# A truth is u - d. Its d quark has a random shape, whose first moment is this share of that of u - d, as in nature.
_SHARES_OF_D = {"H": 1.0, "E": -0.55, "Ht": -0.33, "D": 1.0}

# A name in TRUTHS or a family's member, one function h(β, α, t) for all channels, or one for each.
type Truth = str | ModelDD | Mapping[str, ModelDD]


def check_truth(what: str, name: Any, *others: str) -> None:
    if not (isinstance(name, str) and re.fullmatch(f"({'|'.join(FAMILIES)})-[0-9]+", name)):
        check_choice(what, name, (*TRUTHS, *(f"{family}-0" for family in FAMILIES), *others))


def seeded(truth: Any, seed: int) -> Any:
    """A family's name stands for its member with the simulation's own seed."""
    return f"{truth}-{seed}" if isinstance(truth, str) and truth in FAMILIES else truth


def model_of(truth: Truth, channel: str) -> ModelDD:
    check_choice("channel", channel, CHANNELS)
    if isinstance(truth, str):
        check_truth("model", truth)
        gpd = CHANNELS[channel].gpd
        if truth in TRUTHS and gpd in _CHARGES:
            return TRUTHS[truth][list(_CHARGES).index(gpd)]
        # What a named truth lacks, such as a D-term, is drawn at random for that name.
        rng = np.random.default_rng(zlib.crc32(f"{truth} {gpd}".encode()))
        if CHANNELS[channel].is_d_term:
            return RandomDTerm.draw(rng)
        draw = RandomShape.draw_with_node if truth.startswith(_WITH_NODE) else RandomShape.draw
        draw = RandomShape.draw_soft if truth.startswith(_SOFT) else draw
        core = WithCharge(draw(rng), _CHARGES.get(gpd, 1))
        if truth.startswith(_WITH_CLOUD):
            return Clouded.draw(core, rng, flips_helicity=CHANNELS[channel].flips_helicity)
        return (
            WithSea.draw(core, _CHARGES.get(gpd, 1), rng)
            if truth.startswith((_WITH_SEA, _SOFT)) and CHANNELS[channel].is_in_dvcs
            else core
        )
    model = truth.get(channel) if isinstance(truth, Mapping) else truth
    if not callable(model):
        raise InputError(f"there is no model for {channel}. Give a name, or a function of (beta, alpha, t).")
    return model


def true_values(truth: Truth, points: Points, fitted: Label | None = None, theory: Theory = DEFAULT_THEORY) -> Floats:
    """At each point's own z or mu; where it has neither, at those of the reconstruction `fitted`, or at 2 GeV.

    The same holds for the ensemble, which in the end is the physical point.
    """
    if fitted is not None:
        unset = np.isnan(points["mu"]) & np.isnan(points["z"])
        scale = {name: np.where(unset, fitted.numbers().get(name, np.nan), points[name]) for name in ("z", "mu")}
        points = points.with_columns(**scale, **fitted.ensemble)
    if not isinstance(truth, str):
        return _values(truth, points, theory)
    key = tuple(each.tobytes() for each in (points.channel, points.flavour, *points.columns.values()))
    return _remembered_values(truth, _HashablePoints(key, points), theory).copy()


@dataclass(frozen=True)
class _HashablePoints:
    key: tuple[bytes, ...]
    points: Points = field(compare=False)


@lru_cache(maxsize=256)
def _remembered_values(truth: str, hashable: _HashablePoints, theory: Theory) -> Floats:
    """Most rounds of a closure study, and most panels of a report, ask for what an earlier one did."""
    return _values(truth, hashable.points, theory)


def _values(truth: Truth, points: Points, theory: Theory) -> Floats:
    u, d = quark_shares(points)
    u, d = np.nan_to_num(u, nan=1), np.nan_to_num(d, nan=-1)  # a flavour that means nothing to us is u - d
    values = u * _isovector_values(truth, points, theory)
    if (u + d).any():
        of_d = f"{_SOFT if str(truth).startswith(_SOFT) else _WITH_SEA}-{zlib.crc32(str(truth).encode())}"
        shares = np.array([_SHARES_OF_D[gpd] for gpd in points.of_channel("gpd")])
        values += (u + d) * shares * _isovector_values(of_d, points, theory)
    return values


def _isovector_values(truth: Truth, points: Points, theory: Theory) -> Floats:
    values = np.zeros(len(points))
    for channel, half in points.halves().items():
        for own in half.points.by_ensemble().values():
            model = _on_ensemble(truth, channel, half.points.label_of(own[0]).ensemble)
            found = model_values(model, half.points.take(own), Label(channel, mu=TRUTH_SCALE), theory)
            values[half.rows[own]] += half.weight[own] * found
    return values


def _on_ensemble(truth: Truth, channel: str, ensemble: Mapping[str, float]) -> ModelDD:
    """Each name has effects of its own. They leave a charge as it is if a sum rule fixes it."""
    physical = model_of(truth, channel)
    if not ensemble:
        return physical
    gpd = CHANNELS[channel].gpd
    rng = np.random.default_rng(zlib.crc32(f"{truth if isinstance(truth, str) else ''} {gpd} ensembles".encode()))
    if isinstance(physical, Clouded):
        physical = replace(physical, pion_mass=ensemble.get("pion_mass", physical.pion_mass))
    model = OnEnsemble(physical, Effects.draw(rng), **ensemble)
    has_sum_rule = any(each.gpd == gpd and each.charge is not None for each in CHANNELS.values())
    return WithCharge(model, charge_of(physical)) if has_sum_rule else model
