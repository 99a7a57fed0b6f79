"""`fit`: from observations to a posterior, by any method."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from bayesdd.basis.mesh import Mesh
from bayesdd.data.observations import Observations
from bayesdd.docstrings import documented
from bayesdd.errors import check_choice, check_type
from bayesdd.inference.choosing import specifications
from bayesdd.inference.joint import check_one_channel
from bayesdd.inference.methods import fixed, uniform
from bayesdd.inference.settings import FitSettings, Sampling
from bayesdd.inference.specification import Specification
from bayesdd.options.declaration import declared
from bayesdd.posterior.posterior import Posterior, with_warnings
from bayesdd.prior.constraints import Constraint
from bayesdd.prior.hyperparameters import Choice, is_free
from bayesdd.prior.kernels import Kernel
from bayesdd.prior.means import Mean
from bayesdd.prior.terms import Term, TermTable, channels_of


@documented
def fit(
    data: Observations,
    method: str = "nuts",
    *,
    hyperparameters: Mapping[str, Choice] | None = None,
    kernel: str | Kernel | None = None,
    mean: str | Mean = "zero",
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
    hadron_mass: float | None = None,
    particle: int = FitSettings.particle,
    matching: str = FitSettings.matching,
    matching_in_band: bool = True,
    terms: Mapping[str, Term | None] | None = None,
    alpha_s: float = FitSettings.alpha_s,
    active_flavours: int | str = FitSettings.active_flavours,
    physical_sources: Sequence[str] = (),
) -> Posterior:
    """Reconstruct the double distribution (DD) of one channel from lattice data.

    The DD has a Gaussian-process prior, and every datum is linear in it. GPDs, moments and amplitudes then follow from
    the draws of the DD, through the methods of the result.

    Parameters
    ----------
    data
        The observations of one channel and, unless they are fitted `joint`, of one separation z, one excited-state cut
        ts and one ensemble. `Observations.split` divides a larger table into such parts.
    $method $model_options $constraints $fit_mesh $hadron_mass_and_particle $matching $coupling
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
    (specification,) = specifications(settings.problems([data]), settings)
    check_one_channel(specification.problem, "fit_hadron")
    return with_warnings(Posterior(fit_trees([specification], settings, progress=progress)[0]))


def default_terms(data: Observations, **options: Any) -> TermTable:
    """The terms that `fit` would use, by name. They print as a table, and `dataclasses.replace` changes one.

    Parameters
    ----------
    data
        The observations, as for `fit` or `fit_hadron`. If they need several fits, a term that not all of these have
        names its channels in its `where`. One that differs between them is shown as the first of them has it.
    **options
        Any arguments of `fit`.

    Returns
    -------
    dict[str, Term]
        Passing them back as `terms`, with the same options, changes nothing.

    Examples
    --------
    >>> import bayesdd
    >>> data = bayesdd.simulate(channels=["H-"], separations=[3, 5], ts=[3], pairs=12)
    >>> list(bayesdd.default_terms(data, joint="z"))
    ['dd', 'power_correction', 'discretisation', 'matching_uncertainty']
    """
    for name in options:
        check_choice("option", name, [*declared(FitSettings), *declared(Sampling), "mesh", "progress", "mu"])
    settings = FitSettings.of_call(options)
    check_type("data", data, Observations, "what bayesdd.read or from_arrays returns")
    fits, table = specifications(settings.problems(data.split(joint=settings.joint)), settings), TermTable()

    def in_channels(term: Term, channels: list[str]) -> Term:
        return replace(term, where={**(term.where or {}), "channel": list(dict.fromkeys(channels))})

    for name in dict.fromkeys(name for each in fits for name in each.terms):
        own = [(each.terms[name], each.problem.channels) for each in fits if name in each.terms]
        first = own[0][0]
        alike = [(term, channels) for term, channels in own if in_channels(term, []) == in_channels(first, [])]
        seen_in = [each for term, channels in alike for each in channels_of(term, channels)]
        table[name] = first if [term for term, _ in own] == [first] * len(fits) else in_channels(first, seen_in)
    return table


def fit_trees(specified: Sequence[Specification], settings: FitSettings, *, progress: bool) -> list[xr.DataTree]:
    """Fit one model, or several that are pooled, and return the ArviZ DataTree of each channel."""
    if settings.method == "uniform":
        return uniform.trees(specified[0], settings, progress=progress)
    if not (settings.pooled or any(map(is_free, specified[0].choices.values()))):
        (model,) = specified
        return fixed.trees(
            model.sample(model.choices), model.choices, model.settings, settings.sampling, settings.storage
        )
    # Imported now, so that only the methods that need PyMC pay for it.
    from bayesdd.inference.model.building import new_model
    from bayesdd.inference.sampling import sampled_trees

    return sampled_trees(
        new_model(specified, pooled=settings.pooled), settings.method, settings.sampling, settings.storage, progress
    )
