"""The hyperparameters: the paper's values and ranges, and the default hyperpriors."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from scipy import special

from bayesdd.basis.mesh import Mesh, is_forward
from bayesdd.channels import CHANNELS
from bayesdd.errors import InputError, check_choice, check_number

# A number fixes a hyperparameter; a mapping such as {"distribution": "HalfNormal", "sigma": 1} is its prior.
type Choice = float | Mapping[str, Any]

BASELINE_SHAPE = {"gamma": 0.3, "delta": 2.0, "eta": 1.0, "l_beta": math.log(2), "l_alpha": 0.2, "l_t": 0.3}

# The envelope in t: one dipole for all vertices, and the medians of its hyperpriors.
DIPOLE = {"slope_beta": 0.0, "slope_alpha": 0.0, "pole_order": 2.0}
TYPICAL_ENVELOPE = {"slope_beta": 0.7, "slope_alpha": 0.5, "pole_order": 2.5}
EXTENDED_SHAPE = {
    "gamma": 0.3,
    "delta": 0.5,
    "eta": 0.5,
    "l_beta": 1.6,
    "l_alpha": 0.5,
    "l_t": 1.0,
    "mass": 1.1,
    "roughness": 0.3,
    **DIPOLE,
}
PAPER_HYPERPARAMETERS = ("sigma", *BASELINE_SHAPE)
JOINT_HYPERPARAMETERS = {
    "z": ("power_size", "discretisation_size"),
    "ts": ("contamination_size", "contamination_decay"),
    "ensembles": ("pion_mass_size", "spacing_size", "volume_size", "cloud_size"),
    "quartic": ("quartic_size",),
    "sources": ("shared_size", "source_size", "profile_size", "cloud_size"),
    "sea": ("sea_size",),
}
SIZES = tuple(
    dict.fromkeys(name for names in JOINT_HYPERPARAMETERS.values() for name in names if name.endswith("_size"))
)
HYPERPARAMETERS = ("sigma", *EXTENDED_SHAPE, "scatter", *SIZES, "contamination_decay")

# Hyperparameters that version 0.2.0 lacked: those beside which each group stands, and the values that switch it off.
_ADDED = (
    (("sigma", *(name for name in EXTENDED_SHAPE if name not in DIPOLE)), DIPOLE),
    (("pion_mass_size", "spacing_size", "volume_size", "shared_size", "source_size"), {"cloud_size": 0.0}),
)

_PAPER_RANGES = {
    "gamma": (0.1, 0.5),
    "delta": (1.0, 3.0),
    "eta": (0.0, 2.0),
    "l_beta": (0.3, 1.0),
    "l_alpha": (0.1, 0.4),
    "l_t": (0.2, 0.5),
}
_MAY_BE_ZERO = ("gamma", "delta", "eta", "roughness", "scatter", *SIZES)
_RANGES = {"slope_beta": (-math.inf, math.inf), "slope_alpha": (0.0, 1.0)}  # the others have no upper end
# The parameters of each, and its quantile function.
_DISTRIBUTIONS: dict[str, tuple[tuple[str, ...], Any]] = {
    "LogNormal": (("mu", "sigma"), lambda p, mu, sigma: math.exp(mu + sigma * special.ndtri(p))),
    "Uniform": (("lower", "upper"), lambda p, lower, upper: lower + p * (upper - lower)),
    "HalfNormal": (("sigma",), lambda p, sigma: sigma * special.ndtri((1 + p) / 2)),
    "Gamma": (("alpha", "beta"), lambda p, alpha, beta: special.gammaincinv(alpha, p) / beta),
    "Normal": (("mu", "sigma"), lambda p, mu, sigma: mu + sigma * special.ndtri(p)),
}


def baseline(channel: str, mesh: Mesh) -> dict[str, float]:
    """The paper's values. It has none for the D-term, whose values are ours."""
    if CHANNELS[channel].is_d_term:
        return {
            "sigma": CHANNELS[channel].sigma,
            "eta": 1.0,
            "l_alpha": 0.4,
            "l_t": BASELINE_SHAPE["l_t"],
            "scatter": 0.0,
        }
    values = {"sigma": CHANNELS[channel].sigma, **BASELINE_SHAPE, "scatter": 0.0}
    if is_forward(mesh):
        # The paper's kernel is for H; E is larger by the same factor as for the double distributions.
        return values | {"sigma": 1.5 * CHANNELS[channel].ansatz_charge, "delta": 3.0, "eta": 0.0}
    return values


