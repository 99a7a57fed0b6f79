"""A fit's random numbers follow from its seed and its data."""

import numpy as np
import pytest

import bayesdd
from tests.support import COARSE, ROOT, toy_data

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.BayesddWarning")


def second_moment(posterior):
    return posterior.moment(2, t=-0.3).values.ravel()


@pytest.mark.parametrize("method", ["fixed", "uniform", pytest.param("laplace", marks=pytest.mark.slow)])
def test_independent_data_with_one_label_give_independent_draws(method):
    first, second = (
        second_moment(bayesdd.fit(bayesdd.read(ROOT / f"tests/cases/{name}_set.csv", mesh=COARSE), method))
        for name in ("first", "second")
    )
    assert abs(np.corrcoef(first, second)[0, 1]) < 4 / np.sqrt(len(first))
    assert (first - second).std() == pytest.approx(np.hypot(first.std(), second.std()), rel=0.07)


def test_a_seed_fixes_the_draws_whatever_file_the_data_came_from(tmp_path):
    data = toy_data(channel="H+")
    for name in "data.csv", "other.h5":
        bayesdd.write(data, tmp_path / name)
    direct, *others = (
        second_moment(bayesdd.fit(each, "fixed", draws=10, mesh=COARSE))
        for each in (data, bayesdd.read(tmp_path / "data.csv"), bayesdd.read(tmp_path / "other.h5"))
    )
    for other in others:
        np.testing.assert_allclose(other, direct, rtol=1e-6)
    assert not np.allclose(second_moment(bayesdd.fit(data, "fixed", draws=10, seed=1)), direct)


def test_arviz_finds_what_the_draws_of_laplace_are_worth():
    import arviz as az

    posterior = bayesdd.fit(toy_data(), "laplace", draws=750)
    of_weights = posterior.settings["importance_weights"]["ess"]
    found = az.summary(posterior.idata, var_names=posterior.settings["sampled"], round_to="none")["ess_bulk"]
    assert posterior.idata["posterior"].sizes["draw"] == 750
    assert 0.6 * of_weights < found.median() < 1.3 * of_weights < 3000 / 2
    assert posterior.idata["posterior"].attrs["importance_ess"] == of_weights


def test_the_ansatz_mean_of_uniform_does_not_correlate_independent_fits():
    """The mean moves a moment that the data hardly see, so it must not go to the same sets in each fit."""
    fits = [bayesdd.fit(toy_data(6, "E-", seed=seed), "uniform", progress=False) for seed in (0, 1)]
    for draws_of in lambda fit: fit.idata.sample_stats["ansatz_mean"], lambda fit: fit.moment(3):
        first, second = (draws_of(each).values.ravel() for each in fits)
        assert abs(np.corrcoef(first, second)[0, 1]) < 3 / np.sqrt(100)  # there are 100 sets
