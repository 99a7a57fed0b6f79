"""The pion cloud in a joint fit of ensembles."""

import numpy as np
import pytest

import bayesdd
from bayesdd.data.design_matrix import rows_of
from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.prior.hyperparameters import EXTENDED_SHAPE
from bayesdd.simulation.ensembles import FIVE
from bayesdd.vocabulary.labels import Label
from tests.inference.test_ensembles import FIXED
from tests.support import COARSE, dense, dense_extended_kernel

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.ExtrapolationWarning", "ignore:.*The fit is poor")

ONLY_CLOUD = FIXED | {"pion_mass_size": 0, "spacing_size": 0, "volume_size": 0, "cloud_size": 0.5, "scatter": 0}
T = np.array([-0.1, -0.25, -0.5, -0.9])


def form_factors(channel, mesh=COARSE):
    spacing, pion_mass, box = np.repeat(FIVE, len(T), axis=0).T
    t, ensemble = np.tile(T, len(FIVE)), {"spacing": spacing, "pion_mass": pion_mass, "box": box}
    value = (1 - t / 1.2) ** -2 * (1 - 0.3 * t * np.log((pion_mass**2 - t / 5) / (0.13 - t / 5)))
    return bayesdd.from_arrays(channel=channel, n=1, t=t, mu=2, value=value, error=0.004, mesh=mesh, **ensemble)


@pytest.fixture(scope="module")
def posterior():
    with pytest.warns(bayesdd.BayesddWarning, match="limit-left-out"):
        return bayesdd.fit(form_factors("E-"), hyperparameters=ONLY_CLOUD, joint="ensembles", draws=250)


@pytest.mark.parametrize("pion_mass", [0.135, 0.25])
def test_results_are_those_of_the_dense_model(posterior, pion_mass):
    columns = {"n": [1, 1, 3], "t": [0, -0.05, -0.3]}
    points = posterior.data.points.concatenate(
        [posterior.data.points, points_from_arrays({"channel": "E-", **columns}, "")]
    )
    rows, t = dense(rows_of(points, COARSE, Label("E-", mu=2))), points["t"]
    light, heavy = np.nan_to_num(points["pion_mass"], nan=pion_mass) ** 2 - t / 6, 0.36**2 - t / 6
    weights = np.array([t * np.log(light / heavy), (np.sqrt(heavy) - np.sqrt(light)) / 0.36]) * 2.0 * 0.5
    whole = rows @ dense_extended_kernel(COARSE, 2.0, **EXTENDED_SHAPE) @ rows.T
    whole += weights.T @ weights * (rows @ dense_extended_kernel(COARSE, 2.3, **EXTENDED_SHAPE | {"delta": 7}) @ rows.T)
    gain = np.linalg.solve(whole[:-3, :-3] + posterior.data.covariance, whole[:-3, -3:]).T
    mean, sd = gain @ posterior.data.value, np.sqrt(np.diag(whole[-3:, -3:] - gain @ whole[:-3, -3:]))

    columns |= {} if pion_mass == 0.135 else {"pion_mass": pion_mass}
    predicted = posterior.predict(columns)
    np.testing.assert_allclose([(predicted["mean"] - mean) / sd, predicted["sd"] / sd - 1], 0, atol=1e-4)
    draws = posterior.draws(points_from_arrays({"channel": "E-", **columns}, "")).reshape(1000, 3)
    np.testing.assert_allclose([(draws.mean(axis=0) - mean) / sd, draws.std(axis=0) / sd - 1], 0, atol=4 / 1000**0.5)


def test_the_stored_double_distribution_is_the_physical_sum(posterior, tmp_path):
    posterior.save(tmp_path / "fit.nc")
    loaded, vertex = bayesdd.load(tmp_path / "fit.nc"), 6
    draws = loaded.dd(COARSE.beta[vertex], COARSE.alpha[vertex], COARSE.t)
    np.testing.assert_allclose(loaded.idata.posterior["dd"].isel(vertex=vertex), draws, atol=1e-4)


@pytest.mark.filterwarnings("ignore:.*limit-left-out")
def test_the_cloud_leaves_the_higher_moments_alone():
    fit = bayesdd.fit(
        form_factors("E-"),
        hyperparameters=ONLY_CLOUD,
        joint="ensembles",
        draws=10,
        mesh=bayesdd.Mesh(),
    )
    change = fit.moment([1, 3], t=-0.1) - fit.moment([1, 3], t=-0.1, pion_mass=0.36)
    first, third = np.sqrt((change**2).mean(("chain", "draw")))
    assert 0 < third < 0.2**2 * first  # a pion carries less than a fifth of the momentum


@pytest.mark.parametrize(
    ("options", "has_cloud"),
    [
        ({}, True),
        ({"particle": 211}, False),
        ({"hyperparameters": {"cloud_size": 0}}, False),
        ({"hyperparameters": FIXED}, False),
    ],
)
def test_only_a_nucleon_has_one_by_default(options, has_cloud):
    model = bayesdd.build_model(form_factors("H-"), joint="ensembles", **options)
    assert ("cloud_size" in {each.name for each in model.free_RVs}) == has_cloud
