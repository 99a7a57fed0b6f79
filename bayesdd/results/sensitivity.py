"""How much of a GPD's band comes from the prior."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesdd.data.grids import grid_points
from bayesdd.posterior.posterior import Posterior, stored
from bayesdd.posterior.tree import SAMPLE_DIMS


def prior_sensitivity(
    posterior: Posterior, x: ArrayLike, xi: ArrayLike = 0.0, t: ArrayLike = 0.0, *, mu: float | None = None
) -> xr.Dataset:
    """The sensitivity of the GPD itself to its prior, at each point.

    `prior_share` is the posterior's width over the prior's: near 1 the data say nothing. After NUTS there is
    also `power_scaling`, ArviZ's distance moved by the GPD's distribution when the hyperpriors are raised to a
    power (above 0.05 counts as sensitive), and `shift`, the move of its mean in standard deviations for each
    doubling of that power.
    """
    draws = posterior.gpd(x, xi, t, mu=mu)
    result = xr.Dataset(attrs=draws.attrs)
    if "prior" in posterior.idata.children:
        points, grid = grid_points(posterior.label.channel, {"x": x, "xi": xi, "t": t}, mu)
        prior = stored(posterior).rows(points).apply_to_draws(np.asarray(posterior.idata["prior"]["dd"]))
        result["prior_share"] = draws.std(SAMPLE_DIMS) / grid.copy(data=prior.std(axis=(0, 1)).reshape(grid.shape))
    if "log_prior" in posterior.idata.children:
        from arviz_stats import psense  # slow to import

        log_prior = posterior.idata["log_prior"].to_dataset()
        tree = xr.DataTree.from_dict({"posterior": draws.reset_coords(drop=True).to_dataset(), "log_prior": log_prior})
        result["power_scaling"] = psense(tree, group="prior")["gpd"]
        # d⟨g⟩/da = cov(g, ln prior) when the prior is raised to the power a.
        total = log_prior.to_dataarray().sum("variable")
        result["shift"] = np.log(2) * xr.cov(draws, total, SAMPLE_DIMS) / draws.std(SAMPLE_DIMS)
    return result
