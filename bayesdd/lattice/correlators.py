"""Correlation functions for each configuration: in memory, or in an HDF5 file that is read one pair at a time."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from bayesdd.errors import InputError, check_choice, check_count, check_number, located
from bayesdd.lattice.conventions import CHOICES, DIRAC_INDICES, change_of_basis, rotation_of
from bayesdd.lattice.kinematics import Complexes
from bayesdd.messages import limits
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.storage.digests import append_digest, is_hdf5, opened
from bayesdd.storage.files import FileFormat, PathLike, atomic_path

FORMAT = FileFormat("bayesdd-correlators", 2)
REST = (0, 0, 0)
UNNAMED = "configurations"  # the group of a set without a name

type Momentum = tuple[int, int, int]  # in units of 2π/L
type Pair = tuple[Momentum, Momentum]  # final, initial

_CONVENTIONS = (*CHOICES, "gamma_basis")
_SHARED_ATTRIBUTES = ("a", "L", "T", *_CONVENTIONS, "simulated", "pion_mass")


@dataclass(frozen=True, eq=False, kw_only=True)
class Correlators:
    """All that was measured on one set of configurations. Any array may be an h5py dataset.

    Parameters
    ----------
    a, L, T
        The lattice spacing in fm, and the sites in space and in time.
    z
        The third component, in sites, of each z in `operator`. Results at z and -z are averaged.
    two_point
        For each momentum, real (configuration, time). It must include (0, 0, 0).
    three_point
        For each (p_final, p_initial), and for each source-sink separation T, complex
        (configuration, z, μ, λ_final, λ_initial, τ = 0 … T). It must include the pair at rest.
    spin_basis, current
        "helicity" or "canonical"; "u-d", or "isovector" for the paper's (ūγu - d̄γd)/√2. With the basis "dirac", the
        correlators are 4 × 4 matrices: (configuration, 4, 4, time) and (configuration, z, μ, 4, 4, τ).
    operator
        "centred" for ψ̄(-z/2) … ψ(z/2), "psibar(0)psi(z)" or "psibar(z)psi(0)".
    gamma_convention, mu_order
        The currents are those of γ^μ for "minkowski", of γ_k = -iγᵏ for "euclidean", and of γ_k = iγᵏ for
        "euclidean+i". Along their axis, time comes first ("txyz") or last ("xyzt").
    gamma_basis
        Of Dirac indices: "dirac", "degrand-rossi", or the four matrices in the currents' convention and order.
    spin_states
        Your own, for each momentum: the spinors as (Dirac index, λ), or a unitary U that makes them from those of
        `spin_basis`, as Σ_s u(s) U[s, λ].
    pion_mass
        In GeV. With it the amplitudes get the columns `spacing`, `pion_mass` and `box`.
    name
        The name of this set of configurations. Several sets need a different one each.
    simulated
        Whether the data are simulated. Everything that is made from them then says so.
    """

    a: float
    L: int
    T: int
    z: Sequence[int]
    two_point: Mapping[Momentum, Any]
    three_point: Mapping[Pair, Mapping[int, Any]]
    name: str = ""
    spin_basis: str = "helicity"
    current: str = "u-d"
    simulated: bool = False
    operator: str = "centred"
    gamma_convention: str = "minkowski"
    mu_order: str = "txyz"
    gamma_basis: Any = "dirac"
    spin_states: Mapping[Momentum, Any] = field(default_factory=dict)
    pion_mass: float | None = None

    def __post_init__(self) -> None:
        check_number("a (fm)", self.a, 0, 1)
        check_count("L", self.L, 2)
        check_count("T", self.T, 2)
        if self.pion_mass is not None:
            check_number("pion_mass (GeV, not MeV)", self.pion_mass, 0, 10)
        for name, known in CHOICES.items():
            check_choice(name, getattr(self, name), known)
        z = np.asarray(self.z)
        if z.ndim != 1 or z.dtype.kind not in "iu" or not 0 < len(z) == len(set(z)):
            raise InputError(f"z is {self.z!r}. Give a list of whole numbers of sites, each once.")
        if (REST, REST) not in self.three_point:
            raise InputError("the pair at rest is missing, and the reduced ratio needs it. Add (0, 0, 0) → (0, 0, 0).")
        for momentum in {momentum for pair in self.three_point for momentum in pair}:
            if momentum not in self.two_point:
                raise InputError(f"the momentum {momentum} has a three-point function but no two-point one. Add it.")
            if np.shape(momentum) != (3,) or np.asarray(momentum).dtype.kind not in "iu":
                raise InputError(f"a momentum is {momentum!r}. Give three whole numbers, in units of 2π/L.")
            shape, indices = np.shape(self.two_point[momentum]), (4, 4) if self.spin_basis == DIRAC_INDICES else ()
            if shape[:-1] != (self.configurations, *indices) or shape[-1] > self.T:
                raise InputError(
                    f"the two-point function at {momentum} has the shape {shape}. "
                    f"Give ({self.configurations} configurations, {'4, 4, ' if indices else ''}up to {self.T} times)."
                )
        limits.SAMPLES.check(self.configurations, "the correlators")
        spin_rotations(self)

    @property
    def configurations(self) -> int:
        """The number of configurations."""
        return np.shape(self.two_point[REST])[0]

    def read_pair(self, pair: Pair) -> dict[int, np.ndarray]:
        """Read the three-point functions of one pair of momenta into memory, and check their shapes.

        Parameters
        ----------
        pair
            The momenta (p_final, p_initial), in units of 2π/L.

        Returns
        -------
        dict[int, numpy.ndarray]
            The array of `three_point` for each source-sink separation.
        """
        stored = self.three_point[pair]
        limits.ARRAY_BYTES.check(sum(16 * np.size(array) for array in stored.values()), "this pair")
        for separation, array in stored.items():
            spins = 4 if self.spin_basis == DIRAC_INDICES else 2
            expected = (self.configurations, len(self.z), 4, spins, spins, separation + 1)
            if np.shape(array) != expected:
                raise InputError(
                    f"T = {separation} has the shape {np.shape(array)}. "
                    f"Give (configuration, z, μ, λ_final, λ_initial, τ) = {expected}."
                )
        return {separation: np.asarray(array) for separation, array in stored.items()}


def spin_rotations(correlators: Correlators) -> dict[Momentum, Complexes]:
    """From `spin_basis` to the user's own states, for each momentum; empty if there are none."""
    change, rotations = change_of_basis(correlators.gamma_basis, correlators.gamma_convention, correlators.mu_order), {}
    if correlators.spin_states and correlators.spin_basis == DIRAC_INDICES:
        raise InputError("correlators with Dirac indices need no spin_states. Leave those out.")
    for momentum in {each for pair in correlators.three_point for each in pair} if correlators.spin_states else ():
        with located(f"the spin_states at {momentum}"):
            if momentum not in correlators.spin_states:
                raise InputError("they are missing. Give them for every momentum, or for none.")
            rotations[momentum] = rotation_of(
                correlators.spin_states[momentum], momentum, correlators.spin_basis, change
            )
    return rotations


