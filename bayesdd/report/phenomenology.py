"""The report's sections on what follows from the GPDs."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayesdd import plots
from bayesdd.channels import CHANNELS
from bayesdd.data.grids import grid_points
from bayesdd.errors import BayesddWarning, ignoring
from bayesdd.formatting import Table, with_error
from bayesdd.plots.distributions import gpd_of
from bayesdd.posterior.posterior import stored
from bayesdd.report.contents import StudyResults
from bayesdd.report.page import Section, Text, panel_grids
from bayesdd.results import observables
from bayesdd.results.bands import ChannelFits

_MOMENTS = {"-": [(1, 0), (3, 0), (3, 2)], "+": [(2, 0), (4, 0), (4, 2)]}


def _form_factors(results: StudyResults) -> Section:
    moments = [
        (fits, n, k) for fits in results.gpds for n, k in _MOMENTS[fits.channel[1]] if not (k and results.is_forward)
    ]
    if not moments:
        return Section("Form factors")
    has_dipoles = all(len(observables.dipole_points(each)) >= 3 for each in results.posteriors)
    header = ["Moment", "At t = 0", *["Dipole at t = 0", "Dipole mass [GeV]"] * has_dipoles]
    rows = [(_moment_row if has_dipoles else _at_zero)(fits, n, k, results.mu) for fits, n, k in moments]
    caption = "Errors include the alternatives' shifts."
    if any(stored(fits.central).extrapolated(0.0) for fits in results.gpds):
        caption += " Values at t = 0 are extrapolations."
    if not has_dipoles:
        return Section("Form factors", [Table(caption, header, rows)])
    options: dict[str, Any] = {"mu": results.mu, "dipole": True, "model": results.truth}
    panels = [
        partial(plots.form_factor, fits.central, n=n, k=k, alternatives=fits.alternatives, **options)
        for fits, n, k in moments
    ]
    figures = panel_grids({"Generalized form factors, with dipoles fitted inside the data's range of t.": panels})
    caption += " Dipoles are medians with half the central 68% interval; their errors assume that form."
    return Section("Form factors", [*figures, Table(caption, header, rows), *_large_t_ratio(results)])


def _at_zero(fits: ChannelFits, n: int, k: int, mu: float | None) -> list[str]:
    band = fits.band(grid_points(fits.channel, {"n": n, "k": k, "t": 0.0}, mu)[0])
    mark = ", extrapolated" * bool(stored(fits.central).extrapolated(0.0))
    return [f"{'A' if fits.channel[0] == 'H' else 'B'}({n},{k})", with_error(band.mean[0], band.total[0]) + mark]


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
    if minus is None or plus is None:
        return []
    pairs = zip(*((fits.central, *fits.alternatives.values()) for fits in (minus, plus)), strict=True)
    with ignoring(BayesddWarning):  # the table above says which masses are unbounded
        ratio = _robust([observables.large_t_ratio(*pair, mu=results.mu) for pair in pairs])
    return [Text(f"If the dipoles held at large −t, which no data show, A(2,0)/A(1,0) would tend to {ratio}.")]


def _windows(results: StudyResults) -> Section:
    panels = [
        partial(plots.windows, fits.central, xi=xi, t=results.t, mu=results.mu, alternatives=fits.alternatives)
        for fits in results.gpds
        if fits.channel.startswith("H")
        for xi in results.xi[1:]
    ]
    caption = "Gaussian windows of H from ξ − 0.125 to ξ + 0.125, without the D-term. A larger n is narrower."
    return Section("Windows", panel_grids({caption: panels}, columns=4))


def _positivity(results: StudyResults) -> Section:
    if len(results.gpds) < len(CHANNELS) or results.is_forward:
        return Section("Positivity")
    central = [fits.central for fits in results.gpds]
    where = [(xi, t) for t in results.t[::2] for xi in results.xi[1:]]
    panels = [partial(plots.positivity, central, xi=xi, t=t, mu=results.mu) for xi, t in where]
    x = np.array([0.6, 0.7, 0.8, 0.9])
    rows = [
        [f"{xi:g}", f"{t:g}", *(f"{share:.0%}" for share in shares)]
        for xi, t in where
        for shares in [observables.positivity(central, x, xi, t, mu=results.mu)["violated"].values]
    ]
    caption = (
        "The two sides of the positivity bound, from the central fits. The bound uses the PDF, at t = 0. "
        "It is proved for one flavour, so a difference such as u − d may break it."
    )
    shares = Table(
        "The share of replicas that break the bound.", ["ξ", "t [GeV²]", *(f"x = {each}" for each in x)], rows
    )
    return Section("Positivity", [*panel_grids({caption: panels}, columns=4), shares])


def _goloskokov_kroll(results: StudyResults) -> Section:
    # The model is the nucleon's, and needs the fits' scale. Forward data alone are as likely a pion's.
    if results.is_forward or not all(
        results.mu or fits.central.label.numbers().keys() & {"z", "mu"} for fits in results.gpds
    ):
        return Section("GK model")
    panels = [partial(gpd_of, fits, results.xi[::2], 0.0, results.mu, "gk", "GK") for fits in results.gpds]
    caption = "The bands at t = 0 against the isovector Goloskokov-Kroll model (dashed), which is fitted to experiment."
    return Section("GK model", panel_grids({caption: panels}, columns=4))


SECTIONS = [_form_factors, _windows, _positivity, _goloskokov_kroll]
