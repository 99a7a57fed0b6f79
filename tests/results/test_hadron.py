import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import bayesdd
from bayesdd import Hadron, InputError, qcd
from bayesdd.results.hadron import true_hadron
from tests.inference.test_hierarchical import d_term_data
from tests.support import COARSE, toy_data

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.ExtrapolationWarning")
HBAR_C = 0.1973269804


def fitted(channel, seed=0):
    data = d_term_data(mu=2) if channel == "D" else toy_data(channel=channel, seed=seed, mu=2)
    return bayesdd.fit(data, "fixed", kernel="extended", draws=50)


@pytest.fixture(scope="module")
def hadron():
    return Hadron(
        [fitted(channel) for channel in ("H-", "H+", "E-", "E+", "D")], alternatives={"other": [fitted("H+", 1)]}
    )


def test_whole_gpds_have_the_d_terms_highest_power_and_j_has_not(hadron):
    x, weights = (
        np.concatenate(each) / 2
        for each in zip(
            *[
                (node / 4 + shift, weight / 4)
                for node, weight in [np.polynomial.legendre.leggauss(40)]
                for shift in np.arange(-1.75, 2, 0.5)
            ],
            strict=True,
        )
    )
    second = {name: hadron.gpd(name, x, 0.5, -0.5).values @ (weights * x) for name in "HE"}
    of_d_term = 0.25 * hadron.moment("D", 2, t=-0.5).values
    np.testing.assert_allclose(second["H"], hadron.moment("H", 2, t=-0.5).values + of_d_term, atol=2e-4)
    np.testing.assert_allclose(second["E"], hadron.moment("E", 2, t=-0.5).values - of_d_term, atol=2e-4)
    np.testing.assert_allclose(2 * hadron.angular_momentum(), hadron["H+"].moment(2) + hadron["E+"].moment(2))
    np.testing.assert_allclose(hadron.compton("E", 0.3), hadron["E+"].compton(0.3) - hadron["D"].compton(0.3))


def test_radii_and_density_of_a_dipole_have_their_closed_forms(hadron):
    models = {"H-": qcd.Radyushkin(mass=0.9), "E-": qcd.Radyushkin(charge=3, mass=0.8)}
    truth, b = true_hadron(hadron, models), np.array([0.05, 0.4, 1.0])
    assert truth.dirac_radius_squared().item() == pytest.approx(12 * (HBAR_C / 0.9) ** 2, rel=1e-5)
    assert truth.pauli_radius_squared().item() == pytest.approx(12 * (HBAR_C / 0.8) ** 2, rel=1e-5)
    assert truth.anomalous_magnetic_moment().item() == pytest.approx(3)
    assert truth.impact_parameter_squared(0.3).item() == pytest.approx(8 * (HBAR_C / 0.9) ** 2, rel=1e-5)
    inverse_length = 0.9 / HBAR_C
    expected = truth.gpd("H-", 0.3).item() * inverse_length**3 * b * special.k1(inverse_length * b) / (4 * np.pi)
    np.testing.assert_allclose(truth.density(0.3, b).values[0, 0], expected, rtol=1e-6)
    assert abs(truth.density(0.3, 0.05, tail_mass=2).item() / expected[0] - 1) > 0.1


def test_a_polarised_density_has_its_closed_form_and_a_positive_kappa_moves_it_to_positive_y(hadron):
    truth = true_hadron(hadron, {"H-": qcd.Radyushkin(mass=0.9), "E-": qcd.Radyushkin(charge=1.7, mass=0.8)})
    h, e, mass = truth.gpd("H-", 0.3).item(), truth.gpd("E-", 0.3).item(), hadron["E-"].options.hadron_mass

    def of_dipole(dipole_mass, b_x, b_y):
        argument = np.hypot(b_x, b_y) * dipole_mass / HBAR_C
        return (dipole_mass / HBAR_C) ** 2 * argument * special.k1(argument) / (4 * np.pi)

    b = np.arange(-2.975, 3, 0.05)
    b_x, b_y = np.meshgrid(b, b, indexing="ij")
    slope = (of_dipole(0.8, b_x, b_y + 1e-5) - of_dipole(0.8, b_x, b_y - 1e-5)) / 2e-5
    density = truth.polarised_density(0.3, b, b).transpose(..., "b_x", "b_y").values[0, 0]
    np.testing.assert_allclose(density, h * of_dipole(0.9, b_x, b_y) - e * HBAR_C / (2 * mass) * slope, atol=1e-5)
    assert e > 0
    assert np.average(b_y, weights=density) == pytest.approx(HBAR_C * e / (2 * mass * h), rel=2e-3)
    np.testing.assert_allclose(hadron.polarised_density(0.3, 0, 0, valence=False), hadron.density(0.3, 0, "H"))


def test_a_band_adds_each_alternatives_shift(hadron):
    band = hadron.band(Hadron.angular_momentum)
    h, e, other = (each.predict({"n": 2}) for each in (hadron["H+"], hadron["E+"], hadron.alternatives["other"][0]))
    assert band["mean"].item() == pytest.approx((h["mean"] + e["mean"]).item() / 2)
    assert band["band"].item() == pytest.approx(np.linalg.norm([h["sd"], e["sd"], other["mean"] - h["mean"]]) / 2)
    with pytest.raises(InputError, match="complex"):
        hadron.band(lambda each: each.compton("H", 0.3))


def test_what_cannot_be_combined_is_refused(hadron):
    with pytest.raises(InputError, match="needs a fit of E"):
        Hadron([hadron["H+"]]).angular_momentum()
    pseudo = bayesdd.fit(toy_data(channel="E+", z=0.3), "fixed", kernel="extended", draws=10)
    with pytest.raises(InputError, match="different scales"):
        Hadron([hadron["H+"], pseudo]).angular_momentum()
    assert Hadron([hadron["H+"], pseudo], mu=2).angular_momentum().shape == (1, 40)
    forward = bayesdd.fit(bayesdd.from_arrays(channel="H-", n=1, value=[1], error=0.01, mesh=COARSE), "fixed", draws=10)
    with pytest.warns(bayesdd.BayesddWarning, match="single t"):
        Hadron([forward]).dirac_radius_squared()


def test_notebook_tables_keep_users_text_as_text(hadron):
    data = replace(toy_data(), source="<b>mine")
    for shown in data, bayesdd.fit(data, "fixed", kernel="extended", draws=10):
        assert "24 SIMULATED points from &lt;b&gt;mine" in shown._repr_html_()


@pytest.mark.filterwarnings("ignore:.*The fit is poor")
def test_a_radius_that_the_step_in_t_would_spoil_gets_a_warning():
    t, found = -np.linspace(0, 1.4, 15), {}
    for n_t in 15, 57:
        mesh = bayesdd.Mesh(n_beta=8, n_alpha=1, n_t=n_t)
        data = bayesdd.from_arrays(channel="H-", n=1, t=t / 4, value=1 / (1 - 4.7 * t / 4), error=3e-4, mesh=mesh)
        fit = bayesdd.fit(data, "fixed", kernel="extended", hyperparameters={"l_t": 0.2, "mass": 0.7}, draws=50)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            radius = Hadron([fit]).dirac_radius_squared().mean().item()
        found[n_t] = radius / (6 * 4.7 * HBAR_C**2), [each.message.code for each in caught]
    assert found[15][0] < 0.97
    assert (found[15][1], found[57]) == (["coarse-mesh"], (pytest.approx(1, abs=0.03), []))
