"""The method `fixed`: the paper's baseline, a closed form."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesdd.basis.rows import KroneckerCovariance
from bayesdd.data.observations import Observations
from bayesdd.inference.settings import FitSettings
from bayesdd.likelihood.corrections import TypicalCorrection, at_points
from bayesdd.likelihood.draws import Draws, generator, posterior_draws, prior_draws
from bayesdd.likelihood.problem import Problem
from bayesdd.likelihood.state import Conditioned, State
from bayesdd.posterior.tree import build_tree, by_chain
from bayesdd.prior.hyperparameters import default_values
from bayesdd.prior.means import mean_on_mesh, named_mean


def fit_parts(parts: Sequence[Observations], settings: FitSettings, *, progress: bool) -> list[xr.DataTree]:
    problem, sampling = settings.problem(parts[0]), settings.sampling
    channel, mesh = problem.label.channel, problem.mesh
    # Also for a method that would infer hyperparameters, but has none left to.
    defaults: Mapping[str, Any] = (
        settings.choices(channel, mesh) if settings.infers else default_values(settings.kernel_name, channel, mesh)
    )
    values = {name: settings.fixed.get(name, value) for name, value in defaults.items()}
    state = state_of(problem, settings, settings.mean, values)
    rng, count = generator(sampling.seed, problem.stream, "fixed"), sampling.chains * sampling.draws_for("fixed")
    facts = {"method": "fixed", "draws": sampling.draws_for("fixed"), "corrections": list(state.corrections)}
    tree = build_tree(
        problem,
        settings.record(values) | facts,
        hyperparameters=repeated([values], count, sampling.chains),
        statistics=xr.Dataset(),
        draws=posterior_draws(problem, [(state, count)], rng),
        prior=prior_of(problem, [values], [state], settings.storage.prior_draws, rng),
        conditionals={"closed_form": Conditioned(problem, state).conditional},
        corrections={
            name: TypicalCorrection(
                KroneckerCovariance(*source.kernel(mesh)),
                term.weight[problem.rows.index],
                term.vanishes_at_origin,
                source.matched,
            )
            for name, source in settings.kernel_and_corrections(problem.data, mesh, values)[1].items()
            for term in [state.corrections[name]]
        },
    )
    return [tree]


def state_of(problem: Problem, settings: FitSettings, mean: str, values: Mapping[str, float]) -> State:
    kernel, corrections = settings.kernel_and_corrections(problem.data, problem.mesh, values)
    terms = {name: at_points(correction, problem) for name, correction in corrections.items()}
    on_mesh = mean_on_mesh(named_mean(mean, problem.label.channel), problem.mesh)
    return State(on_mesh, *kernel(problem.mesh), values["scatter"], terms)


def repeated(sets: list[dict[str, float]], count: int, chains: int) -> xr.Dataset:
    return by_chain({name: np.repeat([values[name] for values in sets], count) for name in sets[0]}, chains)


def prior_of(
    problem: Problem, sets: list[dict[str, float]], states: list[State], total: int, rng: np.random.Generator
) -> tuple[xr.Dataset, Draws] | None:
    if not (count := total // len(sets)):
        return None
    return repeated(sets, count, 1), prior_draws(problem, [(state, count) for state in states], rng)
