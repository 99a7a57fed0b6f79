"""All cuts at once: a shared ground state, plus a contamination that falls with the cut.

`bayesdd.fit(data, joint="ts")` does the same, with priors on every hyperparameter.
"""

import pymc as pm

import bayesdd

data = bayesdd.simulate(channels=["E-"], separations=[5], ts=[3, 4], pairs=30)

with pm.Model():
    kernel = bayesdd.PaperKernel(sigma=pm.LogNormal("sigma", 2.6, 0.4), l_t=pm.LogNormal("l_t", -1.05, 0.4))
    size, decay = pm.HalfNormal("contamination_size", 0.2), pm.LogNormal("contamination_decay", -0.5, 0.4)
    contamination = bayesdd.Correction(kernel, lambda z, ts: size * pm.math.exp(-decay * (ts - 3)))
    bayesdd.MarginalDD(kernel).marginal_likelihood(data, corrections={"contamination": contamination})
    posterior = bayesdd.sample()

print(posterior)
