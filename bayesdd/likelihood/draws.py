"""Exact draws of the double distribution, and of new data, for each set of hyperparameters."""

import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from threadpoolctl import threadpool_limits

from bayesdd.arrays import Floats
from bayesdd.channels import Label
from bayesdd.errors import InputError
from bayesdd.likelihood.conditional import Conditional
from bayesdd.likelihood.problem import Problem
from bayesdd.prior.corrections import CorrectionAtPoints
from bayesdd.prior.gaussian import GaussianPrior

PRIOR_DRAWS = 500

# Arrays under their names in the saved posterior, with the draws along the first axis.
type Draws = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class State:
    """What one set of hyperparameters comes to on the mesh."""

    mean: Floats
    plane: Floats
    t: Floats
    scatter: Floats | float
    corrections: Mapping[str, CorrectionAtPoints] = field(default_factory=dict)

    def prior(self) -> GaussianPrior:
        return GaussianPrior.build(self.mean, self.plane, self.t)


def generator(seed: int, label: Label, purpose: str) -> np.random.Generator:
    """One stream for each reconstruction, or replicas of different channels would be spuriously correlated."""
    return np.random.default_rng([seed, zlib.crc32(f"{label.file_stem} {purpose}".encode())])


def given_data(problem: Problem, state: State, prior: GaussianPrior) -> Conditional:
    """The conditional on the data, which come first in its rows, and on the constraints."""
    exact, noise = len(problem.exact_values), problem.noise_covariance(state.scatter)
    for correction in state.corrections.values():
        noise += correction.covariance
    return Conditional(
        prior.mean,
        prior.covariance,
        problem.rows.joined(problem.exact_rows),
        np.concatenate([problem.data.value, problem.exact_values]),
        np.pad(noise, (0, exact)) if exact else noise,
    )


def posterior_draws(problem: Problem, state: State, count: int, rng: np.random.Generator) -> Draws:
    prior, points = state.prior(), len(problem.data)
    conditional = given_data(problem, state, prior)
    dd, noise = prior.draw(count, rng), np.zeros((count, len(conditional.values)))
    terms = {name: correction.draw(count, rng) for name, correction in state.corrections.items()}
    noise[:, :points] = problem.draw_noise(state.scatter, count, rng) + sum(terms.values())
    weights = conditional.weights(dd, noise)
    # Matheron's rule moves each part of the data by its own covariance times the same weights.
    terms = {name: term + weights[:, :points] @ state.corrections[name].covariance for name, term in terms.items()}
    return _with_new_data(problem, state, conditional.update(dd, weights), terms, rng) | {
        "log_likelihood": np.tile(conditional.leave_one_out()[:points], (count, 1)),
        "kernel_eigenvalue": np.full(count, prior.lowest_eigenvalue),
        "clipping_shift": np.full(count, _clipping_shift(prior, conditional)),
    }


def _clipping_shift(prior: GaussianPrior, conditional: Conditional) -> float:
    """What clipping the kernel adds to ln p(y), which the sampler saw without it."""
    if prior.lowest_eigenvalue == 0:
        return 0.0
    try:
        return conditional.log_evidence() - replace(conditional, prior_covariance=prior.unclipped).log_evidence()
    except InputError:
        return np.inf


def prior_draws(problem: Problem, state: State, count: int, rng: np.random.Generator) -> Draws:
    """Draws that know the constraints but not the data."""
    prior, exact = state.prior(), len(problem.exact_values)
    dd = prior.draw(count, rng)
    if exact:
        no_noise = np.zeros((exact, exact))
        conditional = Conditional(prior.mean, prior.covariance, problem.exact_rows, problem.exact_values, no_noise)
        dd = conditional.update(dd, conditional.weights(dd, np.zeros(exact)))
    terms = {name: correction.draw(count, rng) for name, correction in state.corrections.items()}
    return _with_new_data(problem, state, dd, terms, rng)


def _with_new_data(problem: Problem, state: State, dd: Floats, terms: Draws, rng: np.random.Generator) -> Draws:
    y = problem.rows.apply_to_draws(dd) + sum(terms.values()) + problem.draw_noise(state.scatter, len(dd), rng)
    # Single precision halves the file; its rounding, 6e-8, is far below any band.
    return {name: array.astype(np.float32) for name, array in ({"dd": dd, "y": y} | terms).items()}


def draw_for_each(
    draw: Callable[[Problem, State, int, np.random.Generator], Draws],
    problem: Problem,
    states: Iterable[State],
    count: int,
    rng: np.random.Generator,
    report: Callable[[int], None] = lambda _: None,
) -> Draws:
    """`count` draws for each state."""
    parts: list[Draws] = []
    # One thread is as fast at these sizes, and gives the same bits on any number of cores.
    with threadpool_limits(1):
        for state in states:
            parts.append(draw(problem, state, count, rng))
            report(len(parts))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
