import h5py
import numpy as np
import pytest
from scipy import optimize

import bayesdd
from bayesdd import BayesddWarning, InputError
from bayesdd.lattice import ThreePoint, effective_energy, fit_two_point
from tests.support import shared_data

TIME = np.arange(20)


def exact(*states, count=4):
    return np.tile(sum(amplitude * np.exp(-energy * TIME) for amplitude, energy in states), (count, 1))


def test_ground_state_of_the_real_eta_s_correlator():
    with h5py.File(shared_data("mesons/etas-Ds.h5")) as file:
        fit = fit_two_point(file["etas"][()], 8, 24, period=64)
    assert fit.energy.shape == (225, 2)
    assert [fit.energy_mean[0], fit.energy_error[0]] == pytest.approx([0.41618, 0.00012], abs=5e-6)


def test_batched_fits_equal_one_optimiser_call_for_each_sample():
    samples = bayesdd.simulate_correlators(pairs=1, configurations=60).two_point[0, 0, 0]
    fit, window = fit_two_point(samples, bin_size=2), samples[:, 4:17].reshape(30, 2, -1).mean(axis=1)
    root = np.linalg.cholesky(np.cov(window.T) / 30)
    for sample in 0, 13, 29:
        data = np.delete(window, sample, axis=0).mean(axis=0)
        found = optimize.least_squares(
            lambda p, data=data: np.linalg.solve(root, np.exp(p[:2] - np.outer(TIME[4:17], p[2:])).sum(axis=1) - data),
            [-7, -6, 0.5, 1.0], xtol=1e-14, ftol=1e-14, gtol=1e-14, jac="3-point",
        ).x  # fmt: skip
        np.testing.assert_allclose([*np.log(fit.amplitude[sample]), *fit.energy[sample]], found, rtol=1e-6)


@pytest.mark.parametrize("states", [((1, 0.1), (0.5, 0.6)), ((1e-12, 1.4), (3e-12, 1.7)), ((1, 0.5), (-0.8, 1.2))])
def test_exact_data_give_back_their_states_in_order(states):
    fit = fit_two_point(exact(*states))
    np.testing.assert_allclose(np.stack([fit.amplitude[0], fit.energy[0]], axis=1), states, rtol=1e-8)


def test_effective_energy_of_one_state_is_flat():
    np.testing.assert_allclose(effective_energy(exact((2, 0.3))), 0.3)
    np.testing.assert_allclose(effective_energy(np.tile(np.cosh(0.3 * (TIME - 10)), (3, 1)), period=20), 0.3)


def noisy(mean, count=200, size=0.02, seed=0):
    return mean * (1 + size * np.random.default_rng(seed).normal(size=(count, len(mean))))


def test_without_an_excited_state_the_fit_has_one_state_unless_two_are_demanded():
    samples = noisy(np.exp(-0.5 * TIME), 50)
    with pytest.warns(BayesddWarning, match="so it has one state"):
        fit = fit_two_point(samples)
    assert fit.energy_mean == pytest.approx([0.5], abs=3 * fit.energy_error[0])
    element = np.tile(2 * np.exp(-0.5 * 8) * np.ones(9), (50, 1))
    for method in "two_state", "ground_state", "summation":
        three_point = ThreePoint.from_configurations({8: element, 10: np.exp(-1) * element[:, [0] * 11]}, fit, fit)
        assert three_point.ground_state(2, method).mean() == pytest.approx(2, rel=0.03)
    with pytest.warns(BayesddWarning, match="excited state is undetermined"):
        fit = fit_two_point(samples, states=2)
    with pytest.raises(InputError, match="unusable"):
        ThreePoint.from_configurations({8: element}, fit, fit)


def simulated_pion():
    """A periodic correlator of one state with aE = 0.143. Its noise is strongly correlated in time, as a meson's is."""
    time = np.arange(48)
    correlation = np.exp(-abs(np.sin(np.pi * (time - time[:, None]) / 48)) / 0.5)
    noise = np.random.default_rng(0).multivariate_normal(0 * time, correlation, size=300, method="cholesky")
    return np.cosh(0.143 * (time - 24)) * (1 + 0.15 * noise)


@pytest.mark.filterwarnings("ignore:.*one state")
@pytest.mark.parametrize(
    "options",
    [
        {"t_min": 6, "states": 1},
        {"t_min": 12, "states": 1},
        {"t_min": 6},
        {"t_max": 16},
        {"average": True},
        {"gap_prior": (0.6, 0.3)},
    ],
)
def test_plateau_of_a_pion_with_no_visible_excited_state(options):
    fit = fit_two_point(simulated_pion(), **{"t_max": 24} | options, period=48)
    assert fit.failure is None
    assert fit.energy_mean[0] == pytest.approx(0.143, abs=2 * fit.energy_error[0])
    assert fit.energy_error[0] < 0.002


