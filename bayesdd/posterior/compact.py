"""A study's fits, without the digits that lie far below every band, so that their files compress well.

The double distribution and the arrays over the points are rounded. The other terms are smooth, so each is kept as a few
rounded coefficients in its own principal components. The charge and every constraint keep all their digits, at every t.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr
from scipy import linalg

from bayesdd.arrays import Floats
from bayesdd.data.design_matrix import origin_row
from bayesdd.data.grids import grid_points
from bayesdd.posterior.evaluator import IMPOSED
from bayesdd.posterior.stored import StoredFit
from bayesdd.posterior.stored_terms import SAMPLE_DIMS, draws_in
from bayesdd.prior.terms import DD

# The coarsest step, as a share of the sd. Rounding to it changes a draw by at most half of that.
STEP = 2.0**-6
# The most that rounding one term may change a draw's prediction of a datum or a moment: an rms, over that one's sd.
# The errors of the draws are independent, so a mean or a band moves far less.
_TOLERANCE = 0.01
_FINEST_STEP = 2.0**-24  # that of single precision
_TRIAL_DRAWS = 100


def rounded(draws: Floats, step: Floats) -> Floats:
    """To multiples of the power of two below `step`, which leaves the last bits zero."""
    unit = np.exp2(np.floor(np.log2(np.maximum(step, 1e-20)))).astype(np.float32)
    return (np.rint(draws / unit) * unit + 0.0).astype(np.float32)


def compacted(fit: StoredFit) -> xr.DataTree:
    """The fit's tree, rounded. Its attribute `rounded` says so."""
    tree, problem, mesh = fit.idata.copy(), fit.problem, fit.mesh
    fields = {name: _flat(fit.fields[name]) for name, term in fit.terms.items() if term.is_in_results}
    orders = fit.channel.lowest_moment + np.array([0, 2])
    designs = problem.design, fit.design(grid_points(fit.label.channel, {"n": orders, "t": mesh.t})[0])
    seen = [design.functionals({name: fit.terms[name] for name in fields}) for design in designs]
    trial = slice(None, None, max(1, len(fields[DD]) // _TRIAL_DRAWS))
    signals = (
        design.values({name: fit.terms[name] for name in fields}, {name: fit.fields[name] for name in fields})
        for design in designs
    )
    sds = [_flat(sum(signal.values())).std(axis=0) for signal in signals]
    planes = [rows.plane[rows.index[problem.exact]] for rows in seen[0].values() if rows.plane.shape[1] > 1]
    exact = linalg.orth(np.vstack([origin_row(mesh, problem.channels[0]).plane, *planes]).T).T

    def coarsest_step(name: str, error_at: Callable[[float], Floats], step: float = STEP) -> float:
        error = error_at(step)
        excess = max(
            np.max(np.sqrt(np.mean(rows[name].apply(error) ** 2, axis=0))[sd > IMPOSED] / sd[sd > IMPOSED], initial=0)
            for rows, sd in zip(seen, sds, strict=True)
            if name in rows
        )
        is_fine = excess <= _TOLERANCE or step <= _FINEST_STEP
        return step if is_fine else coarsest_step(name, error_at, step * min(0.7, _TOLERANCE / excess))

    for name in [name for name, draws in fields.items() if name != DD and draws.shape[1:] == mesh.shape]:
        code = _coder(fields[name], exact)
        step = coarsest_step(name, partial(_coding_error, code, fields[name][trial]))
        others = tree[f"terms/{name}"].to_dataset(inherit=False).drop_vars("draws")
        tree[f"terms/{name}"] = others.assign(code(fit.fields[name], step))
    dd = _flat(tree["posterior"][DD].values)
    scale = np.fmin(dd.std(axis=0), np.nan if fit.sea is None else _flat(fit.sea).std(axis=0))
    step = coarsest_step(DD, lambda step: _rounded_dd(dd[trial], step * scale, exact) - dd[trial])
    # Where the data are correlated, it is the error given all the other points that counts.
    error = np.diag(np.linalg.inv(fit.data.covariance)) ** -0.5
    for group in {"posterior", "posterior_predictive", "replicated_data", "prior", "prior_predictive"} & {*tree}:
        for key, array in tree[group].to_dataset().data_vars.items():
            draws, is_prior = _flat(array.values), group.startswith("prior")
            if key == DD:
                draws = _rounded_dd(draws, STEP * draws.std(axis=0) if is_prior else step * scale, exact)
            elif key in ("y", *fit.terms):
                draws = rounded(draws, STEP * np.minimum(draws.std(axis=0), np.inf if is_prior else error))
            tree[group][key] = array.copy(data=draws.reshape(array.shape))
    tree.attrs["rounded"] = 1
    return tree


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
    mean, sd = draws.mean(axis=0, dtype=float), draws.std(axis=0, dtype=float).clip(min=1e-30)
    # Each vertex and each t is measured by its own size, so that the precision is relative everywhere.
    in_plane = np.sqrt(np.mean(sd**2, axis=1))
    in_t = np.sqrt(np.mean((sd / in_plane[:, None]) ** 2, axis=0))
    sample = (draws[:: max(1, len(draws) // 250)] - mean) / in_plane[:, None] / in_t
    # The first components span the rows of `exact`, and are not rounded.
    fixed, free = np.hsplit(linalg.qr((exact * in_plane).T)[0], [len(exact)])
    principal = np.linalg.eigh(free.T @ np.tensordot(sample, sample, ((0, 2), (0, 2))) @ free)[1]
    plane = np.hstack([fixed, free @ principal[:, ::-1]]).T
    t = np.linalg.eigh(np.tensordot(sample, sample, ((0, 1), (0, 1))))[1].T

    def code(own: Floats, step: float) -> xr.Dataset:
        coefficients = (plane / in_plane) @ (own - mean) @ (t / in_t / step).T
        coefficients[..., len(exact) :, :] = np.rint(coefficients[..., len(exact) :, :]) + 0.0
        used = coefficients.any(axis=(0, 1, 3))
        # With the draws last, numbers of one size lie side by side, and compress best.
        ordered = coefficients[:, :, used].transpose(2, 3, 0, 1).astype(np.float32, order="C")
        return xr.Dataset(
            {
                "coefficients": (("mode", "t_mode", *SAMPLE_DIMS), ordered),
                "modes_plane": (("mode", "vertex"), (plane * in_plane)[used].astype(np.float32)),
                "modes_t": (("t_mode", "t"), t * in_t * step),
                "centre": (("vertex", "t"), mean),
            }
        )

    return code


def _coding_error(code: Callable[[Floats, float], xr.Dataset], draws: Floats, step: float) -> Floats:
    return draws_in(code(draws[None], step))[0] - draws
