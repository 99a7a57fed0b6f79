"""Pareto-smoothed importance sampling of the hyperparameters, which also gives the evidence."""

from typing import Any, NamedTuple

import numpy as np
from arviz_stats.base import array_stats
from scipy import special, stats
from threadpoolctl import threadpool_limits

from bayesdd.arrays import Floats
from bayesdd.inference.model.evaluation import has_improper_prior
from bayesdd.inference.model.log_density import LogDensity
from bayesdd.inference.model.mode import Density, inverse_of_curvature
from bayesdd.posterior.diagnostics import ImportanceWeights

# Student's t must have heavier tails than the posterior. It gets one more degree of freedom for each dimension, or
# most of its draws would be too far out or too far in.
_FREEDOM = 8
_BATCH, _MOST_BATCHES = 200, 40
_ROUNDS, _GRADIENTS_FOR_EACH_DIMENSION, _TEMPER = 3, 4, 0.5
_LEAST_SHARE = 0.5  # a round at most halves the curvature in any direction
_MOST_DIMENSIONS = 100  # in more, no weights would be good


class Proposals(NamedTuple):
    positions: Floats
    log_density: Floats
    weights: Floats
    diagnostics: ImportanceWeights
    log_evidence: float


def refined(density: Density, centre: Floats, covariance: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """From the normal distribution at the mode to one that follows the bulk of the posterior.

    A normal's gradient is linear in the position, so each round fits a line to gradients. A few for each dimension
    suffice, where weighted draws alone would have to number its square.
    """
    for _ in range(_ROUNDS):
        root = np.linalg.cholesky(covariance)
        white = rng.standard_normal((_GRADIENTS_FOR_EACH_DIMENSION * len(centre) // 2, len(centre)))
        white = np.vstack([white, -white])  # in pairs, so that skewness does not blur the slope
        values, gradients = map(np.array, zip(*map(density, centre + white @ root.T), strict=True))
        # Tempered weights keep out the steep walls, which the posterior never reaches.
        log_ratio = np.nan_to_num(values, nan=-np.inf, neginf=-np.inf) + (white**2).sum(axis=1) / 2
        scale = np.exp(_TEMPER / 2 * (log_ratio - np.median(log_ratio)).clip(max=1))[:, None]
        design = np.column_stack([np.ones(len(white)), white])
        line = np.linalg.lstsq(scale * design, np.where(scale > 0, scale * gradients @ root, 0))[0]
        inverse = inverse_of_curvature(-line[1:], _LEAST_SHARE)
        centre, covariance = centre + root @ inverse @ line[0], root @ inverse @ root.T
    return centre, covariance


@threadpool_limits.wrap(limits=1)
@np.errstate(all="ignore")
def weighted_proposals(density: LogDensity, centre: Floats, covariance: Floats, rng: np.random.Generator) -> Proposals:
    """Batches, each from a proposal fitted to those before it, until their weights are good or the budget is spent."""
    positions, log_density, log_proposal = np.empty((0, len(centre))), np.empty(0), np.empty(0)
    proposal = first = stats.multivariate_t(centre, covariance, df=_FREEDOM + len(centre))
    for number in range(1, _MOST_BATCHES + 1):
        batch = proposal.rvs(_BATCH, random_state=rng).reshape(_BATCH, -1)
        positions, log_density = np.vstack([positions, batch]), np.append(log_density, density(batch))
        # Each against its own proposal. Later ones were fitted to it, so their mixture would flatter the weights.
        log_proposal = np.append(log_proposal, proposal.logpdf(batch))
        log_ratio = log_density - log_proposal
        log_ratio = np.where(np.isfinite(log_ratio), log_ratio, np.nanmax(log_ratio) - 1e3)
        log_weights, pareto_k = array_stats.psislw(-log_ratio)  # it takes the inverse ratios, as leave-one-out has them
        weights = special.softmax(log_weights)
        diagnostics = ImportanceWeights(float(pareto_k), float(1 / np.sum(weights**2)), len(weights))
        if number > 1 and not diagnostics.failures:
            break
        # Few effective draws cannot tell a mean, let alone a covariance, so the first guess counts for some draws too.
        in_mean, in_covariance = diagnostics.ess / (diagnostics.ess + np.array([len(centre), len(centre) ** 2]))
        centre = (1 - in_mean) * first.loc + in_mean * weights @ positions
        covariance = (1 - in_covariance) * first.shape + in_covariance * np.cov(
            positions.T, aweights=weights, bias=True
        )
        proposal = stats.multivariate_t(centre, covariance, df=first.df)
    log_evidence = special.logsumexp(log_ratio) - np.log(len(positions))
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
