"""`fit`: from observations to a posterior, by any method."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from bayesdd.basis.mesh import Mesh
from bayesdd.data.observations import Observations
from bayesdd.errors import check_choice, check_type
from bayesdd.inference.choosing import specifications
from bayesdd.inference.joint import check_one_channel
from bayesdd.inference.methods import fixed, uniform
from bayesdd.inference.settings import FitSettings, Sampling
from bayesdd.inference.specification import Specification
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.options.declaration import declared
from bayesdd.posterior.posterior import Posterior, with_warnings
from bayesdd.prior.constraints import Constraint
from bayesdd.prior.hyperparameters import Choice, is_free
from bayesdd.prior.kernels import Kernel
from bayesdd.prior.means import Mean
from bayesdd.prior.terms import Term, TermTable, channels_of


@explains_lack_of_memory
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
    method
        "nuts" infers the kernel's hyperparameters with the No-U-Turn sampler. "laplace" finds the same posterior
        faster, by importance sampling around its mode, and runs NUTS if its weights are poor. "fixed" keeps the
        baseline of the paper, arXiv:2604.21476, and is a closed form. "uniform" is the paper's scheme: 100 sets of
        hyperparameters from its ranges, with 10 draws each.
    hyperparameters
        For any of sigma, gamma, delta, eta, l_beta, l_alpha, l_t (GeV²), mass (GeV), roughness, slope_beta,
        slope_alpha, pole_order and scatter: a number that fixes it, or, where they are inferred, a prior such as
        `pm.Gamma.dist(4, 4)` or `{"distribution": "LogNormal", "mu": -1.0, "sigma": 0.4}`. `ExtendedKernel` explains
        them; scatter is further independent noise, in units of each point's error. The names in your own `terms`
        get their values or priors here too.
    terms
        Changes to the model's terms, which `default_terms` lists. A `Term` under a new name is added, one under a
        known name takes its place, and None removes it.
    kernel
        "extended", "paper", or "gibbs" for the form of the paper's that is always positive semidefinite. The
        default is "extended", but "paper" for the methods "fixed" and "uniform", and for a call that sets any
        of the paper's seven hyperparameters and none that only "extended" has. It may also be a kernel of your own.
    mean
        The prior mean: "zero", "radyushkin" for the paper's ansatz, or a function of `beta`, `alpha` and `t`.
    joint
        "z" fits all separations at once: one MS-bar double distribution at 2 GeV, plus power corrections of
        size power_size · (z / 0.5 fm)² and discretisation effects of size discretisation_size · spacing / z.
        "ts" fits all cuts at once: a ground state, plus contamination_size · exp(-contamination_decay · (ts -
        first ts)). "ensembles" fits all ensembles at once: the physical double distribution, plus effects of
        the pion mass, the spacing and the volume, of the sizes pion_mass_size, spacing_size and volume_size;
        a nucleon also has a pion cloud, of the size cloud_size.
        "sources" fits experiment and several calculations at once, by the column `source`: one physical double
        distribution at 2 GeV, and for each calculation a scatter and a discrepancy of its own (source_size), beside
        one that they share (shared_size); profile_size frees the dependence on ξ, tail_size allows a hard part in a
        soft double distribution, and a nucleon has its cloud.
        "sea" fits both channels of a GPD at once, as valence quarks plus antiquarks of the size sea_size; it needs
        `fit_hadron`. Among sources, the lattices share an error of sea_error_size times that.
        "flavours" fits the proton's u and d quarks at once, by the column `flavour`. Each has its own terms, and
        its own sigma, delta, mass and slope_beta, such as sigma_u; their charges 2 and 1 are imposed.
        They combine, as in `("z", "ensembles")`. Each correction has a shape of its own, and its size is a
        hyperparameter, relative to sigma.
    spacing
        The lattice spacing in fm, for a joint fit of z whose data lack that column.
    physical_sources
        In a joint fit of sources, the calculations that are extrapolated and whose errors are complete. They see
        the physical double distribution, as experiment does.
    reduced_ratio
        For joint fits of H-, whether the data are exactly 1 at ν = ν̄ = t = 0. The corrections then vanish
        there, and a joint fit of z, of ensembles or of sources imposes A_{1,0}(0) = 1.
    spacing_power, physical_mass, quartic_mass
        For a joint fit of ensembles: the power of the spacing, the physical pion mass in GeV, and whether there
        is a term in m_π⁴, of the size quartic_size, beside that in m_π².
    matching_in_band
        For a joint fit of z, whether the change to one loop, or to the other prescription, times a unit normal
        number, is a term of the model. It is then not fitted as a power correction, and the bands include it.
    constraints
        Table rows with exact values: `[{"n": 1, "k": 0, "t": 0, "value": 1}]` imposes A_{1,0}(0) = 1.
    mesh
        The `Mesh` that holds the double distribution; by default the one that the data were read with.
    hadron_mass, particle
        The hadron's mass in GeV, and its number in the Particle Data Group's scheme; by default a proton's. The
        mass tells which Compton form factors are `unphysical`, and the number goes into an LHAPDF set.
    matching
        "two-loop" matches at μ₀ = 4ħc/z and then evolves, all at two loops. The others have one loop: "resummed"
        matches at μ₀ = ħc/z, as the paper does, and "fixed-order" at 2 GeV.
    alpha_s
        The strong coupling at 2 GeV, from 0.15 to 0.5.
    active_flavours
        3, 4 or 5 at every scale, or "variable", with thresholds at 1.27 and 4.18 GeV.
    seed
        The same seed and data give the same result. Fits of other data get other random numbers from it.
    chains
        The number of chains.
    draws
        The number of draws for each chain; for NUTS it is 500 by default. Unless it is given, chains that fail
        the diagnostics are run again, longer or with smaller steps, and the summary says so.
    tune
        Warm-up steps for each chain.
    target_accept
        The acceptance rate that NUTS aims at, between 0 and 1. Raise it against divergences.
    progress
        Whether to show the progress of the work.

    Returns
    -------
    Posterior
        The draws of the DD, with the diagnostics of the fit. Print it to read its summary and its warnings.

    Notes
    -----
    The methods "laplace" and "fixed" make chains × draws independent draws, by default 4 × 250.

    Examples
    --------
    >>> import bayesdd
    >>> mesh = bayesdd.Mesh(n_beta=10, n_alpha=6, n_t=5)  # coarse, to be quick
    >>> data = bayesdd.simulate(channels=["H-"], separations=[4], ts=[3], pairs=12, mesh=mesh)
    >>> posterior = bayesdd.fit(data, "fixed", draws=25, progress=False)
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
