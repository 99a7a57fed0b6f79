"""Whole fits, each as a process of its own on its second run."""

import json
import tempfile
import time
from pathlib import Path

import arviz as az
import numpy as np

import bayesdd
from analysis.benchmarks.common import paper_sized_data, ten_times_the_points, whole_process
from analysis.benchmarks.plain_pymc import arrays_of


def our_fit(folder, *options, data=None):
    """The posterior, the seconds, the peak memory, and the size of its file in MB."""
    table = folder / "data.h5"
    command = ["-m", "bayesdd", "fit", table, *options, "--force", "--out", folder]
    if data is None or "--joint" in options:  # other data need no compilation of their own
        bayesdd.write(data[::31] if data else paper_sized_data(), table)
        whole_process(*command, "--draws", 10, "--tune", 10, "--chains", 2)
    bayesdd.write(data or paper_sized_data(), table)
    seconds, memory = whole_process(*command)
    (saved,) = folder.glob("*.nc")
    return bayesdd.load(saved), seconds, memory, saved.stat().st_size / 1e6


def against_plain_pymc():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        posterior, seconds, memory, size = our_fit(folder)
        np.savez(arrays := folder / "arrays.npz", **arrays_of(paper_sized_data()))
        whole_process("-m", "analysis.benchmarks.plain_pymc", arrays, "warm")
        plain_seconds, _ = whole_process("-m", "analysis.benchmarks.plain_pymc", arrays)
        plain = json.loads(Path(f"{arrays}.json").read_text())
    ours = az.summary(posterior.idata, var_names="~dd", round_to=8)
    ess, plain_ess = ours["ess_bulk"].min(), min(plain["ess_bulk"].values())
    distance = max(
        abs(ours["mean"][key] - plain["mean"][key]) / np.hypot(ours["mcse_mean"][key], plain["mcse_mean"][key])
        for key in ours.index
    )
    return {
        "bayesdd fit, with DD draws and saving": f"least ESS {ess:.0f} in {seconds:.1f} s; {memory:.2f} GB; "
        f"{size:.0f} MB",
        "plain PyMC, hyperparameters only": f"least ESS {plain_ess:.0f} in {plain_seconds:.1f} s",
        "effective draws a second": f"{ess / seconds / (plain_ess / plain_seconds):.1f} times as many",
        "largest difference of a hyperparameter's mean": f"{distance:.1f} sampling errors",
    }


def laplace_against_nuts():
    data, fits, seconds = paper_sized_data(), {}, {}
    bayesdd.fit(data, "laplace", draws=10, progress=False)  # to compile, and to import
    for method in "nuts", "laplace":
        start = time.process_time()
        fits[method] = bayesdd.fit(data, method, progress=False)
        seconds[method] = time.process_time() - start
    x, xi, t = (grid.ravel() for grid in np.meshgrid(np.linspace(0.2, 0.8, 7), [0, 0.25, 0.5], [0, -0.4, -0.8, -1.2]))
    slow, fast = (fit.predict({"x": x, "xi": xi, "t": t, "mu": 2}) for fit in fits.values())
    shift, change = abs(fast["mean"] - slow["mean"]) / slow["sd"], abs(fast["sd"] / slow["sd"] - 1)
    return {
        "CPU time of fit()": f"{seconds['laplace']:.1f} s against {seconds['nuts']:.1f} s",
        "largest difference of the GPD": f"mean {shift.max():.2f} sd, band {change.max():.0%}",
    }


def larger_fits():
    joint = bayesdd.simulate(channels=["H-"], ts=[3])
    return against_one_fit(
        {
            "2490 points": ([], ten_times_the_points()),
            "joint-z, 996 points": (["--joint", "z", "--spacing", 0.094], joint),
        }
    )


def five_ensembles():
    data = bayesdd.simulate(channels=["H-"], separations=[5], ts=[3], ensembles="five")
    return against_one_fit({"five ensembles, 1245 points": (["--joint", "ensembles"], data)})


def against_one_fit(cases):
    results, times = {}, []
    for name, (options, data) in ({"249 points": ([], None)} | cases).items():
        with tempfile.TemporaryDirectory() as folder:
            posterior, seconds, memory, _ = our_fit(Path(folder), *options, data=data)
        times.append(seconds)
        compression = posterior.settings["compression"]
        results[name] = (
            f"{seconds:.0f} s, {seconds / times[0]:.1f} times the first; {memory:.2f} GB; "
            f"converged: {posterior.converged}; "
            f"{compression['directions']} directions; log-likelihood within {compression['error']:.0e} of the dense one"
        )
    return results


def finer_mesh():
    runs = []
    for sizes in "30x15x15", "59x29x29":
        with tempfile.TemporaryDirectory() as name:
            runs.append(our_fit(Path(name), "--mesh", sizes))
    (coarse, coarse_seconds, *_), (fine, seconds, memory, size) = runs
    x, xi = (grid.ravel() for grid in np.meshgrid(np.linspace(0.2, 0.8, 7), [0, 0.25, 0.5]))
    where = {"x": x, "xi": xi, "t": -0.8, "mu": 2}
    moves = {}
    # The closed form shows the mesh's effect without sampling noise.
    exact = [bayesdd.fit(paper_sized_data(), "fixed", mesh=each.mesh, draws=10) for each in (coarse, fine)]
    for method, pair in {"fixed": exact, "nuts": [coarse, fine]}.items():
        before, after = (each.predict(where) for each in pair)
        shift, change = abs(after["mean"] - before["mean"]) / before["sd"], abs(after["sd"] / before["sd"] - 1)
        moves[f"largest move of the GPD, {method}"] = f"mean {shift.max():.2f} sd, band {change.max():.0%}"
    cost = f"{seconds:.0f} s, {seconds / coarse_seconds:.1f} times the default; {memory:.2f} GB; {size:.0f} MB"
    return {"a fit on 59×29×29": cost} | moves