def paper_ranges(channel: str) -> dict[str, tuple[float, float]]:
    return {"sigma": (CHANNELS[channel].sigma, 2 * CHANNELS[channel].sigma), **_PAPER_RANGES}


def _printed_hyperpriors(channel: str, mesh: Mesh) -> dict[str, Choice]:
    """The exponents keep the paper's ranges. The lengths have no bounds, since real data pull l_t past its range."""
    values = baseline(channel, mesh)
    priors: dict[str, Choice] = {
        "sigma": _log_normal(1.4 * values["sigma"], 0.4),
        **{name: _uniform(*_PAPER_RANGES[name]) for name in ("gamma", "delta", "eta")},
        "l_beta": _log_normal(0.6, 0.35),
        "l_alpha": _log_normal(0.2, 0.35),
        "l_t": _log_normal(0.35, 0.4),
        "scatter": _half_normal(1.0),
    }
    if CHANNELS[channel].is_d_term:
        priors |= {"sigma": _log_normal(1.0, 1.0), "eta": _uniform(0.5, 2.0), "l_alpha": _log_normal(0.4, 0.35)}
    elif is_forward(mesh):
        # Here the powers δ and η of 1 - x are one and the same, and there is no α.
        priors |= {"delta": _uniform(1.0, 5.0), "eta": 0.0, "l_alpha": values["l_alpha"]}
    return {name: priors[name] for name in values}


def _extended_hyperpriors(channel: str, mesh: Mesh) -> dict[str, Choice]:
    """δ and η are low: given room, the data raise them until the prior vanishes faster at large β than the truth."""
    printed = _printed_hyperpriors(channel, mesh)
    widths = {"l_beta": 0.4, "l_alpha": 0.5, "l_t": 0.5, "mass": 0.3, "roughness": 0.7}
    scales = {name: _log_normal(EXTENDED_SHAPE[name], width) for name, width in widths.items()}
    pole_order = _log_normal(TYPICAL_ENVELOPE["pole_order"], 0.6)
    if CHANNELS[channel].is_d_term:
        return printed | {"l_t": scales["l_t"], "mass": scales["mass"], "pole_order": pole_order}
    priors: dict[str, Choice] = {
        "sigma": _log_normal(0.7 * CHANNELS[channel].sigma, 0.5),
        "gamma": printed["gamma"],
        "delta": _uniform(0.0, 1.0),
        "eta": _uniform(0.0, 1.0),
        **scales,
        "slope_beta": {"distribution": "Normal", "mu": TYPICAL_ENVELOPE["slope_beta"], "sigma": 0.5},
        "slope_alpha": _uniform(0.0, 1.0),
        "pole_order": pole_order,
        "scatter": printed["scatter"],
    }
    if is_forward(mesh):
        # Integrating over α turns the powers δ and η into (1 - x)^(1 + δ + η).
        priors |= {"delta": _uniform(1.0, 3.0), "eta": 0.0, "l_alpha": EXTENDED_SHAPE["l_alpha"], "slope_alpha": 0.0}
    return priors


_HYPERPRIORS = {"extended": _extended_hyperpriors, "paper": _printed_hyperpriors, "gibbs": _printed_hyperpriors}


def default_hyperpriors(kernel: str, channel: str, mesh: Mesh, joint: Sequence[str] = ()) -> dict[str, Choice]:
    # A size is known to an order of magnitude at best. It cannot shrink to zero just because the data hide it.
    special_cases = {
        "contamination_decay": _log_normal(0.6, 0.4),
        "cloud_size": _log_normal(0.5, 1.0),
        "shared_size": _log_normal(0.07, 0.7),
        "source_size": _log_normal(0.07, 0.7),
        "profile_size": _log_normal(0.4, 0.5),  # it spans Radyushkin's profiles from N = 0.5 to 3
        "sea_size": _log_normal(0.3, 0.7),
    }
    corrections = {
        name: special_cases.get(name, _log_normal(0.1, 1.0)) for label in joint for name in JOINT_HYPERPARAMETERS[label]
    }
    return _HYPERPRIORS[kernel](channel, mesh) | corrections


