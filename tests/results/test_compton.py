from functools import cache

import numpy as np
import pytest
from hypothesis import given, strategies
from scipy import integrate

import bayesdd
from bayesdd.basis.quadrature import piecewise_rule
from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.qcd.compton import real_part_rule
from bayesdd.qcd.x_grid import XGrid
from bayesdd.simulation.truths import true_values
from tests.inference.test_hierarchical import d_term_data
from tests.support import reference_table, toy_data

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.ExtrapolationWarning")


@cache
def fitted(channel):
    return bayesdd.fit(toy_data(channel=channel, mu=2), "fixed", kernel="extended", draws=10)


@pytest.mark.parametrize(("gpd", "tolerance"), [("H", 1e-5), ("E", 4e-4)])
def test_those_of_the_gk_model_are_gepards(gpd, tolerance):
    table = reference_table("cff_gk.csv")
    table = table[table["gpd"] == gpd]
    for part in "re", "im":
        points = points_from_arrays({"channel": f"{gpd}+", "compton": part, "xi": table["xi"], "t": table["t"]}, "GK")
        np.testing.assert_array_less(
            abs(true_values("gk", points) - table[part]), tolerance * np.hypot(table["re"], table["im"])
        )


@pytest.mark.parametrize(("channel", "sign"), [("H+", -1), ("H-", 1)])
def test_real_and_imaginary_parts_obey_the_dispersion_relation(channel, sign):
    posterior, xi = fitted(channel), 0.3
    x, weights = piecewise_rule(np.union1d(np.linspace(0, 1, 21), 0.05 * 0.5 ** np.arange(8)), 4)
    along, here = (posterior.predict({"x": at, "xi": at, "t": -0.5})["mean"].values for at in (x, xi))
    expected = weights @ ((along - here) / (xi - x) + sign * along / (xi + x)) + here * np.log(xi / (1 - xi))
    predicted = posterior.predict({"compton": ["re", "im"], "xi": xi, "t": -0.5})["mean"]
    np.testing.assert_allclose(predicted, [expected.item(), np.pi * here.item()], rtol=1e-4)


def test_at_another_scale_it_is_the_convolution_of_the_evolved_gpd():
    posterior = fitted("H+")
    draws = posterior.compton(0.25, [-0.5, -1], mu=5)

    def gpd(x):
        return posterior.gpd(x, 0.25, -0.5, mu=5).values[0, 0]

    u, weights = piecewise_rule(np.concatenate([[0], 0.5 ** np.arange(16, 3, -1), np.linspace(0.125, 1, 15)]), 5)
    # Nodes on either side of the pole pair up.
    x, weights = (
        np.concatenate([(1 - u) / 4, (1 + u) / 4, (1 + u) / 2]),
        np.concatenate([weights / 4, weights / 4, weights / 2]),
    )
    expected = weights @ (gpd(x) * (1 / (0.25 - x) - 1 / (0.25 + x))) + 1j * np.pi * gpd(0.25)
    assert draws.dims == ("chain", "draw", "t")
    assert draws.values[0, 0, 0] == pytest.approx(expected, rel=1e-4)
    assert ((draws["prior_share_re"] >= 0) & (draws["prior_share_re"] <= 1)).all()


def test_the_d_term_gives_a_real_constant():
    posterior = bayesdd.fit(d_term_data(mu=2), "fixed", draws=10)
    draws = posterior.compton([0.1, 0.6], -0.5).values[0, 0]
    alpha = np.linspace(0, 1, 2001)[:-1] + 1 / 4000
    expected = 4 * np.mean(alpha * posterior.dd(0, alpha, -0.5).values[0, 0] / (1 - alpha**2))
    np.testing.assert_allclose(draws, expected, rtol=1e-5)


