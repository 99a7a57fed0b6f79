import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from bayesdd.lattice import kinematic_matrix, spinors
from bayesdd.lattice.kinematics import GAMMA, METRIC, four_momentum, momentum_transfer, projectors

MASS, Z = 0.53, np.array([0, 0, 0, 5.0])
momenta = st.tuples(*[st.integers(-6, 6)] * 3).map(lambda n: 2 * np.pi / 32 * np.array(n))
bases = st.sampled_from(["helicity", "canonical"])


def structures(final, initial, z=Z, basis="helicity"):
    """As (amplitude, μ, λ_f, λ_i)."""
    return kinematic_matrix(final, initial, z, MASS, basis).T.reshape(8, 4, 2, 2)


def scalar(final, initial, basis="helicity"):
    return spinors(final, MASS, basis).conj().T @ GAMMA[0] @ spinors(initial, MASS, basis)


def test_gamma_matrices_obey_the_clifford_algebra():
    products = GAMMA[:, None] @ GAMMA[None, :]
    np.testing.assert_allclose(products + products.swapaxes(0, 1), 2 * np.multiply.outer(np.diag(METRIC), np.eye(4)))


@given(momenta, bases)
def test_spinors_solve_the_dirac_equation_with_norm_2m(p, basis):
    u = spinors(p, MASS, basis)
    np.testing.assert_allclose(np.tensordot(METRIC * four_momentum(p, MASS), GAMMA, 1) @ u, MASS * u, atol=1e-13)
    np.testing.assert_allclose(scalar(p, p, basis), 2 * MASS * np.eye(2), atol=1e-13)


@given(momenta)
def test_helicity_spinors_have_their_spin_along_the_momentum(p):
    spin = [1j * GAMMA[j] @ GAMMA[k] for j, k in ((2, 3), (3, 1), (1, 2))]
    u = spinors(p, MASS)
    np.testing.assert_allclose(np.tensordot(p, spin, 1) @ u, np.linalg.norm(p) * u * [1, -1], atol=1e-13)


@given(momenta, momenta)
def test_gordon_identity(final, initial):
    average, k = (four_momentum(final, MASS) + four_momentum(initial, MASS)) / 2, structures(final, initial)
    np.testing.assert_allclose(k[0] - k[3], np.multiply.outer(average / MASS, scalar(final, initial)), atol=1e-12)
    # The same identity, contracted with z, gives the structure of the last three amplitudes.
    contracted = np.tensordot(METRIC * Z, k[0], 1) - (METRIC * Z @ average) / MASS * scalar(final, initial)
    q = four_momentum(final, MASS) - four_momentum(initial, MASS)
    np.testing.assert_allclose(k[5:], np.multiply.outer([average, q, Z], contracted), atol=1e-11)


@given(momenta, bases)
def test_forward_limit_is_twice_the_momentum(p, basis):
    k = structures(p, p, basis=basis)
    np.testing.assert_allclose(k[0], np.multiply.outer(2 * four_momentum(p, MASS), np.eye(2)), atol=1e-13)
    np.testing.assert_allclose(k[3:], 0, atol=1e-13)


@given(momenta, momenta)
def test_ward_identity_at_zero_separation_leaves_only_a5(final, initial):
    q = four_momentum(final, MASS) - four_momentum(initial, MASS)
    divergence = np.tensordot(structures(final, initial, np.zeros(4)), METRIC * q, (1, 0))
    np.testing.assert_allclose(np.delete(divergence, 4, axis=0), 0, atol=1e-12)
    np.testing.assert_allclose(divergence[4], (METRIC * q @ q) / (2 * MASS) * scalar(final, initial), atol=1e-12)


@given(momenta, momenta, st.integers(0, 1000))
def test_lorentz_covariance(final, initial, seed):
    generator = np.random.default_rng(seed).normal(size=(4, 4)) * 0.3
    lorentz = linalg.expm((generator - generator.T) * METRIC)
    moved = [(lorentz @ four_momentum(p, MASS))[1:] for p in (final, initial)]

    def summed_over_spins(k):
        """Wigner rotations drop out of it, which leaves a tensor for each pair of amplitudes."""
        return np.einsum("amfi,bnfi->abmn", k, k.conj())

    expected = lorentz @ summed_over_spins(structures(final, initial)) @ lorentz.T
    np.testing.assert_allclose(
        summed_over_spins(structures(*moved, lorentz @ Z)), expected, atol=1e-9 * abs(expected).max()
    )


def test_the_papers_example_pair():
    unit = 2 * np.pi * 0.1973269804 / (32 * 0.094)
    assert momentum_transfer(unit * np.array([1, 0, 5]), unit * np.array([0, 0, 4]), 1.12) == pytest.approx(
        -0.19, abs=0.01
    )


@pytest.mark.parametrize(
    ("final", "initial", "expected"),
    [((1, 0, 5), (0, 0, 4), [1, 1, 1]), ((0, 0, 3), (0, 0, 3), [1, 0, 0]), ((0, 0, 3), (0, 0, 1), [0, 0, 0])],
)
def test_an_amplitude_is_determined_only_if_the_null_space_leaves_it_alone(final, initial, expected):
    final, initial = 2 * np.pi / 32 * np.array([final, initial])
    nu, nubar = -(final + initial)[2] * 2.5, (final - initial)[2] * 2.5
    null = linalg.null_space(kinematic_matrix(final, initial, Z, MASS), rcond=1e-10)
    moved = np.array([null[0], null[3] + nu * null[5] - 2 * nubar * null[6], null[4]])
    assert (
        list(projectors(final, initial, Z, MASS, "helicity")[1])
        == list(np.linalg.norm(moved, axis=1) < 1e-8)
        == expected
    )
