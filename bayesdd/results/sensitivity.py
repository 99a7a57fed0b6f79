"""How much of a GPD comes from the prior, and how much from the data."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayesdd.data.grids import grid_points
from bayesdd.data.points import ISOVECTOR
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.posterior.posterior import Posterior
from bayesdd.posterior.prior_dominance import PRIOR_DOMINATED
from bayesdd.posterior.stored_terms import SAMPLE_DIMS


@explains_lack_of_memory
def prior_sensitivity(
    posterior: Posterior,
    x: ArrayLike,
    xi: ArrayLike = 0.0,
    t: ArrayLike = 0.0,
    *,
    mu: float | None = None,
    flavour: str | None = None,
) -> xr.Dataset:
    """Tell how much the GPD at each point depends on its prior, and how much on the data.

    Parameters
    ----------
    posterior
        The fit of one channel, from `bayesdd.fit` or `bayesdd.load`.
    x
        The quark's fraction of the hadron's mean momentum, from -1 to 1.
    xi
        The skewness ξ, which measures the longitudinal momentum transfer, from -1 to 1.
    t
        The squared momentum transfer in GeV², zero or negative.
    mu
        The MS-bar scale in GeV, to which the result is matched and evolved. Without it, the result is as
        fitted: a pseudo-distribution at the data's z, or in MS-bar if the fit was.
    flavour
        After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
        factor also "proton" or "neutron".

    Returns
    -------
    xarray.Dataset
        Those of the measures below that the fit allows, with a dimension for each argument that is a sequence.

    Notes
    -----
    `movement` is how far the edge of the band moves when σ is doubled, γ raised by 0.2 or the lengths shortened, over
    the GPD's typical size; `prior_dominated` is where that exceeds 0.35. `prior_share` is the posterior's width over
    the prior's.

    `likelihood_scaling` is ArviZ's distance moved by the GPD's distribution when the joint likelihood of all points is
    raised to a power (above 0.05 counts as sensitive), and `likelihood_shift` the move of its mean in standard
    deviations for each doubling of that power. With hyperpriors, `power_scaling` and `shift` are the same for them, and
    `shift_gamma` and the like the shift for one alone. A uniform one is scaled as the density of its normal score.
    """
    posterior = posterior.of_flavour(flavour)
    draws, tree = posterior.gpd(x, xi, t, mu=mu), posterior.idata
    points, grid = grid_points(posterior.label.channel, {"x": x, "xi": xi, "t": t}, mu)
    result = xr.Dataset(attrs=draws.attrs)
    if (fit := posterior).has_prior:
        result["movement"] = grid.copy(data=fit.prior_dominance.movement(points).reshape(grid.shape))
        result["prior_dominated"] = result["movement"] > PRIOR_DOMINATED
    if "prior" in fit.tree.children and posterior.flavour in (None, ISOVECTOR):  # the prior's `dd` is that of u - d
        prior = fit.design(points).dd_rows.apply_to_draws(np.asarray(fit.tree["prior"]["dd"]))
        result["prior_share"] = draws.std(SAMPLE_DIMS) / grid.copy(data=prior.std(axis=(0, 1)).reshape(grid.shape))
    # The sets of 'uniform' are no posterior, and nor is an average with given weights: reweighting them means nothing.
    is_posterior = posterior.settings["method"] != "uniform" and (fit in fit.members or "log" in fit.evidence)
    if "joint_log_likelihood" in tree["sample_stats"] and is_posterior:
        joint = tree["sample_stats"].to_dataset()["joint_log_likelihood"]
        result["likelihood_scaling"], result["likelihood_shift"] = _distance(draws, joint), _shift(draws, joint)
    if "log_prior" in tree.children:
        total = tree["log_prior"].to_dataset().to_dataarray().sum("variable")
        result["power_scaling"], result["shift"] = _distance(draws, total), _shift(draws, total)
        result = result.assign(
            {f"shift_{name}": _shift(draws, own) for name, own in tree["log_prior"].data_vars.items()}
        )
    return result


def _distance(draws: xr.DataArray, log_density: xr.DataArray) -> xr.DataArray:
    from arviz_stats import psense  # slow to import

    if np.ptp(log_density.values) < 1e-9:  # as flat priors are: no power of them moves anything
        return xr.zeros_like(draws.mean(SAMPLE_DIMS))
    groups = {"posterior": draws.reset_coords(drop=True).to_dataset(), "log_prior": log_density.to_dataset(name="all")}
    return psense(xr.DataTree.from_dict(groups), group="prior")["gpd"]


def _shift(draws: xr.DataArray, log_density: xr.DataArray) -> xr.DataArray:
    """d⟨g⟩/da = cov(g, ln p) when p is raised to the power a."""
    return np.log(2) * xr.cov(draws, log_density, SAMPLE_DIMS) / draws.std(SAMPLE_DIMS)
