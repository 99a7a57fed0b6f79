"""A study's alternatives against the same fits made one by one."""

import csv
import io
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import special

import bayesdd
from bayesdd.data.grids import grid_points
from bayesdd.report import page, stability, study_report
from bayesdd.report.contents import StudyResults
from bayesdd.results.budget import budget_of
from bayesdd.results.hadron import evaluator_of
from bayesdd.studies.plan import MAIN, plan_study
from bayesdd.studies.study import read_study
from tests.support import COARSE

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.BayesddWarning")

STUDY = """
data = "data.csv"
channels = ["H-"]
[central]
ts = 3
[fit]
method = "fixed"
draws = 25
hyperparameters = { sigma = 2.5, l_t = 0.8 }
[mesh]
n_beta = 8
n_alpha = 5
n_t = 5
[release]
mu = 2
replicas = 20
x_points = 3
xi = [0.25]
t = [-0.5]
[alternatives.wide]
hyperparameters.sigma = 3
[alternatives.fine.mesh]
n_beta = 10
[alternatives.late]
ts = 4
[alternatives.coupling]
alpha_s = 0.25
[alternatives.one-loop]
matching = "resummed"
"""
AVERAGED = f'combine = "average"{STUDY}'
RUN = "run study.toml --out out"
ROW = {"x": 0.5, "xi": 0.25, "t": -0.5, "mu": 2.0}


@pytest.fixture
def no_report(monkeypatch):
    """Nor a grid: both take longer than the fits."""
    monkeypatch.setattr("bayesdd.results.grid.export", lambda *_, **__: None)
    monkeypatch.setattr(study_report.Report, "add", lambda *_, **__: None)
    monkeypatch.setattr(
        study_report.Report,
        "write",
        lambda _, path, title, __, mark, progress: page.write_page(path, title, [], [], mark),
    )


@pytest.fixture(scope="module")
def by_hand(data_file):
    """Each fit's mean, sd and evidence."""

    def fitted(ts=3, sigma=2.5, n_beta=8, **options):
        data, mesh = bayesdd.read(data_file).select(channel="H-", ts=ts), bayesdd.Mesh(n_beta=n_beta, n_alpha=5, n_t=5)
        fit = bayesdd.fit(data, "fixed", hyperparameters={"sigma": sigma, "l_t": 0.8}, mesh=mesh, draws=10, **options)
        return fit.predict(ROW)["mean"].item(), fit.predict(ROW)["sd"].item(), fit.log_evidence

    changes = {"wide": {"sigma": 3}, "fine": {"n_beta": 10}, "late": {"ts": 4}, "coupling": {"alpha_s": 0.25}}
    return {name: fitted(**own) for name, own in ({"central": {}} | changes).items()}


def budget(folder):
    found = budget_of(evaluator_of(bayesdd.load_hadron(folder)), grid_points("H-", ROW)[0]).isel(point=0)
    return dict(zip(found["part"].values, found["error"].values, strict=True)) | {"mean": found["mean"].item()}


def predicted(command):
    Path("rows.csv").write_text("channel,ts,x,xi,t,mu\nH-,3,0.5,0.25,-0.5,2\n")
    status, output, _ = command("predict out rows.csv")
    assert status == 0
    return np.loadtxt(io.StringIO(output), delimiter=",", skiprows=1, usecols=(-2, -1))


def test_each_alternative_shifts_the_mean_as_its_own_fit_does(command, no_report, by_hand):
    Path("study.toml").write_text(STUDY)
    assert command(RUN)[0] == 0
    parts, (mean, sd, _) = budget("out"), by_hand["central"]
    for name, part in {"wide": "wide", "fine": "fine", "late": "excited_states", "coupling": "coupling"}.items():
        assert parts[part] == pytest.approx(abs(by_hand[name][0] - mean), rel=1e-4)
    assert "one-loop" not in parts
    np.testing.assert_allclose(predicted(command), [mean, sd], rtol=1e-5)
    Path("out/alternatives/wide/H_m_z0.47_ts3.nc").unlink()
    assert command(RUN)[2].count("keeping") == 5
    assert budget("out") == pytest.approx(parts, nan_ok=True)


