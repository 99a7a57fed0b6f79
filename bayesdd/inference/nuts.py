"""Sampling a model with nutpie."""

import json
from dataclasses import asdict, replace

import numpy as np
import nutpie
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesdd.channels import Label
from bayesdd.data.observations import Observations
from bayesdd.errors import InputError
from bayesdd.inference.compilation import CompiledModel
from bayesdd.inference.diagnostics import convergence_of
from bayesdd.inference.draws import available_cores, generator
from bayesdd.inference.hyperparameters import default_hyperpriors
from bayesdd.inference.model import default_model
from bayesdd.inference.posterior import Posterior, announced
from bayesdd.inference.processes import binding_of
from bayesdd.inference.settings import FitSettings, Sampling
from bayesdd.inference.traces import tree_from_trace
from bayesdd.inference.tree import SAMPLE_DIMS
from bayesdd.progress import progress_bar

_LONGER, _CAREFUL_ACCEPT = 3, 0.95

# The default model that was compiled last, under a key that holds all of it that is not `pm.Data`.
_compiled_default: dict[str, CompiledModel] = {}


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
    model = pm.modelcontext(model)
    sampling = Sampling(seed=seed, chains=chains, draws=draws, tune=tune, target_accept=target_accept)
    label = binding_of(model).problem.label
    if not model.free_RVs:
        raise InputError("this model has nothing to sample. Give a hyperparameter a prior, or use fit(method='fixed').")
    trace, notes = _trace(CompiledModel(model, progress=progress), label, sampling, progress)
    return announced(tree_from_trace(trace, model, asdict(sampling) | {"notes": notes}, progress=progress))


def fit_nuts(data: Observations, settings: FitSettings, *, progress: bool) -> xr.DataTree:
    model = default_model(data, settings)
    problem = binding_of(model).problem
    arrays = {variable.name: variable.get_value(borrow=True) for variable in model.data_vars}
    structure = [settings.hyperparameters, settings.kernel, asdict(problem.mesh), bool(problem.constraints), [*arrays]]
    if (key := json.dumps(structure)) not in _compiled_default:
        _compiled_default.clear()
        _compiled_default[key] = CompiledModel(model, progress=progress)
    compiled = _compiled_default[key]
    for name, array in arrays.items():
        compiled.model[name].set_value(array, borrow=True)
    trace, notes = _trace(compiled, problem.label, settings.sampling, progress)
    record = settings.record(default_hyperpriors(problem.label.channel) | dict(settings.hyperparameters))
    return tree_from_trace(trace, model, record | {"notes": notes}, progress=progress)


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
