"""Which fits a study needs, where each is kept, and how each enters the result. All is checked before any starts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace

from bayesdd.basis.mesh import Mesh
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
from bayesdd.studies.fits import Job, data_digest, jobs_for
from bayesdd.studies.study import CUTS, Study
from bayesdd.vocabulary.channels import CHANNELS, D_TERM

MAIN = ""  # stands for the central fit, or for the average, among the names of the alternatives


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
    refuse_whole_gpds(data.points, joint := study.fit.joint)
    wanted = {each for name in study.channels or set(data.points.channel) for each in fitted_together(name, joint)}
    channels = [channel for channel in dict.fromkeys([*(study.channels or ()), *CHANNELS]) if channel in wanted]
    with located(f"{study.path}, [central]"):
        parts = _parts(study, data, channels)
    with located(str(study.path)):
        central = jobs_for(study.fit.problems(parts), study.fit)
    with located(f"{study.path}, [release]"):
        _check_release(study, central, central)
    planned, weights = {MAIN: central}, {MAIN: study.weight}
    for name, given in study.alternatives.items():
        with located(f"{study.path}, [alternatives.{name}]"):
            own = data if (given.data, given.conventions) == (study.data, study.conventions) else read(given)
            alternative = _as_meant(given, study, own)
            problems = alternative.fit.problems(_parts(alternative, own, channels))
            # A treated covariance depends on the mesh and the method, and evidences compare only with the same one.
            problems = [replace(each, treated=(_with_same_data(each, central) or each).treated) for each in problems]
            jobs = jobs_for(problems, _without_leftovers(alternative.fit, study.fit, problems))
            # A smoke run takes away what may set two fits apart, such as the method.
            if not study.fit.quick and _fingerprints(jobs) in map(_fingerprints, planned.values()):
                raise InputError(
                    "this repeats the fit of an earlier table. Give it another z, ts or option, or remove it."
                )
            _check_release(study, jobs, central)
            planned[name] = _placed(name, alternative, jobs, planned)
            if study.is_averaged and (
                alternative.weight or _has_weight_by_evidence(alternative, problems, study, central)
            ):
                weights[name] = alternative.weight
                for channel in channels:
                    check_can_be_mixed(name, _problem_of(channel, jobs), _problem_of(channel, central))
    if study.is_averaged and (rest := ", ".join(name for name in planned if name not in weights)):
        text = f"the evidence cannot weigh {rest} against the central fit. Without a weight, each enters in quadrature."
        warn("not-averaged", f"{study.path}: {text}", "info")
    if len(weights) > 1:
        planned[MAIN] = [replace(job, folder=CENTRAL) for job in central]
    fits = {channel: {name: _job_of(channel, jobs) for name, jobs in planned.items()} for channel in channels}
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
    fit = alternative.fit
    newly_joint = {column for name in {*fit.joint} - {*central.fit.joint} for column in JOINT_COLUMNS.get(name, ())}
    cuts = {
        name: value
        for name, value in alternative.central.items()
        if name in alternative.changed or name not in newly_joint
    }
    if "spacing" in cuts and "z" in fit.joint and "spacing" not in data.points.used_columns():
        fit = replace(fit, spacing=cuts.pop("spacing"))  # it can only be the key of [fit]
    if fit.written_for_paper and fit.infers and central.fit.kernel_name == "extended":
        fit = replace(fit, kernel="extended")  # setting l_t alone would switch to the paper's
    return replace(alternative, fit=fit, central=cuts)


def _without_leftovers(fit: FitSettings, central: FitSettings, problems: Sequence[Problem]) -> FitSettings:
    """An alternative may have no use for some of what it inherits, such as the size of a term that it removes."""
    choosers = [Chooser(fit, problem) for problem in problems]
    idle = useless_hyperparameters(fit, choosers) & central.hyperparameters.keys()
    present = {name for each in choosers for name in (*each.built_in, *each.terms)}
    gone = {name for name, term in central.terms.items() if name not in present and fit.terms[name] in (None, term)}
    return replace(
        fit,
        hyperparameters={name: each for name, each in fit.hyperparameters.items() if name not in idle},
        terms={name: each for name, each in fit.terms.items() if name not in gone},
    )


def _with_same_data(problem: Problem, central: Sequence[Job]) -> Problem | None:
    """The central problem that has the same data, and the same options for their covariance, if there is one."""
    others = {data_digest(model.problem.data): model.problem for job in central for model in job.models}
    return others.get(data_digest(problem.data))


def _placed(name: str, alternative: Study, jobs: list[Job], planned: Mapping[str, Sequence[Job]]) -> list[Job]:
    """One that changes only its labels stands beside the central fit, where `predict` finds it by those."""
    taken = {file for own in planned.values() for job in own for file in job.file_names}
    if alternative.changed <= {*CUTS, "method", "weight"} and all(taken.isdisjoint(job.file_names) for job in jobs):
        return jobs
    central = planned[MAIN][0].settings
    treatment = repr([central.mesh, central.theory, central.infers, central.joint])
    return [replace(job, folder=f"{ALTERNATIVES}/{name}", role=name, treatment=treatment) for job in jobs]


def _has_weight_by_evidence(own: Study, problems: Sequence[Problem], study: Study, central: Sequence[Job]) -> bool:
    changed = own.changed - {"method", *declared(Sampling)}
    return (
        own.fit.pooled == study.fit.pooled
        and "uniform" not in (own.fit.method, study.fit.method)
        and all((other := _with_same_data(each, central)) and other.labels == each.labels for each in problems)
        and not (changed and changed <= {*THEORY_OPTIONS} and any(map(is_blind_to_theory, problems)))
    )


def _check_release(study: Study, jobs: Sequence[Job], central: Sequence[Job]) -> None:
    """Refuse now a fit that could not give the study's results later."""
    whole, own, release = study.fit.mesh or Mesh(), jobs[0].settings.mesh or Mesh(), study.release
    replace(release, t=release.t_on(whole)).t_on(own), replace(release, xi=release.xi_on(whole)).xi_on(own)
    for label in (label for job in central for label in job.labels):
        check_scale((problem := _problem_of(label.channel, jobs)).label, release.mu, problem.theory)
        if release.mu is None:
            check_one_scale([label, problem.label])


def _job_of(channel: str, jobs: Sequence[Job]) -> Job:
    return next(job for job in jobs for label in job.labels if label.channel == channel)


def _problem_of(channel: str, jobs: Sequence[Job]) -> Problem:
    return next(model.problem for job in jobs for model in job.models if channel in model.problem.channels)


def _fingerprints(jobs: Sequence[Job]) -> list[str]:
    return [replace(job, role="", treatment="").fingerprint for job in jobs]
