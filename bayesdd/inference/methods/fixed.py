"""The method `fixed`: the paper's baseline, a closed form."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from bayesdd.inference.settings import FitSettings
from bayesdd.likelihood.draws import (
    PRIOR_DRAWS,
    State,
    draw_for_each,
    generator,
    given_data,
    posterior_draws,
    prior_draws,
)
from bayesdd.likelihood.problem import Problem
from bayesdd.posterior.tree import build_tree, by_chain
from bayesdd.prior.hyperparameters import baseline
from bayesdd.prior.kernels import named_kernel
from bayesdd.prior.means import mean_on_mesh, named_mean


def fit_fixed(problem: Problem, settings: FitSettings) -> xr.DataTree:
    sampling = settings.sampling
    values = {
        name: settings.fixed.get(name, value) for name, value in baseline(problem.label.channel, problem.mesh).items()
    }
    state = state_of(problem, settings.kernel, settings.mean, values)
    rng, count = generator(sampling.seed, problem.label, "fixed"), sampling.chains * sampling.draws_for("fixed")
    return build_tree(
        problem,
        replace(settings, method="fixed").record(values),
        hyperparameters=repeated([values], count, sampling.chains),
        statistics=xr.Dataset(),
        draws=draw_for_each(posterior_draws, problem, [state], count, rng),
        prior=(
            repeated([values], PRIOR_DRAWS, 1),
            draw_for_each(prior_draws, problem, [state], PRIOR_DRAWS, rng),
        ),
        closed_form=given_data(problem, state, state.prior()),
    )


def state_of(problem: Problem, kernel: str, mean: str, values: Mapping[str, float]) -> State:
    plane, t = named_kernel(kernel, problem.label.channel, values)(problem.mesh)
    return State(mean_on_mesh(named_mean(mean, problem.label.channel), problem.mesh), plane, t, values["scatter"])


def repeated(sets: list[dict[str, float]], count: int, chains: int) -> xr.Dataset:
    return by_chain({name: np.repeat([values[name] for values in sets], count) for name in sets[0]}, chains)
