"""The D-term from the amplitude A5, as a process in (α, t) that is odd in α, with priors of your own."""

import pymc as pm

import bayesdd

correlators = bayesdd.simulate_correlators(separations=[6])
data = bayesdd.lattice.extract_amplitudes(correlators, ts=[3], d_term=True).observations

priors = {"l_t": 1.0, "mass": pm.LogNormal.dist(0.1, 0.3)}
d_term = bayesdd.fit(data.select(channel="D"), kernel="extended", hyperparameters=priors)
print(d_term)

# A Hadron adds it to H+, and takes it from E+, for |x| < ξ.
hadron = bayesdd.Hadron([bayesdd.fit(data.select(channel="H+"), "fixed"), d_term], mu=2.0)
print(hadron.band(lambda each: each.gpd("H+", x=0.25, xi=0.5, t=-0.5)))
