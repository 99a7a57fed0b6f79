"""How often the warning `strained-prior` comes on simulated data that have nothing wrong with them.

python analysis/strained_priors.py [ROUNDS [FIRST]]

The rounds take the named truths and random ones in turn, at the paper's size.
"""

import sys
import warnings

import numpy as np

import bayesdd
from bayesdd.posterior.diagnostics import normal_scores
from bayesdd.simulation.truths import TRUTHS
from bayesdd.vocabulary.channels import PAPER_CHANNELS

if __name__ == "__main__":
    warnings.simplefilter("ignore", bayesdd.BayesddWarning)
    rounds, first = [*map(int, sys.argv[1:]), *(44, 0)[len(sys.argv) - 1 :]]
    alarms = 0
    for number in range(first, first + rounds):
        truth = "random" if number % 2 else list(TRUTHS)[number // 2 % len(TRUTHS)]
        channel = PAPER_CHANNELS[number // 2 % len(PAPER_CHANNELS)]
        data = bayesdd.simulate(truth, channels=[channel], separations=[5], ts=[3], seed=number)
        posterior = bayesdd.fit(data, "laplace", draws=25, progress=False)
        alarms += any(each.code == "strained-prior" for each in posterior.warnings)
        medians = {name: np.median(each) for name, each in normal_scores(posterior.idata, posterior.settings).items()}
        print(truth, channel, *(f"{name}={each:.2f}" for name, each in medians.items() if abs(each) > 1.2), flush=True)
    print(f"{alarms} of {rounds} fits of simulated data warned.")
