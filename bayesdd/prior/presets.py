"""The terms of the built-in models, beside the double distribution itself."""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesdd.basis.mesh import Mesh, is_forward
from bayesdd.data.flavours import QUARKS
from bayesdd.data.joint import fitted_together, lattice_sources
from bayesdd.data.points import NUISANCE_COLUMNS, Points
from bayesdd.options.fitting import ModelOptions
from bayesdd.prior.hyperparameters import EXTENDED_SHAPE, OF_EACH_QUARK, TYPICAL_ENVELOPE, of_source
from bayesdd.prior.kernels import DTermKernel, ExtendedKernel, Kernel, hyperparameters_of
from bayesdd.prior.terms import DD, Term
from bayesdd.qcd.constants import HBAR_C
from bayesdd.vocabulary.channels import CHANNELS, Channel
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS

HEAVY_PION = 0.36  # GeV
SHARED, MATCHING, MATCHING_PART = "shared_discrepancy", "matching_uncertainty", "matching_scale"
CLOUDS = ("cloud", "magnetic_cloud")
# The part of the budget of each built-in term that has not its own. A user's term of that name has it too.
PARTS_OF_TERMS = {
    "power_correction": "power_corrections",
    "discretisation": "spacing",
    "contamination": "excited_states",
    "pion_mass_effect": "pion_mass",
    "spacing_effect": "spacing",
    "volume_effect": "volume",
    "quartic_effect": "pion_mass",
    **dict.fromkeys(CLOUDS, "pion_mass"),
    **dict.fromkeys(("dd", "profile", "tail", "sea"), "inverse_problem"),
    MATCHING: MATCHING_PART,
}

type NamedTerms = Iterator[tuple[str, Term]]


def joint_terms(
    dd: Term, points: Points, name: str, mesh: Mesh, options: ModelOptions, envelope: Mapping[str, float]
) -> dict[str, Term]:
    """Those of the fit of the channel `name`. Among sources, `points` are the lattices'.

    `envelope` has typical values for the slopes of the DD's kernel.
    """
    channel, joint = CHANNELS[name], options.joint
    # No effect changes a reduced ratio at the origin.
    effect = Term(_broad_kernel(channel, mesh), vanishes_at_origin=options.reduced_ratio and channel.charge is not None)
    terms = dict(_of_measurement(replace(effect, data_only=True), points, options))
    extrapolated = lattice_sources(points, "ensembles")
    if "ensembles" in joint and (extrapolated or "sources" not in joint):
        where = {"source": extrapolated} if "sources" in joint else None
        kernel = _ensemble_kernel(channel, mesh, envelope)
        terms |= _of_ensembles(replace(effect, kernel=kernel, where=where, matched=True), options)
    if {"ensembles", "sources"} & {*joint} and channel.has_cloud:
        terms |= _clouds(channel, mesh)
    if "sources" in joint:
        broad = replace(effect, kernel=_discrepancy_kernel(channel, mesh, dd.kernel))
        terms |= _discrepancies(replace(broad, part="sources"), points)
        if not channel.is_d_term:
            # A soft DD may have a small hard part, which would otherwise pass for the lattices' discrepancy.
            terms["tail"] = replace(broad, weight="sigma * tail_size", physical=True)
        if not (is_forward(mesh) or channel.is_d_term):
            # A wider or narrower profile in α at the same PDF, which data at ξ = 0 cannot see. Over the usual shape,
            # (α/(1-β))² has the mean 1/6 and the standard deviation 0.2.
            profile = "((alpha / maximum(1 - beta, 1e-9))**2 - 1 / 6) / 0.2"
            kernel = ExtendedKernel(delta=1.0, eta=1.0, **envelope)
            terms["profile"] = Term(kernel, "sigma * profile_size", profile=profile, physical=True)
    if with_antiquarks := fitted_together(name, joint)[1:]:
        terms["sea"] = Term(
            dd.kernel, "sea_size", profile="(1 - beta)**4", where={"channel": with_antiquarks}, physical=True
        )
        # The other discrepancies are alike in both channels, but a lattice may be wrong about the antiquarks alone.
        if "sources" in joint and (lattices := lattice_sources(points)):
            where = {"channel": with_antiquarks, "source": lattices}
            terms["sea_error"] = replace(
                terms["sea"], weight="sea_size * sea_error_size", where=where, physical=False, part="sources"
            )
    return terms


