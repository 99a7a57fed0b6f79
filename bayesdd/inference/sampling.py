"""`sample`: from a PyMC model to its posteriors. `fit` comes here too."""

import hashlib
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from numba.core import event

from bayesdd.covariance.numba_ops import CompilingNotice
from bayesdd.errors import check_choice
from bayesdd.inference.joint import check_one_channel
from bayesdd.inference.methods import fixed, laplace, nuts
from bayesdd.inference.methods.importance import evidence_from_draws
from bayesdd.inference.model.interpreter import interpreted
from bayesdd.inference.model.log_density import LogDensity
from bayesdd.inference.model.record import process_of, processes_of
from bayesdd.inference.model.samples import LARGEST_COMPRESSION_ERROR, ProcessSamples
from bayesdd.inference.model.traces import sampled_variables, trees_from_trace
from bayesdd.inference.settings import Sampling, Storage
from bayesdd.likelihood.compression import Compression
from bayesdd.likelihood.draws import generator
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.options.declaration import picked
from bayesdd.posterior.diagnostics import convergence_of
from bayesdd.posterior.posterior import Posterior, with_warnings

_SAMPLERS = {"nuts": nuts, "laplace": laplace}
_CAREFUL_TUNE = 250  # more than `fit` needs, for a model of which nothing is known


@explains_lack_of_memory
def sample(
    model: pm.Model | None = None,
    method: str = "nuts",
    *,
    seed: int = Sampling.seed,
    chains: int = Sampling.chains,
    draws: int | None = None,
    tune: int | None = None,
    target_accept: float = Sampling.target_accept,
    progress: bool = True,
) -> Posterior:
    """Sample a PyMC model that holds one double distribution: from `build_model`, `MarginalDD` or `LatentDD`.

    Parameters
    ----------
    model
        The PyMC model; by default that of the enclosing `with` block.
    method
        "nuts" or "laplace", as in `fit`. All the model's variables must be continuous.
    tune
        The warm-up steps for each chain: by default 150 as in `fit`, and 250 if the model has variables of your own.
    seed
        The same seed gives the same result.
    chains
        The number of chains.
    draws
        The number of draws for each chain; for NUTS it is 500 by default. Unless it is given, chains that fail
        the diagnostics are run again, longer or with smaller steps, and the summary says so.
    target_accept
        The acceptance rate that NUTS aims at, between 0 and 1. Raise it against divergences.
    progress
        Whether to show the progress of the work.

    Returns
    -------
    Posterior
        The draws of the double distribution and of the model's variables, as from `fit`.
    """
    options, model = picked(Sampling, locals()), pm.modelcontext(model).root
    check_one_channel(process_of(model).owner.op.record.problem, "sample_all")
    return next(iter(_posteriors(model, method, options, progress).values()))


@explains_lack_of_memory
def sample_all(
    model: pm.Model | None = None,
    method: str = "nuts",
    *,
    seed: int = Sampling.seed,
    chains: int = Sampling.chains,
    draws: int | None = None,
    tune: int | None = None,
    target_accept: float = Sampling.target_accept,
    progress: bool = True,
) -> dict[str, Posterior]:
    """Sample a PyMC model with several double distributions, each in a nested model of its own.

    Parameters
    ----------
    model
        The PyMC model; by default that of the enclosing `with` block.
    method
        "nuts" or "laplace", as in `fit`. All the model's variables must be continuous.
    tune
        The warm-up steps for each chain: by default 150 as in `fit`, and 250 if the model has variables of your own.
    seed
        The same seed gives the same result.
    chains
        The number of chains.
    draws
        The number of draws for each chain; for NUTS it is 500 by default. Unless it is given, chains that fail
        the diagnostics are run again, longer or with smaller steps, and the summary says so.
    target_accept
        The acceptance rate that NUTS aims at, between 0 and 1. Raise it against divergences.
    progress
        Whether to show the progress of the work.

    Returns
    -------
    dict[str, Posterior]
        The posterior of each double distribution, under the name of its nested model; with the sea, of its channel.
    """
    return _posteriors(pm.modelcontext(model).root, method, picked(Sampling, locals()), progress)


