"""The commands that make data and fits. Those that judge a sampler return the exit status."""

from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayesdd.basis.mesh import Mesh
from bayesdd.cli.flags import given
from bayesdd.data.joint import fitted_together
from bayesdd.data.observations import Observations, selected_for
from bayesdd.data.regularisation import Regularisation
from bayesdd.errors import BayesddWarning, InputError, check_choice, ignoring, warn
from bayesdd.inference.settings import FitSettings, Sampling
from bayesdd.lattice.amplitudes import extract
from bayesdd.lattice.correlators import holds_correlators, write_correlators
from bayesdd.lattice.settings import AmplitudeSettings
from bayesdd.options.fitting import CovarianceOptions
from bayesdd.posterior.overview import overview, shared_warnings
from bayesdd.posterior.posterior import with_warnings
from bayesdd.readers.conventions import Conventions
from bayesdd.readers.hdf5 import write_hdf5
from bayesdd.readers.io import read_with, writer_for
from bayesdd.simulation import amplitudes as simulation
from bayesdd.simulation.correlators import simulate_correlators
from bayesdd.storage.files import atomic_path
from bayesdd.studies.executors import Executor
from bayesdd.studies.fits import plan_jobs, run_jobs
from bayesdd.studies.folder import claimed_folder
from bayesdd.studies.run import REPORT, run_study
from bayesdd.studies.study import BUILT_IN, read_study
from bayesdd.studies.template import template
from bayesdd.vocabulary.channels import CHANNELS

DIAGNOSTICS_FAILED = 3


def fit(arguments: Namespace) -> int:
    if arguments.method == "uniform" and (arguments.draws or arguments.chains):
        text = "the method uniform always makes 100 × 10 draws; --draws and --chains have no effect."
        warn("option-ignored", text, "info")
    settings, executor = _fit_settings(arguments), _executor(arguments)
    data = _data(arguments.table, arguments, settings)
    jobs, converged = plan_jobs(data.split(joint=settings.joint), settings), []
    with claimed_folder(arguments.out, force=arguments.force) as folder:
        for posterior in run_jobs(jobs, folder, executor, progress=arguments.progress):
            print(with_warnings(posterior).summary(full=arguments.full_summary), end="\n\n", flush=True)
            converged.append(posterior.converged)
    print(f"Saved in {arguments.out}.")
    return _status(converged)


def run(arguments: Namespace) -> int:
    study = read_study(arguments.study)
    if arguments.seed is not None:
        study = study.with_seed(arguments.seed)
    if arguments.quick:
        study = study.as_smoke_run()
    posteriors = run_study(
        study, arguments.out, _executor(arguments), force=arguments.force, progress=arguments.progress
    )
    print(overview(posteriors), end="\n\n", flush=True)
    for warning in shared_warnings(posteriors):
        warning.issue()
    print(f"{'Smoke run done' if arguments.quick else 'Done'}. Open {Path(arguments.out) / REPORT}")
    # A smoke run is not judged, and says so throughout.
    return 0 if arguments.quick else _status(posterior.converged for posterior in posteriors)


def init(arguments: Namespace) -> None:
    _check_new(arguments.path, arguments.force)
    if arguments.like is not None:
        check_choice("built-in study", arguments.like, BUILT_IN)
    text = template() if arguments.like is None else BUILT_IN[arguments.like].read_text(encoding="utf-8")
    with atomic_path(arguments.path) as temporary:
        temporary.write_text(text, encoding="utf-8")
    print(f"Wrote {arguments.path}. Edit it, then: bayesdd run {arguments.path} --out results")


def amplitudes(arguments: Namespace) -> None:
    from bayesdd.report.lattice_checks import write_checks  # imports Matplotlib

    fit_range = dict(zip(("t_min", "t_max"), arguments.fit_range or (), strict=False))
    settings = AmplitudeSettings(**fit_range, **given(arguments, AmplitudeSettings))
    table = Path(arguments.out)
    writer, checks = writer_for(table), table.with_name(f"{table.stem}_checks.html")
    if table.resolve() == Path(arguments.correlators).resolve():
        raise InputError(f"{table}: --out names the correlators themselves. Choose another name.")
    for path in table, checks:
        _check_new(path, arguments.force)
    result = extract(arguments.correlators, settings, None, progress=arguments.progress)
    print(result)
    writer(result.observations, table)
    write_checks(result, checks, progress=arguments.progress)
    print(f"Wrote {len(result.observations)} points to {table}, and the checks to {checks}.")


