"""The report's section on how its headline numbers change from fit to fit."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayesdd.messages.formatting import Table
from bayesdd.plots import lettering, style
from bayesdd.posterior.averages import differing_data
from bayesdd.posterior.evaluator import IMPOSED
from bayesdd.posterior.posterior import Posterior
from bayesdd.posterior.stored import CENTRAL
from bayesdd.report.contents import StudyResults
from bayesdd.report.figures import figure
from bayesdd.report.headlines import Number, headline_numbers
from bayesdd.report.page import Section
from bayesdd.results.hadron import Hadron, corrected

_MEASURES = ("χ²/N", "Δ ln evidence", "Weight")
_CAPTION = (
    "Each number that is not imposed, from each fit alone, with that fit's own standard deviation. The line and "
    "the band are the final result, and any paler band adds the uncertainty of matching. "
    "The last panels judge the fits, channel by channel."
)
_LEGEND = (
    "Δ ln evidence is against the first fit, and is left out for other data or another covariance. "
    "A fit without a weight is no member of an average: its shift is added in quadrature."
)

type Fits = Mapping[str, Mapping[str, Posterior]]  # by name, and then by channel


def section(results: StudyResults) -> Section:
    fits: dict[str, dict[str, Posterior]] = {}
    for central in results.central:
        members = {member.role or f"{CENTRAL} fit": member for member in central.members}
        for name, fit in {**members, **results.alternatives_of(central)}.items():
            fits.setdefault(name, {})[central.label.channel] = fit  # type: ignore[assignment]
    if len(fits) < 2:
        return Section("Stability")
    # Over (fit, channel, measure).
    measures = np.array(
        [[_measures(own[each.label.channel], each) for each in results.central] for own in fits.values()]
    )
    panels = [
        partial(_number, results, fits, number, final)
        for number in headline_numbers(results)
        if (final := results.hadron.band(number.quantity))["sd"] > IMPOSED
    ]
    panels += [
        partial(_measure, results, fits, title, values)
        for title, values in zip(_MEASURES, measures.T, strict=True)
        if np.isfinite(values[:, 1:]).any()
    ]
    rows = [
        [channel, name, *("" if np.isnan(value) else f"{value:.2f}" for value in values)]
        for channel, of_channel in zip(next(iter(fits.values())), measures.swapaxes(0, 1), strict=True)
        for name, values in zip(fits, of_channel, strict=True)
    ]
    return Section("Stability", [*figure("stability", _CAPTION, panels), Table(_LEGEND, ["", "Fit", *_MEASURES], rows)])


def _measures(fit: Posterior, central: Posterior) -> list[float]:
    first = next(iter(central.members))
    gain = fit.evidence.get("log", np.nan) - first.evidence.get("log", np.nan)
    weight = central.members.get(fit, np.nan) if len(central.members) > 1 else np.nan
    return [fit.residuals.chi2_per_point, np.nan if differing_data(fit, first) else gain, weight]


def _number(results: StudyResults, fits: Fits, number: Number, final: xr.Dataset, ax: Axes) -> None:
    for name in "total", "band":
        ax.axvspan(
            *(final["mean"].item() + final[name].item() * np.array([-1, 1])), alpha=0.15, linewidth=0, label=f"_{name}"
        )
    ax.plot([final["mean"]] * 2, [-1, len(fits)], linewidth=1, label="_final")
    draws = [number.quantity(corrected(Hadron([*own.values()], mu=results.mu))) for own in fits.values()]
    means, sds = np.transpose([(each.mean(), each.std(ddof=1)) for each in draws])
    for row, name in enumerate(fits):
        ax.errorbar(
            means[row], row, xerr=sds[row], label=f"_{lettering.as_label(name)}", **style.point_style(0, color="k")
        )
    _finish(ax, results, fits, number.name)


def _measure(results: StudyResults, fits: Fits, title: str, values: np.ndarray, ax: Axes) -> None:
    for number, (central, own) in enumerate(zip(results.central, values, strict=True)):
        look = style.point_style(number)
        ax.plot(own, range(len(own)), look["fmt"], color=look["color"], markersize=4, label=central.channel.symbol)
    _finish(ax, results, fits, title)


def _finish(ax: Axes, results: StudyResults, fits: Fits, title: str) -> None:
    font = lettering.font(min(7, 120 / len(fits)))
    ax.set_yticks(range(len(fits)), [lettering.fitted(name, font, 46) for name in fits], font=font)
    style.finish(ax, results.central[0], title, "", "", ylim=(len(fits) - 0.4, -0.6))
