"""What a closure study simulates and fits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from bayesdd.basis.mesh import Mesh, is_forward
from bayesdd.data.joint import fitted_together
from bayesdd.data.observations import Observations
from bayesdd.data.points import Points, are_forward
from bayesdd.data.regularisation import Regularisation
from bayesdd.data.uncertainty import correlation_of
from bayesdd.errors import BayesddWarning, InputError, check_choice, check_count, check_number, ignoring
from bayesdd.inference.settings import INFERRING, METHODS, FitSettings, Storage
from bayesdd.options.outputs import ClosureOptions
from bayesdd.simulation.amplitudes import Campaign
from bayesdd.simulation.coverage import SPACING
from bayesdd.simulation.effects import SHAPES
from bayesdd.simulation.truths import FAMILIES, TRUTHS, check_truth
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.channels import CHANNELS, D_TERM, PAPER_CHANNELS

PRIOR = "prior"
# Each of these runs `Closure.inference`: with the paper's alternatives in quadrature, or on all z, ts or ensembles at
# once. The last fits five ensembles as if they were one.
IGNORING = "ignore-ensembles"
RECIPES = ("quadrature", "joint-z", "joint-ts", "joint-ensembles", IGNORING)


@dataclass(frozen=True, kw_only=True)
class Closure(ClosureOptions):
    fit: FitSettings = field(default_factory=FitSettings)  # with the method left to each of `methods`
    regularisation: Regularisation = field(default_factory=Regularisation)
    like: Sequence[Observations] = ()  # one for each reconstruction; without them, the paper's coverage
    true_covariances: Sequence[Floats] = field(init=False, repr=False, compare=False)  # one for each of `like`

    def __post_init__(self) -> None:
        if self.rounds is not None:
            check_count("rounds", self.rounds, 2)
        is_single = bool(self.like) or PRIOR in self.truths
        methods = ("laplace",) if is_single else ("fixed", "uniform", "laplace")
        object.__setattr__(self, "truths", tuple(dict.fromkeys(self.truths or TRUTHS)))
        object.__setattr__(self, "methods", tuple(dict.fromkeys(self.methods or methods)))
        object.__setattr__(self, "channels", self.channels or PAPER_CHANNELS)
        for truth in self.truths:
            check_truth("truth", truth, *FAMILIES, PRIOR)
        for name, known in {"methods": (*METHODS, *RECIPES), "channels": CHANNELS, "shapes": SHAPES}.items():
            for value in getattr(self, name):
                check_choice(name[:-1], value, known)
        check_choice("inference", self.inference, INFERRING)
        check_number("the power correction", self.power_correction, 0, 1, closed=True)
        check_number("the contamination", self.contamination, 0, 1, closed=True)
        Campaign(pairs=self.pairs, ensembles=self.ensembles)
        self._check_combinations()
        # Once for all rounds, and with one BLAS thread as they have, so that the bits are the same anywhere.
        with ignoring(BayesddWarning), threadpool_limits(1):
            covariances = [_true_covariance(part, self.settings_of(self.methods[0])) for part in self.like]
        object.__setattr__(self, "true_covariances", covariances)

    def _check_combinations(self) -> None:
        injects = self.power_correction or self.contamination
        is_one_inference = len(self.methods) == 1 and self.methods[0] in INFERRING
        if PRIOR in self.truths and (len(self.truths) > 1 or not is_one_inference or injects):
            raise InputError("truths from the prior test nuts or laplace alone. Give --truth prior --method laplace.")
        if PRIOR in self.truths and (self.fit.joint or self.fit.constraints or self.fit.mean != "zero"):
            raise InputError(
                "truths from the prior are drawn without a mean, constraints or corrections. Leave those out."
            )
        if self.like and (injects or set(self.methods) & set(RECIPES) or self.pairs != Campaign.pairs):
            raise InputError(
                "--like takes its kinematics from the data, and injects nothing. Leave out --pairs, --power-correction "
                "and --contamination, and give --joint in place of the methods joint-z and so on."
            )
        if self.round_count < len(self.turns):
            raise InputError(
                f"{self.rounds} rounds cannot test all {len(self.turns)} fits. Give more, or pick --channels."
            )
        if not self.like and any(CHANNELS[channel].is_axial for channel in self.channels):
            raise InputError("pseudo-distributions of Ht cannot be simulated. Give its data in MS-bar with --like.")
        if self.fit.joint and not self.like and self.methods != (f"joint-{'-'.join(self.fit.joint)}",):
            raise InputError(
                "--joint goes with --like. Without it, give --method joint-z, joint-ts or joint-ensembles."
            )
        if (self.ensembles or self.has_ensembles) and not all(method.endswith("-ensembles") for method in self.methods):
            raise InputError(f"several ensembles are for the methods joint-ensembles and {IGNORING}. Give only those.")
        if injects and any(CHANNELS[channel].is_d_term for channel in self.channels):
            raise InputError(f"nothing can be injected into the D-term. Leave the channel {D_TERM} out.")
        for method in self.methods:
            self.settings_of(method)

    @property
    def round_count(self) -> int:
        """For each truth. Every reconstruction of the data gets its turn."""
        return self.rounds or (len(self.turns) * math.ceil(8 / len(self.turns)) if self.like else 24)

    @property
    def turns(self) -> list[tuple[int, str]]:
        """Each channel that `like` gives, after the position of its data. With the sea, two have the same data."""
        fitted = [fitted_together(str(part.points.channel[0]), self.fit.joint) for part in self.like]
        return [(position, channel) for position, channels in enumerate(fitted) for channel in channels]

    @property
    def has_ensembles(self) -> bool:
        return any(method.endswith("-ensembles") for method in self.methods)

    @property
    def mesh(self) -> Mesh:
        return self.fit.mesh or Mesh()

    def settings_of(self, method: str) -> FitSettings:
        """No score needs draws from the prior."""
        own = replace(self.fit, storage=Storage(prior_draws=0), method=self.inference if method in RECIPES else method)
        joint = [method.removeprefix("joint-")] if method.startswith("joint-") else own.joint
        return replace(own, joint=joint, spacing=SPACING if method == "joint-z" else own.spacing)

    @cached_property
    def grid(self) -> dict[str, Floats]:
        """Where the GPD is judged. The first t is 0, and any others are inside the data's range."""
        xi, t = np.array([0, 0.25, 0.5]), np.array([0, -0.4, -0.8, -1.2])
        if self.like:
            points = Points.concatenate([part.points for part in self.like])
            inside = points["t"].max() - np.ptp(points["t"]) * np.array([0.2, 0.5, 0.8])
            t = np.unique([0, *inside.round(3)])[::-1] + 0.0
            # A fit of sources has the freedom in α for a band at ξ > 0 even then.
            xi = xi[:1] if are_forward(points) and not self.fit.has_sources else xi
        return {"x": np.linspace(0.2, 0.8, 7).round(2), "xi": xi[:1] if is_forward(self.mesh) else xi, "t": t}


def _true_covariance(data: Observations, settings: FitSettings) -> Floats:
    """The given errors, with cross-validated correlations if the samples are few.

    A shrinkage or a cut is part of the fit, and so of what is tested. Only a singular covariance cannot do without.
    """
    try:
        covariance = replace(settings, method="laplace").problem(data.regularised()).covariance
    except InputError:
        covariance = settings.problem(data).covariance
    return correlation_of(covariance)[0] * np.outer(data.error, data.error)


@dataclass(frozen=True)
class Round:
    closure: Closure
    truth: str
    number: int

    @property
    def turn(self) -> tuple[int, str]:
        turns = self.closure.turns or [(0, channel) for channel in self.closure.channels]
        return turns[self.number % len(turns)]

    @property
    def channel(self) -> str:
        return self.turn[1]

    @property
    def shape(self) -> str:
        """Each has a whole turn of the channels, and each truth starts with another."""
        turn = self.number // len(self.closure.channels) + ([*TRUTHS].index(self.truth) if self.truth in TRUTHS else 0)
        return self.closure.shapes[turn % len(self.closure.shapes)]
