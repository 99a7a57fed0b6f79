import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special

from bayesdd import BayesddWarning, InputError, qcd
from bayesdd.basis.quadrature import piecewise_rule
from tests.support import reference_table

TOY = qcd.Radyushkin(small_beta_power=0, large_beta_power=3)
X = np.array([0.01, 0.1, 0.3, 0.49, 0.5, 0.51, 0.7, 0.9, 0.99])


def toy(xi, combination, model=TOY):
    return lambda x: qcd.model_gpd(model, x, xi=xi, combination=combination)


def rule(xi):
    """On [0, 1], graded towards 0, ξ and 1."""
    steps = 0.4 ** np.arange(1, 25)
    return piecewise_rule(
        np.unique(np.concatenate([np.linspace(0, 1, 13), steps, 1 - steps, xi + steps, xi - steps, [xi]]).clip(0, 1)),
        10,
    )


def evolution_factor(n, mu0, mu):
    return (qcd.alpha_s(mu0) / qcd.alpha_s(mu)) ** (qcd.anomalous_dimension(n) / (2 * np.pi * 27 / (12 * np.pi)))


def test_evolution_agrees_with_apfel():
    table = reference_table("evolution.csv")
    for name, xi in np.unique(table[["combination", "xi"]]):
        rows, combination = (
            table[(table["combination"] == name) & (table["xi"] == xi)],
            {"minus": "-", "plus": "+"}[name],
        )
        evolved = qcd.evolve(toy(xi, combination), rows["x"], xi=xi, combination=combination, mu0=1, mu=2)
        np.testing.assert_allclose(evolved, rows["evolved"], atol=2e-6, rtol=0)


@pytest.mark.parametrize(("power", "mu0", "mu"), [(0, 1, 2), (0.5, 0.5, 10), (-0.5, 1, 2), (0.5, 3, 2)])
def test_forward_evolution_of_a_power_equals_the_inverse_mellin_transform(power, mu0, mu):
    # x^power does not vanish at 1, and its moments are 1/(n + power). The contour leans left, where x^-n falls.
    def gamma(n):
        return 4 / 3 * (1.5 - 2 * special.psi(n) - 2 * np.euler_gamma - 1 / n - 1 / (n + 1))

    time, direction = np.log(qcd.alpha_s(mu0) / qcd.alpha_s(mu)) / 4.5, np.exp(0.75j * np.pi)
    distance, weights = piecewise_rule(np.append(0, np.geomspace(0.1, 1e5, 60)), 20)
    n = 1.5 + distance * direction
    expected = (direction * X[:, None] ** -n * np.exp(time * gamma(n)) / (n + power) @ weights).imag / np.pi
    evolved = qcd.evolve(lambda x: x**power, X, combination="-", mu0=mu0, mu=mu)
    np.testing.assert_allclose(evolved, expected, atol=1e-5, rtol=0)


@pytest.mark.parametrize(("n", "xi"), [(1, 1.0), (2, 0.5), (5, 0.5), (4, 0.3)])
def test_gegenbauer_modes_with_their_kink_at_xi_only_change_size(n, xi):
    def mode(x):
        return np.maximum(1 - (x / xi) ** 2, 0) * special.eval_gegenbauer(n - 1, 1.5, x / xi)

    evolved = qcd.evolve(mode, X, xi=xi, combination="-" if n % 2 else "+", mu0=0.7, mu=5)
    np.testing.assert_allclose(evolved, evolution_factor(n, 0.7, 5) * mode(X), atol=1e-6, rtol=0)


@settings(max_examples=6)
@given(xi=st.floats(0.01, 1), n=st.integers(1, 6), mu=st.floats(0.6, 100))
def test_conformal_moments_evolve_diagonally_and_the_charge_is_conserved(xi, n, mu):
    combination, (x, weights) = "-" if n % 2 else "+", rule(xi)
    before, weights = toy(xi, combination), weights * xi ** (n - 1) * special.eval_gegenbauer(n - 1, 1.5, x / xi)
    after = qcd.evolve(before, x, xi=xi, combination=combination, mu0=1, mu=mu)
    assert weights @ after == pytest.approx(evolution_factor(n, 1, mu) * (weights @ before(x)), abs=1e-6)


@pytest.mark.parametrize(
    ("z", "factors"), [(0.282, [1, 1.107000, 1.170094, 1.214420]), (0.564, [1, 1.069775, 1.062903, 1.042674])]
)
def test_matching_multiplies_forward_moments_by_the_known_factors(z, factors):
    x, weights = rule(0)
    matched = qcd.match(lambda x: 4 * (1 - x) ** 3, x, combination="-", z=z, mu=2)
    moments = weights * x ** np.arange(4)[:, None]
    np.testing.assert_allclose(moments @ matched / (moments @ (4 * (1 - x) ** 3)), factors, atol=1e-6)


