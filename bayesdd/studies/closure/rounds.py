"""One round of a closure study."""

import zlib
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from bayesdd.arrays import Floats
from bayesdd.basis.mesh import Mesh
from bayesdd.channels import CHANNELS, Label, combination_of
from bayesdd.data.design_matrix import model_values, rows_of
from bayesdd.data.grids import grid_points
from bayesdd.data.observations import Observations
from bayesdd.data.points import Points
from bayesdd.errors import BayesddWarning, InputError, check_choice, check_count, check_number, ignoring
from bayesdd.inference.fit import fit_trees
from bayesdd.inference.settings import METHODS, FitSettings, Sampling
from bayesdd.options.outputs import ClosureOptions
from bayesdd.posterior.posterior import Posterior, stored
from bayesdd.prior.gaussian import GaussianPrior
from bayesdd.prior.hyperparameters import default_hyperpriors
from bayesdd.prior.kernels import named_kernel
from bayesdd.qcd.radyushkin import Radyushkin
from bayesdd.results.bands import ChannelFits
from bayesdd.simulation.amplitudes import Design
from bayesdd.simulation.coverage import SPACING
from bayesdd.simulation.truths import TRUTH_SCALE, TRUTHS, model_of, true_values

PRIOR = "prior"
CLOSURE_METHODS = (*METHODS, "quadrature", "joint-z")
GRID = {"x": np.linspace(0.2, 0.8, 7).round(2), "xi": np.array([0, 0.25, 0.5]), "t": np.array([0, -0.4, -0.8, -1.2])}

_CENTRAL = {"z": 5 * SPACING, "ts": 3}
_ALTERNATIVES = {"z5ts4": {"z": 5 * SPACING, "ts": 4}, "z6ts3": {"z": 6 * SPACING, "ts": 3}}
_RANKED_POINTS = {"GPD(0.3, 0, -0.4)": (1, 0, 1), "GPD(0.5, 0.5, -0.8)": (3, 2, 2), "GPD(0.7, 0.25, 0)": (5, 1, 0)}


@dataclass(frozen=True, kw_only=True)
class Closure(ClosureOptions):
    cross_validate: bool | None = None
    mesh: Mesh = field(default_factory=Mesh)
    sampling: Sampling = field(default_factory=Sampling)

    def __post_init__(self) -> None:
        object.__setattr__(self, "truths", self.truths or tuple(TRUTHS))
        usual = ("nuts",) if PRIOR in self.truths else ("fixed", "uniform", "nuts")
        object.__setattr__(self, "methods", self.methods or usual)
        for truth in self.truths:
            check_choice("truth", truth, (*TRUTHS, PRIOR))
        for method in self.methods:
            check_choice("method", method, CLOSURE_METHODS)
        check_count("rounds", self.rounds, 2)
        check_number("the power correction", self.power_correction, 0, 1, closed=True)
        Design(pairs=self.pairs)
        if PRIOR in self.truths and (len(self.truths) > 1 or list(self.methods) != ["nuts"] or self.power_correction):
            raise InputError("truths from the prior test the method nuts alone. Give --truth prior --method nuts.")


@dataclass(frozen=True)
class Round:
    closure: Closure
    truth: str
    number: int

    @property
    def channel(self) -> str:
        return CHANNELS[self.number % len(CHANNELS)]


def run_round(task: Round) -> xr.Dataset:
    """The truth, and each method's mean and band, for the GPD on `GRID` and the two lowest moments, at 2 GeV."""
    closure, channel = task.closure, task.channel
    rng = np.random.default_rng([closure.sampling.seed, zlib.crc32(task.truth.encode()), task.number])
    sampling = replace(closure.sampling, seed=int(rng.integers(2**31)))
    targets = _targets(channel)
    with ignoring(BayesddWarning):  # poor fits and few samples are what is being measured
        is_one_z = set(closure.methods) <= set(METHODS)
        design = Design(channels=(channel,), pairs=closure.pairs)
        design = replace(design, separations=(5,), ts=(3,)) if is_one_z else design
        if task.truth == PRIOR:
            data, truth, drawn = _from_prior(design, closure.mesh, targets, rng)
        else:
            values, truth = _from_model(task.truth, design, closure.power_correction)
            data = design.measure(values, rng, "a closure round", closure.mesh)
        data = data.regularised(cross_validate=closure.cross_validate)
        fits = [_fit(method, data, sampling) for method in closure.methods]
        bands = [each.band(targets) for each in fits]

    result = xr.Dataset(
        {
            **_labelled("true", truth, ()),
            **_labelled("mean", np.array([band.mean for band in bands]), ("fit_method",)),
            **_labelled("sd", np.array([band.total for band in bands]), ("fit_method",)),
            "converged": ("fit_method", [all(fit.converged for fit in each.all) for each in fits]),
            "chi2_per_point": ("fit_method", [stored(each.central).residuals.chi2_per_point for each in fits]),
            "channel": channel,
        },
        GRID | {"fit_method": list(closure.methods)},
    )
    return result.assign(rank=_ranks(fits[0].central, targets, truth, drawn, rng)) if task.truth == PRIOR else result


