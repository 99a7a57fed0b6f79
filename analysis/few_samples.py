"""Which treatment of a covariance from 348 samples of 186 points keeps the bands honest?

The truths are drawn from the fit's own prior, at fixed hyperparameters, so the covariance is all that can be wrong.
The score is on the fitted amplitudes, which the data determine and where a wrong covariance shows most.

    python analysis/few_samples.py [ROUNDS]
"""

import sys
import warnings

import numpy as np
from scipy import linalg, special, stats
from threadpoolctl import threadpool_limits

import bayesdd
from bayesdd.covariance.kronecker import Covariance
from bayesdd.inference.settings import FitSettings
from bayesdd.messages.formatting import Table
from bayesdd.simulation.amplitudes import Campaign

ROUNDS, POINTS = int(sys.argv[1]) if len(sys.argv) > 1 else 200, 186
warnings.simplefilter("ignore", bayesdd.BayesddWarning)
threadpool_limits(1)
rng, design = np.random.default_rng(0), Campaign(channels=("H-",), separations=(5,), ts=(3,))
noises = [design.measure(np.zeros(len(design.points)), rng, "noise")[:POINTS] for _ in range(ROUNDS)]
rows = FitSettings(method="fixed").problem(noises[0]).design.dd_rows
prior = Covariance(*bayesdd.PaperKernel(sigma=3, l_t=0.8)(bayesdd.Mesh())).between(rows, rows)
true_covariance = np.mean([noise.covariance for noise in noises], axis=0)


def shrunk(noise):
    """Towards the diagonal, by the amount that minimises the expected squared error of the correlations."""
    samples = stats.zscore(noise.sets[0].array, axis=1)
    count, off = samples.shape[1], ~np.eye(POINTS, dtype=bool)
    correlation = samples @ samples.T / count
    amount = ((samples**2 @ samples.T**2 / count - correlation**2)[off].sum() / count) / (correlation[off] ** 2).sum()
    return (1 - amount) * noise.covariance + amount * np.diag(noise.error**2)


def counted(noise):
    columns = {name: noise.points[name] for name in ("nu", "nubar", "t")}
    given = bayesdd.from_arrays(channel="H-", **columns, value=noise.value, cov=noise.covariance)
    return FitSettings().problem(given.regularised(sample_count=noise.sets[0].sample_count)).covariance


def with_scatter(covariance, noise):
    return [(covariance + np.diag((size * noise.error) ** 2), -(size**2) / 2) for size in np.arange(0.02, 0.8, 0.05)]


def treatments(noise):
    """For each: candidate covariances with their log prior, to be weighted by the data."""
    # An inverse-Wishart covariance gives Student's t, which is a normal with this mixture of scales.
    freedom = noise.sets[0].sample_count - POINTS
    mixing = stats.invgamma(freedom / 2, scale=(noise.sets[0].sample_count - 1) / 2)
    return {
        "The true covariance": [(true_covariance, 0)],
        "The sample covariance": [(noise.covariance, 0)],
        "Shrinkage": [(shrunk(noise), 0)],
        "Student's t": [(scale * noise.covariance, 0) for scale in mixing.ppf(np.linspace(0.05, 0.95, 10))],
        "--sample-count": [(counted(noise), 0)],
        "scatter": with_scatter(noise.covariance, noise),
        "Cross-validation, and scatter": with_scatter(FitSettings().problem(noise).covariance, noise),
    }


def band(candidates, value):
    log_weights, means, variances = [], [], []
    for covariance, log_prior in candidates:
        root = linalg.cholesky(prior + covariance, lower=True)
        white, cross = (linalg.solve_triangular(root, each, lower=True) for each in (value, prior))
        log_weights.append(log_prior - white @ white / 2 - np.log(np.diag(root)).sum())
        means.append(white @ cross)
        variances.append(np.diag(prior) - (cross**2).sum(axis=0))
    weights = special.softmax(log_weights)
    mean = weights @ means
    return mean, np.sqrt(weights @ (variances + (means - mean) ** 2))


scores = {}
for noise in noises:
    truth = rng.multivariate_normal(np.zeros(POINTS), prior, method="eigh", check_valid="ignore")
    for name, candidates in treatments(noise).items():
        mean, sd = band(candidates, truth + noise.value)
        pull = np.abs(mean - truth) / sd
        scores.setdefault(name, []).append([100 * np.mean(pull < 1), 100 * np.mean(pull < 1.96), sd.mean()])
ideal = np.mean(scores["The true covariance"], axis=0)[2]
table = [
    [name, *(f"{np.mean(each):.1f} ± {stats.sem(each):.1f}" for each in covered), f"{np.mean(width) / ideal:.2f}"]
    for name, (*covered, width) in ((name, np.transpose(values)) for name, values in scores.items())
]
print(Table(f"{ROUNDS} simulated rounds.", ["Treatment", "68% band covers", "95% band covers", "Width"], table))
