"""Several fits at a glance."""

from collections.abc import Sequence

import numpy as np

from bayesdd.data.joint import lattice_sources
from bayesdd.errors import Diagnostic
from bayesdd.messages.formatting import Table, with_error
from bayesdd.posterior.fit_warnings import warnings_of
from bayesdd.posterior.sources import hyperparameter
from bayesdd.posterior.stored import StoredFit
from bayesdd.prior.hyperparameters import of_source


def overview(fits: Sequence[StoredFit]) -> Table:
    caption = "χ² is that of the posterior mean with the covariance as fitted, before scatter is added."
    if any(fit.data.simulated for fit in fits):
        caption += " The data are simulated."
    return Table(caption, ["Fit", "Points", "χ²/N", "scatter", "Diagnostics"], list(map(_row, fits)))


def _row(fit: StoredFit) -> list[str]:
    scatter = fit.scatter
    size = "–" if scatter is None else with_error(scatter.mean(), scatter.std() if np.ptp(scatter) else 0)
    if lattices := lattice_sources(fit.problem.lattice_points) if fit.problem.sources else []:
        size = ", ".join(hyperparameter(fit, of_source("scatter", source)) for source in lattices)
    diagnostics = (
        "–" if fit.convergence is None else f"{'FAILED: ' if fit.convergence.failures else ''}{fit.convergence}"
    )
    return [fit.title, str(len(fit.data)), f"{fit.residuals.chi2_per_point:.2f}", size, diagnostics]


def shared_warnings(fits: Sequence[StoredFit]) -> list[Diagnostic]:
    """Each warning once, after the fits that it concerns."""
    concerned: dict[Diagnostic, list[str]] = {}
    for fit in fits:
        for warning in warnings_of(fit):
            concerned.setdefault(warning, []).append(fit.title)
    return [
        warning.at("Every fit" if len(labels) == len(fits) > 1 else "; ".join(labels))
        for warning, labels in concerned.items()
    ]
