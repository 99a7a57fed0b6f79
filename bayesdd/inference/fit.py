"""`fit`: from observations to a posterior, by any method."""

import importlib
from collections.abc import Mapping, Sequence

import xarray as xr

from bayesdd.basis.mesh import Mesh
from bayesdd.data.observations import Observations
from bayesdd.inference.settings import FitSettings, Sampling
from bayesdd.likelihood.problem import Problem
from bayesdd.posterior.posterior import Posterior, with_warnings
from bayesdd.prior.constraints import Constraint
from bayesdd.prior.hyperparameters import Choice


def fit(
    data: Observations,
    method: str = "nuts",
    *,
    hyperparameters: Mapping[str, Choice] | None = None,
    kernel: str | None = None,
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
    spacing_power: float = FitSettings.spacing_power,
    physical_mass: float = FitSettings.physical_mass,
    quartic_mass: bool = False,
    hadron_mass: float = FitSettings.hadron_mass,
    particle: int = FitSettings.particle,
) -> Posterior:
    """Reconstruct the double distribution of one channel and, unless they are `joint`, one z, ts and ensemble.

    Parameters
    ----------
    method
        "nuts" infers the hyperparameters. "laplace" finds the same posterior faster, by importance sampling around
        its mode, and runs NUTS if its weights are poor. "fixed" keeps the paper's baseline and is a closed form.
        "uniform" is the paper's scheme: 100 sets from its ranges, with 10 draws each.
    hyperparameters
        For any of sigma, gamma, delta, eta, l_beta, l_alpha, l_t, mass, roughness and scatter: a number that fixes
        it, or, for "nuts" and "laplace", a prior such as `{"distribution": "LogNormal", "mu": -1.0, "sigma": 0.4}`.
    kernel
        "extended", "paper", or "gibbs" for the form of the paper's that is always positive semidefinite. The default
        is "extended", but "paper" for "fixed" and "uniform", and for a call that sets any of the paper's seven
        hyperparameters and neither mass nor roughness.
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
        "ensembles" fits all ensembles at once: the physical
        double distribution, plus effects of the pion mass, the spacing and the volume, of the sizes pion_mass_size,
        spacing_size and volume_size. They combine, as in `("z", "ensembles")`. Each correction has a shape of its
        own, and its size is a hyperparameter, relative to sigma.
    spacing
        The lattice spacing in fm, for a joint fit of z whose data lack that column.
    reduced_ratio
        For joint fits of H-: the data are exactly 1 at ν = ν̄ = t = 0. The corrections vanish there, and a joint fit
        of z or of ensembles imposes A_{1,0}(0) = 1.
    spacing_power, physical_mass, quartic_mass
        For a joint fit of ensembles: the power of the spacing, the physical pion mass in GeV, and whether there is a
        term in m_π⁴, of the size quartic_size, beside that in m_π².
    hadron_mass, particle
        The hadron's mass in GeV, and its number in the PDG's scheme; by default a nucleon's. The mass tells which
        Compton form factors are `unphysical`, and the number goes into an LHAPDF set.
    seed
        The same seed and data give the same result. Fits of other data get other random numbers from it.
    chains, draws, tune, target_accept
        For NUTS; `draws` and `tune` are per chain, and `draws` defaults to 500. Unless `draws` is given,
        chains that fail the diagnostics are run once more, longer and with smaller steps, and the summary says so.
        "laplace" and "fixed" make chains × draws independent draws, by default 4 × 250.
    """
    settings = FitSettings.of_call(locals())
    return with_warnings(Posterior(fit_trees(settings.problems([data]), settings, progress=progress)[0]))


def fit_trees(problems: Sequence[Problem], settings: FitSettings, *, progress: bool) -> list[xr.DataTree]:
    """Fit each problem, and return its ArviZ DataTree. There are several only when they are pooled."""
    has_priors = settings.pooled or any(isinstance(each, Mapping) for each in settings.choices(problems[0]).values())
    method = "fixed" if settings.infers and not has_priors else settings.method
    # Imported now, so that only the methods that need PyMC pay for it.
    module = importlib.import_module(f"bayesdd.inference.methods.{method}")
    return module.fit_problems(problems, settings, progress=progress)
