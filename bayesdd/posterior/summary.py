"""A fit in plain words."""

import textwrap

import numpy as np

from bayesdd.data.grids import grid_points
from bayesdd.data.joint import JOINT_NAMES
from bayesdd.data.points import ISOVECTOR
from bayesdd.messages.formatting import Table, with_error
from bayesdd.posterior import sources
from bayesdd.posterior.diagnostics import is_like_its_prior, is_own, normal_scores
from bayesdd.posterior.evaluator import IMPOSED, Evaluator
from bayesdd.posterior.fit_warnings import warnings_of
from bayesdd.posterior.stored import StoredFit
from bayesdd.prior.hyperparameters import of_source
from bayesdd.prior.presets import SHARED

_WORST_POINTS = 3
_NOTABLE_SCATTER = 0.5
_WIDTH = 120
_SCALE = 2.0  # GeV
_MORE = "More", "summary(full=True) or --full-summary adds the model, the worst points and the hyperparameters."


def summary_items(fit: StoredFit, *, full: bool) -> list[tuple[str, str]]:
    """Headings and their sentences: the answer and the warnings first."""
    items = [
        *(("" if number else "Result", line) for number, line in enumerate(_lowest_moments(fit))),
        *(("WARNING", str(each)) for each in warnings_of(fit)),
        ("Data", _data(fit)),
        ("Ensembles", _ensembles(fit)),
    ]
    if "average" in fit.settings:
        return [(heading, text) for heading, text in (*items, *_average_items(fit)) if text]
    items += [
        *(("" if number else "Sources", line) for number, line in enumerate(_sources(fit))),
        ("Method", _method(fit)),
        ("Fit", f"{_chi2(fit)} {_evidence(fit)}"),
        ("Prior dominates", fit.prior_dominance.in_words()),
        *(("Constraint", _constraint(constraint)) for constraint in fit.settings["constraints"]),
        *(("Note", note) for note in fit.settings["notes"]),
        *(_details(fit) if full else ()),
    ]
    return [(heading, text) for heading, text in items if text]


def _details(fit: StoredFit) -> list[tuple[str, str]]:
    return [
        ("Model", _model(fit)),
        *(("" if rank else "Worst points", line) for rank, line in enumerate(_worst_points(fit))),
        ("Scatter", _scatter(fit)),
        ("Hyperparameters", _hyperparameters(fit)),
        ("Not constrained", _information(fit)),
        *_corrections(fit),
        *(("Note", note(fit)) for note in (_compression_note, _clipping_note)),
    ]


def summary_text(fit: StoredFit, *, full: bool) -> str:
    lines = [
        textwrap.fill(text, _WIDTH, initial_indent=f"  {heading:<17}", subsequent_indent=" " * 19)
        for heading, text in [*summary_items(fit, full=full), *([] if full else [_MORE])]
    ]
    return "\n".join([_title(fit), *lines])


def summary_table(fit: StoredFit) -> Table:
    return Table(f"Posterior of {_title(fit)}", [], [*summary_items(fit, full=False), _MORE])


def _title(fit: StoredFit) -> str:
    title = f"{fit.label}, {fit.flavour or ISOVECTOR}" if fit.problem.has_flavours else str(fit.label)
    return f"{title} (simulated data)" if fit.data.simulated else title


def _lowest_moments(fit: StoredFit) -> list[str]:
    """Amid the data and at t = 0; in MS-bar, if the data can be matched reliably."""
    label, orders = fit.label, [fit.channel.lowest_moment, fit.channel.lowest_moment + 2]
    mu = label.mu or (_SCALE if label.z and fit.problem.theory.is_credible(label.z) else None)
    lines, scale = [], f"In MS-bar at {mu:g} GeV" if mu else "As fitted"
    for t in dict.fromkeys([fit.prior_dominance.central_t, 0.0]):
        points = grid_points(label.channel, {"n": orders, "t": t}, None if label.mu else mu)[0]
        band = Evaluator({label.channel: fit}).band(points, with_matching=True)
        values = map(
            with_error, band.mean.round(9), np.where(band.sd > IMPOSED, band.sd, 0), band.matching_error, strict=True
        )
        listed = ", ".join(f"{fit.channel.moment_symbol(n)} = {each}" for n, each in zip(orders, values, strict=True))
        lines.append(f"{listed} at t = {t:g} GeV²{' (extrapolated)' if fit.extrapolated(t) else ''}")
    return [
        *lines,
        f"{scale}." if np.isnan(band.matching_error).all() else f"{scale}. A second error is the matching's.",
    ]


