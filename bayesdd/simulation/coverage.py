"""Momentum pairs that cover the kinematics of arXiv:2604.21476, chosen by a rule of our own."""

import itertools
from dataclasses import dataclass
from functools import cache

import numpy as np

from bayesdd.qcd.constants import HBAR_C
from bayesdd.vocabulary.arrays import Floats, Integers

SPACING = 0.094  # fm
SITES = 32
MASS = 1.12  # GeV
MOMENTUM_UNIT = 2 * np.pi * HBAR_C / (SITES * SPACING)  # GeV

_T_RANGE = -1.4, -0.14
_TRANSVERSE = list(itertools.product(range(-2, 3), repeat=2))


@dataclass(frozen=True, eq=False)
class MomentumPairs:
    """Momenta in units of 2π/L, as (pair, axis), measured on one set of configurations."""

    name: str
    configurations: int
    initial: Integers
    final: Integers

    @property
    def t(self) -> Floats:
        energies = [np.sqrt(MASS**2 + MOMENTUM_UNIT**2 * (p**2).sum(axis=1)) for p in (self.initial, self.final)]
        return (energies[1] - energies[0]) ** 2 - MOMENTUM_UNIT**2 * ((self.final - self.initial) ** 2).sum(axis=1)

    def ioffe_times(self, separation: int) -> tuple[Floats, Floats]:
        """ν and ν̄ for a Wilson line of `separation` sites along the third axis."""
        unit = np.pi * separation / SITES
        return unit * (self.initial + self.final)[:, 2], unit * (self.initial - self.final)[:, 2]

    def take(self, pairs: Integers) -> MomentumPairs:
        return MomentumPairs(self.name, self.configurations, self.initial[pairs], self.final[pairs])


@cache
def paper_coverage() -> tuple[MomentumPairs, MomentumPairs]:
    """186 pairs up to 1.4 GeV on 348 configurations, and 63 up to 2.7 GeV on 1490: 20 distinct (ν, ν̄)."""
    low = [(0, 0), (1, 1), (2, 2), (3, 3), (1, 0), (2, 1), (3, 2), (2, 0), (3, 1), (1, -1), (3, 0)]
    high = [(4, 4), (5, 5), (6, 6), (4, 3), (5, 4), (6, 5), (5, 3), (6, 4), (5, 2)]
    return _spread("low", 348, low, 186, 1.4), _spread("high", 1490, high, 63, 2.7)


def _spread(
    name: str, configurations: int, along_z: list[tuple[int, int]], count: int, largest: float
) -> MomentumPairs:
    """Share `count` pairs among the longitudinal momenta; each share is spread evenly over the t that it can reach."""
    chosen = []
    for position, (initial_z, final_z) in enumerate(along_z):
        candidates = np.array([[(*a, initial_z), (*b, final_z)] for a in _TRANSVERSE for b in _TRANSVERSE])
        t = MomentumPairs(name, configurations, candidates[:, 0], candidates[:, 1]).t.round(9)
        size = MOMENTUM_UNIT * np.linalg.norm(candidates, axis=2).max(axis=1)
        allowed = np.flatnonzero((size <= largest) & (t >= _T_RANGE[0]) & (t <= _T_RANGE[1])).tolist()
        share = len(range(position, count, len(along_z)))
        for target in np.linspace(t[allowed].max(), t[allowed].min(), share):
            # Among pairs of equal t, the slowest has the best signal.
            best = min(allowed, key=lambda pair: (abs(t[pair] - target), size[pair]))
            allowed.remove(best)
            chosen.append(candidates[best])
    return MomentumPairs(name, configurations, np.array(chosen)[:, 0], np.array(chosen)[:, 1])
