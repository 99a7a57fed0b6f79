import os
import shutil
from pathlib import Path

import pytest

import bayesdd
from bayesdd.cli.main import main
from bayesdd.report import page, study_report
from bayesdd.report.figures import Image
from bayesdd.results import lhapdf

STUDY = """
[simulation]
channels = ["H-", "H+"]
separations = [4]
ts = [3]
pairs = 8
[fit]
method = "fixed"
draws = 25
[mesh]
n_beta = 8
n_alpha = 5
n_t = 5
[release]
replicas = 10
x_points = 5
xi = [0]
t = [-0.5]
mu = 2
lhapdf = "Toy"
"""
RUN = "run study.toml --out out"
FIT = "H_m_z0.376_ts3.nc"
OUTPUTS = [FIT, "grid.nc", "H_umd_p.h5", "report.html", "report_figures/one.csv", "Toy/Toy.info", "Toy/Toy_0007.dat"]


def write_short_report(_, path, title, results, fingerprint, progress):
    page.write_page(path, title, [], [page.Section("", [Image("one", "", [], 1, b"%PDF", "x,y\n1,2\n")])], fingerprint)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A study's folder. Its report and its PDFs are stand-ins, which take no time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(study_report.Report, "add", lambda *_, **__: None)
        patch.setattr(study_report.Report, "write", write_short_report)
        patch.setattr(lhapdf, "_Q", (2.0, 3.0))
        (folder := tmp_path_factory.mktemp("study")).joinpath("study.toml").write_text(STUDY)
        assert main(["run", f"{folder}/study.toml", "--out", f"{folder}/out"]) == 0
        yield folder


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture
def before(finished, command):
    shutil.copytree(finished, ".", dirs_exist_ok=True)
    return contents("out")


def test_a_cut_file_is_called_damaged_and_force_replaces_it(command, before):
    for path in (Path("out", name) for name in OUTPUTS):
        os.truncate(path, path.stat().st_size // 2)
        status, _, messages = command(RUN)
        assert status == 2
        assert all(words in messages for words in (f"{path}: ", "damaged", "--force"))
        assert "other data" not in messages
        path.write_bytes(before[path.relative_to("out")])
    for name in FIT, "grid.nc", "H_umd_p.h5", "report.html", "Toy/Toy_0007.dat":
        os.truncate(Path("out", name), 100)
    assert command(f"{RUN} --force")[0] == 0
    assert contents("out") == before


def test_whatever_is_missing_is_restored_and_nothing_partial_stays(command, before):
    for name in FIT, "grid.nc", "H_umd_p.h5", "Toy/Toy_0007.dat":
        Path("out", name).unlink()
    shutil.rmtree("out/report_figures")
    Path("out/Toy/.Toy_0003.dat.0a1b.partial").touch()
    assert command(RUN)[0] == 0
    assert contents("out") == before
    Path("out/report_figures/.one.pdf.0a1b.partial").touch()
    assert command(RUN)[0] == 0
    assert contents("out") == before


@pytest.mark.filterwarnings("ignore::bayesdd.BayesddWarning")
def test_a_study_keeps_its_own_fit_beside_another_with_the_same_labels(before):
    own = bayesdd.load(f"out/{FIT}")
    bayesdd.fit(own.data, "fixed", draws=10, seed=77, progress=False).save("out/other.nc")
    with pytest.warns(bayesdd.BayesddWarning, match=f"{FIT} is used, but no label tells it from other.nc"):
        assert bayesdd.load_hadron("out")["H-"].settings == own.settings
