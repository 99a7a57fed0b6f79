"""The report's sections on the way to the physical point, and on where the errors come from."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from bayesdd import plots
from bayesdd.data.grids import grid_points
from bayesdd.messages.formatting import Table, with_error
from bayesdd.plots.systematics import name_of
from bayesdd.posterior.evaluator import IMPOSED
from bayesdd.posterior.posterior import Posterior
from bayesdd.prior.presets import MATCHING_PART
from bayesdd.report.contents import StudyResults
from bayesdd.report.figures import Image, figure
from bayesdd.report.page import Part, Section, Text
from bayesdd.results.budget import DEFINITION, budget_of, part_name
from bayesdd.results.saved import can_be_matched

_MOST_COMPARED = 7


def _chosen_results(results: StudyResults, central: Posterior) -> list[dict[str, float]]:
    """The lowest moment that is not imposed, and a GPD value where the data know of x."""
    n, fitted = central.channel.lowest_moment, central.data.points["n"]
    if central.mean_and_sd(results.points(central.label.channel, n=n))[1][0] < IMPOSED:
        n += 2
    rows: list[dict[str, float]] = [{"n": n, "t": 0.0}]
    if not (fitted == fitted[0]).all():
        rows.append({"x": 0.4, "xi": results.xi[:2][-1], "t": results.t[0]})
    return [row | {"mu": results.mu} for row in rows] if results.mu else rows


def physical_point(results: StudyResults) -> Section:
    panels = [
        partial(plots.extrapolation, central, row, against=against, model=results.truth)
        for central in results.gpds
        if "ensembles" in central.options.joint and central.ensembles
        for row in _chosen_results(results, central)
        for against in ("pion_mass", "spacing")
    ]
    return Section(
        "The physical point",
        figure(
            "physical_point",
            "Each band has the other two limits taken. Open points are each ensemble's own result, from its data alone "
            "with the joint fit's averaged prior. Full points are the same, moved along the fit to those two limits.",
            panels,
            2,
        ),
    )


def budget(results: StudyResults) -> Section:
    points = [
        [grid_points(each.label.channel, row)[0] for row in _chosen_results(results, each)] for each in results.gpds
    ]
    budgets = {name_of(each): budget_of(results.evaluator, each) for own in points for each in own}
    t, mu = results.t[0], results.mu
    curves = [
        partial(plots.budget, each, xi=results.xi[:2][-1], t=t, mu=mu, alternatives=results.alternatives_of(each))
        for each in results.gpds
    ]
    compared = [
        partial(plots.z_dependence, fits, xi=xi, t=t, mu=mu)
        for fits in (_comparable(results, each) for each in results.gpds)
        if len(fits) > 1
        for xi in results.xi[::2]
    ]
    caption = (
        "The central fit and the others at one scale: the dependence on z, ts and the ensemble that matching leaves."
    )
    parts: list[Part] = [
        Text(DEFINITION),
        _table(budgets),
        *figure(
            "budget_of_moments",
            "The budget of each channel's lowest moment that is not imposed.",
            [partial(plots.error_budget, budgets[name_of(own[0])]) for own in points],
            2,
        ),
        *figure("budget_against_x", "The same parts for the GPDs, against x.", curves, 2),
        *figure("other_fits", caption, compared, 2),
        *_matching(results),
    ]
    return Section("Error budget", parts)


def _matching(results: StudyResults) -> list[Image]:
    z = np.nan_to_num(results.gpds[0].data.points["z"]).max()
    theory = results.gpds[0].problem.theory
    if not (results.is_matched and z > 0 and theory.can_match(z)):
        return []
    own = {name: getattr(theory, name) for name in ("matching", "alpha_s", "active_flavours")}
    return figure(
        "matching",
        "Matching against pure evolution, for a toy pseudo-GPD at the largest z of the central fit. The bands move the "
        "starting scale either way, and the further line is the other variation that the error of matching includes.",
        [partial(plots.matching, xi=xi, z=z, **own) for xi in results.xi[::2]],
        2,
    )


def _comparable(results: StudyResults, central: Posterior) -> list[Posterior]:
    others = [
        each
        for each in results.others
        if each.label.channel == central.label.channel
        and each.mesh == central.mesh
        and (can_be_matched(each.label, each.problem.theory) if results.mu else each.label.scale == central.label.scale)
    ]
    return list(dict.fromkeys([*results.with_alternatives(central), *others]))[:_MOST_COMPARED]


def _table(budgets: Mapping[str, xr.Dataset]) -> Table:
    parts = list(
        dict.fromkeys(part for each in budgets.values() for part in each["part"].values if part != MATCHING_PART)
    )
    rows = [
        [
            name,
            with_error(own["mean"].item(), own["band"].item()),
            *(
                "" if np.isnan(error) else f"{error:.2g}"
                for error in (*own["error"].reindex(part=[*parts, MATCHING_PART]).values[:, 0], own["total"].item())
            ),
        ]
        for name, own in budgets.items()
    ]
    return Table("", ["", "value (band)", *map(part_name, [*parts, MATCHING_PART]), "total"], rows)
