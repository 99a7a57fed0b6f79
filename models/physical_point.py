"""Five ensembles at once: the physical double distribution, with effects of the mass, the spacing and the volume.

`bayesdd.fit(data, joint="ensembles")` does the same, with priors on every hyperparameter. Here the mass enters through
a chiral logarithm as well.
"""

import numpy as np
import pymc as pm

import bayesdd

data = bayesdd.simulate(channels=["H+"], separations=[5], ts=[3], pairs=16, ensembles="five")
physical_mass, hbar_c = 0.135, 0.1973


def chiral_logarithm(mass):
    return mass**2 * np.log(mass**2)


# Each gets the columns that it names, and vanishes at the physical point.
weights = {
    "in_mass": lambda pion_mass: (pion_mass**2 - physical_mass**2) / 0.11,
    "in_logarithm": lambda pion_mass: chiral_logarithm(pion_mass) - chiral_logarithm(physical_mass),
    "in_spacing": lambda spacing: (spacing / 0.1) ** 2,
    "in_volume": lambda z, pion_mass, box: np.exp(4 - pion_mass * (box - z) / hbar_c),
}

with pm.Model():
    kernel = bayesdd.ExtendedKernel(sigma=pm.LogNormal("sigma", 0.7, 0.5), mass=pm.LogNormal("mass", 0.1, 0.3))
    effect = bayesdd.ExtendedKernel(sigma=pm.LogNormal("effect_size", -2, 1), roughness=3)
    corrections = {name: bayesdd.Correction(effect, weight, matched=True) for name, weight in weights.items()}
    bayesdd.MarginalDD(kernel).marginal_likelihood(data, corrections=corrections)
    posterior = bayesdd.sample()

print(posterior)
print(bayesdd.error_budget(posterior, {"n": 2, "mu": 2})["error"].to_pandas().dropna())
