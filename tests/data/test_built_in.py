"""The named data sets, against tables that were made from their original sources."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import bayesdd
from bayesdd.data.built_in import BUILT_IN_DATA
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
        assert 0.6 < np.sqrt(weights @ part.covariance @ weights / (weights @ covariance @ weights)) < 1.4


def test_all_named_sets_make_one_fit_for_each_gpd():
    pytest.importorskip("gpddatabase")
    data = bayesdd.read(list(BUILT_IN_DATA))
    assert set(data.points.source) == {each.source for each in BUILT_IN_DATA.values()}
    parts = data[data.points["ts"] != 3].split(joint=["sources", "sea"])
    assert [set(part.points.channel) for part in parts] == [{"H-", "H+"}, {"E-", "E+"}, {"Ht-", "Ht+"}]
