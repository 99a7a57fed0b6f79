"""Running a study: fits, release files and the report."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial

from threadpoolctl import threadpool_limits

from bayesdd.channels import CHANNELS, D_TERM
from bayesdd.data.conventions import Conventions
from bayesdd.data.design_matrix import check_scale
from bayesdd.data.io import BUILT_IN_DATA, read_with
from bayesdd.data.joint import fitted_together, refuse_whole_gpds
from bayesdd.data.observations import Observations, selected_for
from bayesdd.errors import BayesddWarning, ExtrapolationWarning, InputError, ignoring, located, warn
from bayesdd.files import PathLike
from bayesdd.labels import Label
from bayesdd.lattice.amplitudes import extract
from bayesdd.lattice.correlators import holds_correlators
from bayesdd.lattice.settings import AmplitudeSettings
from bayesdd.posterior.evaluator import check_one_scale
from bayesdd.posterior.posterior import Posterior
from bayesdd.results import lhapdf, release
from bayesdd.results.hadron import Hadron
from bayesdd.simulation.amplitudes import Design, simulate_design
from bayesdd.studies.executors import Executor
from bayesdd.studies.fits import Job, plan_jobs, run_jobs
from bayesdd.studies.folder import claimed_folder
from bayesdd.studies.study import Selection, Study

REPORT = "report.html"
CHECKS = "checks.html"


def run_study(study: Study, out: PathLike, executor: Executor, *, force: bool, progress: bool) -> list[Posterior]:
    """The fits, in the order of the study."""
    from bayesdd.report import contents, page  # slow to import

    with ignoring(BayesddWarning, "few-samples"):  # a fit that does not correct for them says so
        data, write_checks = _data_of(study, progress)
    data = data.regularised(**asdict(study.regularisation))
    refuse_whole_gpds(data.points, study.fit.joint)
    wanted = {
        each for name in study.channels or set(data.points.channel) for each in fitted_together(name, study.fit.joint)
    }
    channels = [channel for channel in dict.fromkeys([*(study.channels or ()), *CHANNELS]) if channel in wanted]
    parts = {channel: _parts(study, data, channel) for channel in channels}
    with located(str(study.path)):
        jobs = _jobs(study, parts)
    of_fit = {label: job.fingerprint for job in jobs for label in job.labels}

    def fingerprint(sources: list[str], *more: object) -> str:
        fits = [of_fit[label] for channel in sources for label in parts.get(channel, {})]
        described = [fits, [*study.alternatives], asdict(replace(study.release, lhapdf=None)), *more]
        return hashlib.sha256(json.dumps(described).encode()).hexdigest()

    releases = {
        release.release_file_name(channel): fingerprint(
            [channel, D_TERM] if CHANNELS[channel].d_term_sign else [channel]
        )
        for channel in channels
        if not CHANNELS[channel].is_d_term
    }
    of_report = fingerprint(channels, study.title, study.truth)
    pdf_sets = {f"{name}/{name}.info": fingerprint(list(lhapdf.NEEDED_CHANNELS)) for name in _pdf_sets(study, parts)}
    of_study = {"title": study.title} | ({"truth": study.truth} if study.truth else {})
    done: dict[Label, Posterior] = {}

    def hadron(finished: Sequence[str]) -> Hadron:
        central, *others = zip(*([done[label] for label in parts[channel]] for channel in finished), strict=True)
        return Hadron(central, alternatives=dict(zip(study.alternatives, others, strict=True)), mu=study.release.mu)

    with claimed_folder(out, force=force) as folder:
        releases_due = folder.to_write(releases, release.fingerprint_of)
        report_due = folder.to_write({REPORT: of_report}, page.fingerprint_of, page.has_its_figures)
        checks_due = folder.to_write({CHECKS: ""} if write_checks else {}, page.fingerprint_of, page.has_its_figures)
        sets_due = folder.to_write(pdf_sets, lhapdf.fingerprint_of_set, lhapdf.has_its_members)
        present = {path.name for pattern in ("[!.]*.nc", "[!.]*_umd_*.h5") for path in folder.path.glob(pattern)}
        if others := sorted(present - {*releases, *(name for job in jobs for name in job.file_names)}):
            text = f"{', '.join(others)} are not from this study, but `predict` would use them. Move them."
            warn("foreign-files", f"{folder.path}: {text}")
        report = None
        if report_due:
            from bayesdd.report.study_report import Report  # imports ArviZ

            report = Report(study.release.mu)
        centrals = {next(iter(of_channel)) for of_channel in parts.values()}
        # Whatever a finished fit allows is done at once, while the workers go on with the others.
        for posterior in run_jobs(jobs, folder, executor, progress=progress):
            done[posterior.label] = posterior
            with threadpool_limits(1):
                if report:
                    report.add(posterior, is_central=posterior.label in centrals)
                finished = [channel for channel in parts if all(label in done for label in parts[channel])]
                for channel in finished if D_TERM not in parts or D_TERM in finished else []:
                    if (name := release.release_file_name(channel)) in releases_due:
                        attributes = of_study | {"fingerprint": releases_due.pop(name)}
                        release.export(hadron(finished), channel, study.release, folder.path / name, **attributes)
                for name in list(sets_due) if set(lhapdf.NEEDED_CHANNELS) <= set(finished) else []:
                    with ignoring(ExtrapolationWarning):  # the set's description says so
                        lhapdf.export_set(hadron(finished), (folder.path / name).parent, fingerprint=sets_due.pop(name))
        if write_checks and (checks_due or report):
            write_checks(folder.path / CHECKS)
        if report:
            results = contents.StudyResults(hadron(channels), study.truth)
            report.write(folder.path / REPORT, study.title, results, of_report, progress=progress)
    return [done[label] for of_channel in parts.values() for label in of_channel]


def _data_of(study: Study, progress: bool) -> tuple[Observations, Callable[[PathLike], None] | None]:
    """The observations and, if they come from correlators, what writes the page of checks on them."""
    if isinstance(study.data, Design):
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


def _parts(study: Study, data: Observations, channel: str) -> dict[Label, Observations]:
    """The data of the central fit, then of each alternative."""
    tables: dict[str, Selection] = {"central": study.central}
    tables |= {f"alternatives.{name}": selection for name, selection in study.alternatives.items()}
    parts: dict[Label, Observations] = {}
    for table, selection in tables.items():
        with located(f"{study.path}, [{table}]"):
            own = data.select(
                channel=CHANNELS[channel].gpd if fitted_together(channel, study.fit.joint)[1:] else channel
            )
            part, *others = selected_for(own, selection, study.fit.joint).split(joint=study.fit.joint)
            if others:
                listed = "; ".join(str(each.points.label_of(0)) for each in (part, *others))
                raise InputError(
                    f"this matches several fits ({listed}). Pick one with z, ts or the ensemble, or set joint in [fit]."
                )
            label = replace(study.fit.label_of(part), channel=channel)
            if label in parts and study.fit.has_sources:
                raise InputError("a fit of sources has no alternatives. Run the other selection as a study of its own.")
            if label in parts:
                raise InputError(f"this repeats the fit {label}. Give it another z or ts, or remove it.")
        with located(f"{study.path}, [release]"):
            check_scale(label, study.release.mu, study.fit.theory)
            if study.release.mu is None:
                check_one_scale([*parts, label])
        parts[label] = part
    return parts


def _jobs(study: Study, parts: Mapping[str, Mapping[Label, Observations]]) -> list[Job]:
    """Channel by channel, so that the release of one is written while the next is fitted. They need any D-term."""
    methods = [study.fit.method, *(study.methods.get(name, study.fit.method) for name in study.alternatives)]
    first_of_each_fit = [channel for channel in parts if channel == fitted_together(channel, study.fit.joint)[0]]
    in_turn = zip(*(parts[channel].values() for channel in first_of_each_fit), strict=True)
    jobs = [
        job
        for method, own in zip(methods, in_turn, strict=True)
        for job in plan_jobs(own, replace(study.fit, method=method))
    ]
    return sorted(jobs, key=lambda job: [D_TERM, *parts].index(job.labels[0].channel))


def _pdf_sets(study: Study, parts: Mapping[str, Mapping[Label, Observations]]) -> list[str]:
    """The name of the set, if one is asked for. Refuses now what could not be written later."""
    if study.release.lhapdf is None:
        return []
    with located(f"{study.path}, [release]"):
        for channel in lhapdf.NEEDED_CHANNELS:
            if channel not in parts:
                raise InputError(f"lhapdf needs the channels H- and H+, and {channel} is not fitted. Remove that key.")
            for label in parts[channel]:
                check_scale(label, 2.0, study.fit.theory)
    return [study.release.lhapdf]
