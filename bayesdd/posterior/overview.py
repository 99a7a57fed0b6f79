"""Several fits at a glance."""

from collections.abc import Sequence

import numpy as np

from bayesdd.formatting import Table, with_error
from bayesdd.posterior import summary
from bayesdd.posterior.posterior import Posterior, stored
from bayesdd.posterior.stored import StoredFit


def overview(posteriors: Sequence[Posterior]) -> Table:
    caption = "χ² is that of the posterior mean with the covariance as fitted, before scatter is added."
    caption += " The data are simulated." * any(each.data.simulated for each in posteriors)
    return Table(
        caption, ["Fit", "Points", "χ²/N", "scatter", "Diagnostics"], [_row(stored(each)) for each in posteriors]
    )


def _row(fit: StoredFit) -> list[str]:
    scatter = fit.scatter
    size = "–" if scatter is None else with_error(scatter.mean(), scatter.std() if np.ptp(scatter) else 0)
    diagnostics = "–" if fit.convergence is None else f"{'FAILED: ' * bool(fit.convergence.failures)}{fit.convergence}"
    return [str(fit.label), str(len(fit.data)), f"{fit.residuals.chi2_per_point:.2f}", size, diagnostics]


def shared_cautions(posteriors: Sequence[Posterior]) -> list[str]:
    """Each caution once, after the fits that it concerns."""
    concerned: dict[str, list[str]] = {}
    for posterior in posteriors:
        for caution in summary.cautions(stored(posterior)):
            concerned.setdefault(caution, []).append(str(posterior.label))
    return [
        f"{'Every fit' if len(labels) == len(posteriors) > 1 else '; '.join(labels)}: {caution}"
        for caution, labels in concerned.items()
    ]
