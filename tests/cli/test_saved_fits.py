import csv
import io
import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bayesdd
from bayesdd.report.contents import StudyResults
from bayesdd.report.study_report import Report
from bayesdd.report.verdict import checks
from tests.inference.test_ensembles import FIXED
from tests.inference.test_hierarchical import d_term_data
from tests.support import COARSE, FIT, ROOT, toy_data

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.BayesddWarning")

TARGETS = {"x": [0.2, 0.5], "xi": 0.25, "t": -0.5, "mu": 2}
CANDIDATES = [(0.6, -0.5, 0.02), (9, -0.5, 0.01), (9.1, -0.5, 0.01), (13, -0.4, 0.02)]


def rows(output):
    return list(csv.DictReader(io.StringIO(output)))


@pytest.fixture
def planning(command, saved_fits):
    Path("targets.csv").write_text("channel,ts,x,xi,t,mu\nH-,3,0.2,0.25,-0.5,2\nH-,3,0.5,0.25,-0.5,2\n")
    lines = [f"c{number},H-,3,{nu},{t},{error}" for number, (nu, t, error) in enumerate(CANDIDATES)]
    Path("new.csv").write_text("\n".join(["name,channel,ts,nu,t,error", *lines, "other,E+,3,9,-0.5,0.01"]))
    return command


def ratio_of_a_refit(names):
    data = bayesdd.read("data.csv", mesh=COARSE).select(channel="H-", ts=3)
    nu, t, error = np.transpose([CANDIDATES[int(name[1])] for name in names])
    more = bayesdd.from_arrays(channel="H-", nu=nu, t=t, z=0.47, ts=3, value=0 * nu, error=error, mesh=COARSE)
    before, after = (
        bayesdd.fit(each, "fixed", draws=10).predict(TARGETS)["sd"] for each in (data, bayesdd.combine([data, more]))
    )
    return (after / before).mean().item()


def test_plan_promises_the_band_of_a_refit(planning):
    ranked = rows(planning("plan fits new.csv targets.csv")[1])
    assert [float(row["band_ratio"]) for row in ranked] == pytest.approx(
        [*sorted(ratio_of_a_refit([row["name"]]) for row in ranked[:-1]), 1]
    )
    best = rows(planning("plan fits new.csv targets.csv --best 2")[1])
    with_first = [[ranked[0]["name"], row["name"]] for row in ranked[1:-1]]
    assert [row["name"] for row in best] == min(with_first, key=ratio_of_a_refit)
    assert float(best[1]["band_ratio_together"]) == pytest.approx(ratio_of_a_refit(row["name"] for row in best))


def test_plan_gives_momentum_pairs_their_kinematics_and_the_datas_errors(command):
    command("simulate --out sim.h5 --channels H- --separations 5 --ts 3 --pairs 30")
    data, unit = bayesdd.read("sim.h5"), 2 * np.pi * 0.1973269804 / (32 * 0.094)

    def error(nu, t):
        return 0.002 * np.exp(np.sqrt(1.12**2 + (nu * 0.1973269804 / 0.47) ** 2 - t / 4))

    own = {name: data.points[name] for name in ("nu", "t", "z")}
    bayesdd.write(
        bayesdd.from_arrays(channel="H-", **own, value=data.value, error=error(own["nu"], own["t"])), "own.csv"
    )
    command("fit own.csv --out fits --mesh 8x5x5 --method fixed")
    Path("targets.csv").write_text("channel,x,t\nH-,0.2,-0.5\n")
    Path("pairs.csv").write_text("pf_x,pf_y,pf_z,pi_x,pi_y,pi_z\n5,0,0,-5,0,0\n1,0,8,-1,0,8\n")
    nu, t = 2 * np.pi * 8 * 5 / 32, -((2 * unit) ** 2)
    Path("same.csv").write_text(f"channel,nu,t,error\nH-,{nu},{t},{error(nu, t)}\n")
    _, output, messages = command("plan fits pairs.csv targets.csv --spacing 0.094 --sites 32 --hadron-mass 1.12")
    expected = float(rows(command("plan fits same.csv targets.csv")[1])[0]["band_ratio"])
    assert [float(row["band_ratio"]) for row in rows(output)] == pytest.approx([expected, 1])
    assert expected < 0.99
    assert "faster than any in the data" in messages
    assert "need their lattice" in command("plan fits pairs.csv targets.csv")[2]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("channel,ts,nu\nH-,3,1", "no column error"),
        ("channel,ts,nu,error\nH-,3,1,0", "line 2: the error is 0"),
        ("channel,nu,error\nH+,1,1", "no fit in"),
    ],
)
def test_bad_candidates_are_refused(planning, table, message):
    Path("new.csv").write_text(table)
    status, output, messages = planning("plan fits new.csv targets.csv")
    assert (status, output) == (2, "")
    assert message in messages


