"""Whether the average of analysis/averaging.ipynb covers as well as the default model does, on simulated data.

python analysis/average_closure.py [ROUNDS]

Each round takes every truth once, in the next channel, with new amplitudes of the paper's size at z = 0.47 fm.
"""

import itertools
import sys
import warnings

import numpy as np
from scipy import stats

import bayesdd
from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.messages.formatting import Table, with_error
from bayesdd.simulation.truths import true_values
from bayesdd.studies.executors import Executor
from bayesdd.vocabulary.channels import PAPER_CHANNELS

MODELS = {
    "default": {},
    "rough": {"hyperparameters": {"roughness": {"distribution": "LogNormal", "mu": 0.6, "sigma": 0.7}}},
    "one dipole": {"hyperparameters": {"slope_beta": 0, "slope_alpha": 0, "pole_order": 2}},
    "soft": {"kernel": "extended", "hyperparameters": {"delta": {"distribution": "Uniform", "lower": 0, "upper": 3}}},
    "Radyushkin mean": {"mean": "radyushkin"},
    "Gibbs kernel": {"kernel": "gibbs"},
}
TRUTHS = "spectator", "gk", "regge", "pion", "bump", "node"
GRID = np.meshgrid(np.linspace(0.2, 0.8, 7), [0, 0.25, 0.5], [0, -0.4, -0.8, -1.2])


def scores(fit, truth):
    """For the GPD, and the two lowest moments at t = 0: the percent inside the 68% and 95% bands, and the log score."""
    lowest, channel = fit.channel.lowest_moment, fit.label.channel
    for columns in dict(zip(("x", "xi", "t"), map(np.ravel, GRID), strict=True)), {"n": [lowest, lowest + 2], "t": 0}:
        points = points_from_arrays({"channel": channel, "mu": 2, **columns}, "the targets")
        (mean, sd), true = fit.mean_and_sd(points), true_values(truth, points)
        covered = [100 * np.mean(abs(true - mean) < limit * sd) for limit in (1, 1.96)]
        yield from (*covered, stats.norm(mean, sd).logpdf(true).mean())


def run_round(task):
    """The scores of the default and of the average, and the weights."""
    warnings.simplefilter("ignore", bayesdd.BayesddWarning)
    truth, channel, seed = task
    data = bayesdd.simulate(truth, channels=[channel], separations=[5], ts=[3], seed=seed)
    fits = {"default": bayesdd.fit(data, "laplace", draws=100, progress=False)}
    for name in list(MODELS)[1:]:  # the first fit's own data have its covariance
        fits[name] = bayesdd.fit(fits["default"].data, "laplace", draws=100, progress=False, **MODELS[name])
    average = bayesdd.average(fits)
    weights = [member["weight"] for member in average.settings["average"].values()]
    return [list(scores(fit, truth)) for fit in (fits["default"], average)], weights


def row(name, values):
    errors = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    return [name, *map(with_error, values.mean(axis=0), errors, strict=True)]


if __name__ == "__main__":
    turns = itertools.product(range(int([*sys.argv, 2][1])), enumerate(TRUTHS))
    tasks = [
        (truth, PAPER_CHANNELS[(number + position) % len(PAPER_CHANNELS)], seed)
        for seed, (number, (position, truth)) in enumerate(turns)
    ]
    results = {}
    for task, result in Executor().run(run_round, tasks):
        results[task] = result
        print([task, *(np.round(each, 3).tolist() for each in result)], file=sys.stderr, flush=True)
    found, weights = map(np.array, zip(*map(results.get, tasks), strict=True))
    rows = [
        row(f"{truths}: {name}", values)
        for truths, own in {"All truths": found, TRUTHS[0]: found[:: len(TRUTHS)]}.items()
        for name, values in {"default": own[:, 0], "average": own[:, 1], "difference": own[:, 1] - own[:, 0]}.items()
    ]
    header = [f"{quantity}, {score}" for quantity in ("GPD", "Moments") for score in ("68%", "95%", "log score")]
    print(Table("Coverage in percent, on simulated data.", ["", *header], rows))
    print("Mean weights:", dict(zip(MODELS, weights.mean(axis=0).round(2).tolist(), strict=True)))
