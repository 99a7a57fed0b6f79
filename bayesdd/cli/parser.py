"""The arguments of every command. This imports nothing heavy, so that --help is instant."""

import argparse
from typing import Any

from bayesdd.channels import CHANNELS
from bayesdd.cli import help_texts
from bayesdd.cli.flags import add_flags, with_cause
from bayesdd.options import words
from bayesdd.options.declaration import declared
from bayesdd.options.fitting import CovarianceOptions, MeshOptions, ModelOptions, SamplingOptions
from bayesdd.options.inputs import AmplitudeOptions, DesignOptions, TableOptions
from bayesdd.options.outputs import ClosureOptions
from bayesdd.version import __version__

_SAVED_FITS = "the folder that fit or run wrote"
_TRUTHS = "radyushkin, gk, random or another of docs/validation.md"


def build_parser() -> argparse.ArgumentParser:
    layout: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
    parser = argparse.ArgumentParser(
        prog="bayesdd",
        description="Generalized parton distributions, with error bands, from lattice QCD data.",
        epilog=help_texts.EXIT_STATUS,
        **layout,
    )
    parser.add_argument("--version", action="version", version=f"bayesdd {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND", title="commands")

    def command(name: str, summary: str, description: str, examples: str = "") -> argparse.ArgumentParser:
        epilog = f"{examples}\n\n{help_texts.EXIT_STATUS}".strip()
        return commands.add_parser(name, help=summary, description=description, epilog=epilog, **layout)

    run = command("run", "do a whole analysis: fits, replicas and a report", help_texts.RUN)
    run.add_argument("study", metavar="STUDY", help="a TOML file, or a built-in name")
    run.add_argument(
        "--quick", action="store_true", help="a smoke run, by laplace and with few draws; its outputs say so"
    )
    add_flags(run, SamplingOptions, "seed")
    _add_folder_arguments(run)

    init = command("init", "write a study file to start from", help_texts.INIT)
    init.add_argument("path", nargs="?", default="study.toml", metavar="FILE", help="default: study.toml")
    init.add_argument("--like", metavar="STUDY", help="copy a built-in study, such as nucleon")
    _add_force(init)

    _add_fit_arguments(command("fit", "fit a table of data", help_texts.FIT, help_texts.FIT_EXAMPLES))

    _add_predict_arguments(command("predict", "predict points from saved fits", help_texts.PREDICT))
    _add_report_arguments(command("report", "make a report from saved fits", help_texts.REPORT))
    _add_plan_arguments(command("plan", "rank the measurements to make next", help_texts.PLAN))

    _add_amplitudes_arguments(command("amplitudes", "go from correlators to a table", help_texts.AMPLITUDES))
    _add_simulate_arguments(command("simulate", "write simulated data", help_texts.SIMULATE))
    _add_closure_arguments(command("closure", "measure how often the bands cover the truth", help_texts.CLOSURE))
    return parser


def _add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="replace existing results that would differ")


