import argparse
import platform
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from analysis.benchmarks import fits, gradients, jackknife, matching, releases, rows
from bayesdd.machine.cores import available_cores
from bayesdd.messages.formatting import Table

BENCHMARKS = {
    "gradient": gradients.against_plain_pymc,
    "fit": fits.against_plain_pymc,
    "laplace": fits.laplace_against_nuts,
    "rows": rows.against_the_papers_recipe,
    "matching": matching.against_the_papers_route,
    "points": fits.larger_fits,
    "ensembles": fits.five_ensembles,
    "mesh": fits.finer_mesh,
    "jackknife": jackknife.against_a_loop,
}

NAMES = [*BENCHMARKS, *releases.MEASURES]

parser = argparse.ArgumentParser(description="Run on an idle machine. All of them take about an hour.")
parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)} (default: all)")
parser.add_argument("--against", type=Path, metavar="DIR", help="a checkout of an earlier release, to measure too")
arguments = parser.parse_args()
names, earlier = arguments.names or NAMES, arguments.against and arguments.against.resolve()
BENCHMARKS |= {name: partial(releases.side_by_side, name, earlier) for name in releases.MEASURES}
if earlier and not (earlier / "bayesdd").is_dir():
    parser.error(f"{earlier} is no checkout of bayesdd")
if unknown := set(names) - set(BENCHMARKS):
    parser.error(f"unknown: {', '.join(unknown)}")
print(f"{platform.machine()}, {available_cores()} cores, Python {platform.python_version()}. The data are simulated.")
with threadpool_limits(1):
    for name in names:
        print("", Table(name, ["What", "Measured"], list(BENCHMARKS[name]().items())), sep="\n", flush=True)
