"""This checkout against that of an earlier release. Each function measures one of them, in processes of its own."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).parents[2]


def environment(checkout, empty_cache=None):
    caches = {"NUMBA_CACHE_DIR": f"{empty_cache}/numba", "PYTENSOR_FLAGS": f"base_compiledir={empty_cache}/pytensor"}
    return {**os.environ, "PYTHONPATH": str(checkout), **(caches if empty_cache else {})}


def one_fit(checkout, method, sources=0, points=249, *, warm=True):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, Path(__file__).with_name("one_fit.py"), method, str(sources), str(points)]
        seconds, ran = subprocess.check_output(
            [*command, "warm"] if warm else command, env=environment(checkout, None if warm else folder), text=True
        ).split()
    if ran != method:
        print(f"{checkout}: {ran} ran in place of {method}, with {sources} sources", file=sys.stderr)
    return float(seconds)


def watched(command, **options):
    """The wall time, and the largest sum of the memory of all its processes."""
    start, largest = time.perf_counter(), 0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, process_group=0, **options) as process:
        while process.poll() is None:
            rows = map(str.split, subprocess.check_output(["ps", "-A", "-o", "pgid=,rss="], text=True).splitlines())
            largest = max(largest, sum(int(size) for group, size in rows if int(group) == process.pid))
            time.sleep(0.5)
    if process.returncode not in (0, 3):  # 3: a fit with serious warnings
        raise subprocess.CalledProcessError(process.returncode, command)
    return {"wall time, s": time.perf_counter() - start, "memory, GB": largest * 1024 / 1e9}


def whole_run(checkout, name):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "bayesdd", "run", name, "--out", "out"]
        figures = watched(command, cwd=folder, env=environment(checkout, folder))
        return figures | {"written, MB": sum(each.stat().st_size for each in Path(folder, "out").rglob("*")) / 1e6}


MEASURES = {
    "warm-laplace": lambda checkout: {"249 points, CPU s": one_fit(checkout, "laplace")},
    "warm-nuts": lambda checkout: {"249 points, CPU s": one_fit(checkout, "nuts")},
    "sources": lambda checkout: {
        f"{points} points of 2 sources, CPU s": one_fit(checkout, "laplace", 2, points) for points in (250, 750, 2500)
    },
    "compiling": lambda checkout: {
        f"{sources} sources and empty caches, CPU s": one_fit(checkout, "laplace", sources, 240, warm=False)
        for sources in (2, 20)
    },
    "demo": lambda checkout: whole_run(checkout, "demo"),
    "nucleon": lambda checkout: whole_run(checkout, "nucleon"),
    "tests": lambda checkout: watched(["make", "test"], cwd=checkout, env=environment(checkout)),
}


def side_by_side(name, earlier=None):
    ours = MEASURES[name](HERE)
    if earlier is None:
        return {what: f"{figure:.3g}" for what, figure in ours.items()}
    theirs = MEASURES[name](earlier)
    return {what: f"{ours[what]:.3g} against {theirs[what]:.3g}: {ours[what] / theirs[what]:.2f}" for what in ours}
