"""A closure study as one HTML page."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy import stats

from bayesdd.plots.style import colour, label, point_style
from bayesdd.report.figures import figure
from bayesdd.report.page import Section, Text, write_page
from bayesdd.storage.files import PathLike
from bayesdd.studies.closure.scores import scores, tables
from bayesdd.studies.closure.verdict import verdict

_AXIS_LABELS = {"x": "x", "xi": "ξ", "t": "t  [GeV²]"}


def write_closure_page(results: xr.Dataset, path: PathLike) -> None:
    panels = [partial(_coverage, results, dim) for dim in _AXIS_LABELS]
    figures = figure(
        "coverage", "Coverage of the 68% (solid) and 95% (dashed) bands, over all truths. Simulated data.", panels
    )
    if "rank" in results:
        caption = (
            "The ranks' distribution, less the uniform one. Each curve stays in the grey band with 95% probability."
        )
        figures += figure(
            "ranks", caption, [partial(_ranks, results, str(name)) for name in results["quantity"].values]
        )
    rounds = Text(f"{results.sizes['round']} rounds for each truth, taking the channels in turn.")
    sections = [
        Section("Verdict", [Text(line.removeprefix("- ")) for line in verdict(results)]),
        Section("Coverage", [rounds, *figures]),
        Section("Tables", tables(results)),
    ]
    write_page(path, "Closure study", ["These results come from simulated data."], sections)


def _coverage(results: xr.Dataset, dim: str, *, ax: Axes) -> None:
    mean, error = scores(results, "gpd", ["fit_method", dim])
    for key, nominal, style in ("within_68", 68.3, "-"), ("within_95", 95, "--"):
        ax.axhline(nominal, color="gray", linestyle=style, linewidth=0.8)
        for i, method in enumerate(results["fit_method"].values):
            values, errors = (part[key].sel(fit_method=method) for part in (mean, error))
            name = method if key == "within_68" else f"_{method}, 95%"
            ax.errorbar(results[dim], values, errors, linestyle=style, label=name, **point_style(i))
    ax.set_ylim(0, 103)
    label(ax, "Coverage of the GPD", _AXIS_LABELS[dim], "coverage  [%]", simulated=True)


def _ranks(results: xr.Dataset, quantity: str, *, ax: Axes) -> None:
    ranks = np.sort(results["rank"].sel(quantity=quantity).values.ravel())
    limit = stats.kstwo.ppf(0.95, len(ranks))
    ax.axhspan(-limit, limit, color="0.9")
    ax.step(ranks, np.arange(1, len(ranks) + 1) / len(ranks) - ranks, where="post", color=colour(0), label="_ranks")
    ax.set(xlim=(0, 1), ylim=(-2 * limit, 2 * limit))
    label(ax, quantity, "rank", "excess", simulated=True)
