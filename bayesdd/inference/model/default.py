"""The default PyMC model: a built-in kernel under our hyperpriors."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayesdd.arrays import Tensor
from bayesdd.basis.mesh import Mesh
from bayesdd.channels import CHANNELS
from bayesdd.data.observations import Observations
from bayesdd.docstrings import documented
from bayesdd.errors import InputError
from bayesdd.inference.joint import scatter_at
from bayesdd.inference.model.evaluation import default_pytensor
from bayesdd.inference.model.likelihood import add_marginal_likelihood
from bayesdd.inference.model.registry import RegisteredProcess, register
from bayesdd.inference.model.transforms import ExponentialProbit, Probit, normal_cdf
from bayesdd.inference.settings import FitSettings
from bayesdd.likelihood.problem import Problem
from bayesdd.prior.constraints import Constraint
from bayesdd.prior.hyperparameters import EXTENDED_SHAPE, Choice
from bayesdd.prior.kernels import KERNELS


@documented
def build_model(
    data: Observations,
    *,
    hyperparameters: Mapping[str, Choice] | None = None,
    kernel: str | None = None,
    mean: str = "zero",
    constraints: Sequence[Constraint] = (),
    mesh: Mesh | None = None,
    joint: str | Sequence[str] = (),
    spacing: float = FitSettings.spacing,
    reduced_ratio: bool = True,
    pooled: bool = False,
    spacing_power: float = FitSettings.spacing_power,
    physical_mass: float = FitSettings.physical_mass,
    quartic_mass: bool = False,
    hadron_mass: float = FitSettings.hadron_mass,
    particle: int = FitSettings.particle,
    matching: str = FitSettings.matching,
    matching_in_band: bool = True,
) -> pm.Model:
    """Build the PyMC model that `fit` samples, so that you can inspect it or sample it yourself.

    Parameters
    ----------
    data
        The observations, as for `fit`. With `pooled` they hold several channels.
    $model_options $constraints $fit_mesh $hadron_mass_and_particle $matching $pooled

    Returns
    -------
    pymc.Model
        Sample it with `sample`, or with `sample_all` if it is pooled or has the sea.
        After your own `pm.sample`, use `from_trace`.
    """
    settings = FitSettings.of_call(locals())
    return default_model(settings.problems(data.split(joint=joint) if pooled else [data]), settings)


@default_pytensor()
def default_model(problems: Sequence[Problem], settings: FitSettings) -> pm.Model:
    channels = [problem.label.channel for problem in problems]
    with pm.Model() as model:
        if not settings.pooled:
            _add_channel(problems[0], settings, _variable)
            return model
        if len(set(channels)) < max(len(channels), 2) or any(CHANNELS[name].is_d_term for name in channels):
            raise InputError(
                f"pooling needs two or more channels, without the D-term and each at one z and ts, but got {channels}."
            )
        # On the normal scale, two channels' values correlate by `pooling`, and each keeps its usual prior.
        pooling = pm.Beta("pooling", 2, 2)
        common = functools.cache(lambda name: model.register_rv(pm.Normal.dist(), f"{name}_common"))

        def pooled_variable(name: str, choice: Choice) -> Tensor:
            if name not in EXTENDED_SHAPE or not isinstance(choice, Mapping):
                return _variable(name, choice)
            score = pt.sqrt(pooling) * common(name) + pt.sqrt(1 - pooling) * pm.Normal(f"{name}_own")
            return pm.Deterministic(name, _at_normal_score(choice, score))

        for problem in problems:
            with pm.Model(name=problem.label.channel):
                _add_channel(problem, settings, pooled_variable)
    return model


def _add_channel(problem: Problem, settings: FitSettings, variable: Callable[[str, Choice], Tensor]) -> None:
    values = {name: variable(name, choice) for name, choice in settings.choices(problem).items()}
    names = {"kernel": KERNELS[settings.kernel_name].__name__, "mean": settings.mean}
    process = RegisteredProcess(problem, settings.terms(problem, values), values, names)
    register(pm.modelcontext(None), process)
    values["scatter"] = scatter_at(problem, values, process.data)
    add_marginal_likelihood(process)


def _at_normal_score(prior: Mapping[str, Any], score: Tensor) -> Tensor:
    """The value that has the same quantile under `prior` as `score` has under a standard normal."""
    if "mu" in prior:
        normal = prior["mu"] + prior["sigma"] * score
        return pt.exp(normal) if prior["distribution"] == "LogNormal" else normal
    parameters = {key: value for key, value in prior.items() if key != "distribution"}
    return pm.icdf(getattr(pm, prior["distribution"]).dist(**parameters), normal_cdf(score))


def _variable(name: str, choice: Choice) -> Tensor:
    if not isinstance(choice, Mapping):
        return choice
    parameters = {key: value for key, value in choice.items() if key != "distribution"}
    if name == "sigma":
        # Its default prior differs between channels; as data, it does not force a new compilation.
        parameters = {key: pm.Data(f"sigma_prior_{key}", value) for key, value in parameters.items()}
    if choice["distribution"] == "Uniform":
        parameters["default_transform"] = Probit(choice["lower"], choice["upper"])
    if choice["distribution"] == "HalfNormal":
        parameters["default_transform"] = ExponentialProbit(choice["sigma"])
    return getattr(pm, choice["distribution"])(name, **parameters)
