"""The top of the report: the GPDs, and the numbers that readers ask for first."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from bayesdd.channels import D_TERM
from bayesdd.data.grids import grid_points
from bayesdd.data.points import COMPTON_PARTS
from bayesdd.formatting import Table, with_error
from bayesdd.labels import LABELS
from bayesdd.plots.distributions import gpd_at_one_skewness
from bayesdd.plots.style import at_t
from bayesdd.plots.systematics import name_of
from bayesdd.posterior.posterior import stored
from bayesdd.report.contents import StudyResults
from bayesdd.report.figures import figure
from bayesdd.report.page import Section
from bayesdd.results.budget import scale_variation
from bayesdd.results.hadron import Hadron


def gpds(results: StudyResults) -> Section:
    models = {"truth": results.truth} if results.truth else {}
    panels = [
        partial(gpd_at_one_skewness, fits, xi, results.t, results.mu, models)
        for fits in results.gpds
        for xi in results.xi
    ]
    first, names = results.channels[0].central, ", ".join(results.hadron.alternatives)
    sentences = [
        f"The band is one standard deviation at {at_t(first, results.t[0])}"
        + f", with the shift to each alternative fit ({names}) added in quadrature" * bool(names)
        + ".",
        "The other lines are the mean at other t, in GeV²." * (len(results.t) > 1),
        "Dashed: the model that the data were simulated from." * bool(results.truth),
        "Grey marks where the prior, and not the data, sets the result.",
        "A minus channel is F(x) + F(−x), and a plus channel F(x) − F(−x).",
        "These are extrapolations to the physical point." * first.label.physical,
        "The plus channels include the D-term." * results.has(D_TERM),
    ]
    return Section("GPDs", figure("gpds", " ".join(filter(None, sentences)), panels, 3 if len(results.xi) > 1 else 2))


@dataclass(frozen=True)
class Number:
    name: str
    channels: tuple[str, ...]
    quantity: Callable[[Hadron], xr.DataArray]
    # If it depends on the scale: the row of a table whose mean over the channels it is.
    row: Mapping[str, float] | None = None
    t: float = 0.0


def _listed(results: StudyResults) -> list[Number]:
    found = [
        Number("Charge A₁,₀(0)", ("H-",), lambda each: each.moment("H", 1)),
        Number("Momentum fraction ⟨x⟩", ("H+",), lambda each: each.moment("H", 2), {"n": 2}),
        Number("Angular momentum J", ("H+", "E+"), Hadron.angular_momentum, {"n": 2}),
        Number("Anomalous magnetic moment κ", ("E-",), Hadron.anomalous_magnetic_moment),
    ]
    if results.has_range_in_t:
        found += [
            Number("Dirac radius ⟨r₁²⟩ [fm²]", ("H-",), Hadron.dirac_radius_squared),
            Number("Pauli radius ⟨r₂²⟩ [fm²]", ("E-",), Hadron.pauli_radius_squared),
        ]
    found += [compton_number("H+", part, xi, t) for xi, t in results.compton_kinematics[:1] for part in COMPTON_PARTS]
    return [each for each in found if results.has(*each.channels)]


def compton_number(channel: str, part: str, xi: float, t: float) -> Number:
    row, attribute = {"compton": COMPTON_PARTS[part], "xi": xi, "t": t}, {"re": "real", "im": "imag"}[part]
    name = name_of(grid_points(channel, row)[0])
    return Number(name, (channel,), lambda each: getattr(each.compton(channel, xi, t), attribute), row, t)


def numbers(results: StudyResults) -> Section:
    if not (listed := _listed(results)):
        return Section("Numbers")
    scale = f"In MS-bar at {mu:g} GeV" if (mu := results.mu or results.channels[0].central.label.mu) else "As fitted"
    caption = f"{scale}, and isovector."
    caption += " J takes the channels as independent." * results.has("H+", "E+")
    caption += " CFF is the Compton form factor at leading order, with t in GeV²." * (
        results.has("H+") and bool(results.compton_kinematics)
    )
    tables, first = [number_table(results, listed, caption)], stored(results.channels[0].central)
    if first.ensembles and "ensembles" in first.options.joint and (shared := first.ensembles.shared):
        where = " and ".join(LABELS[name].format(value) for name, value in shared.items())
        at_ensembles = replace(results, hadron=replace(results.hadron, ensemble=shared))
        tables.append(
            number_table(
                at_ensembles, listed, f"All ensembles have {where}, so the above rests on the prior. The same there:"
            )
        )
    return Section("Numbers", tables)


def number_table(results: StudyResults, listed: Sequence[Number], caption: str) -> Table:
    columns: dict[str, list[str]] = {"": [], "Value": [], "Truth": [], "Scale": []}
    for each in listed:
        band, fits = results.hadron.band(each.quantity), [stored(results.hadron[channel]) for channel in each.channels]
        mean, width, is_exact = float(band["mean"]), float(band["band"]), float(band["sd"]) < 1e-6
        truth = each.quantity(results.true).item() if results.true and D_TERM not in each.channels else None
        points = [grid_points(channel, each.row, results.mu)[0] for channel in each.channels] if each.row else []
        scale = np.mean([scale_variation(results.hadron[str(own.channel[0])], own) for own in points] or np.nan)
        share = fits[0].compton_share(points[0])[0] if points else np.nan
        notes = [
            "extrapolated in t" * any(fit.extrapolated(each.t) for fit in fits),
            f"{share:.0%} from x where the prior dominates" * bool(share >= 0.005),
        ]
        cells = [
            "\n".join([each.name, *(["(imposed)"] if is_exact else [f"({note})" for note in notes if note])]),
            f"{mean:.6g}" if is_exact else with_error(mean, width),
            "" if truth is None else f"{truth:.3g}" + ("" if is_exact else f"\xa0({(mean - truth) / width:+.1f}σ)"),
            "" if np.isnan(scale) else f"±{scale:.2g}",
        ]
        for column, cell in zip(columns.values(), cells, strict=True):
            column.append(cell)
    shown = {title: column for title, column in columns.items() if any(column)}
    caption += " Scale is the shift when the matching scale moves by √2; as in the paper, it is not in the error." * (
        "Scale" in shown
    )
    return Table(caption, list(shown), list(zip(*shown.values(), strict=True)))
