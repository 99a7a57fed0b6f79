"""The method `fixed`: the paper's baseline, a closed form."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesdd.inference.joint import scatter_at
from bayesdd.inference.settings import FitSettings
from bayesdd.likelihood.draws import Draws, generator, posterior_draws, prior_draws
from bayesdd.likelihood.problem import Problem
from bayesdd.likelihood.sample import HyperparameterSample
from bayesdd.posterior.tree import build_trees, by_chain
from bayesdd.prior.hyperparameters import default_values
from bayesdd.prior.terms import plug_in


def fit_problems(problems: Sequence[Problem], settings: FitSettings, *, progress: bool) -> list[xr.DataTree]:
    (problem,), sampling = problems, settings.sampling
    # Also for a method that would infer hyperparameters, but has none left to.
    defaults: Mapping[str, Any] = (
        settings.choices(problem)
        if settings.infers
        else default_values(settings.kernel_name, problem.label.channel, problem.mesh)
    )
    values = {name: settings.fixed.get(name, value) for name, value in defaults.items()}
    sample = HyperparameterSample(problem, settings.terms(problem, values), scatter_at(problem, values))
    rng, draws = generator(sampling.seed, problem.stream, "fixed"), sampling.draws_for("fixed")
    record = settings.record(problem) | {"hyperparameters": values, "method": "fixed", "draws": draws}
    drawn = posterior_draws(problem, [(sample, sampling.chains * draws)], rng)
    return trees_of_sets([values], [sample], drawn, record, settings.storage.prior_draws, rng)


def trees_of_sets(
    sets: Sequence[Mapping[str, float]],
    samples: Sequence[HyperparameterSample],
    draws: Draws,
    record: Mapping[str, Any],
    prior_total: int,
    rng: np.random.Generator,
) -> list[xr.DataTree]:
    """For sets of hyperparameters that the data do not weight, each with an equal share of the `draws`."""

    def repeated(count: int, chains: int) -> xr.Dataset:
        return by_chain({name: np.repeat([values[name] for values in sets], count) for name in sets[0]}, chains)

    problem, prior = samples[0].problem, None
    if count := prior_total // len(sets):
        prior = repeated(count, 1), prior_draws(problem, [(sample, count) for sample in samples], rng)
    return build_trees(
        problem,
        record,
        hyperparameters=repeated(len(draws["y"]) // len(sets), record["chains"]),
        statistics=xr.Dataset(),
        draws=draws,
        prior=prior,
        terms=plug_in([sample.terms for sample in samples[::3]]),
        scatter=np.array([samples[0].scatter]),
    )
