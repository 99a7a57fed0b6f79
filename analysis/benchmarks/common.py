"""Timing, and the paper-sized data that the benchmarks share."""

import subprocess
import sys
import time
import timeit
import warnings

import numpy as np

import bayesdd

warnings.simplefilter("ignore", bayesdd.BayesddWarning)

# A child inherits its parent's peak memory, so a small process stands between them.
_LAUNCHER = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


def paper_sized_data():
    """249 correlated points on 20 distinct (ν, ν̄)."""
    return bayesdd.simulate(channels=["H-"], separations=[5], ts=[3])


def ten_times_the_points():
    """Every t differs, and every pair of points is correlated."""
    data, rng = paper_sized_data(), np.random.default_rng(0)
    nu, nubar = (np.tile(data.points[name], 10) for name in ("nu", "nubar"))
    t = rng.uniform(-1.4, -0.15, len(nu))
    covariance = 0.006**2 * (0.5 * np.eye(len(t)) + 0.5 * np.exp(-np.abs(np.subtract.outer(t, t))))
    truth = np.exp(-(nu**2) / 40 - nubar**2 / 10) / (1 - t / 1.44) ** 2
    value = rng.multivariate_normal(truth, covariance, method="cholesky")
    return bayesdd.from_arrays(channel="H-", nu=nu, nubar=nubar, t=t, value=value, cov=covariance, simulated=True)


def best_times(*functions, number, rounds=7):
    """Seconds for one call of each. They take turns, so that a busy moment hits all alike."""
    return np.min([[timeit.timeit(each, number=number) / number for each in functions] for _ in range(rounds)], axis=0)


def timed(function):
    start = time.perf_counter()
    result = function()
    return result, time.perf_counter() - start


def whole_process(*arguments):
    """The seconds and the peak memory in GB of `python ARGUMENTS`."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
    process, seconds = timed(lambda: subprocess.run(command, capture_output=True, text=True, check=False))
    if process.returncode not in (0, 3):  # 3: short chains that did not converge
        raise RuntimeError(process.stdout + process.stderr)
    return seconds, int(process.stdout.split()[-1]) / (1e9 if sys.platform == "darwin" else 1e6)
