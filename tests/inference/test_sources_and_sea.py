"""Joint fits of several sources, and of valence and sea, against the dense model."""

import runpy

import numpy as np
import pytest
from scipy import stats

import bayesdd
from bayesdd import InputError
from bayesdd.data.design_matrix import rows_of
from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.inference.model.log_density import LogDensity
from bayesdd.posterior import sources
from bayesdd.prior.hyperparameters import EXTENDED_SHAPE, TYPICAL_ENVELOPE
from bayesdd.results import lhapdf
from bayesdd.results.hadron import evaluator_of
from bayesdd.results.planning import Measurements, Plan
from bayesdd.simulation.effects import biased_values
from bayesdd.vocabulary.labels import Label
from tests.prior.test_envelope import dense_matrix
from tests.support import COARSE, ROOT, assert_gradient_matches_finite_differences, dense, dense_extended_kernel

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.BayesddWarning")

SIZES = {"shared_size": 0.2, "source_size": 0.1, "profile_size": 0.4, "sea_size": 0.3}
FIXED = {"sigma": 2.0, **EXTENDED_SHAPE, "scatter": 0.5, **SIZES}
BOTH = ["sources", "sea"]


def measured(source, channel="H", **columns):
    columns = {"channel": channel, "source": source, **({} if "z" in columns else {"mu": 2}), **columns}
    value = biased_values("random-sea-1", points_from_arrays(columns, "points"), np.random.default_rng(len(source)))
    return bayesdd.from_arrays(**columns, value=value, error=0.003 + 0.03 * np.abs(value), mesh=COARSE, simulated=True)


def world():
    n, t = np.repeat([1, 2, 3], 3), np.tile([-0.2, -0.6, -1.1], 3)
    return [
        measured("experiment", n=1, t=[-0.1, -0.5, -1.0]),
        measured("experiment", x=[-0.3, 0.3, 0.5, 0.7]),
        measured("A", n=n, t=t),
        measured("B/2", n=n[3:], t=t[3:] - 0.1),
    ]


@pytest.fixture(scope="module")
def data():
    return bayesdd.combine(world())


@pytest.fixture(scope="module")
def hadron(data):
    return bayesdd.fit_hadron(data, hyperparameters=FIXED, joint=BOTH, draws=500)


def dense_covariance(data, targets, discrepancies=1):
    """The manual's model, over the data, the charge and the targets."""
    charge = points_from_arrays({"channel": "H-", "n": 1}, "charge")
    points = data.points.concatenate([data.points, charge, targets])

    def rows_in(channel):
        share = np.where(points.channel == "H", 0.5, points.channel == channel)
        return share[:, None] * dense(rows_of(points, COARSE, Label(channel, mu=2)))

    plus, origin = rows_in("H+"), dense(rows_of(charge, COARSE, Label("H-")))
    rows = rows_in("H-") + plus
    broad = bayesdd.ExtendedKernel(sigma=2, gamma=0.2, delta=0.25, eta=0.25, l_t=1.5, roughness=3, **TYPICAL_ENVELOPE)
    broad = dense_matrix(broad, COARSE)
    broad -= broad @ origin.T @ origin @ broad / (origin @ broad @ origin.T)
    first, second = points.source == "A", points.source == "B/2"
    weights = np.array([0.2 * (first | second), 0.1 * first, 0.1 * second])
    u = np.divide(COARSE.alpha, 1 - COARSE.beta, out=np.zeros(len(COARSE.beta)), where=COARSE.beta < 1)
    profile = rows * np.repeat(0.4 * (u**2 - 1 / 6) / 0.2, COARSE.n_t)
    whole = rows @ dense_extended_kernel(COARSE, 2.0, **EXTENDED_SHAPE) @ rows.T
    sea = plus @ dense_extended_kernel(COARSE, 0.3 * 2.0, **EXTENDED_SHAPE | {"delta": 4.5}) @ plus.T
    whole += sea * (1 + discrepancies * 0.5**2 * np.outer(first | second, first | second))
    whole += profile @ dense_extended_kernel(COARSE, 2.0, **EXTENDED_SHAPE | {"delta": 1, "eta": 1}) @ profile.T
    whole += (0.15**2 + discrepancies * weights.T @ weights) * (rows @ broad @ rows.T)
    noise = data.error**2 * np.where(data.points.source == "experiment", 1, 1 + 0.5**2)
    return whole + np.diag(np.pad(noise, (0, 1 + len(targets))))


