"""One round of a closure study."""

import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesdd.data.grids import grid_points
from bayesdd.data.joint import fitted_together, scale_of
from bayesdd.data.observations import Observations
from bayesdd.data.points import COMPTON_PARTS, Points, without_ensemble
from bayesdd.errors import BayesddWarning, ignoring
from bayesdd.inference.choosing import Chooser, specifications
from bayesdd.inference.fit import fit_trees
from bayesdd.inference.settings import FitSettings
from bayesdd.posterior.posterior import Posterior
from bayesdd.prior.constraints import constraint_points
from bayesdd.qcd.compton import highest_t
from bayesdd.results.hadron import Hadron, evaluator_of, hadron_of, radius_squared, true_hadron
from bayesdd.simulation.coverage import SPACING
from bayesdd.simulation.resampling import shifted
from bayesdd.simulation.truths import TRUTH_SCALE, seeded, true_values
from bayesdd.studies.closure.data import from_prior, noise_of, with_effects
from bayesdd.studies.closure.settings import IGNORING, PRIOR, Closure, Round
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.channels import CHANNELS
from bayesdd.vocabulary.labels import Label

_CENTRAL = {"z": 5 * SPACING, "ts": 3}
_ALTERNATIVES = {"z5ts4": {"z": 5 * SPACING, "ts": 4}, "z6ts3": {"z": 6 * SPACING, "ts": 3}}
_IMPACT_X = 0.2, 0.4, 0.6
# Positions on the grid of x, ξ and t.
_RANKED_POINTS = (1, 0, 1), (3, 2, 2), (5, 1, 0)

type Variables = dict[str, tuple[tuple[str, ...], Floats]]  # of a Dataset, each with its dimensions


def run_round(task: Round) -> xr.Dataset:
    """The truth, and each method's mean and band, for the GPD on the grid and what follows from it, at 2 GeV."""
    closure, grid = task.closure, task.closure.grid
    rng = np.random.default_rng([closure.fit.sampling.seed, zlib.crc32(task.truth.encode()), task.number])
    sampling = replace(closure.fit.sampling, seed=int(rng.integers(2**31)))
    settings = {method: replace(closure.settings_of(method), sampling=sampling) for method in closure.methods}
    with ignoring(BayesddWarning):  # poor fits and few samples are what is being measured
        noise = replace(noise_of(task, rng), regularisation=closure.regularisation)
        label = settings[closure.methods[0]].label_of(noise) if closure.like else Label(task.channel)
        quantities = _targets(task.channel, grid, noise.points, closure.fit.inputs.hadron_mass)
        targets = Points.concatenate(list(quantities.values())).with_columns(**label.ensemble)
        if task.truth == PRIOR:
            data, truth, drawn = from_prior(noise, settings[closure.methods[0]], targets, rng)
        else:
            model = seeded(task.truth, sampling.seed)
            data, truth = (
                shifted(noise, with_effects(task, model, noise.points, rng)),
                true_values(model, targets, theory=closure.fit.theory),
            )
            settings = {method: _true_to(model, task.channel, each, data) for method, each in settings.items()}
        fits = [
            _fit(method, each, data, task.channel, is_whole=bool(closure.like)) for method, each in settings.items()
        ]
        bands = [evaluator_of(each).band(targets) for each in fits]
    central = [each.posteriors[0] for each in fits]
    in_band = [[each.posteriors[0], *(other for (other,) in each.alternatives.values())] for each in fits]

    result = xr.Dataset(
        {
            **_labelled("true", truth, (), grid, quantities),
            **_labelled("mean", np.array([band.mean for band in bands]), ("fit_method",), grid, quantities),
            **_labelled("sd", np.array([band.width for band in bands]), ("fit_method",), grid, quantities),
            "converged": ("fit_method", [all(fit.converged for fit in each) for each in in_band]),
            "ran_nuts": ("fit_method", [any(fit.settings["method"] == "nuts" for fit in each) for each in in_band]),
            "chi2_per_point": ("fit_method", [each.residuals.chi2_per_point for each in central]),
            "channel": str(central[0].label) if closure.like else task.channel,
            "shape": task.shape if closure.power_correction or closure.contamination else "none",
        },
        grid | {"fit_method": list(closure.methods)},
    )
    if task.truth == PRIOR:
        result["rank"] = _ranks(central[0], targets, grid, truth, drawn, rng)
    elif len(grid["t"]) > 1:
        with ignoring(BayesddWarning):
            result = result.assign(_slopes(fits, model, TRUTH_SCALE if "mu" in targets.used_columns() else None))
    return result


def _targets(channel: str, grid: Mapping[str, Floats], measured: Points, hadron_mass: float) -> dict[str, Points]:
    lowest = [CHANNELS[channel].lowest_moment, CHANNELS[channel].lowest_moment + 2]
    inside = grid["t"][1:] if len(grid["t"]) > 1 else 0.0
    grids: dict[str, Mapping[str, Any]] = {
        # The D-term is judged as a function of α, which is x at ξ = 1.
        "gpd": {**grid, "xi": np.ones_like(grid["xi"])} if CHANNELS[channel].is_d_term else grid,
        "moment": {"n": lowest, "t": inside},
        "forward": {"n": lowest, "t": 0.0},
    }
    if allowed := [(xi, t) for xi in grid["xi"][1:] for t in grid["t"] if t <= highest_t(xi, hadron_mass)]:
        xi, t = (xr.DataArray(column, dims="pair") for column in np.transpose(allowed))
        grids |= {f"compton_{name}": {"compton": part, "xi": xi, "t": t} for name, part in COMPTON_PARTS.items()}
    has_scale = not (np.isnan(measured["z"]) & np.isnan(measured["mu"])).any()
    return {name: grid_points(channel, each, TRUTH_SCALE if has_scale else None)[0] for name, each in grids.items()}


