"""Simulated amplitudes from a known double distribution, as jackknife samples."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bayesdd.basis.mesh import Mesh
from bayesdd.data.checks.checking import checked_observations
from bayesdd.data.design_matrix import DEFAULT_THEORY
from bayesdd.data.observations import Observations
from bayesdd.data.points import Points
from bayesdd.data.uncertainty import IndependentSet
from bayesdd.errors import BayesddWarning, InputError, check_choice, check_count, check_number, ignoring
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.options.inputs import DesignOptions
from bayesdd.qcd.theory import Theory
from bayesdd.simulation.coverage import MOMENTUM_UNIT, SPACING, MomentumPairs, paper_coverage
from bayesdd.simulation.ensembles import checked_ensembles
from bayesdd.simulation.truths import Truth, seeded, true_values
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.channels import CHANNELS, PAPER_CHANNELS
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS

_PAPER_PAIRS = DesignOptions.pairs
# The noise of one configuration at rest, at z = 3a and ts = 3, and how it grows.
_NOISE = {"H": 0.028, "E": 0.14}
_MOMENTUM_SCALE = 0.9  # GeV for a factor e
_PER_SITE, _PER_TIME_SLICE = 1.1, 1.8
# Correlations: the share that nearby momenta have in common, its range in units of 2π/L, and one step in z and ts.
_SHARED, _SHARED_RANGE, _ALONG_Z, _ALONG_TS = 0.65, 3.0, 0.9, 0.6


@dataclass(frozen=True, kw_only=True)
class Campaign(DesignOptions):
    """What is measured, and how well. See `simulate` for the meaning of each."""

    def __post_init__(self) -> None:
        for name in ("channels", "separations", "ts"):
            values = getattr(self, name)
            if not isinstance(values, list | tuple | range) or not values or len(set(map(str, values))) < len(values):
                raise InputError(f"{name} is {values!r}. Give a list, with each entry once.")
            for value in values:
                check_choice("channel", value, PAPER_CHANNELS) if name == "channels" else check_count(name, value, 1)
        check_count("pairs", self.pairs, 8)
        check_number("pairs", self.pairs, 8, _PAPER_PAIRS, closed=True)
        check_number("noise", self.noise, low=0)
        object.__setattr__(self, "ensembles", checked_ensembles(self.ensembles))

    @cached_property
    def _sets(self) -> list[MomentumPairs]:
        kept = np.linspace(0, _PAPER_PAIRS - 1, self.pairs).round().astype(np.intp)
        low, high = paper_coverage()
        return [low.take(kept[kept < len(low.t)]), high.take(kept[kept >= len(low.t)] - len(low.t))]

    @cached_property
    def points(self) -> Points:
        """Ordered by ensemble, set, channel, z, ts and pair."""
        parts = []
        for pairs, channel, separation, cut in itertools.product(self._sets, self.channels, self.separations, self.ts):
            nu, nubar = pairs.ioffe_times(separation)
            columns: dict[str, Any] = {"nu": nu, "nubar": nubar, "t": pairs.t, "z": separation * SPACING, "ts": cut}
            places = list(
                map("simulated pair {} → {}".format, pairs.initial.tolist(), pairs.final.tolist(), strict=True)
            )
            parts.append(Points.build(channel, columns, places))
        points = Points.concatenate(parts)
        on_each = [points.with_columns(**dict(zip(ENSEMBLE_COLUMNS, each, strict=True))) for each in self.ensembles]
        return Points.concatenate(on_each or [points])

    def measure(self, values: Floats, rng: np.random.Generator, source: str, mesh: Mesh | None = None) -> Observations:
        """Jackknife samples of configurations that scatter around `values`, one for each of `points`."""
        sets, start = [], 0
        endings = [f"{number + 1}" for number in range(len(self.ensembles))] or [""]
        for ending, pairs in itertools.product(endings, self._sets):
            noise = self._noise_of_configurations(pairs, rng)
            rows = np.arange(start, start := start + len(noise))
            jackknife = (noise.sum(axis=1, keepdims=True) - noise) / (pairs.configurations - 1)
            sets.append(IndependentSet(pairs.name + ending, rows, "jk", values[rows, None] + jackknife))
        from_samples = np.ma.masked_all(len(values))
        with ignoring(BayesddWarning, "few-samples"):  # a fit that does not correct for them says so
            return checked_observations(self.points, from_samples, sets, source=source, mesh=mesh, simulated=True)

    def _noise_of_configurations(self, pairs: MomentumPairs, rng: np.random.Generator) -> Floats:
        """(point, configuration). Channels are independent; pairs, z and ts are correlated."""
        momenta = np.hstack([pairs.initial, pairs.final])
        distance = np.linalg.norm(momenta[:, None] - momenta, axis=-1)
        among_pairs = _SHARED * np.exp(-distance / _SHARED_RANGE) + (1 - _SHARED) * np.eye(len(momenta))
        typical_momentum = MOMENTUM_UNIT * np.linalg.norm(momenta, axis=1) / np.sqrt(2)
        z, ts = np.array(self.separations), np.array(self.ts)

        def root(size: Floats, correlation: Floats) -> Floats:
            return size[:, None] * np.linalg.cholesky(correlation)

        noise = rng.standard_normal((len(self.channels), len(z), len(ts), len(momenta), pairs.configurations))
        noise = root(np.exp(typical_momentum / _MOMENTUM_SCALE), among_pairs) @ noise
        in_z = root(_PER_SITE ** (z - 3.0), _ALONG_Z ** np.abs(z[:, None] - z))
        in_ts = root(_PER_TIME_SLICE ** (ts - 3.0), _ALONG_TS ** np.abs(ts[:, None] - ts))
        sizes = self.noise * np.array([_NOISE[CHANNELS[channel].gpd] for channel in self.channels])
        return np.einsum("c,zy,su,cyupn->czspn", sizes, in_z, in_ts, noise, optimize=True).reshape(-1, noise.shape[-1])


@explains_lack_of_memory
def simulate(
    model: Truth = "radyushkin",
    *,
    channels: Sequence[str] = Campaign.channels,
    separations: Sequence[int] = Campaign.separations,
    ts: Sequence[int] = Campaign.ts,
    pairs: int = Campaign.pairs,
    noise: float = Campaign.noise,
    seed: int = 0,
    mesh: Mesh | None = None,
    ensembles: str | Sequence[Sequence[float]] = (),
    matching: str = Theory.matching,
    alpha_s: float = Theory.alpha_s,
    active_flavours: int | str = Theory.active_flavours,
) -> Observations:
    """Simulate Ioffe-time amplitudes with the kinematics of arXiv:2604.21476, from a known double distribution.

    Parameters
    ----------
    model
        The true double distribution at 2 GeV: a name from docs/validation.md, such as "radyushkin", "gk" or
        "regge"; "random-7" for the member 7 of a random family, or "random" for the member `seed`; a function
        h(β, α, t); or a mapping from channels to such functions. It is integrated directly, not on a mesh.
    channels
        The channels to simulate, among "H-", "H+", "E-" and "E+".
    separations
        The lengths z/a of the Wilson line, with a = 0.094 fm.
    ts
        The excited-state cuts, in time slices. They change only the noise.
    pairs
        How many of the 249 momentum pairs to keep, evenly; at least 8.
    noise
        A positive factor on all errors.
    seed
        The same seed gives the same result.
    mesh
        The `Mesh` that fits of these data use, as for `read`.
    ensembles
        The spacing (fm), pion mass (GeV) and box (fm) of each, or "five" for a typical set. `model` is then the
        physical one, and each ensemble changes its shape. All have the same kinematics and z in fm, and independent
        noise.
    matching
        "two-loop" matches at μ₀ = 4ħc/z and then evolves, all at two loops. The others have one loop: "resummed"
        matches at μ₀ = ħc/z, as the paper does, and "fixed-order" at 2 GeV.
    alpha_s
        The strong coupling at 2 GeV, from 0.15 to 0.5.
    active_flavours
        3, 4 or 5 at every scale, or "variable", with thresholds at 1.27 and 4.18 GeV.

    Returns
    -------
    Observations
        The amplitudes with their jackknife covariance, marked as simulated.

    Examples
    --------
    >>> import bayesdd
    >>> data = bayesdd.simulate(channels=["H-"], separations=[4], ts=[3], pairs=12)
    >>> len(data), data.simulated
    (12, True)
    """
    design = Campaign(channels=channels, separations=separations, ts=ts, pairs=pairs, noise=noise, ensembles=ensembles)
    theory = Theory(matching=matching, alpha_s=alpha_s, active_flavours=active_flavours)
    return simulate_design(design, model, seed, mesh, theory)


def simulate_design(
    design: Campaign, model: Truth, seed: int, mesh: Mesh | None, theory: Theory = DEFAULT_THEORY
) -> Observations:
    check_count("seed", seed, 0)
    model = seeded(model, seed)
    source = f"a simulation of the model {model!r}" if isinstance(model, str) else "a simulation"
    # With one thread, so that a seed gives the same bits on any number of cores.
    with threadpool_limits(1):
        values = true_values(model, design.points, theory=theory)
        return design.measure(values, np.random.default_rng(seed), source, mesh)
