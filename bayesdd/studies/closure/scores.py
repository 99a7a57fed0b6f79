"""Coverage, band width and log score of a closure study, each with its error."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr
from scipy import stats

from bayesdd.messages.formatting import Table, with_error
from bayesdd.posterior.evaluator import IMPOSED

_SCORES = {"68% band covers": "within_68", "95% band covers": "within_95", "Width": "width", "Log score": "log_score"}
_DERIVED = {
    "compton_re": "The real part of the Compton form factor, at ξ = 0.25 and 0.5, where experiments reach it.",
    "compton_im": "Its imaginary part.",
    "radius": "The mean square radius, in the minus channels.",
    "impact": "The mean square impact parameter at x = 0.2, 0.4 and 0.6, in the minus channels.",
}


def is_scored(results: xr.Dataset, quantity: str) -> bool:
    return f"{quantity}_sd" in results and bool((results[f"{quantity}_sd"] > IMPOSED).any())


def scores(results: xr.Dataset, quantity: str, keep: Sequence[str]) -> tuple[xr.Dataset, xr.Dataset]:
    """The mean over all dimensions but `keep`, and its standard error. `quantity` is a name such as "gpd".

    The points of one round are correlated, so the error comes from the spread between rounds alone. The band is
    the mean ± sd, its width is sd, and the log score is that of a normal distribution with that mean and sd.
    """
    sd = results[f"{quantity}_sd"]
    is_free = (sd > IMPOSED) & results[f"{quantity}_true"].notnull()  # a slope has no meaning at a node
    pull = abs(results[f"{quantity}_mean"] - results[f"{quantity}_true"]) / sd
    covered = {"within_68": 100 * (pull < 1), "within_95": 100 * (pull < stats.norm.ppf(0.975))}
    pointwise = xr.Dataset(covered | {"width": sd, "log_score": -(pull**2) / 2 - np.log(sd * np.sqrt(2 * np.pi))})
    by_round = pointwise.where(is_free).mean([dim for dim in pointwise.dims if dim not in (*keep, "round")])
    # Rounds take the channels in turn, so only the spread within a channel is noise.
    channel = results["channel"].isel(truth=0, drop=True)
    groups = channel if len(channel) >= 2 * len(np.unique(channel)) else xr.zeros_like(channel, dtype=int)
    residual = by_round.groupby(groups) - by_round.groupby(groups).mean()
    # Not every channel has every quantity.
    rounds, freedom = by_round.count("round"), (by_round.groupby(groups).count() - 1).clip(min=0).sum("channel")
    return by_round.mean("round"), ((residual**2).sum("round") / (freedom * rounds).where(freedom > 0)) ** 0.5


def with_errors(mean: xr.Dataset, error: xr.Dataset, keys: Iterable[str]) -> list[str]:
    return [with_error(float(mean[key]), float(error[key])) for key in keys]


def rounds_where(results: xr.Dataset, name: str, value: str) -> xr.Dataset:
    """Those of all truths in which the variable `name` has that value, as if of one truth."""
    cases = results.stack(case=("truth", "round")).reset_index("case", drop=True)
    return cases.isel(case=cases[name].values == value).rename(case="round").expand_dims("truth")


def tables(results: xr.Dataset) -> list[Table]:
    inside = ", ".join(f"{t:g}" for t in results["t"].values[1:]) or "0"
    found = [
        _score_table(results, "gpd", "The GPD at 2 GeV on 0.2 ≤ x ≤ 0.8. Coverage is in percent."),
        _score_table(results, "moment", f"The two lowest moments at 2 GeV, at t = {inside} GeV²."),
        _score_table(results, "forward", "The same moments at t = 0."),
        *(_score_table(results, name, caption) for name, caption in _DERIVED.items() if is_scored(results, name)),
        *(_coverage_against(results, dim) for dim in ("x", "xi", "t")),
    ]
    for name, what in {"channel": "fit", "shape": "shape of the injected effect"}.items():
        if name in results and len(np.unique(results[name])) > 1:
            found.append(_for_each(results, name, what))
    rows = []
    for method in results["fit_method"].values:
        own = results.sel(fit_method=method)
        passed = f"{int(own['converged'].sum())} of {own['converged'].size}"
        ran_nuts = str(int(own["ran_nuts"].sum())) if "ran_nuts" in own else ""
        rows.append([str(method), f"{float(own['chi2_per_point'].mean()):.2f}", passed, ran_nuts])
    found.append(Table("The fits.", ["Method", "Mean χ²/N", "Passed the diagnostics", "Ran NUTS"], rows))
    if "rank" in results:
        ranks = results["rank"].stack(all=("truth", "round"))
        rows = [
            [str(name), with_error(np.mean(u), np.sqrt(1 / 12 / len(u))), f"{stats.kstest(u, 'uniform').pvalue:.3f}"]
            for name, u in zip(ranks["quantity"].values, ranks.transpose("quantity", ...).values, strict=True)
        ]
        caption = "Ranks of the truth, against a uniform distribution."
        found.append(Table(caption, ["Quantity", "Mean", "KS p-value"], rows))
    return found


def _score_table(results: xr.Dataset, quantity: str, caption: str) -> Table:
    truths = [str(truth) for truth in results["truth"].values]
    selections = {truth: [truth] for truth in truths} | ({"all": truths} if len(truths) > 1 else {})
    rows = []
    for name, chosen in selections.items():
        mean, error = scores(results.sel(truth=chosen), quantity, ["fit_method"])
        for i, method in enumerate(results["fit_method"].values):
            cells = with_errors(mean.isel(fit_method=i), error.isel(fit_method=i), _SCORES.values())
            rows.append([name, str(method), *cells])
    return Table(caption, ["Truth", "Method", *_SCORES], rows)


def _coverage_against(results: xr.Dataset, dim: str) -> Table:
    mean, error = (part.transpose("fit_method", dim) for part in scores(results, "gpd", ["fit_method", dim]))
    rows = [
        [
            str(method),
            f"{band}%",
            *map(with_error, *(part[f"within_{band}"].values[i] for part in (mean, error)), strict=True),
        ]
        for i, method in enumerate(results["fit_method"].values)
        for band in (68, 95)
    ]
    header = ["Method", "Band", *(f"{value:g}" for value in results[dim].values)]
    return Table(f"Coverage of the GPD against {dim}, over all truths.", header, rows)


def _for_each(results: xr.Dataset, name: str, what: str) -> Table:
    rows = []
    for value, method in itertools.product(np.unique(results[name]), results["fit_method"].values):
        own = rounds_where(results.sel(fit_method=method), name, value)
        gpd, moment = (with_errors(*scores(own, each, []), ("within_68", "within_95")) for each in ("gpd", "moment"))
        rows.append([str(value), str(method), *gpd, *moment])
    header = [name.capitalize(), "Method", "GPD, 68%", "GPD, 95%", "Moments, 68%", "Moments, 95%"]
    return Table(f"Coverage for each {what}.", header, rows)
