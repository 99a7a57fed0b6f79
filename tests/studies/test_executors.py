import os
import signal
import threading
import time

import pytest
import xarray as xr

import bayesdd
from bayesdd import BayesddWarning, InputError
from bayesdd.cli.main import main
from bayesdd.machine.cores import available_cores
from bayesdd.studies.executors import Executor
from tests.support import DEADLINE, toy_data

SHORT = "--mesh 8x5x5 --chains 2 --draws 30 --tune 50"
CLOSURE = "closure --truth gk --method fixed uniform --rounds 8 --pairs 20 --mesh 8x5x5 --no-progress"


@pytest.mark.slow
def test_results_do_not_depend_on_the_executor_even_if_a_worker_is_killed(tmp_path):
    distributed = pytest.importorskip("distributed")
    assert main(f"{CLOSURE} --out {tmp_path}/serial --workers 1".split()) == 0

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster:
        victim, finished_at_kill = cluster.workers[0].pid, []

        def kill_midway():
            deadline = time.monotonic() + DEADLINE
            while not (saved := list(tmp_path.glob("dask/rounds/*.nc"))) and time.monotonic() < deadline:
                time.sleep(0.01)
            os.kill(victim, signal.SIGKILL)
            finished_at_kill.append(len(saved))

        killer = threading.Thread(target=kill_midway, daemon=True)
        killer.start()
        assert main(f"{CLOSURE} --out {tmp_path}/dask --scheduler {cluster.scheduler_address}".split()) == 0
        killer.join(DEADLINE)
    assert 0 < finished_at_kill[0] < 8
    assert xr.load_dataset(tmp_path / "serial/closure.nc").identical(xr.load_dataset(tmp_path / "dask/closure.nc"))


@pytest.mark.slow
def test_nuts_fits_do_not_depend_on_the_number_of_workers(tmp_path):
    bayesdd.write(bayesdd.combine([toy_data(12), toy_data(12, "E+")]), tmp_path / "data.csv")
    for workers in 1, 2:
        main(f"fit {tmp_path}/data.csv --out {tmp_path}/{workers} --workers {workers} {SHORT}".split())
    for name in "H_m.nc", "E_p.nc":
        assert bayesdd.load(tmp_path / "1" / name).idata.identical(bayesdd.load(tmp_path / "2" / name).idata)


@pytest.fixture
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"allowed_failures": 0}}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=4, **options) as running:
        yield running


@pytest.mark.slow
def test_on_a_cluster_no_worker_idles_and_a_fatal_task_spares_the_others_and_another_version_is_refused(cluster):
    def task(number):
        import os
        import time

        time.sleep(0.2)
        return os._exit(1) if number == 4 else os.getpid()

    executor, finished = Executor(scheduler=cluster.scheduler_address), {}
    with pytest.warns(BayesddWarning, match="--nthreads 1"):
        assert len({pid for _, pid in executor.run(task, [0, 1])}) == 2
    with pytest.raises(InputError, match="1 of the 6 tasks killed"):
        finished.update(executor.run(task, range(6), threads=4))
    assert sorted(finished) == [0, 1, 2, 3, 5]
    with cluster.get_client() as client:
        client.wait_for_workers(2, timeout=DEADLINE)
        client.run(lambda: setattr(__import__("bayesdd"), "__version__", "0.0.1"))
    with pytest.raises(InputError, match=r"has bayesdd 0\.0\.1"):
        list(executor.run(task, [0], threads=4))


def test_slurms_limit_on_cores_is_respected(monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert available_cores() == 1
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "100000")
    assert available_cores() <= os.cpu_count()
