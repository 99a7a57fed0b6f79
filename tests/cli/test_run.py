import re
from dataclasses import replace
from pathlib import Path

import h5py
import pytest

import bayesdd
from bayesdd.inference.settings import Sampling
from bayesdd.results.hadron import true_hadron
from bayesdd.studies.study import BUILT_IN, read_study

STUDY = """
title = "<script>alert(1)</script> & $co"
data = "data.csv"
[central]
ts = 3
[alternatives.late]
ts = 4
[fit]
method = "fixed"
[mesh]
n_beta = 8
n_alpha = 5
n_t = 5
"""


@pytest.mark.filterwarnings("ignore:.*The fit is poor")
def test_study_writes_posteriors_replicas_and_a_self_contained_report(command):
    Path("study.toml").write_text(STUDY)
    status, output, _ = command("run study.toml --out out")
    assert (status, output.count("| H-, z"), len(output.splitlines())) == (0, 2, 10)
    assert len(list(Path("out").glob("*_z*.nc"))) == 4
    assert Path("out/grid.nc").is_file()
    assert sorted(path.name for path in Path("out").glob("*.h5")) == ["E_umd_p.h5", "H_umd_m.h5"]
    with h5py.File("out/H_umd_m.h5") as file:
        assert file["t-80/xi50/samples/data"].shape == (1000, 100)
        assert file["t-80/xi50/late/data"].shape == (100,)
    page = Path("out/report.html").read_text()
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)" in page
    assert "simulated data" in page
    assert "A₁,₀(0)" in page
    hadron = bayesdd.load_hadron("out")
    assert (hadron["E+"].label.ts, hadron.alternatives["late"][0].label.ts, hadron.mu) == (3, 4, None)
    assert {link[:5] for link in re.findall(r'(?:src|href)="([^"]*)', page)} == {"data:", "#sect"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("method", "metod", "[fit]: unknown key 'metod'. Did you mean 'method'?"),
        ("[central]", "[centre]", "Did you mean 'central'?"),
        ("n_t = 5", 'n_t = "5"', "[mesh]: the mesh's n_t is '5'"),
        ("ts = 4", "ts = 5", "[alternatives.late]: data.csv: no points match"),
        ("ts = 4", "ts = 3", "repeats the fit"),
        ("ts = 4", "kernal = 'gibbs'", "[alternatives.late]: unknown key 'kernal'. Did you mean 'kernel'?"),
        ("ts = 4", "mesh.kernel = 'gibbs'", "[alternatives.late]: unknown key 'kernel'"),
        ("ts = 4", "hyperparameters.sigam = 2", "[alternatives.late]: nothing in this model uses"),
        ("ts = 4", "terms.clod = false", "[alternatives.late]: there is no term 'clod'"),
        ("ts = 4", "n_alpha = 1", "[alternatives.late]: "),
        ("ts = 4", "t_min = -0.3", "[alternatives.late]: "),
        ("ts = 4", "data = 'lost.csv'", "[alternatives.late]: "),
        ("ts = 4", "n_beta = 8", "repeats the fit"),
        ("ts = 4", "ts = 4\nweight = 1", "a weight is for an average"),
        ("[central]", "combine = 'mean'\n[central]", "unknown way to combine"),
        ("ts = 3", "z = 0.47", "[central]: this matches several fits"),
        ("alternatives.late", "alternatives.samples", "cannot name an alternative"),
        ('data = "data.csv"', "", "data is missing"),
        ("[fit]", '[release]\nlhapdf = "mine"\n[fit]', "H+ is not fitted"),
        ("[fit]", "[fit", "not valid TOML"),
        ("[central]", "format_version = 7\n[central]", "Upgrade bayesdd"),
    ],
)
def test_bad_study_is_refused_before_any_work(command, old, new, message):
    Path("study.toml").write_text(STUDY.replace(old, new))
    status, _, messages = command("run study.toml --out out")
    assert status == 2
    assert messages.startswith("error: study.toml")
    assert message in messages
    assert not Path("out").exists()


def test_template_runs_with_every_optional_key_switched_on(command):
    assert command("init")[0] == 0
    assert command("init")[0] == 2
    switched_on = re.sub(r"(?m)^# (\w+ = |\[)", r"\1", Path("study.toml").read_text())
    Path("all.toml").write_text(switched_on)
    study = read_study("all.toml")
    assert (study.fit.sampling.draws, study.amplitudes.t_max, study.conventions.z_unit) == (500, 16, 0.127)
    assert replace(study.fit.sampling, draws=None) == Sampling()


