"""A fit in plain words."""

import math
import textwrap
from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from bayesdd.channels import D_TERM
from bayesdd.inference.diagnostics import prior_against_posterior

if TYPE_CHECKING:
    from bayesdd.inference.posterior import Posterior

SMOKE_RUN = "This is a smoke run (--quick), with too few draws to judge or to publish."
REACH_IN_X = (
    "Below x = 0.2 the prior sets the band. From x = 0.7 up it sets the shape, and in closure tests the bands there "
    "were too narrow (docs/validation.md)."
)
REACH_IN_T = (
    "They rest on the prior, and in closure tests the bands at t = 0 were too narrow: with the method 'nuts', moments "
    "there came out low, by more than 2σ on average (docs/validation.md)."
)
REACH_IN_Z = (
    "Part of a large power correction can pass for the GPD: with one, the moments' bands were too narrow in closure "
    "tests (docs/validation.md). Check that they hold with a smaller z_max."
)

_WORST_POINTS = 3
_NOTABLE_SCATTER = 0.5
_LARGE_SCATTER = 3.0
# A spread s in ln p(y) reweights the hyperparameters' draws, moving a mean by at most s standard deviations.
_HARMLESS_CLIPPING = 0.1
_FEWEST_BETA_KNOTS = 20  # the paper finds 30 enough, and 10 too few
_WIDTH = 110


def with_error(value: float, error: float) -> str:
    """A value with two digits of its error, such as 0.973(22)."""
    if not 0 < error < math.inf or not math.isfinite(value):
        return f"{value:.4g}"
    decimals = max(0, 1 - math.floor(math.log10(float(f"{error:.1e}"))))
    shown = f"{error:.{decimals}f}" if round(error, decimals) >= 1 else f"{error * 10**decimals:.0f}"
    return f"{value:.{decimals}f}({shown})"


def _sampler_caution(posterior: "Posterior") -> str | None:
    if posterior.settings.get("quick"):
        return SMOKE_RUN
    convergence = posterior._convergence
    if convergence is None or not convergence.failures:
        return None
    if convergence.divergences:
        remedy = "Raise target_accept towards 0.99, or use the kernel 'gibbs'."
    else:
        remedy = "Run more draws, in two or more chains; if R̂ stays high, look at the traces for a second mode."
    return f"The sampler's diagnostics failed: {'; '.join(convergence.failures)}. Do not use these bands. {remedy}"


def cautions(posterior: "Posterior") -> list[str]:
    """Every reason to doubt the bands."""
    found = [_sampler_caution(posterior), *posterior.settings["cautions"], _fit_caution(posterior)]
    return [caution for caution in [*found, _clipping_caution(posterior), _mesh_caution(posterior)] if caution]


def _fit_caution(posterior: "Posterior") -> str | None:
    scatter = posterior._scatter
    if scatter is None:  # a likelihood of the user's own, for which χ² is only a guide
        return None
    if np.median(scatter) > _LARGE_SCATTER and np.ptp(scatter):
        return (
            f"The points scatter {np.hypot(1, np.median(scatter)):.0f} times more than their errors allow. "
            "Check the errors, the kind of samples and the kinematics."
        )
    if np.ptp(scatter) == 0 and (widened := posterior._residuals_with_scatter).is_poor:
        included = ", with the fixed scatter" if scatter.any() else ""
        return (
            f"The fit is poor (χ²/N = {widened.chi2_per_point:.2f}{included}), so the bands are likely too narrow. "
            "The method 'nuts', with scatter free, widens them to match."
        )
    return None


def _mesh_caution(posterior: "Posterior") -> str | None:
    """Splines on too few knots are stiffer than the kernel, and their bands narrower."""
    mesh, draws = posterior.mesh, posterior.idata["posterior"].to_dataset()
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


def _clipping_caution(posterior: "Posterior") -> str | None:
    shift = posterior.idata["sample_stats"].get("clipping_shift")
    if shift is None or (np.isfinite(shift).all() and shift.std() < _HARMLESS_CLIPPING and abs(shift).mean() < 1):
        return None
    return (
        "The kernel's negative eigenvalues matter for these data: clipping them changes the log-likelihood by up "
        f"to {float(abs(shift).max()):.2g}. Use the kernel 'gibbs', which has none."
    )


def summary_items(posterior: "Posterior") -> list[tuple[str, str]]:
    """Headings and their sentences, without the cautions."""
    data, settings = posterior.data, posterior.settings
    t = data.points["t"]
    coverage = f"t from {t.min():.4g} to {t.max():.4g} GeV²" if np.ptp(t) else f"t = {t[0]:.4g} GeV²"
    items = [
        ("Data", f"{len(data)} {'SIMULATED ' * data.simulated}points from {data.source}, at {coverage}. "
                 "Results at other t are extrapolations."),
        ("Model", _model(posterior)),
        ("Method", _method(posterior)),
        ("Fit", _chi2(posterior)),
        *(("Worst points" * (rank == 0), line) for rank, line in enumerate(_worst_points(posterior))),
        ("Scatter", _scatter(posterior)),
        ("Hyperparameters", _hyperparameters(posterior)),
        *_information(posterior),
        *_corrections(posterior),
        ("Reach in x", "" if posterior.label.channel == D_TERM else REACH_IN_X),
        ("Reach in z", REACH_IN_Z * ("z" in settings.get("joint", []))),
        *(("Constraint", _constraint(constraint)) for constraint in settings["constraints"]),
        *(("Note", note) for note in [*settings["notes"], _clipping_note(posterior)]),
    ]  # fmt: skip
    return [(heading, text) for heading, text in items if text]


