import re

import numpy as np
import pytest

import bayesdd

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.BayesddWarning")

X = np.linspace(0.02, 0.98, 49).round(2)


def flagged(data):
    posterior = bayesdd.fit(data, "fixed", kernel="extended", draws=10)
    return posterior, posterior.predict({"x": X, "t": -0.5})["prior_dominated"].values


def forward_data(largest_nu):
    nu = np.arange(0.5, largest_nu, 0.5)
    value = 24 * (np.cos(nu) - 1 + nu**2 / 2) / nu**4
    return bayesdd.from_arrays(channel="H-", nu=nu, t=-0.5, value=value, error=0.005)


def test_the_papers_kinematics_leave_small_x_to_the_prior_and_reach_the_middle():
    posterior, flags = flagged(
        bayesdd.simulate(channels=["H-"], separations=[5], ts=[3]).regularised(cross_validate=True)
    )
    assert flags[X <= 0.1].all()
    assert not flags[(X >= 0.3) & (X <= 0.6)].any()
    assert re.search(r"the prior dominates x ≤ 0\.[12]\d? at ξ = 0;", " ".join(posterior.summary().split()))
    assert "prior dominates" in bayesdd.plots.gpd(posterior, t=-0.5).get_legend_handles_labels()[1]


def test_data_at_higher_ioffe_time_shrink_the_flagged_region():
    near, middle, far = (flagged(forward_data(nu))[1].sum() for nu in (2, 7, 25))
    assert near > middle > far


def test_movement_is_that_of_a_refit_with_twice_the_size_where_that_change_is_the_largest():
    where, data = {"x": np.linspace(0.1, 0.9, 9), "t": -0.5}, forward_data(7)
    fits = [bayesdd.fit(data, "fixed", hyperparameters={"sigma": sigma}, draws=10) for sigma in (3, 6)]
    before, after = (fit.predict(where) for fit in fits)
    size = np.sqrt((before["mean"] ** 2 + before["sd"] ** 2).mean())
    expected = (abs(after["mean"] - before["mean"]) + abs(after["sd"] - before["sd"])) / size
    movement = bayesdd.prior_sensitivity(fits[0], **where)["movement"].values
    assert (movement > expected.values - 1e-9).all()
    assert np.isclose(movement, expected).sum() >= 5


def test_a_moment_or_an_amplitude_is_flagged_where_the_data_do_not_determine_it():
    posterior = flagged(forward_data(7))[0]
    # Data at ξ = 0 know nothing of k = 2, and those up to ν = 7 nothing of n = 41 or ν = 25.
    moments = posterior.predict({"n": [1, 3, 3, 41], "k": [0, 0, 2, 0], "t": -0.5})["prior_dominated"]
    assert moments.values.tolist() == [False, False, True, True]
    assert posterior.predict({"nu": [2, 25], "t": -0.5})["prior_dominated"].values.tolist() == [False, True]


def test_what_is_exact_is_not_flagged():
    charge = {"n": 1, "t": 0, "value": 1}
    posterior = bayesdd.fit(forward_data(2), "fixed", constraints=[charge, {"n": 3, "value": 0}], draws=10)
    assert not posterior.predict({"n": [1, 3]})["prior_dominated"].any()
