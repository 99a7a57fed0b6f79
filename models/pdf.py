"""The paper's one-dimensional fit of a PDF, with its kernel and its study of meshes with 100, 30 and 10 points."""

import numpy as np

import bayesdd

# Simulated real parts of the Ioffe-time distribution of q = 4(1 - x)³, with errors that grow with ν.
nu = np.linspace(0.6, 7, 12)
error = 0.004 * (1 + nu)
value = np.random.default_rng(0).normal(24 * (np.cos(nu) - 1 + nu**2 / 2) / nu**4, error)
data = bayesdd.from_arrays(channel="H-", nu=nu, value=value, error=error, simulated=True)

# One knot in α makes a PDF. The method "fixed" then has the paper's kernel:
# 1.5² (xx')^-0.3 [(1-x)(1-x')]³ exp(-ln²(x/x') / 2 ln²2). The method "nuts" uses the extended one.
x = [0.05, 0.1, 0.2, 0.4, 0.6, 0.8]
fits = {points: bayesdd.fit(data, "fixed", mesh=bayesdd.Mesh(n_beta=points, n_alpha=1)) for points in (100, 30, 10)}
print(fits[100])

finest = fits[100].predict({"x": x})
print("x:", x)
for points in 30, 10:
    coarser = fits[points].predict({"x": x})
    for name in "mean", "sd":
        print(f"{name} with {points} points over that with 100:", (coarser[name] / finest[name]).values.round(3))
