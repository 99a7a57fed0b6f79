"""From a sampler's trace to a whole posterior: the double distribution, prior draws, predictions and LOO."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayesdd.errors import Diagnostic, InputError, check_count
from bayesdd.inference.joint import check_one_channel
from bayesdd.inference.model.evaluation import (
    UNCOMPILED,
    GraphEvaluator,
    default_pytensor,
    draw_count,
    has_improper_prior,
    quiet_pymc,
    spread_over,
)
from bayesdd.inference.model.interpreter import interpreted
from bayesdd.inference.model.latent import latent_draws, latent_posterior_draws
from bayesdd.inference.model.log_density import LogDensity
from bayesdd.inference.model.record import Record, process_of
from bayesdd.inference.model.samples import LARGEST_COMPRESSION_ERROR, ProcessSamples
from bayesdd.inference.model.transforms import log_normal_density, normal_quantile
from bayesdd.likelihood.draws import PRIOR_DRAWS, generator, prior_draws
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.messages.progress import progress_bar
from bayesdd.posterior.posterior import Posterior, with_warnings
from bayesdd.posterior.stored_terms import SAMPLE_DIMS
from bayesdd.posterior.tree import build_trees
from bayesdd.vocabulary.arrays import Tensor

# A trace is another model's if their log-densities differ, at these many draws, by more than a constant and this much.
_COMPARED_DRAWS, _OTHER_DENSITY = 16, 0.5


@explains_lack_of_memory
def from_trace(
    trace: xr.DataTree, model: pm.Model | None = None, *, name: str | None = None, seed: int = 0, progress: bool = True
) -> Posterior:
    """Complete the result of your own `pm.sample` on a model from `build_model`, `MarginalDD` or `LatentDD`.

    Parameters
    ----------
    trace
        What `pm.sample` returned. One that was sampled on other data, or before `pm.set_data`, is refused.
    model
        The PyMC model; by default that of the enclosing `with` block.
    name
        Where the model holds several double distributions, the name of the nested model whose posterior is wanted.
    seed
        The same seed gives the same result.
    progress
        Whether to show the progress of the work.

    Returns
    -------
    Posterior
        The trace, with draws of the double distribution, predictions of the data and diagnostics.
    """
    check_count("seed", seed, 0)
    model = pm.modelcontext(model).root
    samples, sampled = ProcessSamples(model, process_of(model, name)), sampled_variables(trace, model)
    check_one_channel(samples.record.problem, "sample_all")
    _check_origin(trace, model, sampled)
    error, warnings = samples.compression_error(sampled), []
    if error > LARGEST_COMPRESSION_ERROR:
        text = (
            f"The sampler saw a compressed likelihood whose logarithm is off by up to {error:.2g} at its draws. The "
            "model now has the dense form: sample it again."
        )
        warnings.append(Diagnostic("inexact-compression", text))
        samples.record.compress([])
    settings = {"method": "nuts", "seed": int(seed), "warnings": warnings}
    (tree,) = trees_from_trace(trace, samples, settings, error, PRIOR_DRAWS, progress=progress)
    return with_warnings(Posterior(tree))


def sampled_variables(trace: xr.DataTree, model: pm.Model) -> xr.Dataset:
    sampled = trace["posterior"].to_dataset() if "posterior" in trace.children else xr.Dataset()
    if missing := [variable.name for variable in model.free_RVs if variable.name not in sampled]:
        raise InputError(f"the trace has no posterior draws of {', '.join(missing)}. Give the trace of this model.")
    names = [variable.name for variable in model.free_RVs + model.deterministics]
    if broken := [each.name for each in model.free_RVs if not np.isfinite(sampled[each.name].values).all()]:
        raise InputError(
            f"the trace has NaN or an infinite value in {', '.join(broken)}. Sample again, or drop those draws."
        )
    return sampled[[name for name in names if name in sampled]].transpose(*SAMPLE_DIMS, ...)


@default_pytensor()
def _check_origin(trace: xr.DataTree, model: pm.Model, sampled: xr.Dataset) -> None:
    """By the data that the trace holds, and by the log-density that its sampler saw."""
    data = {each.name: each for each in model.data_vars}
    data |= {each.name: model.rvs_to_values[each] for each in model.observed_RVs}
    groups = [trace[name] for name in ("observed_data", "constant_data") if name in trace.children]
    stored = {name: np.ravel(each) for group in groups for name, each in group.data_vars.items()}
    for name, value in zip(data, map(np.ravel, interpreted([], list(data.values()))()), strict=True):
        then = stored.get(name, value)
        if then.size != value.size or not np.allclose(then, value, rtol=1e-6, atol=0, equal_nan=True):
            raise InputError(
                f"the trace was sampled with other values of {name} than the model has. Sample this model again."
            )
    statistics = _statistics(trace)
    seen = statistics.get("lp", statistics.get("logp"))
    if seen is None or seen.sizes != {dim: sampled.sizes[dim] for dim in SAMPLE_DIMS}:
        return
    transforms = model.rvs_to_transforms
    values = [
        transforms[each].forward(each, *each.owner.inputs) if transforms[each] else each for each in model.free_RVs
    ]
    positions, density = spread_over(sampled, _COMPARED_DRAWS), LogDensity(model)
    own = density(
        np.array([np.concatenate(each, axis=None) for each in GraphEvaluator(model, values).at(sampled, positions)])
    )
    if np.ptp(own - seen.transpose(*SAMPLE_DIMS).values.ravel()[positions]) > _OTHER_DENSITY:
        raise InputError(
            "the log-density that the trace records is not this model's, so its errors, kinematics or priors were "
            "others. Sample this model again."
        )


@default_pytensor()
def trees_from_trace(
    trace: xr.DataTree,
    samples: ProcessSamples,
    settings: Mapping[str, Any],
    compression_error: float,
    prior_count: int,
    *,
    progress: bool,
) -> list[xr.DataTree]:
    """`settings` are the sampler's."""
    model, record, problem = samples.model, samples.record, samples.record.problem
    sampled, rng = (
        sampled_variables(trace, model),
        generator(settings["seed"], problem.stream, f"draws {record.prefix}"),
    )
    notes, prior = list(settings.get("notes", [])), None
    if has_improper_prior(model) or model.potentials:
        cause = "PyMC cannot draw from a potential" if model.potentials else "a prior is improper"
        notes.append(f"There are no prior draws, because {cause}.")
    elif prior_count:
        drawn = _prior_of(model, prior_count, rng)
        on_mesh = (
            latent_draws(model, record, drawn, rng)
            if record.is_latent
            else prior_draws(problem, ((each, 1) for each in samples.at(drawn)), rng)
        )
        prior = _with_hyperparameters(samples, drawn), on_mesh
    with progress_bar(
        f"{problem.label}: drawing the DD", draw_count(sampled), show=progress and not record.is_latent
    ) as report:
        draws = (
            latent_posterior_draws(model, record, sampled, rng)
            if record.is_latent
            else samples.posterior_draws(sampled, rng, report)
        )

    # `pm.do` may have fixed a variable that had a prior.
    free = {each.name: each for each in model.free_RVs}
    fixed = [_own_name(model, record, name) for name in record.variables if name not in free]
    priors = {name: each for name, each in record.settings.get("hyperparameters", {}).items() if name not in fixed}
    facts = {
        "hyperparameters": {
            name: pm.printing.str_for_dist(each) for name, each in free.items() if name not in record.variables
        }
        | priors,
        "form": "latent" if record.is_latent else "marginal",
        "sampled": [_own_name(model, record, name) for name in free],
        "chains": sampled.sizes["chain"],
        "draws": sampled.sizes["draw"],
        "compression": {"directions": len(record.compression.kept), "error": compression_error},
        "notes": notes,
        "warnings": [*record.settings["warnings"], *settings.get("warnings", [])],
    }
    terms, scatter = samples.plug_in(sampled)
    return build_trees(
        problem,
        {**record.settings, **settings, **facts},
        hyperparameters=_with_hyperparameters(samples, sampled),
        statistics=_statistics(trace),
        draws=draws,
        prior=prior,
        terms=terms,
        scatter=scatter,
        log_prior=_log_prior(model, record, sampled),
    )


