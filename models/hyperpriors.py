"""The default model, written out so that you can change any prior."""

import numpy as np
import pymc as pm

import bayesdd

data = bayesdd.simulate(channels=["H-"], separations=[5], ts=[3], pairs=60)

with pm.Model():
    kernel = bayesdd.PaperKernel(
        sigma=pm.LogNormal("sigma", np.log(1.4 * 3), 0.4),
        gamma=pm.Uniform("gamma", 0.1, 0.5),
        delta=pm.Uniform("delta", 1, 3),
        eta=pm.Uniform("eta", 0, 2),
        l_beta=pm.LogNormal("l_beta", np.log(0.6), 0.35),
        l_alpha=pm.LogNormal("l_alpha", np.log(0.2), 0.35),
        l_t=pm.LogNormal("l_t", np.log(0.35), 0.4),
    )
    bayesdd.MarginalDD(kernel).marginal_likelihood(data, scatter=pm.HalfNormal("scatter", 1))
    posterior = bayesdd.sample()

print(posterior)
