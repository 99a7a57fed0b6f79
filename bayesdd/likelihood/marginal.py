"""ln p(data | hyperparameters), with every term integrated out, as a PyTensor graph."""

from collections.abc import Sequence

import numpy as np
import pytensor
import pytensor.tensor as pt
from scipy import linalg

from bayesdd.basis.rows import Rows
from bayesdd.covariance.kronecker import Covariance
from bayesdd.covariance.lapack import factorise_and_solve, invert
from bayesdd.covariance.numba_ops import INDEX, MATRIX, SCALAR, VECTOR, NumbaOp
from bayesdd.covariance.symbolic import among
from bayesdd.likelihood.compression import Compression
from bayesdd.likelihood.design import Design
from bayesdd.prior.bound_terms import BoundTerm, BoundTerms
from bayesdd.vocabulary.arrays import Floats, Integers, Tensor, is_symbolic

_LOG_TWO_PI = np.log(2 * np.pi)


def as_data(array: Tensor) -> Tensor:
    """PyTensor would copy a constant, and hash it whenever it simplifies the graph."""
    return array if is_symbolic(array) else pytensor.shared(np.asarray(array, order="C"), borrow=True)


def rows_as_data(rows: Rows) -> Rows:
    return Rows(*map(as_data, (rows.plane, rows.index, rows.t)))


def log_density(value: Tensor, compression: Compression, terms: BoundTerms, scatter: Tensor) -> Tensor:
    """ln p(y | c) = ln N(ŷ, c) + ln N(Z y) + the Jacobian - ln N(c), in the notation of `compression`.

    Here c are the constraints.
    """
    scatter = compression.problem.at_data(as_data(scatter), as_data)
    problem, blocks, exact = compression.problem, compression.blocks, len(compression.problem.exact)
    order, residual = np.argsort(np.concatenate([block.points for block in blocks])), value
    missing = as_data(problem.values[problem.exact])
    for term in (each for each in terms.values() if each.mean is not None):
        mean = _weight(problem.design, term) * rows_as_data(problem.design.rows(term)).apply(as_data(term.mean))
        residual, missing = residual - mean[: mean.shape[0] - exact], missing - mean[mean.shape[0] - exact :]

    def joined(name: str, columns: Integers | slice = order) -> Tensor:
        return as_data(linalg.block_diag(*(getattr(block, name) for block in blocks))[:, columns])

    directions = np.concatenate([np.full(len(block.eigenvalues), block.points[0]) for block in blocks])
    variance = as_data(np.concatenate([block.eigenvalues for block in blocks])) + scatter[as_data(directions)] ** 2
    outside = joined("complement") @ residual
    reduced = joined("projector") @ residual - joined("coupling", slice(None)) @ (outside / variance)
    signal, jacobian = _signal(compression.design, terms), as_data(sum(block.log_jacobian for block in blocks))
    noise = (scatter[as_data(compression.kept)] ** 2, *map(as_data, _packed_noise(compression)))
    total = _NormalDensity()(pt.concatenate([reduced, missing]) if exact else reduced, signal, *noise)[0]
    if exact:
        total -= _NormalDensity()(missing, signal[-exact:, -exact:], *(each[:0] for each in noise))[0]
    return total + (jacobian - 0.5 * (outside**2 / variance + pt.log(2 * np.pi * variance)).sum())


def _weight(design: Design, term: BoundTerm) -> Tensor:
    columns = {name: as_data(column) for name, column in design.columns_for(term).items()}
    return term.weight.at(columns) * columns["seen"]


def _signal(design: Design, terms: BoundTerms) -> Tensor:
    """The upper triangle of Σ B K Bᵀ. Each covariance is projected once, on the distinct rows that see it."""
    seen = {term: own for term in terms.values() if len(own := np.flatnonzero(design.sees(term)))}
    if [(term.weight.formula, len(own)) for term, own in seen.items()] == [("1", len(design.points))]:
        (term,) = seen
        return _block(term.covariance, design.rows(term))
    sharing: dict[tuple[Covariance, Rows], list[BoundTerm]] = {}
    for term in seen:
        sharing.setdefault((term.covariance, design.rows(term)), []).append(term)
    blocks, weights, layout, start = [], [], [], 0
    for (covariance, rows), group in sharing.items():
        points = np.concatenate([seen[term] for term in group])
        distinct, position = rows.take(points).without_repeats()
        blocks.append(_block(covariance, distinct).ravel())
        weights += [_weight(design, term)[seen[term]] for term in group]
        layout.append([points, start + len(distinct.index) * position, position])
        start += len(distinct.index) ** 2
    sizes = [len(seen[term]) for group in sharing.values() for term in group]
    places = np.hstack(layout).astype(np.uint32)
    return _WeightedSum()(pt.concatenate(blocks), pt.concatenate(weights), places, sizes, len(design.points))


def _block(covariance: Covariance, rows: Rows) -> Tensor:
    return among(covariance, rows) if covariance.is_symbolic else as_data(covariance.between(rows, rows))


def _weighted_sum(blocks: Floats, weights: Floats, layout: Integers, sizes: Integers, count: Integers) -> Floats:
    """Each term has in turn as many `weights` and columns of `layout` as its size says.

    Those hold its rising points, where each one's row starts in `blocks`, and each one's place within a row.
    """
    total, end = np.zeros((count.item(), count.item())), 0
    for size in sizes:
        end += size
        for i in range(end - size, end):
            row, own, weight = total[layout[0, i]], blocks[layout[1, i] :], weights[i]
            for j in range(np.uint64(i), np.uint64(end)):
                row[layout[0, j]] += weight * weights[j] * own[layout[2, j]]
    return total