def dense_result(data, columns):
    whole, known = dense_covariance(data, points_from_arrays(columns, "targets")), len(data) + 1
    gain = np.linalg.solve(whole[:known, :known], whole[:known, known:]).T
    return gain @ [*data.value, 1], np.sqrt(np.diag(whole[known:, known:] - gain @ whole[:known, known:]))


def dense_error_from_sources(data, columns):
    """The error that the discrepancies pass on to the posterior mean."""
    targets, known = points_from_arrays(columns, "targets"), len(data) + 1
    whole, without = (dense_covariance(data, targets, size) for size in (1, 0))
    gain = np.linalg.solve(whole[:known, :known], whole[:known, known:]).T
    return np.sqrt(np.diag(gain @ (whole - without)[:known, :known] @ gain.T))


@pytest.mark.parametrize("source", ["", "experiment", "A", "B/2"])
@pytest.mark.parametrize("channel", ["H-", "H+"])
def test_each_channel_is_that_of_the_dense_model_also_after_saving(data, hadron, channel, source, tmp_path):
    columns = {"x": [0.3, 0.6], "xi": 0.25, "t": -0.5, "source": source}
    mean, sd = dense_result(data, {"channel": channel, **columns})
    hadron[channel].save(tmp_path / "fit.nc")
    loaded = bayesdd.load(tmp_path / "fit.nc")
    predicted = loaded.predict(columns)
    np.testing.assert_allclose([(predicted["mean"] - mean) / sd, predicted["sd"] / sd - 1], 0, atol=1e-4)
    draws = loaded.draws(points_from_arrays({"channel": channel, **columns}, "")).reshape(2000, 2)
    np.testing.assert_allclose([(draws.mean(axis=0) - mean) / sd, draws.std(axis=0) / sd - 1], 0, atol=4 / 2000**0.5)


def test_the_channels_draws_are_aligned_so_that_the_antiquarks_have_their_narrow_band(data, hadron):
    mean, sd = dense_result(data, {"channel": "H", "x": [-0.4, 0.4], "t": -0.5})
    band = hadron.band(lambda each: each.gpd("H", [-0.4, 0.4], t=-0.5))
    np.testing.assert_allclose([(band["mean"] - mean) / sd, band["sd"] / sd - 1], 0, atol=4 / 2000**0.5)
    assert sd[0] < sd[1] / 3


def test_each_channel_stores_its_own_double_distribution(hadron):
    for posterior in hadron.posteriors:
        draws = posterior.dd(COARSE.beta[6], COARSE.alpha[6], COARSE.t)
        np.testing.assert_allclose(posterior.idata.posterior["dd"].isel(vertex=6), draws, atol=1e-4)
    np.testing.assert_allclose(hadron.moment("H", 1), 1, atol=1e-4)


def test_the_samplers_likelihood_is_the_dense_one(data):
    whole = dense_covariance(data, data.points.take([0]))[:-1, :-1]
    expected = stats.multivariate_normal(cov=whole).logpdf([*data.value, 1])
    expected -= stats.norm(0, whole[-1, -1] ** 0.5).logpdf(1)
    model = bayesdd.build_model(data, hyperparameters=FIXED, joint=BOTH)
    assert model.compile_logp(mode="FAST_COMPILE")({}) == pytest.approx(expected, abs=1e-5)


def test_a_result_without_a_source_is_that_of_a_fit_without_it(data, hadron):
    columns = {"channel": "H-", "n": 3, "t": hadron["H-"].prior_dominance.central_t}
    found = sources.without(hadron["H-"], ["A"], points_from_arrays(columns, ""))
    mean, sd = dense_result(data[data.points.source != "A"], columns)
    np.testing.assert_allclose(found, (mean, sd), rtol=1e-4)
    (line,) = (line for line in str(hadron["H-"]).splitlines() if " A: 9 points" in line)
    assert f"= {bayesdd.messages.formatting.with_error(mean[0], sd[0])}" in line


