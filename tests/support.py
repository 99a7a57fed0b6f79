"""Helpers that several test folders share."""

import os
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import bayesdd
from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.inference.model.log_density import LogDensity
from bayesdd.prior.hyperparameters import EXTENDED_SHAPE
from bayesdd.simulation.truths import true_values

ROOT = Path(__file__).parent.parent
COARSE = bayesdd.Mesh(n_beta=8, n_alpha=5, n_t=5)
FIT = "fit data.csv --out fits --mesh 8x5x5 --method fixed"
DEADLINE = 300  # seconds, for anything that a test waits for


def run_python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, timeout=DEADLINE, **options)


@contextmanager
def python_in_background(*arguments, **options):
    """The process is killed at the deadline, which ends any wait for it, and at the end of the block."""
    with subprocess.Popen([sys.executable, *arguments], **options) as process:
        timer = threading.Timer(DEADLINE, process.kill)
        timer.start()
        try:
            yield process
        finally:
            timer.cancel()
            process.kill()


def dense(rows):
    return np.array([np.kron(rows.plane[i], t) for i, t in zip(rows.index, rows.t, strict=True)])


def shared_data(name):
    """Other people's data, which are kept outside the repository."""
    path = Path(os.environ.get("BAYESDD_TEST_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        pytest.skip(f"{name} is not here; set BAYESDD_TEST_DATA to the folder that holds it")
    return path


def toy_data(count=24, channel="H-", seed=0, mesh=COARSE, **labels):
    """Simulated amplitudes of a smooth DD, with correlated noise."""
    rng = np.random.default_rng(seed)
    nu, nubar = np.array([(0.6, 0), (1.2, 0.6), (2.4, 0), (3.5, 1.2), (5.9, 0), (1.2, 2.4)])[np.arange(count) % 6].T
    t = rng.uniform(-1.3, -0.15, count)
    nodes, weights = np.polynomial.legendre.leggauss(30)
    beta, u = np.meshgrid((nodes + 1) / 2, nodes, indexing="ij")
    density = 4 * (1 - beta) ** 3 * 0.75 * (1 - u**2) * np.outer(weights / 2, weights)
    wave = np.cos if channel.endswith("-") else lambda phase: -np.sin(phase)
    truth = [np.sum(density * wave(a * beta) * np.cos(b * u * (1 - beta))) for a, b in zip(nu, nubar, strict=True)]
    error = 0.01 * (1 + nu / 3)
    cov = np.outer(error, error) * (0.5 * np.eye(count) + 0.5 * np.exp(-np.abs(np.subtract.outer(t, t))))
    value = rng.multivariate_normal(truth / (1 - t / 1.5) ** 2, cov, method="cholesky")
    return bayesdd.from_arrays(
        channel=channel, nu=nu, nubar=nubar, t=t, value=value, cov=cov, mesh=mesh, simulated=True, **labels
    )


def assert_gradient_matches_finite_differences(model):
    """Along random directions, at a random point."""
    rng, density = np.random.default_rng(0), LogDensity(model)
    function, point = (
        density.with_gradient(),
        density.centre + rng.uniform(-0.5, 0.5, len(density.centre)),
    )
    gradient, step = function(point)[1], 1e-4
    for direction in rng.normal(size=(len(model.value_vars) + 2, len(point))):
        at = [function(point + i * step * direction)[0] for i in (-2, -1, 1, 2)]
        assert gradient @ direction == pytest.approx(np.dot([1, -8, 8, -1], at) / (12 * step), rel=1e-4, abs=1e-4)


def reference_table(name):
    """An empty cell becomes NaN."""
    path = ROOT / "tests/reference" / name
    first, *others = path.read_text().splitlines()[1].split(",")
    dtype = ["U5" if first[0].isalpha() else float] + [float] * len(others)
    return np.genfromtxt(path, delimiter=",", names=True, dtype=dtype)


def dense_extended_kernel(mesh, sigma, gamma, delta, eta, l_beta, l_alpha, l_t, mass, roughness, **dipole):
    """The manual's formula with one dipole, over all vertices at once."""
    assert dipole in ({}, {"slope_beta": 0, "slope_alpha": 0, "pole_order": 2})
    b, a, t = np.repeat(mesh.beta, mesh.n_t), np.repeat(mesh.alpha, mesh.n_t), np.tile(mesh.t, len(mesh.beta))
    floored, edge = np.maximum(b, 1e-3), np.maximum(1 - a - b, 0).round(12)
    size = sigma * floored**-gamma * (1 - b) ** delta * edge**eta / (1 - t / mass**2) ** 2
    w, v = np.log(floored) - np.log(np.maximum(1 - floored, 1 / 58)), mass**2 * np.log(1 - t / mass**2)
    r, length = np.abs(np.subtract.outer(w, w)) / l_beta, l_alpha * floored**gamma
    squares = np.add.outer(length**2, length**2)
    gibbs = np.sqrt(2 * np.outer(length, length) / squares) * np.exp(-(np.subtract.outer(a, a) ** 2) / squares)
    matern = (1 + np.sqrt(5) * r + 5 * r**2 / 3) * np.exp(-np.sqrt(5) * r)
    return (
        np.outer(size, size) * (1 + roughness * matern * gibbs) * np.exp(-(np.subtract.outer(v, v) ** 2) / (2 * l_t**2))
    )


def trace_of(chains=2, draws=10, **values):
    """As a sampler would give it, for `from_trace`. Each value is a number, or one for each draw."""
    variables = {
        name: (("chain", "draw"), np.resize(np.asarray(each, dtype=float), (chains, draws)))
        for name, each in values.items()
    }
    posterior = xr.Dataset(variables, {"chain": range(chains), "draw": range(draws)})
    return xr.DataTree.from_dict({"posterior": posterior})


def dense_leave_one_out(value, covariance):
    """The mean and sd of each point given all the others, by one solve for each."""
    results = []
    for i in range(len(value)):
        rest = np.arange(len(value)) != i
        gain = np.linalg.solve(covariance[np.ix_(rest, rest)], covariance[rest, i])
        results.append((gain @ value[rest], np.sqrt(covariance[i, i] - gain @ covariance[rest, i])))
    return np.transpose(results)


def sea_and_flavours(mesh=COARSE, draws=100):
    """A hadron with many terms on the mesh: H of u and d, with the sea, from experiment and the lattice A."""
    parts = []
    for source, flavour, columns in [
        *(("experiment", name, {"channel": "H-", "n": 1, "t": [-0.2, -0.9]}) for name in ("proton", "neutron")),
        *(("experiment", name, {"channel": "H+", "x": [0.2, 0.5]}) for name in ("u", "d")),
        ("A", "u-d", {"channel": "H-", "n": 3, "t": [-0.3, -0.9]}),
    ]:
        columns = columns | {"flavour": flavour, "mu": 2.0}
        value = true_values("random-sea-1", points_from_arrays(columns, "points"))
        error = 0.001 + 0.01 * np.abs(value)
        parts.append(bayesdd.from_arrays(**columns, source=source, value=value, error=error, mesh=mesh, simulated=True))
    joint = ["sources", "sea", "flavours"]
    own = {"sigma": 3.0, "delta": 1.0, "mass": 1.0}
    fixed = {name: value for name, value in EXTENDED_SHAPE.items() if name not in own} | {"scatter": 0}
    fixed |= {f"{name}_{quark}": value for name, value in own.items() for quark in "ud"}
    fixed |= dict.fromkeys(["shared_size", "source_size", "profile_size", "sea_size", "cloud_size"], 0.2)
    return bayesdd.fit_hadron(bayesdd.combine(parts), hyperparameters=fixed, joint=joint, draws=draws, progress=False)
