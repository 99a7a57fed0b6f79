"""The end of the report: each fit's summary, with ArviZ's diagnostics."""

import math
import warnings
from functools import partial

import arviz_stats as az
import numpy as np

from bayesdd.messages.formatting import Table
from bayesdd.plots import sampling
from bayesdd.posterior import summary
from bayesdd.posterior.diagnostics import inferred_scalars
from bayesdd.posterior.posterior import Posterior
from bayesdd.posterior.prior_dominance import PRIOR_DOMINATED
from bayesdd.report.figures import Image, figure
from bayesdd.report.page import Part, Section, Text
from bayesdd.results.sensitivity import prior_sensitivity

# Fewer leave too short a tail for Pareto smoothing.
_FEWEST_DRAWS = 100


def diagnostics(posterior: Posterior, mu: float | None, *, in_full: bool) -> Section:
    parts: list[Part] = [Table("", [], summary.summary_items(posterior, full=True))]
    if math.prod(posterior.shape) < _FEWEST_DRAWS:
        return Section(
            posterior.title, [*parts, Text(f"ArviZ's diagnostics need {_FEWEST_DRAWS} draws or more.", "warning")]
        )
    parts.append(_leave_one_out(posterior))
    if "sampled" in posterior.settings:
        names = inferred_scalars(posterior.idata)
        # As one variable, since most of ArviZ's time goes into handling each.
        stacked = posterior.idata["posterior"].to_dataset()[names].to_dataarray("hyperparameter", "all").to_dataset()
        table = az.summary(stacked, round_to=3, ci_prob=0.89, ci_kind="eti")
        rows = [[name, *(f"{value:g}" for value in row)] for name, row in zip(names, table.values, strict=True)]
        parts.append(Table("ArviZ's summary.", ["", *table.columns], rows))
        if in_full:
            parts += [_sensitivity(posterior, mu), *_figures(posterior, names)]
    return Section(posterior.title, parts)


def _leave_one_out(posterior: Posterior) -> Text:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")  # the count below says the same
        warnings.filterwarnings("ignore", "The point-wise LOO is the same")  # as it must be, for a single point
        # Left to itself, az.loo computes the ESS of all 3390 values of dd only to average them.
        convergence = posterior.convergence
        efficiency = convergence.ess / math.prod(posterior.shape) if convergence else 1.0
        loo = az.loo(posterior.idata, pointwise=True, reff=float(np.nan_to_num(efficiency, nan=1.0)))
    doubtful = int((loo.pareto_k > loo.good_k).sum())
    return Text(
        f"Leave-one-out: elpd = {summary.with_error(loo.elpd, loo.se)}. Points whose Pareto k is above "
        f"{loo.good_k:.2f}, which makes their share of it unreliable: {doubtful}."
    )


def _sensitivity(posterior: Posterior, mu: float | None) -> Table:
    dominance = posterior.prior_dominance
    x, xi, t = [0.1, 0.2, 0.4, 0.6, 0.8], dominance.plain_xi, dominance.central_t
    measures = prior_sensitivity(posterior, x, xi, t, mu=mu)
    names = {
        "movement": f"Move of the band with another prior, over the GPD's size (above {PRIOR_DOMINATED} counts)",
        "prior_share": "Width of the band over the prior's",
        "power_scaling": "Power-scaling sensitivity (above 0.05 counts)",
        "shift": "Shift in σ if the hyperpriors count twice",
        "likelihood_shift": "Shift in σ if the data count twice",
    }
    rows = [
        [title, *(f"{value:.2f}" for value in measures[name].values)]
        for name, title in names.items()
        if name in measures
    ]
    return Table(
        f"The GPD's sensitivity to its prior, at ξ = {xi:g} and t = {t:g} GeV².",
        ["", *(f"x = {each}" for each in x)],
        rows,
    )


def _figures(posterior: Posterior, names: list[str]) -> list[Image]:
    panels = (
        [partial(sampling.prior_against_posterior, posterior, names)] if "prior" in posterior.idata.children else []
    )
    caption = (
        "The median and central 68% of each hyperparameter, within its prior. One that fills the grey is not "
        "constrained."
    )
    if posterior.settings["method"] == "nuts":
        panels.append(partial(sampling.traces, posterior, names))
        caption += " Then each chain's running mean: they should meet."
    return figure(f"sampling_{posterior.label.file_stem}", caption, panels)
