from functools import partial
from types import SimpleNamespace

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy import special, stats

import bayesdd
from bayesdd import BayesddWarning, GibbsKernel, LatentDD, MarginalDD, Mesh
from bayesdd.inference.methods import importance, nuts
from bayesdd.inference.settings import Sampling
from tests.inference.test_closed_form import BASELINE, CHARGE, dense_kernel, dense_rows
from tests.support import toy_data, trace_of

# These data are smoother in t than the paper's kernel expects.
pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.ExtrapolationWarning", "ignore:.*The data push l_t")

TWO_FREE = {name: value for name, value in BASELINE.items() if name != "l_t"}


def with_errors_scaled(data, factor):
    columns = {name: data.points[name] for name in ("nu", "nubar", "t")}
    return bayesdd.from_arrays(
        channel="H-", **columns, value=data.value, cov=factor**2 * data.covariance, mesh=data.mesh
    )


def assert_same_mean(draws, expected, expected_error=0.0):
    error = np.hypot(float(az.mcse(draws.values)), expected_error)
    assert float(draws.mean()) == pytest.approx(expected, abs=4 * error)


@pytest.fixture(scope="module")
def data():
    return with_errors_scaled(toy_data(48), 0.4)


@pytest.fixture(scope="module", params=["nuts", "laplace"])
def posterior(data, request):
    return bayesdd.fit(data, request.param, kernel="paper", hyperparameters=TWO_FREE, progress=False)


def test_posterior_equals_integration_over_a_grid_of_hyperparameters(data, posterior):
    b, charge = dense_rows(data), dense_rows(data, {"n": 1})[0]
    cells, left_out = [], []
    for l_t in np.geomspace(0.15, 4, 40):
        kernel = dense_kernel(data.mesh, **TWO_FREE, l_t=l_t)
        for scatter in np.linspace(0.02, 4, 60):
            cov = b @ kernel @ b.T + data.covariance + np.diag((scatter * data.error) ** 2)
            weights, cross = np.linalg.inv(cov), b @ kernel @ charge
            log_weight = -0.5 * (data.value @ weights @ data.value + np.linalg.slogdet(cov)[1])
            log_weight += stats.norm.logpdf(np.log(l_t), np.log(0.35), 0.4) - scatter**2 / 2
            mean, variance = cross @ weights @ data.value, charge @ kernel @ charge - cross @ weights @ cross
            precision = np.diag(weights)
            pull = weights @ data.value / np.sqrt(precision)
            left_out.append((log_weight + pull**2 / 2 - np.log(precision) / 2, stats.norm.cdf(pull)))
            cells.append((log_weight, l_t, scatter, mean, mean**2 + variance))
    log_weight, *columns = np.transpose(cells)
    l_t, scatter, mean, square = np.average(columns, axis=1, weights=np.exp(log_weight - log_weight.max()))
    assert posterior.converged
    assert_same_mean(posterior.idata.posterior.l_t, l_t)
    assert_same_mean(posterior.idata.posterior.scatter, scatter)
    assert_same_mean(posterior.moment(1), mean)
    assert_same_mean((posterior.moment(1) - mean) ** 2, square - mean**2)
    # Without a point, each cell's weight lacks that point's conditional density.
    log_weights, pits = np.swapaxes(left_out, 0, 1)
    exact = (special.softmax(log_weights, axis=0) * pits).sum(axis=0)
    np.testing.assert_allclose(az.loo_pit(posterior.idata)["y"], exact, atol=4 * np.sqrt(0.25 / 900))


