"""The report's sections on what follows from the GPDs."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from bayesdd.data.points import COMPTON_PARTS
from bayesdd.errors import BayesddWarning, ignoring
from bayesdd.messages.formatting import Table, with_error
from bayesdd.plots import derived
from bayesdd.plots.distributions import gpd_at_one_skewness
from bayesdd.posterior.evaluator import IMPOSED, Band
from bayesdd.posterior.posterior import Posterior
from bayesdd.posterior.prior_dominance import intervals
from bayesdd.report.contents import StudyResults
from bayesdd.report.figures import figure
from bayesdd.report.headlines import compton_number, number_table
from bayesdd.report.page import Section, Text, prose
from bayesdd.results import observables
from bayesdd.results.hadron import Hadron
from bayesdd.vocabulary.channels import D_TERM, GPDS, PAPER_CHANNELS

_HIGHEST_MOMENT = 6
_X = 0.3  # where the densities are cut


def form_factors(results: StudyResults) -> Section:
    moments = [
        (central, n, k)
        for central in results.gpds
        for n in range(central.channel.lowest_moment, _HIGHEST_MOMENT + 1, 2)
        for k in range(0, 1 if results.is_forward else n, 2)
    ]
    header, rows = ["Moment", "At t = 0"], [_at_zero(results, *each) for each in moments]
    only_moments = [each.data.points for each in results.gpds if each.data.points.is_kind("moment").all()]
    highest = max((points["n"].max() for points in only_moments), default=np.inf)
    caption = prose(
        f"Moments up to n = {_HIGHEST_MOMENT}.",
        {
            "Errors include the alternatives' shifts.": results.hadron.alternatives,
            "A second error is that of matching.": results.is_matched,
            "Values at t = 0 are extrapolations.": any(each.extrapolated(0.0) for each in results.gpds),
            f"The data are moments up to n = {highest:g}; higher ones follow from the prior's smoothness.": (
                highest < _HIGHEST_MOMENT
            ),
        },
    )
    if not results.has_range_in_t:
        return Section("Form factors", [Table(caption, header, rows)])
    panels = [
        partial(
            derived.form_factor,
            central,
            n=n,
            k=k,
            mu=results.mu,
            alternatives=results.alternatives_of(central),
            dipole=True,
            model=results.truth,
        )
        for central, n, k in moments
        if n <= results.highest_drawn
    ]
    text = prose(
        "Generalized form factors, with dipoles fitted inside the data's range of t. A₁,₀ and B₁,₀ are the elastic F₁ "
        "and F₂.",
        {"Thin lines are the alternative fits, whose shifts are in the band.": results.hadron.alternatives},
    )
    caption += " Dipoles are medians with half the central 68% interval; their errors assume that form."
    rows = [row + _dipole(results, *each) for row, each in zip(rows, moments, strict=True)]
    figures = figure("form_factors", text, panels)
    return Section(
        "Form factors",
        [
            Table(caption, [*header, "Dipole at t = 0", "Dipole mass [GeV]"], rows),
            *_large_t_ratio(results),
            *_elastic_shifts(results),
            *figures,
        ],
    )


def _at_zero(results: StudyResults, central: Posterior, n: int, k: int) -> list[str]:
    band = results.evaluator.band(results.points(central.label.channel, n=n, k=k, t=0.0), with_matching=True)
    error = 0 if band.sd[0] < IMPOSED else band.width[0]
    return [central.channel.moment_symbol(n, k), with_error(band.mean[0], error, band.matching_error[0])]


@ignoring(BayesddWarning)  # the table says which masses are unbounded
def _dipole(results: StudyResults, central: Posterior, n: int, k: int) -> list[str]:
    dipoles = [observables.dipole(each, n, k, mu=results.mu) for each in results.with_alternatives(central)]
    amplitude, mass = (_median([each[name] for each in dipoles]) for name in ("amplitude", "mass"))
    return [amplitude, "unbounded" if dipoles[0]["unbounded"] else mass]


def _median(draws: list[xr.DataArray]) -> str:
    """Of the first, with the band that the others widen."""
    with np.errstate(invalid="ignore"):
        band = Band.of_draws(draws[0], {str(number): each for number, each in enumerate(draws[1:])}, median=True)
        return with_error(float(band.mean), float(band.width)) if np.isfinite(band.width) else "unbounded"


@ignoring(BayesddWarning)  # the table above says which masses are unbounded
def _large_t_ratio(results: StudyResults) -> list[Text]:
    if not results.has(*GPDS["H"]):
        return []
    pairs = zip(*(results.with_alternatives(results.hadron[channel]) for channel in GPDS["H"]), strict=True)
    ratio = _median([observables.large_t_ratio(*pair, mu=results.mu) for pair in pairs])
    return [Text(f"If the dipoles held at large −t, which no data show, A₂,₀/A₁,₀ would tend to {ratio}.")]


def _elastic_shifts(results: StudyResults) -> list[Table]:
    rows = [
        [
            f"{name}({t:g})",
            with_error(band.mean[0], band.sd[0]),
            *(f"{shift[0]:+.2g}" for shift in band.shifts.values()),
        ]
        for channel, name in {"H-": "F₁", "E-": "F₂"}.items()
        if results.has(channel) and results.hadron.alternatives
        for t in sorted(results.t, reverse=True)
        for band in [results.evaluator.band(results.points(channel, n=1, t=t))]
    ]
    caption = (
        "The elastic form factors at t in GeV², and their shift in each alternative fit. Matching does not change "
        "them, so a shift with z is a power correction or an artefact."
    )
    return [Table(caption, ["", "Central fit", *results.hadron.alternatives], rows)] if rows else []


def whole_gpds(results: StudyResults) -> Section:
    whole = [name for name in GPDS if results.has(*GPDS[name])]
    # After a fit of flavours, ξ = 0 has u and d, and the next ξ has u - d, which lattices give there.
    shown = [results.quarks, [results]] if results.quarks else [[results]] * len(results.xi)
    curves = [
        partial(derived.whole_gpds_of, [each.hadron for each in own], name, xi, results.t[0], results.truth)
        for xi, own in zip(results.xi, shown, strict=False)
        for name in whole
        if own[0].has(*GPDS[name])
    ]
    names = ["H"] if "H" in whole else [channel for channel in GPDS["H"] if results.has(channel)]
    windows = [
        partial(derived.windows_of, results.hadron, name, xi, results.t, results.truth)
        for name in names
        for xi in results.xi[1:]
    ]
    caption = prose(
        "The two channels together, with a band of one standard deviation. At ξ = 0, negative x holds the antiquarks, "
        "with a minus sign in H and E. Grey marks where the prior, and not the data, sets the result.",
        {"How u and d depend on ξ is the prior's, unless the data at ξ > 0 hold more than u − d.": results.quarks},
    )
    parts = figure("whole_gpds", caption, curves, 2 if len(whole) == 2 else 3)
    if results.has_sources:  # then this opens the report
        return Section("The whole GPDs", parts)
    parts += figure("windows", "Gaussian windows from ξ − 0.125 to ξ + 0.125. A larger n is narrower.", windows, 2)
    return Section("Whole GPDs and windows", parts)


def compton(results: StudyResults) -> Section:
    allowed = results.compton_kinematics
    listed = [
        compton_number(each.label.channel, part, xi, t)
        for each in results.gpds
        for xi, t in allowed
        for part in COMPTON_PARTS
        if each.channel.is_in_dvcs or not results.quarks
    ]
    if results.has(D_TERM):
        listed.append(compton_number(D_TERM, "re", *allowed[0]))
    panels = [
        partial(derived.compton, results.hadron, each.label.channel, part=part, xi=allowed[0][0], model=results.truth)
        for each in results.gpds
        for part in COMPTON_PARTS
        if each.channel.is_in_dvcs or not results.quarks
    ]
    caption = (
        "At leading order, with unit charges, and where an experiment can reach them: −t ≥ 4M²ξ²/(1 − ξ²). The plus "
        "channels enter DVCS, which also needs the isoscalar quarks, the gluons and both polarised GPDs. "
        + (
            "The D-term's constant is added to H and taken from E."
            if results.has(D_TERM)
            else "The D-term is not fitted, so their real parts lack its constant."
        )
    )
    return Section(
        "Compton form factors",
        [number_table(results, listed, caption), *figure("compton", "Grey marks t outside the data.", panels, 2)],
    )


@ignoring(BayesddWarning)
def impact_parameter(results: StudyResults) -> Section:
    hadrons = [each.hadron for each in results.quarks or [results]]
    plain = figure(
        "impact_parameter",
        "The valence quarks across the hadron. ⟨b²⟩ is from the slope at t = 0. The density needs all t: beyond "
        f"{results.hadron['H-'].mesh.t_min:g} GeV² it assumes a dipole, which matters most at small b and is not in "
        "the band. Red marks a negative density.",
        [
            panel
            for each in hadrons
            for panel in (
                partial(derived.impact_parameter, each, model=results.truth),
                partial(derived.density, each),
                partial(derived.density_profile, each, _X),
            )
        ],
    )
    polarised = figure(
        "polarised_density",
        "The density in fm⁻², in a proton that comes towards you with its spin to the right. E moves each quark's "
        "centre sideways, by E/2MH at t = 0. Form factors give only the integral of E over x, so the shift at one x "
        "rests on the lattices and the prior. Where a band reaches below zero, the fit breaks positivity.",
        [
            partial(draw, each.hadron, x=_X)
            for each in results.quarks
            for draw in (derived.polarised_density, partial(derived.density_profile, polarised=True))
            if each.has("H-", "E-")
        ],
        2,
    )
    return Section("Impact parameter", [*plain, *_broken_positivity(hadrons), *polarised])


def _broken_positivity(hadrons: Sequence[Hadron]) -> list[Text]:
    places = [
        f"x = {low:.3g}{f' to {high:.3g}' if high > low else ''}{f' for {each.flavour}' if each.flavour else ''}"
        for each in hadrons
        for low, high in intervals(derived.VALENCE_X, derived.size_along_x(each)[1])
    ]
    text = (
        f"The fit does not impose positivity, and breaks it at {', and at '.join(places)}: there the band of ⟨b²⟩, or "
        "of the PDF, reaches below zero. So the data measure no size at those x, and none is drawn."
    )
    return [Text(text, "warning")] if places else []


def positivity(results: StudyResults) -> Section:
    central = [results.hadron[channel] for channel in PAPER_CHANNELS]
    others = {name: [results.alternatives_of(each)[name] for each in central] for name in results.hadron.alternatives}
    where = [(xi, t) for t in dict.fromkeys([0.0, results.t[0]]) for xi in results.xi[1 : 2 if results.quarks else 3]]
    panels = [partial(derived.positivity, central, xi=xi, t=t, mu=results.mu, alternatives=others) for xi, t in where]
    x = np.array([0.6, 0.7, 0.8, 0.9])
    rows = [
        [f"{xi:g}", f"{t:g}", name, *(f"{share:.0%}" for share in shares)]
        for xi, t in where
        for name, fits in {"central": central, **others}.items()
        for shares in [observables.positivity(fits, x, xi, t, mu=results.mu)["violated"].values]
    ]
    caption = (
        "The two sides of the positivity bound, with any alternatives' shifts in quadrature. The bound uses the PDF, "
        "at t = 0. It is proved for one flavour, so a difference such as u − d may break it."
    )
    shares = Table(
        "The share of replicas that break the bound.", ["ξ", "t [GeV²]", "Fit", *(f"x = {each}" for each in x)], rows
    )
    return Section("Positivity", [*figure("positivity", caption, panels, 2), shares])


def at_zero_transfer(results: StudyResults) -> Section:
    # The model is the nucleon's, and needs the fits' scale. Forward data alone are as likely a pion's.
    with_gk = not results.is_forward and all(results.mu or any(each.label.scale) for each in results.gpds)
    panels = [
        partial(
            gpd_at_one_skewness,
            results.hadron,
            each.label.channel,
            xi,
            [0.0],
            results.truth,
            with_gk=with_gk and each.label.channel in PAPER_CHANNELS,
        )
        for each in results.gpds
        for xi in results.xi[::2]
        if results.t[0] or with_gk
    ]
    caption = prose(
        "The bands at t = 0.", {"GK is the isovector Goloskokov-Kroll model, which is fitted to experiment.": with_gk}
    )
    return Section("GPDs at t = 0", figure("gpds_at_t0", caption, panels, 2))
