"""The simulated data of one round, and the values that they stand for."""

from dataclasses import replace

import numpy as np

from bayesdd.basis.mesh import is_forward
from bayesdd.data.observations import Observations
from bayesdd.data.points import Points
from bayesdd.inference.choosing import Chooser
from bayesdd.inference.settings import FitSettings
from bayesdd.prior.hyperparameters import is_free
from bayesdd.simulation.amplitudes import Campaign
from bayesdd.simulation.effects import biased_values, effect_values
from bayesdd.simulation.resampling import noise_like, shifted
from bayesdd.simulation.truths import true_values
from bayesdd.studies.closure.settings import Round
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.channels import CHANNELS

_GAPS = 0.3, 0.9  # of the excited states, in lattice units: from a nucleon with a pion to a radial excitation


def noise_of(task: Round, rng: np.random.Generator) -> Observations:
    """Data whose truth is zero."""
    closure = task.closure
    if closure.like:
        return noise_like(closure.like[task.turn[0]], closure.true_covariances[task.turn[0]], rng)
    methods, is_d_term = set(closure.methods), CHANNELS[task.channel].is_d_term
    design = Campaign(
        channels=("E+" if is_d_term else task.channel,),
        pairs=closure.pairs,
        separations=Campaign.separations if "joint-z" in methods else (5, 6) if "quadrature" in methods else (5,),
        ts=Campaign.ts if methods & {"quadrature", "joint-ts"} else (3,),
        ensembles=(closure.ensembles or ["five"]) if closure.has_ensembles else (),
    )
    noise = design.measure(np.zeros(len(design.points)), rng, "a closure round", closure.mesh)
    if is_d_term:
        noise = noise[noise.points["nubar"] != 0]
        columns = {**noise.points.columns, "nu": np.zeros(len(noise))}
        return replace(noise, points=replace(noise.points.in_channel(task.channel), columns=columns))
    return noise[noise.points["nubar"] == 0] if is_forward(closure.mesh) else noise


def with_effects(task: Round, truth: str, points: Points, rng: np.random.Generator) -> Floats:
    """The true value of each point, with the power correction and the contamination that the study injects."""
    closure, theory = task.closure, task.closure.fit.theory
    values = (
        biased_values(truth, points, rng, theory, closure.fit.physical_sources)
        if closure.fit.has_sources
        else true_values(truth, points, theory=theory)
    )
    if not closure.power_correction and not closure.contamination:
        return values
    share = closure.power_correction * (points["z"] / 0.5) ** 2
    share += closure.contamination * np.exp(-rng.uniform(*_GAPS) * (points["ts"] - points["ts"].min()))
    return values + share * effect_values(task.shape, truth, points, values, int(rng.integers(2**31)), theory)


def from_prior(
    noise: Observations, settings: FitSettings, targets: Points, rng: np.random.Generator
) -> tuple[Observations, Floats, dict[str, float]]:
    """The data, the targets' true values, and the hyperparameters that have a prior."""
    from bayesdd.inference.model.distributions import drawn_from  # imports PyMC

    model = Chooser(settings, settings.problem(noise)).specification()
    free = {name: float(drawn_from(choice, 1, rng)[0]) for name, choice in model.choices.items() if is_free(choice)}
    sample = model.sample({**model.choices, **free})
    fields = {name: term.draw(1, rng)[0] for name, term in sample.terms.items()}
    signal, truth = (
        np.sum(list(each.values(sample.terms, fields).values()), axis=0)
        for each in (model.problem.design, model.problem.design_of(targets))
    )
    return shifted(noise, signal + sample.scatter * noise.error * rng.standard_normal(len(noise))), truth, free
