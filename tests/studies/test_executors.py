import os
import signal
import threading
import time

import numpy as np
import pytest
import xarray as xr

import bayesdd
from bayesdd.cli.main import main
from bayesdd.studies.closure.scores import scores
from tests.support import toy_data

pytestmark = pytest.mark.slow

SHORT = "--mesh 8x5x5 --chains 2 --draws 30 --tune 50"
CLOSURE = "closure --truth gk --method fixed uniform --rounds 8 --pairs 20 --mesh 8x5x5 --no-progress"


def test_results_do_not_depend_on_the_executor_even_if_a_worker_is_killed(tmp_path):
    distributed = pytest.importorskip("distributed")
    assert main(f"{CLOSURE} --out {tmp_path}/serial --workers 1".split()) == 0

    options = {"n_workers": 2, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster:
        victim, finished_at_kill = cluster.workers[0].pid, []

        def kill_midway():
            deadline = time.monotonic() + 120
            while not (saved := list(tmp_path.glob("dask/rounds/*.nc"))) and time.monotonic() < deadline:
                time.sleep(0.01)
            os.kill(victim, signal.SIGKILL)
            finished_at_kill.append(len(saved))

        killer = threading.Thread(target=kill_midway)
        killer.start()
        assert main(f"{CLOSURE} --out {tmp_path}/dask --scheduler {cluster.scheduler_address}".split()) == 0
        killer.join()
    assert 0 < finished_at_kill[0] < 8
    assert xr.load_dataset(tmp_path / "serial/closure.nc").identical(xr.load_dataset(tmp_path / "dask/closure.nc"))


def test_nuts_fits_do_not_depend_on_the_number_of_workers(tmp_path):
    bayesdd.write(bayesdd.combine([toy_data(12), toy_data(12, "E+")]), tmp_path / "data.csv")
    for workers in 1, 2:
        main(f"fit {tmp_path}/data.csv --out {tmp_path}/{workers} --workers {workers} {SHORT}".split())
    for name in "H_m.nc", "E_p.nc":
        assert bayesdd.load(tmp_path / "1" / name).idata.identical(bayesdd.load(tmp_path / "2" / name).idata)


def test_truths_from_the_prior_give_ranks(tmp_path, capsys):
    line = f"closure --out {tmp_path} --truth prior --rounds 4 --pairs 20 {SHORT} --workers 1"
    assert main(line.split()) == 0
    ranks = xr.load_dataset(tmp_path / "closure.nc")["rank"]
    assert ranks.shape == (1, 4, 12)
    assert 0.3 < ranks.mean() < 0.7
    assert "KS p-value" in capsys.readouterr().out


def test_scores_of_calibrated_bands_are_nominal_within_their_error():
    rng, dims = np.random.default_rng(0), ("truth", "round", "x")
    # All the points of a round move together, so the error must be that of 400 rounds, not of 4000 points.
    mean = 2 * rng.normal(size=(1, 400, 1)) * np.ones(10)
    channel = (dims[:2], [["H-", "H+", "E-", "E+"] * 100])
    results = xr.Dataset(
        {"gpd_mean": (dims, mean), "gpd_true": 0.0, "gpd_sd": (dims, np.full(mean.shape, 2)), "channel": channel}
    )
    score, error = scores(results, "gpd", [])
    assert error["within_68"] == pytest.approx(100 * np.sqrt(0.683 * 0.317 / 400), rel=0.1)
    for name, nominal in {
        "within_68": 68.3,
        "within_95": 95,
        "log_score": -0.5 - np.log(2 * np.sqrt(2 * np.pi)),
    }.items():
        assert score[name] == pytest.approx(nominal, abs=3 * float(error[name]))
