import json
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special

from bayesdd import BayesddWarning, InputError, qcd
from bayesdd.basis.mesh import Mesh
from bayesdd.data.design_matrix import model_values, rows_of
from bayesdd.data.grids import grid_points
from bayesdd.qcd.constants import HBAR_C
from bayesdd.qcd.kernels import Kernel
from bayesdd.qcd.moment_space import moment_weights, on_integrals
from bayesdd.qcd.scales import ScaleChange
from bayesdd.qcd.theory import Theory
from bayesdd.qcd.x_grid import XGrid
from bayesdd.qcd.x_space import ChangedGpd
from bayesdd.vocabulary.labels import Label
from tests.qcd.test_scales import TOY, X, rule, toy
from tests.support import reference_table

TWO_LOOPS = Theory(matching="two-loop")
MESH = Mesh(n_beta=5, n_alpha=4)


def on_moments(name, orders, flavours=3):
    """The kernel on the integrals of x^order F at ξ = 1. Its diagonal is the kernel at ξ = 0."""
    alone = ScaleChange(matching=((1.0, (Kernel(name, flavours),)),))
    return on_integrals(alone, 0, np.array(orders)) - np.eye(len(orders))


def factor(change, n):
    return moment_weights(change, n, 0).item()


def betas(flavours):
    return (33 - 2 * flavours) / 6, (153 - 19 * flavours) / 6


def test_forward_moments_have_the_reference_kernels_and_factors():
    for row in reference_table("two_loops.csv"):
        n, theory = int(row["n"]), Theory(matching="two-loop", scale_factor=row["mu0_over_natural"])
        assert factor(theory.match(row["z"], 2), n) == pytest.approx(row["to_2_GeV"], abs=1e-7)
        for name in "P0", "P1", "K1", "K2":
            assert on_moments(name, [n - 1]).item() == pytest.approx(row[name], abs=1e-6)


def test_the_axial_constant_has_its_known_moments():
    found = [on_moments("axial K1", [n - 1]).item() for n in (1, 2, 3)]
    np.testing.assert_allclose(found, np.multiply(4 / 3, [0, -4, -79 / 12]), atol=1e-10)


def exact_mixing(j, k, flavours):
    """Of the Gegenbauer moment k into j at two loops, by Belitsky and Müller's formula."""
    psi, gap = special.digamma, (j - k) * (j + k + 3)
    a = psi((j + k + 4) / 2) - psi((j - k) / 2) + 2 * psi(j - k) - psi(j + 2) - psi(1)
    g = 8 / 3 * (2 * a + (a - psi(j + 2) + psi(1)) * gap / ((k + 1) * (k + 2)))
    own, other = qcd.anomalous_dimension([j + 1, k + 1])
    return (own - other) * (2 * k + 3) / gap * (2 * betas(flavours)[0] - 2 * other - g)


@pytest.mark.parametrize("flavours", [3, 4, 5])
@pytest.mark.parametrize("orders", [[0, 2, 4], [1, 3, 5]])
def test_the_spread_of_p1_is_exact_for_the_lowest_mixing_and_close_for_the_others(orders, flavours):
    ours = on_moments("P1", orders, flavours)
    gegenbauer = np.array([np.pad(special.gegenbauer(j, 1.5).coeffs[::-1], (0, 5 - j))[orders] for j in orders])
    mixing = [[exact_mixing(j, k, flavours) if k < j else 0 for k in orders] for j in orders]
    exact = np.linalg.solve(gegenbauer, (np.diag(np.diag(ours)) + mixing) @ gegenbauer)
    np.testing.assert_allclose(ours, exact, rtol=0.03 if flavours == 3 else 0.04, atol=1e-9)
    if orders[0] == 0:
        assert ours[1, 0] == pytest.approx(exact[1, 0], abs=1e-8)
    if flavours == 3:
        tabulated = [2.516, 0.916, 2.624] if orders[0] == 0 else [2.421, 0.814, 2.854]
        np.testing.assert_allclose(exact[np.tril_indices(3, -1)], tabulated, atol=1e-3)


def test_evolution_agrees_with_the_les_houches_benchmark():
    """Table 3 of hep-ph/0204316, at next-to-leading order with four flavours."""

    def running(_, a):
        return -np.dot(betas(4), [a[0] ** 2, a[0] ** 3])

    at_2_gev = integrate.solve_ivp(running, np.log([2, 4]), [0.35 / (2 * np.pi)], rtol=1e-10, atol=0).y[0, -1]
    options = {"matching": "two-loop", "alpha_s": 2 * np.pi * at_2_gev, "active_flavours": 4}
    x = np.array([0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9])
    evolved = qcd.evolve(lambda x: 5.1072 * x**-0.2 * (1 - x) ** 3, x, combination="-", mu0=2**0.5, mu=100, **options)
    np.testing.assert_allclose(x * evolved, [0.057926, 0.23026, 0.55452, 0.35393, 0.12271, 0.020429, 0.00036096], 5e-5)


