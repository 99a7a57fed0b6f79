"""The default model, written out so that you can change any prior."""

import numpy as np
import pymc as pm

import bayesdd

data = bayesdd.simulate(channels=["H-"], separations=[5], ts=[3], pairs=60)

with pm.Model():
    kernel = bayesdd.ExtendedKernel(
        sigma=pm.LogNormal("sigma", np.log(0.7 * 3), 0.5),
        gamma=pm.Uniform("gamma", 0.1, 0.5),
        delta=pm.Uniform("delta", 0, 1),
        eta=pm.Uniform("eta", 0, 1),
        l_beta=pm.LogNormal("l_beta", np.log(1.6), 0.4),
        l_alpha=pm.LogNormal("l_alpha", np.log(0.5), 0.5),
        l_t=pm.LogNormal("l_t", 0, 0.5),
        mass=pm.LogNormal("mass", np.log(1.1), 0.3),
        roughness=pm.LogNormal("roughness", np.log(0.3), 0.7),
    )
    bayesdd.MarginalDD(kernel).marginal_likelihood(data, scatter=pm.HalfNormal("scatter", 1))
    posterior = bayesdd.sample()

print(posterior)
