"""Everything that a fit of the default model depends on, besides its data."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from bayesdd.basis.mesh import Mesh
from bayesdd.data.observations import Observations
from bayesdd.errors import InputError, check_choice, check_count, check_number
from bayesdd.inference.hyperparameters import ANSATZ_CHARGE, Choice, checked_choices
from bayesdd.inference.kernels import KERNELS
from bayesdd.inference.problem import Constraint, Mean, Problem, checked_constraints
from bayesdd.qcd.radyushkin import Radyushkin

METHODS = ("nuts", "uniform", "fixed")
MEANS = ("zero", "radyushkin")


def named_mean(name: str, channel: str) -> Mean | None:
    return Radyushkin(charge=ANSATZ_CHARGE[channel]) if name == "radyushkin" else None


@dataclass(frozen=True, kw_only=True)
class Sampling:
    seed: int = 0
    chains: int = 4
    draws: int | None = None  # by default, as many as the method needs
    tune: int = 250
    target_accept: float = 0.85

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
class FitSettings:
    """See `bayesdd.fit` for the meaning of each."""

    method: str = "nuts"
    hyperparameters: Mapping[str, Choice] = field(default_factory=dict)
    kernel: str = "paper"
    mean: str = "zero"
    constraints: Sequence[Constraint] = ()
    mesh: Mesh | None = None
    sampling: Sampling = field(default_factory=Sampling)
    quick: bool = False  # marks the result as a smoke run

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("kernel", self.kernel, KERNELS)
        check_choice("mean", self.mean, MEANS)
        object.__setattr__(self, "hyperparameters", checked_choices(self.hyperparameters))
        object.__setattr__(self, "constraints", checked_constraints(self.constraints))
        if not isinstance(self.mesh, Mesh | None):
            raise InputError(f"the mesh is {self.mesh!r}. Give a bayesdd.Mesh, such as Mesh(n_beta=30).")
        priors = [name for name in self.hyperparameters if name not in self.fixed]
        if priors and self.method != "nuts":
            raise InputError(
                f"{priors[0]} has a prior, which {self.method!r} cannot use. Give a number, or use 'nuts'."
            )
        if self.method == "uniform" and self.mean != "zero":
            raise InputError("'uniform' itself gives half of its sets the Radyushkin mean. Leave the mean out.")

    @property
    def fixed(self) -> dict[str, float]:
        return {name: choice for name, choice in self.hyperparameters.items() if not isinstance(choice, Mapping)}

    def problem(self, data: Observations) -> Problem:
        return Problem.build(data, self.mesh, self.constraints, for_nuts=self.method == "nuts")

    def record(self, hyperparameters: Mapping[str, Choice]) -> dict[str, Any]:
        """The settings to store with a result, with every hyperparameter as the method used it."""
        chosen = {"method": self.method, "kernel": self.kernel, "mean": self.mean, "quick": self.quick}
        return (
            chosen
            | {"hyperparameters": dict(hyperparameters)}
            | asdict(self.sampling)
            | {"draws": self.sampling.draws_for(self.method)}
        )
