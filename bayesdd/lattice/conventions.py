"""From a lattice code's conventions to ours: its operator, its currents, and its spin or Dirac indices."""

from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from bayesdd.errors import InputError, check_choice
from bayesdd.lattice.kinematics import GAMMA, SPIN_BASES, Complexes, spinors
from bayesdd.lattice.three_point import CURRENTS

# For each placement: our z from the file's, and the position of the midpoint in units of the file's z.
OPERATORS = {"centred": (1, 0.0), "psibar(0)psi(z)": (1, 0.5), "psibar(z)psi(0)": (-1, 0.5)}
# γᵏ in units of the code's γ_k.
GAMMA_CONVENTIONS = {"minkowski": 1, "euclidean": 1j, "euclidean+i": -1j}
# Where μ = 0, 1, 2, 3 are on the code's axis.
MU_ORDERS = {"txyz": [0, 1, 2, 3], "xyzt": [3, 0, 1, 2]}
DIRAC_INDICES = "dirac"
# The conventions that correlators declare by a name, and the names for each.
CHOICES: dict[str, Collection[str]] = {
    "spin_basis": (*SPIN_BASES, DIRAC_INDICES),
    "current": CURRENTS,
    "operator": OPERATORS,
    "gamma_convention": GAMMA_CONVENTIONS,
    "mu_order": MU_ORDERS,
}

# Euclidean γ₁ … γ₄, with γ_k = -iγᵏ, as Chroma and QUDA have them.
_DEGRAND_ROSSI = np.array(
    [
        [[0, 0, 0, 1j], [0, 0, 1j, 0], [0, -1j, 0, 0], [-1j, 0, 0, 0]],
        [[0, 0, 0, -1], [0, 0, 1, 0], [0, 1, 0, 0], [-1, 0, 0, 0]],
        [[0, 0, 1j, 0], [0, 0, 0, -1j], [-1j, 0, 0, 0], [0, 1j, 0, 0]],
        [[0, 0, 1, 0], [0, 0, 0, 1], [1, 0, 0, 0], [0, 1, 0, 0]],
    ]
)
GAMMA_BASES = ("dirac", "degrand-rossi")
_TOLERANCE = 1e-5


def minkowski_currents(array: np.ndarray, convention: str, order: str, axis: int) -> np.ndarray:
    if (convention, order) == ("minkowski", "txyz"):
        return array
    factors = np.array([1, *[GAMMA_CONVENTIONS[convention]] * 3]).reshape(4, *[1] * (array.ndim - axis - 1))
    return array.take(MU_ORDERS[order], axis=axis) * factors


def change_of_basis(basis: str | ArrayLike, convention: str, order: str) -> Complexes:
    """The unitary S with γ_theirs = S γ_ours S⁻¹. Matrices are in the convention and the order of the currents."""
    if isinstance(basis, str):
        check_choice("gamma_basis", basis, GAMMA_BASES)
        if basis == "dirac":
            return np.eye(4, dtype=complex)
        theirs = minkowski_currents(
            _DEGRAND_ROSSI, "euclidean+i" if convention == "euclidean+i" else "euclidean", "xyzt", 0
        )
    elif np.shape(basis) == (4, 4, 4) and np.asarray(basis).dtype.kind in "iufc" and np.isfinite(basis).all():
        theirs = minkowski_currents(np.asarray(basis), convention, order, 0)
    else:
        raise InputError(f"gamma_basis has the shape {np.shape(basis)}. Give a name, or four 4 × 4 matrices.")
    # By Pauli's theorem these equations have one solution, if the matrices obey the Clifford algebra.
    equations = np.vstack(
        [np.kron(own, np.eye(4)) - np.kron(np.eye(4), ours.T) for own, ours in zip(theirs, GAMMA, strict=True)]
    )
    solutions = linalg.null_space(equations, rcond=_TOLERANCE)
    if solutions.shape[1] != 1 or not _is_unitary(change := 2 * solutions[:, 0].reshape(4, 4)):
        raise InputError(
            f"gamma_basis is no set of gamma matrices in the convention {convention!r} and the order {order!r}. "
            "Check gamma_convention and mu_order."
        )
    return change


def _is_unitary(matrix: Complexes) -> bool:
    return bool(np.abs(matrix.conj().T @ matrix - np.eye(matrix.shape[1])).max() < _TOLERANCE)


def rotation_of(states: ArrayLike, momentum: ArrayLike, basis: str, change: Complexes) -> Complexes:
    """U, with u_theirs(λ) = Σ_s u_basis(s) U[s, λ], from U itself or from their spinors as (Dirac index, λ)."""
    given = np.asarray(states)
    if given.shape not in ((2, 2), (4, 2)) or given.dtype.kind not in "iufc" or not np.isfinite(given).all():
        raise InputError(
            f"they have the shape {given.shape}. Give a 2 × 2 rotation, or two spinors as 4 × 2, in finite numbers."
        )
    if len(given) == 4:
        # Neither the upper components' direction, nor that of the lower, depends on the mass.
        upper, lower = np.split(change.conj().T @ given, 2)
        own_upper, own_lower = np.split(spinors(momentum, 1.0, basis), 2)
        size, rotation = np.linalg.norm(upper) / np.sqrt(2) or 1.0, np.linalg.solve(own_upper, upper)
        given, expected = rotation * np.linalg.norm(own_upper[:, 0]) / size, own_lower @ rotation
        mismatch = np.linalg.norm(lower) * np.linalg.norm(expected) - np.vdot(expected, lower).real
        if mismatch > _TOLERANCE * size**2 or (np.linalg.norm(lower) > _TOLERANCE * size) != bool(np.any(momentum)):
            raise InputError("they do not solve the Dirac equation at this momentum. Check gamma_basis and its sign.")
    if not _is_unitary(given):
        raise InputError("they are not orthogonal and of equal norm. Give a unitary rotation, or orthogonal spinors.")
    return given.astype(complex)
