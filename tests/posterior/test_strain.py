"""The check of each hyperparameter's posterior against its prior."""

import numpy as np
import pymc as pm
import pytest

import bayesdd
from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.prior.hyperparameters import EXTENDED_SHAPE
from bayesdd.simulation.truths import true_values
from tests.support import COARSE, toy_data

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.BayesddWarning")

FIXED = {"sigma": 2.0, **EXTENDED_SHAPE, "scatter": 0.0}


def strained(data, **options):
    posterior = bayesdd.fit(data, "laplace", draws=50, progress=False, **options)
    return [each.text for each in posterior.warnings if each.code == "strained-prior"]


@pytest.mark.parametrize("factor", [1.0, 1.7])
def test_a_lattice_that_is_far_off_is_named(factor):
    n, t = np.repeat([1, 3], 6), np.tile(-np.linspace(0.2, 1.2, 6), 2)
    value = true_values("radyushkin", points_from_arrays({"channel": "H-", "n": n, "t": t}, ""))
    parts = [
        bayesdd.from_arrays(
            channel="H-", n=n, t=t, mu=2, value=value * each, error=0.01 * value, source=name, mesh=COARSE
        )
        for name, each in {"experiment": 1.0, "A": 1.001, "B": 1.002 * factor}.items()
    ]
    found = strained(bayesdd.combine(parts), joint="sources", hyperparameters=FIXED | {"cloud_size": 0.0})
    assert [text.split()[3] for text in found] == ([] if factor == 1 else ["size_of_B"])


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        ({"distribution": "Uniform", "lower": 0.3, "upper": 0.45}, "against the upper edge"),
        (pm.Uniform.dist(0.3, 0.45), "against the upper edge"),
        ({"distribution": "LogNormal", "mu": -1.0, "sigma": 0.1}, "far into the upper tail"),
        ({"distribution": "LogNormal", "mu": 0.1, "sigma": 0.3}, None),
    ],
)
def test_a_prior_that_keeps_the_mass_from_its_true_value_is_named(prior, words):
    found = strained(toy_data(48), hyperparameters=FIXED | {"mass": prior})  # the truth has 1.22 GeV
    assert [words in text and "'mass'" in text for text in found] == ([True] if words else [])
