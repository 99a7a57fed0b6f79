"""Files that earlier releases wrote still open, whole. Never write tests/formats/ again: add a folder."""

import io

import h5py
import numpy as np
import pandas
import pytest
import xarray as xr

import bayesdd
from bayesdd import plots
from bayesdd.cli.main import main
from bayesdd.data.grids import grid_points
from bayesdd.lattice.correlators import REST, open_correlators
from bayesdd.studies.closure.run import load_results
from bayesdd.studies.closure.scores import scores
from tests.support import ROOT

FORMATS = ROOT / "tests/formats"
VERSION_1 = FORMATS / "1"


def test_table_with_encoded_names():
    assert bayesdd.read(FORMATS / "3/table.csv").points.source.tolist() == ["=a\nb", "ETMC #2"]


@pytest.mark.parametrize("name", ["table.csv", "observations.h5"])
def test_observations(name):
    data = bayesdd.read(VERSION_1 / name)
    assert (str(data.label), data.simulated) == ("H-, z = 0.47 fm, ts = 3", True)
    assert [(part.kind, len(part.rows)) for part in data.sets] == [("cfg", 3), ("cov", 2)]
    np.testing.assert_array_equal(data.points["nubar"], [0, 0.5, 0, 0, 0])
    np.testing.assert_allclose(data.value, [0.74893333, 0.54763333, 0.39386667, 0.25, 0.15])
    np.testing.assert_allclose(data.error, [0.00860245, 0.00836062, 0.00615615, 0.02, 0.03], atol=1e-8)
    np.testing.assert_allclose(data.covariance[[0, 3, 0], [1, 4, 4]], [6.3589272e-06, 1e-4, 0])


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("1/posterior_fixed", [0.3669323, 1.3435318, 0.01679184]),
        ("1/posterior_nuts", [0.4205843, 1.1191849, 0.8479988]),
        ("2/posterior_laplace", [0.8709311, 0.3391807, 0.699955]),
    ],
)
def test_posterior(name, expected):
    path = FORMATS / f"{name}.nc"
    posterior = bayesdd.load(path)
    predicted = posterior.predict({"x": 0.3, "xi": 0.25, "t": -0.5, "mu": 2})
    np.testing.assert_allclose([predicted["mean"].item(), predicted["sd"].item(), posterior.chi2], expected, rtol=1e-5)
    assert "5 SIMULATED points" in posterior.summary()
    for title, group in xr.open_datatree(path, engine="h5netcdf").load().children.items():
        assert all(posterior.idata[title][variable].equals(values) for variable, values in group.data_vars.items())


@pytest.mark.parametrize(
    ("version", "method", "groups"),
    [("1", "nuts", ["samples", "fixed"]), ("2", "laplace", ["samples"]), ("3", "fixed", ["samples"])],
)
@pytest.mark.filterwarnings("ignore::bayesdd.ExtrapolationWarning")
def test_release_is_what_its_posterior_still_gives(version, method, groups):
    draws = (
        bayesdd.load(FORMATS / version / f"posterior_{method}.nc")
        .gpd([0.25, 0.75], 0.5, -0.8, mu=2)
        .values.reshape(-1, 2)
    )
    with h5py.File(FORMATS / version / "release.h5") as file:
        assert list(file["t-80/xi50"]) == groups
        for replica in file["t-80/xi50/samples/data"][:, [1, 3]]:
            assert np.abs(draws - replica).max(axis=1).min() < 1e-5


@pytest.mark.filterwarnings("ignore::bayesdd.ExtrapolationWarning")
def test_version_3_with_an_envelope_sources_the_sea_and_the_matchings_term():
    posterior = bayesdd.load(FORMATS / "3/posterior_sources.nc")
    predicted = posterior.predict({"x": 0.3, "xi": 0.25, "t": -0.5, "mu": 2, "source": ["", "A"]})
    np.testing.assert_allclose(
        [predicted["mean"], predicted["sd"]], [[0.469948, 0.448176], [0.211819, 0.185046]], rtol=1e-5
    )
    np.testing.assert_allclose([posterior.chi2, posterior.gpd(0.3, 0.25, -0.5).mean()], [12.43488, 0.453672], rtol=1e-5)