def test_without_all_sources_there_is_no_result(hadron):
    fit = hadron["H-"]
    assert np.isnan(sources.without(fit, fit.problem.sources, points_from_arrays({"channel": "H-", "n": 3}, ""))).all()


def test_the_budget_has_the_sources_and_a_plan_keeps_its_promise(data, hadron):
    budget = bayesdd.error_budget(hadron["H+"], {"n": 2, "t": -0.6})
    expected = dense_error_from_sources(data, {"channel": "H+", "n": 2, "t": -0.6})
    np.testing.assert_allclose(budget["error"].sel(part="sources"), expected, rtol=1e-4)
    target = {"channel": "H+", "n": 4, "t": -0.6}
    for source in "A", "experiment":
        new = measured(source, n=4, t=[-0.5])
        measurements = {hadron["H+"]: Measurements(new.points, new.error, np.zeros(1, dtype=int))}
        promised = Plan({hadron["H+"]: points_from_arrays(target, "")}, measurements, 1).first_ratios
        expected = dense_result(bayesdd.combine([*world(), new]), target)[1] / dense_result(data, target)[1]
        np.testing.assert_allclose(promised, expected, rtol=1e-4)


def test_a_skewness_that_no_datum_sees_is_marked(hadron):
    predicted = hadron["H-"].predict({"x": 0.5, "xi": [0, 0.3], "t": -0.5})
    assert predicted["extrapolated"].values.tolist() == predicted["prior_dominated"].values.tolist() == [False, True]


def test_what_the_fit_cannot_know_is_refused(data, hadron):
    with pytest.raises(InputError, match="the source is 'C'"):
        hadron["H-"].predict({"n": 3, "source": "C"})
    with pytest.raises(InputError, match="cannot predict an ensemble"):
        hadron["H-"].moment(3, pion_mass=0.3)
    with pytest.raises(InputError, match=r"Use bayesdd\.fit_hadron"):
        bayesdd.fit(data, joint=BOTH)


def test_lattices_alone_get_a_warning_and_so_does_an_experiment_that_does_not_fit(data):
    values = {name: value for name, value in FIXED.items() if name != "sea_size"}
    lattices = data.select(channel="H+")
    wrong = bayesdd.from_arrays(
        channel="H+", n=2, t=[0, 0], mu=2, value=[0.1, 0.2], error=0.003, source="experiment", mesh=COARSE
    )
    for part, code in (lattices, "limit-from-prior"), (bayesdd.combine([lattices, wrong]), "poor-fit"):
        posterior = bayesdd.fit(part, hyperparameters=values, joint="sources", draws=10)
        assert code in [each.code for each in posterior.warnings]


def own_amplitudes():
    z, pion_mass, nu = (each.ravel() for each in np.meshgrid([0.2, 0.4], [0.2, 0.3], [1.0, 3.0]))
    ensemble = {"spacing": 0.1, "pion_mass": pion_mass, "box": 4.5}
    return [measured("ours", channel, nu=nu, nubar=nu / 3, t=-0.4, z=z, **ensemble) for channel in ("H-", "H+")]


def test_only_the_source_with_several_z_and_ensembles_has_their_terms():
    data = bayesdd.combine([*world(), *own_amplitudes()])
    sizes = dict.fromkeys(("power_size", "discretisation_size", "pion_mass_size", "spacing_size", "volume_size"), 0.1)
    options = {"hyperparameters": FIXED | sizes | {"cloud_size": 0.5}, "joint": [*BOTH, "z", "ensembles"], "draws": 10}
    posterior = bayesdd.fit_hadron(data, **options)["H+"]
    is_ours, is_lattice = data.points.source == "ours", data.points.source != "experiment"
    expected = {
        "power_correction_of_ours": is_ours,
        "pion_mass_effect": is_ours,
        "shared_discrepancy": is_lattice & ~is_ours,
    }
    for name, seen in expected.items():
        assert (posterior.idata.posterior[name] != 0).any(("chain", "draw")).values.tolist() == seen.tolist()
    # Predicting a lattice's own rows gives what fitted them.
    fit, rows = posterior, (data.points.channel == "H+") & ~is_ours
    np.testing.assert_allclose(fit.mean(data.points.take(rows)), fit.residuals.fitted[rows], rtol=1e-6)
    assert "ours: 16 points" in posterior.summary(full=True)
    bayesdd.plots.extrapolation(posterior, {"n": 2})


