"""Which fits a study needs, where each is kept, and how each enters the result. All is checked before any starts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace

from bayesdd.basis.mesh import Mesh
from bayesdd.channels import CHANNELS, D_TERM
from bayesdd.data.design_matrix import check_scale
from bayesdd.data.joint import JOINT_COLUMNS, fitted_together, refuse_whole_gpds
from bayesdd.data.observations import Observations, selected_for
from bayesdd.errors import InputError, located, warn
from bayesdd.inference.choosing import Chooser, useless_hyperparameters
from bayesdd.inference.settings import FitSettings, Sampling
from bayesdd.likelihood.problem import Problem
from bayesdd.options.declaration import declared
from bayesdd.posterior.averages import average, check_can_be_mixed, is_blind_to_theory, shares_by_evidence
from bayesdd.posterior.evaluator import check_one_scale
from bayesdd.posterior.posterior import Posterior
from bayesdd.posterior.stored import CENTRAL
from bayesdd.qcd.theory import THEORY_OPTIONS
from bayesdd.results.saved import ALTERNATIVES
from bayesdd.studies.fits import Job, digest_of, jobs_for
from bayesdd.studies.study import CUTS, Study

MAIN = ""  # stands for the central fit, or for the average, among the names of the alternatives

type ByChannel = Mapping[str, Job]


@dataclass(frozen=True)
class Plan:
    fits: Mapping[str, Mapping[str, Job]]  # for each channel, that of the central fit and of each alternative
    # Of the members of an average. None stands for a share, by evidence, of the central fit's weight.
    weights: Mapping[str, float | None]

    @property
    def jobs(self) -> list[Job]:
        """Channel by channel, so that the release of one is written while the next is fitted. They need any D-term."""
        return list(dict.fromkeys(job for each in (D_TERM, *self.fits) for job in self.fits.get(each, {}).values()))

    def average_file(self, channel: str) -> str:
        return f"{replace(self.fits[channel][MAIN].labels[0], channel=channel).file_stem}.nc"

    def combined(self, fits: Mapping[str, Posterior]) -> dict[str, Posterior]:
        """The fits of one channel, with the average in the place of its members."""
        if not self.weights:
            return dict(fits)
        members = {name or CENTRAL: fits[name] for name in self.weights}
        given = {name: weight for name, weight in self.weights.items() if name and weight}
        rivals = {name: fit for name, fit in members.items() if name not in given}
        with located(f"the average of {fits[MAIN].label}"):
            if given:
                shares = shares_by_evidence(rivals).tolist() if len(rivals) > 1 else [1]
                given |= {name: share * (self.weights[MAIN] or 1) for name, share in zip(rivals, shares, strict=True)}
            mixture = average(members, given or "evidence")
        return {MAIN: mixture} | {name: fit for name, fit in fits.items() if name not in self.weights}


def plan_study(study: Study, data: Observations, read: Callable[[Study], Observations]) -> Plan:
    """`read` gives the data of an alternative that has its own."""
    joint = study.fit.joint
    refuse_whole_gpds(data.points, joint)
    wanted = {each for name in study.channels or set(data.points.channel) for each in fitted_together(name, joint)}
    channels = [channel for channel in dict.fromkeys([*(study.channels or ()), *CHANNELS]) if channel in wanted]
    with located(f"{study.path}, [central]"):
        parts = _parts(study, data, channels)
    with located(str(study.path)):
        central = _by_channel(jobs_for(study.fit.problems(parts), study.fit))
    with located(f"{study.path}, [release]"):
        _check_release(study, central, study, central)
    planned, weights, seen = {MAIN: central}, {MAIN: study.weight}, {_fingerprints(central): "the central fit"}
    for name, given in study.alternatives.items():
        with located(f"{study.path}, [alternatives.{name}]"):
            own_data = data if (given.data, given.conventions) == (study.data, study.conventions) else read(given)
            alternative = _as_meant(given, study, own_data)
            problems = alternative.fit.problems(_parts(alternative, own_data, channels))
            jobs = _by_channel(_jobs_beside(central, problems, alternative.fit, study.fit))
            # A smoke run takes away what may set two fits apart, such as the method.
            if (twin := seen.setdefault(_fingerprints(jobs), name)) != name and not study.fit.quick:
                raise InputError(f"this repeats the fit of {twin}. Give it another z, ts or option, or remove it.")
            _check_release(alternative, jobs, study, central)
            jobs = _placed(name, alternative, jobs, planned)
            if study.is_averaged and (alternative.weight or _has_weight_by_evidence(alternative, jobs, central)):
                for channel in channels:
                    check_can_be_mixed(name, _problem(jobs, channel), _problem(central, channel))
                weights[name] = alternative.weight
        planned[name] = jobs
    if study.is_averaged and (rest := ", ".join(name for name in planned if name not in weights)):
        text = (
            f"the evidence cannot weigh {rest} against the central fit. Without a `weight`, each enters in quadrature."
        )
        warn("not-averaged", f"{study.path}: {text}", "info")
    if len(weights) > 1:
        planned[MAIN] = _by_channel([replace(job, folder=CENTRAL) for job in dict.fromkeys(central.values())])
    fits = {channel: {name: jobs[channel] for name, jobs in planned.items()} for channel in channels}
    return Plan(fits, weights if len(weights) > 1 else {})


def _parts(study: Study, data: Observations, channels: Sequence[str]) -> list[Observations]:
    """The data of each fit that these channels need."""
    joint, data, parts = study.fit.joint, data.regularised(**asdict(study.regularisation)), []
    refuse_whole_gpds(data.points, joint)
    for name in dict.fromkeys(CHANNELS[each].gpd if fitted_together(each, joint)[1:] else each for each in channels):
        part, *others = selected_for(data.select(channel=name), study.central, joint).split(joint=joint)
        if others:
            listed = "; ".join(str(each.points.label_of(0)) for each in (part, *others))
            raise InputError(
                f"this matches several fits ({listed}). Pick one with z, ts or the ensemble, or set joint in [fit]."
            )
        parts.append(part)
    return parts


def _as_meant(alternative: Study, central: Study, data: Observations) -> Study:
    """Without what it has from the central fit only by accident, and with no change that it did not ask for."""
    fit, cuts = alternative.fit, dict(alternative.central)
    newly_joint = {column for name in {*fit.joint} - {*central.fit.joint} for column in JOINT_COLUMNS.get(name, ())}
    cuts = {name: value for name, value in cuts.items() if name in alternative.changed or name not in newly_joint}
    if "spacing" in cuts and "z" in fit.joint and "spacing" not in data.points.used_columns():
        fit = replace(fit, spacing=cuts.pop("spacing"))  # it can only be the key of [fit]
    if fit.written_for_paper and fit.infers and central.fit.kernel_name == "extended":
        fit = replace(fit, kernel="extended")  # setting l_t alone would switch to the paper's
    return replace(alternative, fit=fit, central=cuts)


def _jobs_beside(
    central: ByChannel, problems: Sequence[Problem], fit: FitSettings, inherited: FitSettings
) -> list[Job]:
    """An alternative's jobs. What it inherits is dropped where it has no use, as is the size of a term it removes."""
    choosers = [Chooser(fit, problem) for problem in problems]
    idle = useless_hyperparameters(fit, choosers) & inherited.hyperparameters.keys()
    present = {name for each in choosers for name in (*each.built_in, *each.terms)}
    gone = {name for name, term in inherited.terms.items() if name not in present and fit.terms[name] in (None, term)}
    fit = replace(
        fit,
        hyperparameters={name: each for name, each in fit.hyperparameters.items() if name not in idle},
        terms={name: each for name, each in fit.terms.items() if name not in gone},
    )
    # A treated covariance depends on the mesh and the method, and evidences compare only with the same one.
    return jobs_for([replace(each, treated=(_lender(each, central) or each).treated) for each in problems], fit)


