"""Each source is compressed on its own, with its own scatter, and nothing is lost."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayesdd
from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.inference.model.log_density import LogDensity
from tests.inference.test_sources_and_sea import BOTH, FIXED, dense_covariance, measured
from tests.support import assert_gradient_matches_finite_differences, dense_leave_one_out

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.BayesddWarning")

SCATTER = {"A": 0.3, "B/2": 1.7}


@pytest.fixture(scope="module")
def data():
    """The sources' rows alternate, so that no block is a slice."""
    rng = np.random.default_rng(0)
    parts = [measured(name, n=rng.integers(1, 4, 55), t=rng.uniform(-1.3, -0.1, 55)) for name in [*SCATTER] * 2]
    return bayesdd.combine([*parts, measured("experiment", n=1, t=[-0.1, -0.5, -1.0])])


@pytest.fixture(scope="module")
def model(data):
    return bayesdd.build_model(data, hyperparameters=FIXED | {"scatter": pm.LogNormal.dist()}, joint=BOTH)


def given_the_charge(data, scatter):
    """The prior mean and covariance of the data."""
    whole = dense_covariance(data, points_from_arrays({"channel": "H-", "n": 3}, ""))[:-1, :-1]
    excess = sum((data.points.source == name) * (value**2 - 0.5**2) for name, value in scatter.items())
    mean = whole[-1, :-1] / whole[-1, -1]
    return mean, whole[:-1, :-1] - np.outer(mean, whole[-1, :-1]) + np.diag(excess * data.error**2)


def test_the_likelihood_and_its_gradient_are_the_dense_ones(data, model):
    assert len(model["y"].owner.op.record.compression.kept) < len(data) / 3
    position = np.log(list(SCATTER.values()))
    expected = stats.multivariate_normal(*given_the_charge(data, SCATTER)).logpdf(data.value)
    found = LogDensity(model).with_gradient()(position)[0]
    assert found == pytest.approx(expected + stats.norm.logpdf(position).sum(), abs=1e-3)
    assert_gradient_matches_finite_differences(model)


def test_each_point_left_out_has_its_dense_density(data, model):
    tree = bayesdd.sample_all(model, chains=1, tune=10, draws=10, progress=False)["H-"].idata
    assert len(model["y"].owner.op.record.compression.kept) < len(data) / 3
    scatter = {"A": tree.posterior["scatter_of_A"].values[0, 4], "B/2": tree.posterior["scatter_of_B_2"].values[0, 4]}
    mean, covariance = given_the_charge(data, scatter)
    expected = stats.norm.logpdf(data.value - mean, *dense_leave_one_out(data.value - mean, covariance))
    np.testing.assert_allclose(tree.log_likelihood["y"][0, 4], expected, atol=1e-3)
