"""The model among PyMC's own tools, and inside a user's model."""

import numpy as np
import pymc as pm
import pytest
from pymc.model_graph import ModelGraph
from scipy import stats

import bayesdd
from bayesdd import BayesddWarning, Correction, InputError, MarginalDD
from bayesdd.inference.model.log_density import LogDensity
from tests.inference.test_closed_form import dense_rows
from tests.inference.test_terms import FIXED, SMALL, TARGETS, assert_predicts, fit, with_columns
from tests.support import COARSE, dense_extended_kernel, toy_data, trace_of

pytestmark = pytest.mark.filterwarnings("ignore:.*diagnostics failed", "ignore::bayesdd.ExtrapolationWarning")

SHAPE = {name: value for name, value in FIXED.items() if name not in ("sigma", "scatter")}
SIGMA_FREE = SHAPE | {"scatter": 0.0}
SHORT = {"chains": 1, "tune": 10, "draws": 10, "progress": False}
PYTHON = {"mode": "FAST_COMPILE"}


@pytest.fixture(scope="module")
def data():
    return toy_data(12, z=0.47, ts=3)


def log_likelihood(data, sigma=2.0, scatter=0.0, **shape):
    signal = dense_rows(data) @ dense_extended_kernel(COARSE, sigma, **SHAPE | shape) @ dense_rows(data).T
    noise = data.covariance + np.diag((scatter * data.error) ** 2)
    return stats.multivariate_normal(cov=signal + noise).logpdf(data.value)


def log_density(model, *position):
    return LogDensity(model).with_gradient()(np.array(position))[0]


@pytest.mark.parametrize("method", ["nuts", "laplace"])
def test_fit_is_sample_of_build_model_and_of_its_copy(data, method):
    direct = bayesdd.fit(data, method, hyperparameters=SIGMA_FREE, **SHORT)
    sampled = bayesdd.sample(bayesdd.build_model(data, hyperparameters=SIGMA_FREE).copy(), method, **SHORT)
    assert sampled.idata.identical(direct.idata)


@pytest.mark.parametrize(
    ("prior", "expected"),
    [
        (lambda: pm.Gamma.dist(4, 4), stats.gamma(4, scale=1 / 4)),
        (lambda: pm.Exponential.dist(2), stats.expon(scale=1 / 2)),
        (lambda: {"distribution": "Weibull", "alpha": 2, "beta": 3}, stats.weibull_min(2, scale=3)),
        (lambda: {"distribution": "Gamma", "mu": 1, "sigma": 0.5}, stats.gamma(4, scale=1 / 4)),
    ],
)
def test_any_distribution_of_pymc_is_a_hyperprior(data, prior, expected):
    model = bayesdd.build_model(data, hyperparameters=FIXED | {"l_t": prior()})
    assert np.exp(LogDensity(model).centre) == pytest.approx(expected.mean())
    jacobian = np.log(0.7)
    found = log_density(model, np.log(0.7))
    assert found == pytest.approx(log_likelihood(data, l_t=0.7) + expected.logpdf(0.7) + jacobian, abs=1e-5)
    drawn = bayesdd.from_trace(trace_of(l_t=0.7), model, progress=False).idata.prior["l_t"]
    assert stats.kstest(drawn.values.ravel(), expected.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (lambda: pm.Poisson.dist(2), "single continuous number"),
        (lambda: pm.Gamma.dist(2, 2, shape=2), "single continuous number"),
        (lambda: pm.Normal.dist(0, 1), "reaches outside"),
        (lambda: {"distribution": "Gama"}, "Did you mean 'Gamma'"),
        (lambda: {"distribution": "Weibull", "alpha": 2}, "beta"),
    ],
)
def test_a_prior_that_cannot_serve_is_refused(data, prior, message):
    with pytest.raises(InputError, match=message):
        bayesdd.build_model(data, hyperparameters={"l_t": prior()})


