"""The D-term from the amplitude A5, as a process in (α, t) that is odd in α."""

import pymc as pm

import bayesdd

correlators = bayesdd.simulate_correlators(separations=[6])
data = bayesdd.lattice.extract_amplitudes(correlators, ts=[3], d_term=True).observations

with pm.Model():
    kernel = bayesdd.DTermKernel(sigma=pm.LogNormal("sigma", 0, 1), l_t=1.0, mass=pm.LogNormal("mass", 0.1, 0.3))
    bayesdd.MarginalDD(kernel).marginal_likelihood(data.select(channel="D"))
    d_term = bayesdd.sample()

print(d_term)
# It adds to H and is taken from E, in the plus channels, for |x| < ξ.
where = {"x": 0.25, "xi": 0.5, "t": -0.5, "mu": 2.0}
for channel, sign in {"H+": 1, "E+": -1}.items():
    whole = bayesdd.fit(data.select(channel=channel), "fixed").gpd(**where) + sign * d_term.gpd(**where)
    print(f"{channel} with the D-term (simulated data): {whole.mean():.2f} ± {whole.std():.2f}")
