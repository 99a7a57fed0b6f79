import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bayesdd.basis.rows import KroneckerCovariance, Rows
from tests.support import dense


def random_rows(rng, points):
    return Rows(rng.normal(size=(3, 7)), rng.integers(3, size=points), rng.normal(size=(points, 4)))


@given(seed=st.integers(0, 2**32), points=st.integers(1, 9))
def test_kronecker_algebra_equals_dense_algebra(seed, points):
    rng = np.random.default_rng(seed)
    rows, other = random_rows(rng, points), random_rows(rng, 5)
    covariance = KroneckerCovariance(np.cov(rng.normal(size=(7, 9))), np.cov(rng.normal(size=(4, 9))))
    b, k = dense(rows), np.kron(covariance.plane, covariance.t)
    dd, weights = rng.normal(size=(2, 3, 7, 4)), rng.normal(size=points)
    flat = dd.reshape(2, 3, -1)

    for fast, slow in [
        (rows.apply(dd), flat @ b.T),
        (rows.apply_to_draws(dd), flat @ b.T),
        (rows.apply_transpose(weights).ravel(), b.T @ weights),
        (dense(rows.joined(other)), np.vstack([b, dense(other)])),
        (covariance.between(rows, other), b @ k @ dense(other).T),
        (covariance.variance(rows), np.diag(b @ k @ b.T)),
        (covariance.apply(dd).reshape(2, 3, -1), flat @ k),
    ]:
        np.testing.assert_allclose(fast, slow, atol=1e-11)