def _data(fit: StoredFit) -> str:
    data, t = fit.data, fit.data.points["t"]
    coverage = f"t from {t.min():.4g} to {t.max():.4g} GeV²" if np.ptp(t) else f"t = {t[0]:.4g} GeV²"
    points = "SIMULATED points" if data.simulated else "points"
    return f"{len(data)} {points} from {data.source}, at {coverage}."


def _model(fit: StoredFit) -> str:
    kernel = "for the D-term" if fit.channel.is_d_term else fit.settings["kernel"]
    words = [f"Kernel {kernel}", f"mean {fit.settings['mean']}", *map(JOINT_NAMES.__getitem__, fit.options.joint)]
    if fit.options.pooled:
        words.append("pooled over channels")
    return f"{', '.join(words)}; mesh {fit.mesh}; jitter {fit.settings['jitter']:g}."


def _ensembles(fit: StoredFit) -> str:
    if fit.ensembles is None:
        return ""
    text = (
        f"{fit.ensembles}. Unless an ensemble is named, results are extrapolations to {fit.ensembles.physical_point}."
    )
    if "ensembles" in fit.options.joint:
        masses = "m_π² and m_π⁴" if fit.options.quartic_mass else "m_π²"
        text += f" The effects go as {masses}, a^{fit.options.spacing_power:g} and exp(-m_π (L - z))."
        text += " The pion cloud is included." if "cloud" in fit.terms else " There is no pion cloud."
    return text


def _sources(fit: StoredFit) -> list[str]:
    n, t, lines = 3 if fit.channel.is_even else 2, fit.prior_dominance.central_t, []
    for source, own in fit.problem.sources.items():
        text = f"{source}: {len(own)} points"
        if source not in fit.problem.physical_sources:
            size, scatter = (sources.hyperparameter(fit, of_source(name, source)) for name in ("size", "scatter"))
            text += f", discrepancy of size {size}, scatter {scatter}"
        if len(fit.problem.sources) > 1:
            mean, sd = sources.without(fit, [source], grid_points(fit.label.channel, {"n": n, "t": t})[0])
            text += f". Without it, {fit.channel.moment_symbol(n)}({t:g}) = {with_error(mean[0], sd[0])}"
        lines.append(f"{text}.")
    if any(name.startswith(SHARED) for name in fit.terms):
        lines.append(
            f"The lattices share a discrepancy of size {sources.hyperparameter(fit, 'shared_size')}, relative to sigma."
        )
    return lines


def _method(fit: StoredFit) -> str:
    settings, convergence = fit.settings, fit.convergence
    if convergence is not None:
        thinned = f" (one in {settings['thin']} of those made)" if settings.get("thin", 1) > 1 else ""
        return (
            f"{settings['method']}, {fit.shape[0]} chains × {fit.shape[1]} draws{thinned}, "
            f"seed {settings['seed']}. {'NOT CONVERGED' if convergence.failures else 'Converged'}: {convergence}."
        )
    if settings["method"] == "uniform":
        return (
            f"uniform, {fit.shape[1]} draws from {settings['sets']} hyperparameter sets, seed {settings['seed']}. "
            f"The cut at ν = 30 discarded {settings['discarded']:.0%} of the sets tried. The data do not "
            "weight the sets."
        )
    return "fixed, a closed form with nothing to converge. The bands leave out the hyperparameters' uncertainty."


def _chi2(fit: StoredFit) -> str:
    plain, widened = fit.residuals.chi2_per_point, fit.residuals_with_scatter.chi2_per_point
    with_scatter = f", and {widened:.3f} with the scatter that the bands include" if widened != plain else ""
    return f"χ²/N = {plain:.3f} for the posterior mean{with_scatter}."


def _worst_points(fit: StoredFit) -> list[str]:
    data, residuals = fit.data, fit.residuals_with_scatter
    badness = np.maximum(np.abs(residuals.pull), np.abs(residuals.conditional_pull))
    origin = np.char.add(data.points.source, ", ") if fit.problem.sources else np.full(len(data), "")
    return [
        f"{origin[row]}{data.points.describe(row)}: {with_error(data.value[row], fit.problem.error[row])} against "
        f"{residuals.fitted[row]:.4g}, {residuals.pull[row]:+.1f}σ "
        f"({residuals.conditional_pull[row]:+.1f}σ given the other points)"
        for row in np.argsort(-badness)[:_WORST_POINTS]
    ]


