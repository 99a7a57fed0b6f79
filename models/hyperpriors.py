"""The default model of H-, written out so that you can change any prior."""

import numpy as np
import pymc as pm

import bayesdd

data = bayesdd.simulate(channels=["H-"], separations=[5], ts=[3], pairs=60)
priors = {
    "sigma": pm.LogNormal.dist(np.log(0.7 * 3), 0.5),
    "gamma": pm.Uniform.dist(0.1, 0.5),
    "delta": pm.Uniform.dist(0, 1),
    "eta": pm.Uniform.dist(0, 1),
    "l_beta": pm.LogNormal.dist(np.log(1.6), 0.4),
    "l_alpha": pm.LogNormal.dist(np.log(0.5), 0.5),
    "l_t": pm.LogNormal.dist(0, 0.5),
    "mass": pm.LogNormal.dist(np.log(1.1), 0.3),
    "roughness": pm.LogNormal.dist(np.log(0.3), 0.7),
    "slope_beta": pm.Normal.dist(0.7, 0.5),
    "slope_alpha": pm.Uniform.dist(0, 1),
    "pole_order": pm.LogNormal.dist(np.log(2.5), 0.6),
    "scatter": pm.HalfNormal.dist(1),
}
posterior = bayesdd.sample(bayesdd.build_model(data, kernel="extended", hyperparameters=priors))
print(posterior)