def simulate(arguments: Namespace) -> None:
    writer = writer_for(arguments.out)
    _check_new(arguments.out, arguments.force)
    common = _given(arguments, "separations", "pairs", "noise", "seed", "matching", "alpha_s", "active_flavours")
    of_amplitudes = _given(arguments, "channels", "ts", "ensembles")
    of_correlators = _given(arguments, "configurations")
    if unused := of_amplitudes if arguments.correlators else of_correlators:
        raise InputError(
            f"--{min(unused).replace('ensembles', 'ensemble')} has no use "
            f"{'with' if arguments.correlators else 'without'} --correlators. Leave it out."
        )
    if not arguments.correlators:
        data = simulation.simulate(arguments.model, **common, **of_amplitudes)
        writer(data, arguments.out)
        print(f"Wrote {len(data)} simulated points to {arguments.out}.")
    elif writer is not write_hdf5:
        raise InputError(f"{arguments.out}: correlators are written as HDF5. End the name in .h5.")
    else:
        write_correlators(simulate_correlators(arguments.model, **common, **of_correlators), arguments.out)
        print(f"Wrote simulated correlators to {arguments.out}.")


def closure(arguments: Namespace) -> None:
    """It has no exit status of its own: a failed round is part of what is measured, and a table counts them."""
    from bayesdd.studies.closure import page, scores, verdict  # these import Matplotlib
    from bayesdd.studies.closure.run import run_closure
    from bayesdd.studies.closure.settings import Closure

    settings, executor, like = _fit_settings(arguments), _executor(arguments), []
    if arguments.model is not None:
        model, flagged = read_study(arguments.model).fit, given(arguments, FitSettings)
        flagged |= {name: {**getattr(model, name), **getattr(settings, name)} for name in ("hyperparameters", "terms")}
        settings = replace(model, **flagged, mesh=settings.mesh, sampling=settings.sampling)
    if arguments.like is not None:
        parts = _data(arguments.like, arguments, settings).split(joint=settings.joint)
        settings.check_constraints_against(parts)
        wanted = {*(arguments.channels or CHANNELS)}
        like = [part for part in parts if wanted & {*fitted_together(str(part.points.channel[0]), settings.joint)}]
        if not like:
            raise InputError(f"{arguments.like[0]}: these data have none of the --channels. Leave that option out.")
    elif _conventions(arguments) != Conventions() or arguments.z_max is not None:
        raise InputError("the options for tables describe the data of --like. Give that, or leave them out.")
    regularisation = Regularisation(**given(arguments, Regularisation))
    study = Closure(**given(arguments, Closure), fit=settings, regularisation=regularisation, like=like)
    with claimed_folder(arguments.out, force=arguments.force) as folder:
        results = run_closure(study, folder, executor, progress=arguments.progress)
        page.write_closure_page(results, folder.path / "closure.html")
    heading = f"Closure study on simulated data, {study.round_count} rounds for each truth."
    print(heading, *scores.tables(results), "\n".join(verdict.verdict(results)), sep="\n\n")


def _fit_settings(arguments: Namespace) -> FitSettings:
    mesh, sampling = Mesh(**arguments.mesh, **given(arguments, Mesh)), Sampling(**given(arguments, Sampling))
    return FitSettings(**given(arguments, FitSettings), mesh=mesh, sampling=sampling)


def _data(tables: list[str], arguments: Namespace, settings: FitSettings) -> Observations:
    for table in tables:
        if holds_correlators(Path(table)):
            raise InputError(f"{table}: these are correlators. Make a table first, with `bayesdd amplitudes`.")
    with ignoring(BayesddWarning, "few-samples"):  # a fit that does not correct for them says so
        data = read_with(tables, settings.mesh, _conventions(arguments))
    data = selected_for(data, {} if arguments.z_max is None else {"z_max": arguments.z_max}, settings.joint)
    return data.regularised(**given(arguments, CovarianceOptions))


def _check_new(path: str | Path, force: bool) -> None:
    if Path(path).exists() and not force:
        raise InputError(f"{path} exists. Choose another name, or add --force to replace it.")


def _conventions(arguments: Namespace) -> Conventions:
    options = given(arguments, Conventions)
    return Conventions(**options | {"constants": options.get("constants", {}) | _given(arguments, "channel")})


def _executor(arguments: Namespace) -> Executor:
    return Executor(workers=arguments.workers, scheduler=arguments.scheduler)


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _status(converged: Iterable[bool]) -> int:
    return 0 if all(converged) else DIAGNOSTICS_FAILED
