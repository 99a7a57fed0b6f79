"""A few samples far out are named, and none is dropped."""

from dataclasses import replace

import numpy as np
import pytest

import bayesdd
from bayesdd import BayesddWarning, InputError
from bayesdd.data.checks.wild_samples import wild_samples
from bayesdd.lattice import extract_amplitudes, fit_two_point
from tests.support import COARSE

NU = np.arange(1, 5)
NAMED = r": 41, 171, 261 \(counted from 1\)"


def with_wild(clean):
    wild = clean.copy()
    wild[[40, 170, 260]] += np.multiply.outer([1000, -80, 40], clean.std(axis=0))
    return wild


CONFIGURATIONS = with_wild(np.random.default_rng(0).normal(np.exp(-NU / 4), 0.01, (300, 4)))


@pytest.mark.parametrize("kind", ["cfg", "jk", "bs", "replica"])
def test_wild_samples_are_named_on_reading_and_by_the_fit(kind):
    samples = (CONFIGURATIONS.sum(axis=0) - CONFIGURATIONS) / 299 if kind == "jk" else CONFIGURATIONS
    with pytest.warns(BayesddWarning, match=NAMED):
        data = bayesdd.from_arrays(channel="H-", nu=NU, mesh=COARSE, **{kind: samples})
    np.testing.assert_allclose(data.value, CONFIGURATIONS.mean(axis=0))
    with pytest.warns(BayesddWarning):
        posterior = bayesdd.fit(data[1:], "fixed", draws=10, progress=False)
    assert ["41, 171, 261" in each.text for each in posterior.warnings if each.code == "wild-samples"] == [True]


def test_a_sample_that_is_wild_at_one_point_of_many_is_named():
    series = np.random.default_rng(0).normal(size=(200, 300))
    series[17, 4] = 100
    (warning,) = wild_samples(series, "samples")
    assert ": 5 (counted from 1). They make 1 of 200 errors larger" in warning.text


@pytest.mark.parametrize("shape", [(1, 10), (16, 20), (200, 50), (16, 300)])
def test_mildly_heavy_tails_seldom_raise_an_alarm(shape):
    trials = np.random.default_rng(0).standard_t(5, (100, *shape))
    assert sum(len(list(wild_samples(series, "samples"))) for series in trials) <= 3


@pytest.mark.filterwarnings("ignore:.*two-point")
def test_wild_configurations_of_a_correlator_are_named_with_their_bins():
    samples = with_wild(np.exp(-0.5 * np.arange(20)) * np.random.default_rng(0).normal(1, 0.01, (300, 20)))
    with pytest.warns(BayesddWarning, match=NAMED):
        fit_two_point(samples, states=1)
    with pytest.warns(BayesddWarning, match="41–42, 171–172, 261–262"):
        fit_two_point(samples, states=1, bin_size=2)


def test_a_refusal_of_correlators_names_the_wild_configuration_behind_it():
    correlators = bayesdd.simulate_correlators(pairs=1, configurations=60)
    at_rest = ((0, 0, 0), (0, 0, 0))
    factors = np.where(np.arange(60) == 7, 1e4, 1)
    wild = {sink: (np.asarray(each).T * factors).T for sink, each in correlators.three_point[at_rest].items()}
    spoilt = replace(correlators, three_point={**correlators.three_point, at_rest: wild})
    with pytest.raises(InputError, match=r": 8 \(counted from 1\)"):
        extract_amplitudes(spoilt, progress=False)
