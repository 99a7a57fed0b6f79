"""A change of scale, as a function of the paper's two kernels B and L in any representation."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bayesdd.arrays import Floats


@dataclass(frozen=True)
class ScaleChange:
    """The operator exp(time · B) (1 + strength · [L + logarithm · B]), or its exact inverse."""

    time: float
    strength: float = 0.0
    logarithm: float = 0.0
    inverse: bool = False

    @property
    def is_identity(self) -> bool:
        return self.time == 0 and self.strength == 0

    @property
    def damps_endpoint(self) -> bool:
        """Evolution upwards multiplies by a positive power of 1 - x, which outweighs matching's logarithms."""
        return self.time < 0 if self.inverse else self.time > 0

    def matrix(self, b: Floats, l: Floats) -> Floats:  # noqa: E741 (the paper's name)
        """The operator, given the matrices of B and L."""
        evolution = linalg.expm((-self.time if self.inverse else self.time) * b)
        if not self.strength:
            return evolution
        matching = np.eye(len(b)) + self.strength * (l + self.logarithm * b)
        return linalg.solve(matching, evolution) if self.inverse else evolution @ matching
