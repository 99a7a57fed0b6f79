"""The terms beside the double distribution: those of the joint fits, and a user's own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from bayesdd.arrays import Floats, Tensor, is_symbolic
from bayesdd.basis.mesh import Mesh, is_forward
from bayesdd.channels import CHANNELS, Channel
from bayesdd.covariance.rank_one import RankOne
from bayesdd.data.design_matrix import origin_row
from bayesdd.data.joint import JOINT_COLUMNS, lattice_sources
from bayesdd.data.points import Points
from bayesdd.options.fitting import ModelOptions
from bayesdd.prior.hyperparameters import EXTENDED_SHAPE, JOINT_HYPERPARAMETERS, TYPICAL_ENVELOPE, of_source
from bayesdd.prior.kernels import DTermKernel, ExtendedKernel, Kernel, covariance_of
from bayesdd.prior.terms import SeenBy, Term, Weight, names_in
from bayesdd.qcd.constants import HBAR_C


@dataclass(frozen=True)
class Correction:
    """A systematic effect in the data, as a second, independent double distribution with zero prior mean.

    Each point gains its weight times what that double distribution gives for it. Pass corrections to
    `MarginalDD.marginal_likelihood`.

    Parameters
    ----------
    kernel
        The prior covariance of the second double distribution.
    weight
        A function `weight(z, ts)` of arrays, with z in fm, which may hold random variables. It also gets `spacing`
        (fm), `pion_mass` (GeV) or `box` (fm) if it has an argument of that name without a default, as in
        `lambda pion_mass: pion_mass**2 - 0.135**2`. The data may then be of several ensembles. A result that names none
        of the weight's columns is that without this term, so write the weight to vanish at the physical point.
    vanishes_at_origin
        Whether the term is exactly zero at ν = ν̄ = t = 0, as any correction to a reduced ratio must be.
    matched
        Whether it is a change of the double distribution itself, and so reaches each z as that does.
    """

    kernel: Kernel
    weight: Callable[..., Tensor]
    vanishes_at_origin: bool = field(default=False, kw_only=True)
    matched: bool = field(default=False, kw_only=True)


def _broad_kernel(channel: Channel, mesh: Mesh, **_: float) -> Kernel:
    """Higher twists, artefacts and excited states owe nothing to the ground state's shape.

    So their prior is flat in β, which favours large β against the ground state as higher twists do; it is rough, and
    has its own fall with -t. With the double distribution's own kernel, whatever that forbids them would pass for a
    part of the GPD.
    """
    if channel.is_d_term:
        return DTermKernel(sigma=1.0, eta=0.5, l_alpha=0.3, l_t=1.5, mass=EXTENDED_SHAPE["mass"])
    # A PDF has the power of 1 - x that the integral over α gives.
    return ExtendedKernel(
        sigma=1.0, gamma=0.0, delta=float(is_forward(mesh)), eta=0.0, l_beta=1.0, l_alpha=0.3, l_t=1.5, roughness=3.0
    )


def _ensemble_kernel(channel: Channel, mesh: Mesh, **envelope: float) -> Kernel:
    """A difference of two double distributions has their envelope, but no overall shape that it mostly follows."""
    if channel.is_d_term:
        return _broad_kernel(channel, mesh)
    powers = {"delta": 2.0, "eta": 0.0} if is_forward(mesh) else {}
    return ExtendedKernel(sigma=0.5, roughness=3.0, **powers, **envelope)


def _cloud_kernel(channel: Channel, mesh: Mesh, **_: float) -> Kernel:
    """A pion carries little of the nucleon's momentum: this has ⟨β⟩ = 0.07, and a first moment as wide as the DD's."""
    powers = {"delta": 8.5, "eta": 0.0, "sigma": 1.5} if is_forward(mesh) else {"delta": 7.0, "sigma": 2.3}
    return ExtendedKernel(**powers)


def _discrepancy_kernel(channel: Channel, mesh: Mesh, **_: float) -> Kernel:
    """Nothing is known of why a calculation is off, so this is broader than the double distribution's in every way."""
    if channel.is_d_term:
        return _broad_kernel(channel, mesh)
    powers = {"delta": 1.5, "eta": 0.0} if is_forward(mesh) else {"delta": 0.25, "eta": 0.25}
    return ExtendedKernel(sigma=1.0, gamma=0.2, l_t=1.5, roughness=3.0, **powers, **TYPICAL_ENVELOPE)


