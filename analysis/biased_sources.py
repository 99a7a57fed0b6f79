"""Coverage of a joint fit of simulated experiment and two biased lattices, all at ξ = 0.

python analysis/biased_sources.py [ROUNDS [FIRST]]

Each round has a new random truth: with antiquarks in the even rounds, and with a pion cloud in the odd ones.
"""

import itertools
import sys
import warnings

import numpy as np
import xarray as xr

import bayesdd
from bayesdd.formatting import Table, with_error
from bayesdd.results.hadron import true_hadron
from bayesdd.simulation.effects import biased_values
from bayesdd.simulation.resampling import noise_like, shifted

X, T = np.linspace(0.2, 0.8, 7), [0, -0.4, -0.8, -1.2]
QUANTITIES = {
    "The GPD at ξ = 0": lambda hadron, name: hadron.gpd(name, X, 0.0, T),
    "The GPD at ξ = 0.25 and 0.5": lambda hadron, name: hadron.gpd(name, X, [0.25, 0.5], T),
    "Moments": lambda hadron, name: xr.concat(
        [hadron.moment(name, n, t=T[1:]) for n in ((1, 3) if name.endswith("-") else (2, 4))], "n"
    ),
    "J": lambda hadron, _: hadron.angular_momentum(),
}


def kinematics():
    """Each part's columns, with its relative and its absolute error."""
    for gpd, size in {"H": 1, "E": 3}.items():
        yield {"channel": gpd, "n": 1, "t": -np.linspace(0.02, 1.35, 10), "source": "experiment"}, 0.015, 0
        for source, pion_mass, nearest, precision in ("A", 0.36, 0.15, 0.03), ("B", 0.26, 0.2, 0.06):
            n, t = np.transpose(list(itertools.product(range(1, 5), -np.linspace(nearest, 1.35, 6))))
            yield {"channel": gpd, "n": n, "t": t, "source": source, "pion_mass": pion_mass}, precision, 0.002 * size
    for channel in "H-", "H+":
        yield {"channel": channel, "x": np.linspace(0.11, 0.79, 12), "source": "experiment"}, 0.02, 0.003


def simulated(truth, rng):
    parts = [
        (bayesdd.from_arrays(**each, mu=2, value=0 * each.get("t", each.get("x")), error=1), *errors)
        for each, *errors in kinematics()
    ]
    data = bayesdd.combine([part for part, *_ in parts])
    relative, absolute = np.repeat([errors for _, *errors in parts], [len(part) for part, *_ in parts], axis=0).T
    value, points = biased_values(truth, data.points, rng), data.points
    columns = {"channel": points.channel, "source": points.source, **points.used_columns()}
    exact = bayesdd.from_arrays(**columns, value=value, error=np.hypot(relative * value, absolute))
    return shifted(noise_like(exact, exact.covariance, rng), value)


def pulls_of_round(number):
    truth = f"random-{'cloud' if number % 2 else 'sea'}-{number}"
    data = simulated(truth, np.random.default_rng(number))
    hadron = bayesdd.fit_hadron(data, "laplace", joint=["sources", "sea"], progress=False)
    for quantity in QUANTITIES.values():
        pulls = []
        for channel in "H-", "H+", "E-", "E+":
            draws, true = (quantity(each, channel) for each in (hadron, true_hadron(hadron, truth)))
            pulls += [
                *np.ravel(
                    (draws - true.isel(chain=0, draw=0, drop=True)).mean(("chain", "draw"))
                    / draws.std(("chain", "draw"))
                )
            ]
        yield [100 * np.mean(np.abs(pulls) < limit) for limit in (1, 1.96)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", bayesdd.BayesddWarning)
    rounds, first = [*map(int, sys.argv[1:]), *(24, 0)[len(sys.argv) - 1 :]]
    covered = []
    for number in range(first, first + rounds):
        covered.append(list(pulls_of_round(number)))
        print(f"round {number}: {np.round(covered[-1]).ravel()}", file=sys.stderr, flush=True)
    mean, error = np.mean(covered, axis=0), np.std(covered, axis=0) / np.sqrt(max(rounds - 1, 1))
    rows = [[name, *map(with_error, *pair)] for name, *pair in zip(QUANTITIES, mean, error, strict=True)]
    print(Table("Coverage in percent, on simulated data.", ["Of", "68% band", "95% band"], rows))
