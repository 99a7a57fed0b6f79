import contextlib

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayesdd
from bayesdd import Correction, ExtendedKernel, InputError, MarginalDD
from bayesdd.data.design_matrix import rows_of
from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.prior.hyperparameters import EXTENDED_SHAPE
from bayesdd.results.planning import Measurements, Plan
from bayesdd.simulation.ensembles import FIVE
from bayesdd.vocabulary.labels import Label
from tests.support import (
    COARSE,
    assert_gradient_matches_finite_differences,
    dense,
    dense_extended_kernel,
    shared_data,
    trace_of,
)

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.ExtrapolationWarning", "ignore:.*The fit is poor")

SIZES = {"pion_mass_size": 0.3, "spacing_size": 0.1, "volume_size": 0.05}
FIXED = {"sigma": 2.0, **EXTENDED_SHAPE, "scatter": 0.5, **SIZES}
ELSEWHERE = {"spacing": 0.08, "pion_mass": 0.3, "box": 3.2}
OPTIONS = {"joint": "ensembles", "spacing_power": 1, "physical_mass": 0.14}


@pytest.fixture(scope="module")
def data():
    return bayesdd.simulate(channels=["H-"], separations=[5], ts=[3], pairs=9, mesh=COARSE, ensembles="five")


@pytest.fixture(scope="module")
def posterior(data):
    return bayesdd.fit(data, hyperparameters=FIXED, draws=500, **OPTIONS)


def dense_terms(data, targets):
    """The manual's model: the covariance from each source, over the data, the charge and the targets."""
    charge = points_from_arrays({"channel": "H-", "n": 1}, "charge")
    points = data.points.concatenate([data.points, charge, targets])
    rows, origin = (dense(rows_of(each, COARSE, Label("H-", z=0.47))) for each in (points, charge))
    effect = dense_extended_kernel(COARSE, 0.5 * 2.0, **EXTENDED_SHAPE | {"roughness": 3})
    effect -= effect @ origin.T @ origin @ effect / (origin @ effect @ origin.T)
    mass, box = points["pion_mass"], points["box"]
    weights = [(mass**2 - 0.14**2) / 0.11, points["spacing"] / 0.1, np.exp(4 - mass * (box - 0.47) / 0.1973269804)]
    terms = {
        name: np.outer(*[size * np.nan_to_num(w)] * 2) * (rows @ effect @ rows.T)
        for (name, size), w in zip(SIZES.items(), weights, strict=True)
    }
    noise = np.pad(data.covariance + np.diag((0.5 * data.error) ** 2), (0, 1 + len(targets)))
    return {"dd": rows @ dense_extended_kernel(COARSE, 2.0, **EXTENDED_SHAPE) @ rows.T, "noise": noise, **terms}


@pytest.mark.parametrize("ensemble", [{}, ELSEWHERE, {"pion_mass": 0.2}], ids=["physical", "elsewhere", "mass"])
def test_predictions_and_their_budget_are_those_of_the_dense_model(data, posterior, ensemble):
    columns = {"x": [0.3, 0.6], "xi": 0.25, "t": -0.5, "mu": 2, **ensemble}
    terms, known = dense_terms(data, points_from_arrays({"channel": "H-", **columns}, "targets")), len(data) + 1
    whole = sum(terms.values())
    gain = np.linalg.solve(whole[:known, :known], whole[:known, known:]).T
    miss = np.hstack([gain, -np.eye(2)])
    mean, sd = gain @ [*data.value, 1], np.sqrt(np.diag(miss @ whole @ miss.T))

    predicted, budget = posterior.predict(columns), bayesdd.error_budget(posterior, columns)
    np.testing.assert_allclose((predicted["mean"] - mean) / sd, 0, atol=1e-5)
    np.testing.assert_allclose(predicted["sd"] / sd, 1, atol=1e-5)
    draws = posterior.gpd(columns["x"], 0.25, -0.5, mu=2, **ensemble).values.reshape(2000, 2)
    np.testing.assert_allclose((draws.mean(axis=0) - mean) / sd, 0, atol=4 / np.sqrt(2000))
    np.testing.assert_allclose(draws.std(axis=0) / sd, 1, atol=4 / np.sqrt(4000))
    assert predicted["extrapolated"].values.tolist() == [ensemble != ELSEWHERE] * 2
    for part, term in zip(
        ("inverse_problem", "statistics", "pion_mass", "spacing", "volume"), terms.values(), strict=True
    ):
        np.testing.assert_allclose(
            budget["error"].sel(part=part) / budget["band"], np.sqrt(np.diag(miss @ term @ miss.T)) / sd, atol=1e-4
        )
    assert budget["error"].sel(part="excited_states").isnull().all()
    np.testing.assert_allclose(budget["total"] ** 2, (budget["error"] ** 2).sum("part"))


