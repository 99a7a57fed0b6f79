"""The top of the report: the GPDs, and the numbers that readers ask for first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from bayesdd.data.grids import grid_points
from bayesdd.data.points import COMPTON_PARTS, EXPERIMENT, ISOVECTOR
from bayesdd.messages.formatting import Table, with_error
from bayesdd.plots import derived, distributions, style, systematics
from bayesdd.posterior.evaluator import IMPOSED
from bayesdd.prior.presets import MATCHING_PART
from bayesdd.report.contents import StudyResults
from bayesdd.report.figures import figure
from bayesdd.report.page import Section, Text, prose, that_apply
from bayesdd.results.hadron import Hadron, Quantity, compton_part, true_hadron
from bayesdd.vocabulary.channels import D_TERM
from bayesdd.vocabulary.labels import LABELS

_HEADER = "", "Value", "Truth"
_INPUTS = "A number marked as an input repeats a measured PDF, form factor or constant; the others are the fit's."


def gpds(results: StudyResults) -> Section:
    panels = [
        partial(distributions.gpd_at_one_skewness, results.hadron, each.label.channel, xi, results.t, results.truth)
        for each in results.gpds
        for xi in results.xi[: 2 if results.quarks else 3]
    ]
    names = ", ".join(results.hadron.alternatives)
    widened = f", with the shift to each alternative fit ({names}) added in quadrature" if names else ""
    caption = prose(
        f"The band is one standard deviation at {style.at_t(results.central[0], results.t[0])}{widened}.",
        {
            "The paler outer band adds the uncertainty of matching.": results.is_matched,
            "The other lines are the mean at other t, in GeV².": len(results.t) > 1,
            "Dashed: the model that the data were simulated from.": results.truth,
        },
        "Grey marks where the prior, and not the data, sets the result.",
        "A minus channel is quarks minus antiquarks, and a plus channel is their sum.",
        {
            "These are extrapolations to the physical point.": (
                results.central[0].label.physical and not results.has_sources
            ),
            "The plus channels of H and E include the D-term.": results.has(D_TERM),
        },
    )
    return Section("GPDs", figure("gpds", caption, panels, 3 if results.xi[1:] and not results.quarks else 2))


@dataclass(frozen=True)
class Number:
    name: str
    channels: tuple[str, ...]
    quantity: Quantity
    # For a Compton form factor, its row of a table. The others are at t = 0.
    row: Mapping[str, float] = field(default_factory=dict)
    measured_by: str = ""  # a kind of datum that determines it, if experiment has that


_OF_EACH_FLAVOUR = (
    Number("Momentum fraction ⟨x⟩", ("H+",), lambda each: each.moment("H", 2), measured_by="gpd"),
    Number("Angular momentum J", ("H+", "E+"), Hadron.angular_momentum),
    Number("Anomalous magnetic moment κ", ("E-",), Hadron.anomalous_magnetic_moment, measured_by="moment"),
)
_PARTS_OF_J = (
    Number("Spin ΔΣ/2", ("Ht+",), lambda each: each.moment("Ht", 1) / 2, measured_by="moment"),
    Number(
        "Orbital part L = J − ΔΣ/2",
        ("H+", "E+", "Ht+"),
        lambda each: each.angular_momentum() - each.moment("Ht", 1) / 2,
    ),
)


def headline_numbers(results: StudyResults) -> list[Number]:
    found = [
        Number("Charge A₁,₀(0)", ("H-",), lambda each: each.moment("H", 1)),
        *_OF_EACH_FLAVOUR,
        Number("Axial charge g_A", ("Ht+",), lambda each: each.moment("Ht", 1), measured_by="moment"),
    ]
    if results.has_range_in_t:
        found += [
            Number("Dirac radius ⟨r₁²⟩ [fm²]", ("H-",), Hadron.dirac_radius_squared, measured_by="moment"),
            Number("Pauli radius ⟨r₂²⟩ [fm²]", ("E-",), Hadron.pauli_radius_squared, measured_by="moment"),
        ]
    found += [compton_number("H+", part, xi, t) for xi, t in results.compton_kinematics[:1] for part in COMPTON_PARTS]
    return [each for each in found if results.has(*each.channels)]


def compton_number(channel: str, part: str, xi: float, t: float) -> Number:
    row = {"compton": COMPTON_PARTS[part], "xi": xi, "t": t}
    name = systematics.name_of(grid_points(channel, row)[0])
    return Number(name, (channel,), compton_part(channel, part, xi, t), row)


def numbers(results: StudyResults) -> Section:
    if not (listed := headline_numbers(results)):
        return Section("Numbers")
    first = results.central[0]
    mu = results.mu or first.label.mu
    caption = prose(
        f"In MS-bar at {mu:g} GeV, and isovector." if mu else "As fitted, and isovector.",
        {
            "J takes H and E as independent.": results.has("H+", "E+"),
            _INPUTS: EXPERIMENT in first.problem.sources,
            "CFF is the Compton form factor at leading order, with t in GeV².": (
                results.has("H+") and results.compton_kinematics
            ),
        },
    )
    tables = [number_table(results, listed, caption)]
    if first.ensembles and not results.has_sources and (shared := first.ensembles.shared):
        where = " and ".join(LABELS[name].format(value) for name, value in shared.items())
        caption = f"All ensembles have {where}, so the above rests on the prior. The same there:"
        tables.append(number_table(replace(results, hadron=replace(results.hadron, ensemble=shared)), listed, caption))
    return Section("Numbers", tables)


def flavours(results: StudyResults) -> Section:
    columns, first = [*results.quarks, *map(results.of_flavour, (ISOVECTOR, "u+d"))], results.quarks[0]
    rows = [
        [number.name, *("{1}{0} {2}".format(*_cells(each, number)).strip() for each in columns)]
        for number in (*_OF_EACH_FLAVOUR[:2], *_PARTS_OF_J, *_OF_EACH_FLAVOUR[2:])
        if first.has(*number.channels)
    ]
    caption = prose(
        f"In MS-bar at {first.mu:g} GeV. Each number is of quarks plus antiquarks, but κ is of their difference. J is "
        "from Ji's sum rule, and H, E and H̃ are taken as independent.",
        {
            _INPUTS: EXPERIMENT in first.central[0].problem.sources,
            "A second error is that of matching.": first.is_matched,
            "The truth follows each value.": results.truth,
            "Fits that lack u + d at this scale are left out of all results for u and d.": (
                len(first.in_band) < len(results.in_band)
            ),
        },
        "Whatever names no flavour in this report is u − d.",
    )
    return Section(
        "The u and d quarks",
        [
            Table(caption, ["", *(style.flavour_symbol(each.hadron.flavour) for each in columns)], rows),
            Text(
                "Strange quarks and gluons are left out, so u + d need not carry all of the proton's momentum or "
                "spin, and exists only at this scale. Lattice values of u + d lack the disconnected diagrams, unless "
                "your own include them. These cancel in u − d, but would move u and d alike, above all their spin, and "
                "no error here covers that.",
                "warning",
            ),
        ],
    )


def number_table(results: StudyResults, listed: Sequence[Number], caption: str) -> Table:
    remarks, *others = zip(*(_cells(results, each) for each in listed), strict=True)
    columns = [each.name + remark for each, remark in zip(listed, remarks, strict=True)], *others
    shown = {title: column for title, column in zip(_HEADER, columns, strict=True) if any(column)}
    caption = prose(caption, {"A second error is that of matching.": results.is_matched})
    return Table(caption, list(shown), list(zip(*shown.values(), strict=True)))


def _band(results: StudyResults, number: Number) -> tuple[float, ...]:
    """Its mean, the sd of the central fit, the width of the band, and the error of matching."""
    if number.row:  # the shorter way, for what is linear
        parts = derived.points_of(results.hadron, number.channels[0], number.row, number.name)
        band = results.evaluator.band(*parts, with_matching=True)
        return band.mean[0], band.sd[0], band.width[0], band.matching_error[0]
    found = results.hadron.band(number.quantity)
    return tuple(float(found[name]) for name in ("mean", "sd", "band", MATCHING_PART))


def _cells(results: StudyResults, number: Number) -> list[str]:
    """Its remarks, each on a new line; its value; and any truth."""
    mean, sd, width, matching = _band(results, number)
    fits, truth = [results.hadron[channel] for channel in number.channels], ""
    if results.truth and not fits[0].channel.is_d_term:
        truth = f"{(true := number.quantity(true_hadron(results.hadron, results.truth)).item()):.3g}"
    if sd < IMPOSED:
        return ["\n(imposed)", f"{mean:.6g}", truth]
    data = fits[0].data.points
    is_measured = (
        (data.source == EXPERIMENT) & ~(data["n"] > 1) & (bool(number.measured_by) and data.is_kind(number.measured_by))
    )
    point = results.points(number.channels[0], **number.row) if number.row else None
    share = 0.0 if point is None else fits[0].prior_dominance.compton_share(point).item()
    remarks = {
        "(extrapolated in t)": any(fit.extrapolated(number.row.get("t", 0.0)) for fit in fits),
        "(input)": fits[0].problem.sources and is_measured.any() and not style.is_unseen(fits[0], is_measured),
        "(the prior's)": any(map(style.is_unseen, fits))
        or (point is not None and fits[0].prior_dominance.has_unseen_skewness(point).any()),
        f"({share:.0%} from x where the prior dominates)": share >= 0.005,
    }
    return [
        "\n".join(["", *that_apply(remarks)]),
        with_error(mean, width, round(matching, 9)),
        truth and f"{truth}\xa0({(mean - true) / width:+.1f}σ)",
    ]
