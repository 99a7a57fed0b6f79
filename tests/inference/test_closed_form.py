import arviz as az
import numpy as np
import pytest
from scipy import special, stats

import bayesdd
from bayesdd import InputError, Mesh
from bayesdd.data.design_matrix import rows_of
from bayesdd.data.from_arrays import points_from_arrays
from tests.support import dense, reference_table, toy_data

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.ExtrapolationWarning")

BASELINE = {"sigma": 3, "gamma": 0.3, "delta": 2, "eta": 1, "l_beta": np.log(2), "l_alpha": 0.2, "l_t": 0.3}
CHARGE = [{"n": 1, "k": 0, "t": 0, "value": 1}]
NAN = np.nan
TARGETS = {"x": [0.3, 0.6, NAN, NAN], "xi": [0, 0.5, NAN, NAN], "nu": [NAN, NAN, 30, 2], "t": [-0.8, 0, -0.8, -0.33]}


def dense_kernel(mesh, sigma, gamma, delta, eta, l_beta, l_alpha, l_t):
    """The paper's formula as printed, over all vertices at once."""
    b, a, t = np.repeat(mesh.beta, mesh.n_t), np.repeat(mesh.alpha, mesh.n_t), np.tile(mesh.t, len(mesh.beta))
    floored, edge = np.maximum(b, 1e-3), np.maximum(1 - a - b, 0)
    power = np.outer(floored, floored) ** -gamma
    kernel = sigma**2 * power * np.outer(1 - b, 1 - b) ** delta * np.outer(edge, edge) ** eta
    kernel *= np.exp(-(np.subtract.outer(np.log(floored), np.log(floored)) ** 2) / (2 * l_beta**2))
    kernel *= np.exp(-power * np.subtract.outer(a, a) ** 2 / (2 * l_alpha**2))
    return kernel * np.exp(-(np.subtract.outer(t, t) ** 2) / (2 * l_t**2))


def dense_rows(data, columns=None):
    points = data.points if columns is None else points_from_arrays({"channel": "H-", **columns}, "targets")
    return dense(rows_of(points, data.mesh, data.label))


def dense_posterior(data, kernel, prior_mean, noise):
    b = dense_rows(data)
    gain = kernel @ b.T @ np.linalg.inv(noise + b @ kernel @ b.T)
    return prior_mean + gain @ (data.value - b @ prior_mean), kernel - gain @ (b @ kernel)


def test_fixed_equals_the_papers_two_formulas_on_the_dense_3390_matrix():
    data = toy_data(60, mesh=Mesh())
    mesh, kernel = data.mesh, dense_kernel(data.mesh, **BASELINE)
    beta, alpha = np.maximum(mesh.beta, 1e-3), mesh.alpha
    with np.errstate(invalid="ignore"):
        in_plane = 0.75 * beta**-0.2 * np.maximum((1 - beta) ** 2 - alpha**2, 0) / (1 - beta) / special.beta(0.8, 3)
    ansatz = np.outer(np.nan_to_num(in_plane), (1 - mesh.t) ** -2).ravel()
    vertices = {"beta": np.repeat(mesh.beta, 15), "alpha": np.repeat(alpha, 15), "t": np.tile(mesh.t, 226)}
    targets = dense_rows(data, TARGETS)
    assert kernel.shape == (3390, 3390)

    for name, prior_mean, scatter in ("zero", np.zeros(3390), 0), ("radyushkin", ansatz, 0.7):
        mean, cov = dense_posterior(data, kernel, prior_mean, data.covariance + np.diag((scatter * data.error) ** 2))
        posterior = bayesdd.fit(data, "fixed", mean=name, hyperparameters={"scatter": scatter}, draws=10)
        on_mesh, predicted = posterior.predict(vertices), posterior.predict(TARGETS)
        np.testing.assert_allclose(on_mesh["mean"], mean, atol=1e-8)
        np.testing.assert_allclose(on_mesh["sd"], np.sqrt(np.diag(cov)), atol=1e-8)
        np.testing.assert_allclose(predicted["mean"], targets @ mean, atol=1e-9)
        np.testing.assert_allclose(predicted["sd"], np.sqrt(np.diag(targets @ cov @ targets.T)), rtol=1e-7)


