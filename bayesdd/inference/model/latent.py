"""Predictions and leave-one-out densities of a model with an explicit double distribution."""

import numpy as np
import pymc as pm
import xarray as xr
from scipy import stats

from bayesdd.errors import InputError
from bayesdd.inference.model.evaluation import UNCOMPILED, each_draw, quiet_pymc
from bayesdd.inference.model.record import Record
from bayesdd.likelihood.conditional import normal_leave_one_out
from bayesdd.likelihood.draws import Draws
from bayesdd.prior.terms import DD
from bayesdd.vocabulary.arrays import Tensor


def _observed(model: pm.Model) -> Tensor:
    if len(model.observed_RVs) != 1:
        raise InputError(
            f"this model has {len(model.observed_RVs)} observed variables. Give LatentDD exactly one, "
            "with observed=data.value."
        )
    return model.observed_RVs[0]


def latent_draws(model: pm.Model, record: Record, dataset: xr.Dataset, rng: np.random.Generator) -> Draws:
    name = _observed(model).name
    with quiet_pymc():
        predicted = pm.sample_posterior_predictive(
            dataset,
            model=model,
            var_names=[name],
            random_seed=rng,
            progressbar=False,
            compile_kwargs=dict(UNCOMPILED),
        )
    y = predicted["posterior_predictive"][name].values
    if y.shape[2:] != record.problem.data.value.shape:
        raise InputError(f"the observed variable {name} has the shape {y.shape[2:]}. Give it observed=data.value.")
    dd = np.array([value for (value,) in each_draw(model, [model[DD]], dataset)], dtype=np.float32)
    return {"dd": dd, "y": y}


def latent_posterior_draws(model: pm.Model, record: Record, sampled: xr.Dataset, rng: np.random.Generator) -> Draws:
    """The same variables as `posterior_draws`, but each point's distribution is conditional on the draw's DD too."""
    observed, draws = _observed(model), latent_draws(model, record, sampled, rng)
    value = model.rvs_to_values[observed]
    density = np.array([each for (each,) in each_draw(model, [pm.logp(observed, value)], sampled)])
    # For correlated points PyMC gives only the density of all together.
    left_out = _given_the_others(model, sampled, rng) if observed.owner.op.ndim_supp else {"log_likelihood": density}
    joint = density.reshape(len(density), -1).sum(axis=1)
    return draws | {"replicated": draws["y"], "joint_log_likelihood": joint} | left_out


def _given_the_others(model: pm.Model, sampled: xr.Dataset, rng: np.random.Generator) -> Draws:
    observed = _observed(model)
    value, op = model.rvs_to_values[observed], observed.owner.op
    if not isinstance(op, pm.MvNormal | pm.MvStudentT):
        raise InputError(
            f"no leave-one-out density is known for {op.name}. Use MvNormal, MvStudentT, or independent points."
        )
    densities, draws = [], []
    for y, *freedom, mean, matrix in each_draw(model, [value, *op.dist_params(observed.owner)], sampled):
        inverse = np.linalg.inv(matrix)
        weights, precision = inverse @ (y - mean), np.diag(inverse)
        if freedom:
            # A conditional of Student's t is Student's t, with a scale that the other points' χ² sets.
            others = (y - mean) @ weights - weights**2 / precision
            nu = freedom[0] + len(y) - 1
            scale, unit = np.sqrt((freedom[0] + others) / nu / precision), rng.standard_t(nu, len(y))
            densities.append(stats.t.logpdf(weights / precision, nu, scale=scale))
        else:
            scale, unit = precision**-0.5, rng.standard_normal(len(y))
            densities.append(normal_leave_one_out(weights, precision))
        draws.append(y - weights / precision + scale * unit)
    return {"log_likelihood": np.array(densities), "y": np.array(draws)}
