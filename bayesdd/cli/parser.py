"""The arguments of every command. This imports nothing heavy, so that --help is instant."""

import argparse
from typing import Any

from bayesdd.cli import help_texts
from bayesdd.version import __version__

_TRUTHS = "radyushkin, radyushkin-0.5, radyushkin-3, gk or bump"


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} has no '='")
    return name.strip(), value.strip()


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
    run.add_argument("--quick", action="store_true", help="a smoke run with short chains; its outputs say so")
    _add_folder_arguments(run)

    init = command("init", "write a study file to start from", help_texts.INIT)
    init.add_argument("path", nargs="?", default="study.toml", metavar="FILE", help="default: study.toml")
    _add_force(init)

    _add_fit_arguments(command("fit", "fit a table of data", help_texts.FIT, help_texts.FIT_EXAMPLES))

    predict = command("predict", "predict points from saved fits", help_texts.PREDICT)
    predict.add_argument("folder", metavar="DIR", help="the folder that fit or run wrote")
    predict.add_argument("points", metavar="POINTS", help="a table of points")

    _add_amplitudes_arguments(command("amplitudes", "go from correlators to a table", help_texts.AMPLITUDES))
    _add_simulate_arguments(command("simulate", "write simulated data", help_texts.SIMULATE))
    _add_closure_arguments(command("closure", "measure how often the bands cover the truth", help_texts.CLOSURE))
    return parser


def _add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="replace existing results that would differ")


def _add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, metavar="N", help="the same seed gives the same result (default: 0)")


