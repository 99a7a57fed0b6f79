"""Many fits into one folder. A fit that is already there is kept."""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from bayesdd.data.observations import Observations
from bayesdd.errors import InputError
from bayesdd.files import PathLike, output_folder
from bayesdd.inference.fit import fit_with
from bayesdd.inference.posterior import Posterior, announced, load, open_tree
from bayesdd.inference.problem import Problem
from bayesdd.inference.settings import FitSettings
from bayesdd.version import __version__


@dataclass(frozen=True, eq=False)
class Job:
    data: Observations
    settings: FitSettings
    fingerprint: str  # of all that the result depends on

    @property
    def file_name(self) -> str:
        return f"{self.data.label.file_stem}.nc"


def plan_jobs(parts: Sequence[Observations], settings: FitSettings) -> list[Job]:
    """One job for each part, all checked before any starts, so that bad input does not wait for a sampler."""
    channels = {part.label.channel for part in parts}
    for number, constraint in enumerate(settings.constraints, start=1):
        if "channel" not in constraint and len(channels) > 1:
            raise InputError(f"constraint {number} names no channel, but the data have several. Add one: channel=H-.")
        if "channel" in constraint and constraint["channel"] not in channels:
            raise InputError(f"constraint {number} is for {constraint['channel']!r}, which is not fitted. Remove it.")
    jobs = []
    for part in parts:
        channel = part.label.channel
        own = replace(settings, constraints=[c for c in settings.constraints if c.get("channel", channel) == channel])
        jobs.append(Job(part, own, _fingerprint(own.problem(part), own)))
    return jobs


def _fingerprint(problem: Problem, settings: FitSettings) -> str:
    data = problem.data
    described = [
        __version__,
        asdict(replace(settings, mesh=problem.mesh)),
        str(problem.label),
        data.simulated,
    ]
    digest = hashlib.sha256(json.dumps(described, sort_keys=True).encode())
    for array in (data.value, problem.error, problem.covariance, *data.points.columns.values()):
        # In single precision, because the last bits of a covariance depend on the number of threads.
        digest.update(array.astype("float32").tobytes())
    return digest.hexdigest()


def run_jobs(
    jobs: Sequence[Job], folder: PathLike, *, progress: bool, tell: Callable[[str], None]
) -> Iterator[Posterior]:
    """Each job's posterior, saved as soon as it is done."""
    folder = output_folder(folder)
    for job in jobs:
        path = folder / job.file_name
        if _saved_fingerprint(path) == job.fingerprint:
            tell(f"{job.data.label}: keeping {path}, whose data and settings are unchanged")
            yield announced(load(path).idata)
            continue
        posterior = fit_with(job.data, job.settings, progress=progress)
        posterior.idata.attrs["fingerprint"] = job.fingerprint
        posterior.save(path)
        yield posterior


def _saved_fingerprint(path: Path) -> str | None:
    if not path.exists():
        return None
    with open_tree(path) as tree:
        return tree.attrs.get("fingerprint")