def with_choices(defaults: Mapping[str, Choice], given: Mapping[str, Choice]) -> dict[str, Choice]:
    """A call that fixes a whole group of hyperparameters does not get new free ones in that group."""
    choices = {name: given.get(name, default) for name, default in defaults.items()}
    for older, switched_off in _ADDED:
        if not any(isinstance(choices.get(name), Mapping) for name in older):
            choices |= {name: given.get(name, value) for name, value in switched_off.items() if name in choices}
    return choices


def of_source(name: str, source: str) -> str:
    """The name of one source's own hyperparameter or term, such as scatter_of_ETMC. Any file can hold it."""
    return f"{name}_of_{re.sub(r'\W', '_', source)}"


def default_values(kernel: str, channel: str, mesh: Mesh) -> dict[str, float]:
    """For a fit without hyperpriors: the paper's baseline for its kernel, or the priors' medians with one dipole."""
    if _HYPERPRIORS[kernel] is _printed_hyperpriors:
        return baseline(channel, mesh)
    priors = default_hyperpriors(kernel, channel, mesh)
    return {name: DIPOLE.get(name, quantile_of(choice)) for name, choice in priors.items()} | {"scatter": 0.0}


def quantile_of(choice: Choice, probability: float = 0.5) -> float:
    """By default the median. A fixed value is its own."""
    if not isinstance(choice, Mapping):
        return choice
    keys, quantile = _DISTRIBUTIONS[choice["distribution"]]
    return float(quantile(probability, *(choice[key] for key in keys)))


def _log_normal(median: float, width: float) -> Choice:
    return {"distribution": "LogNormal", "mu": math.log(median), "sigma": width}


def _uniform(lower: float, upper: float) -> Choice:
    return {"distribution": "Uniform", "lower": lower, "upper": upper}


def _half_normal(width: float) -> Choice:
    return {"distribution": "HalfNormal", "sigma": width}


def checked_value(name: str, value: object) -> float:
    if name in _RANGES:
        return check_number(name, value, *_RANGES[name], closed=True)
    number = check_number(name, value, low=0, closed=name in _MAY_BE_ZERO)
    # Beyond these, squares and powers leave the range of floating point.
    return number and check_number(name, number, 0 if name in _MAY_BE_ZERO else 1e-30, 1e30)


def checked_choices(choices: Mapping[str, Choice]) -> dict[str, Choice]:
    if not isinstance(choices, Mapping):
        raise InputError(f"hyperparameters is {choices!r}. Give names with their values, such as sigma = 3.")
    for name in choices:
        check_choice("hyperparameter", name, HYPERPARAMETERS)
    return {
        name: _checked_prior(name, choice) if isinstance(choice, Mapping) else checked_value(name, choice)
        for name, choice in choices.items()
    }


def _checked_prior(name: str, prior: Mapping[str, Any]) -> Choice:
    distribution: Any = prior.get("distribution")
    check_choice(f"distribution for {name}:", distribution, _DISTRIBUTIONS)
    keys = _DISTRIBUTIONS[distribution][0]
    if set(prior) != {"distribution", *keys}:
        given = ", ".join(sorted(set(prior) - {"distribution"})) or "nothing"
        raise InputError(f"the {distribution} prior of {name} is given {given}. Give exactly: {', '.join(keys)}.")
    checked: dict[str, float] = {}
    for key in keys:
        low = {"mu": -math.inf, "lower": -math.inf, "upper": checked.get("lower", 0)}.get(key, 0)
        checked[key] = check_number(f"{key} in the prior of {name}", prior[key], low)
    choice, (low, high) = {"distribution": distribution, **checked}, _RANGES.get(name, (0, math.inf))
    if quantile_of(choice, 0) < low or quantile_of(choice, 1) > high:
        raise InputError(
            f"the {distribution} prior of {name} reaches outside [{low:g}, {high:g}], where {name} has no meaning. "
            "Give one that stays inside."
        )
    return choice
