"""Every functional of a posterior takes a scale, and all agree with one another there."""

import numpy as np
import pytest
from scipy import integrate

import bayesdd
from bayesdd import InputError, qcd
from tests.qcd.test_scales import evolution_factor, rule
from tests.support import shared_data, toy_data

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.ExtrapolationWarning")


@pytest.fixture(scope="module", params=["H-", "E+"])
def posterior(request):
    return bayesdd.fit(toy_data(channel=request.param, z=0.47, mesh=bayesdd.Mesh()), "fixed", chains=1, draws=10)


@pytest.mark.parametrize("xi", [0, 0.5, 1])
def test_polynomiality_and_the_fourier_transform_survive_matching(posterior, xi):
    x, weights = rule(xi)
    is_even = posterior.label.channel == "H-"
    gpd, n = posterior.gpd(x, xi, -0.5, mu=2).values, 5 if is_even else 4
    polynomial = sum(posterior.moment(n, k, -0.5, mu=2) * xi**k for k in range(0, n, 2))
    np.testing.assert_allclose(gpd @ (weights * x ** (n - 1)), polynomial, atol=2e-5)
    wave = np.cos(6 * x) if is_even else -np.sin(6 * x)
    np.testing.assert_allclose(gpd @ (weights * wave), posterior.ioffe(6, 6 * xi, -0.5, mu=2), atol=2e-4)


def test_rows_agree_with_matching_one_draw_as_a_function(posterior):
    x = np.linspace(0.05, 0.95, 19)
    options = {"xi": 0.25, "combination": posterior.label.channel[1], "z": 0.47, "mu": 3, "scale_factor": 2**0.5}
    expected = qcd.match(lambda at: posterior.gpd(at, 0.25, -0.5).values[0, 0], x, matching="two-loop", **options)
    np.testing.assert_allclose(posterior.gpd(x, 0.25, -0.5, mu=3, scale_factor=2**0.5)[0, 0], expected, atol=2e-4)


@pytest.mark.parametrize("mu", [None, 2])
def test_window_is_the_gaussian_integral_of_the_gpd(posterior, mu):
    x = np.linspace(0.125, 0.375, 1001)
    gaussian = np.exp(-0.5 * ((x - 0.25) / 0.0625) ** 2) / (0.0625 * np.sqrt(2 * np.pi))
    expected = integrate.simpson(posterior.gpd(x, 0.25, -0.5, mu=mu) * gaussian, x=x)
    np.testing.assert_allclose(posterior.window(0.125, 0.375, 0.25, -0.5, sharpness=2, mu=mu), expected, atol=1e-4)


def test_release_grid_is_finite_everywhere(posterior):
    assert np.isfinite(posterior.gpd(np.linspace(0, 1, 100), [0, 0.5, 1], -0.5, mu=2)).all()


def test_ms_bar_fit_evolves_and_predicts_pseudo_distributions():
    posterior = bayesdd.fit(toy_data(channel="H+", mu=2), "fixed", draws=10, matching="resummed")
    np.testing.assert_allclose(posterior.moment(2, mu=5), evolution_factor(2, 2, 5) * posterior.moment(2))
    np.testing.assert_allclose(posterior.moment(2, z=0.282), posterior.moment(2) / 1.107000, rtol=1e-6)


def test_data_without_a_scale_cannot_be_given_one():
    with pytest.raises(InputError, match="neither z nor mu"):
        bayesdd.fit(toy_data(), "fixed", draws=10).gpd(0.5, mu=2)


def test_pion_momentum_fraction_before_and_after_matching():
    posterior = bayesdd.fit(
        bayesdd.read(shared_data("pion/imaginary.csv")).select(z=0.381), "fixed", draws=10, matching="resummed"
    )
    predicted = posterior.predict({"n": 2, "mu": [np.nan, 2]})
    np.testing.assert_allclose([*predicted["mean"], predicted["sd"][0]], [0.2471, 0.2673, 0.0014], atol=5e-5)