def describe(pair: Pair) -> str:
    return f"{pair[1]} → {pair[0]}"


def holds_correlators(path: Path) -> bool:
    if path.is_file() and is_hdf5(path):
        with opened(path, None) as file:
            return _plain(file.attrs.get("format")) == FORMAT.name
    return False


@contextmanager
def open_correlators(path: PathLike) -> Iterator[list[Correlators]]:
    """One for each set of configurations. Their arrays stay on disk."""
    with opened(path, FORMAT) as file:
        shared = _attributes(file, _SHARED_ATTRIBUTES)
        if (missing := [name for name in ("a", "L", "T") if name not in shared]) or not len(file):
            raise InputError(f"{path}: the file lacks {', '.join(missing) or 'a group'}. See docs/formats.md.")
        sets = []
        for name, group in file.items():
            with located(f"{path}, group {name!r}"):
                # Conventions belong to the file, but one that stands on a set must not be passed over.
                sets.append(_read_set(group, shared | _attributes(group, _CONVENTIONS) | {"name": name}))
        yield sets


def _attributes(item: h5py.HLObject, names: Sequence[str]) -> dict[str, Any]:
    return {name: _plain(item.attrs[name]) for name in names if name in item.attrs}


def _plain(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _read_set(group: h5py.Group, attributes: dict[str, Any]) -> Correlators:
    def attribute(item: h5py.HLObject, name: str) -> Any:
        if name not in item.attrs:
            raise InputError(f"{item.name} lacks the attribute {name}. See docs/formats.md.")
        return tuple(np.ravel(item.attrs[name]).tolist())

    def members(parent: h5py.HLObject, name: str, kind: type) -> list[Any]:
        folder = parent.get(name) if isinstance(parent, h5py.Group) else None
        if not isinstance(folder, h5py.Group) or not all(isinstance(item, kind) for item in folder.values()):
            raise InputError(f"{parent.name}/{name} must be a group of HDF5 {kind.__name__}s. See docs/formats.md.")
        return list(folder.values())

    def separation(dataset: h5py.Dataset) -> int:
        if not (found := re.search(r"/T([0-9]+)$", dataset.name)):
            raise InputError(f"{dataset.name} is not named after its source-sink separation. Name it like T8.")
        return int(found[1])

    datasets, pairs = members(group, "two_point", h5py.Dataset), members(group, "three_point", h5py.Group)
    two_point = {attribute(dataset, "momentum"): dataset for dataset in datasets}
    three_point = {
        (attribute(pair, "p_final"), attribute(pair, "p_initial")): {
            separation(dataset): dataset for dataset in members(pair, ".", h5py.Dataset)
        }
        for pair in pairs
    }
    if len(two_point) < len(datasets) or len(three_point) < len(pairs):
        raise InputError("a momentum, or a pair of momenta, appears twice. Average the two, or remove one.")
    states = {at: each.attrs["spin_states"] for at, each in two_point.items() if "spin_states" in each.attrs}
    z = attribute(group, "z")
    return Correlators(z=z, two_point=two_point, three_point=three_point, spin_states=states, **attributes)


@explains_lack_of_memory
def write_correlators(correlators: Correlators | Sequence[Correlators], path: PathLike) -> None:
    """Write correlation functions to an HDF5 file that `extract_amplitudes` reads, one pair of momenta at a time.

    Parameters
    ----------
    correlators
        One or more sets of configurations, of one ensemble and with the same conventions.
    path
        The file to write.
    """
    sets = as_sets(correlators)
    # Too large for memory. Through a Python file, a full disk is an ordinary error.
    with atomic_path(path) as temporary, temporary.open("w+b") as raw:
        _write_sets(sets, raw, path)
        append_digest(raw)


def _write_sets(sets: Sequence[Correlators], raw: BinaryIO, path: PathLike) -> None:
    with h5py.File(raw, "w", track_order=True) as file:
        shared = {name: value for name in _SHARED_ATTRIBUTES if (value := getattr(sets[0], name)) is not None}
        file.attrs.update(FORMAT.stamp() | shared)
        for each in sets:
            if "/" in each.name:
                raise InputError(f"{path}: the set {each.name!r} has a '/', which HDF5 reads as a folder. Rename it.")
            group = file.create_group(each.name or UNNAMED)
            group.attrs["z"] = each.z
            for number, (momentum, array) in enumerate(each.two_point.items()):
                dataset = group.create_dataset(f"two_point/{number:04}", data=array)
                dataset.attrs["momentum"] = momentum
                if momentum in each.spin_states:
                    dataset.attrs["spin_states"] = each.spin_states[momentum]
            for number, pair in enumerate(each.three_point):
                with located(describe(pair)):
                    arrays = each.read_pair(pair)
                stored = group.create_group(f"three_point/{number:04}")
                stored.attrs.update(p_final=pair[0], p_initial=pair[1])
                stored.update({f"T{separation}": array for separation, array in arrays.items()})


def as_sets(correlators: Correlators | Sequence[Correlators]) -> list[Correlators]:
    sets = [correlators] if isinstance(correlators, Correlators) else list(correlators)
    if len({repr([np.asarray(getattr(each, name)).tolist() for name in _SHARED_ATTRIBUTES]) for each in sets}) != 1:
        raise InputError(f"give one or more sets of correlators that agree in {', '.join(_SHARED_ATTRIBUTES)}.")
    if len(sets) > 1 and len({each.name for each in sets} - {""}) < len(sets):
        raise InputError("several sets of correlators need a name each. Give them different names.")
    return sets
