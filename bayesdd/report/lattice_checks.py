"""The page of checks on amplitudes from correlators."""

from functools import partial

from bayesdd.lattice.amplitudes import Amplitudes, analyses_of, mention, warnings_of
from bayesdd.messages.formatting import Table, with_error
from bayesdd.messages.progress import progress_bar
from bayesdd.plots import lattice
from bayesdd.report.figures import figure
from bayesdd.report.page import Section, Text, prose, that_apply, write_page
from bayesdd.storage.files import PathLike

_ALL_IS_WELL = (
    "Every two-point fit has an acceptable χ², the configurations show no autocorrelation, and the data confirm the "
    "declared conventions."
)


def write_checks(result: Amplitudes, path: PathLike, *, progress: bool = False) -> None:
    builders, sections = [_verdict, _two_point, _three_point, _form_factors], []
    with progress_bar("drawing the checks", len(builders), show=progress) as report:
        for build in builders:
            sections.append(build(result))
            report(len(sections))
    banners = {"These results come from simulated correlators.": analyses_of(result)[0].correlators.simulated}
    write_page(path, "From correlators to amplitudes", that_apply(banners), sections)


def _verdict(result: Amplitudes) -> Section:
    settings = analyses_of(result)[0].settings
    done = prose(
        f"{repr(result).strip('<>')}. Method {settings.method}, projected {settings.project} the fit, with ts = "
        f"{list(settings.ts)}; two-point fits on t = {settings.t_min} … {settings.t_max}; bins of {settings.bin_size}.",
        {
            "The two-point fits are averaged over their first time; the table shows the one with the most weight.": (
                settings.average
            ),
            f"The gap has the prior {' ± '.join(map(str, settings.gap_prior))}.": settings.gap_prior,
            f"Only T = {list(settings.sinks)} are used.": settings.sinks,
        },
    )
    checks = [Text(str(warning), "warning") for warning in warnings_of(result)] or [Text(_ALL_IS_WELL, "good")]
    dropped = [Table("Dropped.", [], [[reason] for reason in result.dropped])] if result.dropped else []
    return Section("Verdict", [Text(done), *checks, *dropped])


def _two_point(result: Amplitudes) -> Section:
    rows = [
        [
            f"{mention(result, each)}{momentum}",
            "{} … {}".format(*fit.times),
            *[*map(with_error, fit.energy_mean, fit.energy_error, strict=True), "–"][:2],
            f"{fit.chi2:.1f}/{fit.dof}",
            fit.failure or "",
        ]
        for each in analyses_of(result)
        for momentum, fit in each.two_point.items()
    ]
    table = Table("", ["Momentum", "Times", "aE₀", "aE₁", "χ²/dof", "Unusable because"], rows)
    energies = figure(
        "dispersion",
        "Ground-state energies, and the continuum relation that the spinors use.",
        [partial(lattice.dispersion, result)],
    )
    return Section("Two-point functions", [*energies, Section("Every fit", [table])])


def _three_point(result: Amplitudes) -> Section:
    examples = range(len(lattice.examples_of(result)))
    ratios = figure(
        "ratios",
        "The ratio, which tends to the bare matrix element, with two methods' bands.",
        [partial(lattice.ratio, result, example=number) for number in examples],
        4,
    )
    cuts = figure(
        "cuts",
        "The same matrix elements against the cut. The methods should meet as it grows.",
        [partial(lattice.cut_dependence, result, example=number) for number in examples],
        4,
    )
    return Section("Three-point functions", [*ratios, *cuts])


def _form_factors(result: Amplitudes) -> Section:
    table = result.form_factors.sortby(["name", "ts", "t"])
    if not table.sizes["row"]:
        return Section("Elastic form factors", [Text("The correlators have no z = 0, which these need.")])
    panels = [partial(lattice.elastic_form_factor, result, name=name) for name in ("F1", "F2", "A5")]
    columns = zip(*(table[name].values for name in ("name", "ts", "t", "value", "error")), strict=True)
    rows = [[str(name), str(ts), f"{t:.4f}", with_error(value, error)] for name, ts, t, value, error in columns]
    values = Section("Every value", [Table("", ["", "ts", "t [GeV²]", "Value"], rows)])
    ratios = [
        partial(lattice.form_factor_ratio, result, name=name, example=number)
        for name in ("F1", "F2")
        for number, example in enumerate(lattice.examples_of(result))
        if number and name in example.form_factors
    ]
    figures = [
        *figure(
            "elastic_form_factors",
            "From the local current. The Ward identity makes A5 zero, but for lattice artefacts.",
            panels,
        ),
        *figure(
            "form_factors_in_time",
            "F1 and F2 against T and τ, projected before the fit: where their excited states lie.",
            ratios,
        ),
    ]
    return Section("Elastic form factors", [*figures, values])
