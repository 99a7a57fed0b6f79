"""A fit in plain words."""

import math
import textwrap
from collections.abc import Hashable

import numpy as np

from bayesdd.channels import D_TERM
from bayesdd.formatting import Table, with_error
from bayesdd.posterior.diagnostics import Convergence, prior_against_posterior
from bayesdd.posterior.stored import StoredFit
from bayesdd.prior.constraints import CHARGE

SMOKE_RUN = "This is a smoke run (--quick). Its draws are few, so its bands are rough: do not publish them."

_WORST_POINTS = 3
_NOTABLE_SCATTER = 0.5
_LARGE_SCATTER = 3.0
# A spread s in ln p(y) reweights the hyperparameters' draws, moving a mean by at most s standard deviations.
_HARMLESS_CLIPPING = 0.1
_FEWEST_BETA_KNOTS = 20  # the paper finds 30 enough, and 10 too few
_CHARGE_TENSION = 4  # standard deviations
_WIDTH = 110


def _sampler_caution(fit: StoredFit) -> str | None:
    convergence = fit.convergence
    if convergence is None or not convergence.failures:
        return None
    if isinstance(convergence, Convergence) and convergence.divergences:
        remedy = "Raise target_accept towards 0.99" + (
            ", or use the kernel 'gibbs'." if fit.settings["kernel"] == "paper" else "."
        )
    else:
        remedy = "Run more draws, in two or more chains; if R̂ stays high, look at the traces for a second mode."
    return f"The sampler's diagnostics failed: {'; '.join(convergence.failures)}. Do not use these bands. {remedy}"


def cautions(fit: StoredFit) -> list[str]:
    """Every reason to doubt the bands."""
    found = [
        SMOKE_RUN * fit.settings.get("quick", False),
        _sampler_caution(fit),
        *fit.settings["cautions"],
        *(fit.ensembles.cautions() if fit.ensembles else []),
        _fit_caution(fit),
        _charge_caution(fit),
    ]
    return [caution for caution in [*found, _clipping_caution(fit), _mesh_caution(fit)] if caution]


def _fit_caution(fit: StoredFit) -> str | None:
    scatter = fit.scatter
    if scatter is None:  # a likelihood of the user's own, for which χ² is only a guide
        return None
    if np.median(scatter) > _LARGE_SCATTER and np.ptp(scatter):
        return (
            f"The points scatter {np.hypot(1, np.median(scatter)):.0f} times more than their errors allow. "
            "Check the errors, the kind of samples and the kinematics."
        )
    if np.ptp(scatter) == 0 and (widened := fit.residuals_with_scatter).is_poor:
        included = ", with the fixed scatter" if scatter.any() else ""
        return (
            f"The fit is poor (χ²/N = {widened.chi2_per_point:.2f}{included}), so the bands are likely too narrow. "
            "The method 'nuts', with scatter free, widens them to match."
        )
    return None


def _charge_caution(fit: StoredFit) -> str | None:
    """Data that stop short of the origin can still show that they are no reduced ratio."""
    constraints = fit.settings["constraints"]
    if not fit.settings.get("joint") or constraints[-1:] != [CHARGE] or fit.reach is None:
        return None
    if abs(pull := fit.reach.typical.last_pull()) < _CHARGE_TENSION:
        return None
    return (
        f"A₁,₀(0) = 1 is imposed, but the data alone put it {abs(pull):.0f}σ {'lower' if pull > 0 else 'higher'}. If "
        "they are no reduced ratio, give --no-reduced-ratio."
    )


def _mesh_caution(fit: StoredFit) -> str | None:
    """Splines on too few knots are stiffer than the kernel, and their bands narrower."""
    mesh, draws = fit.mesh, fit.idata["posterior"].to_dataset()
    length = {name: float(draws[name].median()) if name in draws else np.inf for name in ("l_alpha", "l_t")}
    needed = {
        "n_beta": _FEWEST_BETA_KNOTS,
        "n_alpha": math.ceil(1.5 / length["l_alpha"]) + 1,
        "n_t": math.ceil(-2 * mesh.t_min / length["l_t"]) + 1,
    }
    short = [f"{name} = {count}" for name, count in needed.items() if 1 < getattr(mesh, name) < count]
    if not short:
        return None
    return (
        f"The mesh is too coarse for the kernel, which can make the bands too narrow. Use at least {', '.join(short)}."
    )