def _of_measurement(effect: Term, points: Points, options: ModelOptions) -> NamedTerms:
    """Each weight is sigma times its size where the effect has its nominal size: at z = 0.5 fm, or at the first cut."""
    for label in (each for each in ("z", "ts") if each in options.joint):
        # Among sources, each calculation has its own artefacts and excited states.
        for source in lattice_sources(points, label) if "sources" in options.joint else [None]:
            own = points if source is None else points.take(points.source == source)
            spacing = "spacing" if "spacing" in own.used_columns() else repr(options.spacing)
            weights = {
                "power_correction": "power_size * (z / 0.5)**2",
                "discretisation": f"discretisation_size * {spacing} / z",
            }
            if label == "ts":
                weights = {"contamination": f"contamination_size * exp(contamination_decay * ({own['ts'].min()} - ts))"}
            for name, weight in weights.items():
                term = replace(effect, weight=f"sigma * {weight}")
                if source is None:
                    yield name, term
                else:
                    yield of_source(name, source), replace(term, where={"source": source}, part=PARTS_OF_TERMS[name])


def _of_ensembles(effect: Term, options: ModelOptions) -> dict[str, Term]:
    """Each weight is sigma times its size at m_π = 0.36 GeV, a = 0.1 fm or m_π (L - z) = 4."""
    weights = {
        "pion_mass_effect": f"pion_mass_size * (pion_mass**2 - {options.physical_mass}**2) / 0.11",
        "spacing_effect": f"spacing_size * (spacing / 0.1)**{options.spacing_power}",
        "volume_effect": f"volume_size * exp(4 - pion_mass * (box - z) / {HBAR_C})",
    }
    if options.quartic_mass:
        weights["quartic_effect"] = f"quartic_size * (pion_mass**4 - {options.physical_mass}**4) / 0.11**2"
    return {name: replace(effect, weight=f"sigma * {weight}") for name, weight in weights.items()}


def _clouds(channel: Channel, mesh: Mesh) -> dict[str, Term]:
    """The form factors of a heavy pion's nucleon are smooth, so these vanish at 0.36 GeV, not at the physical point."""
    light, heavy = "(pion_mass**2 - t / 6)", f"({HEAVY_PION}**2 - t / 6)"
    weights = {"cloud": f"t * log({light} / {heavy})"}
    if channel.flips_helicity:
        weights["magnetic_cloud"] = f"(sqrt{heavy} - sqrt{light}) / {HEAVY_PION}"
    # A pion carries little of the nucleon's momentum: this has ⟨β⟩ = 0.07, and a first moment as wide as the DD's.
    kernel = ExtendedKernel(sigma=1.5, delta=8.5, eta=0.0) if is_forward(mesh) else ExtendedKernel(sigma=2.3, delta=7.0)
    return {name: Term(kernel, f"sigma * cloud_size * {weight}", physical=True) for name, weight in weights.items()}


def _discrepancies(effect: Term, points: Points) -> NamedTerms:
    lattices = lattice_sources(points)
    # Every lattice has a heavy pion, so those that cannot remove its effect err alike.
    if unextrapolated := [source for source in lattices if source not in lattice_sources(points, "ensembles")]:
        yield SHARED, replace(effect, weight="sigma * shared_size", where={"source": unextrapolated})
    for source in lattices:
        weight = f"sigma * {of_source('size', source)}"
        yield of_source("discrepancy", source), replace(effect, weight=weight, where={"source": source})


