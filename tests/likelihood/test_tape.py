"""The tape against PyTensor's own values and gradients."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.graph.traversal import toposort

import bayesdd
from bayesdd.inference.model.interpreter import interpreted
from bayesdd.inference.model.log_density import LogDensity
from bayesdd.inference.model.tape import taped
from tests.support import assert_gradient_matches_finite_differences, toy_data

MATRIX = np.arange(1.0, 7).reshape(2, 3)
ON_THE_TAPE = {
    "arithmetic": lambda x: (x * x[::-1] - x / (2 + x[0]) + (-x) ** 2 + pt.sqr(x) + (x + 2) ** x[1] + x**3).sum(),
    "functions": lambda x: pt.add(pt.exp(x), pt.log(x + 2), pt.log1p(x), pt.sqrt(x + 2), pt.erfc(x)).prod(),
    "maximum": lambda x: pt.maximum(x - 0.1, 0.25).sum() * x.max(),
    "order": lambda x: sum(pt.switch(each, x, 2 * x).sum() for each in (x < 0, x > 0.3, x <= x[1], x >= x[1])),
    "logic": lambda x: pt.switch(pt.all(x > -1) & pt.any(x > 1) | pt.eq(x, x[2]), x, x**2).sum(),
    "shapes": lambda x: ((x.reshape((3, 2)).T * MATRIX).sum(axis=0) ** 2 * x[[0, 0, 4]]).sum() / x.shape[0],
    "joins": lambda x: (pt.concatenate([pt.stack([x[1], 2.0]), x[:1] + pt.zeros_like(x[:1])]) * MATRIX).prod(),
}
BEYOND_IT = {
    "no instruction": lambda x: (pt.gammaln(pt.exp(x)) * x).sum() + x[0],
    "large": lambda x: pt.exp(x[:, None] * np.linspace(0, 1, 1000)).sum(),
    "broadcast": lambda x: (pt.gammaln(x + 2) * pt.exp(x[:1])).sum(),
    "a varying shape": lambda x: (x[x > 0] ** 2).sum(),
    "a varying index": lambda x: x[x.argmax()] * x[0],
    "integers": lambda x: (((3 * x).astype("int64") & 2) * x).sum() + (x > 0).sum() * x[1],
}


@pytest.mark.parametrize("name", ON_THE_TAPE | BEYOND_IT)
def test_taping_changes_no_value_and_no_gradient(name):
    x = pt.vector(shape=(6,))
    plain = (ON_THE_TAPE | BEYOND_IT)[name](x)
    ours = taped(plain, x)
    assert (len(list(toposort([ours]))) <= 4) == (name in ON_THE_TAPE)
    function = interpreted([x], [ours, pt.grad(ours, x)])
    reference = pytensor.function([x], [plain, pt.grad(plain, x)], mode=pytensor.compile.Mode("py", None))
    for point in np.random.default_rng(0).uniform(-0.9, 1.5, (5, 6)):
        for found, expected in zip(function(point), reference(point), strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-13)


def test_a_branch_that_is_not_taken_adds_no_nan():
    x = pt.vector(shape=(2,))
    value = taped(pt.switch(x > 0, pt.sqrt(x), 0).sum(), x)
    found = interpreted([x], [value, pt.grad(value, x)])(np.array([4.0, -1]))
    np.testing.assert_array_equal(np.hstack(found), [2, 0.25, 0])


def test_the_density_of_a_users_model_is_pymcs():
    with pm.Model() as model:
        shares, width = pm.Dirichlet("shares", np.ones(3)), pm.TruncatedNormal("width", 1, 1, lower=0.2)
        kernel = bayesdd.ExtendedKernel(sigma=pm.Gamma("sigma", 3, width), slope_alpha=shares[0])
        correction = bayesdd.Correction(
            bayesdd.GibbsKernel(l_t=width), lambda z, ts: shares[1], vanishes_at_origin=True
        )
        bayesdd.MarginalDD(kernel).marginal_likelihood(toy_data(12), corrections={"extra": correction})
        pm.Potential("steep", -pt.log(1 + pt.exp(2000 * width)) / 2000)
    density = LogDensity(model)
    expected = model.compile_logp(mode=pytensor.compile.Mode("py", "stabilize"))(model.initial_point())
    assert density(density.centre[None])[0] == pytest.approx(expected, abs=1e-8)
    assert_gradient_matches_finite_differences(model)


@pytest.mark.parametrize("name", ["pole_order", "slope_alpha", "l_t", "eta"])
def test_any_one_factor_of_a_covariance_may_be_the_only_one_that_varies(name):
    with pm.Model() as model:
        kernel = bayesdd.ExtendedKernel(**{"slope_beta": 0.5, name: pm.Uniform(name, 0.5, 1)})
        bayesdd.MarginalDD(kernel).marginal_likelihood(toy_data(12))
    assert_gradient_matches_finite_differences(model)
