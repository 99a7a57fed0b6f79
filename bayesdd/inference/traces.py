"""From a sampler's trace to a whole posterior: the double distribution, prior draws, predictions and LOO."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from scipy import stats

from bayesdd.arrays import Floats, Tensor
from bayesdd.errors import InputError, check_count
from bayesdd.inference.draws import (
    PRIOR_DRAWS,
    Draws,
    State,
    draw_for_each,
    generator,
    posterior_draws,
    prior_draws,
)
from bayesdd.inference.gaussian import normal_leave_one_out
from bayesdd.inference.posterior import Posterior, announced
from bayesdd.inference.processes import Binding, binding_of
from bayesdd.inference.tree import SAMPLE_DIMS, build_tree
from bayesdd.progress import progress_bar

# These graphs are a few large NumPy calls: compiling them would take longer than running them.
_UNCOMPILED = {"mode": "FAST_COMPILE"}


def from_trace(trace: xr.DataTree, model: pm.Model | None = None, *, seed: int = 0, progress: bool = True) -> Posterior:
    """Complete the result of your own `pm.sample` on a model that holds a `MarginalDD` or a `LatentDD`."""
    check_count("seed", seed, 0)
    return announced(tree_from_trace(trace, pm.modelcontext(model), {"seed": int(seed)}, progress=progress))


def tree_from_trace(trace: xr.DataTree, model: pm.Model, settings: Mapping[str, Any], *, progress: bool) -> xr.DataTree:
    binding = binding_of(model)
    rng = generator(settings["seed"], binding.problem.label, "draws")
    names = [variable.name for variable in model.free_RVs + model.deterministics]
    sampled = trace["posterior"].to_dataset() if "posterior" in trace.children else xr.Dataset()
    if missing := [variable.name for variable in model.free_RVs if variable.name not in sampled]:
        raise InputError(f"the trace has no posterior draws of {', '.join(missing)}. Give the trace of this model.")
    sampled = sampled[[name for name in names if name in sampled]].transpose(*SAMPLE_DIMS, ...)
    prior = _prior_of(model, names, rng)

    notes = [*settings.get("notes", []), *["There are no prior draws, because a prior is improper."] * (prior is None)]
    if binding.latent is None:
        size = sampled.sizes["chain"] * sampled.sizes["draw"]
        with progress_bar(f"{binding.problem.label}: drawing the DD", size, show=progress) as report:
            draws = draw_for_each(posterior_draws, binding.problem, _states(model, binding, sampled), 1, rng, report)
    else:
        draws = _latent_draws(model, binding, sampled, rng) | {"log_likelihood": _pointwise(model, sampled)}

    def prior_part(prior: xr.Dataset) -> tuple[xr.Dataset, Draws]:
        if binding.latent is None:
            drawn = draw_for_each(prior_draws, binding.problem, _states(model, binding, prior), 1, rng)
        else:
            drawn = _latent_draws(model, binding, prior, rng)
        return _with_hyperparameters(model, binding, prior), drawn

    composed = {
        "method": "nuts",
        "kernel": binding.kernel_name,
        "mean": binding.mean_name,
        "hyperparameters": {variable.name: variable.str_repr() for variable in model.free_RVs},
    }
    facts = {
        "form": "marginal" if binding.latent is None else "latent",
        "sampled": [variable.name for variable in model.free_RVs],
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
    )


def _each_draw(model: pm.Model, outputs: Sequence[Tensor], dataset: xr.Dataset) -> Iterator[list[Floats]]:
    """The value of `outputs` at each draw of the model's free variables."""
    tensors = [pt.as_tensor(output, dtype="float64") if np.isscalar(output) else output for output in outputs]
    function = pytensor.function(
        model.free_RVs, list(map(pt.as_tensor, tensors)), on_unused_input="ignore", **_UNCOMPILED
    )
    columns = [dataset[variable.name].values.astype(variable.dtype) for variable in model.free_RVs]
    for position in np.ndindex(dataset.sizes["chain"], dataset.sizes["draw"]):
        yield function(*(column[position] for column in columns))


