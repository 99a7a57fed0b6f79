import numpy as np
import pytest
from scipy import integrate

import bayesdd
from bayesdd import qcd
from bayesdd.qcd.theory import Theory
from bayesdd.simulation.coverage import MOMENTUM_UNIT, paper_coverage
from bayesdd.simulation.truths import true_values

pytestmark = pytest.mark.filterwarnings("ignore:.*too few")


@pytest.fixture(scope="module")
def data():
    return bayesdd.simulate("gk", channels=["H+"], separations=[5, 6])


def test_coverage_is_the_papers(data):
    for pairs, count, samples, largest in zip(paper_coverage(), (186, 63), (348, 1490), (1.4, 2.7), strict=True):
        assert (len(np.unique(np.hstack([pairs.initial, pairs.final]), axis=0)), pairs.configurations) == (
            count,
            samples,
        )
        assert 0.9 * largest < MOMENTUM_UNIT * np.linalg.norm([pairs.initial, pairs.final], axis=2).max() <= largest
    points = data.select(z=0.564, ts=3).points
    assert len(set(zip(points["nu"], points["nubar"], strict=True))) == 20
    assert [points["nu"].max(), points["t"].min(), points["t"].max()] == pytest.approx([7.07, -1.4, -0.15], abs=0.01)
    assert data.simulated


def test_amplitude_is_the_fourier_transform_of_the_unmatched_model(data):
    point = data.select(z=0.564, ts=3).points.take([220])
    (nu,), (xi,), (t,) = point["nu"], point["nubar"] / point["nu"], point["t"]
    x = np.linspace(0, 1, 4001)
    model = qcd.GoloskokovKroll("H")
    pseudo = qcd.match(
        lambda at: qcd.model_gpd(model, at, xi=xi, t=t, combination="+"),
        x,
        xi=xi,
        combination="+",
        z=0.564,
        mu=2,
        inverse=True,
        matching="two-loop",
    )
    assert true_values("gk", point) == pytest.approx([-integrate.simpson(pseudo * np.sin(nu * x), x=x)], abs=1e-5)


def test_noise_has_the_size_of_its_errors_is_correlated_and_grows(data):
    pulls = (data.value - true_values("gk", data.points)) / data.error
    assert 0.6 < pulls.std() < 1.4
    correlation = data.covariance / np.outer(data.error, data.error)
    other_pair, other_ts, other_z = correlation[0, [1, 186, 372]]
    assert min(other_pair, other_ts, other_z) > 0.2
    assert data.error[186] > data.error[372] > data.error[0]
    assert (data.error[-63:] * np.sqrt(1490)).mean() > 2 * (data.error[558:744] * np.sqrt(348)).mean()


def test_simulated_amplitudes_have_the_theory_that_is_asked_for():
    options = {"channels": ["H+"], "separations": [5], "ts": [3], "pairs": 8, "noise": 1e-9}
    theory = {"matching": "two-loop", "alpha_s": 0.3, "active_flavours": 4}
    data = bayesdd.simulate(**options, **theory)
    np.testing.assert_allclose(data.value, true_values("radyushkin", data.points, theory=Theory(**theory)), atol=1e-8)
    assert np.abs(data.value - bayesdd.simulate(**options, matching="two-loop").value).max() > 1e-4


def test_simulated_correlators_have_the_theory_that_is_asked_for():
    pair = ((0, 0, 2), (1, 0, 1))
    two_loop, resummed = (
        bayesdd.simulate_correlators(pairs=[pair], separations=[0, 6], configurations=2, noise=0, matching=each)
        for each in ("two-loop", "resummed")
    )
    change = np.abs(two_loop.three_point[pair][8] - resummed.three_point[pair][8]).max(axis=(0, 2, 3, 4, 5))
    assert change[0] == 0  # the local current is not matched
    assert change[1] > 1e-3 * np.abs(resummed.three_point[pair][8]).max()
