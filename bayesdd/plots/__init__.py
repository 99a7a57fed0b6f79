"""The report's figures. Each function draws on `ax`, or on a new figure, and returns the axes."""

from bayesdd.plots.distributions import gpd
from bayesdd.plots.fit_quality import amplitudes, form_factor, pulls

__all__ = ["amplitudes", "form_factor", "gpd", "pulls"]
