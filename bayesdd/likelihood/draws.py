"""Exact draws of the double distribution, and of new data, for each set of hyperparameters."""

import itertools
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from bayesdd.arrays import Floats
from bayesdd.errors import InputError
from bayesdd.likelihood.conditional import Conditional, normal_leave_one_out
from bayesdd.likelihood.problem import Problem
from bayesdd.likelihood.state import Conditioned, State
from bayesdd.prior.gaussian import GaussianPrior

PRIOR_DRAWS = 500

# Arrays under their names in the saved posterior, with the draws along the first axis.
type Draws = dict[str, np.ndarray]
# Each state, with the number of draws to make from it.
type States = Iterable[tuple[State, int]]

# Products with matrices over all the points wait for this many states, so that each is read from memory once.
_BATCH = 200


def generator(seed: int, *names: str) -> np.random.Generator:
    """Another stream of random numbers for each list of names, such as a fit's `stream` and a purpose."""
    return np.random.default_rng([seed, zlib.crc32(" ".join(names).encode())])


def _clipping_shift(prior: GaussianPrior, conditional: Conditional) -> float:
    """What clipping the kernel adds to ln p(y), which the sampler saw without it."""
    if prior.lowest_eigenvalue == 0:
        return 0.0
    try:
        return conditional.log_evidence() - replace(conditional, prior_covariance=prior.unclipped).log_evidence()
    except InputError:
        return np.inf


def posterior_draws(
    problem: Problem, states: States, rng: np.random.Generator, report: Callable[[int], None] = lambda _: None
) -> Draws:
    """`dd`, each correction, and the `replicated` data that they predict.

    For each point also `log_likelihood` and a draw `y`, both from its distribution given all the other points.
    """
    parts = []
    # One thread is as fast at these sizes, and gives the same bits on any number of cores.
    with threadpool_limits(1):
        for batch in itertools.batched((_conditional_draws(problem, *each, rng) for each in states), _BATCH):
            stored, inside = map(_joined, zip(*batch, strict=True))
            parts.append(_at_all_points(problem, stored, inside, rng))
            report(sum(len(part["dd"]) for part in parts))
    return _joined(parts)


def _conditional_draws(problem: Problem, state: State, count: int, rng: np.random.Generator) -> tuple[Draws, Draws]:
    """What is stored, and what `_at_all_points` needs besides."""
    given, kept = Conditioned(problem, state), problem.compression.kept
    conditional, size, root = given.conditional, len(kept), _root(given.noise)
    dd, noise = state.prior.draw(count, rng), np.zeros((count, len(conditional.values)))
    terms = {name: correction.draw(count, rng) for name, correction in state.corrections.items()}
    noise[:, :size] = rng.standard_normal((count, size)) @ root.T + sum(term[:, kept] for term in terms.values())
    weights = conditional.weights(dd, noise)
    # Matheron's rule moves each part of the data by its own covariance times the same weights.
    terms = {
        name: term + state.corrections[name].covariance_times(kept, weights[:, :size]) for name, term in terms.items()
    }
    dd = conditional.update(dd, weights)
    signal = problem.rows.apply_to_draws(dd) + sum(terms.values())
    white = linalg.lapack.dtrtrs(root, (conditional.values[:size] - signal[:, kept]).T, lower=True)[0]
    stored = _single_precision({"dd": dd} | terms) | {
        "kernel_eigenvalue": np.full(count, state.prior.lowest_eigenvalue),
        "clipping_shift": np.full(count, _clipping_shift(state.prior, conditional)),
        "joint_log_likelihood": -0.5 * (white**2 + np.log(2 * np.pi)).sum(axis=0) - np.log(np.diag(root)).sum(),
    }
    point_weights, precision = conditional.weights_and_precision(given.reducer)
    shared = {"residual": given.residual, "scatter": state.scatter, "weights": point_weights, "precision": precision}
    return stored, {"signal": signal} | {name: _repeated(value, count) for name, value in shared.items()}


def _at_all_points(problem: Problem, stored: Draws, inside: Draws, rng: np.random.Generator) -> Draws:
    log_density, weights, precision = problem.compression.outside(inside["residual"], inside["scatter"])
    weights, precision = weights + inside["weights"], precision + inside["precision"]
    left_out = problem.data.value - weights / precision + rng.standard_normal(weights.shape) / np.sqrt(precision)
    replicated = inside["signal"] + problem.draw_noise(inside["scatter"], rng)
    densities = {
        "log_likelihood": normal_leave_one_out(weights, precision),
        "joint_log_likelihood": stored["joint_log_likelihood"] + log_density,
    }
    return stored | densities | _single_precision({"y": left_out, "replicated": replicated})


def prior_draws(problem: Problem, states: States, rng: np.random.Generator) -> Draws:
    """Draws that know the constraints but not the data."""
    with threadpool_limits(1):
        draws = _joined([_unconditional_draws(problem, *each, rng) for each in states])
        noise = problem.draw_noise(draws.pop("scatter"), rng)
    return draws | _single_precision({"y": draws["y"] + noise})


def _unconditional_draws(problem: Problem, state: State, count: int, rng: np.random.Generator) -> Draws:
    prior, exact = state.prior, len(problem.exact_values)
    dd = prior.draw(count, rng)
    if exact:
        no_noise = np.zeros((exact, exact))
        conditional = Conditional(prior.mean, prior.covariance, problem.exact_rows, problem.exact_values, no_noise)
        dd = conditional.update(dd, conditional.weights(dd, np.zeros(exact)))
    terms = {name: correction.draw(count, rng) for name, correction in state.corrections.items()}
    signal = problem.rows.apply_to_draws(dd) + sum(terms.values())
    return _single_precision({"dd": dd} | terms) | {"y": signal, "scatter": _repeated(state.scatter, count)}


def _root(covariance: Floats) -> Floats:
    root, failed = linalg.lapack.dpotrf(covariance.T, lower=True)
    if failed:
        raise InputError("the covariance of the data is singular to rounding. Use --shrinkage or --eigenvalue-cut.")
    return root


def _repeated(value: Floats | float, count: int) -> Floats:
    return np.atleast_2d(value).repeat(count, axis=0)


def _single_precision(draws: Draws) -> Draws:
    # It halves the file; its rounding, 6e-8, is far below any band.
    return {name: array.astype(np.float32) for name, array in draws.items()}


def _joined(parts: Sequence[Draws]) -> Draws:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
