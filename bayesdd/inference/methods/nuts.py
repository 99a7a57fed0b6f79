"""The method `nuts`: sampling the hyperparameters with nutpie."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc
from threadpoolctl import threadpool_limits

from bayesdd.errors import InputError
from bayesdd.inference.model.log_density import LogDensity
from bayesdd.inference.model.mode import Density, normal_at_mode
from bayesdd.inference.settings import Sampling
from bayesdd.likelihood.draws import generator
from bayesdd.machine.cores import available_cores
from bayesdd.messages.progress import progress_bar
from bayesdd.posterior.diagnostics import as_record, convergence_of
from bayesdd.vocabulary.arrays import Floats

_LONGER, _CAREFUL_ACCEPT, _AGAINST_DIVERGENCES = 3, 0.95, (0.95, 0.99)
_NEAR_MISS = 1.02  # an R̂ that short chains reach by chance


class SamplerRun(NamedTuple):
    trace: xr.DataTree
    record: dict[str, Any]  # the method that ran, its diagnostics, and any notes


def sample_hyperparameters(
    density: LogDensity, name: str, sampling: Sampling, progress: bool, *, whitened: bool = True
) -> SamplerRun:
    """The default run is short, and now and then fails by chance; a more careful one then follows.

    `whitened` suits a posterior that its mode describes, as those of the built-in models are; a funnel is not one.
    """
    names = [variable.name for variable in density.model.free_RVs]
    trace = _run(density, name, sampling, progress, whitened=whitened)
    convergence = convergence_of(trace, names)
    if sampling.draws is not None or not convergence.failures:
        return SamplerRun(trace, {"method": "nuts"} | as_record(convergence))
    first = f"A first run failed ({'; '.join(convergence.failures)})."
    # The likelihood has steep walls where the prior falls too fast with -t to reach the data.
    for accept in (each for each in _AGAINST_DIVERGENCES if each > sampling.target_accept):
        if not convergence.divergences:
            break
        sampling = replace(sampling, target_accept=accept)
        trace = _run(density, name, sampling, progress, whitened=whitened, stream=f"steps for {accept}")
        first += f" It was repeated with target_accept = {sampling.target_accept:g}."
        if not (convergence := convergence_of(trace, names)).failures:
            return SamplerRun(trace, {"method": "nuts", "notes": [first]} | as_record(convergence))
    if not convergence.divergences and convergence.rhat < _NEAR_MISS:
        both = _joined(trace, _run(density, name, sampling, progress, whitened=whitened, stream="more nuts"))
        if not (together := convergence_of(both, names)).failures:
            note = (
                f"{first} A second as long was added; the diagnostics are those of both, and every other draw is kept."
            )
            return SamplerRun(thinned(both, 2), {"method": "nuts", "notes": [note]} | as_record(together))
    careful = replace(
        sampling,
        draws=_LONGER * sampling.draws_for("nuts"),
        tune=_LONGER * sampling.tune,
        target_accept=max(sampling.target_accept, _CAREFUL_ACCEPT),
    )
    trace = thinned(_run(density, name, careful, progress, whitened=False), _LONGER)
    note = (
        f"{first} This is another, {_LONGER} times as long and "
        f"thinned by {_LONGER}, with target_accept = {careful.target_accept:g}."
    )
    return SamplerRun(trace, {"method": "nuts", "notes": [note]} | as_record(convergence_of(trace, names)))


def thinned(trace: xr.DataTree, step: int) -> xr.DataTree:
    groups = {name: group.to_dataset().thin(draw=step) for name, group in trace.children.items()}
    # A divergence among the draws that are dropped still counts.
    diverged = trace["sample_stats"]["diverging"].coarsen(draw=step, boundary="pad").max()
    groups["sample_stats"]["diverging"] = diverged.dims, diverged.values.astype(bool)
    draws = np.arange(diverged.sizes["draw"])
    return xr.DataTree.from_dict({name: group.assign_coords(draw=draws) for name, group in groups.items()})


def _joined(first: xr.DataTree, second: xr.DataTree) -> xr.DataTree:
    """One after the other in each chain. R̂ splits chains in half, so it still compares every run of every chain."""
    groups = {name: xr.concat([first[name].dataset, second[name].dataset], "draw") for name in first.children}
    return xr.DataTree.from_dict(
        {name: group.assign_coords(draw=np.arange(group.sizes["draw"])) for name, group in groups.items()}
    )


def _run(
    density: LogDensity, name: str, sampling: Sampling, progress: bool, *, whitened: bool, stream: str = "nuts"
) -> xr.DataTree:
    total = sampling.chains * (sampling.tune + sampling.draws_for("nuts"))
    for_nutpie = _for_nutpie(density, density.with_gradient(), whitened)
    # The chains fill the cores; threads inside BLAS would only fight them.
    with threadpool_limits(1), progress_bar(f"{name}: sampling", total, show=progress) as report:
        sampler = nutpie.sample(
            for_nutpie,
            seed=int(generator(sampling.seed, stream).integers(2**63)),
            chains=sampling.chains,
            cores=min(sampling.chains, available_cores()),
            draws=sampling.draws_for("nuts"),
            tune=sampling.tune,
            target_accept=sampling.target_accept,
            adaptation="diag" if whitened else "low_rank",
            save_warmup=False,
            progress_bar=False,
            progress_callback=lambda chains: report(sum(chain.finished_draws for chain in chains)),
            # Left to block, nutpie answers Ctrl-C with a truncated trace, which would then be saved.
            blocking=False,
        )
        try:
            trace = sampler.wait()
        except KeyboardInterrupt:
            sampler.cancel()
            raise
        except RuntimeError as error:
            raise InputError(
                f"{name}: the sampler stopped ({error}). If the log-density is not finite where it starts, check "
                "the priors' ranges and the size of the errors, or use the kernel 'gibbs'."
            ) from error
        report(total)
    return density.trace(np.asarray(trace["posterior"]["position"]), trace["sample_stats"].to_dataset())


def _for_nutpie(density: LogDensity, function: Density, whitened: bool) -> Any:
    """`whitened` gives the sampler coordinates in which the posterior is a unit normal near its mode."""
    centre, root, size = np.zeros(len(density.centre)), np.ones(1), len(density.centre)
    if whitened:
        with threadpool_limits(1), np.errstate(all="ignore"):
            centre, covariance = normal_at_mode(function, density.start(0))
        root = np.linalg.cholesky(covariance)

    def position(coordinates: Floats) -> Floats:
        return centre + (root @ coordinates if whitened else coordinates)

    def transformed(coordinates: Floats) -> tuple[float, Floats]:
        logp, gradient = function(position(coordinates))
        return logp, gradient @ root if whitened else gradient

    return from_pyfunc(
        size,
        lambda: transformed,
        lambda *_: lambda coordinates: {"position": position(coordinates)},
        [np.dtype(float)],
        [(size,)],
        ["position"],
        make_initial_point_fn=lambda seed: (
            np.linalg.solve(root, density.start(seed) - centre) if whitened else density.start(seed)
        ),
    )
