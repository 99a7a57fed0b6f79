"""The hyperparameters: the paper's values and ranges, and the default hyperpriors."""

import math
from collections.abc import Mapping
from typing import Any

from bayesdd.errors import InputError, check_choice, check_number

KERNEL_HYPERPARAMETERS = ("sigma", "gamma", "delta", "eta", "l_beta", "l_alpha", "l_t")
HYPERPARAMETERS = (*KERNEL_HYPERPARAMETERS, "scatter")

# A number fixes a hyperparameter; a mapping such as {"distribution": "HalfNormal", "sigma": 1} is its prior.
type Choice = float | Mapping[str, Any]

BASELINE_SIGMA = {"H-": 3.0, "H+": 4.0, "E-": 10.0, "E+": 7.0}
ANSATZ_CHARGE = {"H-": 1.0, "H+": 1.0, "E-": 3.0, "E+": 2.0}
BASELINE_SHAPE = {"gamma": 0.3, "delta": 2.0, "eta": 1.0, "l_beta": math.log(2), "l_alpha": 0.2, "l_t": 0.3}

_PAPER_RANGES = {
    "gamma": (0.1, 0.5),
    "delta": (1.0, 3.0),
    "eta": (0.0, 2.0),
    "l_beta": (0.3, 1.0),
    "l_alpha": (0.1, 0.4),
    "l_t": (0.2, 0.5),
}
_MAY_BE_ZERO = ("gamma", "delta", "eta", "scatter")
_DISTRIBUTIONS = {
    "LogNormal": ("mu", "sigma"),
    "Uniform": ("lower", "upper"),
    "HalfNormal": ("sigma",),
    "Gamma": ("alpha", "beta"),
}


def baseline(channel: str) -> dict[str, float]:
    return {"sigma": BASELINE_SIGMA[channel], **BASELINE_SHAPE, "scatter": 0.0}


def paper_ranges(channel: str) -> dict[str, tuple[float, float]]:
    return {"sigma": (BASELINE_SIGMA[channel], 2 * BASELINE_SIGMA[channel]), **_PAPER_RANGES}


def default_hyperpriors(channel: str) -> dict[str, Choice]:
    """The exponents keep the paper's ranges. The lengths have no bounds, since real data pull l_t past its range."""

    def log_normal(median: float, width: float) -> Choice:
        return {"distribution": "LogNormal", "mu": math.log(median), "sigma": width}

    def on_paper_range(name: str) -> Choice:
        return {"distribution": "Uniform", "lower": _PAPER_RANGES[name][0], "upper": _PAPER_RANGES[name][1]}

    return {
        "sigma": log_normal(1.4 * BASELINE_SIGMA[channel], 0.4),
        **{name: on_paper_range(name) for name in ("gamma", "delta", "eta")},
        "l_beta": log_normal(0.6, 0.35),
        "l_alpha": log_normal(0.2, 0.35),
        "l_t": log_normal(0.35, 0.4),
        "scatter": {"distribution": "HalfNormal", "sigma": 1.0},
    }


def checked_value(name: str, value: object) -> float:
    return check_number(name, value, low=0, closed=name in _MAY_BE_ZERO)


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
    keys = _DISTRIBUTIONS[distribution]
    if set(prior) != {"distribution", *keys}:
        given = ", ".join(sorted(set(prior) - {"distribution"})) or "nothing"
        raise InputError(f"the {distribution} prior of {name} is given {given}. Give exactly: {', '.join(keys)}.")
    checked: dict[str, float] = {}
    for key in keys:
        low = {"mu": -math.inf, "upper": checked.get("lower", 0)}.get(key, 0)
        checked[key] = check_number(f"{key} in the prior of {name}", prior[key], low, closed=key == "lower")
    return {"distribution": distribution, **checked}
