"""One dipole mass for each channel, drawn from a common distribution.

`bayesdd.fit_hadron(data, pooled=True)` pools all the hyperparameters of the shape.
"""

import pymc as pm

import bayesdd

data = bayesdd.simulate(channels=["H-", "E-"], separations=[5], ts=[3], pairs=40)

with pm.Model():
    typical, spread = pm.LogNormal("typical_mass", 0.1, 0.3), pm.HalfNormal("spread", 0.2)
    for channel in "H-", "E-":
        with pm.Model(name=channel):  # each fit has a nested model of its own
            mass = typical * pm.math.exp(spread * pm.Normal("offset"))
            bayesdd.build_model(data.select(channel=channel), hyperparameters={"mass": mass})
    posteriors = bayesdd.sample_all()

for posterior in posteriors.values():
    print(posterior)