def summary_text(posterior: "Posterior") -> str:
    items = summary_items(posterior) + [("WARNING", caution) for caution in cautions(posterior)]
    lines = [
        textwrap.fill(text, _WIDTH, initial_indent=f"  {heading:<17}", subsequent_indent=" " * 19)
        for heading, text in items
    ]
    return "\n".join([f"{posterior.label}{' (simulated data)' * posterior.data.simulated}", *lines])


def _model(posterior: "Posterior") -> str:
    settings = posterior.settings
    hierarchy = [f"all {name} at once" for name in settings.get("joint", [])]
    hierarchy += ["pooled over channels"] * settings.get("pooled", False)
    kernel = "for the D-term" if posterior.label.channel == D_TERM else settings["kernel"]
    start = ", ".join([f"Kernel {kernel}", f"mean {settings['mean']}", *hierarchy])
    return f"{start}; mesh {posterior.mesh}; jitter {settings['jitter']:g}."


def _method(posterior: "Posterior") -> str:
    settings, convergence = posterior.settings, posterior._convergence
    if convergence is not None:
        return (
            f"nuts, {settings['chains']} chains × {settings['draws']} draws, seed {settings['seed']}. "
            f"{'NOT CONVERGED' if convergence.failures else 'Converged'}: R̂ ≤ {convergence.rhat:.3f}, "
            f"bulk ESS ≥ {convergence.bulk_ess:.0f}, tail ESS ≥ {convergence.tail_ess:.0f}, "
            f"{convergence.divergences} divergences."
        )
    if settings["method"] == "uniform":
        return (
            f"uniform, {settings['draws']} draws from {settings['sets']} hyperparameter sets, seed {settings['seed']}. "
            f"The cut at ν = 30 discarded {settings['discarded']:.0%} of the sets tried. The data do not "
            "weight the sets."
        )
    return "fixed, a closed form with nothing to converge. The bands leave out the hyperparameters' uncertainty."


def _chi2(posterior: "Posterior") -> str:
    plain, widened = posterior._residuals.chi2_per_point, posterior._residuals_with_scatter.chi2_per_point
    with_scatter = f", and {widened:.3f} with scatter added" if widened != plain else ""
    return f"χ²/N = {plain:.3f} for the posterior mean with the covariance as fitted{with_scatter}."


def _worst_points(posterior: "Posterior") -> list[str]:
    data, residuals = posterior.data, posterior._residuals_with_scatter
    badness = np.maximum(np.abs(residuals.pull), np.abs(residuals.conditional_pull))
    return [
        f"{data.points.describe(row)}: {with_error(data.value[row], posterior._error[row])} against "
        f"{residuals.fitted[row]:.4g}, {residuals.pull[row]:+.1f}σ "
        f"({residuals.conditional_pull[row]:+.1f}σ given the other points)"
        for row in np.argsort(-badness)[:_WORST_POINTS]
    ]


def _scatter(posterior: "Posterior") -> str:
    scatter = posterior._scatter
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


def _corrections(posterior: "Posterior") -> list[tuple[str, str]]:
    items = []
    for name in posterior.settings.get("corrections", []):
        draws = np.asarray(posterior.idata["posterior"][name], dtype=float).reshape(-1, len(posterior.data))
        mean, sd, points = draws.mean(axis=0), draws.std(axis=0), posterior.data.points
        row = int(np.argmax(np.abs(mean) / np.maximum(sd, 1e-300)))
        items.append((
            "Correction",
            f"{name}: {np.sqrt(np.mean(draws**2)):.2g} in root mean square over the points. It is clearest at "
            f"{points.describe(row)}: {with_error(mean[row], sd[row])}.",
        ))  # fmt: skip
    return items


def _hyperparameters(posterior: "Posterior") -> str:
    scalars = {
        name: v.values for name, v in posterior.idata["posterior"].data_vars.items() if v.ndim == 2 and _is_own(name)
    }
    return ", ".join(
        f"{name}={with_error(values.mean(), values.std()) if np.ptp(values) else f'{values.flat[0]:.4g}'}"
        for name, values in scalars.items()
        if name != "scatter"
    )


def inferred_scalars(posterior: "Posterior") -> list[str]:
    variables = posterior.idata["posterior"].data_vars.items()
    return [str(name) for name, draws in variables if draws.ndim == 2 and _is_own(name) and np.ptp(draws.values)]


def _information(posterior: "Posterior") -> list[tuple[str, str]]:
    if "sampled" not in posterior.settings or "prior" not in posterior.idata.children:
        return []
    unconstrained, pulled = prior_against_posterior(posterior.idata, inferred_scalars(posterior))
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


def _clipping_note(posterior: "Posterior") -> str:
    statistics = posterior.idata["sample_stats"]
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