@pytest.mark.slow
def test_gradient_with_every_joint_fit():
    data = bayesdd.combine([*world(), *own_amplitudes()])
    assert_gradient_matches_finite_differences(bayesdd.build_model(data, joint=[*BOTH, "z", "ensembles"]))


def test_the_sea_alone_gives_both_channels_from_the_data_of_one():
    values = {name: value for name, value in FIXED.items() if name not in SIZES} | {"sea_size": 1e-6}
    data = bayesdd.simulate(channels=["E-"], separations=[5], ts=[3], pairs=9, mesh=COARSE)
    hadron = bayesdd.fit_hadron(data, hyperparameters=values, joint="sea", draws=10)
    np.testing.assert_allclose(hadron["E+"].gpd([0.3, 0.6]), hadron["E-"].gpd([0.3, 0.6]), atol=1e-3)


def test_a_whole_gpd_has_the_mean_of_its_channels(hadron):
    mean, _ = evaluator_of(hadron).mean_and_sd(
        *(points_from_arrays({"channel": each, "x": -0.4}, "") for each in ("H-", "H+"))
    )
    halves = [hadron[each].predict({"x": -0.4})["mean"].values for each in ("H-", "H+")]
    np.testing.assert_allclose(mean, np.mean(halves, axis=0), atol=1e-6)


def test_the_mesh_of_a_pdf_holds_the_sea_and_the_cloud(data):
    options = {"hyperparameters": FIXED | {"cloud_size": 0.5}, "joint": BOTH, "draws": 50}
    hadron = bayesdd.fit_hadron(data, mesh=bayesdd.Mesh(n_beta=12, n_alpha=1, n_t=5), **options)
    measured = data[data.points.is_whole]
    band = hadron.band(lambda each: each.gpd("H", measured.points["x"]))
    np.testing.assert_array_less(abs(band["mean"] - measured.value), 3 * measured.error)


def test_no_ensemble_is_predicted_if_no_source_has_several(data):
    hadron = bayesdd.fit_hadron(data, hyperparameters=FIXED, joint=[*BOTH, "ensembles"], draws=10)
    with pytest.raises(InputError, match="cannot predict an ensemble"):
        hadron["H-"].moment(3, pion_mass=0.3)


def test_a_set_of_pdfs_has_the_uncertainty_of_matching_if_only_the_valence_is_matched(data):
    ours = measured("ours", "H-", nu=[1.0, 2.0, 3.0], nubar=0.0, t=-0.4, z=0.3)
    values = {name: value for name, value in FIXED.items() if name != "sea_size"}
    mixed = bayesdd.combine([data[~data.points.is_whole], ours])
    hadron = bayesdd.fit_hadron(mixed, hyperparameters=values, joint="sources", draws=10)
    assert lhapdf._largest_variation(evaluator_of(hadron))


def test_the_changelogs_options_restore_the_density_of_version_0_3():
    data = bayesdd.from_arrays(
        channel=["E-", "E-", "E+", "E-", "E+", "E+"],
        n=[1, 1, 2, 3, 2, 4],
        t=[-0.1, -0.8, -0.3, -0.6, -0.5, -0.9],
        mu=2,
        source=np.repeat(["experiment", "A", "B"], 2),
        value=[2.8, 1.0, 0.25, 0.06, 0.22, 0.01],
        error=0.02,
        mesh=bayesdd.Mesh(n_beta=8, n_alpha=4, n_t=5),
    )
    narrow = runpy.run_path(str(ROOT / "analysis/biased_sources.py"))["NARROW_PRIOR"]
    density = LogDensity(bayesdd.build_model(data, joint=BOTH, kernel="extended", hyperparameters=narrow))
    assert density(density.centre[None] + 0.3) == pytest.approx(-19.0303567664, abs=1e-8)  # as that version gives
