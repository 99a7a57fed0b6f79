"""The slope in t that depends on the vertex."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesdd
from bayesdd import ExtendedKernel, InputError, Mesh
from bayesdd.data.design_matrix import origin_row, rows_of
from bayesdd.prior.hyperparameters import DIPOLE, EXTENDED_SHAPE
from bayesdd.prior.kernels import covariance_of
from bayesdd.vocabulary.labels import Label
from tests.support import COARSE, dense, toy_data

SLOPES = {"slope_beta": 0.9, "slope_alpha": 0.6, "pole_order": 3.0}
RELEASED = {"sigma": 2.0} | {name: value for name, value in EXTENDED_SHAPE.items() if name not in DIPOLE}


def formula(mesh, mass, slope_beta, slope_alpha, pole_order):
    u = np.divide(mesh.alpha, 1 - mesh.beta, out=np.zeros(len(mesh.beta)), where=mesh.beta < 1)
    regge = (np.log(mesh.beta.clip(1 / 58, 57 / 58)) / np.log(0.25)) ** slope_beta
    return (1 - np.outer(2 / mass**2 * regge * (1 - slope_alpha * u**2), mesh.t) / pole_order) ** -pole_order


def dense_matrix(kernel, mesh):
    plane, t, left, right = kernel(mesh)
    envelope = (left.T @ right).ravel()
    return np.outer(envelope, envelope) * np.kron(plane, t)


@given(
    mass=st.floats(0.9, 1.5), slope_beta=st.floats(0.1, 1.2), slope_alpha=st.floats(0, 1), pole_order=st.floats(1.5, 4)
)
def test_the_width_falls_with_t_as_the_formula_says(**values):
    _, in_t, left, right = ExtendedKernel(sigma=1, **values)(Mesh())
    np.testing.assert_allclose(left.T @ right * np.sqrt(np.diag(in_t)), formula(Mesh(), **values), atol=0.02)


def test_one_slope_for_all_vertices_is_exact():
    values = {"mass": 1.1, "slope_beta": 1e-14, "slope_alpha": 0.0, "pole_order": 3.0}
    _, in_t, left, right = ExtendedKernel(sigma=1, **values)(COARSE)
    np.testing.assert_allclose(left.T @ right * np.sqrt(np.diag(in_t)), formula(COARSE, **values), rtol=1e-10)


@pytest.mark.parametrize("vanishes", [False, True])
def test_every_operation_is_that_of_the_dense_matrix(vanishes):
    kernel, origin = ExtendedKernel(sigma=2, **SLOPES), origin_row(COARSE, "H-")
    covariance, matrix = (
        replace(covariance_of(kernel, COARSE), zero_at=origin if vanishes else None),
        dense_matrix(kernel, COARSE),
    )
    if vanishes:
        column = matrix @ dense(origin)[0]
        matrix -= np.outer(column, column) / (dense(origin)[0] @ column)
    left, right = (rows_of(toy_data(count, seed=count).points, COARSE, Label("H-")) for count in (9, 4))
    expected = dense(left) @ matrix @ dense(left).T
    np.testing.assert_allclose(covariance.between(left, right), dense(left) @ matrix @ dense(right).T, atol=1e-10)
    np.testing.assert_allclose(covariance.variance(left), np.diag(expected), atol=1e-10)
    dd = np.random.default_rng(0).normal(size=COARSE.shape)
    np.testing.assert_allclose(covariance.apply(dd).ravel(), matrix @ dd.ravel(), atol=1e-8)
    draws = left.apply(covariance.draw(4000, np.random.default_rng(0)))
    np.testing.assert_allclose(draws.var(axis=0) / np.diag(expected), 1, atol=4 * np.sqrt(2 / 4000))


def test_the_samplers_likelihood_is_the_dense_one():
    data, slope = toy_data(), {"distribution": "Normal", "mu": 0.7, "sigma": 0.5}
    gamma = {"distribution": "LogNormal", "mu": -1, "sigma": 0.1}
    values = RELEASED | SLOPES | {"scatter": 0}
    model = bayesdd.build_model(data, hyperparameters=values | {"slope_beta": slope, "gamma": gamma})
    rows = dense(rows_of(data.points, COARSE, Label("H-")))
    signal = rows @ dense_matrix(ExtendedKernel(**RELEASED, **SLOPES), COARSE) @ rows.T
    logp = model.compile_fn(model.logp(model["y"]), mode="FAST_COMPILE")
    expected = stats.multivariate_normal(cov=signal + data.covariance).logpdf(data.value)
    assert logp({"slope_beta": 0.9, "gamma_log__": np.log(0.3)}) == pytest.approx(expected, abs=1e-7)


def test_the_slopes_are_inferred_unless_a_call_fixes_all_the_older_hyperparameters():
    assert set(DIPOLE) < {each.name for each in bayesdd.build_model(toy_data()).free_RVs}
    assert [each.name for each in bayesdd.build_model(toy_data(), hyperparameters=RELEASED).free_RVs] == ["scatter"]
    assert (
        DIPOLE.items()
        < bayesdd.fit(toy_data(), "fixed", kernel="extended", draws=10).settings["hyperparameters"].items()
    )


def test_a_normal_prior_is_refused_for_what_must_be_positive():
    with pytest.raises(InputError, match=r"prior of l_t reaches outside"):
        bayesdd.build_model(toy_data(), hyperparameters={"l_t": {"distribution": "Normal", "mu": 1, "sigma": 0.1}})
