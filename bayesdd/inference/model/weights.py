"""From a weight that a user wrote as a function to a formula that a file can hold."""

import inspect
from collections.abc import Callable, Mapping

import numpy as np
import pytensor.tensor as pt

from bayesdd.arrays import Tensor
from bayesdd.data.points import Points
from bayesdd.errors import InputError, suggestion
from bayesdd.labels import ENSEMBLE_COLUMNS
from bayesdd.likelihood.design import require_column
from bayesdd.prior.terms import Weight, is_elementwise

_POSITIONAL = ("z", "ts")
_COLUMNS = (*_POSITIONAL, *ENSEMBLE_COLUMNS)
_SYMBOLS = {"add": " + ", "subtract": " - ", "multiply": " * ", "true_divide": " / ", "power": "**"}


def _required(function: Callable[..., Tensor]) -> list[str]:
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # a built-in function
        return []
    return [
        each.name
        for each in parameters
        if each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]


def ensemble_columns_of(function: Callable[..., Tensor]) -> list[str]:
    return [name for name in _required(function) if name in ENSEMBLE_COLUMNS]


def called(function: Callable[..., Tensor], columns: Mapping[str, Tensor]) -> Tensor:
    """A weight that names no column of the ensemble gets z and ts by position, whatever it calls them."""
    required, arguments = _required(function), {}
    if len(required) <= len(_POSITIONAL) and not ensemble_columns_of(function):
        return function(*(columns[name] for name in _POSITIONAL))
    for position, name in enumerate(required):
        if name not in _COLUMNS and position >= len(_POSITIONAL):
            raise InputError(f"a correction's weight has the argument {name!r}. {suggestion(name, _COLUMNS)}")
        arguments[name] = columns[name if name in _COLUMNS else _POSITIONAL[position]]
    return function(**arguments)


def as_formula(function: Callable[..., Tensor], points: Points) -> Weight:
    """Read from the graph that the function builds on the data's columns.

    What is the same at all points, such as a random variable or `ts.min()`, becomes a value. So does any step that is
    not element by element, which is then known only at the data.
    """
    for name in ensemble_columns_of(function):
        require_column(points, name, points[name])
    columns = {name: pt.constant(np.nan_to_num(points[name]), name) for name in _COLUMNS}
    values: dict[str, Tensor] = {}

    def formula(step: Tensor) -> str:
        if any(step is column for column in columns.values()):
            return step.name
        name = (getattr(getattr(step.owner and step.owner.op, "scalar_op", None), "nfunc_spec", None) or [""])[0]
        varies = not all(step.type.broadcastable)
        if varies and name in _SYMBOLS:
            return f"({_SYMBOLS[name].join(map(formula, step.owner.inputs))})"
        if varies and name == "negative":
            return f"(0 - {formula(step.owner.inputs[0])})"
        if varies and is_elementwise(name) and hasattr(pt, name):
            return f"{name}({', '.join(map(formula, step.owner.inputs))})"
        values[key := f"c{len(values)}"] = step.squeeze().astype("float64")
        return f"{key}[position]" if values[key].ndim else key

    return Weight(formula(pt.as_tensor(called(function, columns))), values)
