import contextlib
import errno
import resource
import signal
import subprocess
import time
from pathlib import Path

import pytest
import xarray as xr

import bayesdd
from bayesdd.cli import commands
from bayesdd.studies.folder import claimed_folder
from tests.cli.test_run import STUDY
from tests.support import DEADLINE, FIT, python_in_background, run_python

UNIFORM = "fit data.csv --out fits --mesh 20x10x10 --method uniform --workers 1"


def stamps(folder="fits"):
    return {
        path.name: path.stat().st_mtime_ns
        for path in Path(folder).iterdir()
        if path.is_file() and not path.name.startswith(".")
    }


def test_rerun_keeps_what_is_unchanged_and_replaces_nothing_without_force(command):
    command(FIT)
    before = stamps()
    assert command(FIT)[2].count("keeping") == 4
    changed = f"{FIT} --constrain channel=H-,n=1,value=1"
    status, _, messages = command(changed)
    assert (status, stamps()) == (2, before)
    assert "add --force" in messages
    assert command(f"{changed} --force")[0] == 0
    assert {name[0] for name, stamp in stamps().items() if stamp != before[name]} == {"H"}


def test_study_rerun_redoes_only_what_changed(command):
    Path("study.toml").write_text(STUDY.replace("[central]", 'channels = ["H-"]\n[central]'))
    command("run study.toml --out out")
    before = stamps("out")
    assert (command("run study.toml --out out")[0], stamps("out")) == (0, before)
    with Path("study.toml").open("a") as file:
        file.write("[release]\nreplicas = 50\n")
    assert (command("run study.toml --out out")[0], stamps("out")) == (2, before)
    assert command("run study.toml --out out --force")[0] == 0
    assert {name for name, stamp in stamps("out").items() if stamp != before[name]} == {
        "H_umd_m.h5",
        "grid.nc",
        "report.html",
    }
    Path("out/H_m_z0.47_ts4.nc").rename("out/earlier.nc")
    assert "earlier.nc are not from this study" in command("run study.toml --out out")[2]


@pytest.mark.parametrize("afterwards", [lambda: time.sleep(0.01), lambda: 1 / 0], ids=["swallowed", "disguised"])
def test_ctrl_c_that_a_library_catches_still_ends_the_command(command, monkeypatch, afterwards):
    def careless(_):
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        for _ in range(3000):
            afterwards()
        Path("went_on").touch()

    monkeypatch.setattr(commands, "init", careless)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert command("init")[0] == 130
    finally:
        signal.signal(signal.SIGINT, before)
    assert not Path("went_on").exists()


@pytest.mark.parametrize("blow", [signal.SIGINT, signal.SIGKILL])
def test_interrupted_run_loses_no_finished_fit_and_resumes(command, blow):
    with python_in_background(
        *f"-m bayesdd {UNIFORM}".split(),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        # A test run in the background inherits an ignored Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not list(Path("fits").glob("*.nc")):
            time.sleep(0.01)
        process.send_signal(blow)
        assert b"Traceback" not in process.communicate(timeout=DEADLINE)[1]
    assert process.returncode == {signal.SIGINT: 130, signal.SIGKILL: -signal.SIGKILL}[blow]
    finished = stamps()
    assert 0 < len([bayesdd.load(Path("fits") / name) for name in finished]) < 4
    Path("fits/.left.partial").touch()
    assert command(UNIFORM)[0] == 0
    assert finished.items() < stamps().items()
    assert not list(Path("fits").glob(".*.partial"))


def test_full_disk_leaves_no_half_written_file(command):
    def limit_file_size():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    run = run_python("-m", "bayesdd", *FIT.split(), preexec_fn=limit_file_size)
    assert run.returncode == 2
    assert "could not be written" in run.stderr
    assert "Traceback" not in run.stderr
    assert [path.name for path in Path("fits").iterdir() if path.name != ".bayesdd.lock"] == []


def test_second_run_into_a_busy_folder_is_refused(command):
    with claimed_folder("fits", force=False):
        status, _, messages = command(FIT)
    assert (status, stamps()) == (2, {})
    assert "another bayesdd is writing here" in messages


def test_foreign_file_in_the_way_is_neither_used_nor_replaced(command):
    Path("fits").mkdir()
    xr.Dataset({"a": 1}).to_netcdf("fits/H_m_z0.47_ts3.nc")
    Path("points.csv").write_text("channel,n\nH-,1\n")
    assert command(FIT)[0] == 2
    assert "no format attribute" in command("predict fits points.csv")[2]


@pytest.mark.parametrize("cause", [errno.ENOSYS, errno.ENOLCK])
def test_without_locks_a_killed_run_does_not_block_its_folder(command, monkeypatch, cause):
    def refuse(*_):
        raise OSError(cause, "no locks")

    monkeypatch.setattr("fcntl.flock", refuse)
    Path("fits").mkdir()
    Path("fits/.bayesdd.lock").write_text("")
    status, _, messages = command(FIT)
    assert status == 0
    assert "this file system has no locks" in messages