@pytest.mark.filterwarnings("ignore:.*The fit is poor")
@pytest.mark.parametrize(("channel", "chi2"), [("H-", 2.359), ("H+", 3.591), ("E-", 2.031), ("E+", 0.766)])
def test_fixed_reproduces_the_reference_fit_of_hadstruc(channel, chi2):
    pytest.importorskip("gpddatabase")
    table = reference_table("hadstruc_fixed.csv")
    table = table[table["channel"] == channel]
    posterior = bayesdd.fit(bayesdd.read("hadstruc").select(channel=channel, ts=3), "fixed", draws=10)
    predicted = posterior.predict({name: table[name] for name in ("n", "k", "x", "xi", "t")})
    np.testing.assert_allclose((predicted["mean"] - table["mean"]) / table["sd"], 0, atol=1e-3)
    np.testing.assert_allclose(predicted["sd"], table["sd"], rtol=1e-3)
    assert posterior.chi2 / 35 == pytest.approx(chi2, abs=5e-4)


def test_draws_and_new_data_have_the_exact_mean_and_covariance():
    data, count = toy_data(), 20_000
    noise = data.covariance + np.diag(data.error**2)
    mean, cov = dense_posterior(data, dense_kernel(data.mesh, **BASELINE), np.zeros(data.mesh.shape).ravel(), noise)
    tree = bayesdd.fit(data, "fixed", hyperparameters={"scatter": 1}, chains=1, draws=count).idata
    rows, b = np.vstack([dense_rows(data, TARGETS), dense_rows(data)[:4]]), dense_rows(data)
    for draws, center, spread in [
        (tree.posterior.dd.values.reshape(count, -1) @ rows.T, rows @ mean, rows @ cov @ rows.T),
        (tree.replicated_data.y.values[0], b @ mean, b @ cov @ b.T + noise),
    ]:
        white = np.linalg.solve(np.linalg.cholesky(spread), (draws - center).T)
        np.testing.assert_allclose(white.mean(axis=1), 0, atol=4.5 / np.sqrt(count))
        np.testing.assert_allclose(np.cov(white), np.eye(len(white)), atol=4.5 * np.sqrt(2 / count))


@pytest.mark.parametrize("constraints", [[], CHARGE])
def test_leave_one_out_equals_refitting_without_the_point(constraints):
    data = toy_data(8)
    posterior, expected = bayesdd.fit(data, "fixed", constraints=constraints, draws=50), []
    b, kernel = dense_rows(data), dense_kernel(data.mesh, **BASELINE)
    mean = np.zeros(len(kernel))
    if constraints:
        a = dense_rows(data, {"n": 1})[0]
        mean, kernel = kernel @ a / (a @ kernel @ a), kernel - np.outer(kernel @ a, kernel @ a) / (a @ kernel @ a)
    mean, cov = b @ mean, b @ kernel @ b.T + data.covariance
    for i in range(8):
        rest = np.arange(8) != i
        without = stats.multivariate_normal(mean[rest], cov[np.ix_(rest, rest)]).logpdf(data.value[rest])
        expected.append(stats.multivariate_normal(mean, cov).logpdf(data.value) - without)
    np.testing.assert_allclose(az.loo(posterior.idata, pointwise=True).elpd_i, expected, atol=1e-6)


@pytest.mark.parametrize("method", ["fixed", "uniform"])
def test_constraint_holds_in_every_draw_of_prior_and_posterior(method):
    data = toy_data()
    posterior = bayesdd.fit(data, method, constraints=CHARGE, progress=False)
    np.testing.assert_allclose(posterior.moment(1), 1, atol=1e-6)
    np.testing.assert_allclose(
        posterior.idata.prior.dd.values.reshape(200, -1) @ dense_rows(data, {"n": 1})[0], 1, atol=1e-5
    )
    assert "n = 1, k = 0, t = 0 is exactly 1" in posterior.summary()