def _weighted_gradient(
    cotangent: Floats, blocks: Floats, weights: Floats, layout: Integers, sizes: Integers
) -> tuple[Floats, Floats]:
    d_blocks, d_weights, end = np.zeros(len(blocks)), np.zeros(len(weights)), 0
    for size in sizes:
        end += size
        for i in range(end - size, end):
            row, own, d_own = cotangent[layout[0, i]], blocks[layout[1, i] :], d_blocks[layout[1, i] :]
            weight, total = weights[i], 0.0
            for j in range(np.uint64(i), np.uint64(end)):
                slope, value, later = row[layout[0, j]], own[layout[2, j]], weights[j]
                d_own[layout[2, j]] += slope * weight * later
                d_weights[j] += slope * weight * value
                total += slope * later * value
            d_weights[i] += total
    return d_blocks, d_weights


class _WeightedGradient(NumbaOp):
    function = staticmethod(_weighted_gradient)
    inputs, outputs = (MATRIX, VECTOR, VECTOR, ("uint32", 2), INDEX), (VECTOR, VECTOR)


class _WeightedSum(NumbaOp):
    function = staticmethod(_weighted_sum)
    inputs, outputs = (*_WeightedGradient.inputs[1:], ("int64", 0)), (MATRIX,)

    def gradients(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangent: Tensor) -> list[Tensor]:
        return _WeightedGradient()(cotangent, *inputs[:4])


def _packed_noise(compression: Compression) -> tuple[Floats, Floats, Integers]:
    """For each kept point: its block's poles; its row of each noise term, from the diagonal on; and that row's width.

    Blocks with fewer poles than others get terms that are zero.
    """
    most, poles, rows = max(len(block.poles) for block in compression.blocks), [], []
    for block in compression.blocks:
        terms = np.pad(block.noise_terms, [(0, most - len(block.poles)), (0, 0), (0, 0)])
        poles += [np.pad(block.poles, (0, most - len(block.poles)), constant_values=1)] * len(block.kept)
        rows += [terms[:, i, i:] for i in range(len(block.kept))]
    return np.array(poles), np.concatenate(rows, axis=None), np.array([row.shape[1] for row in rows])


def _normal_density(
    residual: Floats, signal: Floats, u: Floats, poles: Floats, terms: Floats, widths: Integers
) -> tuple[Floats, Floats, Floats]:
    """ln N(residual; 0, C), then C⁻¹ residual and the Cholesky factor of C. Only upper triangles are used.

    C is `signal`, plus in the first rows the noise N₀ + u B + Σ u / (pole + u) N_pole.
    """
    matrix, weights, coefficients, start = signal.copy(), residual.copy(), np.ones(poles.shape[1] + 2), 0
    for i in range(len(u)):
        coefficients[1] = u[i]
        for k in range(poles.shape[1]):
            coefficients[k + 2] = u[i] / (poles[i, k] + u[i])
        row = matrix[i, i:]
        for coefficient in coefficients:
            own, start = terms[start:], start + widths[i]
            for j in range(widths[i]):
                row[j] += coefficient * own[j]
    log_determinant = factorise_and_solve(matrix, weights)
    value = -0.5 * (np.dot(residual, weights) + log_determinant + len(residual) * _LOG_TWO_PI)
    # A matrix that is not positive definite gives NaN, which the sampler must see as impossible.
    return np.array(value if value < np.inf else -np.inf), weights, matrix


def _normal_gradient(
    weights: Floats, factor: Floats, u: Floats, poles: Floats, terms: Floats, widths: Integers
) -> tuple[Floats, Floats]:
    """For `signal` and for u, from d ln N / dC = (a aᵀ - C⁻¹) / 2 with a = C⁻¹ residual.

    Each element above the diagonal counts for its mirror image too.
    """
    inverse, d_signal, d_u, start = factor.copy(), np.zeros(factor.shape), np.empty(len(u)), 0
    invert(inverse)
    for i in range(len(weights)):
        row, own, later = d_signal[i, i:], inverse[i, i:], weights[i:]
        for j in range(len(row)):
            row[j] = weights[i] * later[j] - own[j]
        row[0] /= 2
    for i in range(len(u)):
        count, width = poles.shape[1] + 2, widths[i]
        of_terms = np.dot(terms[start : start + count * width].reshape(count, width), d_signal[i, i : i + width])
        d_u[i], start = of_terms[1], start + count * width
        for k in range(poles.shape[1]):
            d_u[i] += of_terms[k + 2] * poles[i, k] / (poles[i, k] + u[i]) ** 2
    return d_signal, d_u


class _NormalGradient(NumbaOp):
    function = staticmethod(_normal_gradient)
    inputs, outputs = (VECTOR, MATRIX, VECTOR, MATRIX, VECTOR, INDEX), (MATRIX, VECTOR)


class _NormalDensity(NumbaOp):
    function = staticmethod(_normal_density)
    inputs, outputs = _NormalGradient.inputs, (SCALAR, VECTOR, MATRIX)

    def gradients(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangent: Tensor) -> list[Tensor]:
        return [cotangent * each for each in (-outputs[1], *_NormalGradient()(*outputs[1:], *inputs[2:]))]