@pytest.mark.parametrize("late", [0, 0.5])
def test_an_averaged_study_is_the_mixture_and_counts_each_shift_once(command, no_report, by_hand, late):
    Path("study.toml").write_text(STUDY)
    assert command(RUN)[0] == 0
    Path("study.toml").write_text(AVERAGED.replace("ts = 4", f"ts = 4\nweight = {late}") if late else AVERAGED)
    assert command(RUN)[0] == 2
    status, _, messages = command(f"{RUN} --force")
    assert (status, messages.count("keeping")) == (0, 6)
    means, sds, logs = np.transpose([by_hand[name] for name in ("central", "wide", "fine", "late")])
    weights = np.append(special.softmax(logs[:3]), late) / (1 + late)
    mean, parts = weights @ means, budget("out")
    spread = weights @ (means - mean) ** 2
    np.testing.assert_allclose(predicted(command), [mean, np.sqrt(weights @ sds**2 + spread)], rtol=1e-5)
    assert parts["model"] == pytest.approx(np.sqrt(spread), rel=1e-3)
    shift = by_hand["coupling"][0] - by_hand["central"][0]
    assert parts["coupling"] == pytest.approx(abs(shift), rel=1e-3)
    assert parts["excited_states"] == pytest.approx(np.nan if late else abs(means[3] - means[0]), 1e-4, nan_ok=True)
    band = bayesdd.load_hadron("out").band(lambda each: each.gpd("H-", 0.5, 0.25, -0.5))
    assert band["shift"].sel(alternative="coupling").item() == pytest.approx(shift, rel=1e-3)
    with h5py.File("out/H_umd_m.h5") as file:
        assert file["t-50/xi25/coupling/data"][1] == pytest.approx(mean + shift, rel=1e-5)


def test_the_report_shows_each_fit_beside_the_average(command, no_report, by_hand):
    Path("study.toml").write_text(AVERAGED)
    assert command(RUN)[0] == 0
    image, table = stability.section(StudyResults(hadron := bayesdd.load_hadron("out"), None)).parts
    logs = np.array([by_hand[name][2] for name in ("central", "wide", "fine")])
    assert [row[1] for row in table.rows] == ["central", "wide", "fine", "late", "coupling", "one-loop"]
    assert [row[3:] for row in table.rows[:4]] == [
        *([f"{log - logs[0]:.2f}", f"{weight:.2f}"] for log, weight in zip(logs, special.softmax(logs), strict=True)),
        ["", ""],
    ]
    (drawn,) = (row for row in csv.reader(image.csv.splitlines()) if row[:1] == ["1"] and row[4] == "late")
    charge = hadron.alternatives["late"][0].predict({"n": 1, "t": 0})
    np.testing.assert_allclose(
        [float(drawn[5]), float(drawn[8])], charge["mean"].item() + charge["sd"].item() * np.arange(2), 1e-5
    )


def planned(tmp_path, text, data):
    (tmp_path / "study.toml").write_text(f'combine = "average"\ndata = "x"\n[release]\nmu = 2\n{text}')
    return plan_study(read_study(tmp_path / "study.toml"), data, lambda _: data[1:])


def test_the_same_data_keep_the_central_fits_cross_validated_covariance(tmp_path):
    data = bayesdd.simulate(channels=["H-"], separations=[4], ts=[3], pairs=12, mesh=COARSE)
    changes = "n_beta = 9", "method = 'fixed'", "hyperparameters.l_t = 0.5", "shrinkage = 0.1", "data = 'y'"
    text = "".join(f"[alternatives.a{number}]\n{change}\n" for number, change in enumerate(changes))
    plan = planned(tmp_path, f"[fit]\ncross_validate = true\n{text}", data)
    assert list(plan.weights) == [MAIN, "a0", "a1", "a2"]
    central, *others = (plan.fits["H-"][name].models[0] for name in plan.weights)
    assert "cross-validated" in central.problem.treated.notes[0]
    assert all(np.array_equal(each.problem.covariance, central.problem.covariance) for each in others)
    assert others[2].settings["kernel"] == "extended"


def test_an_alternative_of_a_joint_fit_may_change_any_term(tmp_path):
    data = bayesdd.simulate(channels=["H-", "H+"], separations=[3, 5], ts=[3, 4], pairs=8, mesh=COARSE)
    text = """
        [central]
        ts = 3
        [fit]
        joint = ["z", "sea"]
        hyperparameters.contact_size = 0.1
        terms.contact = { kernel = "extended", weight = "contact_size / z" }
        [alternatives]
        without.terms.contact = false
        steep.terms.contact.weight = "contact_size / z**2"
        one-loop.matching = "resummed"
        all-ts.joint = ["z", "ts", "sea"]
        apart.joint = "z"
    """
    plan = planned(tmp_path, text, data)
    terms = {name: job.models[0].terms for name, job in plan.fits["H+"].items()}
    assert ("contact" in terms["without"], terms["steep"]["contact"].weight) == (False, "contact_size / z**2")
    assert list(plan.weights) == [MAIN, "without", "steep", "one-loop"]
    assert len(plan.fits["H+"]["all-ts"].models[0].problem.data) == len(data)
    assert len({name for job in plan.jobs for name in job.file_names}) == 12
    with pytest.raises(bayesdd.InputError, match=r"alternatives.apart\]: .* only one is fitted with the sea"):
        planned(tmp_path, f"{text}apart.weight = 1", data)
