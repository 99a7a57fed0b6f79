"""The named data sets, against tables that were made from their original sources."""

import numpy as np
import pytest
from scipy import constants
from scipy.interpolate import CubicSpline

import bayesdd
from bayesdd.readers.built_in import BUILT_IN_DATA
from tests.support import shared_data

pytest.importorskip("gumpgpd")
LONG = bayesdd.Mesh(t_min=-2.8)


def in_order(data):
    return data[np.lexsort([data.value.round(4), data.points["t"], data.points["n"], data.points.channel])]


def test_etmcs_errors_are_without_the_added_30_percent():
    tables = bayesdd.read([shared_data(f"nucleon/etmc_{name}.csv") for name in ("moments", "axial_moments")], mesh=LONG)
    data, expected = in_order(bayesdd.read("etmc")), in_order(tables[tables.points["t"] > -1.4])
    assert list(data.points.by_label()) == list(expected.points.by_label())
    np.testing.assert_allclose(data.value, expected.value, rtol=1e-5)
    np.testing.assert_allclose(data.error, expected.error, rtol=1e-5)
    assert "15 points of ETMC's moments lie beyond the mesh" in data.notes[-1]
    assert len(bayesdd.read("etmc", mesh=LONG)) == len(data) + 15


def test_the_form_factors_are_the_published_ones_with_errors_of_5_percent():
    data, expected = bayesdd.read("form-factors"), bayesdd.read(shared_data("nucleon/form_factors.csv"))
    np.testing.assert_allclose(data.value, expected.value, rtol=1e-4)
    scale = 0.05 * data.value / expected.error
    np.testing.assert_allclose(data.covariance, expected.covariance * np.outer(scale, scale))


@pytest.mark.parametrize(("name", "table"), [("pdf", "jam22_pdf"), ("helicity-pdf", "jam22_helicity")])
def test_the_pdfs_agree_with_jam22s_replicas(name, table):
    replicas = bayesdd.read(shared_data(f"nucleon/{table}.csv"), replica_floor=0)
    for part in bayesdd.read(name).split():
        own, x = replicas.select(channel=part.label.channel), part.points["x"]
        to_x = CubicSpline(own.points["x"], np.eye(len(own)))(x)
        covariance = to_x @ own.covariance @ to_x.T
        assert np.abs((part.value - to_x @ own.value) / np.sqrt(np.diag(covariance))).max() < 1.5
        weights = x * np.gradient(x)
        # One replica differs from the truth by twice the variance.
        assert 0.6 < np.sqrt(weights @ part.covariance @ weights / (2 * weights @ covariance @ weights)) < 1.4


def test_the_constants_are_codatas_and_need_no_extra(monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda _: None)
    proton, neutron = (constants.value(f"{each} mag. mom. to nuclear magneton ratio") for each in ("proton", "neutron"))
    isovector, apart = bayesdd.read("constants"), bayesdd.read("constants-by-flavour")
    assert (isovector.points.channel.tolist(), isovector.points.texts) == (["Ht+", "E-"], {})
    np.testing.assert_allclose(isovector.value, [1.2754, proton - 1 - neutron], atol=1e-6)
    assert apart.points["flavour"].tolist() == ["u-d", "proton", "neutron"]
    np.testing.assert_allclose(apart.value, [1.2754, proton - 1, neutron], atol=1e-6)
    assert isovector.error[1] == pytest.approx(np.hypot(*apart.error[1:]))


def test_the_form_factors_tend_to_the_quarks_charges_and_magnetic_moments():
    data = bayesdd.read("form-factors-by-flavour")
    for channel, expected in ("H-", [2, 1]), ("E-", [2 * 1.793 - 1.913, 1.793 - 2 * 1.913]):
        curves = (data.select(channel=channel, flavour=each) for each in ("u+d", "u-d"))
        total, difference = (CubicSpline(-each.points["t"], each.value)(0) for each in curves)
        np.testing.assert_allclose([(total + difference) / 2, (total - difference) / 2], expected, rtol=0.01)


def test_the_isoscalar_f2_has_the_published_errors_of_proton_and_neutron():
    data = bayesdd.read("form-factors-by-flavour").select(channel="E-", flavour="u+d")
    published = bayesdd.read(shared_data("nucleon/form_factors.csv")).select(channel="E-")
    np.testing.assert_allclose(data.error, 3 * published.error, rtol=1e-4)


@pytest.mark.parametrize("name", ["etmc", "form-factors", "pdf", "helicity-pdf"])
def test_the_flavours_contain_the_isovector_data(name):
    isovector, apart = bayesdd.read(name), bayesdd.read(f"{name}-by-flavour")
    assert not isovector.points.texts
    signs = {"u": 1, "d": -1} if "pdf" in name else {"u-d": 1}
    difference = sum(sign * np.eye(len(apart))[apart.points["flavour"] == each] for each, sign in signs.items())
    assert len(apart) == 2 * len(isovector)
    np.testing.assert_allclose(difference @ apart.value, isovector.value)
    np.testing.assert_allclose(difference @ apart.covariance @ difference.T, isovector.covariance, atol=1e-15)
    assert any("disconnected diagrams" in note for note in apart.notes) == (name == "etmc")
    with pytest.raises(bayesdd.InputError, match="would count twice"):
        bayesdd.read([name, f"{name}-by-flavour"])


def test_u_and_d_agree_with_jam22s_lhapdf_set():
    data = bayesdd.read("pdf-by-flavour")
    folder = shared_data("nucleon/JAM22-PDF_proton_nlo_pos_gluon")
    members = bayesdd.read_lhapdf(folder, x=np.unique(data.points["x"]), flavours=True)
    assert np.array_equal(data.points.quantity, members.points.quantity)
    assert np.abs((data.value - members.value) / data.error).max() < 2


def test_no_title_contains_another_so_that_a_report_credits_only_what_was_read():
    titles = [each.title for each in BUILT_IN_DATA.values()]
    assert sum(title in other for title in titles for other in titles) == len(titles)


def test_all_named_sets_make_one_fit_for_each_gpd():
    pytest.importorskip("gpddatabase")
    data = bayesdd.read([name for name in BUILT_IN_DATA if "flavour" not in name])
    assert set(data.points.source) == {each.source for each in BUILT_IN_DATA.values()}
    parts = data[data.points["ts"] != 3].split(joint=["sources", "sea"])
    assert [set(part.points.channel) for part in parts] == [{"H-", "H+"}, {"E-", "E+"}, {"Ht-", "Ht+"}]
