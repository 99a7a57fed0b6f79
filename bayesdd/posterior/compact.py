"""A study's fits, without the digits that lie far below every band, so that their files compress well.

The double distribution and the arrays over the points are rounded. The other terms are smooth, so each is kept as a few
rounded coefficients in its own principal components. The charge and every constraint keep all their digits, at every t.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg

from bayesdd.data.design_matrix import origin_row
from bayesdd.data.grids import grid_points
from bayesdd.data.points import Points
from bayesdd.posterior.evaluator import IMPOSED
from bayesdd.posterior.stored import StoredFit
from bayesdd.posterior.stored_terms import SAMPLE_DIMS, draws_in
from bayesdd.prior.terms import DD
from bayesdd.vocabulary.arrays import Floats

# The coarsest step, as a share of the sd. Rounding to it changes a draw by at most half of that.
STEP = 2.0**-6
# The most that rounding one term may change a draw's prediction of a datum or a moment: an rms, over that one's sd.
# The errors of the draws are independent, so a mean or a band moves far less.
_TOLERANCE = 0.01
_FINEST_STEP = 2.0**-24  # that of single precision
_TRIAL_DRAWS = 200
_NEGLIGIBLE = 0.05  # steps²: leaving out such a coefficient errs no more than rounding it does


def rounded(draws: Floats, step: Floats) -> Floats:
    """To multiples of the power of two below `step`, which leaves the last bits zero."""
    unit = np.exp2(np.floor(np.log2(np.maximum(step, 1e-20)))).astype(np.float32)
    return (np.rint(draws / unit) * unit + 0.0).astype(np.float32)


def narrowest(fit: StoredFit, points: Points, sd: Floats) -> Floats:
    """A channel's sd at the points; or, if smaller, that of the antiquarks, the difference of two channels."""
    if (sea := fit.sea) is None:
        return sd
    return np.minimum(sd, fit.design(points).dd_rows.apply_to_draws(_trial(sea)).std(axis=0).reshape(sd.shape))


def compacted(fit: StoredFit) -> xr.DataTree:
    """The fit's tree, rounded. Its attribute `rounded` says so."""
    tree, problem, terms = fit.idata.copy(), fit.problem, {name: fit.terms[name] for name in fit.fields}
    moments: dict[str, Any] = {"n": [fit.channel.lowest_moment, fit.channel.lowest_moment + 2], "t": fit.mesh.t}
    designs = problem.design, fit.design(grid_points(fit.label.channel, moments)[0])
    probes = [
        (each.functionals(terms), np.std(sum(each.values(terms, fit.fields).values()), axis=(0, 1))) for each in designs
    ]
    on_mesh = [name for name in terms if fit.fields[name].shape[2:] == fit.mesh.shape]
    constraints = (problem.design.rows(terms[name]).take(problem.exact).plane for name in on_mesh)
    exact = linalg.orth(np.vstack([origin_row(fit.mesh, problem.channels[0]).plane, *constraints]).T).T

    def coarsest_step(name: str, error_at: Callable[[float], Floats], step: float = STEP) -> float:
        error = error_at(step)
        excess = max(
            np.max(np.sqrt(np.mean(rows[name].apply(error) ** 2, axis=0)) / np.where(sd > IMPOSED, sd, np.inf))
            for rows, sd in probes
            if name in rows
        )
        is_fine = excess <= _TOLERANCE or step <= _FINEST_STEP
        return step if is_fine else coarsest_step(name, error_at, step * min(0.7, _TOLERANCE / excess))

    for name in (name for name in on_mesh if name != DD):
        code = _coder(fit.fields[name], exact)
        step = coarsest_step(name, partial(_coding_error, code, _trial(fit.fields[name])))
        others = tree.children["terms"].children[name].to_dataset(inherit=False).drop_vars("draws")
        tree[f"terms/{name}"] = others.assign(code(fit.fields[name], step))
    dd = _trial(tree.children["posterior"].dataset[DD].values)
    scale = dd.std(axis=0) if (sea := fit.sea) is None else np.minimum(dd.std(axis=0), _trial(sea).std(axis=0))
    step = coarsest_step(DD, lambda step: _rounded_dd(dd, step * scale, exact) - dd)
    # Where the data are correlated, it is the error given all the other points that counts.
    error = np.diag(np.linalg.inv(fit.data.covariance)) ** -0.5
    for group in {"posterior", "posterior_predictive", "replicated_data", "prior", "prior_predictive"} & {*tree}:
        for key, array in tree[group].to_dataset().data_vars.items():
            draws, is_prior = _flat(array.values), group.startswith("prior")
            if key == DD:
                draws = _rounded_dd(draws, STEP * draws.std(axis=0) if is_prior else step * scale, exact)
            elif key in ("y", *fit.terms):
                draws = rounded(draws, STEP * np.minimum(draws.std(axis=0), np.inf if is_prior else error))
            tree[group][str(key)] = array.copy(data=draws.reshape(array.shape))
    tree.attrs["rounded"] = 1
    return tree


