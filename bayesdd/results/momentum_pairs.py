"""What a pair of momenta would add to a fit: its kinematics, and errors that are scaled from the data's own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from bayesdd.data.points import Points
from bayesdd.data.uncertainty import correlation_of
from bayesdd.errors import InputError, check_count, check_number
from bayesdd.lattice.kinematics import ioffe_times, momentum_transfer, projectors
from bayesdd.posterior.stored import StoredFit
from bayesdd.qcd.constants import HBAR_C
from bayesdd.results.planning import Measurements
from bayesdd.vocabulary.arrays import Floats, Integers
from bayesdd.vocabulary.channels import Channel

_MOST_CORRELATION = 0.99


@dataclass(frozen=True, kw_only=True)
class Lattice:
    spacing: float  # fm
    sites: int
    hadron_mass: float  # GeV

    def __post_init__(self) -> None:
        check_number("--spacing (fm)", self.spacing, 0, 1)
        check_count("--sites", self.sites, 2)
        check_number("--hadron-mass (GeV)", self.hadron_mass, 0, 20)


def measurements_of(
    pairs: Integers, flavours: np.ndarray, places: Sequence[str], lattice: Lattice, fit: StoredFit
) -> tuple[Measurements | None, str]:
    """One point for each z and ts of the fit, and what was assumed. `pairs` is (pair, final and initial, axis)."""
    data, channel, mass = _on_lattice(fit, lattice), fit.channel, lattice.hadron_mass
    points = fit.data.points.take(data)
    momenta = 2 * np.pi * HBAR_C / (lattice.sites * lattice.spacing) * pairs
    t = np.array([min(momentum_transfer(final, initial, mass), 0.0) for final, initial in momenta])
    is_useful = (t >= fit.mesh.t_min) & np.array([_determines(channel, pair, mass) for pair in momenta])
    if not is_useful.any():
        return None, f"{fit.label}: no pair determines this channel inside the mesh."
    labels, parts = points.by_label(), []
    for label in labels:
        z = np.array([0, 0, 0, (label.z or 0) / HBAR_C])
        nu, nubar = np.abs([ioffe_times(final, initial, z) for final, initial in momenta]).T
        columns = {"nu": 0 if channel.is_d_term else nu, "nubar": nubar, "t": t, "flavour": flavours, **label.numbers()}
        parts.append(Points.build(channel.name, columns, places, points.source[0]).take(is_useful))
    new, candidate = Points.concatenate(parts), np.tile(np.flatnonzero(is_useful), len(labels))
    new.refuse(
        ~np.isin(new.flavour, points.flavour) & fit.problem.has_flavours,
        lambda row: (
            f"the errors of a pair are scaled from amplitudes of its flavour, and {fit.label} has none of "
            f"{new.flavour[row]}. Give {' or '.join(np.unique(points.flavour))} in the column flavour."
        ),
    )
    energy = np.sqrt(mass**2 + (momenta**2).sum(axis=2)).mean(axis=1)[candidate]
    known = _least_energy(points, mass)
    error, spread = _scaled_errors(points, fit.problem.error[data], known, new, energy)
    note = (
        f"{fit.label}: the pairs' errors are {error.min():.2g} to {error.max():.2g}, from the rise of the data's own "
        f"with the hadron's energy; those follow it within a factor {spread:.1f}."
    )
    if faster := np.unique(candidate[energy > known.max()]).size:
        note += f" {faster} pairs are faster than any in the data."
    if useless := np.sum(~is_useful):
        note += f" {useless} lie outside the mesh in t or leave this channel undetermined, and add nothing."
    correlation = _correlation_along_z(points, fit.data.covariance[np.ix_(data, data)])
    return Measurements(new, error, candidate, correlation), note


def _on_lattice(fit: StoredFit, lattice: Lattice) -> Integers:
    """The amplitudes from which errors can be scaled."""
    points = fit.data.points
    own = (points.channel == fit.label.channel) & points.is_kind("amplitude") & ~np.isnan(points["z"])
    for name, value in {"spacing": lattice.spacing, "box": lattice.spacing * lattice.sites}.items():
        own &= ~(np.abs(points[name] / value - 1) > 0.01)
    if (
        own.sum() < 3
        or len(points.take(own).by_ensemble()) > 1
        or (fit.problem.sources and len({*points.source[own]}) > 1)
    ):
        raise InputError(
            f"{fit.label}: errors for momentum pairs are scaled from three or more amplitudes with a z, on one "
            "ensemble of this spacing and size, and these data have no such. Give the candidates as a table with the "
            "column error."
        )
    return np.flatnonzero(own)


def _determines(channel: Channel, pair: Floats, mass: float) -> bool:
    determined = projectors(pair[0], pair[1], np.array([0, 0, 0, 1.0]), mass, "helicity")[1]
    return bool(dict(zip("HED", determined, strict=False)).get(channel.gpd)) and bool(pair.any())


def _least_energy(points: Points, mass: float) -> Floats:
    """The mean of the two energies, for the slowest pair with these kinematics. The data do not tell their momenta."""
    along, transfer = (points[name] * HBAR_C / points["z"] for name in ("nu", "nubar"))
    return np.sqrt(mass**2 + along**2 + np.maximum(-points["t"] / 4, transfer**2))


def _scaled_errors(
    points: Points, error: Floats, energy: Floats, new: Points, new_energy: Floats
) -> tuple[Floats, float]:
    """ln error = a constant for each z and ts and one for each flavour, plus a slope times the energy.

    Also gives the factor by which the data miss that.
    """
    labels, flavours = list(points.by_label()), np.unique(points.flavour)[1:]

    def constants(of: Points) -> Floats:
        return np.transpose([*map(of.fit_for, labels), *(of.flavour == each for each in flavours)]).astype(float)

    lower = [*[-np.inf] * (len(labels) + len(flavours)), 0]  # a faster hadron is never quieter
    fitted = optimize.lsq_linear(np.column_stack([constants(points), energy]), np.log(error), (lower, np.inf))
    return np.exp(np.column_stack([constants(new), new_energy]) @ fitted.x), float(np.exp(fitted.fun.std()))


def _correlation_along_z(points: Points, covariance: Floats) -> float:
    """The median one between a pair's points at different z or ts."""
    keys = np.column_stack([points["nu"] / points["z"], points["nubar"] / points["z"], points["t"]]).round(3)
    pair, label = (
        np.unique(np.nan_to_num(each), axis=0, return_inverse=True)[1]
        for each in (keys, np.column_stack([points["z"], points["ts"]]))
    )
    alike = np.equal.outer(pair, pair) & ~np.equal.outer(label, label) & (points.flavour == points.flavour[:, None])
    return float(np.clip(np.median(correlation_of(covariance)[0][alike]), 0, _MOST_CORRELATION)) if alike.any() else 0.0
