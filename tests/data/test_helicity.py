import numpy as np
import pytest
from scipy import integrate

import bayesdd
from bayesdd import BayesddWarning
from tests.support import COARSE


@pytest.mark.parametrize(
    "text",
    [
        "channel,n,value,error\nHt,1,1.2,0.1\nHT,2,0.2,0.1\n",
        "channel,n,value,error\nht+,1,1.2,0.1\nHt-,2,0.2,0.1\n",
        "channel,nu,re,re_error,im,im_error\nHt,1,1.2,0.1,0.2,0.1\n",
    ],
)
def test_odd_moments_and_real_parts_belong_to_the_plus_channel(tmp_path, text):
    (path := tmp_path / "axial.csv").write_text(text)
    assert bayesdd.read(path).points.channel.tolist() == ["Ht+", "Ht-"]
    assert bayesdd.read(path, where={"channel": "Ht"}).value.tolist() == [1.2, 0.2]
    assert bayesdd.read(path, where={"channel": "Ht+"}).value.tolist() == [1.2]


@pytest.fixture(scope="module")
def hadron():
    n, t = np.repeat([1, 2, 3, 4], 2), np.tile([0, -0.6], 4)
    value = np.repeat([1.27, 0.2, 0.07, 0.03], 2) / (1 - t / 1.4) ** 2
    data = bayesdd.from_arrays(channel="Ht", n=n, t=t, mu=2, value=value, error=0.02 * value, mesh=COARSE)
    return bayesdd.Hadron([bayesdd.fit(part, "fixed", draws=10, matching="resummed") for part in data.split()])


def test_the_axial_charge_is_the_datas_and_no_scale_changes_it(hadron):
    charge = hadron["Ht+"].predict({"n": 1, "mu": [2, 10]})
    np.testing.assert_allclose(charge["mean"], 1.27, atol=0.005)
    np.testing.assert_allclose(charge["sd"], 0.0254, rtol=0.02)
    assert charge["mean"][0] == pytest.approx(charge["mean"][1].item())


@pytest.mark.filterwarnings("ignore:.*all data are at ξ = 0")
def test_the_plus_channel_is_even_in_x_and_the_minus_channel_odd(hadron):
    for channel, sign in ("Ht+", 1), ("Ht-", -1):
        draws = hadron.gpd(channel, [0.4, -0.4], 0.2, -0.3).values
        np.testing.assert_allclose(draws[..., 0], sign * draws[..., 1])


@pytest.mark.filterwarnings("ignore:.*all data are at ξ = 0")
def test_the_compton_form_factor_has_the_axial_coefficient_function(hadron):
    """P∫ dx [1/(ξ - x) + 1/(ξ + x)] H̃ over -1 < x < 1, and π [H̃(ξ) + H̃(-ξ)]."""
    xi, t, x = 0.25, -0.5, (np.arange(400) + 0.5) / 400
    whole = hadron.gpd("Ht", [*x, *-x, xi, -xi], xi, t).values[0, 0]
    even, at_pole = whole[:400] + whole[400:800], whole[-2:].sum()
    regular = np.mean((even - at_pole) / (xi - x) + even / (xi + x))
    pole = -integrate.quad(lambda _: at_pole, 0, 1, weight="cauchy", wvar=xi)[0]
    assert hadron.compton("Ht", xi, t).values[0, 0] == pytest.approx(regular + pole + 1j * np.pi * at_pole, rel=2e-3)


def test_a_predicted_pseudo_distribution_has_the_axial_matching(hadron):
    """At μ₀ = ħc/z, with K₁ = -4 C_F and P₀ = -16/9 for the second moment."""
    mu0 = 0.1973269804 / 0.3
    c1 = -16 / 3 + 16 / 9 * (2 * np.euler_gamma - np.log(4))
    in_ms_bar, pseudo = (hadron["Ht-"].predict({"n": 2} | at)["mean"].item() for at in ({"mu": mu0}, {"z": 0.3}))
    assert in_ms_bar / pseudo == pytest.approx(1 - bayesdd.qcd.alpha_s(mu0) / (2 * np.pi) * c1)


def pseudo_fit(charge, **options):
    nu = np.linspace(0.3, 5, 8)
    data = bayesdd.from_arrays(
        channel="Ht+", nu=nu, z=0.3, value=charge * np.exp(-(nu**2) / 30), error=0.01, mesh=COARSE
    )
    return bayesdd.fit(data, "fixed", draws=10, progress=False, **options)


def test_a_pseudo_distribution_keeps_its_axial_charge_and_has_the_error_of_the_missing_loop():
    posterior = pseudo_fit(1.27, matching="two-loop")
    budget = bayesdd.error_budget(posterior, {"n": [1, 3], "mu": 2})
    assert budget["mean"][0] == pytest.approx(1.27, abs=0.02)
    of_charge, of_third = budget["error"].sel(part="matching_scale") / budget["mean"]
    assert of_charge == 0
    assert 0.02 < of_third < 0.05


def test_a_reduced_ratio_that_lacks_the_axial_charge_is_doubted():
    with pytest.warns(BayesddWarning, match=r"comes out at (1\.0|0\.9)\d at the origin.*by g_A"):
        pseudo_fit(1.0)
