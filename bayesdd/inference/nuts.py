"""Sampling a model with nutpie."""

import json
from dataclasses import asdict
from typing import Any

import nutpie
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesdd.channels import Label
from bayesdd.data.observations import Observations
from bayesdd.errors import InputError
from bayesdd.inference.draws import available_cores, generator
from bayesdd.inference.hyperparameters import default_hyperpriors
from bayesdd.inference.model import default_model
from bayesdd.inference.posterior import Posterior, announced
from bayesdd.inference.processes import binding_of
from bayesdd.inference.settings import FitSettings, Sampling
from bayesdd.inference.traces import tree_from_trace
from bayesdd.progress import progress_bar

# The default model that was compiled last, under a key that holds all of it that is not `pm.Data`.
_compiled_default: dict[str, tuple[pm.Model, Any]] = {}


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
    trace = _run(_compile(model), label, sampling, progress)
    return announced(tree_from_trace(trace, model, asdict(sampling), progress=progress))


def fit_nuts(data: Observations, settings: FitSettings, *, progress: bool) -> xr.DataTree:
    model = default_model(data, settings)
    problem = binding_of(model).problem
    key = json.dumps([settings.hyperparameters, settings.kernel, asdict(problem.mesh), bool(problem.constraints)])
    if key not in _compiled_default:
        with progress_bar("compiling the model", 1, show=progress) as report:
            _compiled_default.clear()
            _compiled_default[key] = model, _compile(model)
            report(1)
    template, compiled = _compiled_default[key]
    arrays = {variable.name: variable.get_value() for variable in model.data_vars}
    for name, array in arrays.items():
        # The starting points are drawn from the template's own variables.
        template[name].set_value(array)
    trace = _run(compiled.with_data(**arrays), problem.label, settings.sampling, progress)
    record = settings.record(default_hyperpriors(problem.label.channel) | dict(settings.hyperparameters))
    return tree_from_trace(trace, model, record, progress=progress)


def _compile(model: pm.Model) -> Any:
    names = [variable.name for variable in model.free_RVs + model.deterministics]
    return nutpie.compile_pymc_model(model, var_names=names)


def _run(compiled: Any, label: Label, sampling: Sampling, progress: bool) -> xr.DataTree:
    total = sampling.chains * (sampling.tune + sampling.draws_for("nuts"))
    # The chains fill the cores; threads inside BLAS would only fight them.
    with threadpool_limits(1), progress_bar(f"{label}: sampling", total, show=progress) as report:
        sampler = nutpie.sample(
            compiled,
            seed=int(generator(sampling.seed, label, "nuts").integers(2**63)),
            chains=sampling.chains,
            cores=min(sampling.chains, available_cores()),
            draws=sampling.draws_for("nuts"),
            tune=sampling.tune,
            target_accept=sampling.target_accept,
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
    return trace