def _add_progress(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--no-progress", dest="progress", action="store_false", help="show no progress bars")


def _add_folder_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder for the results")
    for add in _add_force, _add_seed, _add_progress:
        add(parser)
    parser.add_argument("--workers", type=int, metavar="N", help="local processes (default: one for each core)")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster; needs bayesdd[dask]")


def _add_convention_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("tables in other conventions")
    repeatable: dict[str, Any] = {"type": _pair, "action": "append", "default": []}
    group.add_argument(
        "--column", metavar="THEIRS=OURS", help="rename a column; stat=cov renames stat_1 ...", **repeatable
    )
    group.add_argument("--constant", metavar="NAME=VALUE", help="a column that the table lacks", **repeatable)
    group.add_argument("--channel", help="the channel of every row")
    group.add_argument("--z-unit", type=float, metavar="FM", help="z is in units of this lattice spacing")
    group.add_argument("--minus-t", action="store_true", help="the column t holds -t")
    group.add_argument("--flip-imaginary", action="store_true", help="imaginary parts have the opposite sign")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    group.add_argument("--obs", metavar="FILE", help="a pyerrors .json.gz with one Obs for each row of TABLE")


def _add_cross_validate(group: Any) -> None:
    group.add_argument(
        "--cross-validate",
        action=argparse.BooleanOptionalAction,
        help="size the covariance by held-out samples (default: with nuts, where the samples are too few)",
    )


def _add_mesh_arguments(parser: argparse.ArgumentParser) -> None:
    mesh = parser.add_argument_group("mesh")
    mesh.add_argument(
        "--mesh",
        type=_mesh_sizes,
        default={},
        metavar="BxAxT",
        help="knots in beta, alpha and t (default: 30x15x15); one in alpha fits a PDF",
    )
    mesh.add_argument(
        "--t-min", type=float, metavar="GEV2", help="the end of the mesh (default: -1.4); knots are added"
    )
    mesh.add_argument("--beta-floor", type=float, metavar="B", help="the prior's beta at beta = 0 (default: 0.001)")


def _add_sampler_arguments(parser: argparse.ArgumentParser) -> None:
    sampler = parser.add_argument_group("sampler")
    sampler.add_argument("--chains", type=int, metavar="N", help="default: 4")
    sampler.add_argument(
        "--draws", type=int, metavar="N", help="for each chain (default: 500, and a longer second run if that fails)"
    )
    sampler.add_argument("--tune", type=int, metavar="N", help="warm-up steps for each chain (default: 250)")
    sampler.add_argument(
        "--target-accept", type=float, metavar="P", help="raise it against divergences (default: 0.85)"
    )


def _add_amplitudes_arguments(amplitudes: argparse.ArgumentParser) -> None:
    amplitudes.add_argument("correlators", metavar="CORRELATORS", help="an HDF5 file of correlators")
    amplitudes.add_argument("--out", required=True, metavar="TABLE", help="ending in .h5 or .csv")
    amplitudes.add_argument("--ts", nargs="+", type=int, help="least distances from source and sink (default: 3 4)")
    amplitudes.add_argument("--fit-range", nargs=2, type=int, metavar="T", help="of the two-point fits (default: 4 16)")
    amplitudes.add_argument("--method", choices=["two_state", "ground_state", "summation"], help="default: two_state")
    amplitudes.add_argument(
        "--project", choices=["after", "before"], help="apply the pseudo-inverse after the fit (default), or before it"
    )
    amplitudes.add_argument("--bin-size", type=int, metavar="N", help="average this many consecutive configurations")
    amplitudes.add_argument("--d-term", action="store_true", help="also write Im A5, as the channel D")
    _add_force(amplitudes)
    _add_progress(amplitudes)


def _add_simulate_arguments(simulate: argparse.ArgumentParser) -> None:
    simulate.add_argument("--out", required=True, metavar="FILE", help="ending in .h5, or in .csv (far larger)")
    simulate.add_argument("--model", default="radyushkin", metavar="NAME", help=f"{_TRUTHS} (default: the first)")
    simulate.add_argument("--channels", nargs="+", metavar="CHANNEL", help="default: H- H+ E- E+")
    simulate.add_argument("--separations", nargs="+", type=int, metavar="Z/A", help="default: 3 4 5 6")
    simulate.add_argument("--ts", nargs="+", type=int, metavar="TS", help="default: 3 4")
    simulate.add_argument("--pairs", type=int, metavar="N", help="momentum pairs (default: all 249)")
    simulate.add_argument("--noise", type=float, metavar="FACTOR", help="a factor on all errors (default: 1)")
    simulate.add_argument(
        "--correlators", action="store_true", help="write correlators instead (by default 24 pairs at z/a = 0 5 6)"
    )
    simulate.add_argument("--configurations", type=int, metavar="N", help="for --correlators (default: 150)")
    _add_seed(simulate)
    _add_force(simulate)


def _add_closure_arguments(closure: argparse.ArgumentParser) -> None:
    _add_folder_arguments(closure)
    closure.add_argument(
        "--truth", dest="truths", nargs="+", metavar="NAME", help=f"{_TRUTHS} (default: all); or prior"
    )
    closure.add_argument("--method", dest="methods", nargs="+", metavar="NAME", help="default: fixed uniform nuts")
    closure.add_argument("--rounds", type=int, metavar="N", help="for each truth (default: 24)")
    closure.add_argument("--pairs", type=int, metavar="N", help="momentum pairs (default: all 249)")
    closure.add_argument(
        "--power-correction", type=float, metavar="SHARE", help="inject one, of this relative size at z = 0.5 fm"
    )
    _add_cross_validate(closure)
    _add_mesh_arguments(closure)
    _add_sampler_arguments(closure)


def _add_fit_arguments(fit: argparse.ArgumentParser) -> None:
    fit.add_argument("table", metavar="TABLE", help="a text table, a workbook, an HDF5 file, or the name hadstruc")
    fit.add_argument("--z-max", type=float, metavar="FM", help="fit only the points up to this z")
    _add_folder_arguments(fit)
    _add_convention_arguments(fit)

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

    hierarchy = fit.add_argument_group("hierarchical models")
    hierarchy.add_argument(
        "--joint", choices=["z", "ts"], action="append", default=[], help="fit all z, or all ts, at once; repeatable"
    )
    hierarchy.add_argument(
        "--spacing", type=float, metavar="FM", help="the lattice spacing (default for --joint z: 0.1)"
    )
    hierarchy.add_argument(
        "--no-reduced-ratio", dest="reduced_ratio", action="store_false", help="H- is not exactly 1 at the origin"
    )
    hierarchy.add_argument("--pooled", action="store_true", help="partly pool the hyperparameters over channels")
    _add_mesh_arguments(fit)

    covariance = fit.add_argument_group("covariance")
    _add_cross_validate(covariance)
    covariance.add_argument("--shrinkage", type=float, metavar="S", help="multiply all correlations by 1 - S")
    covariance.add_argument(
        "--eigenvalue-cut",
        type=float,
        metavar="C",
        help="raise the correlation matrix's eigenvalues to at least C times the largest",
    )

    _add_sampler_arguments(fit)
