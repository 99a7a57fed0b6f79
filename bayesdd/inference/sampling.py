"""`sample`: NUTS on a model of the user's own."""

from dataclasses import asdict
from functools import partial

import pymc as pm

from bayesdd.errors import InputError
from bayesdd.inference.methods import nuts
from bayesdd.inference.model.compilation import CompiledModel
from bayesdd.inference.model.inferring import sampled_trees
from bayesdd.inference.model.registry import process_of, processes_of
from bayesdd.inference.settings import Sampling, Storage
from bayesdd.options.declaration import picked
from bayesdd.posterior.posterior import Posterior, with_warnings

# More than `fit` needs, since nothing is known of the model.
_TUNE = 250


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
    """Run NUTS on a model that holds a `MarginalDD` or a `LatentDD`; by default, the current one."""
    sampling, model = Sampling(**picked(Sampling, locals())), pm.modelcontext(model)
    process_of(model)  # refuses a model with several
    return next(iter(_posteriors(model, sampling, progress).values()))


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
    """`sample` for a model with several double distributions: the posterior of each, under its nested model's name."""
    sampling = Sampling(**picked(Sampling, locals()))
    return _posteriors(pm.modelcontext(model), sampling, progress)


def _posteriors(model: pm.Model, sampling: Sampling, progress: bool) -> dict[str, Posterior]:
    processes = processes_of(model)
    if not model.free_RVs:
        raise InputError("this model has nothing to sample. Give a hyperparameter a prior, or use fit(method='fixed').")
    compiled = CompiledModel(model, progress=progress)
    sampler = partial(nuts.sample_hyperparameters, whitened=False)
    trees = sampled_trees(model, compiled, sampler, sampling, Storage(), lambda _: asdict(sampling), progress)
    return {name: with_warnings(Posterior(tree)) for name, tree in zip(processes, trees, strict=True)}
