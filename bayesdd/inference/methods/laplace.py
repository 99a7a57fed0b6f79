"""The method `laplace`: Pareto-smoothed importance sampling of the hyperparameters, around their mode."""

import math

import numpy as np
from threadpoolctl import threadpool_limits

from bayesdd.inference.methods import nuts
from bayesdd.inference.methods.importance import evidence_of, refined, weighted_proposals
from bayesdd.inference.methods.nuts import SamplerRun
from bayesdd.inference.model.log_density import LogDensity
from bayesdd.inference.model.mode import normal_at_mode
from bayesdd.inference.settings import Sampling
from bayesdd.likelihood.draws import generator
from bayesdd.posterior.diagnostics import as_record
from bayesdd.posterior.tree import by_chain


def sample_hyperparameters(
    density: LogDensity, name: str, sampling: Sampling, progress: bool, *, whitened: bool = True
) -> SamplerRun:
    """`whitened` is for NUTS, which runs if the weights are poor."""
    rng = generator(sampling.seed, "laplace")
    try:
        with threadpool_limits(1), np.errstate(all="ignore"):
            function = density.with_gradient()
            centre, covariance = refined(function, *normal_at_mode(function, density.start(0)), rng)
        positions, log_density, weights, diagnostics, _ = proposals = weighted_proposals(
            density, centre, covariance, rng
        )
        failures = diagnostics.failures
    except np.linalg.LinAlgError, ValueError:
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
    return SamplerRun(
        trace, {"method": "laplace", "evidence": evidence_of(density, proposals)} | as_record(diagnostics)
    )
