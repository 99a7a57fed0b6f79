"""The arguments of every command. This imports nothing heavy, so that --help is instant."""

import argparse
from typing import Any

from bayesdd.version import __version__

_EXIT_STATUS = """\
exit status:
  0  done
  2  bad input or usage
  3  results written, but the sampler's diagnostics failed

Results go to standard output; progress and warnings go to standard error."""

_FIT = """\
Make one reconstruction for each channel, z and ts in TABLE. Each is saved in DIR as a
netCDF file that ArviZ opens, and its summary is printed. A fit that DIR already holds,
with the same data and settings, is kept.

A table has one row for each point:

  channel,nu,nubar,t,z,value,error
  H-,1.18,0.59,-0.33,0.47,0.634,0.004

In place of nu and nubar a row may give n and k (a moment), or x and xi (a GPD value).
In place of error: cov_1 ... cov_N, or samples as jk_1 ..., bs_1 ... or cfg_1 ..."""

_FIT_EXAMPLES = """\
examples:
  bayesdd fit amplitudes.csv --out fits
  bayesdd fit hadstruc --out fits --method fixed --set l_t=0.5
  bayesdd fit amplitudes.csv --out fits --constrain channel=H-,n=1,t=0,value=1"""

_PREDICT = """\
Print POINTS as CSV, in order, with the columns mean and sd added.

POINTS has the columns of a table of data, without the measurements:

  channel,x,xi,n,k,t
  H-,0.5,0.25,,,-0.8
  H+,,,2,0,0

Add z and ts where DIR holds several fits of one channel. After --method fixed the
results are exact, with no sampling noise."""

_RUN = """\
Do a whole analysis. DIR gets the posteriors, the replicas (H_umd_m.h5, H_umd_p.h5,
E_umd_m.h5, E_umd_p.h5) and report.html. A rerun keeps each fit whose data and settings
are unchanged.

built-in studies:
  hadstruc  HadStruc's real moments; needs the extra bayesdd[hadstruc]"""


def _assignment(text: str) -> tuple[str, Any]:
    name, _, value = (part.strip() for part in text.partition("="))
    try:
        return name, value if name == "channel" else float(value)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=NUMBER") from None


def _constraint(text: str) -> dict[str, Any]:
    return dict(map(_assignment, text.split(",")))


def _mesh_sizes(text: str) -> dict[str, int]:
    try:
        return dict(zip(("n_beta", "n_alpha", "n_t"), map(int, text.lower().replace("×", "x").split("x")), strict=True))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not three sizes, such as 30x15x15") from None


def build_parser() -> argparse.ArgumentParser:
    layout: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
    parser = argparse.ArgumentParser(
        prog="bayesdd",
        description="Generalized parton distributions, with error bands, from lattice QCD data.",
        epilog=_EXIT_STATUS,
        **layout,
    )
    parser.add_argument("--version", action="version", version=f"bayesdd {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND", title="commands")

    def command(name: str, summary: str, description: str, examples: str = "") -> argparse.ArgumentParser:
        epilog = f"{examples}\n\n{_EXIT_STATUS}".strip()
        return commands.add_parser(name, help=summary, description=description, epilog=epilog, **layout)

    _add_fit_arguments(command("fit", "fit a table of data", _FIT, _FIT_EXAMPLES))

    predict = command("predict", "predict points from saved fits", _PREDICT)
    predict.add_argument("folder", metavar="DIR", help="the folder that fit or run wrote")
    predict.add_argument("points", metavar="POINTS", help="a table of points")

    run = command("run", "do a whole analysis: fits, replicas and a report", _RUN)
    run.add_argument("study", metavar="STUDY", help="a TOML file, or a built-in name")
    _add_output_arguments(run)
    run.add_argument("--quick", action="store_true", help="a smoke run with short chains; its outputs say so")
    return parser


def _add_output_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder for the results")
    parser.add_argument("--seed", type=int, metavar="N", help="the same seed gives the same result (default: 0)")
    parser.add_argument("--no-progress", dest="progress", action="store_false", help="show no progress bars")


def _add_fit_arguments(fit: argparse.ArgumentParser) -> None:
    fit.add_argument("table", metavar="TABLE", help="a table, an HDF5 file, or the name hadstruc")
    _add_output_arguments(fit)

    model = fit.add_argument_group("model")
    model.add_argument(
        "--method",
        choices=["nuts", "uniform", "fixed"],
        default="nuts",
        help="nuts infers the hyperparameters (default); uniform is the paper's sampling of them; "
        "fixed is the paper's baseline",
    )
    model.add_argument(
        "--set",
        type=_assignment,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="fix one of sigma, gamma, delta, eta, l_beta, l_alpha, l_t, scatter; repeatable",
    )
    model.add_argument(
        "--constrain",
        type=_constraint,
        action="append",
        default=[],
        metavar="ROW",
        help="impose a value exactly, as in channel=H-,n=1,t=0,value=1; repeatable",
    )
    model.add_argument("--mean", choices=["zero", "radyushkin"], default="zero", help="the prior mean (default: zero)")
    model.add_argument(
        "--kernel",
        choices=["paper", "gibbs"],
        default="paper",
        help="as printed (default), or in Gibbs' form, which is always positive semidefinite",
    )

    mesh = fit.add_argument_group("mesh")
    mesh.add_argument(
        "--mesh",
        type=_mesh_sizes,
        default={},
        metavar="BxAxT",
        help="knots in beta, alpha and t (default: 30x15x15)",
    )
    mesh.add_argument("--t-min", type=float, metavar="GEV2", help="the end of the mesh in t (default: -1.4)")
    mesh.add_argument("--beta-floor", type=float, metavar="B", help="the prior's beta at beta = 0 (default: 0.001)")

    covariance = fit.add_argument_group("covariance")
    covariance.add_argument(
        "--cross-validate",
        action=argparse.BooleanOptionalAction,
        help="size the covariance by held-out samples (default: with nuts, where the samples are too few)",
    )
    covariance.add_argument("--shrinkage", type=float, metavar="S", help="multiply all correlations by 1 - S")
    covariance.add_argument(
        "--eigenvalue-cut",
        type=float,
        metavar="C",
        help="raise the correlation matrix's eigenvalues to at least C times the largest",
    )

    sampler = fit.add_argument_group("sampler")
    sampler.add_argument("--chains", type=int, metavar="N", help="default: 4")
    sampler.add_argument("--draws", type=int, metavar="N", help="kept for each chain (default: 500; 250 with fixed)")
    sampler.add_argument("--tune", type=int, metavar="N", help="warm-up steps for each chain (default: 250)")
    sampler.add_argument(
        "--target-accept", type=float, metavar="P", help="raise it against divergences (default: 0.85)"
    )