def _scatter(fit: StoredFit) -> str:
    scatter = fit.scatter
    if scatter is None:
        return ""
    factor = np.hypot(1, np.median(scatter))
    if not scatter.any():
        return "0, fixed: the errors are taken as given."
    if np.ptp(scatter) == 0:
        return f"{scatter.flat[0]:g}, fixed: each error is widened by a factor {factor:.2f}, without correlation."
    size = with_error(scatter.mean(), scatter.std())
    if np.median(scatter) < _NOTABLE_SCATTER:
        return (
            f"{size}: the errors explain most of the scatter. They are too small by a factor of at most "
            f"{np.hypot(1, np.quantile(scatter, 0.95)):.2f} (95%), which the bands include."
        )
    return (
        f"{size}: the points scatter as if each error were {factor:.1f} times larger, the excess uncorrelated. "
        "The bands include this, but not an error that all points share."
    )


def _corrections(fit: StoredFit) -> list[tuple[str, str]]:
    items = []
    for name in fit.settings.get("corrections", []):
        draws = np.asarray(fit.idata["posterior"][name], dtype=float).reshape(-1, len(fit.data))
        mean, sd, points = draws.mean(axis=0), draws.std(axis=0), fit.data.points
        row = int(np.argmax(np.abs(mean) / np.maximum(sd, 1e-300)))
        items.append((
            "Correction",
            f"{name}: {np.sqrt(np.mean(draws**2)):.2g} in root mean square over the points. It is clearest at "
            f"{points.describe(row)}: {with_error(mean[row], sd[row])}.",
        ))  # fmt: skip
    return items


def _hyperparameters(fit: StoredFit) -> str:
    scalars = {name: v.values for name, v in fit.idata["posterior"].data_vars.items() if v.ndim == 2 and is_own(name)}
    return ", ".join(
        f"{name}={with_error(values.mean(), values.std()) if np.ptp(values) else f'{values.flat[0]:.4g}'}"
        for name, values in scalars.items()
        if name != "scatter"
    )


def _information(fit: StoredFit) -> str:
    scores = normal_scores(fit.idata, fit.settings)
    if names := ", ".join(name for name in scores if is_like_its_prior(scores[name])):
        return f"{names}: the posterior is close to the prior."
    return "None: the data moved every hyperparameter." if scores else ""


def _evidence(fit: StoredFit) -> str:
    if lacking := fit.evidence.get("lacking"):
        return f"There is no evidence, because {lacking}."
    log, error = fit.evidence["log"], fit.evidence["error"]
    return f"ln evidence = {with_error(log, max(error, 0.01)) if error else format(log, '.2f')}."


def _average_items(fit: StoredFit) -> list[tuple[str, str]]:
    lines = [
        f"{name}: weight {member['weight']:.3f}; {member['method']}, χ²/N = {member['chi2_per_point']:.3f}"
        + (f", ln evidence = {member['log_evidence']:.2f}." if member["log_evidence"] is not None else ".")
        for name, member in fit.settings["average"].items()
    ]
    return [("" if number else "Average of", line) for number, line in enumerate(lines)]


def _constraint(constraint: dict[str, float]) -> str:
    where = ", ".join(
        f"{key} = {entry}".removesuffix(".0") for key, entry in constraint.items() if key not in ("channel", "value")
    )
    return f"{where} is exactly {constraint['value']:g}."


def _compression_note(fit: StoredFit) -> str:
    compression = fit.settings.get("compression")
    if not compression or compression["directions"] == len(fit.data):
        return ""
    return (
        f"The likelihood is compressed to the {compression['directions']} directions that the data see. At the draws "
        f"checked, its logarithm is within {compression['error']:.0e} of the dense one."
    )


def _clipping_note(fit: StoredFit) -> str:
    statistics = fit.idata["sample_stats"]
    if "kernel_eigenvalue" not in statistics or statistics["kernel_eigenvalue"].min() == 0:
        return ""
    lowest, shift = (
        np.asarray(statistics["kernel_eigenvalue"]).min(),
        np.abs(np.asarray(statistics["clipping_shift"])).max(),
    )
    return (
        f"Negative eigenvalues of the kernel's correlation matrix, down to {lowest:.1e}, were set to zero; "
        f"this changed the log-likelihood by at most {shift:.1e}."
    )