@pytest.mark.slow
def test_correlators_go_through_amplitudes_fit_and_a_study(command):
    assert command("simulate --correlators --out c.h5 --pairs 8 --separations 0 5 --configurations 80")[0] == 0
    status, output, _ = command("amplitudes c.h5 --out a.csv --ts 3 --d-term")
    assert status == 0
    assert "simulated" in output
    assert Path("a_checks.html").read_text().count("<figure>") == 5
    assert command("fit a.csv --out fits --method fixed --mesh 8x5x5")[1].count("SIMULATED") == 5

    lines = [
        'data = "c.h5"',
        'channels = ["H+", "D"]',
        "[amplitudes]",
        "ts = [3]",
        "d_term = true",
        "[release]",
        "mu = 2",
        "xi = [0.5]",
    ]
    Path("study.toml").write_text("\n".join(lines) + STUDY[STUDY.index("\n[fit]") :])
    assert command("run study.toml --out out")[0] == 0
    Path("out/checks_figures/ratios.pdf").unlink()
    assert command("run study.toml --out out")[0] == 0
    assert Path("out/checks_figures/ratios.pdf").exists()
    assert bayesdd.load("out/D_z0.47_ts3.nc").chi2 == pytest.approx(bayesdd.load("fits/D_z0.47_ts3.nc").chi2)
    with h5py.File("out/H_umd_p.h5") as file:
        assert file.attrs["d_term"] == 1


@pytest.mark.slow
def test_pooled_study_gives_each_channel_its_posterior(command):
    Path("study.toml").write_text(
        STUDY.replace('method = "fixed"', 'pooled = true\nkernel = "gibbs"').replace("[alternatives.late]\nts = 4", "")
    )
    assert command("run study.toml --out out --quick")[0] == 0
    first, second = (bayesdd.load(f"out/{name}_z0.47_ts3.nc").idata.posterior for name in ("H_m", "E_p"))
    assert first["pooling"].equals(second["pooling"])
    assert first["E+::l_t"].equals(second["l_t"])
    assert "smoke run" in Path("out/report.html").read_text()


@pytest.mark.slow
def test_report_of_very_few_draws_says_what_it_leaves_out(command):
    few = STUDY.replace('method = "fixed"', "chains = 1\ndraws = 10\ntune = 10").replace(
        "[alternatives.late]\nts = 4", ""
    )
    Path("study.toml").write_text(f'channels = ["H-"]{few}')
    assert command("run study.toml --out out")[0] == 3
    assert "need 100 draws" in Path("out/report.html").read_text()


@pytest.mark.parametrize(("lines", "thin"), [("", 2), ("[release]\nreplicas = 2000", 1), ("[fit]\ndraws = 500", 1)])
def test_a_study_keeps_the_draws_that_its_replicas_need(tmp_path, lines, thin):
    (tmp_path / "study.toml").write_text(f'data = "data.csv"\n{lines}')
    assert read_study(tmp_path / "study.toml").fit.storage.thin == thin


@pytest.mark.slow
def test_demo_in_closed_form_has_every_section_and_the_papers_groups(command):
    small = '[fit]\nmethod = "fixed"\ndraws = 25\n[mesh]\nn_beta = 8\nn_alpha = 5\nn_t = 8\n'
    demo = BUILT_IN["demo"].read_text().replace("[central]", "pairs = 40\n[central]").replace('method = "laplace"', "")
    Path("study.toml").write_text(f"{demo}xi = [0.5]\nreplicas = 100\n{small}")
    assert command("run study.toml --out out")[0] == 0
    with h5py.File("out/E_umd_p.h5") as file:
        assert list(file["t-80/xi50"]) == ["samples", "z5ts4", "z6ts3"]
    assert len(re.findall("<h2", Path("out/report.html").read_text())) == 13


def test_an_alternative_may_have_its_own_method(command, monkeypatch):
    planned = []

    def record(jobs, *_, **__):
        planned.extend((job.labels[0].ts, job.settings.method) for job in jobs)
        raise KeyboardInterrupt

    monkeypatch.setattr("bayesdd.studies.run.run_jobs", record)
    Path("study.toml").write_text(STUDY.replace('method = "fixed"', "").replace("ts = 4", 'ts = 4\nmethod = "laplace"'))
    command("run study.toml --out out")
    assert planned == [(3, "nuts"), (4, "laplace")] * 2


@pytest.mark.slow
def test_the_physical_study_reaches_its_truth(command):
    assert command("init --like physical")[0] == 0
    text = (
        Path("study.toml").read_text().replace("pairs = 100", "pairs = 20").replace('lhapdf = "bayesdd_physical"', "")
    )
    Path("study.toml").write_text(f'channels = ["H+"]\n{text}')
    assert command("run study.toml --out out --quick")[0] == 0
    with pytest.warns(bayesdd.BayesddWarning):
        fraction = (hadron := bayesdd.load_hadron("out")).moment("H", 2)
    truth = true_hadron(hadron, "random-cloud-8").moment("H", 2)
    assert abs(fraction.mean() - truth.item()) < 3 * fraction.std()
    assert Path("out/report_figures/physical_point.pdf").exists()
