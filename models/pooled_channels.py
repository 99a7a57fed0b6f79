"""One dipole mass for each channel, drawn from a common distribution.

`bayesdd.build_model(data, pooled=True)` pools all eight shape hyperparameters.
"""

import pymc as pm

import bayesdd

data = bayesdd.simulate(channels=["H-", "E-"], separations=[5], ts=[3], pairs=40)

with pm.Model():
    typical, spread = pm.Normal("log_typical_mass", 0.1, 0.3), pm.HalfNormal("spread", 0.2)
    for channel, sigma in {"H-": 2.1, "E-": 7.0}.items():
        # Each double distribution gets a nested model of its own.
        with pm.Model(name=channel):
            mass = pm.math.exp(typical + spread * pm.Normal("offset"))
            kernel = bayesdd.ExtendedKernel(sigma=sigma, mass=mass)
            bayesdd.MarginalDD(kernel).marginal_likelihood(data.select(channel=channel))
    posteriors = bayesdd.sample_all()

for posterior in posteriors.values():
    print(posterior)
