"""The scripts and notebooks that users copy run, at a small size."""

import runpy

import nbformat
import pytest
from nbclient import NotebookClient

from tests.support import ROOT, run_python

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayesdd.BayesddWarning")]


@pytest.mark.parametrize("script", sorted((ROOT / "models").glob("*.py")), ids=lambda path: path.stem)
@pytest.mark.usefixtures("short_chains")
def test_model_script(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert "χ²/N" in capsys.readouterr().out
    assert "from bayesdd" not in script.read_text(), "a model script uses public names only"


@pytest.mark.parametrize("path", sorted((ROOT / "analysis").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path, monkeypatch, tmp_path):
    pytest.importorskip("gpddatabase")
    monkeypatch.setenv("BAYESDD_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = NotebookClient(nbformat.read(path, 4), timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any("ipywidgets" in output.get("text", "") for output in outputs)


def test_benchmarks_import_and_one_runs():
    run = run_python("-m", "analysis.benchmarks", "jackknife", cwd=ROOT)
    assert "times as long" in run.stdout, run.stderr


def test_comparison_of_covariance_treatments_runs():
    run = run_python("analysis/few_samples.py", "3", cwd=ROOT)
    assert "Cross-validation" in run.stdout, run.stderr
