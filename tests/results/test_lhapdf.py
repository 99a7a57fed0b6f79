import json
from dataclasses import replace

import numpy as np
import parton
import pytest
from scipy import integrate
from scipy.interpolate import CubicHermiteSpline

import bayesdd
from bayesdd import BayesddWarning, InputError
from bayesdd.results import lhapdf
from tests.support import COARSE, ROOT, toy_data

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.ExtrapolationWarning")
MZ = 91.1876


def fitted(channel, seed=0, labels=None, data=None, **options):
    given = replace(toy_data(channel=channel, seed=seed, **(labels or {"mu": 2})), **data or {})
    return bayesdd.fit(given, "fixed", kernel="extended", draws=50, **options)


@pytest.fixture(scope="module")
def minus():
    return fitted("H-")


@pytest.fixture(scope="module")
def plus():
    return fitted("H+")


def pair(**arguments):
    return [fitted(channel, **arguments) for channel in ("H-", "H+")]


def info_of(fits, folder, **arguments):
    bayesdd.write_lhapdf(fits, folder / "mine", **{"replicas": 2} | arguments)
    return parton.pdf.PDFSet("mine", pdfdir=str(folder)).info


def as_lhapdf_interpolates(knots, values):
    """Cubics in the logarithm, along the first axis. A knot's slope is the mean of the secants beside it."""
    secants = (np.diff(values, axis=0).T / np.diff(np.log(knots))).T
    padded = np.concatenate([secants[:1], secants, secants[-1:]])
    return CubicHermiteSpline(np.log(knots), values, (padded[1:] + padded[:-1]) / 2)


def charges(folder, scales):
    """Of the written grid alone, as (member, scale)."""
    found = []
    for member in sorted((folder / "mine").glob("*.dat")):
        x, q, flavours, *rows = member.read_text().split("---\n")[1].splitlines()
        x, q = np.loadtxt([x]), np.loadtxt([q])
        assert flavours == "-2 2"
        valence = (np.loadtxt(rows) @ [-1, 1]).reshape(len(x), len(q))
        at_knots = as_lhapdf_interpolates(x, valence).integrate(np.log(x[0]), 0, extrapolate=False)
        found.append(as_lhapdf_interpolates(q, at_knots)(np.log(scales), extrapolate=False))
    return np.array(found)


def test_another_reader_gets_our_pdfs_from_an_lhapdf_set(minus, plus, tmp_path):
    alternative = fitted("H+", seed=1)
    bayesdd.write_lhapdf([minus, plus], tmp_path / "mine", replicas=150)
    bayesdd.write_lhapdf([plus, minus], tmp_path / "mine", alternatives={"other": [alternative]})
    assert len(list((tmp_path / "mine").glob("mine_*.dat"))) == 101
    members = [parton.mkPDF("mine", number, pdfdir=str(tmp_path)) for number in range(101)]
    x, scales = np.array([0.033, 0.21, 0.52]), np.array([2.0, 7.0, MZ])
    for flavour, sign in (2, 1), (-2, -1):
        read = np.array([member.xfxQ(flavour, x, scales) for member in members])
        for column, mu in enumerate(scales):
            low, high, other = (each.predict({"x": x, "mu": mu}) for each in (minus, plus, alternative))
            np.testing.assert_allclose(read[0, :, column], x * (high["mean"] + sign * low["mean"]) / 2, atol=3e-4)
            band = x * np.linalg.norm([low["sd"], high["sd"], other["mean"] - high["mean"]], axis=0) / 2
            np.testing.assert_allclose(read[1:, :, column].std(axis=0), band, rtol=0.25)
        np.testing.assert_allclose(read[1:].mean(axis=0), read[0], atol=1e-6)
    with pytest.raises(InputError, match=r"H\+ is missing"):
        bayesdd.write_lhapdf([minus, fitted("E+")], tmp_path / "other")


