"""The marginal log-density with its hand-written gradient, compiled by Numba and wrapped for PyMC."""
