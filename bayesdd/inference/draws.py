"""Exact draws of the double distribution, and of new data, for each set of hyperparameters."""

import itertools
import os
import zlib
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from bayesdd.arrays import Floats
from bayesdd.channels import Label
from bayesdd.errors import InputError
from bayesdd.inference.gaussian import Conditional, GaussianPrior
from bayesdd.inference.problem import Problem

PRIOR_DRAWS = 500

# Arrays under their names in the saved posterior, with the draws along the first axis.
type Draws = dict[str, np.ndarray]

_STATES_AT_ONCE = 32


@dataclass(frozen=True, eq=False)
class State:
    """What one set of hyperparameters comes to on the mesh."""

    mean: Floats
    plane: Floats
    t: Floats
    scatter: Floats | float

    def prior(self) -> GaussianPrior:
        return GaussianPrior.build(self.mean, self.plane, self.t)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def generator(seed: int, label: Label, purpose: str) -> np.random.Generator:
    """One stream for each reconstruction, or replicas of different channels would be spuriously correlated."""
    return np.random.default_rng([seed, zlib.crc32(f"{label.file_stem} {purpose}".encode())])


def given_data(problem: Problem, prior: GaussianPrior, scatter: Floats | float) -> Conditional:
    """The conditional on the data, which come first in its rows, and on the constraints."""
    exact, noise = len(problem.exact_values), problem.noise_covariance(scatter)
    return Conditional(
        prior.mean,
        prior.covariance,
        problem.rows.joined(problem.exact_rows),
        np.concatenate([problem.data.value, problem.exact_values]),
        np.pad(noise, (0, exact)) if exact else noise,
    )


def posterior_draws(problem: Problem, state: State, count: int, rng: np.random.Generator) -> Draws:
    prior = state.prior()
    conditional = given_data(problem, prior, state.scatter)
    noise = np.pad(problem.draw_noise(state.scatter, count, rng), [(0, 0), (0, len(problem.exact_values))])
    dd = prior.draw(count, rng)
    draws = _with_new_data(problem, state, conditional.update(dd, conditional.weights(dd, noise)), rng)
    return draws | {
        "log_likelihood": np.tile(conditional.leave_one_out()[: len(problem.data)], (count, 1)),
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
    return _with_new_data(problem, state, dd, rng)


def _with_new_data(problem: Problem, state: State, dd: Floats, rng: np.random.Generator) -> Draws:
    y = problem.rows.apply_to_draws(dd) + problem.draw_noise(state.scatter, len(dd), rng)
    # Single precision halves the file; its rounding, 6e-8, is far below any band.
    return {"dd": dd.astype(np.float32), "y": y}


def draw_for_each(
    draw: Callable[[Problem, State, int, np.random.Generator], Draws],
    problem: Problem,
    states: Iterable[State],
    count: int,
    rng: np.random.Generator,
    report: Callable[[int], None] = lambda _: None,
) -> Draws:
    """`count` draws for each state, on all cores. Each state has its own stream, so the cores do not matter."""
    parts: list[Draws] = []
    with threadpool_limits(1), ThreadPoolExecutor(available_cores()) as pool:
        for batch in itertools.batched(states, _STATES_AT_ONCE):
            parts += pool.map(lambda state, stream: draw(problem, state, count, stream), batch, rng.spawn(len(batch)))
            report(len(parts))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
