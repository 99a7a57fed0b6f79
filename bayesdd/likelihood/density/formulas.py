"""ln N(r; 0, C) and its gradient, in two forms. Both use d ln N / dC = (a aᵀ - C⁻¹) / 2, with a = C⁻¹ r.

Each returns the value, then the gradient for each argument before its constants. `ops` compiles them.
"""

import numpy as np

from bayesdd.arrays import Floats, Integers
from bayesdd.likelihood.density.lapack import add_gram, mirror_upper, solve_and_invert

_LOG_TWO_PI = np.log(2 * np.pi)
# A direction whose signal-to-noise ratio, squared, is below this does not change the result.
_NEGLIGIBLE = 1e-9
_BLOCK = 128  # rows at a time, which stay in the processor's cache


def over_points(
    grams: Floats,
    kernels_t: Floats,
    residual: Floats,
    extra_variance: Floats,
    index: Integers,
    t_rows: Floats,
    noise: Floats,
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """C = Σ_k grams[k][index, index] ∘ (t_rows kernels_t[k] t_rowsᵀ) + noise + diag(extra_variance).

    The cost is that of factorising and inverting C.
    """
    terms, n = len(grams), len(residual)
    work = np.empty((terms + 1, n, n))
    matrix = work[terms]
    for k in range(terms):
        np.dot(np.dot(t_rows, kernels_t[k]), t_rows.T, work[k])
    for i in range(n):
        row, noise_row, columns = matrix[i, i:], noise[i, i:], index[i:]
        for j in range(n - i):
            row[j] = noise_row[j]
        for k in range(terms):
            in_plane, in_t = grams[k, index[i]], work[k, i, i:]
            for j in range(n - i):
                row[j] += in_plane[np.uintp(columns[j])] * in_t[j]
        row[0] += extra_variance[i]

    weights = residual.copy()
    log_determinant = solve_and_invert(matrix, weights)
    value = -0.5 * (np.dot(residual, weights) + log_determinant + n * _LOG_TWO_PI)

    # Only the upper triangle is visited, so each element off the diagonal counts for its mirror image too.
    d_grams, d_kernels_t = np.zeros(grams.shape), np.empty(kernels_t.shape)
    d_extra = np.empty(n)
    for i in range(n):
        row, columns, later = matrix[i, i:], index[i:], weights[i:]
        for j in range(n - i):
            row[j] = weights[i] * later[j] - row[j]
        row[0] /= 2
        d_extra[i] = row[0]
        for k in range(terms):
            in_plane, d_plane, in_t = grams[k, index[i]], d_grams[k, index[i]], work[k, i, i:]
            for j in range(n - i):
                d_plane[np.uintp(columns[j])] += row[j] * in_t[j]
                in_t[j] = row[j] * in_plane[np.uintp(columns[j])]
            work[k, i, :i] = 0
    for k in range(terms):
        np.dot(t_rows.T, np.dot(work[k], t_rows), d_kernels_t[k])
    # A matrix that is not positive definite gives NaN, which the sampler must see as impossible.
    return value if value < np.inf else -np.inf, d_grams, d_kernels_t, -weights, d_extra


def over_features(
    plane: Floats, kernel_t: Floats, residual: Floats, variance: Floats, features: Floats
) -> tuple[float, Floats, Floats, Floats, Floats]:
    """C = features (plane ⊗ kernel_t) featuresᵀ + diag(variance), by Woodbury's identity.

    The cost is linear in the number of points, for data with more points than features.
    """
    n, size = features.shape
    m, knots = len(plane), len(kernel_t)
    d_plane, d_kernel_t = np.zeros((m, m)), np.zeros((knots, knots))
    if not np.isfinite(plane.sum() + kernel_t.sum() + variance.sum()) or variance.min() <= 0:
        return -np.inf, d_plane, d_kernel_t, np.zeros(n), np.zeros(n)
    information, block = np.zeros((size, size)), np.empty((_BLOCK, size))
    for start in range(0, n, _BLOCK):
        rows = min(_BLOCK, n - start)
        for i in range(rows):
            scale = 1 / np.sqrt(variance[start + i])
            for j in range(size):
                block[i, j] = scale * features[start + i, j]
        add_gram(block[:rows], information)
    mirror_upper(information)

    # Rows of F, with Fᵀ F = plane ⊗ kernel_t. The gradient below is a closed form, not that of these eigenvectors.
    plane_values, plane_vectors = np.linalg.eigh(plane)
    t_values, t_vectors = np.linalg.eigh(kernel_t)
    root, rank, smallest = np.zeros((size, size)), 0, _NEGLIGIBLE / np.trace(information)
    for a in range(m):
        for b in range(knots):
            if plane_values[a] > 0 and plane_values[a] * t_values[b] > smallest:
                deviation = np.sqrt(plane_values[a] * t_values[b])
                for i in range(m):
                    for j in range(knots):
                        root[rank, i * knots + j] = deviation * plane_vectors[i, a] * t_vectors[j, b]
                rank += 1
    root = root[: max(rank, 1)]

    seen = np.dot(root, information)
    inverse = np.dot(seen, root.T) + np.eye(len(root))
    coefficients = np.dot(root, np.dot(residual / variance, features))
    log_determinant = solve_and_invert(inverse, coefficients) + np.log(variance).sum()
    mirror_upper(inverse)
    misfit = residual - np.dot(features, np.dot(coefficients, root))
    weights = misfit / variance
    # As a sum of two squares, which loses no digits when the data are far more precise than the prior.
    value = -0.5 * (np.dot(misfit, weights) + np.dot(coefficients, coefficients) + log_determinant + n * _LOG_TWO_PI)

    pull, explained = np.dot(weights, features), np.dot(seen.T, np.dot(inverse, seen))
    for a in range(m):
        for b in range(knots):
            i = a * knots + b
            for c in range(m):
                for d in range(knots):
                    j = c * knots + d
                    d_prior = 0.5 * (pull[i] * pull[j] - information[i, j] + explained[i, j])
                    d_plane[a, c] += d_prior * kernel_t[b, d]
                    d_kernel_t[b, d] += d_prior * plane[a, c]
    d_variance = np.empty(n)
    for start in range(0, n, _BLOCK):
        projected = np.dot(features[start : start + _BLOCK], root.T)
        solved = np.dot(projected, inverse)
        for i in range(start, start + len(projected)):
            fitted_variance = np.dot(projected[i - start], solved[i - start])
            d_variance[i] = 0.5 * (weights[i] ** 2 - 1 / variance[i] + fitted_variance / variance[i] ** 2)
    return value if value < np.inf else -np.inf, d_plane, d_kernel_t, -weights, d_variance
