"""The PyMC model of a fit."""

import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.traversal import ancestors

from bayesdd.basis.mesh import Mesh
from bayesdd.data.observations import Observations
from bayesdd.errors import InputError
from bayesdd.inference.choosing import specifications
from bayesdd.inference.model.distributions import at_normal_score, described, is_prior, variable_of
from bayesdd.inference.model.evaluation import UNCOMPILED, GraphEvaluator, default_pytensor, initial_point
from bayesdd.inference.model.interpreter import interpreted
from bayesdd.inference.model.record import ProcessRV, Record, processes_of
from bayesdd.inference.model.samples import BASIS_DRAWS
from bayesdd.inference.settings import FitSettings
from bayesdd.inference.specification import Specification, refuse_variable, with_preliminary
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.prior.constraints import Constraint
from bayesdd.prior.hyperparameters import EXTENDED_SHAPE, Choice
from bayesdd.prior.kernels import Kernel
from bayesdd.prior.means import Mean
from bayesdd.prior.terms import Term
from bayesdd.vocabulary.arrays import Tensor, is_symbolic

_DRAWS_FOR_MEDIANS = 101


@explains_lack_of_memory
def build_model(
    data: Observations,
    *,
    hyperparameters: Mapping[str, Choice] | None = None,
    kernel: str | Kernel | None = None,
    mean: str | Mean = "zero",
    constraints: Sequence[Constraint] = (),
    mesh: Mesh | None = None,
    joint: str | Sequence[str] = (),
    spacing: float = FitSettings.spacing,
    reduced_ratio: bool = True,
    pooled: bool = False,
    spacing_power: float = FitSettings.spacing_power,
    physical_mass: float = FitSettings.physical_mass,
    quartic_mass: bool = False,
    hadron_mass: float | None = None,
    particle: int = FitSettings.particle,
    matching: str = FitSettings.matching,
    matching_in_band: bool = True,
    terms: Mapping[str, Term | None] | None = None,
    alpha_s: float = FitSettings.alpha_s,
    active_flavours: int | str = FitSettings.active_flavours,
    physical_sources: Sequence[str] = (),
) -> pm.Model:
    """Build the PyMC model that `fit` samples, so that you can inspect it, extend it or sample it yourself.

    Inside a `with pm.Model()` block it adds to that model, whose variables may then be hyperparameters. Each of several
    calls needs a nested model of its own, as in `with pm.Model(name="A"):`.

    Parameters
    ----------
    data
        The observations, as for `fit`. With `pooled` they hold several channels.
    hyperparameters, kernel, mean, constraints, mesh, joint, spacing, reduced_ratio, spacing_power, physical_mass
        As in `fit`.
    quartic_mass, hadron_mass, particle, matching, matching_in_band, terms, alpha_s, active_flavours, physical_sources
        As in `fit`.
    pooled
        Whether the shapes of several channels' kernels are partly pooled. Their data are taken as independent.

    Returns
    -------
    pymc.Model
        Sample it with `sample`, or with `sample_all` if it is pooled or has the sea.
        After your own `pm.sample`, use `from_trace`.
    """
    settings = FitSettings.of_call(locals())
    specified = specifications(settings.problems(data.split(joint=joint) if pooled else [data]), settings)
    return new_model(specified, pooled=pooled, model=pm.Model.get_context(error_if_none=False))


@default_pytensor()
def new_model(specified: Sequence[Specification], *, pooled: bool, model: pm.Model | None = None) -> pm.Model:
    """With `model`, it adds to that."""
    with model or pm.Model(model=None) as model:
        earlier = len(model.free_RVs)
        records = _pooled(specified) if pooled else [_add_channel(specified[0], variable_of)]
    for record in records:
        record.variables = [each.name for each in model.free_RVs[earlier:]]
    return model


