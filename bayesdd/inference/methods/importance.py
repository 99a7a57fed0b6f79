"""Pareto-smoothed importance sampling of the hyperparameters, which also gives the evidence."""

from typing import Any, NamedTuple

import numpy as np
from arviz_stats.base import array_stats
from scipy import special, stats
from threadpoolctl import threadpool_limits

from bayesdd.arrays import Floats
from bayesdd.inference.model.evaluation import has_improper_prior
from bayesdd.inference.model.log_density import LogDensity
from bayesdd.posterior.diagnostics import ImportanceWeights

_FREEDOM = 8  # of Student's t, whose tails must be heavier than the posterior's
_BATCH, _MOST_BATCHES = 500, 16
_MOST_DIMENSIONS = 100  # in more, no weights would be good


class Proposals(NamedTuple):
    positions: Floats
    log_density: Floats
    weights: Floats
    diagnostics: ImportanceWeights
    log_evidence: float


@threadpool_limits.wrap(limits=1)
@np.errstate(all="ignore")
def weighted_proposals(density: LogDensity, centre: Floats, covariance: Floats, rng: np.random.Generator) -> Proposals:
    """Batches, each from a proposal fitted to those before it, until their weights are good or the budget is spent."""
    proposals, positions, log_density = [], np.empty((0, len(centre))), np.empty(0)
    for number in range(1, _MOST_BATCHES + 1):
        proposals.append(stats.multivariate_t(centre, covariance, df=_FREEDOM))
        batch = proposals[-1].rvs(_BATCH, random_state=rng).reshape(_BATCH, -1)
        positions = np.vstack([positions, batch])
        log_density = np.append(log_density, density(batch))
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
    log_evidence = special.logsumexp(log_ratio) + np.log(len(proposals) / len(positions))
    return Proposals(positions, log_density, weights, diagnostics, float(log_evidence))


def evidence_from_draws(density: LogDensity, positions: Floats, rng: np.random.Generator) -> dict[str, Any]:
    """After NUTS, the proposals start from its draws."""
    if positions.shape[1] > _MOST_DIMENSIONS:
        return {"lacking": f"the model has more than {_MOST_DIMENSIONS} variables, too many for importance sampling"}
    return evidence_of(density, weighted_proposals(density, positions.mean(axis=0), np.cov(positions.T), rng))


def evidence_of(density: LogDensity, proposals: Proposals) -> dict[str, Any]:
    """For the stored settings: its logarithm and the sampling error of that, or why there is none."""
    if has_improper_prior(density.model) or density.model.potentials:
        return {"lacking": "the prior is not normalised, since it is improper or has a potential"}
    if failures := proposals.diagnostics.failures:
        return {"lacking": f"the importance weights are poor ({'; '.join(failures)})"}
    variance = 1 / proposals.diagnostics.ess - 1 / len(proposals.weights)
    return {"log": proposals.log_evidence, "error": float(np.sqrt(max(variance, 0)))}
