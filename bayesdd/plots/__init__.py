"""The report's figures. Each function draws on `ax`, or on a new figure, and returns the axes."""

from bayesdd.plots.derived import form_factor, positivity, windows
from bayesdd.plots.distributions import budget, d_term, dd, gpd, z_dependence
from bayesdd.plots.fit_quality import amplitudes, coverage, pulls
from bayesdd.plots.lattice import cut_dependence, dispersion, elastic_form_factor, ratio

__all__ = [
    "amplitudes",
    "budget",
    "coverage",
    "cut_dependence",
    "d_term",
    "dd",
    "dispersion",
    "elastic_form_factor",
    "form_factor",
    "gpd",
    "positivity",
    "pulls",
    "ratio",
    "windows",
    "z_dependence",
]
