"""Exact draws of every term, and of new data, for each sample of the hyperparameters."""

import itertools
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from bayesdd.errors import InputError
from bayesdd.likelihood.compression import Compression
from bayesdd.likelihood.conditional import normal_leave_one_out
from bayesdd.likelihood.problem import Problem
from bayesdd.likelihood.sample import HyperparameterSample
from bayesdd.prior.terms import DD
from bayesdd.vocabulary.arrays import Floats

PRIOR_DRAWS = 200
WITH_SEA = "dd with the sea"  # the name of the second channel's draws on the mesh
STATISTICS = ("kernel_eigenvalue", "clipping_shift", "joint_log_likelihood")

# Arrays under their names in the saved posterior, with the draws along the first axis.
type Draws = dict[str, np.ndarray]
# Each sample, with the number of draws to make from it.
type Samples = Iterable[tuple[HyperparameterSample, int]]

# Products with matrices over all the points wait for this many samples, so that each is read from memory once.
_BATCH = 200


def generator(seed: int, *names: str) -> np.random.Generator:
    """Another stream of random numbers for each list of names, such as a fit's `stream` and a purpose."""
    return np.random.default_rng([seed, zlib.crc32(" ".join(names).encode())])


def on_mesh(term: str) -> str:
    """The name of a term's draws on the mesh. Under its own name a correction has its values at the points."""
    return term if term == DD else f"{term} on the mesh"


def posterior_draws(
    compression: Compression, samples: Samples, rng: np.random.Generator, report: Callable[[int], None] = lambda _: None
) -> Draws:
    """Each term, and the `replicated` data that they predict.

    For each point also `log_likelihood` and a draw `y`, both from its distribution given all the other points.
    """
    parts = []
    # One thread is as fast at these sizes, and gives the same bits on any number of cores.
    with threadpool_limits(1):
        for batch in itertools.batched((_conditional_draws(*each, rng) for each in samples), _BATCH, strict=False):
            stored, inside = map(_joined, zip(*batch, strict=True))
            parts.append(_at_all_points(compression, stored, inside, rng))
            report(sum(len(part[DD]) for part in parts))
    return _joined(parts)


def _conditional_draws(sample: HyperparameterSample, count: int, rng: np.random.Generator) -> tuple[Draws, Draws]:
    """What is stored, and what `_at_all_points` needs besides."""
    conditional, kept = sample.conditional, sample.compression.kept
    root, failed = linalg.lapack.dpotrf(sample.noise.T, lower=True)
    if failed:
        raise InputError("the covariance of the data is singular to rounding. Use --shrinkage or --eigenvalue-cut.")
    fields = {name: term.draw(count, rng) for name, term in sample.terms.items()}
    noise = np.zeros((count, len(conditional.values)))
    noise[:, : len(kept)] = rng.standard_normal((count, len(kept))) @ root.T
    stored, signal = _stored(sample, conditional.update(fields, noise))
    white = linalg.lapack.dtrtrs(root, (conditional.values[: len(kept)] - signal[:, kept]).T, lower=True)[0]
    stored |= {
        "kernel_eigenvalue": np.full(count, sample.lowest_eigenvalue),
        "clipping_shift": np.full(count, sample.clipping_shift()),
        "joint_log_likelihood": -0.5 * (white**2 + np.log(2 * np.pi)).sum(axis=0) - np.log(np.diag(root)).sum(),
    }
    weights, precision = sample.weights_and_precision()
    shared = {"residual": sample.residual, "scatter": sample.scatter, "weights": weights, "precision": precision}
    return stored, {"signal": signal} | {name: _repeated(value, count) for name, value in shared.items()}


def _stored(sample: HyperparameterSample, fields: Mapping[str, Floats]) -> tuple[Draws, Floats]:
    """Corrections at the data's points, and on the mesh the terms that results see; and the sum at the points."""
    problem, terms = sample.problem, sample.terms
    values = {name: each[:, : len(problem.data)] for name, each in problem.design.values(terms, fields).items()}
    meshes = {on_mesh(name): fields[name] for name, term in terms.items() if term.is_in_results}
    # Users get the physical sum.
    sums = [fields[DD] + problem.added_to_dd(channel, terms, fields) for channel in problem.channels]
    meshes |= dict(zip((DD, WITH_SEA), sums, strict=False))
    return _single_precision(values | meshes), np.sum(list(values.values()), axis=0)


def _at_all_points(compression: Compression, stored: Draws, inside: Draws, rng: np.random.Generator) -> Draws:
    problem = compression.problem
    log_density, weights, precision = compression.outside(inside["residual"], inside["scatter"])
    weights, precision = weights + inside["weights"], precision + inside["precision"]
    left_out = problem.data.value - weights / precision + rng.standard_normal(weights.shape) / np.sqrt(precision)
    replicated = inside["signal"] + problem.draw_noise(inside["scatter"], rng)
    densities = {
        "log_likelihood": normal_leave_one_out(weights, precision),
        "joint_log_likelihood": stored["joint_log_likelihood"] + log_density,
    }
    return stored | densities | _single_precision({"y": left_out, "replicated": replicated})


def prior_draws(problem: Problem, samples: Samples, rng: np.random.Generator) -> Draws:
    """Draws that know the constraints but not the data."""
    with threadpool_limits(1):
        draws = _joined([_unconditional_draws(*each, rng) for each in samples])
        noise = problem.draw_noise(draws.pop("scatter"), rng)
    return draws | _single_precision({"y": draws["y"] + noise})


def _unconditional_draws(sample: HyperparameterSample, count: int, rng: np.random.Generator) -> Draws:
    problem, terms = sample.problem, sample.terms
    fields = {name: term.draw(count, rng) for name, term in terms.items()}
    if problem.constraints:
        fields = sample.constrained.update(fields, np.zeros(len(problem.constraints)))
    stored, signal = _stored(sample, fields)
    return {name: stored[name] for name in (*terms, WITH_SEA) if name in stored} | {
        "y": signal,
        "scatter": _repeated(sample.scatter, count),
    }


def _repeated(value: Floats | float, count: int) -> Floats:
    return np.atleast_2d(value).repeat(count, axis=0)


def _single_precision(draws: Mapping[str, Floats]) -> Draws:
    # It halves the file; its rounding, 6e-8, is far below any band.
    return {name: array.astype(np.float32) for name, array in draws.items()}


def _joined(parts: Sequence[Draws]) -> Draws:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
