"""What a posterior of format version 1 lacks, and that can be made up for."""

import numpy as np
import xarray as xr

from bayesdd.data.design_matrix import rows_of
from bayesdd.data.observations import Observations
from bayesdd.labels import Label
from bayesdd.likelihood.conditional import Conditional
from bayesdd.posterior.tree import settings_of
from bayesdd.prior.constraints import constraint_rows
from bayesdd.prior.gaussian import GaussianPrior
from bayesdd.prior.kernels import KERNELS, named_kernel
from bayesdd.prior.means import mean_on_mesh, named_mean


def typical_of_version_1(tree: xr.DataTree, data: Observations) -> Conditional | None:
    """The conditional at the hyperparameters' medians, for a built-in model without corrections."""
    settings, mesh = settings_of(tree), data.mesh
    if settings["kernel"] not in KERNELS or settings.get("corrections"):
        return None
    label, constraints = Label(**settings["label"]), settings["constraints"]
    values = {
        str(name): float(draws.median()) for name, draws in tree["posterior"].data_vars.items() if draws.ndim == 2
    }
    noise = data.covariance + np.diag((values["scatter"] * np.asarray(tree["constant_data"]["error"])) ** 2)
    mean = mean_on_mesh(named_mean(settings["mean"], label.channel), mesh)
    prior = GaussianPrior.build(mean, *named_kernel(settings["kernel"], label.channel, values)(mesh))
    return Conditional(
        mean,
        prior.covariance,
        rows_of(data.points, mesh, label).joined(constraint_rows(constraints, mesh, label)),
        np.append(data.value, [constraint["value"] for constraint in constraints]),
        np.pad(noise, (0, len(constraints))),
    )
