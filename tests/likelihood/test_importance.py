import numpy as np
import pytest
from scipy import stats

from bayesdd.inference.methods.importance import refined, weighted_proposals


def test_adapting_the_proposals_does_not_lower_the_evidence():
    """The target is normalised, so its ln evidence is 0."""
    widths = np.linspace(0.8, 1.4, 20)
    target, rng = stats.multivariate_normal(cov=np.diag(widths**2)), np.random.default_rng(0)
    found = [weighted_proposals(target.logpdf, np.zeros(20), np.eye(20), rng) for _ in range(8)]
    assert np.mean([each.log_evidence for each in found]) == pytest.approx(0, abs=0.05)
    variances = [np.mean(each.weights @ (each.positions / widths) ** 2) for each in found]
    assert np.mean(variances) == pytest.approx(1, abs=0.03)


def test_gradients_lead_to_a_normal_posterior_from_a_poor_guess_and_past_a_wall():
    mean, covariance = np.array([0.5, -1, 0]), np.array([[1, 0.8, 0], [0.8, 2, 0], [0, 0, 0.3]])

    def density(position):
        gradient = np.linalg.solve(covariance, mean - position)
        return (-np.inf, np.full(3, np.nan)) if position[2] > 1 else (gradient @ (position - mean) / 2, gradient)

    centre, found = refined(density, np.zeros(3), np.eye(3), np.random.default_rng(0))
    np.testing.assert_allclose(centre, mean, atol=1e-10)
    np.testing.assert_allclose(found / found[0, 0], covariance, atol=1e-10)
