"""The report's sections on what follows from the GPDs."""

import re
import warnings
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayesdd import plots
from bayesdd.channels import D_TERM, GPDS, PAPER_CHANNELS
from bayesdd.data.grids import grid_points
from bayesdd.data.points import COMPTON_PARTS
from bayesdd.errors import BayesddWarning, ignoring
from bayesdd.formatting import Table, with_error
from bayesdd.plots.derived import windows_of
from bayesdd.plots.distributions import gpd_at_one_skewness
from bayesdd.plots.structure import density_profile
from bayesdd.plots.style import moment_symbol
from bayesdd.posterior.posterior import stored
from bayesdd.report.contents import StudyResults
from bayesdd.report.figures import Panel, figure
from bayesdd.report.headlines import compton_number, number_table
from bayesdd.report.page import Section, Text
from bayesdd.results import observables
from bayesdd.results.bands import ChannelFits
from bayesdd.results.hadron import STIFF_SLOPE

_MOMENTS = {sign: [(n, k) for n in range(first, 7, 2) for k in range(0, n, 2)] for sign, first in (("-", 1), ("+", 2))}


def _form_factors(results: StudyResults) -> Section:
    moments = [
        (fits, n, k) for fits in results.gpds for n, k in _MOMENTS[fits.channel[1]] if not (k and results.is_forward)
    ]
    if not moments:
        return Section("Form factors")
    has_dipoles = results.has_range_in_t
    header = ["Moment", "At t = 0", *["Dipole at t = 0", "Dipole mass [GeV]"] * has_dipoles]
    rows = [(_moment_row if has_dipoles else _at_zero)(fits, n, k, results.mu) for fits, n, k in moments]
    caption = "Moments up to n = 6." + " Errors include the alternatives' shifts." * bool(results.hadron.alternatives)
    if any(stored(fits.central).extrapolated(0.0) for fits in results.gpds):
        caption += " Values at t = 0 are extrapolations."
    highest = [
        np.nanmax(points["n"]) for fits in results.gpds if (points := fits.central.data.points).is_kind("moment").all()
    ]
    if highest and max(highest) < 6:
        caption += f" The data are moments up to n = {max(highest):g}; higher ones follow from the prior's smoothness."
    if not has_dipoles:
        return Section("Form factors", [Table(caption, header, rows)])
    options: dict[str, Any] = {"mu": results.mu, "dipole": True, "model": results.truth}
    panels = [
        partial(plots.form_factor, fits.central, n=n, k=k, alternatives=fits.alternatives, **options)
        for fits, n, k in moments
    ]
    text = (
        "Generalized form factors, with dipoles fitted inside the data's range of t. A₁,₀ and B₁,₀ are the elastic F₁ "
        "and F₂."
    )
    text += " Thin lines are the alternative fits, whose shifts are in the band." * bool(results.hadron.alternatives)
    caption += " Dipoles are medians with half the central 68% interval; their errors assume that form."
    return Section(
        "Form factors",
        [
            Table(caption, header, rows),
            *_large_t_ratio(results),
            *_elastic_shifts(results),
            *figure("form_factors", text, panels),
        ],
    )


def _at_zero(fits: ChannelFits, n: int, k: int, mu: float | None) -> list[str]:
    band = fits.band(grid_points(fits.channel, {"n": n, "k": k, "t": 0.0}, mu)[0])
    return [moment_symbol(fits.channel, n, k), with_error(band.mean[0], band.total[0] * (band.sd[0] > 1e-6))]


def _moment_row(fits: ChannelFits, n: int, k: int, mu: float | None) -> list[str]:
    dipoles = [
        observables.dipole_without_warning(each, n, k, mu) for each in (fits.central, *fits.alternatives.values())
    ]
    mass = "unbounded" if dipoles[0]["unbounded"] else _robust([each["mass"] for each in dipoles])
    return [*_at_zero(fits, n, k, mu), _robust([each["amplitude"] for each in dipoles]), mass]


def _robust(draws: list[xr.DataArray]) -> str:
    """The median of the first, with half its 68% interval and the shifts of the others' medians in quadrature."""
    (low, median, high), *others = (np.nanquantile(each, [0.16, 0.5, 0.84], method="nearest") for each in draws)
    with np.errstate(invalid="ignore"):
        error = float(np.linalg.norm([(high - low) / 2, *(other[1] - median for other in others)]))
    return with_error(median, error) if np.isfinite(error) else "unbounded"


def _large_t_ratio(results: StudyResults) -> list[Text]:
    minus, plus = results.of("H-"), results.of("H+")
    if minus is None or plus is None or not results.has("H-", "H+"):
        return []
    pairs = zip(*((fits.central, *fits.alternatives.values()) for fits in (minus, plus)), strict=True)
    with ignoring(BayesddWarning):  # the table above says which masses are unbounded
        ratio = _robust([observables.large_t_ratio(*pair, mu=results.mu) for pair in pairs])
    return [Text(f"If the dipoles held at large −t, which no data show, A₂,₀/A₁,₀ would tend to {ratio}.")]


