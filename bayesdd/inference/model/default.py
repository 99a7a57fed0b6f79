"""The default PyMC model: the paper's kernel under our hyperpriors."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdd.arrays import Floats, Tensor
from bayesdd.basis.mesh import Mesh, mesh_for
from bayesdd.channels import D_TERM
from bayesdd.data.observations import Observations
from bayesdd.errors import InputError
from bayesdd.inference.model.processes import MarginalDD
from bayesdd.inference.model.transforms import ExponentialProbit, Probit, normal_cdf
from bayesdd.inference.settings import FitSettings
from bayesdd.likelihood.problem import label_of
from bayesdd.prior.constraints import Constraint
from bayesdd.prior.corrections import Correction
from bayesdd.prior.hyperparameters import BASELINE_SHAPE, Choice
from bayesdd.prior.kernels import named_kernel
from bayesdd.prior.means import named_mean

_POWER_REFERENCE = 0.5  # fm, the z at which a power correction has its nominal size


def build_model(
    data: Observations,
    *,
    hyperparameters: Mapping[str, Choice] | None = None,
    kernel: str = "paper",
    mean: str = "zero",
    constraints: Sequence[Constraint] = (),
    mesh: Mesh | None = None,
    joint: str | Sequence[str] = (),
    spacing: float = FitSettings.spacing,
    reduced_ratio: bool = True,
    pooled: bool = False,
) -> pm.Model:
    """The model that `fit` samples, with the same arguments. Sample it with `bayesdd.sample`, or see `from_trace`.

    With `pooled`, the data hold several channels, whose kernels' shapes are partly pooled; sample that model
    with `sample_all`. The channels' data are taken as independent.
    """
    settings = FitSettings.of_call(locals())
    parts = data.split(joint=joint) if pooled else [data]
    settings.check_constraints_against(parts)
    return default_model(parts, settings)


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
            if name not in BASELINE_SHAPE or not isinstance(choice, Mapping):
                return _variable(name, choice)
            score = pt.sqrt(pooling) * common(name) + pt.sqrt(1 - pooling) * pm.Normal(f"{name}_own")
            return pm.Deterministic(name, _at_normal_score(choice, score))

        for channel, part in zip(channels, parts, strict=True):
            with pm.Model(name=channel):
                _add_channel(part, settings, pooled_variable)
    return model


def _add_channel(data: Observations, settings: FitSettings, variable: Callable[[str, Choice], Tensor]) -> None:
    channel = label_of(data, settings.scale, all_ts=bool(settings.joint)).channel
    mesh = mesh_for(channel, settings.mesh or data.mesh)
    settings.check_against(data, mesh)
    values = {name: variable(name, choice) for name, choice in settings.choices(channel, mesh).items()}
    kernel = named_kernel(settings.kernel, channel, values)

    # Each correction has the double distribution's own kernel, so its size is relative to sigma.
    weights: dict[str, Callable[[Floats, Floats], Tensor]] = {}
    if "z" in settings.joint:
        weights["power_correction"] = lambda z, _: values["power_size"] * (z / _POWER_REFERENCE) ** 2
        weights["discretisation"] = lambda z, _: values["discretisation_size"] * settings.spacing / z
    if "ts" in settings.joint:
        decay = values["contamination_decay"]
        weights["contamination"] = lambda _, ts: values["contamination_size"] * np.exp(-decay * (ts - ts.min()))
    vanishes = settings.reduced_ratio and channel == "H-"
    corrections = {name: Correction(kernel, weight, vanishes_at_origin=vanishes) for name, weight in weights.items()}

    mean, constraints = named_mean(settings.mean, channel), settings.constraints_for(channel)
    process = MarginalDD(kernel, mean=mean, constraints=constraints, mesh=settings.mesh, mu=settings.scale)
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
