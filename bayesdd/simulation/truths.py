"""Known double distributions at 2 GeV, to simulate from and to compare with."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayesdd.arrays import Floats
from bayesdd.channels import CHANNELS, Label
from bayesdd.data.design_matrix import model_values
from bayesdd.data.points import Points
from bayesdd.errors import InputError, check_choice
from bayesdd.qcd.goloskokov_kroll import GoloskokovKroll
from bayesdd.qcd.model_integrals import ModelDD
from bayesdd.qcd.radyushkin import Radyushkin

TRUTH_SCALE = 2.0  # GeV

# Sized like HadStruc's moments: A₁₀(0) = 1, ⟨x⟩ = 0.20, A₁₀(-0.75 GeV²) = 0.43, B₁₀(0) = 3.
_H = Radyushkin(charge=1, small_beta_power=-0.1, large_beta_power=2.5, mass=1.2)
_E = Radyushkin(charge=3, small_beta_power=-0.3, large_beta_power=4, mass=1.05)


@dataclass(frozen=True)
class _WithBump:
    """A peak at (β, α) = (0.5, 0.2), narrower than the default prior expects."""

    smooth: Radyushkin

    def __call__(self, beta: Floats, alpha: Floats, t: Floats) -> Floats:
        peak = np.exp(-0.5 * (((beta - 0.5) / 0.08) ** 2 + ((alpha - 0.2) / 0.1) ** 2))
        return self.smooth(beta, alpha, t) * (1 + peak)


TRUTHS: dict[str, tuple[ModelDD, ModelDD]] = {
    "radyushkin": (_H, _E),
    "radyushkin-0.5": (replace(_H, n=0.5), replace(_E, n=0.5)),
    "radyushkin-3": (replace(_H, n=3), replace(_E, n=3)),
    "gk": (GoloskokovKroll("H"), GoloskokovKroll("E")),
    "bump": (_WithBump(_H), _WithBump(_E)),
}

# A name in TRUTHS, one function h(β, α, t) for all channels, or one for each.
type Truth = str | ModelDD | Mapping[str, ModelDD]


def model_of(truth: Truth, channel: str) -> ModelDD:
    check_choice("channel", channel, CHANNELS)
    if isinstance(truth, str):
        check_choice("model", truth, TRUTHS)
        return TRUTHS[truth]["HE".index(channel[0])]
    model = truth.get(channel) if isinstance(truth, Mapping) else truth
    if not callable(model):
        raise InputError(f"there is no model for {channel}. Give a name, or a function of (beta, alpha, t).")
    return model


def true_values(truth: Truth, points: Points, fitted: Label | None = None) -> Floats:
    """At each point's own z or mu; where it has neither, at those of the reconstruction `fitted`, or at 2 GeV."""
    if fitted is not None:
        unset = np.isnan(points["mu"]) & np.isnan(points["z"])
        scale = {name: np.where(unset, fitted.numbers().get(name, np.nan), points[name]) for name in ("z", "mu")}
        points = replace(points, columns={**points.columns, **scale})
    values = np.empty(len(points))
    for channel in map(str, np.unique(points.channel)):
        own = points.channel == channel
        values[own] = model_values(model_of(truth, channel), points.take(own), Label(channel, mu=TRUTH_SCALE))
    return values
