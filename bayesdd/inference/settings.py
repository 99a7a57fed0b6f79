"""Everything that a fit of the default model depends on, besides its data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Self

from bayesdd.basis.mesh import Mesh, mesh_for
from bayesdd.data.flavours import CHARGES
from bayesdd.data.joint import checked_joint, fitted_together, scale_of
from bayesdd.data.observations import Observations, independent_sources
from bayesdd.errors import InputError, check_choice, check_count, check_number, check_type, located
from bayesdd.inference.joint import check_joint_data
from bayesdd.likelihood.draws import PRIOR_DRAWS
from bayesdd.likelihood.physical_inputs import PhysicalInputs
from bayesdd.likelihood.problem import Problem, label_of
from bayesdd.messages import limits
from bayesdd.options.declaration import picked
from bayesdd.options.fitting import ModelOptions, SamplingOptions
from bayesdd.prior.constraints import CHARGE, Constraint, checked_constraints
from bayesdd.prior.hyperparameters import (
    EXTENDED_SHAPE,
    PAPER_HYPERPARAMETERS,
    Choice,
    checked_plain_prior,
    checked_value,
    is_free,
    is_plain,
)
from bayesdd.prior.kernels import KERNELS, DTermKernel, kernel_from
from bayesdd.prior.means import MEANS, MESH_COORDINATES
from bayesdd.prior.terms import DD, WEIGHT_COLUMNS, Term
from bayesdd.qcd.theory import Theory
from bayesdd.vocabulary.channels import CHANNELS
from bayesdd.vocabulary.labels import Label

# Each has its file in methods/. The first ones infer the hyperparameters.
INFERRING = ("nuts", "laplace")
METHODS = (*INFERRING, "uniform", "fixed")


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

    def record(self, method: str) -> dict[str, Any]:
        return asdict(self) | {"draws": self.draws_for(method)}


@dataclass(frozen=True, kw_only=True)
class Storage:
    """How much of a fit is kept."""

    thin: int = 1  # of NUTS's draws, after the diagnostics have seen them all
    prior_draws: int = PRIOR_DRAWS
    compact: bool = False  # without the digits far below the bands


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
        return cls(
            **picked(cls, arguments), mesh=arguments.get("mesh"), sampling=Sampling(**picked(Sampling, arguments))
        )

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        if isinstance(self.mean, str) and self.mean.isidentifier() and self.mean not in self.hyperparameters:
            check_choice("mean", self.mean, MEANS)
        object.__setattr__(self, "hyperparameters", _checked_choices(self.hyperparameters))
        object.__setattr__(self, "terms", _checked_terms(self.terms))
        object.__setattr__(self, "constraints", checked_constraints(self.constraints))
        if not isinstance(self.mesh, Mesh | None):
            raise InputError(f"the mesh is {self.mesh!r}. Give a bayesdd.Mesh, such as Mesh(n_beta=30).")
        if (priors := [name for name, each in self.hyperparameters.items() if is_free(each)]) and not self.infers:
            raise InputError(
                f"{priors[0]} has a prior, which {self.method!r} cannot use. Give a number, or use 'nuts'."
            )
        for name, value in (asdict(self.inputs) | picked(ModelOptions, asdict(self.theory))).items():
            object.__setattr__(self, name, value)
        check_choice("kernel", self.kernel_name, KERNELS)
        self._check_hierarchy()
        if self.method == "uniform" and (self.kernel_name == "extended" or not isinstance(self.kernel, str | None)):
            raise InputError("the ranges of 'uniform' are for the paper's kernel, and for no other. Use 'laplace'.")
        if self.method == "uniform" and self.mean != "zero":
            raise InputError("'uniform' itself gives half of its sets the Radyushkin mean. Leave the mean out.")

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
        if self.physical_sources and not self.has_sources:
            raise InputError("physical_sources belongs to a fit of all sources at once. Set joint to 'sources'.")
        if "flavours" in self.joint and (self.particle != ModelOptions.particle or self.mean == "radyushkin"):
            raise InputError("a fit of flavours is for the proton, and Radyushkin's mean for u - d. Leave one out.")
        if (self.joint or self.pooled) and not self.infers:
            raise InputError(f"joint and pooled fits infer their hyperparameters, unlike {self.method!r}. Use 'nuts'.")

    @property
    def presets(self) -> list[str]:
        """The groups of built-in terms that the options ask for."""
        return [*self.joint, "quartic"] if self.quartic_mass else [*self.joint]

    @property
    def has_sources(self) -> bool:
        return "sources" in self.joint

    @property
    def infers(self) -> bool:
        return self.method in INFERRING

    @property
    def dd_kernel(self) -> Any:
        """The kernel that the user gave the double distribution, in `terms` or else as `kernel`."""
        given = self.terms.get(DD, {})
        return given.kernel if isinstance(given, Term) else given.get("kernel", self.kernel)

    @property
    def kernel_name(self) -> str:
        """That of the built-in kernel whose hyperpriors apply. A kernel of the user's own has those of 'extended'."""
        kernel = self.kernel if isinstance(self.dd_kernel, DTermKernel) else self.dd_kernel
        if kernel is None or isinstance(kernel, DTermKernel):
            return "extended" if self.infers and not self.written_for_paper else "paper"
        if isinstance(kernel, str):
            return kernel
        return next((name for name, kind in KERNELS.items() if type(kernel_from(kernel)) is kind), "extended")

    @property
    def written_for_paper(self) -> list[str]:
        """The paper's hyperparameters that are set with no kernel named. They mean other things in another one."""
        shape = [name for name in self.hyperparameters if name in ("sigma", *EXTENDED_SHAPE)]
        is_unnamed = self.kernel is None and isinstance(self.dd_kernel, DTermKernel | None)
        return shape if is_unnamed and set(shape) <= set(PAPER_HYPERPARAMETERS) else []

    @property
    def theory(self) -> Theory:
        return Theory(matching=self.matching, alpha_s=self.alpha_s, active_flavours=self.active_flavours)

    @property
    def inputs(self) -> PhysicalInputs:
        return PhysicalInputs(**{each.name: getattr(self, each.name) for each in fields(PhysicalInputs)})

    def label_of(self, data: Observations) -> Label:
        return label_of(
            data,
            scale_of(data.points, self.joint),
            all_ts=bool(self.joint),
            all_ensembles="ensembles" in self.joint,
            joint=self.joint,
        )

    def constraints_for(self, channel: str) -> list[Constraint]:
        """The channel's own, and the charge where a joint fit of reduced ratios implies it."""
        channels = fitted_together(channel, self.joint)
        own = [each for each in self.constraints if each.get("channel", channel) in channels]
        has_charge = any(each.get("n") == 1 and each.get("t", 0) == 0 for each in own)
        charge = CHANNELS[channels[0]].charge
        if not charge or not self.reduced_ratio or has_charge or {*self.joint} <= {"ts", "sea"}:
            return own
        if "flavours" in self.joint:
            return [*own, *({**CHARGE, "flavour": quark, "value": each} for quark, each in CHARGES.items())]
        return [*own, CHARGE | {"value": charge}]

    def problem(self, data: Observations) -> Problem:
        """Also refuses what the settings cannot do with these data."""
        label = self.label_of(data)
        self._check_against(data, mesh_for(label.channel, self.mesh or data.mesh))
        constraints = self.constraints_for(label.channel)
        if "sources" in self.joint:
            data = independent_sources(data)
        return Problem.build(
            data,
            label,
            self.mesh,
            constraints,
            self.theory,
            self.inputs,
            with_hyperpriors=self.infers,
            joint=self.joint,
        )

    def problems(self, parts: Sequence[Observations]) -> list[Problem]:
        self.check_constraints_against(parts)
        return list(map(self.problem, parts))

    def check_constraints_against(self, parts: Sequence[Observations]) -> None:
        if not all(isinstance(part, Observations) for part in parts):
            raise InputError(f"the data are a {type(parts[0]).__name__}. Get them from bayesdd.read or from_arrays.")
        channels = {each for part in parts for each in fitted_together(str(part.points.channel[0]), self.joint)}
        for source in self.physical_sources:
            check_choice("physical source", source, {each: None for part in parts for each in part.points.by_source()})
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


