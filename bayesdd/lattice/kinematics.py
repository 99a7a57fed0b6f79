"""Spinors, and the matrix that takes the eight amplitudes to the sixteen matrix elements.

The metric is (+, -, -, -), the gamma matrices are Dirac's, σ^{μν} = (i/2)[γ^μ, γ^ν], and ū u = 2m.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bayesdd.errors import InputError, check_choice, check_number
from bayesdd.vocabulary.arrays import Booleans, Floats

type Complexes = NDArray[np.complex128]

SPIN_BASES = ("helicity", "canonical")
METRIC = np.array([1.0, -1.0, -1.0, -1.0])
_PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
GAMMA = np.array([np.kron(_PAULI[2], np.eye(2)), *(np.kron(1j * _PAULI[1], pauli) for pauli in _PAULI)])
SIGMA = 0.5j * (GAMMA[:, None] @ GAMMA[None, :] - GAMMA[None, :] @ GAMMA[:, None])

# Lattice momenta make the matrix singular exactly or not at all, so this need not be fine.
_RANK_TOLERANCE = 1e-9


def four_momentum(momentum: ArrayLike, mass: float) -> Floats:
    spatial = np.asarray(momentum, dtype=float)
    if spatial.shape != (3,):
        raise InputError(f"the momentum is {momentum!r}. Give its three spatial components.")
    return np.array([np.sqrt(check_number("mass", mass, low=0) ** 2 + spatial @ spatial), *spatial])


def spinors(momentum: ArrayLike, mass: float, basis: str = "helicity") -> Complexes:
    """The Dirac spinors u(p, λ) = (√(E+m) χ, σ·p χ / √(E+m)), in Dirac's basis and with ū u = 2m.

    Parameters
    ----------
    momentum
        The three spatial components of p.
    mass
        The hadron's mass, in the units of the momentum.
    basis
        For "helicity" χ₊ = (cos θ/2, e^{iφ} sin θ/2) and χ₋ = (-e^{-iφ} sin θ/2, cos θ/2), with φ = 0 on the third axis
        and θ = 0 at rest. For "canonical" χ has its spin along the third axis, whatever the momentum.

    Returns
    -------
    numpy.ndarray
        A complex 4 × 2 array over (Dirac index, λ), with λ = +½ first.
    """
    check_choice("spin basis", basis, SPIN_BASES)
    energy, *p = four_momentum(momentum, mass) + 0.0  # no negative zeros, which would turn φ by π
    theta, phi = (np.arctan2(np.hypot(p[0], p[1]), p[2]), np.arctan2(p[1], p[0])) if basis == "helicity" else (0, 0)
    cos, sin = np.cos(theta / 2), np.sin(theta / 2) * np.exp(1j * phi)
    chi = np.array([[cos, -np.conj(sin)], [sin, cos]])
    return np.vstack([(energy + mass) * chi, np.tensordot(p, _PAULI, 1) @ chi]) / np.sqrt(energy + mass)


def kinematic_matrix(
    p_final: ArrayLike, p_initial: ArrayLike, z: ArrayLike, mass: float, basis: str = "helicity"
) -> Complexes:
    """The matrix K that takes the paper's eight amplitudes to the sixteen matrix elements.

    The decomposition is M^μ(λ_f, λ_i) = Σ_k K[(μ, λ_f, λ_i), k] A_{k+1}. Give all arguments in one system of units,
    such as the lattice's.

    Parameters
    ----------
    p_final, p_initial
        The hadron's spatial momenta.
    z
        The four-vector that points from ψ̄ to ψ, with time first.
    mass
        The hadron's mass.
    basis
        The spin states, "helicity" or "canonical", as for `spinors`.

    Returns
    -------
    numpy.ndarray
        K, as a complex 16 × 8 array.
    """
    final, initial, separation = four_momentum(p_final, mass), four_momentum(p_initial, mass), np.asarray(z, float)
    if separation.shape != (4,):
        raise InputError(f"z is {z!r}. Give a four-vector, such as (0, 0, 0, 5).")
    average, q = (final + initial) / 2, final - initial
    sigma_z, sigma_q = (np.tensordot(METRIC * vector, SIGMA, (0, 1)) for vector in (separation, q))
    sigma_zq = 0.5j / mass * np.tensordot(METRIC * separation, sigma_q, 1)
    structures = [
        GAMMA,
        np.multiply.outer(separation, np.eye(4)),
        1j * sigma_z,
        0.5j / mass * sigma_q,
        np.multiply.outer(q / (2 * mass), np.eye(4)),
        *(np.multiply.outer(vector, sigma_zq) for vector in (average, q, separation)),
    ]
    bar = spinors(p_final, mass, basis).conj().T @ GAMMA[0]
    return (bar @ np.array(structures) @ spinors(p_initial, mass, basis)).reshape(8, 16).T


def ioffe_times(p_final: Floats, p_initial: Floats, z: Floats) -> tuple[float, float]:
    """ν = P·z and ν̄ = -q·z/2, for a separation at equal times."""
    return -float((p_final + p_initial) @ z[1:]) / 2, float((p_final - p_initial) @ z[1:]) / 2


def momentum_transfer(p_final: Floats, p_initial: Floats, mass: float) -> float:
    q = four_momentum(p_final, mass) - four_momentum(p_initial, mass)
    return float(q * METRIC @ q)


def projectors(p_final: Floats, p_initial: Floats, z: Floats, mass: float, basis: str) -> tuple[Complexes, Booleans]:
    """The rows that take the 16 matrix elements to A₁, A₄ + νA₆ - 2ν̄A₇ and A₅, and which of these are determined.

    Sixteen more rows follow, which give the part of the matrix elements that no amplitudes can produce.

    The pseudo-inverse gives a number either way. It is the amplitude only if nothing in K's null space changes it.
    """
    matrix, (nu, nubar) = kinematic_matrix(p_final, p_initial, z, mass, basis), ioffe_times(p_final, p_initial, z)
    wanted = np.zeros((3, 8))
    wanted[0, 0], wanted[1, [3, 5, 6]], wanted[2, 4] = 1, (1, nu, -2 * nubar), 1
    # The amplitudes have different dimensions, so the rank is judged on columns of equal size.
    size = np.linalg.norm(matrix, axis=0)
    size = np.where(size > _RANK_TOLERANCE * size[0], size, 1)
    inverse = np.linalg.pinv(matrix / size, rtol=_RANK_TOLERANCE) / size[:, None]
    rows = wanted @ inverse
    return np.vstack([rows, np.eye(16) - matrix @ inverse]), np.abs(rows @ matrix - wanted).max(axis=1) < 1e-6