def _lender(problem: Problem, central: ByChannel) -> Problem | None:
    """The central fit's problem, if that has the same data and the same options for their covariance."""
    for other in (model.problem for job in central.values() for model in job.models):
        if digest_of(replace(problem, label=other.label, mesh=other.mesh, constraints=other.constraints)) == digest_of(
            other
        ):
            return other
    return None


def _placed(name: str, alternative: Study, jobs: ByChannel, planned: Mapping[str, ByChannel]) -> ByChannel:
    """One that changes only its labels stands beside the central fit, where `predict` finds it by those."""
    taken = {file for own in planned.values() for job in own.values() for file in job.file_names}
    unique = list(dict.fromkeys(jobs.values()))
    if alternative.changed <= {*CUTS, "method", "weight"} and not any(taken & {*job.file_names} for job in unique):
        return jobs
    placed = []
    for job in unique:
        lenders = [
            planned[MAIN][other.label.channel]
            for model in job.models
            if (other := _lender(model.problem, planned[MAIN]))
        ]
        lender = " ".join(each.fingerprint for each in lenders)
        placed.append(replace(job, folder=f"{ALTERNATIVES}/{name}", role=name, lender=lender))
    return _by_channel(placed)


def _has_weight_by_evidence(alternative: Study, jobs: ByChannel, central: ByChannel) -> bool:
    changed = alternative.changed - {"method", *declared(Sampling)}
    is_theory = changed and changed <= {*THEORY_OPTIONS}
    return all(
        _lender(own := _problem(jobs, channel), central)
        and own.channels == (other := _problem(central, channel)).channels
        and own.label.physical == other.label.physical
        and jobs[channel].settings.pooled == job.settings.pooled
        and "uniform" not in (jobs[channel].settings.method, job.settings.method)
        and not (is_theory and is_blind_to_theory(own))
        for channel, job in central.items()
    )


def _check_release(own: Study, jobs: ByChannel, study: Study, central: ByChannel) -> None:
    """Refuse now a fit that could not give the study's results later."""
    mesh, release = study.fit.mesh or Mesh(), study.release
    release = replace(release, t=release.t_on(mesh), xi=release.xi_on(mesh))
    release.t_on(own.fit.mesh or mesh), release.xi_on(own.fit.mesh or mesh)
    for channel, job in central.items():
        check_scale(jobs[channel].labels[0], release.mu, own.fit.theory)
        if release.mu is None:
            check_one_scale([job.labels[0], jobs[channel].labels[0]])


def _by_channel(jobs: Sequence[Job]) -> dict[str, Job]:
    return {label.channel: job for job in jobs for label in job.labels}


def _problem(jobs: ByChannel, channel: str) -> Problem:
    return next(model.problem for model in jobs[channel].models if channel in model.problem.channels)


def _fingerprints(jobs: ByChannel) -> tuple[str, ...]:
    return tuple(job.fingerprint for job in jobs.values())
