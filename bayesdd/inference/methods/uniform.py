"""The method `uniform`: the paper's sampling of hyperparameters, which the data do not weight."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import special
from threadpoolctl import threadpool_limits

from bayesdd.data.points import Points
from bayesdd.errors import InputError
from bayesdd.inference.methods.fixed import trees_of_sets
from bayesdd.inference.settings import FitSettings
from bayesdd.inference.specification import Specification
from bayesdd.likelihood.draws import generator, posterior_draws
from bayesdd.messages.progress import progress_bar
from bayesdd.posterior.tree import by_chain
from bayesdd.prior.hyperparameters import paper_ranges
from bayesdd.prior.terms import DD

# The paper's scheme, from its section "Assessment of model dependence".
_SETS, _DRAWS_PER_SET = 100, 10
_CUT_POINT = {"nu": [30.0], "t": [-0.8]}
_CUT_FACTOR = 1.5
_MOST_TRIALS = 50 * _SETS


def trees(model: Specification, settings: FitSettings, *, progress: bool) -> list[xr.DataTree]:
    problem, fixed = (
        model.problem,
        {name: model.choices[name] for name in settings.hyperparameters if name in model.choices},
    )
    rng = generator(settings.sampling.seed, problem.stream, "uniform")
    sets, trials = _accepted_sets(model, fixed, rng, progress=progress)
    # In random order: were it the same sets in every fit, the draws of independent data would be correlated.
    has_ansatz = rng.permutation(np.arange(_SETS) % 2 == 1)
    with_ansatz = replace(model, terms={**model.terms, DD: replace(model.terms[DD], mean="radyushkin")})
    samples = [
        (with_ansatz if ansatz else model).sample(values) for values, ansatz in zip(sets, has_ansatz, strict=True)
    ]
    draws = posterior_draws(model.dense, [(sample, _DRAWS_PER_SET) for sample in samples], rng)
    # The sets are not weighted by the data, so a left-out point is predicted by their plain mixture.
    draws["log_likelihood"][:] = special.logsumexp(draws["log_likelihood"], axis=0) - np.log(len(draws["dd"]))
    ranges = {
        name: {"distribution": "Uniform", "lower": lower, "upper": upper}
        for name, (lower, upper) in paper_ranges(problem.label.channel).items()
    }
    record = {**model.settings, **settings.sampling.record("uniform")} | {
        "hyperparameters": {**model.choices, **ranges, **fixed},
        "chains": 1,
        "draws": _SETS * _DRAWS_PER_SET,
        "mean": "half zero, half radyushkin",
        "sets": _SETS,
        "evidence": {"lacking": "the data do not weight the sets of the method uniform"},
        "discarded": 1 - _SETS / trials,
    }
    (tree,) = trees_of_sets(sets, samples, draws, record, settings.storage.prior_draws, rng)
    per_set = {"hyperparameter_set": np.arange(_SETS), "ansatz_mean": has_ansatz}
    tree["sample_stats"].update(by_chain({name: array.repeat(_DRAWS_PER_SET) for name, array in per_set.items()}, 1))
    return [tree]


def _accepted_sets(
    model: Specification, fixed: Mapping[str, float], rng: np.random.Generator, *, progress: bool
) -> tuple[list[dict[str, float]], int]:
    """Uniform draws whose band at large ν is not too much wider than the baseline's, and the number tried."""
    problem, channel = model.problem, model.problem.label.channel
    cut_point = Points.build(channel, _CUT_POINT, ["the cut of the method 'uniform'"])
    cut_row = {DD: problem.design_of(cut_point).dd_rows}

    def width(values: Mapping[str, float]) -> float:
        return float(model.sample(values).conditional.mean_and_sd(cut_row)[1][0])

    reference = dict(model.choices)
    accepted: list[dict[str, float]] = []
    with (
        threadpool_limits(1),
        progress_bar(f"{problem.label}: hyperparameter sets", _SETS, show=progress) as report,
    ):
        limit = _CUT_FACTOR * width(reference)
        for trial in range(1, _MOST_TRIALS + 1):
            drawn = {name: float(rng.uniform(*ends)) for name, ends in paper_ranges(channel).items()}
            if width(values := reference | drawn | dict(fixed)) <= limit:
                accepted.append(values)
                report(len(accepted))
            if len(accepted) == _SETS:
                return accepted, trial
    raise InputError(
        f"{problem.label}: only {len(accepted)} of {_MOST_TRIALS} hyperparameter sets pass the cut at ν = 30. "
        "The paper's ranges do not suit these data or settings: use the method 'nuts'."
    )
