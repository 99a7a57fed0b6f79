"""Everything that a fit of the default model depends on, besides its data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any, Self

from threadpoolctl import threadpool_limits

from bayesdd import limits
from bayesdd.arrays import Floats, Tensor
from bayesdd.basis.mesh import Mesh, is_forward, mesh_for
from bayesdd.channels import CHANNELS, fitted_together
from bayesdd.data.design_matrix import is_matched
from bayesdd.data.joint import JOINT_SCALE, checked_joint, lattice_sources
from bayesdd.data.observations import Observations, independent_sources
from bayesdd.errors import InputError, check_choice, check_count, check_number
from bayesdd.inference.joint import check_joint_data, scatter_at
from bayesdd.labels import Label
from bayesdd.likelihood.draws import PRIOR_DRAWS
from bayesdd.likelihood.problem import PhysicalInputs, Problem, label_of
from bayesdd.likelihood.sample import HyperparameterSample
from bayesdd.options.declaration import declared, picked
from bayesdd.options.fitting import ModelOptions, SamplingOptions
from bayesdd.prior.constraints import CHARGE, Constraint, checked_constraints
from bayesdd.prior.corrections import MATCHING, joint_terms, matching_term, sizes_in_use
from bayesdd.prior.hyperparameters import (
    EXTENDED_SHAPE,
    JOINT_HYPERPARAMETERS,
    PAPER_HYPERPARAMETERS,
    SIZES,
    Choice,
    checked_choices,
    default_hyperpriors,
    of_source,
    quantile_of,
    with_choices,
)
from bayesdd.prior.kernels import KERNELS, PaperKernel, covariance_of, named_kernel
from bayesdd.prior.means import MEANS, mean_on_mesh, named_mean
from bayesdd.prior.terms import DD, Term, Terms, Weight
from bayesdd.qcd.theory import PRESCRIPTIONS, Theory

# Each has its file in methods/. The first ones infer the hyperparameters.
INFERRING = ("nuts", "laplace")
METHODS = (*INFERRING, "uniform", "fixed")
_SEA_POWER = 4  # of 1 - β, by which the antiquarks are softer than the valence quarks


@dataclass(frozen=True, kw_only=True)
class Sampling(SamplingOptions):
    def __post_init__(self) -> None:
        for name, minimum in {"seed": 0, "chains": 1, "draws": 10, "tune": 10}.items():
            if name != "draws" or self.draws is not None:
                check_count(name, getattr(self, name), minimum)
                object.__setattr__(self, name, int(getattr(self, name)))
        object.__setattr__(self, "target_accept", check_number("target_accept", self.target_accept, 0, 1))

    def draws_for(self, method: str) -> int:
        """For each chain. Independent draws need only be as many as a release's replicas."""
        return self.draws or (500 if method == "nuts" else 250)


@dataclass(frozen=True, kw_only=True)
class Storage:
    """How much of a fit is kept."""

    thin: int = 1  # of NUTS's draws, after the diagnostics have seen them all
    prior_draws: int = PRIOR_DRAWS