def test_predict_adds_the_d_term_and_the_budget_only_on_request(command):
    bayesdd.write(bayesdd.combine([toy_data(channel="E+", mu=2), d_term_data(mu=2, mesh=COARSE)]), "both.csv")
    command("fit both.csv --out fits --mesh 8x5x5 --method fixed")
    Path("points.csv").write_text("channel,compton,xi,t\nE+,Re,0.4,-0.5\nE+,im,0.4,-0.5\nD,re,0.4,-0.5\n")
    _, output, messages = command("predict fits points.csv")
    assert "--with-d-term" in messages
    (real, imaginary, constant), added = (
        rows(output),
        rows(command("predict fits points.csv --with-d-term --budget --flags")[1]),
    )
    assert float(added[0]["mean"]) == pytest.approx(float(real["mean"]) - float(constant["mean"]))
    assert float(added[0]["sd"]) == pytest.approx(np.hypot(float(real["sd"]), float(constant["sd"])))
    # Each part is that of the channel and that of the D-term, in quadrature.
    real_parts, _, constant_parts = rows(command("predict fits points.csv --budget")[1])
    for part in "sd_statistics", "sd_inverse_problem":
        assert min(float(real_parts[part]), float(constant_parts[part])) > 0
        assert float(added[0][part]) == pytest.approx(np.hypot(float(real_parts[part]), float(constant_parts[part])))
    assert (added[1]["mean"], added[0]["sd_volume"], "prior_share" in added[0]) == (imaginary["mean"], "", True)


def test_report_of_saved_fits_writes_each_figure_with_its_numbers(command):
    command(f"{FIT} --where channel=H- --draws 25")
    Path("fits/report_figures").mkdir()
    Path("fits/report_figures/mine.csv").write_text("kept")
    status, _, messages = command("report fits --title <b>mine --no-progress")
    assert status == 0
    assert "The central fits are H-, z = 0.47 fm, ts = 3" in messages
    page, folder = Path("fits/report.html").read_text(), Path("fits/report_figures")
    assert "&lt;b&gt;mine" in page
    assert page.count("<figure>") == len(list(folder.glob("*.pdf"))) == len(list(folder.glob("*.csv"))) - 1

    lines = (folder / "gpds.csv").read_text().splitlines()
    assert lines[:2] == ["# bayesdd-figure version 1", "# simulated data"]
    drawn = next(
        row for row in csv.DictReader(lines[2:]) if row["panel"] == "2" and row["lower"] and float(row["x"]) > 0.4
    )
    where = {"x": float(drawn["x"]), "xi": 0.25, "t": -float(drawn["series"].split("−")[1]), "mu": 2}
    central, late = (bayesdd.load(f"fits/H_m_z0.47_ts{ts}.nc").predict(where) for ts in (3, 4))
    assert float(drawn["y"]) == pytest.approx(central["mean"].item(), rel=1e-5)
    assert float(drawn["upper"]) - float(drawn["y"]) == pytest.approx(
        np.hypot(central["sd"], late["mean"] - central["mean"]).item(), rel=1e-4
    )
    assert command("report fits --out data.csv")[0] == 2


