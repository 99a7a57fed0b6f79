"""From a sampler's trace to a whole posterior: the double distribution, prior draws, predictions and LOO."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayesdd.arrays import Tensor
from bayesdd.docstrings import documented
from bayesdd.errors import Diagnostic, InputError, check_count
from bayesdd.inference.joint import check_one_channel
from bayesdd.inference.model.evaluation import (
    UNCOMPILED,
    GraphEvaluator,
    default_pytensor,
    draw_count,
    has_improper_prior,
    quiet_pymc,
)
from bayesdd.inference.model.latent import latent_draws, latent_posterior_draws
from bayesdd.inference.model.registry import RegisteredProcess, process_of
from bayesdd.inference.model.samples import LARGEST_COMPRESSION_ERROR, ProcessSamples
from bayesdd.inference.model.transforms import log_normal_density, normal_quantile
from bayesdd.likelihood.draws import PRIOR_DRAWS, Draws, generator, prior_draws
from bayesdd.posterior.posterior import Posterior, with_warnings
from bayesdd.posterior.stored_terms import SAMPLE_DIMS
from bayesdd.posterior.tree import build_trees
from bayesdd.progress import progress_bar


@documented
def from_trace(
    trace: xr.DataTree, model: pm.Model | None = None, *, name: str | None = None, seed: int = 0, progress: bool = True
) -> Posterior:
    """Complete the result of your own `pm.sample` on a model that holds a `MarginalDD` or a `LatentDD`.

    Parameters
    ----------
    trace
        What `pm.sample` returned.
    $pymc_model
    name
        Where the model holds several double distributions, the name of the nested model whose posterior is wanted.
    $seed $progress

    Returns
    -------
    Posterior
        The trace, with draws of the double distribution, predictions of the data and diagnostics.
    """
    check_count("seed", seed, 0)
    model = pm.modelcontext(model)
    samples, sampled = ProcessSamples(model, process_of(model, name)), sampled_variables(trace, model)
    check_one_channel(samples.process.problem, "sample_all")
    error, warnings = samples.compression_error(sampled), []
    if error > LARGEST_COMPRESSION_ERROR:
        text = (
            f"The sampler saw a compressed likelihood whose logarithm is off by up to {error:.2g} at its draws. The "
            "model now has the dense form: sample it again."
        )
        warnings.append(Diagnostic("inexact-compression", text))
        samples.process.compress([])
    settings = {"seed": int(seed), "warnings": warnings}
    (tree,) = trees_from_trace(trace, model, samples, settings, error, PRIOR_DRAWS, progress=progress)
    return with_warnings(Posterior(tree))


def sampled_variables(trace: xr.DataTree, model: pm.Model) -> xr.Dataset:
    sampled = trace["posterior"].to_dataset() if "posterior" in trace.children else xr.Dataset()
    if missing := [variable.name for variable in model.free_RVs if variable.name not in sampled]:
        raise InputError(f"the trace has no posterior draws of {', '.join(missing)}. Give the trace of this model.")
    names = [variable.name for variable in model.free_RVs + model.deterministics]
    return sampled[[name for name in names if name in sampled]].transpose(*SAMPLE_DIMS, ...)


@default_pytensor()
def trees_from_trace(
    trace: xr.DataTree,
    model: pm.Model,
    samples: ProcessSamples,
    settings: Mapping[str, Any],
    compression_error: float,
    prior_count: int,
    *,
    progress: bool,
) -> list[xr.DataTree]:
    process, sampled = samples.process, sampled_variables(trace, model)
    rng = generator(settings["seed"], process.problem.stream, f"draws {process.prefix}")
    is_improper = has_improper_prior(model)
    prior = None if is_improper or not prior_count else _prior_of(model, prior_count, rng)

    if process.latent is None:
        with progress_bar(f"{process.problem.label}: drawing the DD", draw_count(sampled), show=progress) as report:
            draws = samples.posterior_draws(sampled, rng, report)
    else:
        draws = latent_posterior_draws(model, process, sampled, rng)

    def prior_part(prior: xr.Dataset) -> tuple[xr.Dataset, Draws]:
        if process.latent is None:
            drawn = prior_draws(process.problem, ((sample, 1) for sample in samples.at(prior)), rng)
        else:
            drawn = latent_draws(model, process, prior, rng)
        return _with_hyperparameters(model, process, prior), drawn

    priors = {variable.name: pm.printing.str_for_dist(variable) for variable in model.free_RVs}
    notes = list(settings.get("notes", []))
    if is_improper:
        notes.append("There are no prior draws, because a prior is improper.")
    facts = {
        "form": "marginal" if process.latent is None else "latent",
        "sampled": [_own_name(process, variable.name) for variable in model.free_RVs],
        "chains": sampled.sizes["chain"],
        "draws": sampled.sizes["draw"],
        "compression": {"directions": len(process.problem.compression.kept), "error": compression_error},
        "notes": notes,
    }
    terms, scatter = samples.plug_in(sampled)
    return build_trees(
        process.problem,
        {"method": "nuts", **process.names, "hyperparameters": priors, **settings, **facts},
        hyperparameters=_with_hyperparameters(model, process, sampled),
        statistics=_statistics(trace),
        draws=draws,
        prior=None if prior is None else prior_part(prior),
        terms=terms,
        scatter=scatter,
        log_prior=_log_prior(model, process, sampled),
    )


def _own_name(process: RegisteredProcess, name: str) -> str:
    """In a nested model's posterior its own variables lose their prefix."""
    return name.removeprefix(f"{process.prefix}::")