@dataclass(frozen=True, kw_only=True)
class FitSettings(ModelOptions):
    """See `bayesdd.fit` for the meaning of each."""

    mesh: Mesh | None = None
    sampling: Sampling = field(default_factory=Sampling)
    quick: bool = False  # marks the result as a smoke run
    storage: Storage = field(default_factory=Storage)

    @classmethod
    def of_call(cls, arguments: Mapping[str, Any]) -> Self:
        """From the arguments of a public function, which have the options' names."""
        return cls(**picked(cls, arguments), mesh=arguments["mesh"], sampling=Sampling(**picked(Sampling, arguments)))

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("mean", self.mean, MEANS)
        check_choice("matching", self.matching, PRESCRIPTIONS)
        object.__setattr__(self, "hyperparameters", checked_choices(self.hyperparameters))
        object.__setattr__(self, "constraints", checked_constraints(self.constraints))
        if not isinstance(self.mesh, Mesh | None):
            raise InputError(f"the mesh is {self.mesh!r}. Give a bayesdd.Mesh, such as Mesh(n_beta=30).")
        priors = [name for name in self.hyperparameters if name not in self.fixed]
        if priors and not self.infers:
            raise InputError(
                f"{priors[0]} has a prior, which {self.method!r} cannot use. Give a number, or use 'nuts'."
            )
        for name, value in asdict(self.inputs).items():
            object.__setattr__(self, name, value)
        self._check_kernel()
        self._check_hierarchy()
        if self.method == "uniform" and self.mean != "zero":
            raise InputError("'uniform' itself gives half of its sets the Radyushkin mean. Leave the mean out.")

    def _check_kernel(self) -> None:
        check_choice("kernel", self.kernel_name, KERNELS)
        own = {each.name for each in fields(KERNELS[self.kernel_name])}
        if foreign := (self.hyperparameters.keys() & EXTENDED_SHAPE) - own:
            raise InputError(
                f"{min(foreign)} belongs to the kernel 'extended', not {self.kernel_name!r}. "
                "Name that kernel, or leave it out."
            )
        if self.method == "uniform" and not issubclass(KERNELS[self.kernel_name], PaperKernel):
            raise InputError(
                f"the ranges of 'uniform' are for the paper's kernel, not {self.kernel_name!r}. Use 'laplace'."
            )

    def _check_hierarchy(self) -> None:
        object.__setattr__(self, "joint", checked_joint(self.joint))
        object.__setattr__(self, "spacing", check_number("spacing", self.spacing, 0, 1))
        object.__setattr__(self, "spacing_power", check_number("spacing_power", self.spacing_power, 0, 10))
        for name in ("spacing_power", "physical_mass", "quartic_mass"):
            if "ensembles" not in self.joint and getattr(self, name) != getattr(ModelOptions, name):
                raise InputError(f"{name} belongs to a fit of all ensembles at once. Set joint to 'ensembles'.")
        for name in ("reduced_ratio", "pooled", "quartic_mass", "matching_in_band"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"{name} is {getattr(self, name)!r}. Give true or false.")
        if (self.joint or self.pooled) and not self.infers:
            raise InputError(f"joint and pooled fits infer their hyperparameters, unlike {self.method!r}. Use 'nuts'.")
        used = {name for label in self._terms for name in JOINT_HYPERPARAMETERS[label]}
        for label, names in JOINT_HYPERPARAMETERS.items():
            if unused := self.hyperparameters.keys() & {*names} - used:
                if label == "quartic":
                    raise InputError("quartic_size belongs to the term in m_π⁴. Switch quartic_mass on.")
                what = "both channels" if label == "sea" else f"all {label}"
                raise InputError(f"{min(unused)} belongs to a fit of {what} at once. Set joint to {label!r}.")

    @property
    def _terms(self) -> list[str]:
        return [*self.joint, "quartic"] if self.quartic_mass else [*self.joint]

    @property
    def infers(self) -> bool:
        return self.method in INFERRING

    @property
    def kernel_name(self) -> str:
        if self.kernel is not None:
            return self.kernel
        return "extended" if self.infers and not self._written_for_paper else "paper"

    @property
    def _written_for_paper(self) -> list[str]:
        """The paper's hyperparameters that are set with no kernel named. They mean other things in another one."""
        shape = [name for name in self.hyperparameters if name in ("sigma", *EXTENDED_SHAPE)]
        return shape if self.kernel is None and set(shape) <= set(PAPER_HYPERPARAMETERS) else []

    @property
    def fixed(self) -> dict[str, float]:
        return {name: choice for name, choice in self.hyperparameters.items() if not isinstance(choice, Mapping)}

    @property
    def scale(self) -> float | None:
        """That of the double distribution, where it is not simply that of the data."""
        return JOINT_SCALE if {"z", "sources"} & {*self.joint} else None

    @property
    def theory(self) -> Theory:
        return Theory(matching=self.matching)

    @property
    def inputs(self) -> PhysicalInputs:
        return PhysicalInputs(**{each.name: getattr(self, each.name) for each in fields(PhysicalInputs)})

    def choices(self, problem: Problem) -> dict[str, Choice]:
        """A number or a prior for each hyperparameter. The D-term has fewer than the other channels."""
        defaults = default_hyperpriors(self.kernel_name, problem.label.channel, problem.mesh, self._terms)
        if "cloud_size" in defaults and not (self.inputs.is_nucleon and CHANNELS[problem.label.channel].has_cloud):
            defaults["cloud_size"] = 0.0
        choices = with_choices(defaults, self.hyperparameters)
        if problem.sources:
            own = {"size": choices.pop("source_size"), "scatter": choices.pop("scatter")}
            lattices = lattice_sources(problem.data.points)
            choices |= {of_source(name, source): choice for source in lattices for name, choice in own.items()}
        used = sizes_in_use(problem.data.points, problem.label.channel, problem.mesh, self.joint)
        return {name: choice for name, choice in choices.items() if name not in SIZES or name in used}

    def terms(self, problem: Problem, values: Mapping[str, Tensor], mean: str | None = None) -> Terms:
        """At these hyperparameters, which are numbers or random variables."""
        channel, mesh = problem.label.channel, problem.mesh
        covariance = covariance_of(named_kernel(self.kernel_name, channel, values), mesh)
        dd = Term(covariance, mean=mean_on_mesh(named_mean(mean or self.mean, channel), mesh))
        matching = {} if problem.preliminary is None else {MATCHING: matching_term(problem.preliminary)}
        others = joint_terms(problem.data.points, channel, mesh, values, self)
        if "sea_size" in values:
            softer = named_kernel(self.kernel_name, channel, {**values, "delta": values["delta"] + _SEA_POWER})
            others["sea"] = Term(
                covariance_of(softer, mesh), Weight("size", {"size": values["sea_size"]}), rows="antiquarks"
            )
        return {DD: dd, **others, **matching}

    def label_of(self, data: Observations) -> Label:
        return label_of(
            data, self.scale, all_ts=bool(self.joint), all_ensembles="ensembles" in self.joint, joint=self.joint
        )

    def constraints_for(self, channel: str) -> list[Constraint]:
        """The channel's own, and the charge where a joint fit of reduced ratios implies it."""
        channels = fitted_together(channel, self.joint)
        own = [each for each in self.constraints if each.get("channel", channel) in channels]
        has_charge = any(each.get("n") == 1 and each.get("t", 0) == 0 for each in own)
        charge = CHANNELS[channels[0]].charge
        if charge and self.reduced_ratio and not has_charge and {"z", "ensembles", "sources"} & {*self.joint}:
            return [*own, CHARGE | {"value": charge}]
        return own

    def problem(self, data: Observations) -> Problem:
        """Also refuses what the settings cannot do with these data."""
        label = self.label_of(data)
        self._check_against(data, mesh_for(label.channel, self.mesh or data.mesh))
        constraints = self.constraints_for(label.channel)
        if "sources" in self.joint:
            data = independent_sources(data)
        problem = Problem.build(
            data,
            label,
            self.mesh,
            constraints,
            self.theory,
            self.inputs,
            with_hyperpriors=self.infers,
            joint=self.joint,
        )
        if "z" in self.joint and self.matching_in_band and is_matched(data.points, label).any():
            return replace(problem, preliminary=self._preliminary_mean(problem))
        return problem

    @threadpool_limits.wrap(limits=1)  # so that its last bits, and with them the chains, do not depend on the cores
    def _preliminary_mean(self, problem: Problem) -> Floats:
        """Of the double distribution, at the medians of the hyperpriors. Some scatter keeps it smooth."""
        values = {name: quantile_of(choice) for name, choice in self.choices(problem).items()}
        sample = HyperparameterSample(problem, self.terms(problem, values), scatter_at(problem, values))
        return sample.conditional.mean_of(DD)

    def problems(self, parts: Sequence[Observations]) -> list[Problem]:
        self.check_constraints_against(parts)
        return list(map(self.problem, parts))

    def check_constraints_against(self, parts: Sequence[Observations]) -> None:
        if not all(isinstance(part, Observations) for part in parts):
            raise InputError(f"the data are a {type(parts[0]).__name__}. Get them from bayesdd.read or from_arrays.")
        channels = {each for part in parts for each in fitted_together(str(part.points.channel[0]), self.joint)}
        for number, constraint in enumerate(self.constraints, start=1):
            if "channel" not in constraint and len(channels) > 1:
                raise InputError(f"constraint {number} names no channel, but the data have several. Add channel=H-.")
            if "channel" in constraint and constraint["channel"] not in channels:
                raise InputError(f"constraint {number} is for {constraint['channel']}, which is not fitted. Remove it.")

    def _check_against(self, data: Observations, mesh: Mesh) -> None:
        if self.joint:
            check_joint_data(data, self)
        # In single precision: the double distribution, two kinds of new data, and the log-likelihood in double.
        draws = self.sampling.chains * self.sampling.draws_for(self.method)
        limits.RESULT_BYTES.check(
            4 * draws * (math.prod(mesh.shape) + 4 * len(data)), f"{draws} draws on the mesh {mesh}"
        )
        if self.method == "uniform" and 1 in (mesh.n_alpha, mesh.n_beta):
            raise InputError(
                "the paper's scheme 'uniform' is not defined for a PDF or the D-term. Use 'nuts' or 'fixed'."
            )
        if self.mean != "zero" and is_forward(mesh):
            raise InputError("the Radyushkin mean is a double distribution, and this mesh holds a PDF. Leave it out.")

    def record(self, problem: Problem) -> dict[str, Any]:
        """The settings to store with a result, with every hyperparameter's value or prior."""
        sampling = asdict(self.sampling) | {"draws": self.sampling.draws_for(self.method)}
        options = {name: getattr(self, name) for name in declared(ModelOptions)}
        note = (
            f"The kernel is the paper's, because {', '.join(self._written_for_paper)} is set and no kernel is named. "
            "Its bands are too narrow at large x and at t = 0. To switch, give --kernel extended (in Python, "
            "kernel='extended'), whose hyperparameters have other scales."
        )
        notes = [note] if self.infers and self._written_for_paper else []
        used = {"kernel": self.kernel_name, "hyperparameters": self.choices(problem)}
        return options | used | sampling | {"quick": self.quick, "notes": notes}
