"""The cost of one log-density gradient."""

import tempfile
from pathlib import Path

import numpy as np
import pymc as pm
from pymc.pytensorf import join_nonshared_inputs, rewrite_pregrad
from scipy.linalg import lapack

import bayesdd
from analysis.benchmarks.common import best_times, paper_sized_data, whole_process
from analysis.benchmarks.plain_pymc import arrays_of, plain_model
from bayesdd.inference.model.compilation import CompiledModel
from bayesdd.inference.settings import FitSettings
from bayesdd.likelihood.draws import posterior_draws
from bayesdd.likelihood.state import State

# sigma, gamma, delta, eta, l_beta, l_alpha, l_t and scatter, unconstrained, in the midst of the posterior.
POSITION = np.array([1.4, 0, 0, -0.5, -0.5, -1.6, -0.2, -1.5])


def our_gradient(data):
    function = CompiledModel(bayesdd.build_model(data), progress=False).logp_and_gradient()
    return lambda: function(POSITION)


def against_plain_pymc():
    data = paper_sized_data()
    arrays = arrays_of(data)
    model = plain_model(**arrays)
    (logp,), position = join_nonshared_inputs(model.initial_point(), [model.logp()], model.value_vars)
    plain = pm.compile([position], [logp, pm.gradient(rewrite_pregrad(logp), [position])], mode="NUMBA").vm.jit_fn
    matrix = np.asfortranarray(arrays["covariance"])

    def floor():
        lapack.dpotri(lapack.dpotrf(matrix, lower=True, clean=False)[0], lower=True, overwrite_c=True)

    ours, theirs, least = 1e3 * best_times(our_gradient(data), lambda: plain(POSITION), floor, number=100)
    return {
        "bayesdd": f"{ours:.2f} ms",
        "plain PyMC": f"{theirs:.2f} ms: {theirs / ours:.1f} times as long",
        "LAPACK's Cholesky and inverse alone": f"{least:.2f} ms; bayesdd takes {ours / least:.2f} times that",
    }


def ten_times_the_points():
    data, rng = paper_sized_data(), np.random.default_rng(0)
    nu, nubar = (np.tile(data.points[name], 10) for name in ("nu", "nubar"))
    t = rng.uniform(-1.4, -0.15, len(nu))
    # Every t differs, and every pair of points is correlated.
    covariance = 0.006**2 * (0.5 * np.eye(len(t)) + 0.5 * np.exp(-np.abs(np.subtract.outer(t, t))))
    value = rng.multivariate_normal(
        np.exp(-(nu**2) / 40 - nubar**2 / 10) / (1 - t / 1.44) ** 2, covariance, method="cholesky"
    )
    many = bayesdd.from_arrays(channel="H-", nu=nu, nubar=nubar, t=t, value=value, cov=covariance, simulated=True)
    small, large = 1e3 * best_times(our_gradient(data), our_gradient(many), number=20)
    problem = FitSettings().problem(many)
    state = State(np.zeros(problem.mesh.shape), *bayesdd.PaperKernel(sigma=3)(problem.mesh), scatter=0.2)
    (draw,) = best_times(lambda: posterior_draws(problem, state, 1, rng), number=1, rounds=3)
    with tempfile.TemporaryDirectory() as folder:
        bayesdd.write(many, table := Path(folder) / "many.h5")
        _, memory = whole_process("-m", "bayesdd", "fit", table, "--out", folder, "--draws", 10, "--tune", 10)
    return {
        "gradient with 249 and with 2490 points": f"{small:.2f} and {large:.1f} ms: {large / small:.1f} times",
        "one conditional draw with 2490 points": f"{draw:.2f} s",
        "peak memory of a short fit of 2490 points": f"{memory:.2f} GB",
    }