def _posteriors(model: pm.Model, method: str, options: Mapping[str, Any], progress: bool) -> dict[str, Posterior]:
    check_choice("method", method, _SAMPLERS)
    process_of(model, next(iter(processes := processes_of(model)), None))  # which refuses a model without any
    sampling = Sampling(**{"tune": Sampling.tune if _is_built_in(model) else _CAREFUL_TUNE, **options})
    names: list[str] = []
    for prefix, variable in processes.items():
        channels = variable.owner.op.record.problem.channels
        names += (
            [f"{prefix}::{each}" if prefix and prefix not in channels else each for each in channels]
            if channels[1:]
            else [prefix]
        )
    trees = sampled_trees(model, method, sampling, Storage(), progress)
    return {name: with_warnings(Posterior(tree)) for name, tree in zip(names, trees, strict=True)}


def _is_built_in(model: pm.Model) -> bool:
    """Whether `build_model` made all its variables. Its mode then describes the posterior."""
    made = {name for each in processes_of(model).values() for name in each.owner.op.record.variables}
    return {each.name for each in model.free_RVs} <= made


def sampled_trees(
    model: pm.Model, method: str, sampling: Sampling, storage: Storage, progress: bool
) -> list[xr.DataTree]:
    """Sample the model, and return the ArviZ DataTree of each channel in it."""
    processes = [ProcessSamples(model, variable) for variable in processes_of(model).values()]
    if not model.free_RVs:
        return [tree for each in processes for tree in _closed_form(each, sampling, storage)]
    problems = [each.record.problem for each in processes]
    name = str(replace(problems[0].label, channel=" ".join(each.label.channel for each in problems)))
    own = replace(sampling, seed=int(generator(sampling.seed, *(each.stream for each in problems)).integers(2**63)))
    # This ends: the last basis is the dense form, which has no error.
    while True:
        with event.install_listener("numba:compile", CompilingNotice()) if progress else nullcontext():
            density = LogDensity(model, compiled=any(each.record.is_latent for each in processes))
            trace, found = _SAMPLERS[method].sample_hyperparameters(
                density, name, own, progress, whitened=_is_built_in(model)
            )
        sampled = sampled_variables(trace, model)
        errors = {each: each.compression_error(sampled) for each in processes}
        if not (inexact := [each for each, error in errors.items() if not error <= LARGEST_COMPRESSION_ERROR]):
            break
        for each in inexact:
            each.enlarge_basis(sampled)
    if "evidence" not in found:
        found["evidence"] = {"lacking": "the sampler did not converge"}
        if not convergence_of(trace, [each.name for each in model.free_RVs]).failures:
            found["evidence"] = evidence_from_draws(
                density, density.positions(sampled), generator(own.seed, "evidence")
            )
    if model.observed_RVs[1:]:  # the evidence is then that of all the model's data, and its draws pair with others
        observed = interpreted([], [model.rvs_to_values[each] for each in model.observed_RVs])()
        found["all_data"] = hashlib.sha256(np.concatenate(observed, axis=None, dtype="<f4").tobytes()).hexdigest()[:16]
    if found["method"] == "nuts" and storage.thin > 1:
        trace, found = nuts.thinned(trace, storage.thin), found | {"thin": storage.thin}
    settings = sampling.record(method) | found
    return [
        tree
        for each in processes
        for tree in trees_from_trace(trace, each, settings, errors[each], storage.prior_draws, progress=progress)
    ]


def _closed_form(samples: ProcessSamples, sampling: Sampling, storage: Storage) -> list[xr.DataTree]:
    record, values = samples.record, interpreted([], samples.expressions)()
    sample = replace(record.sample(values), compression=Compression.of(record.problem))
    numbers = {name: float(value) for name, value in record.at(values)[2].items() if not np.ndim(value)}
    return fixed.trees(sample, numbers, record.settings, sampling, storage)
