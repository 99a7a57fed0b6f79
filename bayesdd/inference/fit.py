"""`fit`: from observations to a posterior, by any of the three methods."""

from collections.abc import Mapping, Sequence

import xarray as xr

from bayesdd.basis.mesh import Mesh
from bayesdd.data.observations import Observations
from bayesdd.inference.methods.fixed import fit_fixed
from bayesdd.inference.methods.uniform import fit_uniform
from bayesdd.inference.settings import FitSettings, Sampling
from bayesdd.posterior.posterior import Posterior, announced
from bayesdd.prior.constraints import Constraint
from bayesdd.prior.hyperparameters import Choice


def fit(
    data: Observations,
    method: str = "nuts",
    *,
    hyperparameters: Mapping[str, Choice] | None = None,
    kernel: str = "paper",
    mean: str = "zero",
    constraints: Sequence[Constraint] = (),
    mesh: Mesh | None = None,
    joint: str | Sequence[str] = (),
    spacing: float = FitSettings.spacing,
    reduced_ratio: bool = True,
    seed: int = Sampling.seed,
    chains: int = Sampling.chains,
    draws: int | None = None,
    tune: int = Sampling.tune,
    target_accept: float = Sampling.target_accept,
    progress: bool = True,
) -> Posterior:
    """Reconstruct the double distribution from data of one channel and, unless they are `joint`, one z and ts.

    Parameters
    ----------
    method
        "nuts" infers the hyperparameters. "fixed" keeps the paper's baseline and is a closed form.
        "uniform" is the paper's scheme: 100 sets from its ranges, with 10 draws each.
    hyperparameters
        For any of sigma, gamma, delta, eta, l_beta, l_alpha, l_t and scatter: a number that fixes it, or,
        for "nuts", a prior such as `{"distribution": "LogNormal", "mu": -1.0, "sigma": 0.4}`.
    kernel
        "paper", or "gibbs" for the form of it that is always positive semidefinite.
    mean
        "zero", or "radyushkin" for the paper's ansatz.
    constraints
        Table rows with exact values: `[{"n": 1, "k": 0, "t": 0, "value": 1}]` imposes A_{1,0}(0) = 1.
    mesh
        By default the one that the data were read with.
    joint
        "z" fits all separations at once: one MS-bar double distribution at 2 GeV, plus power corrections of size
        power_size · (z / 0.5 fm)² and discretisation effects of size discretisation_size · spacing / z. "ts" fits
        all cuts at once: a ground state, plus contamination_size · exp(-contamination_decay · (ts - first ts)).
        `("z", "ts")` does both. These four are hyperparameters too; the sizes are relative to sigma.
    spacing
        The lattice spacing in fm, for a joint fit of z.
    reduced_ratio
        For joint fits of H-: the data are exactly 1 at ν = ν̄ = t = 0. The corrections vanish there, and a joint fit
        of z imposes A_{1,0}(0) = 1.
    seed
        The same seed gives the same result. Each channel, z and ts gets its own stream from it.
    chains, draws, tune, target_accept
        For NUTS; `draws` and `tune` are per chain, and `draws` defaults to 500. Unless `draws` is given,
        chains that fail the diagnostics are run once more, longer and with smaller steps, and the summary says so.
        "fixed" makes chains × draws independent draws, by default 4 × 250.
    """
    settings = FitSettings.of_call(locals())
    settings.check_constraints_against([data])
    return announced(fit_trees([data], settings, progress=progress)[0])


def fit_trees(parts: Sequence[Observations], settings: FitSettings, *, progress: bool) -> list[xr.DataTree]:
    """The tree of each part. There are several only when they are pooled."""
    if settings.method == "nuts" and (settings.joint or settings.pooled or _has_priors(parts[0], settings)):
        from bayesdd.inference.methods.nuts import fit_nuts  # only this method pays for importing PyMC

        return fit_nuts(parts, settings, progress=progress)
    problem = settings.problem(parts[0])
    return [
        fit_uniform(problem, settings, progress=progress)
        if settings.method == "uniform"
        else fit_fixed(problem, settings)
    ]


def _has_priors(data: Observations, settings: FitSettings) -> bool:
    choices = settings.choices(data.label.channel, settings.mesh or data.mesh)
    return any(isinstance(choice, Mapping) for choice in choices.values())