def _labelled(
    name: str, values: Floats, dims: tuple[str, ...], grid: Mapping[str, Floats], quantities: Mapping[str, Points]
) -> Variables:
    gpd, *others = np.split(values, np.cumsum([len(each) for each in quantities.values()])[:-1], axis=-1)
    along = {"moment": "moment", "forward": "forward_moment"}
    return {f"gpd_{name}": ((*dims, *grid), gpd.reshape(*gpd.shape[:-1], *map(len, grid.values())))} | {
        f"{quantity}_{name}": ((*dims, along.get(quantity, "compton")), part)
        for quantity, part in zip(list(quantities)[1:], others, strict=True)
    }


def _slopes(fits: Sequence[Hadron], truth: str, mu: float | None) -> Variables:
    """The mean square radius, and ⟨b²⟩ at a few x. They are NaN but in the minus channels."""
    channel = fits[0].posteriors[0].label.channel
    found: Variables = {}
    hadrons = [replace(each, mu=mu) for each in fits]
    quantities = {
        "radius": ((), lambda hadron: radius_squared(hadron, channel)),
        "impact": (("impact_x",), lambda hadron: hadron.impact_parameter_squared(_IMPACT_X, channel)),
    }
    for name, (dims, quantity) in quantities.items():
        shape = (len(_IMPACT_X),) * len(dims)
        true, mean, sd = np.full(shape, np.nan), *np.full((2, len(fits), *shape), np.nan)
        if CHANNELS[channel].is_even:
            true = quantity(true_hadron(hadrons[0], truth)).values[0, 0]
            bands = [each.band(quantity, median=True) for each in hadrons]
            mean, sd = (np.array([band[key].values for band in bands]) for key in ("mean", "band"))
        found |= {
            f"{name}_true": (dims, true),
            f"{name}_mean": (("fit_method", *dims), mean),
            f"{name}_sd": (("fit_method", *dims), sd),
        }
    return found


def _true_to(truth: str, channel: str, settings: FitSettings, data: Observations) -> FitSettings:
    """With each constraint at the value that this truth has."""
    label, constraints = data.points.label_of(0), []
    label = replace(label, z=None, mu=scale) if (scale := scale_of(data.points, settings.joint)) else label
    label = label.over_ensembles() if len(data.points.by_ensemble()) > 1 else label
    label = Label(channel) if settings.has_sources else label
    imposed = settings.constraints_for(channel)
    for constraint, point in zip(
        imposed, constraint_points(imposed, *fitted_together(channel, settings.joint)), strict=True
    ):
        constraints.append({**constraint, "value": true_values(truth, point, label, settings.theory).item()})
    return replace(settings, constraints=constraints)


def check_model(closure: Closure) -> None:
    """Refuse a term or a hyperparameter that no round has a use for. One round need not have a use for them all."""
    tasks = [Round(closure, closure.truths[0], number) for number in range(len(closure.channels))]
    with ignoring(BayesddWarning):
        simulated = [] if closure.like else [noise_of(task, np.random.default_rng(0)) for task in tasks]
        for method in closure.methods:
            settings = closure.settings_of(method)
            parts = closure.like or [_part(method, settings, each, _CENTRAL) for each in simulated]
            specifications(list(map(settings.problem, parts)), settings)


def _part(method: str, settings: FitSettings, data: Observations, at: Mapping[str, Any]) -> Observations:
    """What the method fits of the data at the paper's kinematics."""
    if method == IGNORING:
        data = replace(data, points=without_ensemble(data.points))
    return data.select(**{name: at[name] for name in at if name not in settings.joint})


def _fit(method: str, settings: FitSettings, data: Observations, channel: str, *, is_whole: bool) -> Hadron:
    def posterior(at: Mapping[str, Any]) -> Posterior:
        problem = settings.problem(data if is_whole else _part(method, settings, data, at))
        trees = fit_trees([Chooser(settings, problem).specification()], settings, progress=False)
        return Posterior(trees[problem.channels.index(channel)])

    alternatives = {name: posterior(at) for name, at in _ALTERNATIVES.items() if method == "quadrature"}
    return hadron_of(posterior(_CENTRAL), alternatives)


def _ranks(
    posterior: Posterior,
    targets: Points,
    grid: Mapping[str, Floats],
    truth: Floats,
    drawn: dict[str, float],
    rng: np.random.Generator,
) -> xr.DataArray:
    """The share of draws below the truth, spread evenly within its step: uniform if the inference is right."""
    draws, shape = posterior.draws(targets), tuple(map(len, grid.values()))
    positions = {}
    for at in _RANKED_POINTS:
        position = int(np.ravel_multi_index(at, shape, mode="clip"))
        where = [axis[index] for axis, index in zip(grid.values(), np.unravel_index(position, shape), strict=True)]
        positions[f"GPD({', '.join(f'{value:g}' for value in where)})"] = position
    positions[f"lowest moment({targets['t'][math.prod(shape)]:g})"] = math.prod(shape)
    below = {name: np.asarray(posterior.idata["posterior"][name]) < value for name, value in drawn.items()}
    below |= {name: draws[..., position] < truth[position] for name, position in positions.items()}
    ranks = [(each.sum() + rng.uniform()) / (each.size + 1) for each in below.values()]
    return xr.DataArray(ranks, {"quantity": list(below)})