def test_the_samplers_likelihood_is_the_dense_one(data):
    whole = sum(dense_terms(data, data.points.take([0])).values())[:-1, :-1]
    expected = stats.multivariate_normal(cov=whole).logpdf([*data.value, 1]) - stats.norm(
        0, whole[-1, -1] ** 0.5
    ).logpdf(1)
    model = bayesdd.build_model(data, hyperparameters=FIXED, **OPTIONS)
    assert model.compile_logp(mode="FAST_COMPILE")({}) == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_gradient_with_every_correction():
    data = bayesdd.simulate(channels=["H-"], separations=[3, 5], pairs=8, mesh=COARSE, ensembles="five")[::7]
    assert_gradient_matches_finite_differences(
        bayesdd.build_model(data, joint=("z", "ts", "ensembles"), quartic_mass=True)
    )


def test_draws_on_an_ensemble_are_those_that_fitted_its_data_and_survive_saving(data, posterior, tmp_path):
    posterior.save(tmp_path / "fit.nc")
    loaded, stored_draws = bayesdd.load(tmp_path / "fit.nc"), posterior.idata.posterior
    point = {name: column[-1] for name, column in data.points.used_columns().items() if name != "ts"}
    effects = sum(stored_draws[f"{name}_effect"][..., -1] for name in ("pion_mass", "spacing", "volume"))
    physical = posterior.ioffe(point["nu"], point["nubar"], point["t"])
    np.testing.assert_allclose(loaded.ioffe(**point), physical.values + effects.values, atol=0.05 * data.error[-1])
    np.testing.assert_allclose(loaded.moment(1, pion_mass=[0.2, 0.3], spacing=0.1), 1, atol=2e-3)
    assert str(loaded.label) == "H-, z = 0.47 fm, ts = 3, physical point"
    with pytest.warns(bayesdd.ExtrapolationWarning, match="physical point"):
        loaded.moment(3, t=-0.5)


def test_the_band_promised_for_a_new_ensemble_is_that_of_a_refit(data, posterior):
    is_new = data.points["pion_mass"] == 0.18
    fit = bayesdd.fit(data[~is_new], hyperparameters=FIXED, draws=10, **OPTIONS)
    new = fit.functionals(data[is_new].points, as_data=True)
    target = fit.functionals(points_from_arrays({"channel": "H-", "n": 3}, ""))
    noise, expected = (
        data[is_new].covariance + np.diag((0.5 * data.error[is_new]) ** 2),
        posterior.predict({"n": 3})["sd"],
    )
    (gain,) = fit.plug_in.gains(target, [(new, noise)])
    np.testing.assert_allclose(np.sqrt(fit.plug_in.mean_and_sd(target)[1] ** 2 - gain), expected, rtol=1e-5)
    np.testing.assert_allclose(fit.plug_in.given(new, noise).mean_and_sd(target)[1], expected, rtol=1e-5)


def test_an_ensembles_own_result_is_drawn_beside_the_band(data, posterior):
    ax = bayesdd.plots.extrapolation(posterior, {"n": 1, "t": -0.5})
    own = ax.containers[0].lines[0].get_ydata()
    apart = [
        bayesdd.fit(part, "fixed", kernel="extended", draws=10).predict({"n": 1, "t": -0.5}) for part in data.split()
    ]
    assert all(abs(value - each["mean"].item()) < 2 * each["sd"].item() for value, each in zip(own, apart, strict=True))
    assert own[0] > own[3]  # the heavier pion's falls more slowly


