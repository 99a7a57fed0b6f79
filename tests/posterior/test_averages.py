"""The evidence against a closed form and a quadrature, and averages against the mixture's moments."""

import pickle

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import bayesdd
from bayesdd import BayesddWarning, InputError
from tests.inference.test_closed_form import BASELINE, CHARGE, dense_kernel, dense_rows
from tests.support import COARSE, ROOT, toy_data

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.ExtrapolationWarning", "ignore:.*(poor-fit|strained-prior)")

ROWS = {"x": [0.2, 0.5], "xi": 0.25, "t": -0.5, "mu": 2.0}


def dense_log_evidence(data, constrained, scatter=0.0, **values):
    rows = np.vstack([dense_rows(data), dense_rows(data, {"n": 1})])
    whole = rows @ dense_kernel(data.mesh, **BASELINE | values) @ rows.T
    whole[:-1, :-1] += data.covariance + np.diag((scatter * data.error) ** 2)
    if not constrained:
        return stats.multivariate_normal(cov=whole[:-1, :-1]).logpdf(data.value)
    return stats.multivariate_normal(cov=whole).logpdf([*data.value, 1]) - stats.norm(0, whole[-1, -1] ** 0.5).logpdf(1)


@pytest.mark.parametrize("constraints", [[], CHARGE])
def test_the_evidence_of_a_closed_form_is_the_dense_normal_density(constraints):
    posterior = bayesdd.fit(data := toy_data(), "fixed", constraints=constraints, draws=10)
    assert posterior.log_evidence == pytest.approx(dense_log_evidence(data, constraints), abs=1e-5)
    assert posterior.log_evidence_error == 0
    assert f"ln evidence = {posterior.log_evidence:.2f}" in " ".join(str(posterior).split())


@pytest.mark.parametrize("method", ["laplace", pytest.param("nuts", marks=pytest.mark.slow)])
def test_the_evidence_with_compression_and_a_constraint_is_that_of_a_quadrature(method):
    data, priors = toy_data(120), {"sigma": pm.Gamma.dist(4, 1), "scatter": {"distribution": "HalfNormal", "sigma": 1}}
    options = {"kernel": "paper", "constraints": CHARGE, "progress": False}
    posterior = bayesdd.fit(data, method, hyperparameters=BASELINE | priors, **options)
    sigmas, scatters = np.linspace(0.3, 12, 24), np.linspace(0.025, 1.175, 24)
    grid = [[dense_log_evidence(data, True, scatter, sigma=sigma) for sigma in sigmas] for scatter in scatters]
    log_prior = stats.gamma(4).logpdf(sigmas) + stats.halfnorm.logpdf(scatters)[:, None]
    expected = special.logsumexp(grid + log_prior) + np.log(np.diff(sigmas)[0] * np.diff(scatters)[0])
    assert posterior.settings["compression"]["directions"] < 60
    assert posterior.log_evidence == pytest.approx(expected, abs=min(0.1, 4 * posterior.log_evidence_error))


def test_an_evidence_that_cannot_be_trusted_is_no_number():
    improper = bayesdd.fit(
        toy_data(), "laplace", hyperparameters=BASELINE | {"scatter": pm.HalfFlat.dist()}, progress=False
    )
    for fit, cause in (improper, "improper"), (bayesdd.load(ROOT / "tests/formats/3/posterior_fixed.nc"), "earlier"):
        with pytest.warns(BayesddWarning, match=cause):
            assert np.isnan(fit.log_evidence)
        with pytest.raises(InputError, match=cause):
            bayesdd.average([fit, fit])


@pytest.fixture(scope="module")
def fits():
    data, finer = toy_data(z=0.4), bayesdd.Mesh(n_beta=10, n_alpha=5, n_t=6)
    return {
        "narrow": bayesdd.fit(data, "fixed", hyperparameters={"sigma": 2.5, "l_t": 0.8}),
        "wide": bayesdd.fit(data, "fixed", hyperparameters={"sigma": 3.5, "l_t": 0.9}, mean="radyushkin", mesh=finer),
    }


@pytest.mark.parametrize("weights", ["evidence", [1, 3], {"wide": 1, "narrow": 0}])
def test_an_average_has_the_moments_of_the_mixture_also_after_saving(fits, weights, tmp_path):
    shares = {str: special.softmax([fit.log_evidence for fit in fits.values()]), list: [0.25, 0.75], dict: [0, 1]}
    shares, (means, sds) = (
        shares[type(weights)],
        np.swapaxes([fit.predict(ROWS)[["mean", "sd"]].to_dataarray() for fit in fits.values()], 0, 1),
    )
    mean = shares @ means
    spread = shares @ (means - mean) ** 2
    bayesdd.average(fits, weights).save(tmp_path / "average.nc")
    loaded = pickle.loads(pickle.dumps(bayesdd.load(tmp_path / "average.nc")))
    budget, draws = bayesdd.error_budget(loaded, ROWS), loaded.gpd(**ROWS)
    np.testing.assert_allclose([budget["mean"], budget["band"] ** 2], [mean, shares @ sds**2 + spread], rtol=1e-9)
    np.testing.assert_allclose(budget["error"].sel(part="model") ** 2, spread, atol=1e-12)
    np.testing.assert_allclose((draws.mean(("chain", "draw")) - mean) / budget["band"].values, 0, atol=4 / 1000**0.5)
    np.testing.assert_allclose(draws.std(("chain", "draw")) / budget["band"].values, 1, atol=4 / 2000**0.5)
    band = bayesdd.Hadron([loaded], mu=2).band(lambda each: each.gpd("H-", [0.2, 0.5], 0.25, -0.5))
    np.testing.assert_allclose(band["total"], budget["total"], rtol=1e-6)
    assert f"wide: weight {shares[1]:.3f}" in str(loaded)
    assert az.from_netcdf(tmp_path / "average.nc").posterior.sigma.mean() == pytest.approx(
        np.dot(shares, [2.5, 3.5]), abs=0.01
    )


