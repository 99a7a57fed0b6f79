"""Running a study: fits, release files and the report."""

import hashlib
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cache, partial

from threadpoolctl import threadpool_limits

from bayesdd.data.design_matrix import check_scale
from bayesdd.data.observations import Observations
from bayesdd.errors import BayesddWarning, ExtrapolationWarning, InputError, ignoring, located, warn
from bayesdd.lattice.amplitudes import extract
from bayesdd.lattice.correlators import holds_correlators
from bayesdd.lattice.settings import AmplitudeSettings
from bayesdd.posterior.posterior import Posterior
from bayesdd.posterior.stored import CENTRAL
from bayesdd.readers.conventions import Conventions
from bayesdd.readers.io import BUILT_IN_DATA, read_with
from bayesdd.results import grid, lhapdf, release
from bayesdd.results.hadron import Hadron
from bayesdd.simulation.amplitudes import Campaign, simulate_design
from bayesdd.storage.files import PathLike, output_folder
from bayesdd.studies.executors import Executor
from bayesdd.studies.fits import fingerprint_of, run_jobs
from bayesdd.studies.folder import OutputFolder, claimed_folder
from bayesdd.studies.plan import MAIN, Plan, plan_study
from bayesdd.studies.study import Study
from bayesdd.vocabulary.channels import CHANNELS, D_TERM

REPORT = "report.html"
CHECKS = "checks.html"


def run_study(study: Study, out: PathLike, executor: Executor, *, force: bool, progress: bool) -> list[Posterior]:
    """The fits, in the order of the study."""
    from bayesdd.report import contents, page  # slow to import

    with ignoring(BayesddWarning, "few-samples"):  # a fit that does not correct for them says so
        data, write_checks = _data_of(study, progress)
        plan = plan_study(study, data, lambda alternative: _data_of(alternative, progress)[0])
    channels, jobs = list(plan.fits), plan.jobs

    def fingerprint(sources: list[str], *more: object) -> str:
        fits = [job.fingerprint for channel in sources for job in plan.fits.get(channel, {}).values()]
        described = [fits, [*study.alternatives], plan.weights, asdict(replace(study.release, lhapdf=None)), *more]
        return hashlib.sha256(json.dumps(described).encode()).hexdigest()

    releases = {
        release.release_file_name(channel): fingerprint(
            [channel, D_TERM] if CHANNELS[channel].d_term_sign else [channel]
        )
        for channel in channels
        if not CHANNELS[channel].is_d_term
    }
    of_report = fingerprint(channels, study.title, study.truth)
    pdf_sets = {f"{name}/{name}.info": fingerprint(list(lhapdf.NEEDED_CHANNELS)) for name in _pdf_sets(study, plan)}
    of_study = {"title": study.title} | ({"truth": study.truth} if study.truth else {})
    of_study["apart"] = " ".join(dict.fromkeys(job.role for job in jobs if job.role))
    averages = {plan.average_file(channel): fingerprint([channel]) for channel in channels if plan.weights}
    done: dict[tuple[str, str], Posterior] = {}  # by the fingerprint of its job, and its channel

    @cache
    def fits_of(channel: str) -> dict[str, Posterior]:
        return plan.combined({name: done[job.fingerprint, channel] for name, job in plan.fits[channel].items()})

    def hadron(finished: Sequence[str]) -> Hadron:
        by_name = {name: [fits_of(channel)[name] for channel in finished] for name in fits_of(finished[0])}
        return Hadron(by_name.pop(MAIN), alternatives=by_name, mu=study.release.mu)

    with claimed_folder(out, force=force) as folder:
        _move_central_fits(plan, folder)
        averages_due = folder.to_write(averages, fingerprint_of)
        releases_due = folder.to_write(releases, release.fingerprint_of)
        grid_due = folder.to_write({grid.FILE_NAME: fingerprint(channels)}, grid.fingerprint_of)
        report_due = folder.to_write({REPORT: of_report}, page.fingerprint_of, page.has_its_figures)
        checks_due = folder.to_write({CHECKS: ""} if write_checks else {}, page.fingerprint_of, page.has_its_figures)
        sets_due = folder.to_write(pdf_sets, lhapdf.fingerprint_of_set, lhapdf.has_its_members)
        present = {path.name for pattern in ("[!.]*.nc", "[!.]*_umd_*.h5") for path in folder.path.glob(pattern)}
        if others := sorted(
            present - {grid.FILE_NAME, *releases, *averages, *(name for job in jobs for name in job.file_names)}
        ):
            text = f"{', '.join(others)} are not from this study, but `predict` would use them. Move them."
            warn("foreign-files", f"{folder.path}: {text}")
        report = None
        if report_due:
            from bayesdd.report.study_report import Report  # imports ArviZ

            report = Report(study.release.mu)
        # Whatever a finished fit allows is done at once, while the workers go on with the others.
        for posterior in run_jobs(jobs, folder, executor, progress=progress):
            channel, of_job = posterior.label.channel, posterior.idata.attrs["fingerprint"]
            done[of_job, channel] = posterior
            with threadpool_limits(1):
                if report and not plan.weights and channel in channels:  # an average has its own copies of its members
                    report.add(posterior, is_central=of_job == plan.fits[channel][MAIN].fingerprint)
                finished = [
                    channel
                    for channel, own in plan.fits.items()
                    if all((job.fingerprint, channel) in done for job in own.values())
                ]
                for channel in (each for each in finished if plan.average_file(each) in averages_due):
                    fits_of(channel)[MAIN].idata.attrs["fingerprint"] = averages_due.pop(plan.average_file(channel))
                    fits_of(channel)[MAIN].save(folder.path / plan.average_file(channel))
                for channel in finished if D_TERM not in channels or D_TERM in finished else []:
                    if (name := release.release_file_name(channel)) in releases_due:
                        attributes = of_study | {"fingerprint": releases_due.pop(name)}
                        release.export(hadron(finished), channel, study.release, folder.path / name, **attributes)
                for name in list(sets_due) if set(lhapdf.NEEDED_CHANNELS) <= set(finished) else []:
                    with ignoring(ExtrapolationWarning):  # the set's description says so
                        lhapdf.export_set(hadron(finished), (folder.path / name).parent, fingerprint=sets_due.pop(name))

        def write_pages() -> None:
            if write_checks and (checks_due or report):
                write_checks(folder.path / CHECKS)
            if report:
                results = contents.StudyResults(hadron(channels), study.truth)
                report.write(folder.path / REPORT, study.title, results, of_report, progress=progress)

        if of_grid := grid_due.get(grid.FILE_NAME):
            with threadpool_limits(1):
                path = folder.path / grid.FILE_NAME
                grid.export(hadron(channels), path, progress=progress, meanwhile=write_pages, fingerprint=of_grid)
        else:
            write_pages()
    return [member for channel in channels for fit in fits_of(channel).values() for member in fit.members]  # type: ignore[misc]


