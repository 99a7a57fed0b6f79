"""What the methods that infer hyperparameters share: compile the model, sample it, check it, and complete it."""

import hashlib
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors

from bayesdd.inference.model.compilation import CompiledModel
from bayesdd.inference.model.default import default_model
from bayesdd.inference.model.registry import processes_of
from bayesdd.inference.model.samples import LARGEST_COMPRESSION_ERROR, ProcessSamples
from bayesdd.inference.model.traces import sampled_variables, trees_from_trace
from bayesdd.inference.settings import FitSettings, Sampling, Storage
from bayesdd.likelihood.draws import generator
from bayesdd.likelihood.problem import Problem
from bayesdd.posterior.stored_terms import SAMPLE_DIMS


class SamplerRun(NamedTuple):
    trace: xr.DataTree
    record: dict[str, Any]  # the method that ran, its diagnostics, and any notes


# It also gets the fit's name, and whether to show its progress.
type Sampler = Callable[[CompiledModel, str, Sampling, bool], SamplerRun]

# The last two default models, since a closure study may alternate.
_compiled_default: dict[str, CompiledModel] = {}
_one_fit_at_a_time = threading.Lock()


def fit_default_model(
    problems: Sequence[Problem], settings: FitSettings, sampler: Sampler, *, progress: bool
) -> list[xr.DataTree]:
    """One problem, or several channels to pool."""
    # The compiled model is shared, so two threads would fit one another's data.
    with _one_fit_at_a_time:
        model = default_model(problems, settings)
        if (key := _structure_of(model)) not in _compiled_default:
            for earlier in list(_compiled_default)[:-1]:
                del _compiled_default[earlier]
            _compiled_default[key] = CompiledModel(model, progress=progress)
        compiled = _compiled_default[key]
        return sampled_trees(model, compiled, sampler, settings.sampling, settings.storage, settings.record, progress)


def _structure_of(model: pm.Model) -> str:
    """A digest of the graph that the options built, but for the values of its `pm.Data`. No option can be forgotten."""
    variables = {each: number for number, each in enumerate(ancestors(model.basic_RVs + model.deterministics))}
    digest = hashlib.sha256()
    for each in variables:
        step = each.owner and (str(each.owner.op), [variables[source] for source in each.owner.inputs], each.index)
        digest.update(repr((each.name, str(each.type), step)).encode())
        if isinstance(each, Constant) and isinstance(each.data, np.ndarray | np.generic):
            digest.update(each.data.tobytes())
    return digest.hexdigest()


def sampled_trees(
    model: pm.Model,
    compiled: CompiledModel,
    sampler: Sampler,
    sampling: Sampling,
    storage: Storage,
    record: Callable[[Problem], dict[str, Any]],
    progress: bool,
) -> list[xr.DataTree]:
    """Sample the model, and return the ArviZ DataTree of each channel in it."""
    processes = [ProcessSamples(model, process) for process in processes_of(model).values()]
    problems = [each.process.problem for each in processes]
    name = str(replace(problems[0].label, channel=" ".join(each.label.channel for each in problems)))
    seed = int(generator(sampling.seed, *(each.stream for each in problems)).integers(2**63))
    # This ends: the last basis is the dense form, which has no error.
    while True:
        for variable in model.data_vars:
            compiled.model[variable.name].set_value(variable.get_value(borrow=True), borrow=True)
        trace, found = sampler(compiled, name, replace(sampling, seed=seed), progress)
        sampled = sampled_variables(trace, model)
        errors = {each: each.compression_error(sampled) for each in processes}
        if not (inexact := [each for each, error in errors.items() if not error <= LARGEST_COMPRESSION_ERROR]):
            break
        for each in inexact:
            each.enlarge_basis(sampled)
    if found["method"] == "nuts" and storage.thin > 1:
        trace, found = thinned(trace, storage.thin), found | {"thin": storage.thin}

    def trees(samples: ProcessSamples) -> list[xr.DataTree]:
        own = record(samples.process.problem)
        settings = own | found | {"notes": [*own.get("notes", []), *found.get("notes", [])]}
        return trees_from_trace(
            trace, model, samples, settings, errors[samples], storage.prior_draws, progress=progress
        )

    return [tree for samples in processes for tree in trees(samples)]


def thinned(trace: xr.DataTree, step: int) -> xr.DataTree:
    groups = {name: group.to_dataset().thin(draw=step) for name, group in trace.children.items()}
    # A divergence among the draws that are dropped still counts.
    diverged = trace["sample_stats"]["diverging"].coarsen(draw=step, boundary="pad").max()
    groups["sample_stats"]["diverging"] = SAMPLE_DIMS, diverged.values.astype(bool)
    draws = np.arange(diverged.sizes["draw"])
    return xr.DataTree.from_dict({name: group.assign_coords(draw=draws) for name, group in groups.items()})
