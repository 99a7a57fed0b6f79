import h5py
import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import integrate, interpolate, stats

import bayesdd
from bayesdd import Correction, InputError, MarginalDD, Mesh, PaperKernel
from bayesdd.data.design_matrix import rows_of
from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.vocabulary.labels import Label
from tests.inference.test_closed_form import BASELINE, CHARGE, dense_kernel
from tests.support import COARSE, assert_gradient_matches_finite_differences, dense, shared_data, toy_data

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.ExtrapolationWarning")


@pytest.fixture(scope="module")
def data():
    return bayesdd.simulate(channels=["H-"], separations=[3, 6], pairs=9, mesh=COARSE)


def dense_joint_model(data):
    """The covariance of (data, charge), and that of the power correction alone."""
    kernel, z = dense_kernel(COARSE, **BASELINE), data.points["z"]
    origin = dense(rows_of(points_from_arrays({"channel": "H-", "n": 1}, "origin"), COARSE, Label("H-")))
    columns = {"channel": "H-"} | {name: data.points[name] for name in ("nu", "nubar", "t")}
    plain = dense(rows_of(points_from_arrays(columns, "plain"), COARSE, Label("H-")))
    pinned = kernel - kernel @ origin.T @ origin @ kernel / (origin @ kernel @ origin.T)
    power = np.outer(0.3 * z**2, 0.3 * z**2) * (plain @ pinned @ plain.T)
    late = 0.1 * np.exp(3 - data.points["ts"])
    rows = np.vstack([dense(rows_of(data.points, COARSE, Label("H-", mu=2))), origin])
    whole = rows @ kernel @ rows.T
    whole[:-1, :-1] += data.covariance + power + np.outer(late, late) * (plain @ kernel @ plain.T)
    return whole, power


def joint_model(data):
    with pm.Model() as model:
        kernel = PaperKernel(sigma=pm.LogNormal("sigma", 1, 0.3))
        corrections = {
            "power": Correction(kernel, lambda z, ts: 0.3 * z**2, vanishes_at_origin=True),
            "late": Correction(kernel, lambda z, ts: 0.1 * np.exp(3 - ts)),
        }
        MarginalDD(kernel, mu=2, constraints=CHARGE).marginal_likelihood(data, corrections=corrections)
    return model


