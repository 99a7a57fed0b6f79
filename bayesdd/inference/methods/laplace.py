"""The method `laplace`: Pareto-smoothed importance sampling of the hyperparameters, around their mode."""

import math
from collections.abc import Callable

import numpy as np
from arviz_stats.base import array_stats
from scipy import special, stats
from threadpoolctl import threadpool_limits

from bayesdd.arrays import Floats
from bayesdd.inference.methods import nuts
from bayesdd.inference.methods.nuts import SamplerRun
from bayesdd.inference.model.log_density import LogDensity
from bayesdd.inference.model.mode import normal_at_mode
from bayesdd.inference.settings import Sampling
from bayesdd.likelihood.draws import generator
from bayesdd.posterior.diagnostics import ImportanceWeights, as_record
from bayesdd.posterior.tree import by_chain

_FREEDOM = 8  # of Student's t, whose tails must be heavier than the posterior's
_BATCH, _MOST_BATCHES = 500, 16


def sample_hyperparameters(
    density: LogDensity, name: str, sampling: Sampling, progress: bool, *, whitened: bool = True
) -> SamplerRun:
    """`whitened` is for NUTS, which runs if the weights are poor."""
    rng = generator(sampling.seed, "laplace")
    try:
        with threadpool_limits(1), np.errstate(all="ignore"):
            centre, covariance = normal_at_mode(density.with_gradient(), density.start(0))
            positions, log_density, weights, diagnostics = _weighted_proposals(density, centre, covariance, rng)
        failures = diagnostics.failures
    except (np.linalg.LinAlgError, ValueError):
        failures = ["the log-density is not finite around its mode"]
    if failures:
        trace, record = nuts.sample_hyperparameters(density, name, sampling, progress, whitened=whitened)
        note = f"The method laplace failed ({'; '.join(failures)}), so NUTS ran in its place."
        return SamplerRun(trace, record | {"notes": [note, *record.get("notes", [])]})
    shape = sampling.chains, sampling.draws_for("laplace")
    # Systematic resampling adds the least noise. The proposals are shuffled first, so that every chain is a fair
    # sample and repeats stay next to one another: ArviZ then finds the ESS that the draws really have.
    order = rng.permutation(len(weights))
    steps = (np.arange(math.prod(shape)) + rng.uniform()) / math.prod(shape)
    chosen = order[np.searchsorted(np.cumsum(weights[order]), steps).clip(max=len(weights) - 1)]
    trace = density.trace(
        positions[chosen].reshape(*shape, -1), by_chain({"logp": log_density[chosen]}, sampling.chains)
    )
    return SamplerRun(trace, {"method": "laplace"} | as_record(diagnostics))


def _weighted_proposals(
    density: Callable[[Floats], float], centre: Floats, covariance: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats, ImportanceWeights]:
    """Batches, each from a proposal fitted to those before it, until their weights are good or the budget is spent."""
    proposals, positions, log_density = [], np.empty((0, len(centre))), np.empty(0)
    for number in range(1, _MOST_BATCHES + 1):
        proposals.append(stats.multivariate_t(centre, covariance, df=_FREEDOM))
        batch = proposals[-1].rvs(_BATCH, random_state=rng).reshape(_BATCH, -1)
        positions = np.vstack([positions, batch])
        log_density = np.append(log_density, [density(position) for position in batch])
        # Together the batches come from the mixture of all the proposals.
        log_ratio = log_density - special.logsumexp([each.logpdf(positions) for each in proposals], axis=0)
        log_ratio = np.where(np.isfinite(log_ratio), log_ratio, np.nanmax(log_ratio) - 1e3)
        log_weights, pareto_k = array_stats.psislw(-log_ratio)  # it takes the inverse ratios, as leave-one-out has them
        weights = special.softmax(log_weights)
        diagnostics = ImportanceWeights(float(pareto_k), float(1 / np.sum(weights**2)), len(weights))
        if number > 1 and not diagnostics.failures:
            break
        # Few effective draws cannot tell a covariance, so the last one counts for some draws too.
        trust = diagnostics.ess / (diagnostics.ess + 2 * len(centre))
        covariance = (1 - trust) * covariance + trust * np.cov(positions.T, aweights=weights, bias=True)
        centre = (1 - trust) * centre + trust * weights @ positions
    return positions, log_density, weights, diagnostics