@given(strategies.floats(0.02, 0.95), strategies.floats(0, 1), strategies.sampled_from("+-"))
def test_the_rule_is_a_principal_value_whose_parts_add_up(xi, cut, combination):
    grid = XGrid.graded(xi, 24)
    x, weights = real_part_rule(grid, combination)
    sign = {"-": 1, "+": -1}[combination]
    expected = sum(
        factor * integrate.quad(np.cos, 0, 1, weight="cauchy", wvar=pole)[0] for factor, pole in ((-1, xi), (sign, -xi))
    )
    assert weights @ np.cos(x) == pytest.approx(expected, abs=1e-6)
    np.testing.assert_allclose(
        sum(real_part_rule(grid, combination, side)[1] for side in (x < cut, x >= cut)), weights, atol=1e-9
    )


def test_the_priors_share_is_large_at_small_skewness_and_where_the_data_are_poor():
    def share(data, xi):
        return bayesdd.fit(data, "fixed", kernel="extended", draws=10).compton(xi, -0.5)

    good = share(toy_data(channel="H+", mesh=bayesdd.Mesh(n_t=5)), [0.01, 0.6])
    assert good["prior_share_im"].values.tolist() == [1, 0]
    assert good["prior_share_re"][0] > 0.5 > good["prior_share_re"][1]
    assert share(bayesdd.from_arrays(channel="H+", n=2, value=[0.2], error=10), 0.3)["prior_share_re"] > 0.5


@pytest.mark.parametrize(
    ("columns", "message"), [({"compton": "re"}, "needs xi"), ({"compton": 2, "xi": 0.3}, "re or im")]
)
def test_bad_rows_are_refused(columns, message):
    with pytest.raises(bayesdd.InputError, match=message):
        fitted("H+").predict(columns)


def test_kinematics_that_no_experiment_has_are_flagged_and_still_given():
    # A pion at ξ = 0.25 needs -t ≥ 0.0052 GeV², and a nucleon 0.235; at ξ = 0.5 they need 0.026 and 1.176.
    nucleon, xi, t = fitted("H+"), [0.25, 0.5], [-0.02, -0.23, -0.24, -1.2]
    pion = bayesdd.fit(nucleon.data, "fixed", draws=10, hadron_mass=0.14, particle=211)
    with pytest.warns(bayesdd.ExtrapolationWarning, match="unphysical"):
        draws = nucleon.compton(xi, t)
    assert np.isfinite(draws).all()
    assert draws["unphysical"].values.tolist() == [[True, True, False, False], [True, True, True, False]]
    assert bayesdd.Hadron([nucleon]).compton("H", xi, t)["unphysical"].variable.equals(draws["unphysical"].variable)
    assert pion.compton(xi, t)["unphysical"].values.tolist() == [[False] * 4, [True, False, False, False]]
    assert nucleon.predict({"compton": "im", "xi": 0.25, "t": t})["unphysical"].values.tolist() == [1, 1, 0, 0]


def test_only_allowed_kinematics_are_drawn():
    hadron = bayesdd.Hadron([fitted("H+")])
    assert bayesdd.plots.compton(hadron, xi=0.25).lines[0].get_xdata().min() == pytest.approx(0.2351, abs=1e-4)
    with pytest.raises(bayesdd.InputError, match="smaller xi"):
        bayesdd.plots.compton(hadron, xi=0.6)


def test_complex_draws_do_not_lose_their_imaginary_part():
    pytest.importorskip("gvar")
    draws = fitted("H+").compton(0.25, -0.5)
    for given_draws in draws, {"cff": draws}:
        with pytest.raises(bayesdd.InputError, match="complex"):
            bayesdd.to_gvar(given_draws)
    assert bayesdd.to_gvar({"re": draws.real, "im": draws.imag})["im"].mean == pytest.approx(draws.values.imag.mean())
    with pytest.raises(bayesdd.InputError, match="complex"):
        bayesdd.qcd.evolve(lambda x: (1 + 1j) * (1 - x) ** 3, 0.5, combination="-", mu0=1, mu=2)
    with pytest.raises(bayesdd.InputError, match="not finite"):
        bayesdd.to_gvar(draws.real.where(draws.real > draws.real.min(), np.inf))