def _scalars(model: pm.Model, expressions: Mapping[str, Tensor], dataset: xr.Dataset) -> xr.Dataset:
    shape = dataset.sizes["chain"], dataset.sizes["draw"]
    values = zip(expressions, GraphEvaluator(model, list(expressions.values())).of(dataset), strict=True)
    columns = {name: (SAMPLE_DIMS, column.astype(float).reshape(shape)) for name, column in values}
    return xr.Dataset(columns, {dim: dataset[dim] for dim in SAMPLE_DIMS})


def _with_hyperparameters(model: pm.Model, process: RegisteredProcess, dataset: xr.Dataset) -> xr.Dataset:
    """Add the hyperparameters that are fixed, or that the model knows under other names."""
    renamed = dataset.rename({name: _own_name(process, str(name)) for name in dataset.data_vars})
    absent = {
        name: value
        for name, value in process.hyperparameters.items()
        if name not in renamed and getattr(value, "ndim", 0) == 0
    }
    return renamed.merge(_scalars(model, absent, dataset), compat="override") if absent else renamed


def _log_prior(model: pm.Model, process: RegisteredProcess, sampled: xr.Dataset) -> xr.Dataset | None:
    """That of each hyperparameter, for ArviZ's power scaling."""
    variables = [variable for variable in model.free_RVs if variable.name != "dd_white"]
    densities = {_own_name(process, variable.name): _scalable_density(variable).sum() for variable in variables}
    return _scalars(model, densities, sampled) if densities else None


def _scalable_density(variable: Tensor) -> Tensor:
    """No power changes a uniform density, so such a variable gives that of its normal score."""
    if not isinstance(variable.owner.op, pm.Uniform):
        return pm.logp(variable, variable, warn_rvs=False)
    lower, upper = variable.owner.op.dist_params(variable.owner)
    share = pm.math.clip((variable - lower) / (upper - lower), 1e-15, 1 - 1e-15)
    return log_normal_density(normal_quantile(share))


def _statistics(trace: xr.DataTree) -> xr.Dataset:
    """The numeric statistics; netCDF cannot hold the mixed text and None of nutpie's messages."""
    statistics = trace["sample_stats"].to_dataset() if "sample_stats" in trace.children else xr.Dataset()
    return statistics[[name for name, variable in statistics.items() if variable.dtype.kind in "biuf"]]


def _prior_of(model: pm.Model, count: int, rng: np.random.Generator) -> xr.Dataset:
    names = [variable.name for variable in model.free_RVs + model.deterministics]
    with quiet_pymc():
        drawn = pm.sample_prior_predictive(
            count, model=model, var_names=names, random_seed=rng, compile_kwargs=dict(UNCOMPILED)
        )
    return drawn["prior"].to_dataset()[names]
