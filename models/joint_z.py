"""All separations at once: one MS-bar double distribution, with power corrections and discretisation effects.

`bayesdd.fit(data, joint="z")` does the same, with priors on every hyperparameter.
"""

import pymc as pm

import bayesdd

data = bayesdd.simulate(channels=["H-"], ts=[3], pairs=16)
spacing = 0.094  # fm

with pm.Model():
    kernel = bayesdd.PaperKernel(sigma=pm.LogNormal("sigma", 1.4, 0.4), l_t=pm.LogNormal("l_t", -1.05, 0.4))
    power, artefact = pm.HalfNormal("power_size", 0.2), pm.HalfNormal("discretisation_size", 0.2)
    # The reduced ratio is exactly 1 at the origin: the charge is 1, and no correction may touch it.
    corrections = {
        "power_correction": bayesdd.Correction(kernel, lambda z, ts: power * (z / 0.5) ** 2, vanishes_at_origin=True),
        "discretisation": bayesdd.Correction(kernel, lambda z, ts: artefact * spacing / z, vanishes_at_origin=True),
    }
    process = bayesdd.MarginalDD(kernel, mu=2.0, constraints=[{"n": 1, "t": 0, "value": 1}])
    process.marginal_likelihood(data, corrections=corrections)
    posterior = bayesdd.sample()

print(posterior)
