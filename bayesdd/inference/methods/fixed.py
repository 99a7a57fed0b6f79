"""The method `fixed`: the paper's baseline, a closed form."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesdd.inference.settings import Sampling, Storage
from bayesdd.likelihood.draws import Draws, generator, posterior_draws, prior_draws
from bayesdd.likelihood.sample import HyperparameterSample
from bayesdd.posterior.tree import build_trees, by_chain
from bayesdd.prior.bound_terms import Weight, plug_in


def trees(
    sample: HyperparameterSample,
    values: Mapping[str, float],
    record: Mapping[str, Any],
    sampling: Sampling,
    storage: Storage,
) -> list[xr.DataTree]:
    """Also for a method that would infer hyperparameters, but has none left to."""
    rng = generator(sampling.seed, sample.problem.stream, "fixed")
    record = {**record, **sampling.record("fixed"), "hyperparameters": values, "method": "fixed"}
    record["evidence"] = {"log": sample.log_evidence(), "error": 0.0}
    drawn = posterior_draws(sample.compression, [(sample, sampling.chains * record["draws"])], rng)
    return trees_of_sets([values], [sample], drawn, record, storage.prior_draws, rng)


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
    terms = dict(plug_in([sample.terms for sample in samples]))
    for name, term in terms.items() if samples[1:] else ():
        values = {
            key: np.repeat([each.terms[name].weight.values[key] for each in samples], len(draws["y"]) // len(sets), 0)
            for key in term.weight.values
        }
        terms[name] = replace(
            term,
            weight=Weight(
                term.weight.formula,
                {
                    key: each.reshape(record["chains"], len(each) // record["chains"], -1)
                    for key, each in values.items()
                },
            ),
        )
    return build_trees(
        problem,
        record,
        hyperparameters=repeated(len(draws["y"]) // len(sets), record["chains"]),
        statistics=xr.Dataset(),
        draws=draws,
        prior=prior,
        terms=terms,
        scatter=samples[0].scatter,
    )