def _clipping_caution(fit: StoredFit) -> str | None:
    shift = fit.idata["sample_stats"].get("clipping_shift")
    if shift is None or (np.isfinite(shift).all() and shift.std() < _HARMLESS_CLIPPING and abs(shift).mean() < 1):
        return None
    return (
        "The kernel's negative eigenvalues matter for these data: clipping them changes the log-likelihood by up "
        f"to {float(abs(shift).max()):.2g}. Use the kernel 'gibbs', which has none."
    )


def summary_items(fit: StoredFit) -> list[tuple[str, str]]:
    """Headings and their sentences, without the cautions."""
    settings = fit.settings
    items = [
        ("Data", _data(fit)),
        ("Ensembles", _ensembles(fit)),
        ("Model", _model(fit)),
        ("Method", _method(fit)),
        ("Fit", _chi2(fit)),
        *(("Worst points" * (rank == 0), line) for rank, line in enumerate(_worst_points(fit))),
        ("Scatter", _scatter(fit)),
        ("Hyperparameters", _hyperparameters(fit)),
        *_information(fit),
        *_corrections(fit),
        ("Reach", fit.reach_in_words()),
        *(("Constraint", _constraint(constraint)) for constraint in settings["constraints"]),
        *(("Note", note) for note in settings["notes"]),
        *(("Note", note(fit)) for note in (_compression_note, _clipping_note, _version_note)),
    ]  # fmt: skip
    return [(heading, text) for heading, text in items if text]


def summary_text(fit: StoredFit) -> str:
    items = summary_items(fit) + [("WARNING", caution) for caution in cautions(fit)]
    lines = [
        textwrap.fill(text, _WIDTH, initial_indent=f"  {heading:<17}", subsequent_indent=" " * 19)
        for heading, text in items
    ]
    return "\n".join([f"{fit.label}{' (simulated data)' * fit.data.simulated}", *lines])


def compact_table(fit: StoredFit) -> Table:
    items = [("Data", _data(fit)), ("Ensembles", _ensembles(fit)), ("Method", _method(fit)), ("Fit", _chi2(fit))]
    items += [("Reach", fit.reach_in_words()), *(("Warning", caution) for caution in cautions(fit))]
    return Table(f"Posterior of {fit.label}. print() gives the whole summary.", [], [item for item in items if item[1]])


def _data(fit: StoredFit) -> str:
    data, t = fit.data, fit.data.points["t"]
    coverage = f"t from {t.min():.4g} to {t.max():.4g} GeV²" if np.ptp(t) else f"t = {t[0]:.4g} GeV²"
    return (
        f"{len(data)} {'SIMULATED ' * data.simulated}points from {data.source}, at {coverage}. Results at other t are "
        "extrapolations."
    )


def _model(fit: StoredFit) -> str:
    settings = fit.settings
    hierarchy = [f"all {name} at once" for name in settings.get("joint", [])]
    hierarchy += ["pooled over channels"] * settings.get("pooled", False)
    kernel = "for the D-term" if fit.label.channel == D_TERM else settings["kernel"]
    start = ", ".join([f"Kernel {kernel}", f"mean {settings['mean']}", *hierarchy])
    return f"{start}; mesh {fit.mesh}; jitter {settings['jitter']:g}."


def _ensembles(fit: StoredFit) -> str:
    if fit.ensembles is None:
        return ""
    options = fit.options
    terms = (
        f" The effects go as m_π²{' and m_π⁴' * options.quartic_mass}, a^{options.spacing_power:g} and exp(-m_π (L - "
        "z))."
    )
    start = (
        f"{fit.ensembles}. Unless an ensemble is named, results are extrapolations to {fit.ensembles.physical_point}."
    )
    return start + terms * ("ensembles" in options.joint)