def _states(model: pm.Model, binding: Binding, dataset: xr.Dataset) -> Iterator[State]:
    outputs = [
        binding.mean,
        binding.covariance.plane,
        binding.covariance.t,
        binding.hyperparameters["scatter"],
    ]
    return (State(*values) for values in _each_draw(model, outputs, dataset))


def _with_hyperparameters(model: pm.Model, binding: Binding, dataset: xr.Dataset) -> xr.Dataset:
    """Add the hyperparameters that are fixed, or that the model knows under other names."""
    absent = {
        name: value
        for name, value in binding.hyperparameters.items()
        if name not in dataset and getattr(value, "ndim", 0) == 0
    }
    if not absent:
        return dataset
    values = np.array(list(_each_draw(model, list(absent.values()), dataset)), dtype=float)
    shape = dataset.sizes["chain"], dataset.sizes["draw"]
    return dataset.assign({name: (SAMPLE_DIMS, values[:, i].reshape(shape)) for i, name in enumerate(absent)})


def _statistics(trace: xr.DataTree) -> xr.Dataset:
    """The numeric statistics; netCDF cannot hold the mixed text and None of nutpie's messages."""
    statistics = trace["sample_stats"].to_dataset() if "sample_stats" in trace.children else xr.Dataset()
    return statistics[[name for name, variable in statistics.items() if variable.dtype.kind in "biuf"]]


@contextmanager
def _quiet_pymc() -> Iterator[None]:
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)


def _prior_of(model: pm.Model, names: list[str], rng: np.random.Generator) -> xr.Dataset | None:
    if any(isinstance(variable.owner.op, pm.Flat | pm.HalfFlat) for variable in model.free_RVs):
        return None
    with _quiet_pymc():
        drawn = pm.sample_prior_predictive(
            PRIOR_DRAWS, model=model, var_names=names, random_seed=rng, compile_kwargs=dict(_UNCOMPILED)
        )
    return drawn["prior"].to_dataset()[names]


def _observed(model: pm.Model) -> Tensor:
    if len(model.observed_RVs) != 1:
        raise InputError(
            f"this model has {len(model.observed_RVs)} observed variables. Give LatentDD exactly one, "
            "with observed=data.value."
        )
    return model.observed_RVs[0]


def _latent_draws(model: pm.Model, binding: Binding, dataset: xr.Dataset, rng: np.random.Generator) -> Draws:
    name = _observed(model).name
    with _quiet_pymc():
        predicted = pm.sample_posterior_predictive(
            dataset,
            model=model,
            var_names=[name],
            random_seed=rng,
            progressbar=False,
            compile_kwargs=dict(_UNCOMPILED),
        )
    y = predicted["posterior_predictive"][name].values
    if y.shape[2:] != binding.problem.data.value.shape:
        raise InputError(f"the observed variable {name} has the shape {y.shape[2:]}. Give it observed=data.value.")
    dd = np.array([value for (value,) in _each_draw(model, [binding.latent], dataset)], dtype=np.float32)
    return {"dd": dd, "y": y}


def _pointwise(model: pm.Model, sampled: xr.Dataset) -> Floats:
    """ln p(y_i | all other y, the draw). For correlated points PyMC gives only the density of all together."""
    observed = _observed(model)
    value, op = model.rvs_to_values[observed], observed.owner.op
    if op.ndim_supp == 0:
        return np.array([density for (density,) in _each_draw(model, [pm.logp(observed, value)], sampled)])
    if not isinstance(op, pm.MvNormal | pm.MvStudentT):
        raise InputError(
            f"no leave-one-out density is known for {op.name}. Use MvNormal, MvStudentT, or independent points."
        )
    rows = []
    for y, *freedom, mean, matrix in _each_draw(model, [value, *op.dist_params(observed.owner)], sampled):
        inverse = np.linalg.inv(matrix)
        weights, precision = inverse @ (y - mean), np.diag(inverse)
        if freedom:
            # A conditional of Student's t is Student's t, with a scale that the other points' χ² sets.
            others = (y - mean) @ weights - weights**2 / precision
            nu = freedom[0] + len(y) - 1
            rows.append(stats.t.logpdf(weights / precision, nu, scale=np.sqrt((freedom[0] + others) / nu / precision)))
        else:
            rows.append(normal_leave_one_out(weights, precision))
    return np.array(rows)