@pytest.mark.parametrize(
    ("xi", "combination", "factor"), [(0.5, "-", 1), (0.5, "+", 2**0.5), (1.0, "+", 1), (0.0, "-", 2**-0.5)]
)
def test_x_space_equals_the_papers_ioffe_time_equations(xi, combination, factor):
    x, weights = rule(xi)
    values, nu, z = toy(xi, combination)(x), 5.0, 0.3
    mu0 = factor * 0.1973269804 / z

    def transform(gpd, at):
        return weights @ (gpd * (np.cos(at * x) if combination == "-" else -np.sin(at * x)))

    def convolution(singular, flat, delta):
        def integrand(alpha):
            shrunk, phase = transform(values, alpha * nu), (1 - alpha) * nu * xi
            subtracted = np.cos(phase) * shrunk - transform(values, nu)
            return singular(alpha) * subtracted + flat * (1 - alpha) * np.sinc(phase / np.pi) * shrunk

        return integrate.quad(integrand, 0, 1, epsabs=1e-10)[0] + delta * transform(values, nu)

    b = convolution(lambda alpha: 2 * alpha / (1 - alpha), 1, -0.5)
    log = convolution(lambda alpha: 4 * np.log(1 - alpha) / (1 - alpha), -2, 1)
    strength = qcd.alpha_s(mu0) * (4 / 3) / (2 * np.pi)
    expected = transform(values, nu) + strength * (log + np.log(factor**2 * np.exp(2 * np.euler_gamma + 1) / 4) * b)
    common = {"x": x, "xi": xi, "combination": combination}
    matched = qcd.match(toy(xi, combination), z=z, mu=mu0, scale_factor=factor, **common)
    assert transform(matched, nu) == pytest.approx(expected, abs=1e-7)

    up, down = (qcd.evolve(toy(xi, combination), mu0=2, mu=2 * np.exp(step / 2), **common) for step in (1e-3, -1e-3))
    assert transform(up - down, nu) / 2e-3 == pytest.approx(0.28 * (4 / 3) / (2 * np.pi) * b, abs=1e-7)


@pytest.mark.parametrize("xi", [0, 0.5, 1])
def test_a_round_trip_changes_nothing(xi):
    options = {"xi": xi, "combination": "+", "z": 0.564, "mu": 2}
    back = qcd.match(lambda x: qcd.match(toy(xi, "+"), x, inverse=True, **options), X, **options)
    np.testing.assert_allclose(back, toy(xi, "+")(X), atol=1e-8)


def test_a_kink_and_a_peak_elsewhere_are_resolved():
    def awkward(x):
        return np.abs(x - 0.337) * (1 - x) + np.exp(-(((x - 0.62) / 0.01) ** 2))

    x, weights = piecewise_rule(np.unique([*np.linspace(0, 1, 400), 0.337, *0.5 ** np.arange(9, 40)]), 6)
    evolved = qcd.evolve(awkward, x, combination="+", mu0=1, mu=2)
    assert weights * x @ evolved == pytest.approx(evolution_factor(2, 1, 2) * (weights * x @ awkward(x)), abs=1e-7)
    with pytest.warns(BayesddWarning, match="jumps or is very rough near x = 0.337"):
        qcd.evolve(lambda x: 1.0 * (x < 0.337), X, combination="+", mu0=1, mu=2)


def test_divergent_points_take_the_value_a_step_inside():
    down = qcd.evolve(np.ones_like, [0, 1e-3, 1, 1 - 1e-3], combination="-", mu0=2, mu=1)
    np.testing.assert_allclose(down[[0, 2]], down[[1, 3]])
    for xi in 0, 1:
        assert qcd.evolve(np.ones_like, 1.0, xi=xi, combination="-", mu0=1, mu=2) == 0
    np.testing.assert_allclose(*qcd.match(np.cos, [1, 1 - 1e-3], xi=1, combination="-", z=0.094, mu=2))


def test_coupling_is_refused_near_the_landau_pole_and_doubted_when_large():
    assert qcd.alpha_s(2) == pytest.approx(0.28)
    with pytest.warns(BayesddWarning, match=r"αs is 1\.55 at z = 0\.762"):
        qcd.match(np.cos, X, combination="-", z=0.762, mu=2)
    with pytest.raises(InputError, match="Landau pole"):
        qcd.match(np.cos, X, combination="-", z=1.016, mu=2)
    with pytest.raises(InputError, match="Landau pole"):
        qcd.evolve(np.cos, X, combination="-", mu0=2, mu=0.2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": [1.2]}, r"\[0, 1\]"),
        ({"xi": 2}, "xi is 2"),
        ({"combination": "m"}, "combination"),
        ({"f": lambda x: x * np.nan}, "not finite"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        qcd.evolve(**{"f": np.cos, "x": X, "combination": "-", "mu0": 1, "mu": 2} | options)


@pytest.mark.parametrize("gpd", "HE")
@pytest.mark.parametrize(("combination", "name"), [("-", "minus"), ("+", "plus")])
def test_goloskokov_kroll_agrees_with_partons(gpd, combination, name):
    table = reference_table("gk.csv")
    values = qcd.model_gpd(qcd.GoloskokovKroll(gpd), table["x"], xi=table["xi"], t=table["t"], combination=combination)
    np.testing.assert_allclose(values, table[f"{gpd}_{name}"], atol=1e-7, rtol=0)


@given(n=st.floats(0.5, 4), x=st.floats(0.01, 0.99))
def test_radyushkin_ansatz_has_its_pdf_as_forward_limit(n, x):
    forward = qcd.model_gpd(qcd.Radyushkin(n=n, charge=3), x, t=-1, combination="-")
    assert forward == pytest.approx(3 * x**-0.2 * (1 - x) ** 2 / special.beta(0.8, 3) / 4, rel=1e-4)
