import numpy as np
import pytest

import bayesdd
from bayesdd.data.cross_validation import cross_validated
from bayesdd.inference.settings import FitSettings

pytestmark = pytest.mark.filterwarnings("ignore:.*too few")


def test_claimed_error_of_a_fit_is_its_true_error_where_the_sample_covariance_halves_it():
    rng, position = np.random.default_rng(0), np.linspace(0, 1, 60)
    truth = 0.3 * np.eye(60) + 0.7 * np.exp(-np.abs(np.subtract.outer(position, position)) / 0.3)
    design = np.vander(position, 4)
    ratios = []
    for _ in range(60):
        samples = np.linalg.cholesky(truth) @ rng.normal(size=(60, 110))
        deviations = (samples - samples.mean(axis=1, keepdims=True)) / np.sqrt(109)
        for covariance in deviations @ deviations.T, cross_validated(deviations, 1e4 * design @ design.T)[0]:
            weights = np.linalg.solve(covariance, design)
            claimed = np.linalg.inv(design.T @ weights)
            ratios.append(np.mean(np.diag(claimed @ weights.T @ truth @ weights @ claimed) / np.diag(claimed)))
    plain, validated = np.mean(np.reshape(ratios, (-1, 2)), axis=0)
    assert plain > 3.5
    assert validated == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("method", "treatment", "is_validated"),
    [
        ("nuts", {}, True),
        ("fixed", {}, False),
        ("fixed", {"cross_validate": True}, True),
        ("nuts", {"shrinkage": 0.1}, False),
    ],
)
def test_it_is_the_default_for_nuts_alone_and_always_leaves_a_note(method, treatment, is_validated):
    data = bayesdd.simulate(channels=["H-"], separations=[5], ts=[3]).regularised(**treatment)
    treated = FitSettings(method=method).problem(data).treated
    assert any("'low' (186 points, 348 samples) is cross-validated" in note for note in treated.notes) == is_validated
    assert bool(treated.warnings) != is_validated
    np.testing.assert_equal(
        np.allclose(treated.matrix[186:, 186:], data.covariance[186:, 186:], rtol=1e-9, atol=0), not treatment
    )


def test_more_points_than_samples_give_a_usable_covariance():
    deviations = np.random.default_rng(0).normal(size=(80, 40)) / np.sqrt(39)
    eigenvalues = np.linalg.eigvalsh(
        cross_validated(deviations - deviations.mean(axis=1, keepdims=True), np.ones((80, 80)))[0]
    )
    assert 0.3 < eigenvalues[0] < eigenvalues[-1] < 4
