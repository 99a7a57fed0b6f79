"""Two-point fits of 1490 jackknife samples."""

import numpy as np
from scipy import optimize

import bayesdd
from analysis.benchmarks.common import timed


def against_a_loop():
    samples = bayesdd.simulate_correlators(pairs=1, configurations=1490).two_point[0, 0, 0]
    bayesdd.lattice.fit_two_point(samples[:50])
    fit, seconds = timed(lambda: bayesdd.lattice.fit_two_point(samples))
    time = np.arange(4, 17)
    whitener = np.linalg.inv(np.linalg.cholesky(np.cov(samples[:, time].T) / len(samples)))

    def states(parameters):
        return np.exp(parameters[:2] - np.outer(time, parameters[2:]))

    def jacobian(parameters, _):
        return whitener @ np.hstack([states(parameters), -time[:, None] * states(parameters)])

    def residual(parameters, data):
        return whitener @ (states(parameters).sum(axis=1) - data)

    # The loop gets every help: the central solution to start from, an exact Jacobian, and MINPACK.
    start = np.concatenate([np.log(fit.amplitude.mean(axis=0)), fit.energy_mean])
    looped, loop_seconds = timed(
        lambda: [
            optimize.least_squares(residual, start, jacobian, method="lm", args=(data,)).x
            for data in fit.correlator[:, time]
        ]
    )
    difference = np.abs(np.array(looped)[:, 2:] - fit.energy).max()
    return {
        "fit_two_point, with its search for starting values": f"{1e3 * seconds:.0f} ms",
        "a loop of least_squares": f"{1e3 * loop_seconds:.0f} ms: {loop_seconds / seconds:.1f} times as long",
        "largest difference in an energy": f"{difference:.0e}",
    }
