"""One function for each command. Each returns the exit status."""

import csv
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bayesdd.basis.mesh import Mesh
from bayesdd.data.cells import read_cells
from bayesdd.data.io import read
from bayesdd.data.table import points_of
from bayesdd.errors import InputError, warn
from bayesdd.inference.posterior import Posterior
from bayesdd.inference.settings import FitSettings, Sampling
from bayesdd.results import predictions
from bayesdd.studies.fits import plan_jobs, run_jobs
from bayesdd.studies.run import REPORT, run_study
from bayesdd.studies.study import read_study

DIAGNOSTICS_FAILED = 3


def fit(arguments: Namespace) -> int:
    for name, count in Counter(name for name, _ in arguments.set).items():
        if count > 1:
            raise InputError(f"--set gives {name} {count} times. Give it once.")
    settings = FitSettings(
        method=arguments.method,
        hyperparameters=dict(arguments.set),
        kernel=arguments.kernel,
        mean=arguments.mean,
        constraints=arguments.constrain,
        mesh=Mesh(**arguments.mesh, **_given(arguments, "t_min", "beta_floor")),
        sampling=Sampling(**_given(arguments, "seed", "chains", "draws", "tune", "target_accept")),
    )
    data = read(arguments.table, mesh=settings.mesh).regularised(
        **_given(arguments, "shrinkage", "eigenvalue_cut", "cross_validate")
    )
    converged = []
    for posterior in run_jobs(
        plan_jobs(data.split(), settings), arguments.out, progress=arguments.progress, tell=_tell
    ):
        _show(posterior)
        converged.append(posterior.converged)
    print(f"Saved in {arguments.out}.")
    return _status(converged)


def predict(arguments: Namespace) -> int:
    cells = read_cells(arguments.points)
    mean, sd = predictions.predict(arguments.folder, points_of(cells))
    kept = [column for column, name in enumerate(cells.names) if name not in ("mean", "sd")]
    if len(kept) < len(cells.names):
        warn(f"{cells.path}: its own columns mean and sd are replaced by the predictions.")
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow([*(cells.header[column] for column in kept), "mean", "sd"])
    for row, *results in zip(cells.rows, mean, sd, strict=True):
        writer.writerow([*(row[column] for column in kept), *(f"{result:.12g}" for result in results)])
    return 0


def run(arguments: Namespace) -> int:
    study = read_study(arguments.study)
    if arguments.seed is not None:
        study = study.with_seed(arguments.seed)
    if arguments.quick:
        study = study.as_smoke_run()
    posteriors = run_study(study, arguments.out, progress=arguments.progress, tell=_tell, show=_show)
    print(f"{'Smoke run done' if arguments.quick else 'Done'}. Open {Path(arguments.out) / REPORT}")
    # Short chains cannot pass the diagnostics, and a smoke run says so throughout.
    return 0 if arguments.quick else _status(posterior.converged for posterior in posteriors)


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _status(converged: Iterable[bool]) -> int:
    return 0 if all(converged) else DIAGNOSTICS_FAILED


def _show(posterior: Posterior) -> None:
    print(posterior, end="\n\n", flush=True)


def _tell(remark: str) -> None:
    print(remark, file=sys.stderr)