def _profile_kernel(channel: Channel, mesh: Mesh, **envelope: float) -> Kernel:
    """A wider or narrower profile in α at the same PDF, which data at ξ = 0 cannot see.

    It is the usual shape times u² - 1/6, with u = α/(1-β). Over that shape this has mean 0, and standard deviation 0.2.
    """
    plane, *others = ExtendedKernel(sigma=1.0, delta=1.0, eta=1.0, **envelope)(mesh)
    change = ((mesh.alpha / (1 - mesh.beta).clip(min=1e-9)) ** 2 - 1 / 6) / 0.2
    return lambda _: (change[:, None] * plane * change, *others)


class JointTerm(NamedTuple):
    """Its weight is sigma · `size` · `formula`, whose names are columns, hyperparameters and options."""

    size: str  # a fit has the term if it has this hyperparameter
    formula: str
    part: str  # of the error budget
    kernel: Callable[..., Kernel] = _ensemble_kernel
    seen_by: SeenBy = "ensembles"
    needs: str = ""  # an attribute of the channels that have it; by default all do


HEAVY_PION = 0.36  # GeV
_LIGHT, _HEAVY = "(pion_mass**2 - t / 6)", f"({HEAVY_PION}**2 - t / 6)"
# Each of the first formulas is 1 where the effect has its nominal size:
# at z = 0.5 fm, a = 0.1 fm, m_π = 0.36 GeV or m_π (L - z) = 4.
JOINT_TERMS = {
    "power_correction": JointTerm("power_size", "(z / 0.5)**2", "power_corrections", _broad_kernel, "data"),
    "discretisation": JointTerm("discretisation_size", "spacing / z", "spacing", _broad_kernel, "data"),
    "contamination": JointTerm(
        "contamination_size", "exp(contamination_decay * (first_ts - ts))", "excited_states", _broad_kernel, "data"
    ),
    "pion_mass_effect": JointTerm("pion_mass_size", "(pion_mass**2 - physical_mass**2) / 0.11", "pion_mass"),
    "spacing_effect": JointTerm("spacing_size", "(spacing / 0.1)**spacing_power", "spacing"),
    "volume_effect": JointTerm("volume_size", f"exp(4 - pion_mass * (box - z) / {HBAR_C})", "volume"),
    "quartic_effect": JointTerm("quartic_size", "(pion_mass**4 - physical_mass**4) / 0.11**2", "pion_mass"),
    # The form factors of a heavy pion's nucleon are smooth, so these vanish at 0.36 GeV and not at the physical point.
    "cloud": JointTerm("cloud_size", f"t * log({_LIGHT} / {_HEAVY})", "pion_mass", _cloud_kernel, "all", "has_cloud"),
    "magnetic_cloud": JointTerm(
        "cloud_size",
        f"(sqrt{_HEAVY} - sqrt{_LIGHT}) / {HEAVY_PION}",
        "pion_mass",
        _cloud_kernel,
        "all",
        "flips_helicity",
    ),
}
_DISCREPANCY = JointTerm("shared_size", "1", "sources", _discrepancy_kernel, "sources")
_PROFILE = JointTerm("profile_size", "1", "inverse_problem", _profile_kernel, "all")
SHARED = "shared_discrepancy"
MATCHING, MATCHING_PART = "matching_uncertainty", "matching_scale"


def matching_term(preliminary: Floats) -> Term:
    """What another prescription makes of the `preliminary` double distribution, times a unit normal number.

    That is the theory covariance of arXiv:1906.10698, with a single direction.
    """
    return Term(RankOne(preliminary), rows="prescription", seen_by="data", part=MATCHING_PART)