def _trial(draws: Floats) -> Floats:
    """Enough of them to estimate a size."""
    return _flat(draws)[:: max(1, len(_flat(draws)) // _TRIAL_DRAWS)]


def _flat(draws: Floats) -> Floats:
    """With one axis for chain and draw."""
    return draws.reshape(-1, *draws.shape[2:])


def _rounded_dd(draws: Floats, step: Floats, exact: Floats) -> Floats:
    """For each row of `exact`, one vertex takes up what rounding the others did to it: that which this moves least."""
    result, vertices = rounded(draws, step), linalg.qr(exact * step.mean(axis=1), pivoting=True)[2][: len(exact)]
    result[:, vertices] += np.linalg.pinv(exact[:, vertices]) @ exact @ (draws - result)
    return result


def _coder(draws: Floats, exact: Floats) -> Callable[[Floats, float], xr.Dataset]:
    """What turns draws like these into the variables that `draws_in` reads, given a step."""
    mean, sd = draws.mean(axis=(0, 1), dtype=float), _trial(draws).std(axis=0, dtype=float).clip(min=1e-30)
    # Each vertex and each t is measured by its own size, so that the precision is relative everywhere.
    in_plane = np.sqrt(np.mean(sd**2, axis=1))
    in_t = np.sqrt(np.mean((sd / in_plane[:, None]) ** 2, axis=0))
    sample = (_trial(draws) - mean) / in_plane[:, None] / in_t
    # The first components span the rows of `exact`, and are not rounded.
    fixed, free = np.hsplit(linalg.qr((exact * in_plane).T)[0], [len(exact)])
    principal = np.linalg.eigh(free.T @ np.tensordot(sample, sample, ((0, 2), (0, 2))) @ free)[1]
    plane = np.hstack([fixed, free @ principal[:, ::-1]]).T
    t = np.linalg.eigh(np.tensordot(sample, sample, ((0, 1), (0, 1))))[1].T

    def code(own: Floats, step: float) -> xr.Dataset:
        coefficients = np.tensordot((plane / in_plane) @ (own - mean), (t / in_t / step).T, 1)
        coefficients[..., len(exact) :, :] = np.rint(coefficients[..., len(exact) :, :]) + 0.0
        by_pair = coefficients.reshape(*own.shape[:2], -1).transpose(2, 0, 1)
        pairs = np.flatnonzero(
            np.mean(by_pair**2, axis=(1, 2)) > _NEGLIGIBLE * (np.arange(len(by_pair)) >= len(exact) * len(t))
        )
        return xr.Dataset(
            {
                # With the draws last, numbers of one size lie side by side, and compress best.
                "coefficients": (("pair", *SAMPLE_DIMS), by_pair[pairs].astype(np.float32)),
                "mode_pair": ("pair", pairs),
                "modes_plane": (
                    ("mode", "vertex"),
                    (plane * in_plane)[: pairs.max(initial=0) // len(t) + 1].astype(np.float32),
                ),
                "modes_t": (("t_mode", "t"), t * in_t * step),
                "centre": (("vertex", "t"), mean),
            }
        )

    return code


def _coding_error(code: Callable[[Floats, float], xr.Dataset], draws: Floats, step: float) -> Floats:
    return np.asarray(draws_in(code(draws[None], step)))[0] - draws
