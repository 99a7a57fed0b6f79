import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from bayesdd.covariance.lapack import factorise_and_solve, invert


@given(st.integers(1, 150))
@example(32)
@example(65)
def test_blocked_inverse_equals_numpys(size):
    rng = np.random.default_rng(size)
    matrix, vector = np.atleast_2d(np.cov(rng.normal(size=(size, 2 * size + 2)))), rng.normal(size=size)
    inverse, solution = np.triu(matrix), vector.copy()
    np.testing.assert_allclose(factorise_and_solve(inverse, solution), np.linalg.slogdet(matrix)[1])
    np.testing.assert_allclose(solution, np.linalg.solve(matrix, vector), atol=1e-10)
    assert invert(inverse)
    np.testing.assert_allclose(inverse, np.triu(np.linalg.inv(matrix)), atol=1e-10)


def test_indefinite_matrix_gives_nan():
    assert np.isnan(factorise_and_solve(np.array([[1.0, 2.0], [2.0, 1.0]]), np.ones(2)))
