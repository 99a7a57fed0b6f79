"""Names for the array types in signatures."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Integers = NDArray[np.intp]
type Booleans = NDArray[np.bool_]

# A number, a NumPy array or a PyTensor expression, such as a random variable. NumPy's operators and
# ufuncs take all three, so one formula serves both the closed form and the PyMC model.
type Tensor = Any


def is_symbolic(value: Tensor) -> bool:
    """Whether it is a PyTensor expression. This needs no import of PyTensor, which is slow."""
    return hasattr(value, "owner")