@pytest.mark.parametrize("folder", ["sea", "joint_z"])
@pytest.mark.parametrize(
    ("written", "command"),
    [("budget.csv", "predict . points.csv --budget"), ("plan.csv", "plan . candidates.csv targets.csv")],
)
def test_version_3_predicts_budgets_and_plans_as_its_release_did(folder, written, command, monkeypatch, capsys):
    """One is a fit of sources with the sea. The other is a joint fit of z, with the term for the matching."""
    monkeypatch.chdir(FORMATS / "3" / folder)
    assert main(command.split()) == 0
    found, expected = (pandas.read_csv(each, comment="#") for each in (io.StringIO(capsys.readouterr().out), written))
    pandas.testing.assert_frame_equal(found[expected.columns], expected, rtol=1e-5)


def test_study(tmp_path):
    assert main(["run", str(VERSION_1 / "study.toml"), "--out", str(tmp_path)]) == 0
    posterior = bayesdd.load(tmp_path / "H_m_z0.47_ts3.nc")
    assert (posterior.mesh.shape, posterior.idata.posterior.l_t.max()) == ((11, 4), 0.5)
    assert "is imposed as a constraint" in (tmp_path / "report.html").read_text()


def test_correlators():
    with open_correlators(VERSION_1 / "correlators.h5") as (stored,):
        assert (stored.a, stored.L, stored.T, stored.z) == (0.094, 32, 64, (5,))
        assert (stored.name, stored.spin_basis, stored.current) == ("low", "canonical", "isovector")
        np.testing.assert_array_equal(stored.two_point[0, 0, 1], 2 * np.arange(12).reshape(3, 4))
        np.testing.assert_array_equal(stored.read_pair(((0, 0, 1), REST))[2].ravel(), -(1 + 2j) * np.arange(144))


@pytest.mark.parametrize(("version", "covered"), [("1", 60.12), ("2", 60.12)])
def test_closure(version, covered):
    results = load_results(FORMATS / version / "closure.nc")
    assert scores(results, "gpd", [])[0]["within_68"] == pytest.approx(covered, abs=0.01)


def test_where_the_prior_dominates_in_version_1_is_that_of_a_fit_at_its_medians():
    posterior, where = bayesdd.load(VERSION_1 / "posterior_nuts.nc"), {"x": [0.1, 0.5], "t": -0.5}
    medians = {name: float(draws.median()) for name, draws in posterior.idata.posterior.items() if draws.ndim == 2}
    medians["scatter"] = float(np.sqrt((posterior.idata.posterior["scatter"] ** 2).mean()))
    refit = bayesdd.fit(
        posterior.data, "fixed", hyperparameters=medians, constraints=posterior.settings["constraints"], draws=10
    )
    points = grid_points("H-", where)[0]
    np.testing.assert_allclose(*(each.prior_dominance.movement(points) for each in (posterior, refit)), rtol=1e-6)
    assert "arviz.loo_pit is in-sample" in " ".join(posterior.summary().split())


def test_ensembles_of_version_2():
    posterior = bayesdd.load(FORMATS / "2/posterior_ensembles.nc")
    for name in "table.csv", "observations.h5":
        data = bayesdd.read(FORMATS / "2" / name)
        np.testing.assert_array_equal(data.value, posterior.data.value)
        assert list(data.points.by_ensemble()) == list(posterior.data.points.by_ensemble())
    with pytest.warns(bayesdd.ExtrapolationWarning):
        budget = bayesdd.error_budget(posterior, {"n": 2})
    np.testing.assert_allclose(
        [budget["mean"][0], budget["error"].sel(part="volume")[0]], [0.1889313, 0.00144415], rtol=1e-5
    )
    on_ensemble = posterior.predict({"n": 2, "spacing": 0.1, "pion_mass": 0.3, "box": 3})
    np.testing.assert_allclose([on_ensemble["mean"][0], on_ensemble["sd"][0]], [0.2401004, 0.003277642], rtol=1e-4)


