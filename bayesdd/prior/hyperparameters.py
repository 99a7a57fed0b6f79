"""The hyperparameters: the paper's values and ranges, and the default hyperpriors."""

import math
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

from scipy import special

from bayesdd.basis.mesh import Mesh, is_forward
from bayesdd.errors import InputError, check_number
from bayesdd.vocabulary.arrays import Tensor, is_symbolic
from bayesdd.vocabulary.channels import CHANNELS

# A number fixes a hyperparameter. Its prior is a mapping such as {"distribution": "HalfNormal", "sigma": 1}, or a PyMC
# distribution; or it is a variable of the user's model.
type Choice = float | Mapping[str, Any] | Tensor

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
    "sources": ("shared_size", "source_size", "profile_size", "cloud_size", "tail_size", "sea_error_size"),
    "sea": ("sea_size",),
    "flavours": (),
}
OF_EACH_QUARK = ("sigma", "delta", "mass", "slope_beta")  # in a fit of flavours, as sigma_u and sigma_d
SIZES = tuple(
    dict.fromkeys(name for names in JOINT_HYPERPARAMETERS.values() for name in names if name.endswith("_size"))
)
HYPERPARAMETERS = ("sigma", *EXTENDED_SHAPE, "scatter", *SIZES, "contamination_decay")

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
    special_cases: dict[str, Choice] = {
        "contamination_decay": _log_normal(0.6, 0.4),
        "cloud_size": _log_normal(0.5, 1.0),
        "shared_size": _log_normal(0.3, 0.7),  # as the real H shows; in E no experiment does
        "source_size": _log_normal(0.15, 0.7),
        # It spans Radyushkin's profiles from N = 0.5 to 3. It is narrow, or data at ξ = 0 would shrink it.
        "profile_size": _log_normal(0.6, 0.3),
        # These two stand for what the data hardly see, so they are not inferred.
        "tail_size": 0.15,
        "sea_error_size": 0.5,
        # In u - d the antiquarks nearly cancel. For each quark, the evidence of the real H asks for more room.
        "sea_size": _log_normal(0.6, 1.0) if "flavours" in joint else _log_normal(0.3, 0.7),
    }
    corrections = {
        name: special_cases.get(name, _log_normal(0.1, 1.0)) for label in joint for name in JOINT_HYPERPARAMETERS[label]
    }
    priors = _HYPERPRIORS[kernel](channel, mesh) | corrections
    # The real E is far softer than H. Lattice data alone would raise δ until the band at large x is too narrow.
    if "sources" in joint and kernel == "extended" and "delta" in priors:
        priors["delta"] = _uniform(1.0, 6.5) if is_forward(mesh) else _uniform(0.0, 5.0)
        # Smooth PDFs and form factors do not show that the DD is as smooth where neither sees it.
        priors["roughness"] = _log_normal(1.0, 0.5)
    return priors


def is_free(choice: Choice) -> bool:
    return isinstance(choice, Mapping) or is_symbolic(choice)


def of_source(name: str, source: str) -> str:
    """The name of one source's own hyperparameter or term, such as scatter_of_ETMC. A formula can hold it."""
    letters = unicodedata.normalize("NFKC", source)  # as Python reads a name
    return f"{name}_of_{''.join(each if f'_{each}'.isidentifier() else '_' for each in letters)}"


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


def range_of(name: str) -> tuple[float, float]:
    """Where it has a meaning. Nothing is known of a user's own."""
    return _RANGES.get(_kind_of(name), (0 if _kind_of(name) in HYPERPARAMETERS else -math.inf, math.inf))


def _kind_of(name: str) -> str:
    """The hyperparameter whose prior one source's or one quark's own takes; any other is its own kind."""
    kind, is_of_source, _ = name.partition("_of_")
    if is_of_source:
        return {"size": "source_size", "scatter": "scatter"}.get(kind, name)
    return name[:-2] if name[:-2] in OF_EACH_QUARK and name.endswith(("_u", "_d")) else name


def is_size(name: str) -> bool:
    """Whether it is that of an effect which may well be absent."""
    return _kind_of(name) == "scatter" or _kind_of(name).endswith("_size")


def checked_value(name: str, value: object) -> float:
    if _kind_of(name) in _RANGES or _kind_of(name) not in HYPERPARAMETERS:
        return check_number(name, value, *range_of(name), closed=True)
    may_be_zero = _kind_of(name) in _MAY_BE_ZERO
    number = check_number(name, value, low=0, closed=may_be_zero)
    # Beyond these, squares and powers leave the range of floating point.
    return number and check_number(name, number, 0 if may_be_zero else 1e-30, 1e30)


def is_plain(choice: Choice) -> bool:
    """Whether it is one of the five priors that need no PyMC, with no other parameters than ours."""
    keys = _DISTRIBUTIONS.get(str(choice.get("distribution"))) if isinstance(choice, Mapping) else None
    return keys is not None and {*choice} <= {"distribution", *keys[0]}  # type: ignore[misc]


def checked_plain_prior(name: str, prior: Mapping[str, Any]) -> Choice:
    keys = _DISTRIBUTIONS[prior["distribution"]][0]
    checked: dict[str, Any] = {}
    if missing := [key for key in keys if key not in prior]:
        raise InputError(f"the {prior['distribution']} prior of {name} lacks {missing[0]}. Give: {', '.join(keys)}.")
    for key in keys:
        low = {"mu": -math.inf, "lower": -math.inf, "upper": checked.get("lower", 0)}.get(key, 0)
        checked[key] = check_number(f"{key} in the prior of {name}", prior[key], low)
    choice = {"distribution": prior["distribution"], **checked}
    check_reach(name, quantile_of(choice, 0), quantile_of(choice, 1))
    return choice


def check_reach(name: str, lowest: float, highest: float) -> None:
    low, high = range_of(name)
    if not (low <= lowest and highest <= high):
        raise InputError(
            f"the prior of {name} reaches outside [{low:g}, {high:g}], where {name} has no meaning. "
            "Give one that stays inside."
        )
