"""The report's sections on the way to the physical point, and on where the errors come from."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from bayesdd import plots
from bayesdd.channels import combination_of
from bayesdd.data.grids import grid_points
from bayesdd.formatting import Table, with_error
from bayesdd.plots.systematics import name_of
from bayesdd.posterior.linear import has_typical_model
from bayesdd.posterior.posterior import Posterior, stored
from bayesdd.report.contents import StudyResults
from bayesdd.report.figures import figure
from bayesdd.report.page import Part, Section, Text
from bayesdd.results.bands import ChannelFits
from bayesdd.results.budget import DEFINITION, SCALE, budget_of, part_name
from bayesdd.results.saved import can_be_matched

_MOST_COMPARED = 7


def _chosen_rows(results: StudyResults, fits: ChannelFits) -> list[dict[str, float]]:
    """The lowest moment that is not imposed, and a GPD value where the data know of x."""
    points = fits.central.data.points
    moment = results.row(n=1 if combination_of(fits.channel) == "-" else 2, t=0.0)
    if stored(fits.central).mean_and_sd(grid_points(fits.channel, moment)[0])[1][0] < 1e-6:
        moment["n"] += 2
    return [
        moment,
        *[results.row(x=0.4, xi=results.xi[:2][-1], t=results.t[0])] * (not (points["n"] == points["n"][0]).all()),
    ]


def physical_point(results: StudyResults) -> Section:
    joint = [fits for fits in results.gpds if "ensembles" in fits.central.settings.get("joint", ())]
    panels = [
        partial(plots.extrapolation, fits.central, row, against=against, model=results.truth)
        for fits in joint
        for row in _chosen_rows(results, fits)
        for against in ("pion_mass", "spacing")
    ]
    caption = (
        "Each band has the other two limits taken. Open points are each ensemble's own result, from its data alone at "
        "the joint fit's typical hyperparameters. Full points are the same, moved along the fit to those two limits."
    )
    return Section("The physical point", figure("physical_point", caption, panels, 2))


def budget(results: StudyResults) -> Section:
    parts: list[Part] = []
    if any(not has_typical_model(stored(fits.central)) for fits in results.channels):
        parts.append(Text("These files are from an earlier version, and lack what the budget needs. Fit again."))
    elif results.gpds:
        points = {
            fits: [grid_points(fits.channel, row)[0] for row in _chosen_rows(results, fits)] for fits in results.gpds
        }
        budgets = {name_of(each): budget_of(fits, each) for fits, own in points.items() for each in own}
        bars = [partial(plots.error_budget, budgets[name_of(own[0])]) for own in points.values()]
        curves = [
            partial(
                plots.budget,
                fits.central,
                xi=results.xi[:2][-1],
                t=results.t[0],
                mu=results.mu,
                alternatives=fits.alternatives,
            )
            for fits in results.gpds
        ]
        parts += [
            Text(DEFINITION),
            _table(budgets),
            *figure("budget_of_moments", "The budget of each channel's lowest moment that is not imposed.", bars, 2),
        ]
        parts += figure("budget_against_x", "The same parts for the GPDs, against x.", curves, 2)
    compared = [
        partial(plots.z_dependence, fits, xi=xi, t=results.t[0], mu=results.mu)
        for fits in (_comparable(results, each) for each in results.gpds)
        if len(fits) > 1
        for xi in results.xi[::2]
    ]
    caption = (
        "The central fit and the others at one scale: the dependence on z, ts and the ensemble that matching leaves."
    )
    return Section("Error budget", [*parts, *figure("other_fits", caption, compared, 2)])


def _comparable(results: StudyResults, fits: ChannelFits) -> list[Posterior]:
    central = fits.central
    others = [
        each
        for each in results.others
        if each.label.channel == fits.channel
        and each.mesh == central.mesh
        and (can_be_matched(each.label) if results.mu else each.label.scale == central.label.scale)
    ]
    return list(dict.fromkeys([central, *fits.alternatives.values(), *others]))[:_MOST_COMPARED]


def _table(budgets: Mapping[str, xr.Dataset]) -> Table:
    parts = list(dict.fromkeys(part for each in budgets.values() for part in each["part"].values if part != SCALE))
    rows = [
        [
            name,
            with_error(own["mean"].item(), own["band"].item()),
            *(
                "" if np.isnan(error) else f"{error:.2g}"
                for error in (*own["error"].reindex(part=[*parts, SCALE]).values[:, 0], own["total"].item())
            ),
        ]
        for name, own in budgets.items()
    ]
    return Table("", ["", "value (band)", *map(part_name, [*parts, SCALE]), "total"], rows)