def joint_weight(term: JointTerm, points: Points, values: Mapping[str, Tensor], options: ModelOptions) -> Weight:
    """`values` are the hyperparameters."""
    known = {"physical_mass": options.physical_mass, "spacing_power": options.spacing_power, **values}
    known["first_ts"] = points["ts"].min()
    if "spacing" not in points.used_columns():
        known["spacing"] = options.spacing
    # A size that is named after a source need not be a name that a formula can hold.
    size = term.size if term.size.isascii() else "size"
    formula, known[size] = f"sigma * {size} * ({term.formula})", values[term.size]
    return Weight(formula, {key: known[key] for key in names_in(formula) if key in known})


def _instances(
    points: Points, channel: str, mesh: Mesh, joint: Sequence[str]
) -> dict[str, tuple[JointTerm, list[str]]]:
    """The terms that such a fit can have, each with the sources that see it; with none, if all do."""
    if "sources" not in joint:
        return {name: (term, []) for name, term in JOINT_TERMS.items()}
    found: dict[str, tuple[JointTerm, list[str]]] = {}
    several = {size: lattice_sources(points, name) for name in JOINT_COLUMNS for size in JOINT_HYPERPARAMETERS[name]}
    extrapolated = lattice_sources(points, "ensembles")
    for name, term in JOINT_TERMS.items():
        if term.seen_by == "data":  # each calculation has its own artefacts and excited states
            found |= {of_source(name, source): (term, [source]) for source in several[term.size]}
        elif extrapolated or term.seen_by == "all":
            found[name] = term, [] if term.seen_by == "all" else extrapolated
    # Every lattice has a heavy pion, so those that cannot remove its effect err alike.
    if unextrapolated := [source for source in lattice_sources(points) if source not in extrapolated]:
        found[SHARED] = _DISCREPANCY, unextrapolated
    for source in lattice_sources(points):
        found[of_source("discrepancy", source)] = _DISCREPANCY._replace(size=of_source("size", source)), [source]
    if not (is_forward(mesh) or CHANNELS[channel].is_d_term):
        found["profile"] = _PROFILE, []
    return found


def sizes_in_use(points: Points, channel: str, mesh: Mesh, joint: Sequence[str]) -> set[str]:
    sizes = {term.size for term, _ in _instances(points, channel, mesh, joint).values()}
    return sizes if CHANNELS[channel].is_d_term else {*sizes, "sea_size"}


def joint_terms(
    points: Points, channel: str, mesh: Mesh, values: Mapping[str, Tensor], options: ModelOptions
) -> dict[str, Term]:
    """Those whose size is among the hyperparameters `values`. Terms with one kernel share their covariance."""
    origin = origin_row(mesh, channel) if options.reduced_ratio and CHANNELS[channel].charge else None
    envelope = {
        name: typical if is_symbolic(values[name]) else values[name]
        for name, typical in TYPICAL_ENVELOPE.items()
        if name in values
    }
    covariance = cache(
        lambda kernel, zero_at: covariance_of(kernel(CHANNELS[channel], mesh, **envelope), mesh, zero_at)
    )

    def is_used(term: JointTerm) -> bool:
        if term.size not in values or not getattr(CHANNELS[channel], term.needs, True):
            return False
        # Any other term of size zero stays, so that the fit can say which limit it leaves out.
        return term.seen_by != "all" or is_symbolic(values[term.size]) or values[term.size] > 0

    return {
        name: Term(
            covariance(term.kernel, None if term.seen_by == "all" else origin),
            joint_weight(term, points.take(np.isin(points.source, sources)) if sources else points, values, options),
            rows="unmatched" if term.seen_by == "data" else "matched",
            seen_by=term.seen_by,
            part=term.part,
            sources=sources,
        )
        for name, (term, sources) in _instances(points, channel, mesh, options.joint).items()
        if is_used(term)
    }
