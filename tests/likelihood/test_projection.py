"""The compiled projection of a covariance, and draws kept as coefficients, against dense matrices."""

import numpy as np
import pytensor.tensor as pt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesdd.basis.rows import Expansion, Rows
from bayesdd.covariance.kronecker import Covariance
from bayesdd.covariance.symbolic import among
from bayesdd.inference.model.interpreter import interpreted

VERTICES, KNOTS = 7, 5


def random_rows(rng, points, planes, times):
    plane, t = rng.normal(size=(planes, VERTICES)), rng.normal(size=(times, KNOTS))
    rows = Rows(plane, rng.integers(planes, size=points), t[rng.integers(times, size=points)])
    return rows, (plane[rows.index][:, :, None] * rows.t[:, None]).reshape(points, -1)


@pytest.mark.parametrize("rank", [1, 3, 4])
@pytest.mark.parametrize(("points", "times"), [(1, 1), (30, 3), (40, 30)])
def test_projection_and_its_gradient_are_the_dense_ones(rank, points, times):
    rng = np.random.default_rng(rank)
    (rows, dense), cotangent = random_rows(rng, points, 4, times), rng.normal(size=(points, points))
    shapes = (VERTICES, VERTICES), (KNOTS, KNOTS), (rank, VERTICES), (rank, KNOTS)
    plane, t, *envelope = inputs = [pt.tensor(shape=shape) for shape in shapes]
    seen = dense * (envelope[0].T @ envelope[1]).ravel()
    outputs = [
        [matrix, *pt.grad((matrix * cotangent).sum(), inputs)]
        for matrix in (
            among(Covariance(plane @ plane.T, t @ t.T, *envelope), rows),
            seen @ pt.linalg.kron(plane @ plane.T, t @ t.T) @ seen.T,
        )
    ]
    values = [rng.normal(size=shape) for shape in shapes]
    for ours, expected in zip(*(interpreted(inputs, each)(*values) for each in outputs), strict=True):
        np.testing.assert_allclose(ours, expected, atol=1e-11 * np.abs(expected).max())


@settings(max_examples=30)
@given(st.integers(1, 60), st.integers(1, 8), st.integers(1, 8), st.integers(0, 12))
def test_rows_give_the_same_on_coefficients_as_on_the_mesh(points, planes, times, count):
    rng = np.random.default_rng(points)
    (rows, dense), pairs = random_rows(rng, points, planes, times), np.sort(rng.permutation(3 * KNOTS)[:count])
    plane, t, centre = (rng.normal(size=shape) for shape in ((3, VERTICES), (KNOTS, KNOTS), (VERTICES, KNOTS)))
    expansion = Expansion(rng.normal(size=(2, 6, count)), pairs, plane, t, centre)
    draws = expansion.coefficients @ np.kron(plane, t)[pairs] + centre.ravel()
    np.testing.assert_allclose(np.asarray(expansion).reshape(draws.shape), draws, atol=1e-11)
    for given_as in expansion, draws.reshape(expansion.shape):
        np.testing.assert_allclose(rows.apply_to_draws(given_as), draws @ dense.T, atol=1e-10)
