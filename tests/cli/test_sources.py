"""The commands on a joint fit of sources with the sea."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest

import bayesdd
from tests.inference.test_sources_and_sea import FIXED, dense_error_from_sources, dense_result, measured, world

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.BayesddWarning")

MODEL = "--joint sources --joint sea --mesh 8x5x5 --workers 1 " + " ".join(f"--set {k}={v}" for k, v in FIXED.items())


@pytest.fixture
def data(command):
    bayesdd.write(data := bayesdd.combine(world()), "world.csv")
    return data


def rows_of(output):
    return list(csv.DictReader(io.StringIO(output)))


def test_fit_predict_and_plan(command, data):
    status, output, _ = command(f"fit world.csv --out fits {MODEL}")
    assert (status, output.count("B/2: 6 points")) == (0, 2)
    Path("points.csv").write_text("channel,x,t\nH,-0.4,-0.5\nH+,0.4,-0.5\n")
    whole, plus = rows_of(command("predict fits points.csv --budget")[1])
    mean, sd = dense_result(data, {"channel": "H", "x": -0.4, "t": -0.5})
    np.testing.assert_allclose([(float(whole["mean"]) - mean) / sd, float(whole["sd"]) / sd - 1], 0, atol=4 / 1000**0.5)
    (expected,) = dense_error_from_sources(data, {"channel": "H+", "x": 0.4, "t": -0.5})
    assert float(plus["sd_sources"]) == pytest.approx(expected, rel=1e-4)

    Path("new.csv").write_text(
        "channel,n,t,source,error\nH,2,-0.5,A,0.001\nH,2,-0.5,experiment,0.001\nH,3,-0.5,experiment,0.001\n"
    )
    Path("targets.csv").write_text("channel,x,t\nH+,0.4,-0.5\n")
    ranked = rows_of(command("plan fits new.csv targets.csv")[1])
    assert [row["source"] for row in ranked if row["n"] == "2"] == ["experiment", "A"]
    assert all(float(row["band_ratio"]) < 1 for row in ranked)  # the other channel's moment helps too
    assert "Give H- or H+" in command("plan fits new.csv points.csv")[2]


def test_a_cut_in_z_keeps_the_other_sources_and_drops_none_unnoticed(command):
    ours = measured("ours", "H-", nu=[1.0, 2.0, 3.0], nubar=0.0, t=-0.4, z=[0.3, 0.3, 0.5])
    bayesdd.write(bayesdd.combine([*world(), ours]), "world.csv")
    status, output, _ = command(f"fit world.csv --out fits --draws 10 --z-max 0.4 {MODEL}")
    assert (status, "experiment: 7 points" in output, "ours: 2 points" in output) == (0, True, True)
    status, _, errors = command(f"fit world.csv --out none --z-max 0.2 {MODEL}")
    assert (status, "leaves no point of the source 'ours'" in errors) == (2, True)


@pytest.mark.usefixtures("saved_fits")
def test_predict_says_when_sd_leaves_out_the_uncertainty_of_matching(command):
    Path("matched.csv").write_text("channel,ts,n,t,mu\nH-,3,3,-0.5,2\n")
    Path("plain.csv").write_text("channel,ts,n,t\nH-,3,3,-0.5\n")
    said = [
        "[matching-left-out]" in command(f"predict fits {line}")[2]
        for line in ("matched.csv", "matched.csv --budget", "plain.csv")
    ]
    assert said == [True, False, False]


def test_closure_like_judges_both_channels(command, data):
    status, output, _ = command(
        f"closure --like world.csv --out closure --truth random-sea --rounds 2 --draws 10 {MODEL}"
    )
    assert status == 0
    assert all(f"{channel}, mu = 2 GeV, physical point" in output for channel in ("H-", "H+"))


def test_closure_of_the_helicity_gpd_asks_for_data(command):
    status, _, errors = command("closure --channels Ht+ --out closure")
    assert (status, "in MS-bar with --like" in errors) == (2, True)


@pytest.mark.slow
def test_the_nucleon_study_can_be_copied_and_opens_with_the_nucleon(command):
    pytest.importorskip("gumpgpd")
    assert command("init --like nucleon")[0] == 0
    fixed = ", ".join(f"{name} = {value}" for name, value in (FIXED | {"cloud_size": 0.5}).items())
    text = Path("study.toml").read_text().replace("[fit]", f"[fit]\nhyperparameters = {{{fixed}}}")
    Path("study.toml").write_text(text.replace("[central]", 'channels = ["H-"]\n[central]'))
    assert command("run study.toml --out results --quick --workers 1")[0] == 0
    page = Path("results/report.html").read_text()
    assert page.index("whole_gpds.pdf") < page.index("impact_parameter.pdf") < page.index("Momentum fraction")
    assert all(credit in page for credit in ("2405.10304", "2305.11117", "1707.09063", "2202.03372", "Without ETMC"))
    band = bayesdd.load_hadron("results").band(lambda each: each.moment("H", 2))
    assert abs(band["mean"] - 0.154) < 2 * np.hypot(band["sd"], 0.004)  # JAM22's own, over all x