def by_flavour(terms: Mapping[str, Term]) -> dict[str, Term]:
    """Each term once for u and once for d, with that quark's own hyperparameters. The term `dd` is u's.

    The pion cloud is one isovector process.
    """

    def of_quark(formula: Any, quark: str) -> Any:
        return (
            re.sub(rf"\b({'|'.join(OF_EACH_QUARK)})\b", rf"\1_{quark}", formula)
            if isinstance(formula, str)
            else formula
        )

    found = {}
    for (name, term), quark in itertools.product(terms.items(), QUARKS):
        if name in CLOUDS:
            found[name] = replace(
                term, weight=f"(u - d) / 2 * {term.weight}".replace("sigma", "sqrt(sigma_u**2 + sigma_d**2)")
            )
            continue
        own = {key: of_quark(each, quark) for key, each in hyperparameters_of(term.kernel).items()}
        found[DD if (name, quark) == (DD, "u") else f"{name}_{quark}"] = replace(
            term,
            kernel=replace(term.kernel, **own) if own else term.kernel,  # type: ignore[type-var]
            weight=f"{quark} * {of_quark(term.weight, quark)}".removesuffix(" * 1"),
            part=term.part or PARTS_OF_TERMS[name],
        )
    return found


def nuisance_terms(points: Points) -> NamedTerms:
    """One for each group of rows that share an uncertainty: by their text, or else by their source and ensemble."""
    for kind, (column, group) in zip(("normalisation", "scale_setting"), NUISANCE_COLUMNS.items(), strict=True):
        groups = []
        for row in np.flatnonzero(points[column] > 0).tolist():
            shared = [group] if points[group][row] else [group, "source", *ENSEMBLE_COLUMNS]
            where = {name: points.cell(name, row) for name in shared if len(np.unique(points[name])) > 1}
            if where not in groups:
                groups.append(where)
        for number, where in enumerate(groups, start=1):
            yield f"{kind}_{number}" if groups[1:] else kind, Term(kind, column, where=where, part=kind)


def _broad_kernel(channel: Channel, mesh: Mesh) -> Kernel:
    """Higher twists, artefacts and excited states owe nothing to the ground state's shape.

    So their prior is flat in β, which favours large β against the ground state as higher twists do; it is rough, and
    has its own fall with -t. With the double distribution's own kernel, whatever that forbids them would pass for a
    part of the GPD.
    """
    if channel.is_d_term:
        return DTermKernel(eta=0.5, l_alpha=0.3, l_t=1.5, mass=EXTENDED_SHAPE["mass"])
    # A PDF has the power of 1 - x that the integral over α gives.
    delta = float(is_forward(mesh))
    return ExtendedKernel(gamma=0.0, delta=delta, eta=0.0, l_beta=1.0, l_alpha=0.3, l_t=1.5, roughness=3.0)


def _ensemble_kernel(channel: Channel, mesh: Mesh, envelope: Mapping[str, float]) -> Kernel:
    """A difference of two double distributions has their envelope, but no overall shape that it mostly follows."""
    if channel.is_d_term:
        return _broad_kernel(channel, mesh)
    powers = {"delta": 2.0, "eta": 0.0} if is_forward(mesh) else {}
    return ExtendedKernel(sigma=0.5, roughness=3.0, **powers, **envelope)


def _discrepancy_kernel(channel: Channel, mesh: Mesh, of_dd: object) -> Kernel:
    """Nothing is known of why a calculation is off, so this is broader than the double distribution's in every way."""
    if channel.is_d_term:
        return _broad_kernel(channel, mesh)
    powers: dict[str, Any] = {"delta": 1.5, "eta": 0.0} if is_forward(mesh) else {"delta": 0.25, "eta": 0.25}
    # It follows a soft DD part of the way. Otherwise it would be as large as the higher moments, and lattices would
    # count for little.
    if isinstance(of_dd, ExtendedKernel) and isinstance(of_dd.delta, str):
        powers["delta"] = f"{powers['delta']} + maximum({of_dd.delta} - {3 if is_forward(mesh) else 1}, 0) / 1.5"
    return ExtendedKernel(gamma=0.2, l_t=1.5, roughness=3.0, **powers, **TYPICAL_ENVELOPE)
