import importlib
import os
from types import SimpleNamespace

import matplotlib
import numpy as np
import pymc as pm
import pytensor
import pytest

import bayesdd
from bayesdd.covariance import numba_ops
from bayesdd.machine.surroundings import own_environment
from bayesdd.report.figures import figure
from bayesdd.studies.executors import Executor
from tests.support import run_python, toy_data

STYLE = {"text.usetex": True, "font.size": 30, "axes.facecolor": "black", "savefig.bbox": "tight"}


def test_report_figures_ignore_the_users_style_and_leave_it_alone():
    panels = [lambda ax: ax.plot([0, 1], label="ξ") and ax.set_title("ν_1")]
    plain = figure("name", "caption", panels)
    with matplotlib.rc_context(STYLE):
        before = dict(matplotlib.rcParams)
        assert figure("name", "caption", panels) == plain
        assert dict(matplotlib.rcParams) == before


def test_a_command_leaves_its_callers_environment_alone(command, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "pdf")
    before = dict(os.environ)
    assert command("init")[0] == 0
    assert dict(os.environ) == before


@pytest.mark.parametrize("by_file", [False, True])
def test_the_users_cache_folder_is_kept(tmp_path, monkeypatch, by_file):
    (tmp_path / "rc").write_text(f"[global]\nfloatX = float32\nbase_compiledir = {tmp_path}/mine")
    monkeypatch.setenv("PYTENSORRC", str(tmp_path / "rc") if by_file else os.devnull)
    monkeypatch.setenv("PYTENSOR_FLAGS", "" if by_file else f"base_compiledir={tmp_path}/mine,floatX=float32")
    with own_environment():
        assert os.environ["PYTENSOR_FLAGS"] == f'base_compiledir="{tmp_path}/mine"'


def test_a_task_is_shielded_wherever_it_runs(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "module://absent")
    assert list(Executor(workers=1).run(os.getenv, ["MPLBACKEND"])) == [("MPLBACKEND", "")]


@pytest.mark.slow
def test_the_libraries_load_without_a_home_and_under_foreign_settings(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "rc").write_text("[global]\noptimizer = None\ncast_policy = numpy")
    script = """
from bayesdd.machine.surroundings import own_environment
with own_environment():
    import matplotlib.figure, numba, pytensor
    print(pytensor.config.floatX, pytensor.config.optimizer, numba.config.DISABLE_JIT, numba.config.CACHE_DIR)
"""
    foreign = {
        "HOME": f"{tmp_path}/file/home",
        "TMPDIR": str(tmp_path),
        "MPLBACKEND": "not_installed",
        "NUMBA_DISABLE_JIT": "1",
        "PYTENSOR_FLAGS": "floatX=float32",
        "PYTENSORRC": f"{tmp_path}/rc",
    }
    done = run_python("-c", script, env=foreign)
    assert done.stdout.startswith(f"float64 o4 0 {tmp_path}/bayesdd-"), done.stderr
    assert "mkdir" not in done.stderr


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_truncated_numba_cache_is_made_anew(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / f"cached_{suffix}.py").write_text("def twice(x):\n    return 2 * x")

    def cache_hits():
        function = importlib.reload(importlib.import_module(f"cached_{suffix}")).twice
        twice = numba_ops._compiled.__wrapped__(SimpleNamespace(function=function, inputs=[numba_ops.VECTOR]))
        assert twice(np.ones(1)) == 2
        return sum(twice.stats.cache_hits.values())

    cache_hits()
    (path,) = tmp_path.rglob(f"*.{suffix}")
    os.truncate(path, path.stat().st_size // 2)
    assert (cache_hits(), cache_hits(), cache_hits()) == (0, 0, 1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesdd.BayesddWarning")
def test_a_fit_is_the_same_under_single_precision():
    def fitted():
        return bayesdd.fit(toy_data(12), chains=2, draws=30, tune=50, progress=False).idata

    with pytensor.config.change_flags(floatX="float32", mode="FAST_COMPILE"):
        single = fitted()
        assert pytensor.config.floatX == "float32"
    double = fitted()
    for group in "posterior", "prior", "log_likelihood":
        assert single[group].equals(double[group]), group


def test_a_users_model_in_single_precision_is_refused():
    with pytensor.config.change_flags(floatX="float32"), bayesdd.build_model(toy_data(12)):
        pm.Normal("mine")
        with pytest.raises(bayesdd.InputError, match="mine has single precision"):
            bayesdd.sample(progress=False)
