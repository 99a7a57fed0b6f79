import errno
import os
import signal

import numpy as np
import pytest

import bayesdd
from bayesdd.cli.main import main
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.studies.executors import Executor
from tests.support import toy_data

ADVICE = "not enough memory .*Give the job more memory"


def ask_for_too_much(*_, **__):
    return np.empty(2**60, dtype=np.uint8)


def test_a_fit_that_runs_out_of_memory_gives_the_remedy_in_python_and_as_a_command(monkeypatch, tmp_path, capsys):
    bayesdd.write(data := toy_data(8), tmp_path / "data.csv")
    monkeypatch.setattr("scipy.linalg.cholesky", ask_for_too_much)
    monkeypatch.setattr("numpy.linalg.cholesky", ask_for_too_much)
    monkeypatch.setattr("numpy.linalg.eigh", ask_for_too_much)
    with pytest.raises(bayesdd.BayesddError, match=ADVICE) as caught:
        bayesdd.fit(data, "fixed", progress=False)
    assert isinstance(caught.value, MemoryError)
    assert main(f"fit {tmp_path}/data.csv --out {tmp_path} --method fixed --mesh 8x5x5".split()) == 2
    assert "error: there is not enough memory (Unable to allocate 1.00 EiB" in capsys.readouterr().err


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        OSError(errno.ENOMEM, os.strerror(errno.ENOMEM)),
        OSError("Can't read data (memory allocation failed for raw data chunk)"),
        ImportError("libllvmlite.so: failed to map segment from shared object"),
        RuntimeError("can't start new thread"),
    ],
)
def test_a_whole_file_is_not_called_damaged_for_lack_of_memory(error, monkeypatch, tmp_path):
    def refuse(*_):
        raise error

    bayesdd.write(toy_data(8), tmp_path / "data.h5")
    monkeypatch.setattr("h5py.Dataset.__getitem__", refuse)
    with pytest.raises(MemoryError, match=ADVICE):
        bayesdd.read(tmp_path / "data.h5")


def test_a_worker_that_runs_out_of_memory_or_is_killed_gives_the_remedy():
    @explains_lack_of_memory
    def run(function):
        return list(Executor(workers=2).run(function, [1, 2]))

    with pytest.raises(MemoryError, match=ADVICE):
        run(lambda _: np.empty(2**60, dtype=np.uint8))
    with pytest.raises(bayesdd.BayesddError, match=r"killed, perhaps for lack of memory.*fewer --workers"):
        run(lambda _: signal.raise_signal(signal.SIGKILL))
