"""Simulated correlation functions, with excited states and with noise that grows with time and momentum."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesdd.basis.quadrature import piecewise_rule
from bayesdd.data.design_matrix import DEFAULT_THEORY
from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.errors import InputError, check_choice, check_count, check_number
from bayesdd.lattice.correlators import REST, Correlators, Momentum, Pair
from bayesdd.lattice.kinematics import Complexes, ioffe_times, kinematic_matrix, momentum_transfer
from bayesdd.lattice.three_point import CURRENTS
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.qcd.constants import HBAR_C
from bayesdd.qcd.theory import Theory
from bayesdd.simulation.coverage import MASS, SITES, SPACING, paper_coverage
from bayesdd.simulation.truths import Truth, seeded, true_values
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.channels import GPDS

_TIME_SITES, _TIMES = 64, 20
_MASSES = np.array([MASS, 2.1]) * SPACING / HBAR_C  # in lattice units
_OVERLAPS = np.array([1e-3, 2.5e-3])  # |Z|² / 2E
_SINK_TIMES = (6, 8, 10, 12)
_ENDS = {"centred": (-0.5, 0.5), "psibar(0)psi(z)": (0, 1), "psibar(z)psi(0)": (1, 0)}
# Of one configuration at rest and t = 0: that of the two-point function, and the three-point function's own.
_TWO_POINT_NOISE, _THREE_POINT_NOISE = 0.01, 0.015


def simulated_amplitudes(model: Truth, pair: Pair, z: Sequence[int], theory: Theory = DEFAULT_THEORY) -> Complexes:
    """A₁ … A₈ of the ground state, as (z, amplitude). Those that hold no GPD are made up, but not zero."""
    final, initial = 2 * np.pi / SITES * np.array(pair)
    t = min(0.0, momentum_transfer(final, initial, _MASSES[0]) * (HBAR_C / SPACING) ** 2)
    nu, nubar = np.transpose([ioffe_times(final, initial, np.array([0, 0, 0, each])) for each in z])
    # At z = 0 the amplitude is a form factor, which no scale changes.
    columns = {"nu": nu, "nubar": nubar, "t": t, "z": np.where(np.equal(z, 0), np.nan, np.abs(z) * SPACING)}

    def gitd(gpd: str) -> Complexes:
        halves = (points_from_arrays({"channel": channel, **columns}, "pair") for channel in GPDS[gpd])
        real, imaginary = (true_values(model, points, theory=theory) for points in halves)
        return real + 1j * imaginary

    # D(α) = -0.4 α (1 - α²) / (1 - t)², as a pseudo-distribution.
    alpha, weights = piecewise_rule(np.array([0.0, 1.0]), 24)
    a5 = 2j * np.sin(np.outer(nubar, alpha)) @ (-0.4 * alpha * (1 - alpha**2) * weights) / (1 - t) ** 2
    a2, a3, a6, a7, a8 = np.multiply.outer([0.01j, 0.02j, 0.05j, 0.03j, 0.002], np.exp(-0.2j * nu) / (1 - t))
    return np.transpose([gitd("H"), a2, a3, gitd("E") - nu * a6 + 2 * nubar * a7, a5, a6, a7, a8])


@dataclass(frozen=True, eq=False)
class _Ensemble(Mapping[Pair, Mapping[int, Complexes]]):
    """The three-point functions, made when they are asked for, so that memory holds one pair at a time."""

    model: Truth
    pairs: list[Pair]
    z: Sequence[int]
    configurations: int
    noise: float
    seed: int
    operator: str
    theory: Theory

    def __len__(self) -> int:
        return len(self.pairs)

    def __iter__(self) -> Iterator[Pair]:
        return iter(self.pairs)

    def __contains__(self, pair: object) -> bool:
        return pair in self.pairs

    def _wander(self, key: Sequence[int], shape: tuple[int, ...]) -> Floats:
        """Unit noise for each configuration, with a memory of a few steps along its last axis."""
        rng, steps = np.random.default_rng([self.seed, *np.add(key, SITES)]), np.arange(shape[-1])
        root = np.linalg.cholesky(0.8 ** np.abs(steps[:, None] - steps))
        return rng.standard_normal((self.configurations, *shape)) @ root.T

    def _growth(self, momentum: Momentum, time: np.ndarray | int) -> Floats:
        return self.noise * np.exp(0.1 * np.linalg.norm(momentum) + (0.08 + 0.01 * np.linalg.norm(momentum)) * time)

    @cached_property
    def _fluctuations(self) -> dict[Momentum, Floats]:
        """Of each two-point function, relative to its mean. Half of their variance is common to all momenta."""
        momenta = dict.fromkeys(momentum for pair in self.pairs for momentum in pair)
        common = self._wander([], (_TIMES,))
        sizes = {each: _TWO_POINT_NOISE * self._growth(each, np.arange(_TIMES)) for each in momenta}
        return {each: size * (common + self._wander(each, (_TIMES,))) / np.sqrt(2) for each, size in sizes.items()}

    def two_point(self) -> dict[Momentum, Floats]:
        return {
            each: np.exp(-np.outer(np.arange(_TIMES), _energies(each))) @ _OVERLAPS * (1 + fluctuation)
            for each, fluctuation in self._fluctuations.items()
        }

    def __getitem__(self, pair: Pair) -> dict[int, Complexes]:
        if pair not in self.pairs:
            raise KeyError(pair)
        final, initial = 2 * np.pi / SITES * np.array(pair)
        # The positions of ψ̄ and ψ along the third axis.
        bar, plain = np.outer(_ENDS[self.operator], self.z)
        z = np.rint(plain - bar).astype(int).tolist()
        matrices = np.array([kinematic_matrix(final, initial, [0, 0, 0, each], _MASSES[0]) for each in z])
        ground = np.einsum("zmk,zk->zm", matrices, simulated_amplitudes(self.model, pair, z, self.theory))
        # The excited states' elements are not proportional to the ground state's.
        elements = np.multiply.outer(ground, [[1, 0.25], [0.2, 0.8]]) + np.multiply.outer(
            matrices[..., 0], [[0, 0.1j], [-0.1j, 0.1]]
        )
        # The Wilson line's renormalisation, which the reduced ratio removes.
        bare = 1.15 * np.exp(-0.08 * np.abs(self.z))[:, None, None] / CURRENTS["isovector"]
        bare = bare * np.exp(-1j * (final - initial)[2] * (bar + plain) / 2)[:, None, None]
        energies = [_energies(momentum) for momentum in pair]
        shape = (len(self.z), 16, max(_SINK_TIMES) + 1)

        result = {}
        for separation in _SINK_TIMES:
            tau = np.arange(separation + 1)
            sink, source = (
                np.sqrt(_OVERLAPS / (2 * each)) * np.exp(-np.outer(time, each))
                for each, time in zip(energies, (separation - tau, tau), strict=True)
            )
            mean = np.einsum("zmab,ta,tb->zmt", elements, sink, source)
            size = 2 * np.sqrt(energies[0][0] * energies[1][0]) * sink[:, 0] * source[:, 0] * _THREE_POINT_NOISE
            size = size * np.sqrt(self._growth(pair[0], separation) * self._growth(pair[1], separation))
            own = self._wander([*pair[0], *pair[1], separation], (2, *shape))[..., : len(tau)]
            own = (own + own[:, :, :1]) / np.sqrt(2)  # in part common to all z
            shared = sum(self._fluctuations[momentum][:, separation] for momentum in pair) / 2
            noisy = mean * (1 + np.reshape(shared, (-1, 1, 1, 1))) + size * (own[:, 0] + 1j * own[:, 1])
            result[separation] = (bare * noisy).reshape(self.configurations, len(self.z), 4, 2, 2, len(tau))
        return result


def _energies(momentum: Momentum) -> Floats:
    return np.hypot(_MASSES, 2 * np.pi / SITES * np.linalg.norm(momentum))


def _listed(pairs: Any) -> list[Any]:
    if np.ndim(pairs) == 0:
        check_number("pairs", pairs, 1, 249, closed=True)
        check_count("pairs", pairs, 1)
        covered = np.concatenate([np.stack([each.final, each.initial], axis=1) for each in paper_coverage()])
        pairs = covered[np.linspace(0, len(covered) - 1, pairs).round().astype(int)]
    if np.shape(pairs)[1:] != (2, 3) or np.asarray(pairs).dtype.kind not in "iu":
        raise InputError("pairs is no list of momenta. Give a number, or pairs such as [((0, 0, 1), (1, 0, 2))].")
    return [(tuple(final), tuple(initial)) for final, initial in np.asarray(pairs).tolist()]


@explains_lack_of_memory
def simulate_correlators(
    model: Truth = "radyushkin",
    *,
    separations: Sequence[int] = (0, 5, 6),
    pairs: int | Sequence[Pair] = 24,
    configurations: int = 150,
    noise: float = 1.0,
    seed: int = 0,
    operator: str = "centred",
    matching: str = Theory.matching,
    alpha_s: float = Theory.alpha_s,
    active_flavours: int | str = Theory.active_flavours,
) -> Correlators:
    """Simulate two- and three-point functions of two states, whose ground state has a known double distribution.

    Parameters
    ----------
    model
        The true double distribution at 2 GeV: a name from docs/validation.md, such as "radyushkin", "gk" or
        "regge"; "random-7" for the member 7 of a random family, or "random" for the member `seed`; a function
        h(β, α, t); or a mapping from channels to such functions. It is integrated directly, not on a mesh.
    separations
        The lengths z/a of the Wilson line, with a = 0.094 fm.
    pairs
        A list of (p_final, p_initial) in units of 2π/L, or a number of pairs to spread over the paper's coverage. The
        pair at rest is added.
    configurations
        The number of gauge configurations.
    noise
        A factor on all noise, which may be 0.
    seed
        The same seed gives the same result.
    operator
        Where the quark fields stand, as for `lattice.Correlators`.
    matching, alpha_s, active_flavours
        As in `simulate`.

    Returns
    -------
    lattice.Correlators
        The correlators, marked as simulated. Each three-point function is made when it is asked for.
    """
    check_count("configurations", configurations, 2)
    check_count("seed", seed, 0)
    check_choice("operator", operator, _ENDS)
    check_number("noise", noise, low=0, closed=True)
    chosen = list(dict.fromkeys([(REST, REST), *_listed(pairs)]))
    theory = Theory(matching=matching, alpha_s=alpha_s, active_flavours=active_flavours)
    ensemble = _Ensemble(seeded(model, seed), chosen, separations, configurations, noise, seed, operator, theory)
    return Correlators(
        a=SPACING,
        L=SITES,
        T=_TIME_SITES,
        z=separations,
        two_point=ensemble.two_point(),
        three_point=ensemble,
        current="isovector",
        simulated=True,
        operator=operator,
    )
