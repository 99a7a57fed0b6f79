"""The isovector Goloskokov-Kroll model at 2 GeV, with the parameters of PARTONS' GPDGK16."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from bayesdd.errors import check_choice
from bayesdd.qcd.radyushkin import profile
from bayesdd.vocabulary.arrays import Floats

# P(β) of the valence quarks: for H in powers of √β, for E in powers of β. The seas cancel in u - d.
_H_UP, _H_DOWN = Polynomial([1.52, 2.88]), Polynomial([0.76, 3.11, -3.99])
_E_UP = Polynomial([2.2053, -2.2053])
_E_DOWN = Polynomial([-3.114, 8.096, -6.477, 1.295, 0.1296, 0.0362, 0.014516, 0.0070504])
_ISOVECTOR = {"H": lambda beta: (_H_UP - _H_DOWN)(np.sqrt(beta)), "E": lambda beta: (_E_UP - _E_DOWN)(beta)}


@dataclass(frozen=True)
class GoloskokovKroll:
    """The isovector Goloskokov-Kroll double distribution at 2 GeV, with the parameters of PARTONS' GPDGK16.

    Calling it with (β, α, t), where t is in GeV², gives h = β^(-0.48 - 0.9t) (1-β)³ P(β) π₁(β, α). P is the model's
    polynomial for the valence quarks, and π₁ is the profile of `Radyushkin`. It serves both combinations.

    Parameters
    ----------
    gpd
        The GPD to model, "H" or "E".
    """

    gpd: str

    def __post_init__(self) -> None:
        check_choice("GPD", self.gpd, _ISOVECTOR)

    def __call__(self, beta: Floats, alpha: Floats, t: Floats) -> Floats:
        return beta ** (-0.48 - 0.9 * t) * (1 - beta) ** 3 * _ISOVECTOR[self.gpd](beta) * profile(beta, alpha, 1)