def _method(fit: StoredFit) -> str:
    settings, convergence = fit.settings, fit.convergence
    if convergence is not None:
        thinned = f" (one in {settings['thin']} of those made)" if settings.get("thin", 1) > 1 else ""
        return (
            f"{settings['method']}, {settings['chains']} chains × {settings['draws']} draws{thinned}, "
            f"seed {settings['seed']}. {'NOT CONVERGED' if convergence.failures else 'Converged'}: {convergence}."
        )
    if settings["method"] == "uniform":
        return (
            f"uniform, {settings['draws']} draws from {settings['sets']} hyperparameter sets, seed {settings['seed']}. "
            f"The cut at ν = 30 discarded {settings['discarded']:.0%} of the sets tried. The data do not "
            "weight the sets."
        )
    return "fixed, a closed form with nothing to converge. The bands leave out the hyperparameters' uncertainty."


def _chi2(fit: StoredFit) -> str:
    plain, widened = fit.residuals.chi2_per_point, fit.residuals_with_scatter.chi2_per_point
    with_scatter = f", and {widened:.3f} with scatter added" if widened != plain else ""
    return f"χ²/N = {plain:.3f} for the posterior mean with the covariance as fitted{with_scatter}."


def _worst_points(fit: StoredFit) -> list[str]:
    data, residuals = fit.data, fit.residuals_with_scatter
    badness = np.maximum(np.abs(residuals.pull), np.abs(residuals.conditional_pull))
    return [
        f"{data.points.describe(row)}: {with_error(data.value[row], fit.error[row])} against "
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


def _is_own(name: Hashable) -> bool:
    """Not another channel's variable, nor one of the normal scores behind pooling."""
    return "::" not in str(name) and not str(name).endswith(("_own", "_common"))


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
    scalars = {name: v.values for name, v in fit.idata["posterior"].data_vars.items() if v.ndim == 2 and _is_own(name)}
    return ", ".join(
        f"{name}={with_error(values.mean(), values.std()) if np.ptp(values) else f'{values.flat[0]:.4g}'}"
        for name, values in scalars.items()
        if name != "scatter"
    )


def inferred_scalars(fit: StoredFit) -> list[str]:
    variables = fit.idata["posterior"].data_vars.items()
    return [str(name) for name, draws in variables if draws.ndim == 2 and _is_own(name) and np.ptp(draws.values)]


def _information(fit: StoredFit) -> list[tuple[str, str]]:
    if "sampled" not in fit.settings or "prior" not in fit.idata.children:
        return []
    unconstrained, pulled = prior_against_posterior(fit.idata, inferred_scalars(fit))
    pulled = [name for name in pulled if name != "scatter"]
    return [
        ("Not constrained", f"{', '.join(unconstrained)}: the posterior is close to the prior." if unconstrained
                            else "None: the data moved every hyperparameter."),
        ("Prior tension", f"{', '.join(pulled)}: the data pull into the prior's outer 2%. Try a wider prior."
                              if pulled else ""),
    ]  # fmt: skip


def _constraint(constraint: dict[str, float]) -> str:
    where = ", ".join(f"{key} = {entry:g}" for key, entry in constraint.items() if key not in ("channel", "value"))
    return f"{where} is exactly {constraint['value']:g}."


def _compression_note(fit: StoredFit) -> str:
    compression = fit.settings.get("compression")
    if not compression or compression["directions"] == len(fit.data):
        return ""
    return (
        f"The likelihood is compressed to the {compression['directions']} directions that the data see. At the draws "
        f"checked, its logarithm is within {compression['error']:.0e} of the dense one."
    )


def _version_note(fit: StoredFit) -> str:
    if "replicated_data" in fit.idata.children:
        return ""
    return "This file is of version 1: arviz.loo_pit is in-sample on it, and power scaling misses its uniform priors."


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
