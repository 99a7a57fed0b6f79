"""Your own calculation beside the world's data: the physical H, with a discrepancy for each lattice.

It needs the extra `nucleon`. The amplitudes of "ours" are simulated; read your own with `bayesdd.read`.
"""

import pymc as pm

import bayesdd

ours = bayesdd.simulate("gk", channels=["H-"], separations=[3], ts=[3], pairs=12)
ours = bayesdd.from_arrays(
    channel="H-",
    **{name: ours.points[name] for name in ("nu", "nubar", "t", "z")},
    value=ours.value,
    cov=ours.covariance,
    source="ours",
    simulated=True,
)
world = bayesdd.read(["form-factors", "pdf", "etmc"]).select(channel="H")

# A wider prior on the discrepancies gives the lattices less weight.
priors = {"source_size": pm.LogNormal.dist(-2.0, 0.7)}
hadron = bayesdd.fit_hadron(bayesdd.combine([world, ours]), joint=["sources", "sea"], hyperparameters=priors)

print(hadron["H-"])
# The physical value, and that which each lattice sees.
print(hadron["H-"].predict({"n": 3, "t": -0.6, "source": ["", "ours", "ETMC"]}))
