"""`fit`: from observations to a posterior, by any method."""

import importlib
from collections.abc import Mapping, Sequence

import xarray as xr

from bayesdd.basis.mesh import Mesh
from bayesdd.data.observations import Observations
from bayesdd.docstrings import documented
from bayesdd.inference.joint import check_one_channel
from bayesdd.inference.settings import FitSettings, Sampling
from bayesdd.likelihood.problem import Problem
from bayesdd.posterior.posterior import Posterior, with_warnings
from bayesdd.prior.constraints import Constraint
from bayesdd.prior.hyperparameters import Choice


@documented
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
    matching: str = FitSettings.matching,
    matching_in_band: bool = True,
) -> Posterior:
    """Reconstruct the double distribution (DD) of one channel from lattice data.

    The DD has a Gaussian-process prior, and every datum is linear in it. GPDs, moments and amplitudes then follow from
    the draws of the DD, through the methods of the result.

    Parameters
    ----------
    data
        The observations of one channel and, unless they are fitted `joint`, of one separation z, one excited-state cut
        ts and one ensemble. `Observations.split` divides a larger table into such parts.
    $method $model_options $constraints $fit_mesh $hadron_mass_and_particle $matching
    seed
        The same seed and data give the same result. Fits of other data get other random numbers from it.
    $chains $draws $tune $target_accept $progress

    Returns
    -------
    Posterior
        The draws of the DD, with the diagnostics of the fit. Print it to read its summary and its warnings.

    Notes
    -----
    The methods "laplace" and "fixed" make chains × draws independent draws, by default 4 × 250.

    Examples
    --------
    $example_fit
    >>> posterior.gpd([0.2, 0.5], xi=0.25, t=-0.5, mu=2.0).dims
    ('chain', 'draw', 'x')
    """
    settings = FitSettings.of_call(locals())
    (problem,) = settings.problems([data])
    check_one_channel(problem, "fit_hadron")
    return with_warnings(Posterior(fit_trees([problem], settings, progress=progress)[0]))


def fit_trees(problems: Sequence[Problem], settings: FitSettings, *, progress: bool) -> list[xr.DataTree]:
    """Fit one problem, or several that are pooled, and return the ArviZ DataTree of each channel."""
    has_priors = settings.pooled or any(isinstance(each, Mapping) for each in settings.choices(problems[0]).values())
    method = "fixed" if settings.infers and not has_priors else settings.method
    # Imported now, so that only the methods that need PyMC pay for it.
    module = importlib.import_module(f"bayesdd.inference.methods.{method}")
    return module.fit_problems(problems, settings, progress=progress)