def _pooled(specified: Sequence[Specification]) -> list[Record]:
    """On the normal scale, two channels' values correlate by `pooling`, and each keeps its usual prior."""
    channels, outer, records = [each.problem.channel for each in specified], pm.modelcontext(None), []
    if len(set(channels)) < max(len(channels), 2) or any(channel.is_d_term for channel in channels):
        raise InputError(
            "pooling needs two or more channels, without the D-term and each at one z and ts, but got "
            f"{[channel.name for channel in channels]}."
        )
    pooling = pm.Beta("pooling", 2, 2)
    common = functools.cache(lambda name: outer.register_rv(pm.Normal.dist(), f"{name}_common"))

    def pooled_variable(name: str, choice: Choice) -> Tensor:
        if name not in EXTENDED_SHAPE or not is_prior(choice):
            return variable_of(name, choice)
        score = pt.sqrt(pooling) * common(name) + pt.sqrt(1 - pooling) * pm.Normal(f"{name}_own")
        return pm.Deterministic(name, at_normal_score(choice, score))

    for channel, specification in zip(channels, specified, strict=True):
        with pm.Model(name=channel.name):
            records.append(_add_channel(specification, pooled_variable))
    return records


def _add_channel(specification: Specification, variable: Callable[[str, Choice], Tensor]) -> Record:
    _check_alone(pm.modelcontext(None))
    values = {name: variable(name, choice) for name, choice in specification.choices.items()}
    priors = {name: described(choice) for name, choice in specification.choices.items()}
    return add_process(specification, values, {**specification.settings, "hyperparameters": priors}).owner.op.record


def _check_alone(model: pm.Model) -> None:
    if (others := processes_of(model)) and (model.prefix in others or "" in (model.prefix, *others)):
        raise InputError(
            "this model already has a double distribution. Put each of several in a nested model of its own: "
            "`with pm.Model(name=channel):`."
        )


def add_process(
    specification: Specification,
    values: Mapping[str, Tensor],
    settings: Mapping[str, object],
    *,
    is_latent: bool = False,
) -> Tensor:
    """Add the observed variable `y` to the current model; or, for an explicit double distribution, `dd_white`."""
    model, problem, scatters = pm.modelcontext(None), specification.problem, specification.scatter(values)
    _check_alone(model)
    scatter = (
        pt.concatenate(list(map(pt.atleast_1d, scatters))).astype("float64")
        if any(map(is_symbolic, scatters))
        else np.ravel(scatters)
    )
    # The other values are only recorded: an argument of a `MarginalDD`'s own function keeps its default.
    terms = specification.bound({name: values[name] for name in specification.choices})
    record = Record(specification.dense, terms, scatter, values, settings, model.prefix, is_latent)
    typical, *draws = _of_prior(model.root, record.expressions)
    count = len(record.at(typical)[1])
    if count not in (1, len(problem.sources), len(problem.data)):
        raise InputError(f"scatter has {count} values. Give one, or one for each of the {len(problem.data)} points.")
    record.terms = with_preliminary(record.terms, record.sample(typical))
    model.add_coord(points := model.name_for("point"), range(len(problem.data)))
    if is_latent:
        model.add_coords({"vertex": range(len(problem.mesh.beta)), "t": problem.mesh.t})
        return model.register_rv(ProcessRV.variable(record), "dd_white", dims=("vertex", "t"))
    record.compress(map(record.sample, draws) if count < len(problem.data) else [])
    return model.register_rv(ProcessRV.variable(record), "y", observed=problem.data.value, dims=(points,))


def _of_prior(model: pm.Model, expressions: Sequence[Tensor]) -> list[Sequence[np.ndarray]]:
    """Their values at the medians of the priors, and then at some draws to choose a basis by, if those can be drawn."""
    variables = [
        each
        for each in ancestors(expressions, model.basic_RVs)
        if isinstance(each.owner and each.owner.op, MeasurableOp)
    ]
    for variable in set(variables) - set(model.basic_RVs):
        refuse_variable(variable)
    if not variables:
        return [interpreted([], expressions)()] * 2
    try:
        drawn = pm.draw(variables, _DRAWS_FOR_MEDIANS, random_seed=0, **UNCOMPILED)
        drawn = drawn if isinstance(drawn, list) else [drawn]
        columns = [np.concatenate([np.median(each, axis=0, keepdims=True), each[:BASIS_DRAWS]]) for each in drawn]
    except NotImplementedError:  # an improper prior, or one that has only a density
        start = dict(zip(model.free_RVs, initial_point(model, transformed=False), strict=True))
        columns = [start[each][None] for each in variables]
    return list(zip(*GraphEvaluator(model, expressions, variables).stacked(*columns), strict=True))