def test_uniform_follows_the_papers_scheme():
    data = toy_data()
    posterior = bayesdd.fit(data, "uniform", progress=False)
    draws, cut = posterior.idata.posterior.isel(chain=0), dense_rows(data, {"nu": 30, "t": -0.8})[0]
    ranges = {"sigma": (3, 6), "gamma": (0.1, 0.5), "delta": (1, 3), "eta": (0, 2)}
    ranges |= {"l_beta": (0.3, 1), "l_alpha": (0.1, 0.4), "l_t": (0.2, 0.5)}

    def width(values):
        cov = dense_posterior(data, dense_kernel(data.mesh, **values), np.zeros(len(cut)), data.covariance)[1]
        return np.sqrt(cut @ cov @ cut)

    for name, (lower, upper) in ranges.items():
        assert lower <= draws[name].min() < draws[name].max() <= upper
        assert list(np.unique(draws[name], return_counts=True)[1]) == [10] * 100
    assert posterior.idata.sample_stats.ansatz_mean.sum() == 500
    widths = [width({name: float(draws[name][i]) for name in ranges}) for i in range(0, 1000, 10)]
    assert 1.4 < max(widths) / width(BASELINE) <= 1.5001

    rng = np.random.default_rng(0)
    trials = [width({name: rng.uniform(*ends) for name, ends in ranges.items()}) for _ in range(300)]
    assert posterior.settings["discarded"] == pytest.approx(np.mean(np.array(trials) > 1.5 * width(BASELINE)), abs=0.12)
    assert f"discarded {posterior.settings['discarded']:.0%}" in " ".join(posterior.summary().split())


@pytest.mark.parametrize("method", ["fixed", "uniform"])
def test_same_seed_gives_the_same_result(method):
    first, again, other = (bayesdd.fit(toy_data(), method, seed=seed, progress=False).idata for seed in (1, 1, 2))
    assert first.identical(again)
    assert not np.allclose(first.posterior.dd, other.posterior.dd)


def test_replicas_of_different_channels_are_uncorrelated():
    h, e = (bayesdd.fit(toy_data(channel=channel), "fixed").gpd(0.3).values.ravel() for channel in ("H-", "E-"))
    assert abs(np.corrcoef(h, e)[0, 1]) < 4 / np.sqrt(len(h))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "fixd"}, "Did you mean 'fixed'"),
        ({"hyperparameters": {"lt": 1}}, "Did you mean 'l_t'"),
        ({"hyperparameters": {"sigma": 0}}, "sigma is 0"),
        ({"hyperparameters": {"l_t": {"distribution": "HalfNormal", "sigma": 1}}}, "use 'nuts'"),
        ({"method": "nuts", "hyperparameters": {"l_t": {"distribution": "Uniform", "lower": 2, "upper": 1}}}, "upper"),
        (
            {"method": "nuts", "hyperparameters": {"l_t": {"distribution": "LogNormal", "sd": 1}}},
            "unknown parameter of LogNormal: 'sd'. Choose from: mu, sigma",
        ),
        ({"constraints": CHARGE * 2}, "constraint 2 fixes something"),
        ({"constraints": [{"n": 1}]}, "has no value"),
        ({"constraints": [{"n": 2, "value": 1}]}, "constraint 1: the moment n = 2"),
        ({"constraints": [CHARGE[0] | {"channel": "E-"}]}, "is for E-"),
        ({"mesh": Mesh(t_min=-0.5)}, "outside the mesh"),
        ({"hyperparameters": {"mass": 1}}, "'mass'. It belongs to the kernel 'extended'"),
        ({"method": "uniform", "kernel": "extended"}, "for the paper's kernel"),
        ({"seed": -1}, "seed is -1"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        bayesdd.fit(toy_data(), **{"method": "fixed"} | options)


@pytest.mark.parametrize(("particle", "mass"), [(2212, 0.939), (211, 0.1396), (321, 0.4937)])
def test_a_hadron_has_its_own_mass(particle, mass):
    posterior = bayesdd.fit(toy_data(6), "fixed", particle=particle, draws=10)
    assert posterior.settings["hadron_mass"] == pytest.approx(mass, abs=1e-3)


@pytest.mark.parametrize("channel", ["E-", "E+", "Ht-"])
def test_a_pion_has_no_channel_that_needs_a_spin(channel):
    with pytest.raises(InputError, match="has no spin"):
        bayesdd.fit(toy_data(6, channel), "fixed", particle=211)