def moments(spacing, pion_mass, box, value=0.2, channel="H+", n=2, **more):
    count = np.broadcast(spacing, pion_mass, box).size
    ensemble = {"spacing": spacing, "pion_mass": pion_mass, "box": box}
    return bayesdd.from_arrays(
        channel=channel, n=n, value=np.resize(value, count), error=0.003, mesh=COARSE, **ensemble, **more
    )


@pytest.mark.parametrize(
    ("ensembles", "message"),
    [
        ((0.1, [0.2, 0.25, 0.3, 0.3], [5, 4, 3, 5]), "single spacing, the continuum limit rests on the prior"),
        ((0.1, 0.4, [3, 4]), "single pion mass and spacing determine neither limit"),
        (([0.08, 0.1], [0.2, 0.3], [5, 3]), "cannot tell the physical value"),
        (np.transpose(FIVE), None),
    ],
)
def test_a_warning_comes_just_where_the_band_follows_the_prior(ensembles, message):
    def band(factor):
        sizes = {name: factor * size for name, size in SIZES.items()}
        with pytest.warns(bayesdd.BayesddWarning, match=message) if message else contextlib.nullcontext():
            posterior = bayesdd.fit(moments(*ensembles), hyperparameters=FIXED | sizes, joint="ensembles", draws=10)
        return posterior.predict({"n": 2})["sd"].item()

    assert (band(4) > 1.5 * band(2)) == bool(message)


@pytest.mark.parametrize(
    ("data_of", "options", "message"),
    [
        (lambda: moments(0.1, [200, 300], 4), {}, "looks like MeV.*--unit pion_mass=MeV"),
        (lambda: moments(0.1, [0.2, 0.3], 32), {}, "looks like sites"),
        (lambda: moments(0.1, [0.2, 0.3], np.nan), {}, "--constant box="),
        (lambda: moments(0.1, 0.2, 4), {}, "two or more ensembles"),
        (lambda: moments(0.1, [0.2, 0.3], 4), {"joint": ()}, "2 reconstructions"),
        (lambda: moments(0.1, [0.2, 0.3], 4), {"spacing": 0.09}, "column spacing differs"),
        (lambda: moments(0.1, [0.2, 0.3], 4), {"joint": "z", "quartic_mass": True}, "Set joint to 'ensembles'"),
        (lambda: moments(0.1, [0.2, 0.3], 4, [1.25, 1.22], "H-", 1), {}, "--no-reduced-ratio"),
    ],
)
def test_bad_ensembles_are_refused(data_of, options, message):
    with pytest.raises(InputError, match=message):
        bayesdd.fit(data_of(), **{"joint": "ensembles"} | options)


def test_data_that_miss_the_imposed_charge_get_a_warning(data):
    axial = bayesdd.from_arrays(
        channel="H-", **data.points.used_columns(), value=2 * data.value, error=data.error, mesh=COARSE
    )
    with pytest.warns(bayesdd.BayesddWarning, match="data alone put it .* higher"):
        bayesdd.fit(axial, hyperparameters=FIXED, joint="ensembles", draws=10)


@pytest.mark.filterwarnings("ignore:.*diagnostics failed")
def test_a_model_of_ones_own_extrapolates_to_where_its_weights_vanish():
    masses = np.array([0.2, 0.25, 0.3])
    with pm.Model() as model:
        size = pm.HalfNormal("size")
        linear = Correction(ExtendedKernel(sigma=size), lambda pion_mass: pion_mass - 0.135)
        MarginalDD(ExtendedKernel(sigma=2)).marginal_likelihood(
            moments(0.1, masses, 5, 0.3 * masses), corrections={"mine": linear}
        )
    posterior = bayesdd.from_trace(trace_of(draws=100, size=3.0), model, progress=False)
    assert posterior.moment(2).mean() == pytest.approx(0.3 * 0.135, abs=0.002)
    assert bayesdd.error_budget(posterior, {"n": 2})["error"].sel(part="mine") > 0
    assert posterior.moment(2, pion_mass=0.22).mean() == pytest.approx(0.3 * 0.22, abs=0.002)