def _own_name(model: pm.Model, record: Record, name: str) -> str:
    """In a nested model's posterior its own variables lose their prefix, unless the outer model has that name."""
    short = name.removeprefix(f"{record.prefix}::")
    return name if short in model.named_vars else short


def _scalars(model: pm.Model, expressions: Mapping[str, Tensor], dataset: xr.Dataset) -> xr.Dataset:
    shape = dataset.sizes["chain"], dataset.sizes["draw"]
    values = zip(expressions, GraphEvaluator(model, list(expressions.values())).of(dataset), strict=True)
    columns = {name: (SAMPLE_DIMS, column.astype(float).reshape(shape)) for name, column in values}
    return xr.Dataset(columns, {dim: dataset[dim] for dim in SAMPLE_DIMS})


def _with_hyperparameters(samples: ProcessSamples, dataset: xr.Dataset) -> xr.Dataset:
    """Add the hyperparameters that are fixed, or that the model knows under other names."""
    model, record = samples.model, samples.record
    renamed = dataset.rename({name: _own_name(model, record, str(name)) for name in dataset.data_vars})
    absent = {
        name: value
        for name, value in record.at(samples.expressions)[2].items()
        if name not in renamed and getattr(value, "ndim", 0) == 0
    }
    return renamed.merge(_scalars(model, absent, dataset), compat="override") if absent else renamed


def _log_prior(model: pm.Model, record: Record, sampled: xr.Dataset) -> xr.Dataset | None:
    """That of each hyperparameter, for ArviZ's power scaling."""
    variables = [variable for variable in model.free_RVs if variable.name != "dd_white"]
    densities = {_own_name(model, record, variable.name): _scalable_density(variable).sum() for variable in variables}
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
