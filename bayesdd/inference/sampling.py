"""`sample`: NUTS on a model of the user's own."""

from dataclasses import asdict
from functools import partial

import pymc as pm

from bayesdd.docstrings import documented
from bayesdd.errors import InputError
from bayesdd.inference.joint import check_one_channel
from bayesdd.inference.methods import nuts
from bayesdd.inference.model.compilation import CompiledModel
from bayesdd.inference.model.inferring import sampled_trees
from bayesdd.inference.model.registry import process_of, processes_of
from bayesdd.inference.settings import Sampling, Storage
from bayesdd.options.declaration import picked
from bayesdd.posterior.posterior import Posterior, with_warnings

# More than `fit` needs, since nothing is known of the model.
_TUNE = 250


@documented
def sample(
    model: pm.Model | None = None,
    *,
    seed: int = Sampling.seed,
    chains: int = Sampling.chains,
    draws: int | None = None,
    tune: int = _TUNE,
    target_accept: float = Sampling.target_accept,
    progress: bool = True,
) -> Posterior:
    """Run NUTS on a PyMC model of your own that holds one `MarginalDD` or `LatentDD`.

    Parameters
    ----------
    $pymc_model $seed $chains $draws $tune $target_accept $progress

    Returns
    -------
    Posterior
        The draws of the double distribution and of the model's variables, as from `fit`.
    """
    sampling, model = Sampling(**picked(Sampling, locals())), pm.modelcontext(model)
    check_one_channel(process_of(model).problem, "sample_all")
    return next(iter(_posteriors(model, sampling, progress).values()))


@documented
def sample_all(
    model: pm.Model | None = None,
    *,
    seed: int = Sampling.seed,
    chains: int = Sampling.chains,
    draws: int | None = None,
    tune: int = _TUNE,
    target_accept: float = Sampling.target_accept,
    progress: bool = True,
) -> dict[str, Posterior]:
    """Run NUTS on a PyMC model with several double distributions, each in a nested model of its own.

    Parameters
    ----------
    $pymc_model $seed $chains $draws $tune $target_accept $progress

    Returns
    -------
    dict[str, Posterior]
        The posterior of each double distribution, under the name of its nested model; with the sea, of its channel.
    """
    sampling = Sampling(**picked(Sampling, locals()))
    return _posteriors(pm.modelcontext(model), sampling, progress)


def _posteriors(model: pm.Model, sampling: Sampling, progress: bool) -> dict[str, Posterior]:
    processes = processes_of(model)
    if not model.free_RVs:
        raise InputError("this model has nothing to sample. Give a hyperparameter a prior, or use fit(method='fixed').")
    compiled = CompiledModel(model, progress=progress)
    sampler = partial(nuts.sample_hyperparameters, whitened=False)
    trees = sampled_trees(model, compiled, sampler, sampling, Storage(), lambda _: asdict(sampling), progress)
    names = [
        name
        for prefix, process in processes.items()
        for name in (process.problem.channels if "sea" in process.problem.joint else [prefix])
    ]
    return {name: with_warnings(Posterior(tree)) for name, tree in zip(names, trees, strict=True)}