def test_an_average_of_averages_is_that_of_their_members_and_repeats_no_random_numbers(fits):
    nested = bayesdd.average({"both": bayesdd.average(fits, [1, 1]), "again": fits["wide"]}, [1, 1])
    flat = bayesdd.average(fits, [1, 3])
    np.testing.assert_allclose(*(each.predict(ROWS)[["mean", "sd"]].to_dataarray() for each in (nested, flat)))
    assert len(np.unique(flat.idata["sample_stats"]["member_draw"])) == 1000
    assert {"movement", "prior_share"} <= {*bayesdd.prior_sensitivity(flat, [0.2, 0.5], 0.25, -0.5)}


def test_evidences_of_other_data_or_another_covariance_are_not_compared(fits):
    data = fits["narrow"].data
    reordered, fewer, shrunk = (
        bayesdd.fit(each, "fixed", draws=10) for each in (data[::-1], data[1:], data.regularised(shrinkage=0.1))
    )
    assert sum(
        each["weight"] for each in bayesdd.average([fits["narrow"], reordered]).settings["average"].values()
    ) == pytest.approx(1)
    for other, what in (fewer, "data"), (shrunk, "covariances"):
        with pytest.raises(InputError, match=f"different {what}"):
            bayesdd.average([fits["narrow"], other])


@pytest.mark.parametrize("weights", [[1], [1, 2, 3], [1, -1], [0, 0], {"narrow": 1, "other": 1}, "equal", [1, np.nan]])
def test_bad_weights_are_refused(fits, weights):
    with pytest.raises(InputError, match="weight"):
        bayesdd.average(fits, weights)


def test_paired_channels_take_the_same_member_and_independent_ones_do_not():
    data = bayesdd.simulate(channels=["H-", "H+", "E-"], separations=[5], ts=[3], pairs=9, mesh=COARSE)
    values = [BASELINE | {"scatter": 0, "sea_size": size} for size in (0.1, 0.5)]
    hadrons = [bayesdd.fit_hadron(data, hyperparameters=each, joint="sea") for each in values]
    minus, plus, other = (bayesdd.average([each[name] for each in hadrons], [1, 1]) for name in ("H-", "H+", "E-"))
    antiquarks = [each.gpd("H", -0.3, t=-0.5).values for each in (bayesdd.Hadron([minus, plus], mu=2), *hadrons)]
    assert np.isin(antiquarks[0].round(9), np.round(antiquarks[1:], 9)).all()
    assert abs(np.corrcoef([np.ravel(each.idata.sample_stats.member) for each in (minus, other)])[0, 1]) < 4 / 1000**0.5


@pytest.mark.parametrize("central", ["resummed", "two-loop"])
def test_another_prescription_counts_once_as_an_alternative_or_a_member(central):
    data, row = toy_data(channel="H+", z=0.4), {"n": 2, "t": -0.5, "mu": 2.0}
    first, other = (bayesdd.fit(data, "fixed", matching=name, draws=10) for name in (central, "fixed-order"))
    alone, both = (bayesdd.error_budget(first, row, alternatives=each) for each in ({}, {"other": other}))
    shift = abs(other.predict(row)["mean"] - alone["mean"]).item()
    assert both["band"].item() == pytest.approx(alone["band"].item())
    assert both["error"].sel(part="matching_scale").item() == pytest.approx(
        max(shift, alone["error"].sel(part="matching_scale").item())
    )
    band = bayesdd.Hadron([first], alternatives={"other": [other]}, mu=2).band(lambda each: each.moment("H", 2, t=-0.5))
    assert band["total"].item() == pytest.approx(both["total"].item())
    mixed = bayesdd.error_budget(bayesdd.average([first, other], [1, 1]), row)["error"]
    assert mixed.sel(part="model").item() == pytest.approx(shift / 2)
    assert mixed.sel(part="matching_scale") < alone["error"].sel(part="matching_scale")
    hardly_mixed = bayesdd.error_budget(bayesdd.average([first, other], [1, 1e-12]), row)
    assert hardly_mixed["total"].item() == pytest.approx(alone["total"].item())


def test_a_fixed_order_fit_beyond_resummed_matching_says_that_its_error_is_too_small():
    posterior = bayesdd.fit(toy_data(channel="H+", z=0.9), "fixed", matching="fixed-order", draws=10)
    with pytest.warns(BayesddWarning, match="matching-underestimated"):
        bayesdd.error_budget(posterior, {"n": 2, "t": -0.5, "mu": 2.0})


def test_a_skewness_beyond_the_datas_is_marked():
    data = toy_data()
    posterior = bayesdd.fit(data[data.points["nubar"] <= 0.5 * data.points["nu"]], "fixed", draws=10)
    assert posterior.gpd(0.4, [0.25, 0.5, 0.7], -0.5)["extrapolated"].values.tolist() == [False, False, True]
    assert posterior.predict({"n": 3, "k": 2, "t": -0.5})["extrapolated"].values.tolist() == [False]