def _add_progress(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--no-progress", dest="progress", action="store_false", help="show no progress bars")


def _add_folder_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder for the results")
    _add_force(parser)
    _add_progress(parser)
    parser.add_argument("--workers", type=int, metavar="N", help="local processes (default: one for each core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster; needs bayesdd[dask]")


def _add_predict_arguments(predict: argparse.ArgumentParser) -> None:
    predict.add_argument("folder", metavar="DIR", help=_SAVED_FITS)
    predict.add_argument("points", metavar="POINTS", help="a table of points")
    predict.add_argument(
        "--flags",
        action="store_true",
        help="add extrapolated and prior_dominated; for Compton form factors, also unphysical and prior_share",
    )
    with_d_term = " and ".join(name for name, channel in CHANNELS.items() if channel.d_term_sign)
    predict.add_argument("--with-d-term", action="store_true", help=f"include the fit of the D-term in {with_d_term}")
    predict.add_argument("--budget", action="store_true", help="add the parts of sd, and the matching scale's effect")


def _add_report_arguments(report: argparse.ArgumentParser) -> None:
    report.add_argument("folder", metavar="DIR", help=_SAVED_FITS)
    report.add_argument("--out", metavar="FILE", help="default: report.html in DIR")
    report.add_argument(
        "--central",
        type=with_cause(words.assignment),
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="the z, ts or ensemble of the central fits; repeatable",
    )
    report.add_argument("--mu", type=float, metavar="GEV", help="the MS-bar scale (default: the study's, or 2)")
    report.add_argument("--title", metavar="TEXT", help="default: the study's, or the name of DIR")
    report.add_argument("--truth", metavar="NAME", help="for simulated data: draw this model beside the bands")
    _add_force(report)
    _add_progress(report)


def _add_plan_arguments(plan: argparse.ArgumentParser) -> None:
    plan.add_argument("folder", metavar="DIR", help=_SAVED_FITS)
    plan.add_argument("candidates", metavar="CANDIDATES", help="a table of points with errors, or of momentum pairs")
    plan.add_argument("targets", metavar="TARGETS", help="a table of the points whose bands matter")
    plan.add_argument("--best", type=int, metavar="N", help="print only the best set of N, picked one after the other")
    pairs = plan.add_argument_group("for momentum pairs")
    pairs.add_argument("--spacing", type=float, metavar="FM", help="the lattice spacing")
    pairs.add_argument("--sites", type=int, metavar="L", help="the lattice's extent")
    pairs.add_argument("--hadron-mass", type=float, metavar="GEV", help="the hadron's mass on it")


def _add_amplitudes_arguments(amplitudes: argparse.ArgumentParser) -> None:
    amplitudes.add_argument("correlators", metavar="CORRELATORS", help="an HDF5 file of correlators")
    amplitudes.add_argument("--out", required=True, metavar="TABLE", help="ending in .h5 or .csv")
    amplitudes.add_argument("--fit-range", nargs=2, type=int, metavar="T", help="of the two-point fits (default: 4 16)")
    add_flags(amplitudes, AmplitudeOptions)
    _add_force(amplitudes)
    _add_progress(amplitudes)


def _add_simulate_arguments(simulate: argparse.ArgumentParser) -> None:
    simulate.add_argument("--out", required=True, metavar="FILE", help="ending in .h5, or in .csv (far larger)")
    simulate.add_argument("--model", default="radyushkin", metavar="NAME", help=f"{_TRUTHS} (default: the first)")
    add_flags(simulate, DesignOptions)
    simulate.add_argument(
        "--correlators", action="store_true", help="write correlators instead (by default 24 pairs at z/a = 0 5 6)"
    )
    simulate.add_argument("--configurations", type=int, metavar="N", help="for --correlators (default: 150)")
    add_flags(simulate, SamplingOptions, "seed")
    _add_force(simulate)


def _add_closure_arguments(closure: argparse.ArgumentParser) -> None:
    _add_folder_arguments(closure)
    closure.add_argument(
        "--like", metavar="DATA", nargs="+", help="simulate with the kinematics and covariance of these data"
    )
    add_flags(closure, ClosureOptions)
    _add_data_and_model_arguments(
        closure, *(name for name in declared(ModelOptions) if name not in ("method", "pooled"))
    )


def _add_fit_arguments(fit: argparse.ArgumentParser) -> None:
    fit.add_argument("--full-summary", action="store_true", help="also print the worst points and the hyperparameters")
    fit.add_argument(
        "table",
        metavar="TABLE",
        nargs="+",
        help="text tables, workbooks, HDF5 files, LHAPDF folders, or the names of data sets",
    )
    _add_folder_arguments(fit)
    _add_data_and_model_arguments(fit)


def _add_data_and_model_arguments(parser: argparse.ArgumentParser, *model_options: str) -> None:
    table = parser.add_argument_group("the table")
    table.add_argument("--z-max", type=float, metavar="FM", help="fit only the points up to this z")
    table.add_argument("--channel", help="the channel of every row")
    add_flags(table, TableOptions)
    add_flags(parser.add_argument_group("model"), ModelOptions, *model_options)
    mesh = parser.add_argument_group("mesh")
    knots = "knots in beta, alpha and t (default: 30x15x15); one in alpha fits a PDF"
    mesh.add_argument("--mesh", type=with_cause(words.mesh_sizes), default={}, metavar="BxAxT", help=knots)
    add_flags(mesh, MeshOptions)
    add_flags(parser.add_argument_group("covariance"), CovarianceOptions)
    add_flags(parser.add_argument_group("sampler"), SamplingOptions)
