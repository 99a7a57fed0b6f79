"""The default PyMC model: the paper's kernel under our hyperpriors."""

from collections.abc import Mapping, Sequence

import pymc as pm

from bayesdd.arrays import Tensor
from bayesdd.basis.mesh import Mesh
from bayesdd.data.observations import Observations
from bayesdd.inference.hyperparameters import Choice, default_hyperpriors
from bayesdd.inference.kernels import KERNELS
from bayesdd.inference.problem import Constraint
from bayesdd.inference.processes import MarginalDD
from bayesdd.inference.settings import FitSettings, named_mean
from bayesdd.inference.transforms import ExponentialProbit, Probit


def build_model(
    data: Observations,
    *,
    hyperparameters: Mapping[str, Choice] | None = None,
    kernel: str = "paper",
    mean: str = "zero",
    constraints: Sequence[Constraint] = (),
    mesh: Mesh | None = None,
) -> pm.Model:
    """The model that `fit` samples, for data of one channel, z and ts. The arguments are those of `fit`.

    Sample it with `bayesdd.sample(model)`, or in any other way and then call `bayesdd.from_trace`.
    """
    settings = FitSettings(
        hyperparameters=hyperparameters or {}, kernel=kernel, mean=mean, constraints=constraints, mesh=mesh
    )
    return default_model(data, settings)


def default_model(data: Observations, settings: FitSettings) -> pm.Model:
    channel = data.label.channel
    choices = default_hyperpriors(channel) | dict(settings.hyperparameters)
    with pm.Model() as model:
        variables = {name: _variable(name, choice) for name, choice in choices.items()}
        scatter = variables.pop("scatter")
        process = MarginalDD(
            KERNELS[settings.kernel](**variables),
            mean=named_mean(settings.mean, channel),
            constraints=settings.constraints,
            mesh=settings.mesh,
        )
        process.marginal_likelihood(data, scatter=scatter)
    return model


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
