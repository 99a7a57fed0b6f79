"""Many fits into one folder. A fit that is already there is kept."""

import hashlib
import json
import sys
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import xarray as xr

from bayesdd.data.observations import Observations
from bayesdd.data.points import TEXT_COLUMNS
from bayesdd.errors import BayesddWarning, InputError, ignoring
from bayesdd.inference.choosing import specifications
from bayesdd.inference.fit import fit_trees
from bayesdd.inference.settings import FitSettings
from bayesdd.inference.specification import Specification
from bayesdd.likelihood.problem import Problem
from bayesdd.messages.progress import progress_bar
from bayesdd.posterior.compact import compacted
from bayesdd.posterior.posterior import Posterior, load
from bayesdd.posterior.tree import opened_fit
from bayesdd.studies.executors import Executor
from bayesdd.studies.folder import OutputFolder
from bayesdd.version import __version__
from bayesdd.vocabulary.labels import Label


@dataclass(frozen=True, eq=False)
class Job:
    """One run of a method: one part of the data, or several channels to pool."""

    models: list[Specification]
    settings: FitSettings
    folder: str = ""  # of its files, inside the output folder
    role: str = ""  # the name of the alternative, if that has a folder of its own
    treatment: str = ""  # the central fit's settings on which a covariance that it lends this job depends

    @property
    def labels(self) -> list[Label]:
        return [label for model in self.models for label in model.problem.labels]

    @cached_property
    def fingerprint(self) -> str:
        """Of all that the result depends on. The digests have the mesh and the constraints of each channel."""
        settings = asdict(replace(self.settings, mesh=None, constraints=()))
        described = [__version__, settings, [digest_of(model.problem) for model in self.models]]
        described += filter(None, [self.role, self.treatment])
        return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()

    @property
    def file_names(self) -> list[str]:
        return [Path(self.folder, f"{label.file_stem}.nc").as_posix() for label in self.labels]


def plan_jobs(parts: Sequence[Observations], settings: FitSettings) -> list[Job]:
    """All are checked before any starts, so that bad input does not wait for a sampler."""
    return jobs_for(settings.problems(parts), settings)


def jobs_for(problems: Sequence[Problem], settings: FitSettings) -> list[Job]:
    groups: dict[Label, list[Specification]] = {}
    for model in specifications(problems, settings):
        label, is_pooled = model.problem.label, settings.pooled and not model.problem.channel.is_d_term
        groups.setdefault(replace(label, channel="") if is_pooled else label, []).append(model)
    for key, models in groups.items():
        if not key.channel and len(models) < 2:
            raise InputError(
                f"{models[0].problem.label} has no other channel to be pooled with. Fit it without pooling."
            )
    return [Job(models, replace(settings, pooled=not key.channel)) for key, models in groups.items()]


def digest_of(problem: Problem) -> str:
    return data_digest(problem.data, str(problem.label), asdict(problem.mesh), problem.constraints)


def data_digest(data: Observations, *more: object) -> str:
    described = [*more, asdict(data.regularisation), data.simulated]
    digest = hashlib.sha256(json.dumps(described, sort_keys=True).encode())
    # What was given, not what was computed from it, whose last bits differ between machines.
    for array in (data.value, *data.points.columns.values(), *(a for s in data.sets for a in (s.rows, s.array))):
        digest.update(array.astype("float64").tobytes())
    digest.update(
        " ".join(
            [*(part.kind for part in data.sets), *(text for name in TEXT_COLUMNS for text in data.points[name])]
        ).encode()
    )
    return digest.hexdigest()


def run_jobs(jobs: Sequence[Job], folder: OutputFolder, executor: Executor, *, progress: bool) -> Iterator[Posterior]:
    """Each job's posteriors, saved as soon as they are done."""
    unwritten = folder.to_write({name: job.fingerprint for job in jobs for name in job.file_names}, fingerprint_of)
    pending = [job for job in jobs if unwritten.keys() & job.file_names]
    for path in (folder.path / name for job in jobs if job not in pending for name in job.file_names):
        print(f"keeping {path}, whose data and settings are unchanged", file=sys.stderr)
        yield load(path)

    # A closed form takes less time than starting a process.
    if executor == Executor() and all(job.settings.method == "fixed" for job in pending):
        executor = Executor(workers=1)
    is_single = executor.scheduler is None and len(pending) < 2
    threads = max((job.settings.sampling.chains if job.settings.method == "nuts" else 1 for job in pending), default=1)
    with progress_bar("fitting", len(pending), show=progress and not is_single) as report:
        finished = executor.run(partial(_trees_of, progress=progress), pending, threads=threads)
        for count, (job, trees) in enumerate(finished, start=1):
            posteriors = [Posterior(tree) for tree in trees]
            for name, posterior in zip(job.file_names, posteriors, strict=True):
                posterior.idata.attrs.update({"role": job.role} if job.role else {}, fingerprint=job.fingerprint)
                posterior.save(folder.path / name)
            report(count)
            yield from posteriors


def _trees_of(job: Job, *, progress: bool) -> list[xr.DataTree]:
    with ignoring(BayesddWarning):  # planning the job gave them already
        trees = fit_trees(job.models, job.settings, progress=progress)
        return [compacted(Posterior(tree)) for tree in trees] if job.settings.storage.compact else trees


def fingerprint_of(path: Path) -> str | None:
    with opened_fit(path) as file:
        return file.attrs.get("fingerprint")