def _elastic_shifts(results: StudyResults) -> list[Table]:
    rows = [
        [
            f"{name}({t:g})",
            with_error(band.mean[0], band.sd[0]),
            *(f"{shift[0]:+.2g}" for shift in band.shifts.values()),
        ]
        for channel, name in {"H-": "F₁", "E-": "F₂"}.items()
        if (fits := results.of(channel)) and fits.alternatives
        for t in sorted(results.t, reverse=True)
        for band in [fits.band(grid_points(channel, {"n": 1, "t": t}, results.mu)[0])]
    ]
    caption = (
        "The elastic form factors at t in GeV², and their shift in each alternative fit. Matching does not change "
        "them, so a shift with z is a power correction or an artefact."
    )
    return [Table(caption, ["", "Central fit", *results.hadron.alternatives], rows)] * bool(rows)


def _whole_gpds(results: StudyResults) -> Section:
    whole = [name for name in GPDS if results.has(f"{name}-", f"{name}+")]
    curves = [
        partial(plots.whole_gpd, results.hadron, name, xi=xi, t=results.t[0], model=results.truth)
        for name in whole
        for xi in results.xi
    ]
    names = ["H"] if "H" in whole else [fits.channel for fits in results.gpds if fits.channel[0] == "H"]
    windows = [
        partial(windows_of, results.hadron, name, xi, results.t, results.true)
        for name in names
        for xi in results.xi[1:]
    ]
    parts = figure("whole_gpds", "The two channels together. At ξ = 0, negative x is minus the antiquarks.", curves)
    parts += figure("windows", "Gaussian windows from ξ − 0.125 to ξ + 0.125. A larger n is narrower.", windows, 2)
    return Section("Whole GPDs and windows", parts)


def _compton(results: StudyResults) -> Section:
    if not (allowed := results.compton_kinematics):
        return Section("Compton form factors")
    listed = [
        compton_number(fits.channel, part, xi, t)
        for fits in results.gpds
        for xi, t in allowed
        for part in COMPTON_PARTS
    ]
    if results.has(D_TERM):
        listed.append(compton_number(D_TERM, "re", *allowed[0]))
    panels = [
        partial(plots.compton, results.hadron, fits.channel, part=part, xi=allowed[0][0], model=results.truth)
        for fits in results.gpds
        for part in COMPTON_PARTS
    ]
    caption = (
        "At leading order, with unit charges, and where an experiment can reach them: −t ≥ 4M²ξ²/(1 − ξ²). The plus "
        "channels enter DVCS, which also needs the isoscalar quarks, the gluons and the polarised GPDs. "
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


def _impact_parameter(results: StudyResults) -> Section:
    if not (results.has("H-") and results.has_range_in_t):
        return Section("Impact parameter")
    hadron = results.hadron
    panels: list[Panel] = [
        partial(plots.impact_parameter, hadron, model=results.truth),
        partial(plots.density, hadron),
        partial(density_profile, hadron, 0.3),
    ]
    caption = (
        "The valence quarks across the hadron. ⟨b²⟩ is from the slope at t = 0. The density needs all t: beyond "
        f"{hadron['H-'].mesh.t_min:g} GeV² it assumes a dipole, which matters most at small b and is not in the band. "
        "Hatching marks where the prior dominates."
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", re.escape(STIFF_SLOPE))
        return Section("Impact parameter", [Text(STIFF_SLOPE, "warning"), *figure("impact_parameter", caption, panels)])


def _positivity(results: StudyResults) -> Section:
    if not results.has(*PAPER_CHANNELS) or results.is_forward:
        return Section("Positivity")
    central = [fits.central for fits in results.gpds]
    others = {name: [fits.alternatives[name] for fits in results.gpds] for name in results.hadron.alternatives}
    where = [(xi, t) for t in dict.fromkeys([0.0, results.t[0]]) for xi in results.xi[1:]]
    panels = [partial(plots.positivity, central, xi=xi, t=t, mu=results.mu, alternatives=others) for xi, t in where]
    x = np.array([0.6, 0.7, 0.8, 0.9])
    rows = [
        [f"{xi:g}", f"{t:g}", name, *(f"{share:.0%}" for share in shares)]
        for xi, t in where
        for name, fits in {"central": central, **others}.items()
        for shares in [observables.positivity(fits, x, xi, t, mu=results.mu)["violated"].values]
    ]
    caption = (
        "The two sides of the positivity bound, with any alternatives' shifts in quadrature. The bound uses the PDF, "
        "at t = 0. "
        "It is proved for one flavour, so a difference such as u − d may break it."
    )
    shares = Table(
        "The share of replicas that break the bound.", ["ξ", "t [GeV²]", "Fit", *(f"x = {each}" for each in x)], rows
    )
    return Section("Positivity", [*figure("positivity", caption, panels, 2), shares])


def _at_zero_transfer(results: StudyResults) -> Section:
    # The model is the nucleon's, and needs the fits' scale. Forward data alone are as likely a pion's.
    has_scale = all(results.mu or fits.central.label.numbers().keys() & {"z", "mu"} for fits in results.gpds)
    models = ({"truth": results.truth} if results.truth else {}) | (
        {"GK": "gk"} if has_scale and not results.is_forward else {}
    )
    panels = [
        partial(gpd_at_one_skewness, fits, xi, [0.0], results.mu, models)
        for fits in results.gpds
        for xi in results.xi[::2]
        if results.t[0] or "GK" in models
    ]
    caption = "The bands at t = 0." + " GK is the isovector Goloskokov-Kroll model, which is fitted to experiment." * (
        "GK" in models
    )
    return Section("GPDs at t = 0", figure("gpds_at_t0", caption, panels, 2))


SECTIONS = [_at_zero_transfer, _whole_gpds, _form_factors, _compton, _impact_parameter, _positivity]
