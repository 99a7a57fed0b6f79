"""The baseline: a capable user's plain PyMC model, with the same Kronecker structure, hyperpriors and covariance."""

import sys

import arviz as az
import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdd.inference.settings import FitSettings


def arrays_of(data):
    problem = FitSettings().problem(data)
    mesh, rows = problem.mesh, problem.design.dd_rows
    geometry = {"beta": mesh.beta, "alpha": mesh.alpha, "t": mesh.t, "b": rows.plane, "index": rows.index, "s": rows.t}
    return geometry | {"value": data.value, "error": problem.error, "covariance": problem.covariance}


def plain_model(kernel, beta, alpha, t, b, index, s, value, error, covariance):
    with pm.Model() as model:
        plane, in_t, fall = kernel(beta, alpha, t)
        if fall is None:
            signal = (b @ plane @ b.T)[index][:, index] * (s @ in_t @ s.T)
        else:  # each distinct row at each knot in t, and then the points' splines in t
            rows = (b[:, None, :] * fall.T).reshape((-1, len(beta)))
            splines = (np.eye(len(b))[index][:, :, None] * s[:, None, :]).reshape(len(s), -1)
            signal = splines @ (rows @ plane @ rows.T * pt.tile(in_t, (len(b), len(b)))) @ splines.T
        total = signal + covariance + pm.HalfNormal("scatter", 1) ** 2 * np.diag(error**2)
        pm.MvNormal("y", np.zeros(len(value)), cov=total, observed=value)
    return model


def widths(beta, alpha, sigma, gamma, delta, eta):
    """Also β^-γ."""
    power, edge = np.maximum(beta, 1e-3) ** -gamma, 1 - alpha - beta
    inside = edge > 1e-12
    size = sigma * power * inside * np.where(inside, 1 - beta, 1) ** delta * np.where(inside, edge, 1) ** eta
    return size[:, None] * size, power


def squared(values):
    return (values[:, None] - values) ** 2


def paper_kernel(beta, alpha, t):
    sigma = pm.LogNormal("sigma", np.log(4.2), 0.4)
    gamma, delta, eta = pm.Uniform("gamma", 0.1, 0.5), pm.Uniform("delta", 1, 3), pm.Uniform("eta", 0, 2)
    l_beta, l_alpha = pm.LogNormal("l_beta", np.log(0.6), 0.35), pm.LogNormal("l_alpha", np.log(0.2), 0.35)
    l_t = pm.LogNormal("l_t", np.log(0.35), 0.4)
    sizes, power = widths(beta, alpha, sigma, gamma, delta, eta)
    exponent = (
        squared(np.log(np.maximum(beta, 1e-3))) / l_beta**2 + power[:, None] * power * squared(alpha) / l_alpha**2
    )
    return sizes * pm.math.exp(-exponent / 2), pm.math.exp(-squared(t) / (2 * l_t**2)), None


def extended_kernel(beta, alpha, t):
    sigma = pm.LogNormal("sigma", np.log(2.1), 0.5)
    gamma, delta, eta = pm.Uniform("gamma", 0.1, 0.5), pm.Uniform("delta", 0, 1), pm.Uniform("eta", 0, 1)
    l_beta, l_alpha = pm.LogNormal("l_beta", np.log(1.6), 0.4), pm.LogNormal("l_alpha", np.log(0.5), 0.5)
    l_t, mass = pm.LogNormal("l_t", 0, 0.5), pm.LogNormal("mass", np.log(1.1), 0.3)
    roughness = pm.LogNormal("roughness", np.log(0.3), 0.7)
    sizes, power = widths(beta, alpha, sigma, gamma, delta, eta)
    length = l_alpha / power
    both = length[:, None] ** 2 + length**2
    gibbs = pm.math.sqrt(2 * length[:, None] * length / both) * pm.math.exp(-squared(alpha) / both)
    floored = np.maximum(beta, 1e-3)
    r = np.sqrt(5 * squared(np.log(floored / np.maximum(1 - floored, 1 / 58)))) / l_beta
    v = mass**2 * pm.math.log(1 - t / mass**2)
    plane = sizes * (1 + roughness * (1 + r + r**2 / 3) * pm.math.exp(-r) * gibbs)
    slope_beta, slope_alpha = pm.Normal("slope_beta", 0.7, 0.5), pm.Uniform("slope_alpha", 0, 1)
    order = pm.LogNormal("pole_order", np.log(2.5), 0.6)
    regge, u = np.log(beta.clip(1 / 58, 57 / 58)) / np.log(0.25), alpha / np.where(beta < 1, 1 - beta, 1)
    slope = 2 / mass**2 * regge**slope_beta * (1 - slope_alpha * u**2)
    return plane, pm.math.exp(-squared(v) / (2 * l_t**2)), (1 - slope[:, None] * t / order) ** -order


if __name__ == "__main__":
    # ARRAYS.npz, and "warm" to fill the caches with a token run. ArviZ's summary goes beside it.
    token = {"draws": 10, "tune": 10} if "warm" in sys.argv else {}
    with plain_model(extended_kernel, **np.load(sys.argv[1])):
        trace = pm.sample(chains=4, nuts_sampler="nutpie", random_seed=0, progressbar=False, **token)
    az.summary(trace, round_to=8).to_json(f"{sys.argv[1]}.json")
