"""A likelihood that is not Gaussian, which needs the double distribution as an explicit variable."""

import pymc as pm

import bayesdd

# NUTS now explores every vertex, so the mesh is coarse.
mesh = bayesdd.Mesh(n_beta=8, n_alpha=5, n_t=5)
data = bayesdd.simulate(channels=["H-"], separations=[5], ts=[3], pairs=20, noise=5, mesh=mesh)

with pm.Model():
    expected = bayesdd.LatentDD(bayesdd.GibbsKernel(sigma=3, l_t=0.7)).prior(data)
    pm.MvStudentT("y", nu=5, mu=expected, scale=data.covariance, observed=data.value, dims="point")
    posterior = bayesdd.sample()

print(posterior)
