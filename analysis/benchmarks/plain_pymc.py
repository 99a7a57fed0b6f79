"""The baseline: a capable user's plain PyMC model, with the same Kronecker structure, hyperpriors and covariance."""

import sys

import arviz as az
import numpy as np
import pymc as pm

from bayesdd.inference.settings import FitSettings


def arrays_of(data):
    problem = FitSettings().problem(data)
    mesh, rows = problem.mesh, problem.rows
    geometry = {"beta": mesh.beta, "alpha": mesh.alpha, "t": mesh.t, "b": rows.plane, "index": rows.index, "s": rows.t}
    return geometry | {"value": data.value, "error": problem.error, "covariance": problem.covariance}


def plain_model(beta, alpha, t, b, index, s, value, error, covariance):
    floored, edge = np.maximum(beta, 1e-3), 1 - alpha - beta
    inside = edge > 1e-12

    def squared(values):
        return np.subtract.outer(values, values) ** 2

    with pm.Model() as model:
        sigma = pm.LogNormal("sigma", np.log(4.2), 0.4)
        gamma, delta, eta = pm.Uniform("gamma", 0.1, 0.5), pm.Uniform("delta", 1, 3), pm.Uniform("eta", 0, 2)
        l_beta, l_alpha = pm.LogNormal("l_beta", np.log(0.6), 0.35), pm.LogNormal("l_alpha", np.log(0.2), 0.35)
        l_t, scatter = pm.LogNormal("l_t", np.log(0.35), 0.4), pm.HalfNormal("scatter", 1)
        power = floored**-gamma
        size = sigma * power * inside * np.where(inside, 1 - beta, 1) ** delta * np.where(inside, edge, 1) ** eta
        exponent = squared(np.log(floored)) / l_beta**2 + power[:, None] * power * squared(alpha) / l_alpha**2
        plane = b @ (size[:, None] * size * pm.math.exp(-exponent / 2)) @ b.T
        in_t = s @ pm.math.exp(-squared(t) / (2 * l_t**2)) @ s.T
        total = plane[index][:, index] * in_t + covariance + scatter**2 * np.diag(error**2)
        pm.MvNormal("y", np.zeros(len(value)), cov=total, observed=value)
    return model


if __name__ == "__main__":
    # ARRAYS.npz, and "warm" to fill the caches with a token run. ArviZ's summary goes beside it.
    token = {"draws": 10, "tune": 10} if "warm" in sys.argv else {}
    with plain_model(**np.load(sys.argv[1])):
        trace = pm.sample(chains=4, nuts_sampler="nutpie", random_seed=0, progressbar=False, **token)
    az.summary(trace, round_to=8).to_json(f"{sys.argv[1]}.json")