def test_a_meson_without_its_period_is_recognised():
    pion = simulated_pion()
    for samples, message in (pion, "periodic.*give period=48"), (pion[:, :25], "for a meson give its period"):
        with pytest.warns(BayesddWarning, match=message):
            assert fit_two_point(samples).failure


@pytest.mark.filterwarnings("ignore:.*autocorrelation")
def test_the_oscillating_state_of_a_real_meson_is_recognised():
    with h5py.File(shared_data("mesons/etas-Ds.h5")) as file, pytest.warns(BayesddWarning, match="oscillating state"):
        fit_two_point(file["Ds"][()], 6, 24, period=64)


def test_antiperiodic_correlator_is_recognised_and_fitted():
    samples = noisy(np.sinh(0.2 * (15.999 - np.arange(32))))
    with pytest.warns(BayesddWarning, match="give period=32, antiperiodic=True"):
        fit_two_point(samples, 4, 12)
    with pytest.raises(InputError, match="is antiperiodic"):
        fit_two_point(samples, 4, 12, period=32)
    fit = fit_two_point(samples, 4, 14, period=32, antiperiodic=True, states=1)
    assert fit.energy_mean[0] == pytest.approx(0.2, abs=3 * fit.energy_error[0])


def test_a_baryons_distant_backward_state_is_no_fault():
    time = np.arange(64)
    fit = fit_two_point(noisy(np.exp(-0.5 * time) + np.exp(-time) - 0.3 * np.exp(-0.8 * (64 - time)), size=0.003))
    assert fit.energy_mean[0] == pytest.approx(0.5, abs=3 * fit.energy_error[0])


@pytest.mark.filterwarnings("ignore::bayesdd.BayesddWarning")
@pytest.mark.parametrize("options", [{"gap_prior": (0.5, 0.15)}, {"states": 1, "average": True}])
def test_errors_hold_with_a_prior_on_the_gap_and_with_an_average_over_ranges(options):
    pulls = []
    for seed, gap in enumerate(np.random.default_rng(1).normal(0.5, 0.15, 30).clip(0.25)):
        fit = fit_two_point(noisy(np.exp(-0.5 * TIME) * (1 + 0.2 * np.exp(-gap * TIME)), 300, 0.09, seed), **options)
        pulls.append((fit.energy_mean[0] - 0.5) / fit.energy_error[0])
    assert 0.6 < np.sqrt(np.mean(np.square(pulls))) < 1.6


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (np.ones(20), {}, r"\(configuration, time\)"),
        (exact((1, 0.5)), {"t_max": 25}, "end at t = 19"),
        (exact((1, 0.5)), {"t_min": 14}, "t_max is 16"),
        (np.where(TIME == 7, np.nan, exact((1, 0.5))), {}, "not finite at t = 7"),
        (np.random.default_rng(0).uniform(size=(10, 20)), {}, "13 times from 10 samples"),
    ],
)
def test_bad_two_point_input_is_refused(samples, options, message):
    with pytest.raises(InputError, match=message):
        fit_two_point(samples, **options)


def test_three_point_methods_on_exact_data():
    elements = np.array([[1.5 - 0.3j, 0.4], [0.2j, 0.9]])
    (final, initial), overlaps = np.array([[0.7, 1.5], [0.5, 1.4]]), np.array([[2.0, 3], [1.0, 2]])
    fits = [
        fit_two_point(exact(*zip(z**2 / (2 * e), e, strict=True)))
        for z, e in zip(overlaps, (final, initial), strict=True)
    ]
    data = {}
    for separation in range(10, 19):
        tau = np.arange(separation + 1)[:, None]
        sink, source = (
            overlaps[0] / (2 * final) * np.exp(-final * (separation - tau)),
            overlaps[1] / (2 * initial) * np.exp(-initial * tau),
        )
        data[separation] = np.tile(np.einsum("ta,ab,tb->t", sink, elements, source) / np.sqrt(2), (4, 1))
    three_point = ThreePoint.from_configurations(data, *fits, current="isovector")
    np.testing.assert_allclose(three_point.matrix_elements(3)[0], elements, atol=1e-8)
    assert three_point.ratio(18)[0, 9] == pytest.approx(elements[0, 0], abs=2e-3)
    assert three_point.ground_state(3, "summation")[0] == pytest.approx(elements[0, 0], abs=2e-3)
    early, late = (abs(three_point.ground_state(ts, "ground_state")[0] - elements[0, 0]) for ts in (2, 7))
    assert late < 2e-3 < early
    with pytest.raises(InputError, match="too few for this fit"):
        three_point.matrix_elements(9)