def test_joint_likelihood_equals_the_dense_one(data):
    whole, model = dense_joint_model(data)[0], joint_model(data)
    expected = stats.multivariate_normal(cov=whole).logpdf([*data.value, 1]) - stats.norm(
        0, whole[-1, -1] ** 0.5
    ).logpdf(1)
    logp = model.compile_fn(model.logp(model["y"]), mode="FAST_COMPILE")
    assert logp({"sigma_log__": np.log(3)}) == pytest.approx(expected, abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*diagnostics failed")
def test_draws_of_a_correction_have_the_dense_conditional(data):
    whole, power = dense_joint_model(data)
    gain = power @ np.linalg.inv(whole)[:-1]
    mean, sd = gain @ [*data.value, 1], np.sqrt(np.diag(power - gain[:, :-1] @ power))
    trace = xr.Dataset({"sigma": (("chain", "draw"), np.full((2, 600), 3.0))}, {"chain": [0, 1], "draw": range(600)})
    posterior = bayesdd.from_trace(xr.DataTree.from_dict({"posterior": trace}), joint_model(data), progress=False)
    draws = posterior.idata.posterior.power.values.reshape(1200, -1)
    np.testing.assert_allclose((draws.mean(axis=0) - mean) / sd, 0, atol=4.5 / np.sqrt(1200))
    np.testing.assert_allclose(draws.std(axis=0) / sd, 1, atol=4.5 / np.sqrt(2400))
    assert str(posterior.label) == "H-, mu = 2 GeV"
    np.testing.assert_allclose(posterior.moment(1), 1, atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*The fit is poor")
def test_joint_fit_with_every_hyperparameter_fixed_is_the_closed_form_of_its_model(data):
    values = BASELINE | {"scatter": 0, "power_size": 0.1, "discretisation_size": 0.2}
    part = data.select(ts=3)
    posterior = bayesdd.fit(part, hyperparameters=values, joint="z", draws=10)
    model = bayesdd.build_model(part, hyperparameters=values, joint="z")
    charge = dense(posterior.design(points_from_arrays({"channel": "H-", "n": 1}, "charge")).dd_rows)[0]
    of_constraint = stats.norm(0, np.sqrt(charge @ dense_kernel(COARSE, **BASELINE) @ charge)).logpdf(1)
    evidence = posterior.plug_in.log_evidence() - of_constraint
    assert evidence == pytest.approx(model.compile_logp(mode="FAST_COMPILE")({}), abs=1e-6)
    assert {"power_correction", "discretisation"} < set(posterior.idata.posterior.data_vars)
    assert "all z at once" in posterior.summary(full=True)


def two_channels():
    return bayesdd.combine([toy_data(12), toy_data(18, "E+")])


def d_term_data(**labels):
    nubar, t = np.tile([0.5, 1.5, 2.5], 5), np.repeat(np.linspace(-1.3, -0.2, 5), 3)
    # D = -α (1 - α²) / (1 - t)², whose sine transform is known.
    shape = -4 * ((3 - nubar**2) * np.sin(nubar) - 3 * nubar * np.cos(nubar)) / nubar**4
    return bayesdd.from_arrays(channel="D", nubar=nubar, t=t, value=shape / (1 - t) ** 2, error=1e-3, **labels)


@pytest.mark.slow
@pytest.mark.parametrize(
    "build",
    [
        lambda data: bayesdd.build_model(data, joint=("z", "ts")),
        lambda _: bayesdd.build_model(d_term_data()),
        lambda _: bayesdd.build_model(toy_data()[::2][[0, 1, 2]], mesh=Mesh(n_beta=10, n_alpha=1)),
        lambda _: bayesdd.build_model(two_channels(), pooled=True),
    ],
    ids=["joint", "d_term", "pdf", "pooled"],
)
def test_gradient(data, build):
    assert_gradient_matches_finite_differences(build(data))


def test_pooling_keeps_each_channels_prior_and_correlates_them():
    model = bayesdd.build_model(two_channels(), pooled=True)
    first, second, eta = pm.draw(
        [model["H-::l_t"], model["E+::l_t"], model["E+::eta"]], 1500, random_seed=0, mode="FAST_COMPILE"
    )
    assert stats.kstest(first, stats.lognorm(0.5, scale=1).cdf).pvalue > 1e-3
    assert stats.kstest(eta, stats.uniform(0, 1).cdf).pvalue > 1e-3
    assert np.corrcoef(np.log([first, second]))[0, 1] == pytest.approx(0.5, abs=0.08)


def test_d_term_is_recovered_odd_and_evolves_as_a_gegenbauer_mode():
    posterior = bayesdd.fit(d_term_data(mu=2), "fixed")
    predicted = posterior.predict(
        {"n": [2, np.nan], "x": [np.nan, 0.25], "xi": [np.nan, 0.5], "k": [0, np.nan], "t": -0.5}
    )
    np.testing.assert_array_less(abs(predicted["mean"] - np.array([-4 / 15, -0.75]) / 2.25), 2 * predicted["sd"])
    assert predicted["sd"][0] < 0.1 * abs(predicted["mean"][0])
    np.testing.assert_allclose(posterior.gpd(-0.2, 0.5), -posterior.gpd(0.2, 0.5))
    np.testing.assert_allclose(posterior.gpd([0, 0.6], 0.5), 0, atol=1e-12)
    x, weights = np.polynomial.legendre.leggauss(200)
    from_x = posterior.gpd(x / 2, 0.5, mu=10).values @ (weights * x**3) / 2
    np.testing.assert_allclose(from_x, posterior.moment(4, mu=10), atol=1e-5)


def test_d_term_enters_h_and_e_with_opposite_signs(tmp_path):
    d_term = bayesdd.fit(d_term_data(mu=2), "fixed")
    for channel, sign in ("H+", 1), ("E+", -1):
        posterior = bayesdd.fit(toy_data(channel=channel, mu=2), "fixed")
        bayesdd.write_release(posterior, tmp_path / "out.h5", d_term=d_term, xi=[0.5], t=[-0.4], x_points=5)
        whole = posterior.gpd(0.25, 0.5, -0.4) + sign * 2 * d_term.dd(0, 0.5, -0.4)
        with h5py.File(tmp_path / "out.h5") as file:
            np.testing.assert_allclose(file["t-40/xi50/samples/data"][:, 1], whole.values.ravel(), atol=1e-10)


def test_pdf_fit_is_the_papers_one_dimensional_regression():
    nu, x = np.arange(1.0, 7), np.linspace(0, 1, 100)
    value = 24 * (np.cos(nu) - 1 + nu**2 / 2) / nu**4  # of 4(1 - x)³
    data = bayesdd.from_arrays(channel="H-", nu=nu, value=value, error=0.01, mesh=Mesh(n_beta=100, n_alpha=1))
    posterior, floored = bayesdd.fit(data, "fixed"), np.maximum(x, 1e-3)
    kernel = 1.5**2 * np.outer(*[floored**-0.3 * (1 - x) ** 3] * 2)
    kernel *= np.exp(-(np.subtract.outer(*[np.log(floored)] * 2) ** 2) / (2 * np.log(2) ** 2))
    fine = np.linspace(0, 1, 1981)
    rows = integrate.simpson(
        np.cos(np.outer(nu, fine))[:, None] * interpolate.CubicSpline(x, np.eye(100))(fine).T, x=fine
    )
    expected = kernel @ rows.T @ np.linalg.solve(rows @ kernel @ rows.T + 1e-4 * np.eye(6), value)
    np.testing.assert_allclose(posterior.predict({"x": x})["mean"], expected, atol=1e-5)
    with pytest.raises(InputError, match="holds only a PDF"):
        posterior.gpd(0.5, 0.25)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"joint": "z"}, "several ts"),
        ({"joint": "z", "method": "fixed"}, "Use 'nuts'"),
        ({"joint": "t"}, "Did you mean 'ts'"),
        ({"joint": ["z", "ts"], "hyperparameters": {"volume_size": 0}}, "Set joint to 'ensembles'"),
    ],
)
def test_bad_hierarchies_are_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        bayesdd.fit(data, **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:αs is")
def test_joint_z_converges_on_the_real_pion_data():
    data = bayesdd.read(shared_data("pion/imaginary.csv")).select(z_max=0.77)
    posterior = bayesdd.fit(data, joint="z", spacing=0.127, matching="resummed", progress=False)
    fraction = posterior.moment(2)
    assert posterior.converged
    # Separate fits rise from 0.259 to 0.300 with z, with errors near 0.002; z² extrapolates them to about 0.254.
    assert fraction.std() > 0.003
    assert float(fraction.mean()) == pytest.approx(0.254, abs=2 * float(fraction.std()))
    other = bayesdd.fit(data, "laplace", joint="z", spacing=0.127, matching="fixed-order", progress=False).moment(2)
    assert abs(other.mean() - fraction.mean()) < fraction.std()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*too few")
def test_joint_ts_converges_on_the_real_hadstruc_moments():
    pytest.importorskip("gpddatabase")
    posterior = bayesdd.fit(bayesdd.read("hadstruc").select(channel="H-"), joint="ts", progress=False)
    assert posterior.converged
    early, late = (posterior.idata.posterior.contamination[..., posterior.data.points["ts"] == ts] for ts in (3, 4))
    assert (late**2).mean() < (early**2).mean()


@pytest.mark.filterwarnings("ignore:.*The fit is poor")
def test_a_candidate_at_an_earlier_cut_has_more_contamination(data):
    values = BASELINE | {"scatter": 0, "contamination_size": 0.1, "contamination_decay": 0.5}
    fit = bayesdd.fit(data.select(z=0.282), hyperparameters=values, joint="ts", draws=10)
    rows = fit.functionals(points_from_arrays({"channel": "H-", "nu": 1, "ts": [2, 3, 4]}, "new"), as_data=True)
    np.testing.assert_allclose(rows["contamination"].t[:, -1], 3 * 0.1 * np.exp([0.5, 0, -0.5]))