@pytest.mark.parametrize(
    ("combination", "exact"),
    [("-", {0: 2, 2: 0.5719855, 4: 0.5592400}), ("+", {1: 1.0094293, 3: 0.536357, 5: 0.6286122})],
)
def test_conformal_moments_evolve_as_the_exact_anomalous_dimensions_say(combination, exact):
    x, weights = rule(0.5)
    after = qcd.evolve(toy(0.5, combination), x, xi=0.5, combination=combination, mu0=1, mu=2, matching="two-loop")
    found = [2 * 0.5**j * weights @ (special.eval_gegenbauer(j, 1.5, 2 * x) * after) for j in exact]
    np.testing.assert_allclose(found, list(exact.values()), rtol=1e-3)


@pytest.mark.parametrize(("flavours", "mu0", "mu"), [(3, 1, 2), (5, 100, 2), ("variable", 1, 10), ("variable", 3, 1)])
def test_coupling_and_evolution_solve_their_equations_across_thresholds(flavours, mu0, mu):
    theory, orders = Theory(matching="two-loop", alpha_s=0.3, active_flavours=flavours), [1, 3, 5]
    p0, p1 = on_moments("P0", orders), {each: on_moments("P1", orders, each) for each in (3, 4, 5)}

    def slope(log, state):
        active = 3 + np.sum(np.exp(log / 2) > np.array([1.27, 4.18])) if flavours == "variable" else flavours
        a, operator = state[0], state[1:].reshape(3, 3)
        return [-np.dot(betas(active), [a**2, a**3]), *((a * p0 + a**2 * p1[active]) @ operator).ravel()]

    start = [theory.coupling(mu0) / (2 * np.pi), *np.eye(3).ravel()]
    end = integrate.solve_ivp(slope, 2 * np.log([mu0, mu]), start, rtol=1e-11, atol=1e-13).y[:, -1]
    assert theory.coupling(2) == pytest.approx(0.3)
    assert theory.coupling(mu) == pytest.approx(2 * np.pi * end[0], rel=1e-8)
    np.testing.assert_allclose(on_integrals(theory.evolution(mu0, mu), 0, np.array(orders)).ravel(), end[1:], atol=2e-6)


def test_the_coupling_has_its_reference_values():
    assert [qcd.alpha_s(mu, matching="two-loop") for mu in (1, 10)] == pytest.approx([0.418781, 0.162575], abs=1e-6)
    assert qcd.alpha_s(10, alpha_s=0.3, active_flavours=4) == pytest.approx(1 / (1 / 0.3 + 25 / 6 / np.pi * np.log(5)))


@settings(max_examples=4)
@given(xi=st.floats(0, 1), z=st.floats(0.05, 0.6), inverse=st.booleans())
def test_the_charge_is_conserved_and_moments_stay_polynomial_at_every_skewness(xi, z, inverse):
    (x, weights), change = rule(xi), TWO_LOOPS.match(z, 2, inverse=inverse)
    options = {"xi": xi, "combination": "-", "z": z, "mu": 2, "inverse": inverse, "matching": "two-loop"}
    after = qcd.match(toy(xi, "-"), x, **options)
    before = model_values(TOY, grid_points("H-", {"n": 3, "k": [0, 2]})[0], Label("H-"))
    charge = weights @ toy(xi, "-")(x)
    third = factor(change, 3) * before[0] + xi**2 * moment_weights(change, 3, 2) @ [charge, before[1]]
    np.testing.assert_allclose(weights * [x**0, x**2] @ after, [charge, third], atol=2e-6)


@pytest.mark.parametrize(
    ("channel", "xi", "inverse"), [("H+", 0.0, False), ("H+", 0.5, True), ("Ht+", 0.5, False), ("D", 0.5, False)]
)
def test_moments_ioffe_time_and_x_agree(channel, xi, inverse):
    theory = Theory(matching="two-loop", active_flavours="variable")
    mesh = Mesh(n_beta=1, n_alpha=4) if channel == "D" else MESH
    label, scale = (Label(channel, mu=2.0), {"z": 0.15}) if inverse else (Label(channel, z=0.15), {"mu": 2.0})

    def rows(**columns):
        found = rows_of(grid_points(channel, columns | scale)[0], mesh, label, theory)
        return found.plane[found.index]

    (x, weights), nu, n = rule(xi), 6.0, 3 if channel == "Ht+" else 4
    gpd = weights[:, None] * rows(x=x, xi=xi)
    wave = {"Ht+": np.cos(nu * x), "H+": -np.sin(nu * x), "D": np.sin(nu * x) / xi if xi else 0}[channel]
    powers = xi**n * rows(n=n)[0] if channel == "D" else xi ** np.array([0, 2]) @ rows(n=n, k=[0, 2])
    assert np.abs(powers - x ** (n - 1) @ gpd).max() < 3e-5 * np.abs(powers).max()
    amplitude = rows(nu=nu, nubar=nu * xi)[0]
    assert np.abs(amplitude - wave @ gpd).max() < 3e-5 * np.abs(amplitude).max()


@pytest.mark.parametrize(("xi", "tolerance"), [(0, 1e-8), (0.5, 2e-4)])
def test_a_round_trip_changes_nothing(xi, tolerance):
    options = {"xi": xi, "combination": "+", "z": 0.564, "mu": 2, "matching": "two-loop"}
    back = qcd.match(lambda x: qcd.match(toy(xi, "+"), x, inverse=True, **options), X, **options)
    np.testing.assert_allclose(back, toy(xi, "+")(X), atol=tolerance)


