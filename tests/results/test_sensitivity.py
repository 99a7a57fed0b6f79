import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayesdd
from tests.inference.test_closed_form import BASELINE, dense_kernel, dense_rows
from tests.support import dense_leave_one_out, toy_data, trace_of

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.ExtrapolationWarning", "ignore:.*diagnostics failed")

WHERE = {"x": [0.2, 0.5, 0.7], "xi": 0.25, "t": -0.5}


def test_loo_pit_of_a_saved_fit_is_exact_and_not_in_sample(tmp_path):
    data = toy_data(24)
    bayesdd.fit(data, "fixed", draws=2000).save(tmp_path / "fit.nc")
    tree, b = az.from_netcdf(tmp_path / "fit.nc"), dense_rows(data)
    mean, sd = dense_leave_one_out(data.value, b @ dense_kernel(data.mesh, **BASELINE) @ b.T + data.covariance)
    exact = stats.norm(mean, sd).cdf(data.value)
    np.testing.assert_allclose(az.loo_pit(tree)["y"], exact, atol=4 * np.sqrt(0.25 / 8000))
    assert az.loo_metrics(tree, kind="rmse", round_to="none").mean == pytest.approx(
        np.sqrt(np.mean((data.value - mean) ** 2)), rel=0.03
    )
    assert np.abs((tree.replicated_data.y < data.value).mean(("chain", "draw")) - exact).max() > 0.1
    assert list(tree.log_likelihood.data_vars) == ["y"]


@pytest.mark.filterwarnings("ignore:.*far too large")  # on purpose, so that the prior matters
def test_shift_with_the_likelihood_is_that_of_a_refit_with_smaller_errors():
    data = toy_data()
    columns = {name: data.points[name] for name in ("nu", "nubar", "t")}

    def fit(power, draws=10):
        scaled = bayesdd.from_arrays(
            channel="H-", **columns, value=data.value, cov=100 * data.covariance / power, mesh=data.mesh
        )
        return bayesdd.fit(scaled, "fixed", hyperparameters={"sigma": 0.5}, draws=draws)

    before, after = fit(1).predict(WHERE), fit(1.001).predict(WHERE)
    expected = np.log(2) * (after["mean"] - before["mean"]) / 0.001 / before["sd"]
    assert np.abs(expected).max() > 0.2
    np.testing.assert_allclose(
        bayesdd.prior_sensitivity(fit(1, 10_000), **WHERE)["likelihood_shift"], expected, atol=0.05
    )


def test_power_scaling_sees_priors_that_are_all_uniform():
    with pm.Model() as model:
        kernel = bayesdd.ExtendedKernel(sigma=2, delta=pm.Uniform("delta", 0, 6))
        bayesdd.MarginalDD(kernel).marginal_likelihood(toy_data())
    delta = np.linspace(3.1, 5.9, 400)
    posterior = bayesdd.from_trace(trace_of(draws=200, delta=delta), model, progress=False)
    np.testing.assert_allclose(
        posterior.idata.log_prior.delta.values.ravel(), stats.norm.logpdf(stats.norm.ppf(delta / 6))
    )
    result = bayesdd.prior_sensitivity(posterior, 0.8, t=-0.5)
    draws = posterior.gpd(0.8, t=-0.5).values.ravel()
    reweighted = np.average(draws, weights=stats.norm.pdf(stats.norm.ppf(delta / 6)) ** 0.001)
    expected = np.log(2) * (reweighted - draws.mean()) / 0.001 / draws.std()
    assert result["shift"].item() == result["shift_delta"].item() == pytest.approx(expected, rel=0.01)
    assert result["power_scaling"] > 0
    assert az.psense(posterior.idata, var_names=["delta"], group="prior")["delta"] > 0.05
