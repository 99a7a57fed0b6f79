"""From two- and three-point correlation functions to amplitudes."""

from bayesdd.lattice.amplitudes import Amplitudes, extract_amplitudes
from bayesdd.lattice.correlators import Correlators, write_correlators
from bayesdd.lattice.kinematics import kinematic_matrix, spinors
from bayesdd.lattice.three_point import ThreePoint
from bayesdd.lattice.two_point import TwoPointFit, effective_energy, fit_two_point

__all__ = [
    "Amplitudes",
    "Correlators",
    "ThreePoint",
    "TwoPointFit",
    "effective_energy",
    "extract_amplitudes",
    "fit_two_point",
    "kinematic_matrix",
    "spinors",
    "write_correlators",
]
