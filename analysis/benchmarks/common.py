"""Timing, and the paper-sized data that the benchmarks share."""

import os
import subprocess
import sys
import time
import timeit
import warnings

import numpy as np

import bayesdd

warnings.simplefilter("ignore", bayesdd.BayesddWarning)


def paper_sized_data():
    """249 correlated points on 20 distinct (ν, ν̄)."""
    return bayesdd.simulate(channels=["H-"], separations=[5], ts=[3])


def best_times(*functions, number, rounds=7):
    """Seconds for one call of each. They take turns, so that a busy moment hits all alike."""
    return np.min([[timeit.timeit(each, number=number) / number for each in functions] for _ in range(rounds)], axis=0)


def timed(function):
    start = time.perf_counter()
    result = function()
    return result, time.perf_counter() - start


def whole_process(*arguments):
    """The seconds, the peak memory in GB and the output of `python ARGUMENTS`."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    output = process.stdout.read().decode()
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode not in (0, 3):  # 3: short chains that did not converge
        raise RuntimeError(output)
    return time.perf_counter() - start, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6), output
