"""Many rounds into one folder. Each is saved as it finishes, and a rerun does only those that are missing."""

import json
from dataclasses import asdict
from pathlib import Path

import xarray as xr

from bayesdd.messages.progress import progress_bar
from bayesdd.options.declaration import declared
from bayesdd.storage.digests import NOT_NETCDF, hdf5_buffer, opened
from bayesdd.storage.files import FileFormat
from bayesdd.studies.closure.rounds import check_model, run_round
from bayesdd.studies.closure.settings import Closure, Round
from bayesdd.studies.executors import Executor
from bayesdd.studies.fits import digest_of
from bayesdd.studies.folder import OutputFolder
from bayesdd.version import __version__

FORMAT = FileFormat("bayesdd-closure", 2)
RESULTS = "closure.nc"


def run_closure(closure: Closure, folder: OutputFolder, executor: Executor, *, progress: bool) -> xr.Dataset:
    """All rounds, over (truth, round, ...)."""
    check_model(closure)
    # More truths or more rounds leave the earlier rounds as they were.
    described = {name: getattr(closure, name) for name in declared(Closure) if name not in ("truths", "rounds")}
    described |= {"fit": asdict(closure.fit), "regularisation": asdict(closure.regularisation), "version": __version__}
    like = [digest_of(closure.settings_of(closure.methods[0]).problem(part)) for part in closure.like]
    settings = json.dumps(described | {"like": like}, sort_keys=True)
    tasks = [Round(closure, truth, number) for number in range(closure.round_count) for truth in closure.truths]
    unwritten = folder.to_write(dict.fromkeys([RESULTS, *map(_file_name, tasks)], settings), _settings_of)
    pending = [task for task in tasks if _file_name(task) in unwritten]

    def save(dataset: xr.Dataset, name: str) -> None:
        with hdf5_buffer(folder.path / name) as buffer:
            dataset.assign_attrs(FORMAT.stamp(), settings=settings, simulated=1).to_netcdf(buffer, engine="h5netcdf")

    with progress_bar("closure rounds", len(pending), show=progress) as report:
        for count, (task, result) in enumerate(executor.run(run_round, pending), start=1):
            save(result, _file_name(task))
            report(count)
    rounds = [
        [load_results(folder.path / _file_name(Round(closure, truth, number))) for number in range(closure.round_count)]
        for truth in closure.truths
    ]
    whole = xr.concat([xr.concat(of_truth, "round", "all") for of_truth in rounds], "truth", "all")
    whole = whole.assign_coords(truth=list(closure.truths), round=range(closure.round_count))
    save(whole, RESULTS)
    return whole


def _file_name(task: Round) -> str:
    return f"rounds/{task.truth}_{task.number}.nc"


def load_results(path: Path) -> xr.Dataset:
    with opened(path, FORMAT, NOT_NETCDF):
        return xr.load_dataset(path, engine="h5netcdf").drop_encoding()


def _settings_of(path: Path) -> str | None:
    return load_results(path).attrs.get("settings")
