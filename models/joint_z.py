"""All separations at once, with an artefact of order a² in place of the built-in one of order a."""

import pymc as pm

import bayesdd

data = bayesdd.simulate(channels=["H-"], ts=[3], pairs=16)
options = {"joint": "z", "spacing": 0.094}
built_in = bayesdd.default_terms(data, **options)
print(built_in)

# The reduced ratio is exactly 1 at the origin, so no correction may touch it there.
artefact = bayesdd.Term(built_in["discretisation"].kernel, "size * (spacing / z)**2", vanishes_at_origin=True)
terms = {"discretisation": None, "artefact": artefact}
print(bayesdd.fit(data, **options, terms=terms, hyperparameters={"size": pm.LogNormal.dist(-1.6, 1)}))