@pytest.mark.parametrize("xi", [0, 0.9])
def test_the_pseudo_gpd_does_not_depend_on_the_grid(xi):
    change, coarse = TWO_LOOPS.match(0.564, 2, inverse=True), XGrid.graded(xi, 24)
    halves = [each for each in (coarse.edges[1:] + coarse.edges[:-1]) / 2 if 1e-4 < abs(each - xi) < 0.1]
    fine, x = XGrid(xi, tuple(np.union1d(coarse.edges, halves))), np.array([0.01, 0.5, 0.85, 0.899, 0.9, 0.901, 0.95])
    first, second = (ChangedGpd(change, grid, "+", toy(xi, "+"))(x) for grid in (coarse, fine))
    np.testing.assert_allclose(first, second, rtol=0.03 if xi else 1e-5)


def test_the_pseudo_gpd_has_the_forward_limit_although_it_diverges_at_small_x():
    options = {"combination": "-", "z": 0.47, "mu": 2, "inverse": True, "matching": "two-loop"}
    forward, skewed = (qcd.match(lambda x: x**-0.5 * (1 - x) ** 3, X, xi=xi, **options) for xi in (0, 1e-7))
    np.testing.assert_allclose(skewed, forward, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(("n", "k", "flavours"), [(2, 0, 3), (3, 0, 5), (5, 4, 4)])
def test_the_dependence_on_the_matching_scale_falls_as_the_cube_of_the_coupling(n, k, flavours):
    def dependence(mu0):
        low, high = (Theory(matching="two-loop", active_flavours=flavours, scale_factor=each) for each in (0.5, 2))
        first, second = (moment_weights(each.match(4 * HBAR_C / mu0, mu0), n, k) for each in (low, high))
        return (second - first) / low.coupling(mu0) ** 3

    # The coupling halves, so a term in its square would double this.
    np.testing.assert_allclose(dependence(1e60), dependence(1e30), rtol=0.1)


def test_the_variations_are_one_loop_and_the_scale_halved_and_doubled():
    found = {name: factor(each.match(0.47, 2), 2) for name, each in TWO_LOOPS.variations(0.47).items()}
    one_loop = factor(Theory(matching="resummed", scale_factor=4).match(0.47, 2), 2)
    assert list(found) == ["one loop", "lower scale", "higher scale"]
    assert list(found.values()) == pytest.approx([one_loop, 0.9317480, 0.9537503], abs=1e-7)
    assert "lower scale" not in TWO_LOOPS.variations(1.2)


def test_the_helicity_gpd_is_matched_at_one_loop_and_borrows_the_two_loop_term_for_its_error():
    mu0 = TWO_LOOPS.matching_scale(0.47)
    a, log = TWO_LOOPS.coupling(mu0) / (2 * np.pi), np.log(4) + 2 * np.euler_gamma
    axial, vector = (factor(TWO_LOOPS.match(0.47, mu0, is_axial=each), 2) for each in (True, False))
    assert axial == pytest.approx(1 - a * (-16 / 3 + 16 / 9 * log))
    first = next(iter(TWO_LOOPS.variations(0.47, is_axial=True).values()))
    term = vector - (1 - a * (-40 / 9 + 16 / 9 * log))
    assert factor(first.match(0.47, mu0, is_axial=True), 2) - axial == pytest.approx(term)


def test_a_theory_survives_json_and_the_record_of_earlier_versions_opens():
    theory = Theory(matching="two-loop", alpha_s=np.float32(0.25), active_flavours=np.int64(4))
    assert {Theory.from_record(json.loads(json.dumps(asdict(theory))))} == {theory}
    earlier = {"reference_coupling": 0.28, "reference_scale": 2.0, "flavours": 3, "matching": "fixed-order"}
    assert Theory.from_record(earlier) == Theory(matching="fixed-order", alpha_s=0.28, active_flavours=3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"alpha_s": 0.118}, r"alpha_s at 2 GeV is 0.118.*\[0.15, 0.5\]"),
        ({"alpha_s": 0.51}, "alpha_s at 2 GeV"),
        ({"active_flavours": 6}, "3, 4, 5, variable"),
        ({"active_flavours": 3.5}, "active_flavours"),
        ({"matching": "two-loops"}, "Did you mean 'two-loop'"),
        ({"mu": 0.4}, "Landau pole"),
        ({"mu": 0.9, "alpha_s": 0.5}, "Landau pole"),
        ({"z": 5}, "Landau pole.*lattice units"),
    ],
)
def test_bad_theories_and_scales_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        qcd.match(np.cos, X, **{"combination": "-", "z": 0.3, "mu": 2, "matching": "two-loop"} | options)


def test_a_large_separation_is_doubted_although_its_coupling_is_small():
    with pytest.warns(BayesddWarning, match=r"αs is 0\.4\d at z = 0\.762.*power corrections"):
        TWO_LOOPS.match(0.762, 2)
