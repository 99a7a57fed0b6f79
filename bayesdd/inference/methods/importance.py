"""Pareto-smoothed importance sampling of the hyperparameters, which also gives the evidence."""

from typing import Any, NamedTuple

import numpy as np
from arviz_stats.base import array_stats
from scipy import special, stats
from threadpoolctl import threadpool_limits

from bayesdd.inference.model.evaluation import has_improper_prior
from bayesdd.inference.model.log_density import LogDensity
from bayesdd.inference.model.mode import Density, inverse_of_curvature
from bayesdd.posterior.diagnostics import ImportanceWeights
from bayesdd.vocabulary.arrays import Floats

# Student's t must have heavier tails than the posterior. It gets half a degree of freedom more for each dimension,
# or most of its draws would be too far out or too far in.
_FREEDOM = 8
_BATCH, _MOST_BATCHES = 100, 80
_ROUNDS, _GRADIENTS_FOR_EACH_DIMENSION = 3, 4
_WIDER = 1.25  # in variance: a posterior that bends reaches farther than its gradients say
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
        scale = np.exp((log_ratio - np.median(log_ratio)).clip(max=1) / 4)[:, None]
        design = np.column_stack([np.ones(len(white)), white])
        line = np.linalg.lstsq(scale * design, np.where(scale > 0, scale * gradients @ root, 0))[0]
        inverse = inverse_of_curvature(-line[1:], _LEAST_SHARE)
        centre, covariance = centre + root @ inverse @ line[0], root @ inverse @ root.T
    return centre, _WIDER * covariance


@threadpool_limits.wrap(limits=1)
@np.errstate(all="ignore")
def weighted_proposals(density: LogDensity, centre: Floats, covariance: Floats, rng: np.random.Generator) -> Proposals:
    """Batches, each from a proposal fitted to earlier ones, until their weights are good or the budget is spent.

    The batches join two halves in turn, and the proposals of each are fitted to the other. A proposal that had seen the
    draws it weighs would lower the largest weights, which narrows the posterior and makes the evidence too small.
    """
    size, (half, other) = len(centre), (_Half(len(centre)) for _ in range(2))
    proposal = stats.multivariate_t(centre, covariance, df=_FREEDOM + size // 2)
    for _ in range(_MOST_BATCHES):
        half, other = other, half
        half.add(proposal, density, rng)
        log_ratio = np.append(half.log_ratio, other.log_ratio)
        weights, diagnostics = _smoothed(log_ratio)
        if not diagnostics.failures:
            break
        # Few effective draws cannot tell a mean, let alone a covariance, so the first guess counts for some draws too.
        own, quality = _smoothed(half.log_ratio)
        in_mean, in_shape = quality.ess / (quality.ess + np.array([size, size**2 / 2]))
        shape = (1 - in_shape) * covariance + in_shape * np.cov(half.positions.T, aweights=own, bias=True)
        proposal = stats.multivariate_t((1 - in_mean) * centre + in_mean * own @ half.positions, shape, df=proposal.df)
    log_evidence = float(special.logsumexp(log_ratio) - np.log(len(log_ratio)))
    positions, log_density = np.vstack([half.positions, other.positions]), np.append(half.values, other.values)
    return Proposals(positions, log_density, weights, diagnostics, log_evidence)


class _Half:
    """Together its batches come from the mixture of their proposals."""

    def __init__(self, size: int) -> None:
        self.positions, self.values, self.log_ratio = np.empty((0, size)), np.empty(0), np.empty(0)
        self._proposals: list[Any] = []

    def add(self, proposal: Any, density: LogDensity, rng: np.random.Generator) -> None:
        self._proposals.append(proposal)
        batch = proposal.rvs(_BATCH, random_state=rng).reshape(_BATCH, -1)
        self.positions, self.values = np.vstack([self.positions, batch]), np.append(self.values, density(batch))
        mixture = special.logsumexp([each.logpdf(self.positions) for each in self._proposals], axis=0)
        ratio = self.values - mixture + np.log(len(self._proposals))
        self.log_ratio = np.where(np.isfinite(ratio), ratio, np.nanmax(ratio) - 1e3)


def _smoothed(log_ratio: Floats) -> tuple[Floats, ImportanceWeights]:
    log_weights, pareto_k = array_stats.psislw(-log_ratio)  # it takes the inverse ratios, as leave-one-out has them
    weights = special.softmax(log_weights)
    return weights, ImportanceWeights(float(pareto_k), float(1 / np.sum(weights**2)), len(weights))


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