def test_correlators_of_version_2():
    with open_correlators(FORMATS / "2/correlators.h5") as (stored,):
        assert (stored.operator, stored.gamma_convention, stored.mu_order, stored.pion_mass) == (
            "psibar(z)psi(0)",
            "euclidean",
            "xyzt",
            0.36,
        )
        np.testing.assert_array_equal(stored.read_pair((REST, REST))[2].ravel(), 1j * np.arange(144))


def test_joint_fit_of_version_1_gains_a_budget_whose_model_is_that_which_it_sampled(tmp_path):
    posterior = bayesdd.load(VERSION_1 / "posterior_joint.nc")
    predicted = posterior.predict({"x": 0.3, "xi": 0.25, "t": -0.5})
    np.testing.assert_allclose(
        [predicted["mean"].item(), predicted["sd"].item(), posterior.chi2], [0.8637139, 0.4560678, 6.937808], rtol=1e-5
    )
    # The rebuilt model, at the hyperparameters' medians, against the draws that the old release made.
    fit = posterior
    mean, sd = fit.plug_in.mean_and_sd(fit.functionals(grid_points("H-", {"n": [1, 3], "t": -0.5})[0]))
    drawn = posterior.predict({"n": [1, 3], "t": -0.5})
    np.testing.assert_allclose((mean - drawn["mean"]) / sd, 0, atol=0.6)
    np.testing.assert_allclose(drawn["sd"] / sd, 1, atol=0.35)
    posterior.save(tmp_path / "again.nc")
    errors = bayesdd.error_budget(bayesdd.load(tmp_path / "again.nc"), {"n": 3, "t": -0.5})["error"]
    assert (errors.sel(part=["power_corrections", "spacing", "excited_states", "matching_scale"]) > 0).all()


def test_a_users_model_of_version_1_has_an_undivided_budget_and_unknown_flags(capsys):
    posterior = bayesdd.load(VERSION_1 / "posterior_composed.nc")
    assert "prior-not-stored" in [each.code for each in posterior.warnings]
    assert "prior_dominated" not in posterior.predict({"x": 0.3, "t": -0.5})
    curves = {line.get_label(): line.get_ydata() for line in plots.budget(posterior, t=-0.5).lines}
    assert "statistics" not in curves
    np.testing.assert_allclose(curves["central fit"], curves["band"])


def test_a_users_model_of_version_2_keeps_its_budget():
    posterior = bayesdd.load(FORMATS / "2/posterior_composed.nc")
    with pytest.warns(bayesdd.ExtrapolationWarning):
        budget = bayesdd.error_budget(posterior, {"n": 2})
    np.testing.assert_allclose(
        [budget["mean"][0], budget["error"].sel(part="mine")[0]], [0.1934445, 0.0009440106], rtol=1e-4
    )
    with pytest.raises(bayesdd.InputError, match="not stored"):
        posterior.moment(2, pion_mass=0.3)


@pytest.mark.filterwarnings("ignore::bayesdd.ExtrapolationWarning")
def test_version_4_with_rounded_terms_of_both_quarks():
    posterior = bayesdd.load(FORMATS / "4/posterior_rounded.nc")
    draws = posterior.gpd(0.3, 0.25, -0.5, flavour="d").values.ravel()
    np.testing.assert_allclose(draws[:3], [0.15114819, -0.91731899, 0.45406232], rtol=1e-5)
    with h5py.File(FORMATS / "4/release.h5") as file:
        replicas = file["t-80/xi50/samples/data"][:, 1]
    draws = posterior.gpd(0.25, 0.5, -0.8).values.ravel()
    assert np.abs(replicas - draws[::10]).max() < 0.03 * draws.std()
