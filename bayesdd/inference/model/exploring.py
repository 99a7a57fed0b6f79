"""What the methods that infer hyperparameters share: compile the model, explore it, check it, and complete it."""

import json
import threading
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr

from bayesdd.data.observations import Observations
from bayesdd.inference.model.binding import bindings_of
from bayesdd.inference.model.compilation import CompiledModel
from bayesdd.inference.model.default import default_model
from bayesdd.inference.model.states import LARGEST_COMPRESSION_ERROR, ModelStates
from bayesdd.inference.model.traces import sampled_variables, tree_from_trace
from bayesdd.inference.settings import FitSettings, Sampling, Storage
from bayesdd.labels import Label
from bayesdd.likelihood.draws import generator
from bayesdd.likelihood.problem import Problem
from bayesdd.posterior.tree import SAMPLE_DIMS


class Exploration(NamedTuple):
    trace: xr.DataTree
    record: dict[str, Any]  # the method that ran, its diagnostics, and any notes


type Explorer = Callable[[CompiledModel, Label, Sampling, bool], Exploration]

# The last two default models, since a closure study may alternate; each under a key that holds all of it that
# is not `pm.Data`.
_compiled_default: dict[str, CompiledModel] = {}
_one_fit_at_a_time = threading.Lock()


def fit_default_model(
    parts: Sequence[Observations], settings: FitSettings, explore: Explorer, *, progress: bool
) -> list[xr.DataTree]:
    """One part, or several channels to pool."""

    def record(problem: Problem) -> dict[str, Any]:
        return settings.record(settings.choices(problem.label.channel, problem.mesh))

    # The compiled model is shared, so two threads would fit one another's data.
    with _one_fit_at_a_time:
        model = default_model(parts, settings)
        compiled = _compiled(model, settings, progress)
        return explored_trees(model, compiled, explore, settings.sampling, settings.storage, record, progress)


def _compiled(model: pm.Model, settings: FitSettings, progress: bool) -> CompiledModel:
    shapes = [
        (
            asdict(each.problem.mesh),
            bool(each.problem.constraints),
            [c.vanishes_at_origin for c in each.corrections.values()],
        )
        for each in bindings_of(model).values()
    ]
    names = [variable.name for variable in model.data_vars]
    weights = [settings.joint, settings.spacing, settings.spacing_power, settings.physical_mass, settings.quartic_mass]
    key = json.dumps([settings.hyperparameters, settings.kernel_name, weights, shapes, names])
    if key not in _compiled_default:
        for earlier in list(_compiled_default)[:-1]:
            del _compiled_default[earlier]
        _compiled_default[key] = CompiledModel(model, progress=progress)
    return _compiled_default[key]


def explored_trees(
    model: pm.Model,
    compiled: CompiledModel,
    explore: Explorer,
    sampling: Sampling,
    storage: Storage,
    record: Callable[[Problem], dict[str, Any]],
    progress: bool,
) -> list[xr.DataTree]:
    """The tree of each double distribution in the model."""
    processes = [ModelStates(model, binding) for binding in bindings_of(model).values()]
    labels = [each.binding.problem.label for each in processes]
    label = replace(labels[0], channel=" ".join(each.channel for each in labels))
    streams = [each.binding.problem.stream for each in processes]
    sampling_of_data = replace(sampling, seed=int(generator(sampling.seed, *streams).integers(2**63)))
    # This ends: the last basis is the dense form, which has no error.
    while True:
        for variable in model.data_vars:
            compiled.model[variable.name].set_value(variable.get_value(borrow=True), borrow=True)
        trace, found = explore(compiled, label, sampling_of_data, progress)
        sampled = sampled_variables(trace, model)
        errors = {each: each.compression_error(sampled) for each in processes}
        if not (inexact := [each for each, error in errors.items() if not error <= LARGEST_COMPRESSION_ERROR]):
            break
        for each in inexact:
            each.enlarge_basis(sampled)
    if found["method"] == "nuts" and storage.thin > 1:
        trace, found = thinned(trace, storage.thin), found | {"thin": storage.thin}

    def tree(states: ModelStates) -> xr.DataTree:
        own = record(states.binding.problem)
        settings = own | found | {"notes": [*own.get("notes", []), *found.get("notes", [])]}
        return tree_from_trace(trace, model, states, settings, errors[states], storage.prior_draws, progress=progress)

    return list(map(tree, processes))


def thinned(trace: xr.DataTree, step: int) -> xr.DataTree:
    groups = {name: group.to_dataset().thin(draw=step) for name, group in trace.children.items()}
    # A divergence among the draws that are dropped still counts.
    diverged = trace["sample_stats"]["diverging"].coarsen(draw=step, boundary="pad").max()
    groups["sample_stats"]["diverging"] = SAMPLE_DIMS, diverged.values.astype(bool)
    draws = np.arange(diverged.sizes["draw"])
    return xr.DataTree.from_dict({name: group.assign_coords(draw=draws) for name, group in groups.items()})