def _checked_choices(choices: Mapping[str, Choice]) -> dict[str, Choice]:
    check_type("hyperparameters", choices, Mapping, "names with their values, such as sigma = 3")
    checked = {}
    for name, choice in choices.items():
        if not (isinstance(name, str) and name.isidentifier()) or name in (*WEIGHT_COLUMNS, *MESH_COORDINATES, "y"):
            raise InputError(f"a hyperparameter cannot be named {name!r}. Give it a word that names no column.")
        if is_plain(choice):
            checked[name] = checked_plain_prior(name, choice)  # type: ignore[arg-type]
        elif is_free(choice):
            from bayesdd.inference.model.distributions import checked_prior  # imports PyMC

            checked[name] = checked_prior(name, choice)
        else:
            checked[name] = checked_value(name, choice)
    return checked


def _checked_terms(terms: Mapping[str, Any]) -> dict[str, Any]:
    """Each becomes None, a Term, or a mapping of the fields that change. A file says false for None."""
    check_type("terms", terms, Mapping, "names with their terms, such as {'contact': bayesdd.Term(...)}")
    for name, term in terms.items():
        with located(f"the term {name!r}"):
            if isinstance(term, Mapping):
                for key in term:
                    check_choice("key", key, [each.name for each in fields(Term)])
                Term(**{"kernel": "extended", **term})  # which refuses any bad field now
                if name == DD and isinstance(term.get("kernel"), str):
                    raise InputError("a kernel's name alone would leave it no hyperpriors. Give it as `kernel`.")
            elif name == DD and not term:
                raise InputError("the double distribution cannot be removed. Change it, or leave it.")
            elif term is not False:
                check_type("it", term, Term | None, "a bayesdd.Term, or None to remove a built-in one")
    return {name: None if term is False else term for name, term in terms.items()}
