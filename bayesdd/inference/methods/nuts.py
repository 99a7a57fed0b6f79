"""Sampling a model with nutpie."""

import json
import threading
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesdd.channels import Label
from bayesdd.cores import available_cores
from bayesdd.data.observations import Observations
from bayesdd.errors import InputError
from bayesdd.inference.model.binding import binding_of, bindings_of
from bayesdd.inference.model.compilation import CompiledModel
from bayesdd.inference.model.default import default_model
from bayesdd.inference.model.traces import tree_from_trace
from bayesdd.inference.settings import FitSettings, Sampling
from bayesdd.likelihood.draws import generator
from bayesdd.likelihood.problem import Problem
from bayesdd.options.declaration import picked
from bayesdd.posterior.diagnostics import convergence_of
from bayesdd.posterior.posterior import Posterior, announced
from bayesdd.posterior.tree import SAMPLE_DIMS
from bayesdd.progress import progress_bar

_LONGER, _CAREFUL_ACCEPT = 3, 0.95

# The default model that was compiled last, under a key that holds all of it that is not `pm.Data`.
_compiled_default: dict[str, CompiledModel] = {}
_one_fit_at_a_time = threading.Lock()


def sample(
    model: pm.Model | None = None,
    *,
    seed: int = Sampling.seed,
    chains: int = Sampling.chains,
    draws: int | None = None,
    tune: int = Sampling.tune,
    target_accept: float = Sampling.target_accept,
    progress: bool = True,
) -> Posterior:
    """Run NUTS on a model that holds a `MarginalDD` or a `LatentDD`; by default, the current one."""
    sampling, model = Sampling(**picked(Sampling, locals())), pm.modelcontext(model)
    binding_of(model)  # refuses a model with several
    return next(iter(_posteriors(model, sampling, progress).values()))


def sample_all(
    model: pm.Model | None = None,
    *,
    seed: int = Sampling.seed,
    chains: int = Sampling.chains,
    draws: int | None = None,
    tune: int = Sampling.tune,
    target_accept: float = Sampling.target_accept,
    progress: bool = True,
) -> dict[str, Posterior]:
    """`sample` for a model with several double distributions: the posterior of each, under its nested model's name."""
    sampling = Sampling(**picked(Sampling, locals()))
    return _posteriors(pm.modelcontext(model), sampling, progress)


def _posteriors(model: pm.Model, sampling: Sampling, progress: bool) -> dict[str, Posterior]:
    bindings = bindings_of(model)
    if not model.free_RVs:
        raise InputError("this model has nothing to sample. Give a hyperparameter a prior, or use fit(method='fixed').")
    trees = _trees(model, CompiledModel(model, progress=progress), sampling, lambda _: asdict(sampling), progress)
    return {name: announced(tree) for name, tree in zip(bindings, trees, strict=True)}


def fit_nuts(parts: Sequence[Observations], settings: FitSettings, *, progress: bool) -> list[xr.DataTree]:
    """One part, or several channels to pool."""
    # The compiled model is shared, so two threads would fit one another's data.
    with _one_fit_at_a_time:
        return _fit_default_model(parts, settings, progress)


def _fit_default_model(parts: Sequence[Observations], settings: FitSettings, progress: bool) -> list[xr.DataTree]:
    model = default_model(parts, settings)
    arrays = {variable.name: variable.get_value(borrow=True) for variable in model.data_vars}
    shapes = [
        (
            asdict(each.problem.mesh),
            bool(each.problem.constraints),
            [c.vanishes_at_origin for c in each.corrections.values()],
        )
        for each in bindings_of(model).values()
    ]
    key = json.dumps([settings.hyperparameters, settings.kernel, settings.joint, settings.spacing, shapes, [*arrays]])
    if key not in _compiled_default:
        _compiled_default.clear()
        _compiled_default[key] = CompiledModel(model, progress=progress)
    compiled = _compiled_default[key]
    for name, array in arrays.items():
        compiled.model[name].set_value(array, borrow=True)

    def record(problem: Problem) -> dict[str, Any]:
        return settings.record(settings.choices(problem.label.channel, problem.mesh))

    return _trees(model, compiled, settings.sampling, record, progress)


def _trees(
    model: pm.Model,
    compiled: CompiledModel,
    sampling: Sampling,
    record: Callable[[Problem], dict[str, Any]],
    progress: bool,
) -> list[xr.DataTree]:
    bindings = list(bindings_of(model).values())
    label = replace(bindings[0].problem.label, channel=" ".join(each.problem.label.channel for each in bindings))
    trace, notes = _trace(compiled, label, sampling, progress)
    return [
        tree_from_trace(trace, model, binding, record(binding.problem) | {"notes": notes}, progress=progress)
        for binding in bindings
    ]


def _trace(compiled: CompiledModel, label: Label, sampling: Sampling, progress: bool) -> tuple[xr.DataTree, list[str]]:
    """The trace, and a note if it took a second run. The default is short, and now and then fails by chance."""
    trace = _run(compiled, label, sampling, progress)
    if sampling.draws is not None:
        return trace, []
    failures = convergence_of(trace, [variable.name for variable in compiled.model.free_RVs]).failures
    if not failures:
        return trace, []
    careful = replace(
        sampling,
        draws=_LONGER * sampling.draws_for("nuts"),
        tune=_LONGER * sampling.tune,
        target_accept=max(sampling.target_accept, _CAREFUL_ACCEPT),
    )
    whole = _run(compiled, label, careful, progress)
    thinned = {name: group.to_dataset().thin(draw=_LONGER) for name, group in whole.children.items()}
    # A divergence among the draws that are dropped still counts.
    diverged = np.asarray(whole["sample_stats"]["diverging"]).reshape(sampling.chains, -1, _LONGER).any(axis=-1)
    thinned["sample_stats"]["diverging"] = SAMPLE_DIMS, diverged
    note = (
        f"A first run failed ({'; '.join(failures)}). This is a second, {_LONGER} times as long and thinned by "
        f"{_LONGER}, with target_accept = {careful.target_accept:g}."
    )
    renumbered = {name: group.assign_coords(draw=np.arange(diverged.shape[1])) for name, group in thinned.items()}
    return xr.DataTree.from_dict(renumbered), [note]


def _run(compiled: CompiledModel, label: Label, sampling: Sampling, progress: bool) -> xr.DataTree:
    total = sampling.chains * (sampling.tune + sampling.draws_for("nuts"))
    # The chains fill the cores; threads inside BLAS would only fight them.
    with threadpool_limits(1), progress_bar(f"{label}: sampling", total, show=progress) as report:
        sampler = nutpie.sample(
            compiled.for_nutpie(),
            seed=int(generator(sampling.seed, label, "nuts").integers(2**63)),
            chains=sampling.chains,
            cores=min(sampling.chains, available_cores()),
            draws=sampling.draws_for("nuts"),
            tune=sampling.tune,
            target_accept=sampling.target_accept,
            adaptation="low_rank",
            save_warmup=False,
            progress_bar=False,
            progress_callback=lambda chains: report(sum(chain.finished_draws for chain in chains)),
            # Left to block, nutpie answers Ctrl-C with a truncated trace, which would then be saved.
            blocking=False,
        )
        try:
            trace = sampler.wait()
        except KeyboardInterrupt:
            sampler.cancel()
            raise
        except RuntimeError as error:
            raise InputError(
                f"{label}: the sampler stopped ({error}). If the log-density is not finite where it starts, check "
                "the priors' ranges and the size of the errors, or use the kernel 'gibbs'."
            ) from error
        report(total)
    return compiled.with_named_variables(trace)
