"""From a weight that a user wrote as a function to a formula that a file can hold."""

from collections.abc import Callable, Mapping

import numpy as np
import pytensor.tensor as pt

from bayesdd.data.flavours import QUARKS, quark_shares
from bayesdd.data.points import Points
from bayesdd.errors import InputError
from bayesdd.prior.bound_terms import Weight
from bayesdd.prior.formulas import FUNCTIONS, call_by_name
from bayesdd.vocabulary.arrays import Tensor

_SYMBOLS = {"add": "+", "subtract": "-", "multiply": "*", "true_divide": "/", "power": "**"}


def as_formula(function: Callable[..., Tensor], points: Points, given: Mapping[str, Tensor]) -> Weight:
    """Read from the graph that the function builds on the data's columns and the `given` hyperparameters.

    What is the same at all points, such as a random variable or `ts.min()`, becomes a value. So does any step that is
    not element by element, which is then known only at the data.
    """
    arrays = {name: np.nan_to_num(column) for name, column in points.columns.items()}
    arrays |= dict(zip(QUARKS, quark_shares(points), strict=True))
    columns = {name: pt.constant(array, name) for name, array in arrays.items()}
    values: dict[str, Tensor] = {}

    def formula(step: Tensor) -> str:
        if any(step is column for column in columns.values()):
            return step.name
        name = (getattr(getattr(step.owner and step.owner.op, "scalar_op", None), "nfunc_spec", None) or [""])[0]
        varies = not all(step.type.broadcastable)
        if varies and name in _SYMBOLS:
            return f"({f' {_SYMBOLS[name]} '.join(map(formula, step.owner.inputs))})"
        if varies and name == "negative":
            return f"(-{formula(step.owner.inputs[0])})"
        if varies and name in FUNCTIONS:
            return f"{name}({', '.join(map(formula, step.owner.inputs))})"
        values[key := f"c{len(values)}"] = step.squeeze().astype("float64")
        return f"{key}[position]" if values[key].ndim else key

    try:
        weight = call_by_name(function, [], {**columns, **given})
    except InputError:  # it needs numbers, as numpy.interp does
        weight = call_by_name(function, [], {**arrays, **given})
    if weight is None or (weight := pt.as_tensor(weight)).type.shape not in ((), (1,), (None,), (len(points),)):
        raise InputError(f"its weight must return one number, or one for each of the {len(points)} points.")
    return Weight(formula(weight), values)
