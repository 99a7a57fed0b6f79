"""A covariance from few samples, made honest by testing it on samples that it has not seen.

A sample covariance is too small in the directions where its samples happen to be quiet, and a fit leans on
exactly those. Two steps mend this, both by holding out a tenth of the samples at a time.
"""

import numpy as np
from scipy import linalg

from bayesdd.vocabulary.arrays import Floats

FOLDS = 10
FEWEST_SAMPLES = 2 * FOLDS


def cross_validated(deviations: Floats, signal: Floats) -> tuple[Floats, float]:
    """The covariance to fit with, and the factor by which the second step raised it.

    `deviations` is (point, sample), scaled so that deviations · deviationsᵀ is the sample covariance.
    `signal` is a typical prior covariance of the points, which tells what a fit will take from them.
    """
    from scipy import optimize  # slow to import

    error = np.linalg.norm(deviations, axis=1)
    unit, signal = deviations / error[:, None], signal / np.outer(error, error)
    # Contiguous, so that neighbouring configurations do not vouch for one another.
    folds = np.array_split(np.arange(unit.shape[1]), FOLDS)
    directions = [_directions(np.delete(unit, fold, axis=1)) for fold in folds]

    # First: each eigenvalue of the correlation matrix becomes the variance of held-out samples along its direction.
    held_out = sum(
        ((vectors.T @ unit[:, fold]) ** 2).sum(axis=1) for vectors, fold in zip(directions, folds, strict=True)
    )
    unseen = max(len(unit) - (unit.shape[1] - len(folds[0]) - 1), 1)
    held_out[:unseen] = held_out[:unseen].mean()  # type: ignore[index]
    eigenvalues = optimize.isotonic_regression(held_out).x

    # Second: all of it is scaled, until the noise that a fit claims to pass on is what held-out samples show.
    shown = claimed = np.zeros(len(unit))
    for vectors, fold in zip(directions, folds, strict=True):
        root = vectors * np.sqrt(eigenvalues)
        gain = linalg.solve(signal + root @ root.T, signal, assume_a="pos").T
        shown = shown + ((gain @ unit[:, fold]) ** 2).sum(axis=1)
        claimed = claimed + ((gain @ root) ** 2).sum(axis=1) / FOLDS
    informative = claimed > 1e-9 * claimed.max()
    factor = max(1.0, float(np.mean(shown[informative] / claimed[informative]))) if informative.any() else 1.0

    root = error[:, None] * _directions(unit) * np.sqrt(factor * eigenvalues)
    return root @ root.T, factor


def _directions(samples: Floats) -> Floats:
    """The eigenvectors of their covariance, from the quietest to the loudest."""
    return np.linalg.eigh(samples @ samples.T)[1]