def test_a_folder_loads_with_the_next_z_and_ts_as_alternatives(command):
    parts = [
        toy_data(6, seed=number, z=z, ts=ts)
        for number, (z, ts) in enumerate(itertools.product((0.2, 0.3, 0.4, 0.9), (3, 4)))
    ]
    bayesdd.write(bayesdd.combine(parts), "many.csv")
    command("fit many.csv --out fits --mesh 8x5x5 --method fixed --draws 10")

    def labels(**options):
        hadron = bayesdd.load_hadron("fits", **options)
        return [
            (each.label.z, each.label.ts) for (each,) in (hadron.posteriors, *hadron.alternatives.values())
        ], hadron.mu

    assert labels() == ([(0.3, 3), (0.4, 3), (0.3, 4)], 2)
    assert labels(central={"z": 0.4, "ts": 4}) == ([(0.4, 4), (0.3, 4), (0.4, 3)], 2)
    assert labels(central={"z": 0.9}) == ([(0.9, 3), (0.4, 3), (0.9, 4)], 2)
    command("fit many.csv --out fits --mesh 8x5x5 --method fixed --draws 10 --matching resummed --force")
    assert labels(central={"z": 0.9}) == ([(0.9, 3), (0.9, 4)], None)  # ħc/z is below the Landau pole


def test_predict_picks_an_ensembles_own_fit_and_otherwise_the_physical_point(command):
    command("simulate --out five.h5 --channels H+ --separations 5 --ts 3 --pairs 8 --ensemble five")
    command("fit five.h5 --out fits --mesh 8x5x5 --method fixed --draws 10")
    Path("points.csv").write_text("channel,n,spacing,pion_mass,box\nH+,2,0.094,0.36,3.008\nH+,2,,,\n")
    assert "line 3: several fits" in command("predict fits points.csv")[2]
    command(
        "fit five.h5 --out fits --mesh 8x5x5 --joint ensembles --draws 10 "
        f"{' '.join(f'--set {name}={value}' for name, value in FIXED.items())}"
    )
    names = "H_p_z0.47_ts3_spacing0.094_pion_mass0.36_box3.008.nc", "H_p_z0.47_ts3_physical.nc"
    expected = [bayesdd.load(f"fits/{name}").predict({"n": 2})["mean"].item() for name in names]
    assert [float(row["mean"]) for row in rows(command("predict fits points.csv")[1])] == pytest.approx(expected)

    Path("target.csv").write_text("channel,n\nH+,2\n")
    Path("new.csv").write_text("channel,n,spacing,pion_mass,box,error\nH+,2,0.118,0.18,4.72,0.001\n")
    assert float(rows(command("plan fits new.csv target.csv")[1])[0]["band_ratio"]) < 0.99


@pytest.mark.parametrize(
    "table",
    ["H+,2,2,,0.2\nE+,2,3,,0.3\nH-,1,3,,1", "H-,1,,0.3,1\nH-,1,,0.4,1\nE-,1,,,3"],
    ids=["other_scales", "one_without_scale"],
)
def test_report_combines_only_fits_of_one_scale(command, monkeypatch, table):
    for module in "headlines", "phenomenology", "systematics", "study_report":
        monkeypatch.setattr(f"bayesdd.report.{module}.figure", lambda *_: [])
    Path("few.csv").write_text("channel,n,mu,z,value,error\n" + "".join(f"{line},0.01\n" for line in table.split()))
    command("fit few.csv --out fits --mesh 8x5x5 --method fixed --draws 10")
    results = StudyResults(replace(bayesdd.load_hadron("fits"), mu=None), None)
    Report(None).write("report.html", "", results, progress=False)
    assert "Charge" in Path("report.html").read_text()
    assert "Angular momentum" not in Path("report.html").read_text()


def test_any_fit_that_failed_fails_the_reports_check():
    fixed, short = (bayesdd.load(ROOT / f"tests/formats/1/posterior_{name}.nc") for name in ("fixed", "nuts"))
    assert checks(StudyResults(bayesdd.Hadron([fixed]), None, [short])).parts[0].tone == "bad"


def test_fits_of_version_1_still_ignore_columns_that_describe_their_ensemble(command):
    Path("points.csv").write_text("channel,n,t,spacing\nH-,1,-0.4,0.094\n")
    status, _, messages = command(f"predict {ROOT}/tests/formats/1/posterior_fixed.nc points.csv")
    assert status == 0
    assert "spacing is ignored" in messages
