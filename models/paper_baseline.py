"""The paper's own two analyses: fixed hyperparameters, and hyperparameters drawn uniformly. Neither needs a sampler."""

import bayesdd

data = bayesdd.simulate(channels=["H-"], separations=[5], ts=[3], pairs=60, matching="resummed")

for method in "fixed", "uniform":
    posterior = bayesdd.fit(data, method, matching="resummed")
    print(posterior)
    print(posterior.predict({"x": [0.2, 0.4, 0.6], "xi": 0.25, "t": -0.5, "mu": 2.0}).to_dataframe())