def _targets(channel: str) -> Points:
    lowest = [1, 3] if combination_of(channel) == "-" else [2, 4]
    grids: list[dict[str, Any]] = [GRID, {"n": lowest, "t": GRID["t"][1:]}, {"n": lowest, "t": 0.0}]
    return Points.concatenate([grid_points(channel, grid, TRUTH_SCALE)[0] for grid in grids])


def _labelled(name: str, values: Floats, dims: tuple[str, ...]) -> dict[str, tuple[tuple[str, ...], Floats]]:
    shape = tuple(map(len, GRID.values()))
    gpd, moments, forward = np.split(values, [np.prod(shape), -2], axis=-1)
    return {
        f"gpd_{name}": ((*dims, *GRID), gpd.reshape(*gpd.shape[:-1], *shape)),
        f"moment_{name}": ((*dims, "moment"), moments),
        f"forward_{name}": ((*dims, "forward_moment"), forward),
    }


@lru_cache(maxsize=32)
def _from_model(truth: str, design: Design, power_correction: float) -> tuple[Floats, Floats]:
    """The amplitudes without noise, and the targets' true values."""
    points, channel = design.points, design.channels[0]
    values = true_values(truth, points)
    if power_correction:
        # At z = 0.5 fm that share of the amplitude gives way to a much harder one of the same charge.
        origin = grid_points(f"{channel[0]}-", {"n": 1, "t": 0.0})[0]
        charge = model_values(model_of(truth, channel), origin, Label(f"{channel[0]}-"))[0]
        harder = Radyushkin(charge=charge, small_beta_power=1, large_beta_power=2)
        values = values + power_correction * (points["z"] / 0.5) ** 2 * (true_values(harder, points) - values)
    return values, true_values(truth, _targets(channel))


def _from_prior(
    design: Design, mesh: Mesh, targets: Points, rng: np.random.Generator
) -> tuple[Observations, Floats, dict[str, float]]:
    """With NumPy's own samplers, so that the test does not rest on PyMC's."""
    label = Label(design.channels[0], **_CENTRAL)
    drawn = {}
    for name, prior in default_hyperpriors(label.channel, mesh).items():
        match prior:
            case {"distribution": "LogNormal", "mu": mu, "sigma": sigma}:
                drawn[name] = rng.lognormal(mu, sigma)
            case {"distribution": "Uniform", "lower": lower, "upper": upper}:
                drawn[name] = rng.uniform(lower, upper)
            case {"distribution": "HalfNormal", "sigma": sigma}:
                drawn[name] = abs(rng.normal(0, sigma))
    dd = GaussianPrior.build(np.zeros(mesh.shape), *named_kernel("paper", label.channel, drawn)(mesh)).draw(1, rng)[0]
    data = design.measure(rows_of(design.points, mesh, label).apply(dd), rng, "a closure round", mesh)
    scattered = data.value + drawn["scatter"] * data.error * rng.standard_normal(len(data))
    return replace(data, value=scattered), rows_of(targets, mesh, label).apply(dd), drawn


def _fit(method: str, data: Observations, sampling: Sampling) -> ChannelFits:
    def posterior(part: Observations, settings: FitSettings) -> Posterior:
        return Posterior(fit_trees([part], settings, progress=False)[0])

    if method == "joint-z":
        settings = FitSettings(joint="z", spacing=SPACING, sampling=sampling)
        return ChannelFits(posterior(data.select(ts=_CENTRAL["ts"]), settings))
    # The paper's recipe, on the same footing as the joint fit: with hyperpriors.
    settings = FitSettings(method="nuts" if method == "quadrature" else method, sampling=sampling)
    others = _ALTERNATIVES if method == "quadrature" else {}
    alternatives = {name: posterior(data.select(z=at["z"], ts=at["ts"]), settings) for name, at in others.items()}
    return ChannelFits(posterior(data.select(z=_CENTRAL["z"], ts=_CENTRAL["ts"]), settings), alternatives)


def _ranks(
    posterior: Posterior, targets: Points, truth: Floats, drawn: dict[str, float], rng: np.random.Generator
) -> xr.DataArray:
    """The share of draws below the truth, spread evenly within its step: uniform if the inference is right."""
    functionals, shape = stored(posterior).draws(targets), tuple(map(len, GRID.values()))
    positions = {name: int(np.ravel_multi_index(at, shape)) for name, at in _RANKED_POINTS.items()}
    positions["lowest moment(-0.4)"] = int(np.prod(shape))
    below = {name: np.asarray(posterior.idata["posterior"][name]) < value for name, value in drawn.items()}
    below |= {name: functionals[..., position] < truth[position] for name, position in positions.items()}
    ranks = [(each.sum() + rng.uniform()) / (each.size + 1) for each in below.values()]
    return xr.DataArray(ranks, {"quantity": list(below)})
