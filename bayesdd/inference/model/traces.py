"""From a sampler's trace to a whole posterior: the double distribution, prior draws, predictions and LOO."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayesdd.arrays import Tensor
from bayesdd.errors import InputError, check_count
from bayesdd.inference.model.binding import Binding, binding_of
from bayesdd.inference.model.evaluation import UNCOMPILED, each_draw, quiet_pymc
from bayesdd.inference.model.latent import latent_draws, pointwise_density
from bayesdd.likelihood.draws import PRIOR_DRAWS, Draws, State, draw_for_each, generator, posterior_draws, prior_draws
from bayesdd.posterior.posterior import Posterior, announced
from bayesdd.posterior.tree import SAMPLE_DIMS, build_tree
from bayesdd.prior.corrections import CorrectionAtPoints
from bayesdd.progress import progress_bar


def from_trace(
    trace: xr.DataTree, model: pm.Model | None = None, *, name: str | None = None, seed: int = 0, progress: bool = True
) -> Posterior:
    """Complete the result of your own `pm.sample` on a model that holds a `MarginalDD` or a `LatentDD`.

    Where the model holds several, `name` is that of the nested model whose posterior is wanted.
    """
    check_count("seed", seed, 0)
    model = pm.modelcontext(model)
    return announced(tree_from_trace(trace, model, binding_of(model, name), {"seed": int(seed)}, progress=progress))


def tree_from_trace(
    trace: xr.DataTree, model: pm.Model, binding: Binding, settings: Mapping[str, Any], *, progress: bool
) -> xr.DataTree:
    rng = generator(settings["seed"], binding.problem.label, f"draws {binding.prefix}")
    names = [variable.name for variable in model.free_RVs + model.deterministics]
    sampled = trace["posterior"].to_dataset() if "posterior" in trace.children else xr.Dataset()
    if missing := [variable.name for variable in model.free_RVs if variable.name not in sampled]:
        raise InputError(f"the trace has no posterior draws of {', '.join(missing)}. Give the trace of this model.")
    sampled = sampled[[name for name in names if name in sampled]].transpose(*SAMPLE_DIMS, ...)
    prior = _prior_of(model, names, rng)

    if binding.latent is None:
        size = sampled.sizes["chain"] * sampled.sizes["draw"]
        with progress_bar(f"{binding.problem.label}: drawing the DD", size, show=progress) as report:
            draws = draw_for_each(posterior_draws, binding.problem, _states(model, binding, sampled), 1, rng, report)
    else:
        draws = latent_draws(model, binding, sampled, rng) | {"log_likelihood": pointwise_density(model, sampled)}

    def prior_part(prior: xr.Dataset) -> tuple[xr.Dataset, Draws]:
        if binding.latent is None:
            drawn = draw_for_each(prior_draws, binding.problem, _states(model, binding, prior), 1, rng)
        else:
            drawn = latent_draws(model, binding, prior, rng)
        return _with_hyperparameters(model, binding, prior), drawn

    composed = {
        "method": "nuts",
        "kernel": binding.kernel_name,
        "mean": binding.mean_name,
        "hyperparameters": {variable.name: pm.printing.str_for_dist(variable) for variable in model.free_RVs},
    }
    notes = [*settings.get("notes", []), *["There are no prior draws, because a prior is improper."] * (prior is None)]
    facts = {
        "form": "marginal" if binding.latent is None else "latent",
        "sampled": [_own_name(binding, variable.name) for variable in model.free_RVs],
        "corrections": list(binding.corrections),
        "chains": sampled.sizes["chain"],
        "draws": sampled.sizes["draw"],
        "notes": notes,
    }
    return build_tree(
        binding.problem,
        composed | dict(settings) | facts,
        hyperparameters=_with_hyperparameters(model, binding, sampled),
        statistics=_statistics(trace),
        draws=draws,
        prior=None if prior is None else prior_part(prior),
        log_prior=_log_prior(model, binding, sampled),
    )


def _states(model: pm.Model, binding: Binding, dataset: xr.Dataset) -> Iterator[State]:
    outputs = [binding.mean, binding.covariance.plane, binding.covariance.t, binding.hyperparameters["scatter"]]
    outputs += [tensor for correction in binding.corrections.values() for tensor in correction[:3]]
    for mean, plane, t, scatter, *others in each_draw(model, outputs, dataset):
        corrections = {
            name: CorrectionAtPoints(binding.problem.rows, gram, kernel_t, weight, bound.vanishes_at_origin)
            for (name, bound), (gram, kernel_t, weight) in zip(
                binding.corrections.items(), itertools.batched(others, 3), strict=True
            )
        }
        yield State(mean, plane, t, scatter, corrections)


def _own_name(binding: Binding, name: str) -> str:
    """In a nested model's posterior its own variables lose their prefix."""
    return name.removeprefix(f"{binding.prefix}::")


def _scalars(model: pm.Model, expressions: Mapping[str, Tensor], dataset: xr.Dataset) -> xr.Dataset:
    values = np.array(list(each_draw(model, list(expressions.values()), dataset)), dtype=float)
    shape = dataset.sizes["chain"], dataset.sizes["draw"]
    columns = {name: (SAMPLE_DIMS, values[:, i].reshape(shape)) for i, name in enumerate(expressions)}
    return xr.Dataset(columns, {dim: dataset[dim] for dim in SAMPLE_DIMS})


def _with_hyperparameters(model: pm.Model, binding: Binding, dataset: xr.Dataset) -> xr.Dataset:
    """Add the hyperparameters that are fixed, or that the model knows under other names."""
    renamed = dataset.rename({name: _own_name(binding, str(name)) for name in dataset.data_vars})
    absent = {
        name: value
        for name, value in binding.hyperparameters.items()
        if name not in renamed and getattr(value, "ndim", 0) == 0
    }
    return renamed.merge(_scalars(model, absent, dataset), compat="override") if absent else renamed


def _log_prior(model: pm.Model, binding: Binding, sampled: xr.Dataset) -> xr.Dataset | None:
    """That of each hyperparameter, for ArviZ's power scaling."""
    densities = {
        _own_name(binding, variable.name): pm.logp(variable, variable, warn_rvs=False).sum()
        for variable in model.free_RVs
        if variable.name != "dd_white"
    }
    return _scalars(model, densities, sampled) if densities else None


def _statistics(trace: xr.DataTree) -> xr.Dataset:
    """The numeric statistics; netCDF cannot hold the mixed text and None of nutpie's messages."""
    statistics = trace["sample_stats"].to_dataset() if "sample_stats" in trace.children else xr.Dataset()
    return statistics[[name for name, variable in statistics.items() if variable.dtype.kind in "biuf"]]


def _prior_of(model: pm.Model, names: list[str], rng: np.random.Generator) -> xr.Dataset | None:
    if any(isinstance(variable.owner.op, pm.Flat | pm.HalfFlat) for variable in model.free_RVs):
        return None
    with quiet_pymc():
        drawn = pm.sample_prior_predictive(
            PRIOR_DRAWS, model=model, var_names=names, random_seed=rng, compile_kwargs=dict(UNCOMPILED)
        )
    return drawn["prior"].to_dataset()[names]