@pytest.mark.parametrize("labels", [{"mu": 2}, {"z": 0.3}], ids=["ms-bar", "matched"])
def test_the_grid_alone_holds_each_members_charge_at_every_scale(labels, tmp_path):
    fits = pair(labels=labels)
    info_of(fits, tmp_path, replicas=200)
    found, draws = charges(tmp_path, [1, 1.07, 2, 8, MZ, 200]), fits[0].moment(1, mu=2).values.ravel()
    mean = fits[0].predict({"n": [1], "mu": 2})["mean"].item()
    expected = np.append(mean, mean + draws - draws.mean())
    np.testing.assert_allclose(found - expected[:, None], 0, atol=1e-3)


def test_a_grid_that_misses_the_charge_says_so(minus, plus, tmp_path, monkeypatch):
    monkeypatch.setattr(lhapdf, "_X", np.linspace(0.05, 1, 40))
    with pytest.warns(BayesddWarning, match="the grid integrates to"):
        assert "the grid integrates to" in info_of([minus, plus], tmp_path)["SetDesc"]


def test_the_set_says_how_much_of_the_charge_lies_below_the_first_knot(minus, plus, tmp_path):
    info, knot = info_of([minus, plus], tmp_path, replicas=50), 1 / (COARSE.n_beta - 1)
    x = np.linspace(0, knot, 21)
    below = integrate.simpson(minus.predict({"x": x})["mean"].values, x=x)
    assert info["BayesddPrior"] in info["SetDesc"]
    assert "Below x = 0.143" in info["BayesddPrior"]
    assert "the prior dominates" in info["BayesddPrior"]
    assert float(info["BayesddPrior"].split("holds ")[1].split("(")[0]) == pytest.approx(below, abs=0.006)


def test_the_coupling_runs_at_one_loop_with_three_flavours_past_the_z_mass(tmp_path):
    info, scales = info_of(pair(matching="resummed"), tmp_path), np.array([MZ, 1.3, 2, 25, 1e3, 1.4e4])
    expected = 0.28 / (1 + 0.28 * 9 / (2 * np.pi) * np.log(scales / 2))
    table = as_lhapdf_interpolates(np.array(info["AlphaS_Qs"]), np.array(info["AlphaS_Vals"]))
    np.testing.assert_allclose(table(np.log(scales), extrapolate=False), expected, rtol=1e-4)
    assert (info["MZ"], info["AlphaS_MZ"]) == pytest.approx((MZ, expected[0]))
    assert (info["FlavorScheme"], info["NumFlavors"]) == ("fixed", 3)
    assert "3 flavours" in info["SetDesc"]


def test_the_set_has_the_keys_that_lhapdf_needs_and_claims_no_number(minus, plus, tmp_path):
    info = info_of([minus, plus], tmp_path)
    assert {"MUp", "MDown", "MStrange", "MCharm", "MBottom", "MTop"} <= info.keys()
    assert "bayesdd" in info["Authors"]
    assert "SetIndex" not in info
    assert [info[key] for key in ("XMin", "XMax", "QMin", "QMax", "NumMembers")] == [1e-9, 1, 1, 200, 3]
    assert (info["ForcePositive"], info["BayesddFormatVersion"]) == (0, 2)


@pytest.mark.parametrize(
    ("ensemble", "words"),
    [({}, "not stated"), ({"pion_mass": 0.36}, "m_π = 0.36 GeV"), ({"spacing": 0.09}, "0.09 fm, pion mass not stated")],
)
def test_a_set_away_from_the_physical_point_is_preliminary_and_names_its_ensemble(ensemble, words, tmp_path):
    info = info_of(pair(labels={"mu": 2} | ensemble, data={"simulated": False}), tmp_path)
    assert (info["DataVersion"], info["BayesddSimulated"]) == (-1, False)
    assert all(words in info[key] for key in ("SetDesc", "PdfDesc", "BayesddEnsemble"))


