"""The CPU time of one fit, by whichever release is on the path: python one_fit.py METHOD SOURCES POINTS [warm]"""

import sys
import time
import warnings

import numpy as np

import bayesdd


def of_sources(sources, points):
    """Lattices at the paper's (ν, ν̄), each with its own values of t and its own correlated noise."""
    paper, rng, parts = of_the_paper().points, np.random.default_rng(0), []
    for number in range(sources):
        rows = rng.integers(len(paper), size=points // sources)
        nu, nubar, t = paper["nu"][rows], paper["nubar"][rows], rng.uniform(-1.4, -0.15, len(rows))
        covariance = 0.01**2 * (0.5 * np.eye(len(t)) + 0.5 * np.exp(-np.abs(np.subtract.outer(t, t))))
        truth = np.exp(-(nu**2) / 40 - nubar**2 / 10) / (1 - t / 1.44) ** 2
        columns = {"nu": nu, "nubar": nubar, "t": t, "z": 0.3, "source": f"lattice_{number}"}
        value = rng.multivariate_normal(truth, covariance, method="cholesky")
        parts.append(bayesdd.from_arrays(channel="H-", value=value, cov=covariance, simulated=True, **columns))
    return bayesdd.combine(parts)


def of_the_paper():
    return bayesdd.simulate(channels=["H-"], separations=[5], ts=[3])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    method, sources, points = sys.argv[1], *map(int, sys.argv[2:4])
    data, joint = (of_sources(sources, points), "sources") if sources else (of_the_paper(), ())
    if "warm" in sys.argv:
        bayesdd.fit(of_sources(sources, 250) if sources else data, "laplace", joint=joint, draws=10, progress=False)
    start = time.process_time()
    posterior = bayesdd.fit(data, method, joint=joint, seed=1, progress=False)
    posterior.gpd(0.3)
    print(time.process_time() - start, posterior.settings["method"])
