"""The default model of joint="ts", written out: one ground state, plus a contamination that falls with the cut."""

import numpy as np
import pymc as pm

import bayesdd

data = bayesdd.simulate(channels=["E-"], separations=[5], ts=[3, 4], pairs=30)

# Excited states owe nothing to the ground state's shape, so their kernel is a broad one.
broad = bayesdd.ExtendedKernel(gamma=0, delta=0, eta=0, l_beta=1, l_alpha=0.3, l_t=1.5, roughness=3)
terms = {"contamination": bayesdd.Term(broad, "sigma * contamination_size * exp(contamination_decay * (3 - ts))")}
priors = {
    "contamination_size": pm.LogNormal.dist(np.log(0.1), 1),
    "contamination_decay": pm.LogNormal.dist(np.log(0.6), 0.4),
}
print(bayesdd.sample(bayesdd.build_model(data, joint="ts", terms=terms, hyperparameters=priors)))
