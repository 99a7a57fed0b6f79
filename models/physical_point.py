"""Five ensembles at once, with a chiral logarithm beside the built-in effects of mass, spacing and volume."""

from dataclasses import replace

import pymc as pm

import bayesdd

data = bayesdd.simulate(channels=["H+"], separations=[5], ts=[3], pairs=16, ensembles="five")

# The weight vanishes at the physical point, where results are given.
weight = "sigma * logarithm_size * (pion_mass**2 * log(pion_mass**2) - 0.135**2 * log(0.135**2)) / 0.2"
logarithm = replace(bayesdd.default_terms(data, joint="ensembles")["pion_mass_effect"], weight=weight)
priors = {"logarithm_size": pm.LogNormal.dist(-2.3, 1)}
posterior = bayesdd.fit(data, joint="ensembles", terms={"logarithm": logarithm}, hyperparameters=priors)

print(posterior)
print(bayesdd.error_budget(posterior, {"n": 2, "mu": 2})["error"].to_pandas().dropna())
