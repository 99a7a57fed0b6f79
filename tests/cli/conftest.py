import contextlib
import shutil

import pytest

import bayesdd
from bayesdd.cli.main import main
from tests.support import FIT, toy_data


@pytest.fixture(scope="session")
def data_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("shared") / "data.csv"
    parts = [toy_data(12, channel, seed=ts, z=0.47, ts=ts) for channel in ("H-", "E+") for ts in (3, 4)]
    bayesdd.write(bayesdd.combine(parts), path)
    return path


@pytest.fixture(scope="session")
def shared_fits(data_file):
    with contextlib.chdir(data_file.parent):
        assert main(FIT.split()) == 0
    return data_file.parent / "fits"


@pytest.fixture
def saved_fits(shared_fits, tmp_path, capsys):
    """Puts a copy of what the command `FIT` writes where `command` runs."""
    shutil.copytree(shared_fits, tmp_path / "fits")
    capsys.readouterr()


@pytest.fixture
def command(data_file, tmp_path, monkeypatch, capsys):
    """Runs bayesdd in a folder that holds data.csv, and returns (status, output, messages)."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(data_file, tmp_path)

    def run(line):
        try:
            status = main(line.split())
        except SystemExit as exit:
            status = exit.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture(scope="module", autouse=True)
def _grid_of_two_skewnesses():
    """Every study writes a grid, and all its ξ would take longer than the fits of these tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bayesdd.results.grid._XI", [0.0, 0.5])
        yield
