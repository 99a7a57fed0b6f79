"""`fit`: from observations to a posterior, by any of the three methods."""

from collections.abc import Mapping, Sequence

from bayesdd.basis.mesh import Mesh
from bayesdd.data.observations import Observations
from bayesdd.inference.closed_form import fit_fixed, fit_uniform
from bayesdd.inference.hyperparameters import HYPERPARAMETERS, Choice
from bayesdd.inference.posterior import Posterior, announced
from bayesdd.inference.problem import Constraint
from bayesdd.inference.settings import FitSettings, Sampling


def fit(
    data: Observations,
    method: str = "nuts",
    *,
    hyperparameters: Mapping[str, Choice] | None = None,
    kernel: str = "paper",
    mean: str = "zero",
    constraints: Sequence[Constraint] = (),
    mesh: Mesh | None = None,
    seed: int = Sampling.seed,
    chains: int = Sampling.chains,
    draws: int | None = None,
    tune: int = Sampling.tune,
    target_accept: float = Sampling.target_accept,
    progress: bool = True,
) -> Posterior:
    """Reconstruct the double distribution from data of one channel, z and ts.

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
    seed
        The same seed gives the same result. Each channel, z and ts gets its own stream from it.
    chains, draws, tune, target_accept
        For NUTS; `draws` and `tune` are per chain, and `draws` defaults to 500. Unless `draws` is given,
        chains that fail the diagnostics are run once more, longer and with smaller steps, and the summary says so.
        "fixed" makes chains × draws independent draws, by default 4 × 250.
    """
    settings = FitSettings(
        method=method,
        hyperparameters=hyperparameters or {},
        kernel=kernel,
        mean=mean,
        constraints=constraints,
        mesh=mesh,
        sampling=Sampling(seed=seed, chains=chains, draws=draws, tune=tune, target_accept=target_accept),
    )
    return fit_with(data, settings, progress=progress)


def fit_with(data: Observations, settings: FitSettings, *, progress: bool) -> Posterior:
    if settings.method == "nuts" and len(settings.fixed) < len(HYPERPARAMETERS):
        from bayesdd.inference.nuts import fit_nuts  # only this method pays for importing PyMC

        return announced(fit_nuts(data, settings, progress=progress))
    problem = settings.problem(data)
    if settings.method == "uniform":
        return announced(fit_uniform(problem, settings, progress=progress))
    return announced(fit_fixed(problem, settings))