def test_a_joint_fit_of_ensembles_names_the_physical_point(tmp_path):
    minus = fitted("H-", matching="resummed")  # as the stored fit has
    info = info_of([minus, bayesdd.load(ROOT / "tests/formats/2/posterior_ensembles.nc")], tmp_path)
    assert "the physical point (a = 0, m_π = 0.135 GeV" in info["BayesddEnsemble"]
    assert info["Particle"] == 2212  # the file is older than that option


@pytest.mark.parametrize(
    ("simulated", "settings", "words"),
    [
        (False, {}, None),
        (True, {}, "SIMULATED"),
        (False, {"quick": True}, "SMOKE RUN"),
        (False, {"warnings": [{"code": "poor-fit", "text": "A doubt."}]}, "A doubt."),
    ],
)
def test_only_a_sound_physical_fit_of_measured_data_is_not_preliminary(simulated, settings, words, tmp_path):
    labels = {"mu": 2, "spacing": 0, "pion_mass": 0.135, "box": 9.5, "mesh": bayesdd.Mesh()}
    fits = [bayesdd.Posterior(each.idata.copy()) for each in pair(labels=labels, data={"simulated": simulated})]
    for each in fits:  # a real joint fit would have to be compiled
        physical = {"label": {"channel": each.settings["label"]["channel"], "mu": 2, "physical": True}}
        each.idata.attrs["settings"] = json.dumps(each.settings | physical | settings)
    info = info_of(fits, tmp_path)
    assert (info["BayesddSimulated"], info["BayesddSmokeRun"]) == (simulated, "quick" in settings)
    assert info["DataVersion"] == (-1 if words else 1), info["SetDesc"]
    assert words is None or words in info["SetDesc"]


def test_the_particle_is_that_of_the_fits(minus, plus, tmp_path):
    pion = pair(particle=211)
    assert info_of([minus, plus], tmp_path)["Particle"] == 2212
    assert info_of(pion, tmp_path)["Particle"] == 211
    assert info_of([minus, plus], tmp_path, particle=211)["Particle"] == 211
    with pytest.warns(BayesddWarning, match="made for 211"):
        assert info_of(pion, tmp_path, particle=2212)["Particle"] == 2212
    for fits, alternatives in ([minus, pion[1]], {}), (pion, {"other": [plus]}):
        with pytest.raises(InputError, match="211 and 2212"):
            info_of(fits, tmp_path, alternatives=alternatives)


def test_the_datas_name_stays_text_and_loses_its_folders(tmp_path):
    info = info_of(pair(data={"source": '/home/a user/π "1": #\U0001f600\n---.csv'}), tmp_path)
    assert 'Data: π "1": #?\n---.csv.' in info["SetDesc"]


def test_a_study_keeps_no_set_of_an_earlier_format(minus, plus, tmp_path):
    lhapdf.export_set(bayesdd.Hadron([minus, plus]), tmp_path / "mine", 2, fingerprint="abc")
    info = tmp_path / "mine/mine.info"
    assert lhapdf.fingerprint_of_set(info) == "abc"
    info.write_text(info.read_text().replace("BayesddFormatVersion: 2", "BayesddFormatVersion: 1"))
    assert lhapdf.fingerprint_of_set(info) is None


def test_a_set_states_the_order_and_the_coupling_that_it_was_made_with(tmp_path):
    fits = pair(matching="two-loop")
    for given, name, order in (fits, "two-loop", 1), (pair(matching="resummed"), "resummed", 0):
        info = info_of(given, tmp_path)
        assert (info["OrderQCD"], info["AlphaS_OrderQCD"], info["NumFlavors"]) == (order, order, 3)
        expected = [bayesdd.qcd.alpha_s(q, matching=name) for q in (MZ, *info["AlphaS_Qs"])]
        np.testing.assert_allclose([info["AlphaS_MZ"], *info["AlphaS_Vals"]], expected, atol=1e-8)
    with pytest.raises(InputError, match=r"H- has two loops .* H\+ has one loop"):
        info_of([fits[0], fitted("H+", matching="resummed")], tmp_path)
