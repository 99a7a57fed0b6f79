import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import bayesdd
from bayesdd import qcd
from bayesdd.data.grids import grid_points
from bayesdd.simulation.effects import SHAPES, effect_values
from bayesdd.simulation.resampling import noise_like
from bayesdd.simulation.shapes import RandomDTerm
from bayesdd.simulation.truths import model_of, true_values

pytestmark = pytest.mark.filterwarnings("ignore:.*too few")


def charge(model):
    """From the GPD, which the normalisation does not use."""
    return integrate.quad(lambda root: 2 * root * qcd.model_gpd(model, root**2, combination="-"), 0, 1, epsabs=1e-6)[0]


@pytest.mark.parametrize("name", ["regge", "pion", "spectator", "steep", "node", "measured"])
def test_further_truths_have_the_charges_1_and_3(name):
    assert [charge(model_of(name, channel)) for channel in ("H+", "E-")] == pytest.approx([1, 3], rel=1e-4)


@given(st.integers(0, 2**31))
def test_random_truths_have_the_charge_1_and_fall_with_t(seed):
    model = model_of(f"random-{seed}", "H-")
    assert model == model_of(f"random-{seed}", "H+") != model_of(f"random-{seed + 1}", "H-")
    form_factor = true_values(model, grid_points("H-", {"n": 1, "t": [0, -0.5, -1]})[0])
    assert form_factor[0] == pytest.approx(1)
    assert 1 > form_factor[1] > form_factor[2] > 0


def test_random_takes_the_simulations_seed():
    first, second = (
        bayesdd.simulate(name, channels=["H-"], separations=[5], ts=[3], pairs=8, seed=4)
        for name in ("random", "random-4")
    )
    np.testing.assert_array_equal(first.value, second.value)
    assert "random-4" in first.source


@pytest.mark.parametrize("shape", SHAPES)
def test_injected_effects_leave_the_origin_alone(shape):
    points = grid_points("H-", {"nu": [0, 3], "t": [0, -0.5]}, z=0.47)[0]
    effect = effect_values(shape, "bump", points, true_values("bump", points), 0)
    assert abs(effect[0]) < 1e-8 < 1e-3 < abs(effect[-1])


def test_true_d_term_has_the_moment_of_its_closed_form():
    model = RandomDTerm(size=2, power=1, bend=0, slope=2, pole=2)
    assert true_values(model, grid_points("D", {"n": 2, "t": -1})[0]) == pytest.approx([2 * 4 / 15 / 4], rel=1e-6)


def test_noise_like_given_data_has_their_covariance_and_an_estimate_of_it_from_as_many_samples():
    data = bayesdd.simulate(channels=["H-"], separations=[5], ts=[3], pairs=8)
    rng, root = np.random.default_rng(0), np.linalg.cholesky(data.covariance)
    copies = [noise_like(data, data.covariance, rng) for _ in range(400)]
    white = np.linalg.solve(root, np.transpose([copy.value for copy in copies]))
    np.testing.assert_allclose(white @ white.T / 400, np.eye(8), atol=0.25)
    ratios = np.array([copy.error / data.error for copy in copies])
    assert ratios.mean() == pytest.approx(1, abs=0.01)
    assert ratios[:, 0].std() == pytest.approx((2 * 348) ** -0.5, rel=0.15)
