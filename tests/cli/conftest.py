import pytest

import bayesdd
from bayesdd.cli.main import main
from tests.support import toy_data


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs bayesdd in a folder that holds data.csv, and returns (status, output, messages)."""
    monkeypatch.chdir(tmp_path)
    parts = [toy_data(12, channel, seed=ts, z=0.47, ts=ts) for channel in ("H-", "E+") for ts in (3, 4)]
    bayesdd.write(bayesdd.combine(parts), "data.csv")

    def run(line):
        try:
            status = main(line.split())
        except SystemExit as exit:
            status = exit.code
        return status, *capsys.readouterr()

    return run
