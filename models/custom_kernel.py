"""A kernel of your own: a function from a mesh and hyperparameters to the covariances in (β, α) and in t."""

import numpy as np
import pymc as pm

import bayesdd


def matern(mesh, sigma, length):
    """Rougher than the paper's kernel, inside the same envelope."""
    envelope = mesh.floored_beta**-0.3 * (1 - mesh.beta) ** 2 * (1 - mesh.beta - mesh.alpha).clip(0)
    positions = np.column_stack([np.log(mesh.floored_beta), 4 * mesh.alpha])
    plane = sigma**2 * np.outer(envelope, envelope) * pm.gp.cov.Matern52(2, ls=length)(positions)
    return plane, pm.gp.cov.Matern52(1, ls=1.0)(mesh.t[:, None])


data = bayesdd.simulate(channels=["H-"], separations=[5], ts=[3], pairs=60)
priors = {"sigma": pm.LogNormal.dist(1.4, 0.4), "length": pm.LogNormal.dist(0, 0.4)}
print(bayesdd.fit(data, kernel=matern, mean="radyushkin", hyperparameters=priors))
