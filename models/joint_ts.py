"""All cuts at once: a shared ground state, plus a contamination that falls with the cut.

`bayesdd.fit(data, joint="ts")` does the same, with priors on every hyperparameter.
"""

import pymc as pm

import bayesdd

data = bayesdd.simulate(channels=["E-"], separations=[5], ts=[3, 4], pairs=30)

with pm.Model():
    kernel = bayesdd.ExtendedKernel(sigma=pm.LogNormal("sigma", 1.9, 0.5), mass=pm.LogNormal("mass", 0.1, 0.3))
    # Excited states owe nothing to the ground state's shape, so their kernel is a broad one.
    broad = bayesdd.ExtendedKernel(sigma=1, gamma=0, delta=0, eta=0, l_beta=1, l_alpha=0.3, l_t=1.5, roughness=3)
    size, decay = pm.LogNormal("contamination_size", -0.4, 1), pm.LogNormal("contamination_decay", -0.5, 0.4)
    contamination = bayesdd.Correction(broad, lambda z, ts: size * pm.math.exp(-decay * (ts - 3)))
    bayesdd.MarginalDD(kernel).marginal_likelihood(data, corrections={"contamination": contamination})
    posterior = bayesdd.sample()

print(posterior)
