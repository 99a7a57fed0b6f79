"""One correlation length in t for each channel, drawn from a common distribution.

`bayesdd.build_model(data, pooled=True)` pools all six shape hyperparameters.
"""

import pymc as pm

import bayesdd

data = bayesdd.simulate(channels=["H-", "E-"], separations=[5], ts=[3], pairs=40)

with pm.Model():
    typical, spread = pm.Normal("log_typical_l_t", -1.05, 0.4), pm.HalfNormal("spread", 0.2)
    for channel, sigma in {"H-": 3.0, "E-": 10.0}.items():
        # Each double distribution gets a nested model of its own.
        with pm.Model(name=channel):
            l_t = pm.math.exp(typical + spread * pm.Normal("offset"))
            kernel = bayesdd.PaperKernel(sigma=sigma, l_t=l_t)
            bayesdd.MarginalDD(kernel).marginal_likelihood(data.select(channel=channel))
    posteriors = bayesdd.sample_all()

for posterior in posteriors.values():
    print(posterior)