def test_fits_in_one_model_share_its_variables(data):
    other = toy_data(12, seed=1)
    with pm.Model() as model:
        mass = pm.Normal("mass", 1, 0.1)
        for name, own in {"A": data, "B": other}.items():
            with pm.Model(name=name):
                bayesdd.build_model(
                    own, hyperparameters=FIXED | {"sigma": 2 * mass, "mass": pm.Gamma.dist(9, 9 / mass)}
                )
    masses = np.array([1.2, 0.8])
    expected = stats.norm(1, 0.1).logpdf(0.9) + np.sum(stats.gamma(9, scale=0.1).logpdf(masses) + np.log(masses))
    expected += log_likelihood(data, 1.8, mass=1.2) + log_likelihood(other, 1.8, mass=0.8)
    assert log_density(model, 0.9, *np.log(masses)) == pytest.approx(expected, abs=1e-5)

    trace = trace_of(**{"mass": 0.9, "A::mass": 1.2, "B::mass": 0.8})
    drawn = bayesdd.from_trace(trace, model, name="B", progress=False).idata.posterior
    assert [float(drawn[name].max()) for name in ("mass", "B::mass", "sigma")] == [0.9, 0.8, 1.8]


def test_a_variable_that_has_a_hyperparameters_name_must_be_passed(data):
    with pm.Model():
        pm.LogNormal("sigma")
        with pytest.raises(InputError, match="'sigma' is already in this model"):
            bayesdd.build_model(data)


@pytest.mark.parametrize("change", [pm.do, pm.observe])
def test_a_hyperparameter_that_pymc_sets_is_as_one_that_is_fixed(data, change):
    model = change(bayesdd.build_model(data, hyperparameters=SIGMA_FREE), {"sigma": 2.0})
    expected = fit(data).predict(TARGETS)
    assert_predicts(bayesdd.sample(model, **SHORT), TARGETS, expected["mean"], expected["sd"], 1e-6)


def test_other_observed_values_change_that_model_and_not_the_original(data):
    model, expected = bayesdd.build_model(data, hyperparameters=FIXED), fit(data).predict(TARGETS)
    for factor, each in (2, pm.observe(model, {"y": 2 * data.value})), (1, model):
        assert_predicts(bayesdd.sample(each, **SHORT), TARGETS, factor * expected["mean"], expected["sd"], 1e-6)


def test_a_potential_acts_on_the_posterior_and_leaves_no_wrong_prior(data):
    with bayesdd.build_model(data, hyperparameters=SIGMA_FREE) as model:
        pm.Potential("near_ten", -0.5 * ((model["sigma"] - 10) / 0.1) ** 2)
    with pytest.warns(bayesdd.BayesddWarning, match="strained-prior"):
        posterior = bayesdd.sample(model, "laplace", **SHORT)
    assert float(posterior.idata.posterior["sigma"].median()) == pytest.approx(10, abs=0.3)
    assert "prior" not in posterior.idata.children
    assert "cannot draw from a potential" in str(posterior)


def test_the_graph_has_only_the_hyperparameters_and_the_data(data):
    graph = ModelGraph(bayesdd.build_model(data, hyperparameters=SHAPE)).make_compute_graph()
    assert graph == {"sigma": set(), "scatter": set(), "y": {"sigma", "scatter"}}


def test_pymc_computes_the_dense_log_likelihood(data):
    model, trace = bayesdd.build_model(data, hyperparameters=SHAPE), trace_of(sigma=1.5, scatter=0.4)
    found = pm.compute_log_likelihood(trace, model=model, progressbar=False, compile_kwargs=PYTHON).log_likelihood
    np.testing.assert_allclose(found["y"], log_likelihood(data, 1.5, 0.4), atol=1e-5)


def test_pymcs_posterior_predictive_warns_that_it_ignores_the_data(data):
    model = bayesdd.build_model(data, hyperparameters=SIGMA_FREE)
    with pytest.warns(BayesddWarning, match="predictive-from-prior"):
        pm.sample_posterior_predictive(trace_of(sigma=2), model, progressbar=False, compile_kwargs=PYTHON)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*errors-too-large")