def _move_central_fits(plan: Plan, folder: OutputFolder) -> None:
    """An average takes the place of its central fit, so a study that changes how it combines need not fit that anew."""
    for channel, job in ((channel, own[MAIN]) for channel, own in plan.fits.items() if folder.force):
        former = folder.path / ("" if plan.weights else CENTRAL) / plan.average_file(channel)
        with suppress(InputError):  # whatever is missing or damaged is fitted again
            if fingerprint_of(former) == job.fingerprint:
                former.replace(output_folder(folder.path / job.folder) / former.name)


def _data_of(study: Study, progress: bool) -> tuple[Observations, Callable[[PathLike], None] | None]:
    """The observations and, if they come from correlators, what writes the page of checks on them."""
    if isinstance(study.data, Campaign):
        return simulate_design(
            study.data, study.truth or "", study.simulation_seed, study.fit.mesh, study.fit.theory
        ), None
    paths = [study.path.parent / name for name in study.data]
    if path := next(filter(holds_correlators, paths), None):
        if len(paths) > 1:
            raise InputError(
                f"{study.path}: {path.name} holds correlators, which stand alone. Make a table of them first."
            )
        if study.conventions != Conventions():
            raise InputError(f"{study.path}: [table] is for tables, and {path.name} holds correlators. Remove it.")
        from bayesdd.report.lattice_checks import write_checks

        result = extract(path, study.amplitudes or AmplitudeSettings(), study.fit.mesh, progress=progress)
        return result.observations, partial(write_checks, result, progress=progress)
    if study.amplitudes is not None:
        raise InputError(f"{study.path}: [amplitudes] is for correlators, and {study.data[0]} holds none. Remove it.")
    obs = study.conventions.obs
    conventions = replace(study.conventions, obs=obs and str(study.path.parent / obs))
    sources = [
        name if name in BUILT_IN_DATA and not each.is_file() else each
        for name, each in zip(study.data, paths, strict=True)
    ]
    return read_with(sources, study.fit.mesh, conventions), None


def _pdf_sets(study: Study, plan: Plan) -> list[str]:
    """The name of the set, if one is asked for. Refuses now what could not be written later."""
    if study.release.lhapdf is None:
        return []
    with located(f"{study.path}, [release]"):
        for channel in lhapdf.NEEDED_CHANNELS:
            if channel not in plan.fits:
                raise InputError(f"lhapdf needs the channels H- and H+, and {channel} is not fitted. Remove that key.")
            for job in plan.fits[channel].values():
                check_scale(job.labels[0], 2.0, job.settings.theory)
    return [study.release.lhapdf]
