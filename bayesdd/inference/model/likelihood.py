"""The terms of a process as the likelihood of its data, in the current PyMC model."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdd.arrays import Tensor, is_symbolic
from bayesdd.basis.rows import Rows
from bayesdd.covariance.kronecker import Covariance
from bayesdd.covariance.rank_one import RankOne
from bayesdd.covariance.symbolic import among
from bayesdd.inference.model.evaluation import UNCOMPILED, has_improper_prior
from bayesdd.inference.model.registry import RegisteredProcess
from bayesdd.inference.model.samples import BASIS_DRAWS
from bayesdd.likelihood.compression import is_worth_compressing
from bayesdd.likelihood.density.marginal import Marginal, observe
from bayesdd.likelihood.sample import HyperparameterSample
from bayesdd.prior.terms import DD, RowKind


def add_marginal_likelihood(process: RegisteredProcess) -> Tensor:
    model, problem, design = pm.modelcontext(None), process.problem, process.problem.design
    rows = {term.rows: process.rows(term.rows, design.rows(term)) for term in process.terms.values()}
    # Terms that differ only in their weight need their covariance once.
    weights: dict[tuple[Covariance | RankOne, RowKind], list[Tensor]] = {}
    for name, term in process.terms.items():
        columns = {key: process.data(f"{name}_{key}", column) for key, column in design.columns_for(term).items()}
        weights.setdefault((term.covariance, term.rows), []).append(term.weight.at(columns, pt) * columns["seen"])

    def signal(positions: Tensor) -> Tensor:
        parts = []
        for (covariance, kind), shared in weights.items():
            own, weight = rows[kind], pt.stack([each[positions] for each in shared])
            chosen = Rows(own.plane, own.index[positions], own.t[positions])
            parts.append(weight.T @ weight * among(covariance, chosen, partial(process.data, kind)))
        return pt.add(*parts) if len(parts) > 1 else parts[0]

    mean = np.zeros(problem.mesh.shape) if process.terms[DD].mean is None else process.terms[DD].mean
    scatter = pt.atleast_1d(pt.as_tensor(process.scatter, dtype="float64"))
    can_compress = is_worth_compressing(len(problem.data)) and scatter.type.shape == (1,)
    kept, compressed = process.compress(_samples_of_prior(model.root, process) if can_compress else [])
    marginal = Marginal(
        error=process.data("error", problem.error),
        covariance=process.data("covariance", problem.covariance),
        scatter=scatter,
        exact_values=process.data("exact_values", problem.values[problem.exact]),
        mean=rows["matched"].apply(mean if is_symbolic(mean) else process.data("prior_mean", mean)),
        signal=signal(slice(None)),
        kept_signal=signal(kept),
    )
    value = process.data("value", problem.data.value)
    return observe(marginal, compressed, value, model.name_for("point"), constrained=bool(problem.constraints))


def _samples_of_prior(model: pm.Model, process: RegisteredProcess) -> Iterable[HyperparameterSample]:
    """To choose a basis by; none where the prior cannot be drawn from."""
    if has_improper_prior(model):
        return []
    try:
        drawn = pm.draw(list(map(pt.as_tensor, process.expressions)), BASIS_DRAWS, random_seed=0, **UNCOMPILED)
    except NotImplementedError:  # a prior of the user's that has only a density
        return []
    return process.samples(zip(*drawn, strict=True))
