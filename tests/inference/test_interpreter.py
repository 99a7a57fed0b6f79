"""The interpreter against PyTensor's own evaluation of the same graphs."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

from bayesdd.inference.model.interpreter import folded, interpreted

GRAPHS = {
    "arithmetic": lambda a, v: (a + v + 1) * v * a / (1 + v**2) - pt.exp(-v),
    "whole numbers": lambda a, v: v * pt.reciprocal(pt.constant(4)) + pt.sqrt(pt.constant(3)) * a + pt.arange(3) / 2,
    "comparisons": lambda a, v: pt.where((v > a) & (v < 1), v, 0) + (v > 0).sum() + pt.maximum(v, a),
    "axes": lambda a, v: (v[:, None] * pt.exp(v)[None, :] + a).T.sum(axis=0)[::-1] + v[[2, 0, 0]],
    "a branch": lambda a, v: pytensor.ifelse(a > 0, v * a, -v),
    "several results": lambda a, v: pt.linalg.eigh(pt.outer(v, v) * a + pt.diag(v))[0],
    "a stack of matrices": lambda a, v: pt.linalg.cholesky(pt.exp(v)[:, None, None] * (np.eye(2) + a)).sum(axis=(1, 2)),
    "a kernel of PyMC": lambda a, v: pm.gp.cov.Matern52(1, ls=a)(np.arange(3.0)[:, None]) @ v,
    "a graph inside an Op": lambda a, v: pt.einsum("i,j,j->i", v, v, pt.exp(a * v)) + pt.diag(v * a)[0],
    "special functions": lambda a, v: pt.gammaln(a + v**2) + pt.erfc(v) + pt.sigmoid(v) + pt.softplus(v),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_values_and_gradients_are_pytensors(name):
    inputs = [pt.dscalar(), pt.dvector()]
    value = GRAPHS[name](*inputs)
    outputs = [value, *pt.grad((value**2).sum(), inputs)]
    ours, theirs = interpreted(inputs, outputs), pytensor.function(inputs, outputs, mode="FAST_COMPILE")
    for point in (np.float64(0.3), np.array([-0.4, 0.5, 1.2])), (np.float64(0.8), np.array([0.9, 0.1, -2.0])):
        for found, expected in zip(ours(*point), theirs(*point), strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-10)
            assert (np.shape(found), np.asarray(found).dtype) == (expected.shape, expected.dtype)


def test_a_rate_that_is_a_whole_number_keeps_its_value_each_time():
    for _ in range(2):
        assert folded(pm.logp(pm.Gamma.dist(4, 4), 0.7)) == pytest.approx(stats.gamma(4, scale=0.25).logpdf(0.7))


def test_data_that_may_change_are_not_folded():
    expression = 2 * pytensor.shared(1.5)
    assert folded(expression) is expression
