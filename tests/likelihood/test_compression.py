import types

import numpy as np
import pymc as pm
import pytensor
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesdd
from bayesdd import BayesddWarning, Correction, ExtendedKernel, MarginalDD
from bayesdd.inference.methods import nuts
from bayesdd.likelihood.compression import TOLERANCE, Block, Compression
from bayesdd.prior.hyperparameters import EXTENDED_SHAPE
from tests.inference.test_closed_form import CHARGE, dense_rows
from tests.prior.test_envelope import dense_matrix
from tests.support import (
    assert_gradient_matches_finite_differences,
    dense_extended_kernel,
    dense_leave_one_out,
    toy_data,
    trace_of,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*diagnostics failed", "ignore::bayesdd.ExtrapolationWarning")

VALUES = {"sigma": 2.0} | EXTENDED_SHAPE


@pytest.fixture(scope="module")
def data():
    return toy_data(150)


def dense_covariance(data, scatter, **values):
    b = dense_rows(data)
    return (
        b @ dense_extended_kernel(data.mesh, **VALUES | values) @ b.T
        + data.covariance
        + np.diag((scatter * data.error) ** 2)
    )


def record_of(model):
    return model["y"].owner.op.record


def log_likelihood(model, **point):
    return model.compile_fn(model.logp(model["y"]), inputs=model.value_vars, mode="FAST_COMPILE")(point)


@given(st.integers(0, 10**6), st.integers(1, 40), st.floats(0, 8), st.one_of(st.just(0), st.floats(1e-3, 300)))
def test_compression_loses_nothing_of_a_signal_of_low_rank(seed, rank, decades, scatter):
    rng, n = np.random.default_rng(seed), 110
    error, rotation = rng.lognormal(size=n), np.linalg.qr(rng.normal(size=(n, n)))[0]
    covariance = np.outer(error, error) * (rotation * np.logspace(-decades, 0, n) @ rotation.T)
    factor = 10 * error[:, None] * rng.normal(size=(n, rank))
    block = Block.build(
        types.SimpleNamespace(covariance=covariance, error=error), np.arange(n), factor @ factor.T, TOLERANCE
    )
    assert len(block.kept) < n

    noise, other = covariance + np.diag((scatter * error) ** 2), factor * rng.uniform(0.2, 2, rank)
    y = other @ rng.normal(size=rank) + np.linalg.cholesky(noise) @ rng.normal(size=n)

    def log_density(values, matrix):
        return -0.5 * (values @ np.linalg.solve(matrix, values) + np.linalg.slogdet(2 * np.pi * matrix)[1])

    kept, scatters = other[block.kept], np.full(n, float(scatter))
    inside = log_density(block.reducer(scatters) @ y, kept @ kept.T + block.noise(scatters))
    outside = Compression(None, [block]).outside(y[None], scatters[None])[0].item()
    assert inside + outside == pytest.approx(log_density(y, other @ other.T + noise), abs=0.01)


@pytest.mark.slow
def test_default_model_is_compressed_and_has_the_dense_likelihood_and_its_gradient(data):
    model = bayesdd.build_model(data)
    assert len(record_of(model).compression.kept) < 40
    drawn = pm.draw(model.free_RVs, 3, random_seed=1, mode="FAST_COMPILE")
    rows = dense_rows(data)
    logp = pytensor.function(model.free_RVs, pm.logp(model["y"], data.value, warn_rvs=False), mode="FAST_COMPILE")
    for values in zip(*drawn, strict=True):
        named = {variable.name: value for variable, value in zip(model.free_RVs, values, strict=True)}
        noise = data.covariance + np.diag((named.pop("scatter") * data.error) ** 2)
        signal = (
            rows
            @ dense_matrix(ExtendedKernel(**{name: float(value) for name, value in named.items()}), data.mesh)
            @ rows.T
        )
        expected = stats.multivariate_normal(cov=signal + noise).logpdf(data.value)
        assert logp(*values) == pytest.approx(expected, abs=1e-3)
    assert_gradient_matches_finite_differences(model)


@pytest.mark.filterwarnings("ignore:.*term-like-dd")
def test_a_mean_a_constraint_and_a_correction_are_compressed_too(data):
    def evaluated(is_dense):
        with pm.Model() as model:
            kernel = ExtendedKernel(sigma=pm.LogNormal("sigma"))
            process = MarginalDD(kernel, mean=bayesdd.qcd.Radyushkin(), constraints=CHARGE)
            correction = Correction(bayesdd.GibbsKernel(sigma=1), lambda z, ts: 0.05, vanishes_at_origin=True)
            process.marginal_likelihood(data, scatter=0.4, corrections={"extra": correction})
        if is_dense:
            record_of(model).compress([])
        assert record_of(model).compression.is_dense == is_dense
        tree = bayesdd.from_trace(trace_of(draws=1000, sigma=2), model, progress=False).idata
        return log_likelihood(model, sigma_log__=0.5), tree

    (ours, compressed), (expected, whole) = evaluated(False), evaluated(True)
    assert ours == pytest.approx(expected, abs=1e-3)
    np.testing.assert_allclose(compressed.log_likelihood.y, whole.log_likelihood.y, atol=1e-3)
    for group, name in ("posterior", "extra"), ("replicated_data", "y"), ("sample_stats", "joint_log_likelihood"):
        first, second = (tree[group][name].values.reshape(2000, -1) for tree in (compressed, whole))
        np.testing.assert_allclose((first.mean(axis=0) - second.mean(axis=0)) / second.std(axis=0), 0, atol=0.15)
        np.testing.assert_allclose(first.std(axis=0) / second.std(axis=0), 1, atol=0.11)


def test_a_scatter_for_each_point_is_exact(data):
    scatter = np.linspace(0.1, 2, len(data))
    with pm.Model() as model:
        MarginalDD(ExtendedKernel(sigma=2)).marginal_likelihood(data, scatter=pm.HalfNormal("scatter", shape=len(data)))
    expected = stats.multivariate_normal(cov=dense_covariance(data, scatter)).logpdf(data.value)
    assert log_likelihood(model, scatter_log__=np.log(scatter)) == pytest.approx(expected, abs=1e-7)


def smooth_prior(data):
    """Its draws show a basis too small for a short l_t."""
    with pm.Model() as model:
        MarginalDD(ExtendedKernel(sigma=2, l_t=pm.LogNormal("l_t", 8, 0.1))).marginal_likelihood(data)
    return model


def test_a_basis_that_fails_at_the_users_draws_gets_a_warning_and_is_replaced(data):
    model = smooth_prior(data)
    with pytest.warns(BayesddWarning, match="sample it again"):
        posterior = bayesdd.from_trace(trace_of(l_t=0.2), model, progress=False)
    covariance = dense_covariance(data, 0, l_t=0.2)
    mean, sd = dense_leave_one_out(data.value, covariance)
    np.testing.assert_allclose(
        posterior.idata.log_likelihood.y[0, 0], stats.norm(mean, sd).logpdf(data.value), atol=1e-5
    )
    expected = stats.multivariate_normal(cov=covariance).logpdf(data.value)
    assert log_likelihood(model, l_t_log__=np.log(0.2)) == pytest.approx(expected, abs=1e-6)


def test_our_own_methods_enlarge_such_a_basis_and_run_again(data, monkeypatch):
    model, sizes = smooth_prior(data), []

    def sampler(*_, **__):
        sizes.append(len(record_of(model).compression.kept))
        return nuts.SamplerRun(trace_of(l_t=0.2), {"method": "nuts", "seed": 0, "evidence": {"lacking": "a mock"}})

    monkeypatch.setattr(nuts, "sample_hyperparameters", sampler)
    posterior = bayesdd.sample(model, progress=False)
    assert len(sizes) == 2
    assert sizes[0] < sizes[1] < len(data)
    assert posterior.settings["compression"] == {"directions": sizes[1], "error": pytest.approx(0, abs=1e-3)}
