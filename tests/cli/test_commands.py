import csv
from pathlib import Path

import pytest

import bayesdd
from tests.support import FIT, run_python


def imported_by(*arguments):
    run = run_python("-X", "importtime", "-m", "bayesdd", *arguments)
    assert run.returncode == 0, run.stderr[-500:]
    return {line.split("|")[-1].strip() for line in run.stderr.splitlines()}


@pytest.mark.parametrize("arguments", [["--help"], ["--version"], ["fit", "--help"]])
def test_help_and_version_import_nothing_heavy(arguments):
    assert not imported_by(*arguments) & {"numpy", "rich", "pymc"}


def test_closed_form_fit_and_predict_import_no_compiler(command):
    Path("points.csv").write_text("channel,ts,n\nH-,3,1\n")
    assert not (imported_by(*FIT.split()) | imported_by("predict", "fits", "points.csv")) & {"pytensor", "numba"}


def test_fit_saves_each_reconstruction_and_predict_answers_in_order(command):
    status, output, _ = command(f"{FIT} --set l_t=0.5 --constrain channel=H-,n=1,value=1")
    assert status == 0
    assert output.count("χ²/N") == 4
    assert sorted(path.name for path in Path("fits").glob("*.nc")) == [
        f"{channel}_z0.47_ts{ts}.nc" for channel in ("E_p", "H_m") for ts in (3, 4)
    ]
    Path("points.csv").write_text("name,channel,ts,x,xi,n,t\na,H-,4,0.5,0.25,,-0.8\nb,E+,3,,,2,-0.5\nc,H-,3,,,1,0\n")
    status, output, messages = command("predict fits points.csv")
    rows = list(csv.DictReader(output.splitlines()))
    assert list(rows[0]) == ["name", "channel", "ts", "x", "xi", "n", "t", "mean", "sd"]
    assert [row["name"] for row in rows] == ["a", "b", "c"]
    data = bayesdd.read("data.csv", mesh=bayesdd.Mesh(n_beta=8, n_alpha=5, n_t=5)).select(channel="E+", ts=3)
    expected = bayesdd.fit(data, "fixed", hyperparameters={"l_t": 0.5}).predict({"n": 2, "t": -0.5})
    assert [float(rows[1]["mean"]), float(rows[1]["sd"])] == pytest.approx(
        [expected["mean"].item(), expected["sd"].item()]
    )
    assert [float(rows[2]["mean"]), float(rows[2]["sd"])] == pytest.approx([1, 0], abs=1e-6)
    assert "t = 0 are extrapolations" in messages
    assert "simulated" in messages


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit absent.csv --out out", "absent.csv: no such file"),
        ("fit data.csv --out out --set sigm=3", "Did you mean 'sigma'"),
        ("fit data.csv --out out --set sigma=3 --set sigma=4", "Give it once"),
        ("fit data.csv --out out --t-min -0.5", "outside the mesh"),
        ("fit data.csv --out out --shrinkage 2", "shrinkage is 2"),
        ("fit data.csv --out out --constrain n=1,value=1", "names no channel"),
        ("fit data.csv --out data.csv", "cannot make this folder"),
        ("predict absent data.csv", "no such folder"),
        ("run absent --out out", "no such study file"),
    ],
)
def test_bad_input_gets_status_2_and_one_message(command, line, message):
    status, output, messages = command(line)
    assert (status, output, messages.count("error:")) == (2, "", 1)
    assert message in messages
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("row", "message"), [("H-,1,", "several fits"), ("E-,1,3", "no fit in fits matches"), ("H-,1,5", "no fit in")]
)
@pytest.mark.usefixtures("saved_fits")
def test_predict_needs_exactly_one_matching_fit(command, row, message):
    Path("points.csv").write_text(f"channel,n,ts\nH-,1,3\n{row}\n")
    status, output, messages = command("predict fits points.csv")
    assert (status, output) == (2, "")
    assert f"points.csv, line 3: {message}" in messages


def test_mu_picks_among_fits_at_several_scales_and_unknown_columns_get_a_warning(command):
    Path("two.csv").write_text("channel,n,mu,value,error\nH+,2,2,0.2,0.001\nH+,2,3,0.5,0.001\n")
    Path("points.csv").write_text("channel,n,mu,note\nH+,2,3,hello\n")
    command("fit two.csv --out fits --method fixed")
    _, output, messages = command("predict fits points.csv")
    assert float(output.split(",")[-2]) == pytest.approx(0.5, abs=1e-3)
    assert "ignored: 'note'" in messages


@pytest.mark.slow
def test_failed_diagnostics_give_status_3_and_still_write_results(command):
    status, output, messages = command("fit data.csv --out fits --mesh 8x5x5 --draws 20 --tune 50 --workers 1")
    assert status == 3
    assert "NOT CONVERGED" in output
    assert "diagnostics failed" in messages
    assert len(list(Path("fits").glob("*.nc"))) == 4


@pytest.mark.usefixtures("saved_fits")
def test_predict_warns_where_the_prior_dominates_and_marks_rows_on_request(command):
    Path("points.csv").write_text("channel,ts,x,n,t\nH-,3,,1,0\nH-,3,0.02,,-0.5\n")
    _, output, messages = command("predict fits points.csv --flags")
    assert [line.split(",")[-2:] for line in output.splitlines()] == [
        ["extrapolated", "prior_dominated"],
        ["1", "0"],
        ["0", "1"],
    ]
    assert "points.csv, line 3: the prior dominates" in messages
