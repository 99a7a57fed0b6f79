import numpy as np
import pytest
from scipy import optimize

import bayesdd
from bayesdd import BayesddWarning, InputError
from bayesdd.results.observables import fit_dipoles

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.ExtrapolationWarning")


@pytest.fixture(scope="module")
def fits():
    data = bayesdd.simulate(separations=[6], ts=[3], pairs=80, noise=0.3, matching="resummed")
    return [
        bayesdd.fit(part, "fixed", hyperparameters={"l_t": 0.8}, draws=100, matching="resummed")
        for part in data.split()
    ]


def test_batched_dipoles_equal_curve_fit():
    t = np.linspace(-1.4, -0.2, 13)
    curves = 2 / (1 - t / 1.3) ** 2 + np.random.default_rng(0).normal(size=(20, 13)) * np.linspace(0.01, 0.1, 13)
    expected = [
        optimize.curve_fit(lambda t, a, u: a / (1 - u * t) ** 2, t, y, sigma=curves.std(axis=0))[0] for y in curves
    ]
    np.testing.assert_allclose(np.transpose(fit_dipoles(t, curves)), expected, rtol=1e-5)


def test_dipoles_and_their_ratio_return_the_simulated_ones(fits):
    result = bayesdd.dipole(fits[0], 1, mu=2)
    np.testing.assert_allclose(result["t"], np.linspace(-1.4, -0.2, 13))
    assert not result["unbounded"]
    for draws, truth in (
        (result["amplitude"], 1),
        (result["mass"], 1.2),
        (bayesdd.large_t_ratio(*fits[:2], mu=2), 0.9 / 4.4),
    ):
        assert float(draws.mean()) == pytest.approx(truth, abs=4 * float(draws.std()))
        assert draws.std() < 0.1 * truth


def test_dipole_of_an_undetermined_moment_is_flagged(fits):
    with pytest.warns(BayesddWarning, match="is unbounded"):
        assert bayesdd.dipole(fits[0], 21, 20)["unbounded"]


def test_both_sides_of_the_positivity_bound_follow_the_formula_in_each_draw(fits):
    def whole(gpd, x, xi, t):
        return sum(fit.gpd(x, xi, t, mu=2).values for fit in fits if fit.label.channel[0] == gpd) / 2

    sides = bayesdd.positivity(fits[::-1], [0.5], 0.25, -0.5, mu=2)
    left = (whole("H", 0.5, 0.25, -0.5) - whole("E", 0.5, 0.25, -0.5) / 15) ** 2
    right = whole("H", 0.6, 0, 0) * whole("H", 1 / 3, 0, 0) * 16 / 15
    np.testing.assert_allclose([sides["left"][..., 0], sides["right"][..., 0]], [left, right])
    assert sides["violated"].item() == np.mean(left > right)
    with pytest.raises(InputError, match="one for each"):
        bayesdd.positivity(fits[:3], 0.5, 0.25)
    with pytest.raises(InputError, match="0 ≤ xi < x"):
        bayesdd.positivity(fits, 0.2, 0.25)


@pytest.mark.parametrize(("size_of_e", "violated"), [(0, 0), (100, 1)])
def test_positivity_holds_for_a_model_that_obeys_it_and_fails_for_one_that_does_not(size_of_e, violated):
    def fit(channel):
        x, xi = [0.5, 0.6, 1 / 3], [0.25, 0, 0]
        value = [size_of_e, 0, 0] if channel.startswith("E") else [0.5, 0.5, 1.0]
        data = bayesdd.from_arrays(channel=channel, x=x, xi=xi, mu=2, value=value, error=1e-3)
        return bayesdd.fit(data, "fixed", hyperparameters={"sigma": 100}, draws=10)

    assert bayesdd.positivity(map(fit, ["H-", "H+", "E-", "E+"]), 0.5, 0.25)["violated"].item() == violated


def test_data_narrow_the_band_most_at_intermediate_x(fits):
    share = bayesdd.prior_sensitivity(fits[0], [0.01, 0.5], t=-0.5)["prior_share"]
    assert share[1] < 0.4 < 0.7 < share[0] < 1.2