@pytest.mark.filterwarnings("ignore:.*diagnostics failed")
def test_a_model_of_ones_own_predicts_and_plans_from_its_file_as_the_built_in_one_does(data, posterior, tmp_path):
    with pm.Model() as model:
        size, kernel = pm.HalfNormal("size"), ExtendedKernel(sigma=1.0, roughness=3.0)
        weights = {
            "in_mass": lambda pion_mass: size * (pion_mass**2 - 0.14**2) / 0.11,
            "in_spacing": lambda spacing: -spacing * (spacing.max() / 0.118),
            "in_volume": lambda z, pion_mass, box: 0.05 * pm.math.exp(4 - pion_mass * (box - z) / 0.1973269804),
        }
        corrections = {
            name: Correction(kernel, weight, vanishes_at_origin=True, matched=True) for name, weight in weights.items()
        }
        process = MarginalDD(ExtendedKernel(sigma=2), constraints=[{"n": 1, "value": 1}], physical_mass=0.14)
        process.marginal_likelihood(data, scatter=0.5, corrections=corrections)
    for name, fit in {
        "own": bayesdd.from_trace(trace_of(draws=500, size=0.3), model, progress=False),
        "ours": posterior,
    }.items():
        fit.save(tmp_path / name / "fit.nc")
    own, columns = bayesdd.load(tmp_path / "own/fit.nc"), {"x": 0.4, "t": -0.5, **ELSEWHERE}
    found, expected = (bayesdd.error_budget(each, columns).isel(point=0) for each in (own, posterior))
    assert (found["mean"] - expected["mean"]) / expected["band"] == pytest.approx(0, abs=4 / np.sqrt(1000))
    assert found["band"] / expected["band"] == pytest.approx(1, abs=4 / np.sqrt(2000))
    np.testing.assert_allclose(
        found["error"].sel(part=list(weights)) / found["band"],
        expected["error"].sel(part=["pion_mass", "spacing", "volume"]) / expected["band"],
        rtol=1e-4,
    )
    new = points_from_arrays({"channel": "H-", "nu": 4, "t": -0.5, "spacing": 0.05, "pion_mass": 0.15, "box": 6}, "new")
    targets, candidates = (
        points_from_arrays({"channel": "H-", "n": 3}, ""),
        Measurements(new, np.array([1e-3]), np.arange(1)),
    )
    ratios = [Plan({each: targets}, {each: candidates}, 1).first_ratios.item() for each in (own, posterior)]
    assert ratios[0] == pytest.approx(ratios[1], rel=1e-5)
    assert ratios[0] < 0.95


@pytest.mark.filterwarnings("ignore:.*diagnostics failed")
def test_a_weight_that_is_no_formula_serves_the_data_and_is_refused_elsewhere():
    with pm.Model() as model:
        running = Correction(ExtendedKernel(sigma=pm.HalfNormal("size")), lambda pion_mass: pion_mass.cumsum())
        MarginalDD(ExtendedKernel(sigma=2)).marginal_likelihood(
            moments(0.1, [0.2, 0.25, 0.3], 5, [0.12, 0.145, 0.175]), corrections={"mine": running}
        )
    posterior = bayesdd.from_trace(trace_of(draws=50, size=3.0), model, progress=False)
    assert posterior.moment(2).mean() == pytest.approx(0.1, abs=0.003)
    with pytest.raises(InputError, match="not stored"):
        posterior.moment(2, pion_mass=0.2)


@pytest.mark.slow
def test_callats_axial_charge_reaches_their_physical_value():
    data = bayesdd.read(
        shared_data("nucleon/callat_gA.csv"), constants={"channel": "Ht+", "n": 1}, columns={"ensemble": ""}
    )
    charge = bayesdd.fit(data, "laplace", joint="ensembles", progress=False).moment(1)
    assert charge.mean() == pytest.approx(1.271, abs=0.013)
    assert 0.013 / 2 < charge.std() < 0.013 * 2
