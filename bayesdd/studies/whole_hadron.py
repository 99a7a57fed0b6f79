"""`fit_hadron`: all channels in one call."""

from collections.abc import Mapping, Sequence

from bayesdd.basis.mesh import Mesh
from bayesdd.data.design_matrix import check_scale
from bayesdd.data.observations import Observations
from bayesdd.errors import InputError, check_type
from bayesdd.inference.fit import fit_trees
from bayesdd.inference.settings import FitSettings, Sampling
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.posterior.posterior import Posterior, with_warnings
from bayesdd.prior.constraints import Constraint
from bayesdd.prior.hyperparameters import Choice
from bayesdd.prior.kernels import Kernel
from bayesdd.prior.means import Mean
from bayesdd.prior.terms import Term
from bayesdd.results.hadron import Hadron
from bayesdd.results.saved import can_be_matched, scale_of_flavours
from bayesdd.studies.fits import plan_jobs


@explains_lack_of_memory
def fit_hadron(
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
    pooled: bool = False,
    mu: float | None = None,
    terms: Mapping[str, Term | None] | None = None,
    alpha_s: float = FitSettings.alpha_s,
    active_flavours: int | str = FitSettings.active_flavours,
    physical_sources: Sequence[str] = (),
) -> Hadron:
    """Fit all the channels of `data`, one after the other, and return them as one object.

    Parameters
    ----------
    data
        The observations. Unless they are fitted `joint`, they have one z, one ts and one ensemble for each channel.
    method, hyperparameters, kernel, mean, constraints, mesh, joint, spacing, reduced_ratio, seed, chains, draws
        As in `fit`.
    tune, target_accept, progress, spacing_power, physical_mass, quartic_mass, hadron_mass, particle, matching
        As in `fit`.
    matching_in_band, terms, alpha_s, active_flavours, physical_sources
        As in `fit`.
    pooled
        Whether the shapes of several channels' kernels are partly pooled. Their data are taken as independent.
    mu
        The MS-bar scale of the results in GeV. By default it is 2 GeV, if all the fits can be taken there.

    Returns
    -------
    Hadron
        One `Posterior` for each channel. With the sea, both channels of every GPD in the data are there.

    Examples
    --------
    >>> import bayesdd
    >>> mesh = bayesdd.Mesh(n_beta=10, n_alpha=6, n_t=5)  # coarse, to be quick
    >>> data = bayesdd.simulate(channels=["H+", "E+"], separations=[4], ts=[3], pairs=12, mesh=mesh)
    >>> hadron = bayesdd.fit_hadron(data, "fixed", draws=25, progress=False)
    >>> hadron.moment("E", 2, t=-0.5).dims
    ('chain', 'draw')
    """
    settings = FitSettings.of_call(locals())
    check_type("data", data, Observations, "what bayesdd.read or from_arrays returns")
    jobs = plan_jobs(data.split(joint=settings.joint), settings)
    labels = [label for job in jobs for label in job.labels]
    if len({label.channel for label in labels}) < len(labels):
        raise InputError(
            f"{data.source}: a hadron has one fit of each channel, but these need: {'; '.join(map(str, labels))}. "
            "Select one z, ts and ensemble, or set joint."
        )
    for label in labels:
        check_scale(label, mu, settings.theory)
    if mu is None and all(can_be_matched(label, settings.theory) for label in labels):
        mu = scale_of_flavours(labels if "flavours" in settings.joint else [])
    trees = [tree for job in jobs for tree in fit_trees(job.models, job.settings, progress=progress)]
    return Hadron([with_warnings(Posterior(tree)) for tree in trees], mu=mu)
