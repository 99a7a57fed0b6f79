"""Coverage of a joint fit of simulated experiment and two biased lattices, all at ξ = 0.

Each round has a new random truth. Every second one is as soft as the real E; the others have in turn antiquarks and a
pion cloud. Lattice A measures u - d, and lattice B also u + d.
"""

import argparse
import itertools
import sys
import warnings
from dataclasses import replace

import numpy as np
import xarray as xr

import bayesdd
from bayesdd.messages.formatting import Table, with_error
from bayesdd.posterior import diagnostics
from bayesdd.results.hadron import true_hadron
from bayesdd.simulation.effects import biased_values
from bayesdd.simulation.resampling import noise_like, shifted

MESH = bayesdd.Mesh(n_beta=20, n_alpha=7, n_t=8)
FAMILIES = "soft", "sea", "soft", "cloud"
NARROW_PRIOR = {
    "delta": {"distribution": "Uniform", "lower": 0, "upper": 1},
    "roughness": {"distribution": "LogNormal", "mu": np.log(0.3), "sigma": 0.7},
    "profile_size": {"distribution": "LogNormal", "mu": np.log(0.4), "sigma": 0.5},
    "shared_size": {"distribution": "LogNormal", "mu": np.log(0.07), "sigma": 0.7},
    "source_size": {"distribution": "LogNormal", "mu": np.log(0.07), "sigma": 0.7},
    "tail_size": 0,
    "sea_error_size": 0,
}
X, T = np.linspace(0.2, 0.8, 7), [0, -0.4, -0.8, -1.2]
QUANTITIES = {
    "GPD, ξ = 0": lambda hadron, name: hadron.gpd(name, X, 0.0, T),
    "GPD, x = 0.8": lambda hadron, name: hadron.gpd(name, 0.8, 0.0, T),
    "GPD, ξ > 0": lambda hadron, name: hadron.gpd(name, X, [0.25, 0.5], T),
    "Moments": lambda hadron, name: xr.concat(
        [hadron.moment(name, n, t=T[1:]) for n in ((1, 3) if name.endswith("-") else (2, 4))], "n"
    ),
    "J": lambda hadron, _: hadron.angular_momentum(),
}


def kinematics(options):
    """Each part's columns, with its relative and its absolute error."""
    combinations, quarks = (["u-d"], ["u-d"]) if options.isovector else (["u-d", "u+d"], ["u", "d"])
    for gpd, size in {"H": 1, "E": 3}.items():
        for source, pion_mass, nearest, precision in ("A", 0.36, 0.15, 0.03), ("B", 0.26, 0.2, 0.06):
            n, t = np.transpose(list(itertools.product(range(1, 5), -np.linspace(nearest, 1.35, 6))))
            columns = {"channel": gpd, "n": n, "t": t, "source": source, "pion_mass": pion_mass}
            for flavour in combinations if source == "B" else ["u-d"]:
                yield columns | {"flavour": flavour}, precision, 0.002 * size
    if not options.lattices_only:
        for gpd, flavour in itertools.product("HE", combinations):
            t = -np.linspace(0.02, 1.35, 10)
            yield {"channel": gpd, "n": 1, "t": t, "source": "experiment", "flavour": flavour}, 0.015, 0.003
        for channel, flavour in itertools.product(("H-", "H+"), quarks):
            x = np.linspace(0.11, 0.79, 12)
            yield {"channel": channel, "x": x, "source": "experiment", "flavour": flavour}, 0.02, 0.003


def simulated(truth, rng, options):
    parts = [
        (bayesdd.from_arrays(**each, mu=2, value=0 * each.get("t", each.get("x")), error=1), *errors)
        for each, *errors in kinematics(options)
    ]
    points = bayesdd.combine([part for part, *_ in parts]).points
    relative, absolute = np.repeat([errors for _, *errors in parts], [len(part) for part, *_ in parts], axis=0).T
    value = biased_values(truth, points, rng)
    columns = {"channel": points.channel, "source": points.source, "flavour": points.flavour, **points.used_columns()}
    exact = bayesdd.from_arrays(**columns, value=value, error=np.hypot(relative * value, absolute), mesh=MESH)
    return shifted(noise_like(exact, exact.covariance, rng), value)


def covered_in_round(number, options):
    """For each flavour, quantity and band, the percentage of points; and the codes of each fit's warnings."""
    truth = f"random-{FAMILIES[number % len(FAMILIES)]}-{number}"
    data, joint = simulated(truth, np.random.default_rng(number), options), ["sources", "sea"]
    joint += [] if options.isovector else ["flavours"]
    prior = {"kernel": "extended", "hyperparameters": NARROW_PRIOR} if options.narrow_prior else {}
    hadron, covered = bayesdd.fit_hadron(data, "laplace", joint=joint, draws=100, progress=False, **prior), {}
    for flavour, (name, quantity) in itertools.product(["u-d", *hadron.flavours], QUANTITIES.items()):
        own, pulls = replace(hadron, flavour=flavour), []
        for channel in "H-", "H+", "E-", "E+":
            draws, true = (quantity(each, channel) for each in (own, true_hadron(own, truth)))
            difference = draws - true.isel(chain=0, draw=0, drop=True)
            pulls += [*np.ravel(difference.mean(("chain", "draw")) / draws.std(("chain", "draw")))]
        covered[flavour, name] = [100 * np.mean(np.abs(pulls) < limit) for limit in (1, 1.96)]
    return covered, [{each.code for each in hadron[channel].warnings} for channel in ("H-", "E-")]


def table(rounds):
    """`rounds` maps each round's number to what it covered."""
    rows = []
    for kind, flavour in itertools.product(
        ("soft", "other"), dict.fromkeys(key[0] for key in next(iter(rounds.values())))
    ):
        chosen = [
            each for number, each in rounds.items() if (FAMILIES[number % len(FAMILIES)] == "soft") == (kind == "soft")
        ]
        if chosen:
            values = np.array([[each[flavour, name] for name in QUANTITIES] for each in chosen])
            mean, error = values.mean(axis=0), values.std(axis=0) / np.sqrt(max(len(chosen) - 1, 1))
            cells = [" / ".join(map(with_error, *pair, strict=True)) for pair in zip(mean, error, strict=True)]
            rows.append([f"{len(chosen)} {kind}", flavour, *cells])
    return Table("Percentages inside the 68% and the 95% band, on simulated data.", ["Truths", "Of", *QUANTITIES], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=24)
    parser.add_argument("--first", type=int, default=0, help="the number of the first round")
    parser.add_argument("--isovector", action="store_true", help="measure and fit u - d alone")
    parser.add_argument("--lattices-only", action="store_true", help="leave out experiment")
    parser.add_argument("--narrow-prior", action="store_true", help="take the prior of version 0.3.0")
    parser.add_argument("--ess", type=int, default=50, help="effective draws for each fit; a result has 400")
    options, rounds, strained = parser.parse_args(), {}, []
    diagnostics.MIN_ESS = options.ess
    warnings.simplefilter("ignore", bayesdd.BayesddWarning)
    for number in range(options.first, options.first + options.rounds):
        rounds[number], codes = covered_in_round(number, options)
        strained += ["strained-prior" in each for each in codes]
        print(
            f"After round {number}, with {sum(strained)} warnings of strain:",
            table(rounds),
            sep="\n",
            file=sys.stderr,
            flush=True,
        )
    print(table(rounds), f"{sum(strained)} of {len(strained)} fits warned of a strained prior.", sep="\n\n")
