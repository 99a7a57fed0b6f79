"""From the choice of a hyperprior to a variable of the current PyMC model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.abstract import MeasurableOp

from bayesdd.errors import InputError, check_choice, check_number
from bayesdd.inference.model.evaluation import UNCOMPILED
from bayesdd.inference.model.transforms import ExponentialProbit, Probit, normal_cdf
from bayesdd.prior.formulas import arguments_of
from bayesdd.prior.hyperparameters import Choice, check_reach, is_free, is_plain
from bayesdd.vocabulary.arrays import Tensor

_CHECKED_DRAWS = 200


def is_prior(choice: Choice) -> bool:
    """Whether it needs a variable of its own, being neither a number nor made of the variables of a model."""
    op = getattr(getattr(choice, "owner", None), "op", None)
    return isinstance(choice, Mapping) or (isinstance(op, MeasurableOp) and choice.name is None)  # type: ignore[union-attr]


def distribution_of(prior: Choice) -> Tensor:
    """A new one each time, since a model takes it for its own."""
    if not isinstance(prior, Mapping):
        return change_dist_size(prior, ())
    known = [name for name, each in vars(pm).items() if isinstance(each, type) and issubclass(each, pm.Distribution)]
    check_choice("distribution", name := prior.get("distribution"), known)
    parameters = {key: value for key, value in prior.items() if key != "distribution"}
    for key, value in parameters.items():
        check_choice(f"parameter of {name}:", key, arguments_of(getattr(pm, str(name)).dist))
        parameters[key] = distribution_of(value) if isinstance(value, Mapping) else check_number(key, value)
    return getattr(pm, str(name)).dist(**parameters)


def drawn_from(prior: Choice, count: int, seed: np.random.Generator | int) -> np.ndarray:
    return pm.draw(change_dist_size(distribution_of(prior), count), random_seed=seed, **UNCOMPILED)


def checked_prior(name: str, choice: Choice) -> Choice:
    try:
        variable = distribution_of(choice) if isinstance(choice, Mapping) else choice
        if variable.ndim or (is_prior(choice) and not variable.dtype.startswith("float")):  # type: ignore[union-attr]
            raise ValueError("it must be a single continuous number")
        draws = drawn_from(choice, _CHECKED_DRAWS, 0) if is_prior(choice) else None
    except NotImplementedError:  # an improper prior
        return choice
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the prior of {name} is not usable: {str(error).rstrip('.')}. See PyMC's manual for its parameters."
        ) from error
    if draws is not None:
        check_reach(name, np.min(draws), np.max(draws))
    return choice


def variable_of(name: str, choice: Choice) -> Tensor:
    if not is_prior(choice):
        return choice
    if (model := pm.modelcontext(None)).name_for(name) in model.named_vars:
        raise InputError(
            f"{name!r} is already in this model. To use it, give hyperparameters={{{name!r}: model[{name!r}]}}."
        )
    plain: Any = choice if is_plain(choice) else {"distribution": None}
    transform = {}
    if plain["distribution"] == "Uniform":
        transform = {"default_transform": Probit(plain["lower"], plain["upper"])}
    if plain["distribution"] == "HalfNormal":
        transform = {"default_transform": ExponentialProbit(plain["sigma"])}
    return model.register_rv(distribution_of(choice), name, **transform)


def at_normal_score(prior: Any, score: Tensor) -> Tensor:
    """The value that has the same quantile under `prior` as `score` has under a standard normal."""
    if is_plain(prior) and "mu" in prior:
        normal = prior["mu"] + prior["sigma"] * score
        return pt.exp(normal) if prior["distribution"] == "LogNormal" else normal
    try:
        return pm.icdf(distribution_of(prior), normal_cdf(score))
    except NotImplementedError as error:
        raise InputError(
            f"pooling needs quantiles, which PyMC lacks for the prior {described(prior)}. Give another."
        ) from error


def described(choice: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(choice, Mapping) or not is_free(choice):
        return choice
    if is_prior(choice):
        return {"distribution": pm.printing.str_for_dist(choice)}
    return {"variable": choice.name or "an expression of the model's variables"}
