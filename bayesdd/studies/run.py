"""Running a study: fits, release files and the report."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from bayesdd.channels import CHANNELS, Label
from bayesdd.data.io import BUILT_IN_DATA, read
from bayesdd.data.observations import Observations
from bayesdd.errors import InputError, located
from bayesdd.files import PathLike
from bayesdd.inference.posterior import Posterior
from bayesdd.progress import progress_bar
from bayesdd.results.bands import ChannelFits
from bayesdd.results.release import export, release_file_name
from bayesdd.studies.fits import plan_jobs, run_jobs
from bayesdd.studies.study import Selection, Study

REPORT = "report.html"


def run_study(
    study: Study,
    folder: PathLike,
    *,
    progress: bool,
    tell: Callable[[str], None],
    show: Callable[[Posterior], None],
) -> list[Posterior]:
    """`show` gets each fit as it finishes; `tell` gets remarks on progress."""
    data = _data_of(study).regularised(**asdict(study.regularisation))
    channels = study.channels or [channel for channel in CHANNELS if channel in data.points.channel]
    parts = {channel: _parts(study, data, channel) for channel in channels}
    with located(str(study.path)):
        jobs = plan_jobs([part for of_channel in parts.values() for part in of_channel], study.fit)

    done: dict[Label, Posterior] = {}
    for posterior in run_jobs(jobs, folder, progress=progress, tell=tell):
        done[posterior.label] = posterior
        show(posterior)
    results = []
    with progress_bar("writing replicas", len(parts), show=progress) as report:
        for channel, of_channel in parts.items():
            central, *others = (done[part.label] for part in of_channel)
            results.append(ChannelFits(central, dict(zip(study.alternatives, others, strict=True))))
            export(results[-1], study.release, Path(folder) / release_file_name(channel))
            report(len(results))

    from bayesdd.report.study_report import write_report  # slow to import, so only once the input is accepted

    write_report(Path(folder) / REPORT, study.title, results, study.release.mu, progress=progress)
    return list(done.values())


def _data_of(study: Study) -> Observations:
    path = study.path.parent / study.data
    return read(study.data if study.data in BUILT_IN_DATA and not path.is_file() else path, mesh=study.fit.mesh)


def _parts(study: Study, data: Observations, channel: str) -> list[Observations]:
    """The data of the central fit, then of each alternative."""
    tables: dict[str, Selection] = {"central": study.central}
    tables |= {f"alternatives.{name}": selection for name, selection in study.alternatives.items()}
    parts: dict[Label, Observations] = {}
    for table, selection in tables.items():
        with located(f"{study.path}, [{table}]"):
            part = data.select(channel=channel, **selection)
            labels = list(part.points.by_label())
            if len(labels) > 1:
                raise InputError(f"this matches several fits ({'; '.join(map(str, labels))}). Pick one with z and ts.")
            if labels[0] in parts:
                raise InputError(f"this repeats the fit {labels[0]}. Give it another z or ts, or remove it.")
        parts[labels[0]] = part
    return list(parts.values())