def test_summary_says_what_scatter_implies(posterior):
    assert len(str(posterior).splitlines()) <= 20
    text = " ".join(posterior.summary(full=True).split())
    assert "Converged" in text
    assert f"as if each error were {np.hypot(1, float(posterior.idata.posterior.scatter.median())):.1f} times" in text


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_arviz_works_on_the_tree_as_it_is(posterior, tmp_path):
    posterior.save(tmp_path / "fit.nc")
    assert bayesdd.load(tmp_path / "fit.nc").idata.identical(posterior.idata)
    tree = az.from_netcdf(tmp_path / "fit.nc")
    assert {*BASELINE, "scatter"} < set(az.summary(tree).index)
    assert az.loo(tree).n_data_points == 48
    names = {"var_names": ["l_t", "scatter"]}
    for plot, options in [
        (az.plot_trace_dist, names),
        (az.plot_prior_posterior, names),
        (az.plot_pair, names),
        *[(az.plot_energy, {})] * (posterior.settings["method"] == "nuts"),
        (az.plot_ppc_dist, {"group": "replicated_data"}),
        (az.plot_loo_pit, {}),
    ]:
        assert plot(tree, **options).viz["figure"].item().axes
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*diagnostics failed")
def test_same_seed_gives_the_same_result_whatever_was_compiled_before():
    def fit(seed):
        other = toy_data(12, "E+")
        return bayesdd.fit(other, hyperparameters=TWO_FREE, seed=seed, draws=20, tune=50, progress=False).idata

    bayesdd.fit(toy_data(), hyperparameters=TWO_FREE, draws=10, tune=10, progress=False)
    reused = fit(1)
    assert reused.identical(fit(1))
    assert not np.allclose(reused.posterior.l_t, fit(2).posterior.l_t)


def test_laplace_runs_nuts_when_its_weights_are_poor_and_says_so(data, monkeypatch):
    monkeypatch.setattr(importance, "_MOST_BATCHES", 3)
    posterior = bayesdd.fit(data, "laplace", hyperparameters=TWO_FREE, progress=False)
    assert posterior.settings["method"] == "nuts"
    assert "is below 400), so NUTS ran in its place" in " ".join(posterior.summary().split())
    assert posterior.converged


def test_thinning_keeps_a_divergence_among_the_dropped_draws():
    trace = trace_of(draws=5, sigma=np.arange(10))
    trace["sample_stats"] = (trace["posterior"].to_dataset() == 3).rename(sigma="diverging")
    kept = nuts.thinned(trace, 2)
    assert kept.posterior.sigma.values.tolist() == [[0, 2, 4], [5, 7, 9]]
    assert np.argwhere(kept.sample_stats.diverging.values).tolist() == [[0, 1]]


def test_a_near_miss_is_joined_by_a_second_run(monkeypatch):
    rng, runs = np.random.default_rng(0), []

    def run(*_, **__):
        runs.append(trace_of(chains=4, draws=80, sigma=rng.normal(size=(4, 80))))
        runs[-1]["sample_stats"] = (runs[-1]["posterior"].to_dataset() > 99).rename(sigma="diverging")
        return runs[-1]

    monkeypatch.setattr(nuts, "_run", run)
    compiled = SimpleNamespace(model=SimpleNamespace(free_RVs=[SimpleNamespace(name="sigma")]))
    trace, record = nuts.sample_hyperparameters(compiled, None, Sampling(), False)
    both = np.hstack([each.posterior.sigma for each in runs])
    np.testing.assert_array_equal(trace.posterior.sigma, both[:, ::2])
    assert record["convergence"]["bulk_ess"] == pytest.approx(az.ess(both))
    assert "A second as long was added" in record["notes"][0]


def test_a_run_that_diverges_is_repeated_with_smaller_steps(monkeypatch):
    rng, accepted = np.random.default_rng(0), []

    def run(compiled, name, sampling, *_, **__):
        accepted.append(sampling.target_accept)
        trace = trace_of(chains=4, draws=500, sigma=rng.normal(size=(4, 500)))
        trace["sample_stats"] = (trace["posterior"].to_dataset() > (99 if accepted[1:] else 2)).rename(
            sigma="diverging"
        )
        return trace

    monkeypatch.setattr(nuts, "_run", run)
    compiled = SimpleNamespace(model=SimpleNamespace(free_RVs=[SimpleNamespace(name="sigma")]))
    record = nuts.sample_hyperparameters(compiled, None, Sampling(), False).record
    assert (accepted, record["convergence"]["divergences"]) == ([0.85, 0.95], 0)
    assert "It was repeated with target_accept = 0.95" in record["notes"][0]


