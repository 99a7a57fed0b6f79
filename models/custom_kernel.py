"""A kernel of your own: any function from a mesh to the covariance in the (β, α) plane and that in t."""

import numpy as np
import pymc as pm

import bayesdd

data = bayesdd.simulate(channels=["H-"], separations=[5], ts=[3], pairs=60)

with pm.Model():
    sigma, length = pm.LogNormal("sigma", 1.4, 0.4), pm.LogNormal("length", 0, 0.4)

    def matern(mesh):
        """Rougher than the paper's kernel, inside the same envelope."""
        envelope = mesh.floored_beta**-0.3 * (1 - mesh.beta) ** 2 * (1 - mesh.beta - mesh.alpha).clip(0)
        positions = np.column_stack([np.log(mesh.floored_beta), 4 * mesh.alpha])
        plane = sigma**2 * np.outer(envelope, envelope) * pm.gp.cov.Matern52(2, ls=length)(positions)
        return plane, pm.gp.cov.Matern52(1, ls=1.0)(mesh.t[:, None])

    bayesdd.MarginalDD(matern, mean=bayesdd.qcd.Radyushkin()).marginal_likelihood(data)
    posterior = bayesdd.sample()

print(posterior)