def test_a_trace_of_pymcs_own_sampler_serves_its_model_and_no_other(data):
    def model_of(data, unit=1.0):
        with pm.Model():
            sigma = pm.Data("unit", unit) * pm.LogNormal("size", 0.7, 0.5)
            return bayesdd.build_model(data, hyperparameters=SHAPE | {"sigma": sigma})

    with model_of(data):
        trace = pm.sample(150, tune=100, chains=2, cores=1, nuts_sampler="pymc", random_seed=0, progressbar=False)
        theirs, ours = bayesdd.from_trace(trace, progress=False), bayesdd.sample(method="laplace", progress=False)
    expected = ours.predict(TARGETS)
    assert_predicts(theirs, TARGETS, expected["mean"], expected["sd"], tolerance=4 / np.sqrt(300))
    others = {
        "other values of y": model_of(with_columns(data, value=2 * data.value)),
        "other values of unit": model_of(data, unit=0.1),
        "is not this model's": model_of(with_columns(data, cov=9 * data.covariance)),
    }
    for message, other in others.items():
        with pytest.raises(InputError, match=message):
            bayesdd.from_trace(trace, other)


def test_a_trace_with_nan_is_refused_by_name(data):
    with pytest.raises(InputError, match="NaN or an infinite value in sigma"):
        bayesdd.from_trace(trace_of(sigma=[2, np.nan]), bayesdd.build_model(data, hyperparameters=SIGMA_FREE))


def weights_of(data, weight):
    with pm.Model():
        y = MarginalDD(SMALL).marginal_likelihood(data, corrections={"effect": Correction(SMALL, weight)})
    record = y.owner.op.record
    return record.problem.design.weights(record.terms["effect"])


@pytest.mark.parametrize(
    "weight",
    [
        lambda z, ts: z / ts,
        lambda ts, z: z / ts,
        lambda a, b: a / b,
        lambda z, _: z / 3,
        lambda *columns: columns[0] / columns[1],
        lambda z, ts, power=1: (z / ts) ** power,
        lambda pion_mass, ts, z: z / ts * pion_mass / 0.3,
        lambda z, ts: ((z > 0.1) & (ts < 4)) * z / ts,
    ],
)
def test_a_corrections_weight_gets_z_and_ts_by_name_or_else_by_position(data, weight):
    np.testing.assert_allclose(weights_of(with_columns(data, z=0.47, ts=3, pion_mass=0.3), weight), 0.47 / 3)


def test_a_weight_that_is_known_only_at_the_data_may_have_a_random_size(data):
    def model_with(weight):
        priors = {"size": pm.Normal.dist()}
        return bayesdd.build_model(data, hyperparameters=FIXED | priors, terms={"own": bayesdd.Term(SMALL, weight)})

    tabulated = model_with(lambda size, nu: size * np.interp(nu, [0, 10], [0, 20]))
    assert log_density(tabulated, 0.7) == pytest.approx(log_density(model_with("size * 2 * nu"), 0.7))


def test_a_default_in_the_mean_of_a_marginal_dd_is_not_taken_from_its_kernel(data):
    def with_mean(mean):
        with pm.Model() as model:
            MarginalDD(bayesdd.ExtendedKernel(sigma=pm.LogNormal("width")), mean=mean).marginal_likelihood(data)
        return log_density(model, 0.3)

    assert with_mean(lambda b, a, t, sigma=0.1: sigma * b) == with_mean(lambda b, a, t: 0.1 * b)
    with pytest.raises(InputError, match="needs 'sigma'"):
        with_mean(lambda b, a, t, sigma: sigma * b)


def test_a_corrections_argument_t_is_still_ts_with_a_warning(data):
    with pytest.warns(BayesddWarning, match="argument t .* gets the column ts"):
        np.testing.assert_allclose(weights_of(data, lambda z, t: t), 3)


@pytest.mark.parametrize(
    ("hyperparameters", "message"),
    [
        ({"l_t": 0.5}, "The kernel is the paper's"),
        ({name: FIXED[name] for name in list(FIXED)[:9]}, "at one dipole: slope_beta = 0"),
        ({"shared_size": 0.07, "source_size": 0.07}, "The pion cloud is left out"),
    ],
)
def test_a_model_that_fixed_hyperparameters_switch_says_so(hyperparameters, message):
    data = toy_data(6, source="A", mu=2)
    model = bayesdd.build_model(data, joint="sources", hyperparameters=hyperparameters)
    (warning,) = model["y"].owner.op.record.settings["warnings"]
    assert (warning.code, message in warning.text) == ("model-switched", True)
