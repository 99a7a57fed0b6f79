import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bayesdd.basis.rows import Rows
from bayesdd.covariance.kronecker import Covariance
from tests.support import dense


def random_rows(rng, points):
    return Rows(rng.normal(size=(3, 7)), rng.integers(3, size=points), rng.normal(size=(points, 4)))


@given(seed=st.integers(0, 2**32), points=st.integers(1, 9), is_pinned=st.booleans())
def test_kronecker_algebra_equals_dense_algebra(seed, points, is_pinned):
    rng = np.random.default_rng(seed)
    rows, other = random_rows(rng, points), random_rows(rng, 5)
    factors, origin = [np.cov(rng.normal(size=(size, 9))) for size in (7, 4)], random_rows(rng, 1)
    covariance, b, k = Covariance(*factors, zero_at=origin if is_pinned else None), dense(rows), np.kron(*factors)
    if is_pinned:
        k -= k @ dense(origin).T @ dense(origin) @ k / (dense(origin) @ k @ dense(origin).T)
        np.testing.assert_allclose(origin.apply(covariance.draw(3, rng)), 0, atol=1e-10)
    dd, weights = rng.normal(size=(2, 3, 7, 4)), rng.normal(size=points)
    flat = dd.reshape(2, 3, -1)

    for fast, slow in [
        (rows.apply(dd), flat @ b.T),
        (rows.apply_to_draws(dd), flat @ b.T),
        (rows.apply_transpose(weights).ravel(), b.T @ weights),
        (dense(rows.joined(rows).distinct()), np.vstack([b, b])),
        (dense(rows.joined(other)), np.vstack([b, dense(other)])),
        (covariance.between(rows, other), b @ k @ dense(other).T),
        *(
            (covariance.between(each, each), dense(each) @ k @ dense(each).T)
            for each in map(rows.scaled, (weights, -2 * weights))
        ),
        (covariance.variance(rows), np.diag(b @ k @ b.T)),
        (covariance.apply(dd).reshape(2, 3, -1), flat @ k),
    ]:
        np.testing.assert_allclose(fast, slow, atol=1e-10)
