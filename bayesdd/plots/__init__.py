"""The report's figures. Each function draws on `ax`, or on a new figure, and returns the axes."""

from bayesdd.plots.derived import (
    compton,
    density,
    form_factor,
    impact_parameter,
    polarised_density,
    positivity,
    whole_gpd,
    windows,
)
from bayesdd.plots.distributions import budget, d_term, dd, gpd, z_dependence
from bayesdd.plots.fit_quality import amplitudes, coverage, pulls
from bayesdd.plots.lattice import cut_dependence, dispersion, elastic_form_factor, form_factor_ratio, ratio
from bayesdd.plots.perturbative import matching
from bayesdd.plots.systematics import error_budget, extrapolation

__all__ = [
    "amplitudes",
    "budget",
    "compton",
    "coverage",
    "cut_dependence",
    "d_term",
    "dd",
    "density",
    "dispersion",
    "elastic_form_factor",
    "error_budget",
    "extrapolation",
    "form_factor",
    "form_factor_ratio",
    "gpd",
    "impact_parameter",
    "matching",
    "polarised_density",
    "positivity",
    "pulls",
    "ratio",
    "whole_gpd",
    "windows",
    "z_dependence",
]