def test_short_chains_are_not_converged_and_say_so(data):
    with pytest.warns(BayesddWarning, match="bulk ESS.*Do not use these bands"):
        assert not bayesdd.fit(data, hyperparameters=TWO_FREE, draws=20, progress=False).converged


@pytest.mark.slow
def test_latent_and_marginal_forms_give_the_same_posterior():
    # Wide errors keep the explicit model's geometry easy.
    data = with_errors_scaled(toy_data(12, mesh=Mesh(n_beta=5, n_alpha=4, n_t=4)), 8)

    def process(form):
        kernel = GibbsKernel(sigma=pm.LogNormal("width", np.log(3), 0.3), l_t=pm.LogNormal("l_t", -0.7, 0.2))
        return form(kernel, mean=bayesdd.qcd.Radyushkin(), constraints=CHARGE)

    with pm.Model():
        process(MarginalDD).marginal_likelihood(data)
        pm.LogNormal("unused", 0, 1)
        marginal = bayesdd.sample(draws=750, progress=False)
    with pm.Model():
        covariance = pm.Data("covariance", data.covariance)
        pm.MvNormal("y", process(LatentDD).prior(data), cov=covariance, observed=data.value, dims="point")
        latent = bayesdd.sample(draws=750, target_accept=0.95, progress=False)

    for quantity in [
        lambda fit: fit.idata.posterior.sigma,
        lambda fit: fit.idata.posterior.l_t,
        lambda fit: fit.gpd(0.4, 0.25, -0.5),
        lambda fit: fit.ioffe(8, 0, -0.2),
        lambda fit: fit.idata.replicated_data.y.isel(point=3),
    ]:
        first, second = quantity(marginal), quantity(latent)
        for moment in lambda draws: draws, lambda draws: (draws - draws.mean()) ** 2:
            assert_same_mean(moment(first), float(moment(second).mean()), float(az.mcse(moment(second).values)))
    np.testing.assert_allclose(latent.moment(1), 1, atol=1e-6)
    assert "unused: the posterior is close to the prior" in marginal.summary(full=True)


@pytest.mark.filterwarnings("ignore:.*diagnostics failed")
@pytest.mark.parametrize("likelihood", ["MvNormal", "MvStudentT", "StudentT"])
def test_leave_one_out_of_other_likelihoods(likelihood):
    data = toy_data(6)
    with pm.Model() as model:
        expected = LatentDD(GibbsKernel(sigma=3)).prior(data)
        spread = {
            "MvNormal": {"cov": data.covariance},
            "MvStudentT": {"nu": 5, "scale": data.covariance},
            "StudentT": {"nu": 5, "sigma": data.error},
        }
        getattr(pm, likelihood)("amplitudes", mu=expected, observed=data.value, **spread[likelihood])
    white = np.random.default_rng(0).normal(size=(2, 10, *data.mesh.shape))
    coords = {"chain": [0, 1], "draw": range(10), "vertex": range(white.shape[2]), "t": data.mesh.t}
    draws = xr.Dataset({"dd_white": (list(coords), white)}, coords)
    tree = bayesdd.from_trace(xr.DataTree.from_dict({"posterior": draws}), model).idata

    mean = dense_rows(data) @ tree.posterior.dd.values[1, 2].ravel()
    if likelihood != "StudentT":
        joint = partial(stats.multivariate_t, df=5) if likelihood == "MvStudentT" else stats.multivariate_normal
        whole = joint(mean, data.covariance).logpdf(data.value)
        density = whole - joint(mean[1:], data.covariance[1:, 1:]).logpdf(data.value[1:])
    else:
        density = stats.t(5, mean[0], data.error[0]).logpdf(data.value[0])
    assert tree.log_likelihood.y.values[1, 2, 0] == pytest.approx(density, abs=1e-4)
