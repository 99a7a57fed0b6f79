import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayesdd
from bayesdd import GibbsKernel, InputError, LatentDD, MarginalDD, Mesh, PaperKernel
from bayesdd.inference.choosing import specifications
from bayesdd.inference.settings import FitSettings
from bayesdd.qcd import Radyushkin
from tests.inference.test_closed_form import BASELINE, CHARGE, dense_kernel, dense_rows
from tests.support import assert_gradient_matches_finite_differences, toy_data


@pytest.mark.parametrize("constraints", [[], CHARGE])
def test_marginal_likelihood_equals_the_dense_one(constraints):
    data = toy_data()
    with pm.Model() as model:
        MarginalDD(PaperKernel(sigma=3), constraints=constraints).marginal_likelihood(data, scatter=0.5)
    b = np.vstack([dense_rows(data), dense_rows(data, {"n": 1})])
    cov = b @ dense_kernel(data.mesh, **BASELINE) @ b.T
    cov[:-1, :-1] += data.covariance + np.diag(0.25 * data.error**2)
    if constraints:
        joint = stats.multivariate_normal(cov=cov).logpdf([*data.value, 1])
        expected = joint - stats.norm(scale=np.sqrt(cov[-1, -1])).logpdf(1)
    else:
        expected = stats.multivariate_normal(cov=cov[:-1, :-1]).logpdf(data.value)
    assert model.compile_logp(mode="FAST_COMPILE")({}) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    "options", [{}, {"kernel": "paper"}, {"kernel": "gibbs", "mean": "radyushkin", "constraints": CHARGE}]
)
def test_gradient_of_the_default_model(options):
    model = bayesdd.build_model(toy_data(mesh=Mesh()), **options)
    assert [variable.name for variable in model.free_RVs] == [
        *BASELINE,
        *([] if options else ["mass", "roughness", "slope_beta", "slope_alpha", "pole_order"]),
        "scatter",
    ]
    assert_gradient_matches_finite_differences(model)


def test_gradient_with_a_custom_kernel_a_random_mean_and_scatter_for_each_point():
    data = toy_data()
    with pm.Model() as model:
        length = pm.LogNormal("length", -1, 0.3)

        def kernel(mesh):
            plane = pm.gp.cov.Matern52(2, ls=length)(np.column_stack([mesh.beta, mesh.alpha]))
            return plane, pm.gp.cov.ExpQuad(1, ls=2 * length)(mesh.t[:, None])

        process = MarginalDD(kernel, mean=Radyushkin(charge=pm.Normal("charge", 1, 0.2)))
        process.marginal_likelihood(data, scatter=pm.HalfNormal("scatter", shape=len(data)))
    assert_gradient_matches_finite_differences(model)


@pytest.mark.slow
def test_gradient_of_the_latent_form():
    data = toy_data()
    with pm.Model() as model:
        kernel = GibbsKernel(**{name: pm.LogNormal(name, np.log(value), 0.2) for name, value in BASELINE.items()})
        expected = LatentDD(kernel, constraints=CHARGE).prior(data)
        pm.StudentT("y", nu=4, mu=expected, sigma=data.error, observed=data.value)
    assert_gradient_matches_finite_differences(model)


def test_a_number_fixes_a_hyperparameter_and_a_mapping_replaces_its_prior():
    choices = {"eta": 1, "l_t": {"distribution": "Gamma", "alpha": 4, "beta": 8}}
    model = bayesdd.build_model(toy_data(), hyperparameters=choices)
    assert "eta" not in model.named_vars
    density = pm.logp(model["l_t"], 0.4).eval(mode="FAST_COMPILE")
    assert density == pytest.approx(stats.gamma(4, scale=1 / 8).logpdf(0.4))


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        (lambda mesh: np.eye(3), "returns two matrices"),
        (lambda mesh: (np.eye(3), np.eye(3)), "have the shapes"),
        (lambda mesh: (2 * np.eye(len(mesh.beta)) - 1, np.eye(mesh.n_t)), "not a covariance"),
    ],
)
def test_invalid_kernel_is_refused_when_the_model_is_built(kernel, message):
    with pm.Model(), pytest.raises(InputError, match=message):
        MarginalDD(kernel).marginal_likelihood(toy_data())


def test_latent_form_refuses_the_printed_kernel():
    with pm.Model(), pytest.raises(InputError, match="Use GibbsKernel"):
        LatentDD(PaperKernel(sigma=3)).prior(toy_data())


def test_models_that_cannot_give_a_posterior_are_refused():
    with pytest.raises(InputError, match="no double distribution"):
        bayesdd.sample(pm.Model())


def test_pymc_draws_data_from_the_same_distribution_as_we_do():
    data = toy_data(6)
    with pm.Model():
        y = MarginalDD(PaperKernel(sigma=3), constraints=CHARGE).marginal_likelihood(data, scatter=9)
    theirs = pm.draw(y, 500, random_seed=0, mode="FAST_COMPILE")
    ours = bayesdd.fit(data, "fixed", hyperparameters={"scatter": 9}, constraints=CHARGE).idata.prior_predictive.y[0]
    assert stats.ks_2samp(theirs, ours).pvalue.min() > 1e-3


@pytest.mark.parametrize(
    ("options", "kernel", "says_why"),
    [
        ({}, "extended", False),
        ({"method": "laplace", "hyperparameters": {"scatter": 0}}, "extended", False),
        ({"method": "fixed"}, "paper", False),
        ({"method": "uniform", "hyperparameters": {"eta": 1}}, "paper", False),
        ({"hyperparameters": {"l_t": 0.5}}, "paper", True),
        ({"hyperparameters": {"sigma": {"distribution": "HalfNormal", "sigma": 3}}}, "paper", True),
        ({"hyperparameters": {"l_t": 0.5}, "kernel": "extended"}, "extended", False),
        ({"hyperparameters": {"l_t": 0.5, "mass": 1}}, "extended", False),
    ],
)
def test_a_call_that_was_written_for_the_papers_kernel_keeps_it(options, kernel, says_why):
    settings = FitSettings(**options)
    record = specifications(settings.problems([toy_data()]), settings)[0].settings
    assert record["kernel"] == kernel
    assert any("--kernel extended" in each.text for each in record["warnings"]) == says_why
