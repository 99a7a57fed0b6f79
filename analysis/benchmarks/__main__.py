import argparse
import platform

from threadpoolctl import threadpool_limits

from analysis.benchmarks import fits, gradients, jackknife, matching, rows
from bayesdd.cores import available_cores
from bayesdd.formatting import Table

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

parser = argparse.ArgumentParser(description="Run on an idle machine. All of them take about twenty minutes.")
parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)} (default: all)")
names = parser.parse_args().names or list(BENCHMARKS)
if unknown := set(names) - set(BENCHMARKS):
    parser.error(f"unknown: {', '.join(unknown)}")
print(f"{platform.machine()}, {available_cores()} cores, Python {platform.python_version()}. The data are simulated.")
with threadpool_limits(1):
    for name in names:
        print("", Table(name, ["What", "Measured"], list(BENCHMARKS[name]().items())), sep="\n", flush=True)
