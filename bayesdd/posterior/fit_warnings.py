"""Every reason to doubt a fit's bands."""

import math
from collections.abc import Iterator

import numpy as np

from bayesdd.data.grids import grid_points
from bayesdd.errors import Diagnostic
from bayesdd.posterior import sources
from bayesdd.posterior.diagnostics import Convergence, strained
from bayesdd.posterior.stored import StoredFit
from bayesdd.prior.constraints import CHARGE

SMOKE_RUN = Diagnostic(
    "smoke-run", "This is a smoke run (--quick). Its draws are few, so its bands are rough: do not publish them."
)

# A spread s in ln p(y) reweights the hyperparameters' draws, moving a mean by at most s standard deviations.
_HARMLESS_CLIPPING = 0.1
_FEWEST_BETA_KNOTS = 20  # the paper finds 30 enough, and 10 too few
_CHARGE_TENSION = 4  # standard deviations
_NEAR_ONE = 0.1  # lattices find g_A above 1.1


def warnings_of(fit: StoredFit) -> list[Diagnostic]:
    """An average has those of its members. One that not all of them have names its member."""
    found = {member.role: list(_of_one_fit(member)) for member in fit.members}
    named = (
        warning if all(warning in other for other in found.values()) else warning.at(f"In the member {role!r}")
        for role, own in found.items()
        for warning in own
    )
    return list(dict.fromkeys(named))


def _of_one_fit(fit: StoredFit) -> Iterator[Diagnostic]:
    if fit.settings.get("quick"):
        yield SMOKE_RUN
    yield from _of_sampler(fit)
    yield from (Diagnostic(**each) for each in fit.settings["warnings"])
    if fit.ensembles and not fit.problem.physical_sources:
        yield from fit.ensembles.warnings()
    for check in sources.of_sources, _of_strain, _of_residuals, _of_charge, _of_axial_charge, _of_clipping, _of_mesh:
        yield from check(fit)


def _of_sampler(fit: StoredFit) -> Iterator[Diagnostic]:
    if (convergence := fit.convergence) is None or not convergence.failures:
        return
    remedy = "Run more draws, in two or more chains; if R̂ stays high, look at the traces for a second mode."
    if isinstance(convergence, Convergence) and convergence.divergences:
        remedy = "Raise target_accept towards 1"
        remedy += ", or use the kernel 'gibbs'." if fit.settings["kernel"] == "paper" else "."
    text = f"The sampler's diagnostics failed: {'; '.join(convergence.failures)}. Do not use these bands. {remedy}"
    yield Diagnostic("not-converged", text, "serious")


def _of_strain(fit: StoredFit) -> Iterator[Diagnostic]:
    for name, side, has_edge in strained(fit.idata, fit.settings):
        yield Diagnostic(
            "strained-prior",
            f"The data push {name} to {float(fit.idata['posterior'][name].median()):.3g}, "
            f"{'against the ' + side + ' edge' if has_edge else 'far into the ' + side + ' tail'} of its prior. So "
            "that prior decides a part of the result, and the band may be too narrow. Check the data that it concerns, "
            f"and fit again with a wider one: hyperparameters={{{name!r}: ...}}.",
        )


def _of_residuals(fit: StoredFit) -> Iterator[Diagnostic]:
    # With a likelihood of the user's own, χ² is only a guide. Sources are judged one by one.
    if (scatter := fit.scatter) is None or fit.problem.sources:
        return
    if np.median(scatter) > sources.LARGE_SCATTER and np.ptp(scatter):
        yield Diagnostic(
            "large-scatter",
            f"The points scatter {np.hypot(1, np.median(scatter)):.0f} times more than their errors allow. "
            "Check the errors, the kind of samples and the kinematics.",
        )
    if np.ptp(scatter) == 0 and (widened := fit.residuals_with_scatter).is_poor:
        included = ", with the fixed scatter" if scatter.any() else ""
        text = (
            f"The fit is poor (χ²/N = {widened.chi2_per_point:.2f}{included}), so the bands are likely too narrow. "
            "The method 'nuts', with scatter free, widens them to match."
        )
        yield Diagnostic("poor-fit", text, "serious")


def _of_charge(fit: StoredFit) -> Iterator[Diagnostic]:
    """Data that stop short of the origin can still show that they are no reduced ratio."""
    is_implied = fit.options.joint and fit.problem.constraints[-1:] == [CHARGE | {"value": fit.channel.charge}]
    if is_implied and fit.has_prior and abs(pull := fit.plug_in.last_pull()) >= _CHARGE_TENSION:
        yield Diagnostic(
            "charge-tension",
            f"A₁,₀(0) = {fit.channel.charge:g} is imposed, but the data alone put it {abs(pull):.0f}σ "
            f"{'lower' if pull > 0 else 'higher'}. If they are no reduced ratio, give --no-reduced-ratio.",
        )


def _of_axial_charge(fit: StoredFit) -> Iterator[Diagnostic]:
    """A reduced ratio is 1 at the origin, where the pseudo-distribution of Ht+ is g_A."""
    if not (fit.channel.is_axial and fit.channel.is_even):
        return
    points = fit.data.points
    own = points.take(points.belong_to(fit.label.channel) & (points["z"] > 0) & np.isnan(points["mu"]))
    for source, rows in own.by_source().items():
        origin = grid_points(fit.label.channel, {"n": 1})[0].with_source(source if fit.problem.sources else "")
        if abs((charge := fit.mean(origin)[0]) - 1) < _NEAR_ONE:
            yield Diagnostic(
                "axial-normalisation",
                f"{own.places[rows[0]]}: the pseudo-distribution comes out at {charge:.2f} at the origin, where it "
                "should be g_A. If the data are a reduced ratio, multiply Ht+ and Ht- by g_A, and fit again.",
            )


def _of_mesh(fit: StoredFit) -> Iterator[Diagnostic]:
    """Splines on too few knots are stiffer than the kernel, and their bands narrower."""
    mesh, draws = fit.mesh, fit.idata["posterior"].to_dataset()
    length = {name: float(draws[name].median()) if name in draws else np.inf for name in ("l_alpha", "l_t")}
    needed = {
        "n_beta": _FEWEST_BETA_KNOTS,
        "n_alpha": math.ceil(1.5 / length["l_alpha"]) + 1,
        "n_t": math.ceil(-2 * mesh.t_min / length["l_t"]) + 1,
    }
    if short := ", ".join(f"{name} = {count}" for name, count in needed.items() if 1 < getattr(mesh, name) < count):
        text = f"The mesh is too coarse for the kernel, which can make the bands too narrow. Use at least {short}."
        yield Diagnostic("coarse-mesh", text)


def _of_clipping(fit: StoredFit) -> Iterator[Diagnostic]:
    shift = np.asarray(fit.idata["sample_stats"].to_dataset().get("clipping_shift", 0.0))
    if not (np.isfinite(shift).all() and shift.std() < _HARMLESS_CLIPPING and abs(shift).mean() < 1):
        yield Diagnostic(
            "negative-eigenvalues",
            "The kernel's negative eigenvalues matter for these data: clipping them changes the log-likelihood by up "
            f"to {abs(shift).max():.2g}. Use the kernel 'gibbs', which has none.",
        )
