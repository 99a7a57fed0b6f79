"""The default PyMC model: a built-in kernel under our hyperpriors."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayesdd.arrays import Tensor
from bayesdd.basis.mesh import Mesh, mesh_for
from bayesdd.channels import D_TERM
from bayesdd.data.observations import Observations
from bayesdd.errors import InputError
from bayesdd.inference.model.evaluation import default_pytensor
from bayesdd.inference.model.processes import MarginalDD
from bayesdd.inference.model.transforms import ExponentialProbit, Probit, normal_cdf
from bayesdd.inference.settings import FitSettings, checked_hadron
from bayesdd.prior.constraints import Constraint
from bayesdd.prior.hyperparameters import EXTENDED_SHAPE, Choice
from bayesdd.prior.means import named_mean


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
) -> pm.Model:
    """The model that `fit` samples, with the same arguments. Sample it with `bayesdd.sample`, or see `from_trace`.

    With `pooled`, the data hold several channels, whose kernels' shapes are partly pooled; sample that model
    with `sample_all`. The channels' data are taken as independent.
    """
    settings = FitSettings.of_call(locals())
    parts = data.split(joint=joint) if pooled else [data]
    settings.check_constraints_against(parts)
    return default_model(parts, settings)


@default_pytensor()
def default_model(parts: Sequence[Observations], settings: FitSettings) -> pm.Model:
    channels = [str(part.points.channel[0]) for part in parts]
    with pm.Model() as model:
        if not settings.pooled:
            _add_channel(parts[0], settings, _variable)
            return model
        if len(set(channels)) < max(len(channels), 2) or D_TERM in channels:
            raise InputError(f"pooling needs two or more of H-, H+, E-, E+, each at one z and ts, but got {channels}.")
        # On the normal scale, two channels' values correlate by `pooling`, and each keeps its usual prior.
        pooling = pm.Beta("pooling", 2, 2)
        common = functools.cache(lambda name: model.register_rv(pm.Normal.dist(), f"{name}_common"))

        def pooled_variable(name: str, choice: Choice) -> Tensor:
            if name not in EXTENDED_SHAPE or not isinstance(choice, Mapping):
                return _variable(name, choice)
            score = pt.sqrt(pooling) * common(name) + pt.sqrt(1 - pooling) * pm.Normal(f"{name}_own")
            return pm.Deterministic(name, _at_normal_score(choice, score))

        for channel, part in zip(channels, parts, strict=True):
            with pm.Model(name=channel):
                _add_channel(part, settings, pooled_variable)
    return model


def _add_channel(data: Observations, settings: FitSettings, variable: Callable[[str, Choice], Tensor]) -> None:
    channel = settings.label_of(data).channel
    mesh = mesh_for(channel, settings.mesh or data.mesh)
    settings.check_against(data, mesh)
    values = {name: variable(name, choice) for name, choice in settings.choices(channel, mesh).items()}
    kernel, corrections = settings.kernel_and_corrections(data, mesh, values)
    mean, constraints = named_mean(settings.mean, channel), settings.constraints_for(channel)
    hadron = checked_hadron(settings.hadron_mass, settings.particle)
    process = MarginalDD(kernel, mean=mean, constraints=constraints, mesh=settings.mesh, mu=settings.scale, **hadron)
    process.marginal_likelihood(data, scatter=values["scatter"], corrections=corrections)


def _at_normal_score(prior: Mapping[str, Any], score: Tensor) -> Tensor:
    """The value that has the same quantile under `prior` as `score` has under a standard normal."""
    if prior["distribution"] == "LogNormal":
        return pt.exp(prior["mu"] + prior["sigma"] * score)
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
