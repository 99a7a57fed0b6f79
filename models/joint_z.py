"""All separations at once: one MS-bar double distribution, with power corrections and discretisation effects.

`bayesdd.fit(data, joint="z")` does the same, with priors on every hyperparameter.
"""

import pymc as pm

import bayesdd

data = bayesdd.simulate(channels=["H-"], ts=[3], pairs=16)
spacing = 0.094  # fm

with pm.Model():
    kernel = bayesdd.ExtendedKernel(sigma=pm.LogNormal("sigma", 0.7, 0.5), mass=pm.LogNormal("mass", 0.1, 0.3))
    # Whatever a correction's kernel forbids would pass for a part of the GPD, so it is a broad one.
    broad = bayesdd.ExtendedKernel(sigma=1, gamma=0, delta=0, eta=0, l_beta=1, l_alpha=0.3, l_t=1.5, roughness=3)
    power, artefact = pm.LogNormal("power_size", -1.6, 1), pm.LogNormal("discretisation_size", -1.6, 1)
    # The reduced ratio is exactly 1 at the origin: the charge is 1, and no correction may touch it.
    corrections = {
        "power_correction": bayesdd.Correction(broad, lambda z, ts: power * (z / 0.5) ** 2, vanishes_at_origin=True),
        "discretisation": bayesdd.Correction(broad, lambda z, ts: artefact * spacing / z, vanishes_at_origin=True),
    }
    process = bayesdd.MarginalDD(kernel, mu=2.0, constraints=[{"n": 1, "t": 0, "value": 1}])
    process.marginal_likelihood(data, corrections=corrections)
    posterior = bayesdd.sample()

print(posterior)
