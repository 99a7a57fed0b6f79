"""The arguments of every command. This imports nothing heavy, so that --help is instant."""

import argparse
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bayesdd.cli import help_texts
from bayesdd.cli.flags import Argument, flags, with_cause
from bayesdd.options import words
from bayesdd.options.declaration import declared
from bayesdd.options.fitting import CovarianceOptions, MeshOptions, ModelOptions, SamplingOptions
from bayesdd.options.inputs import AmplitudeOptions, DesignOptions, TableOptions
from bayesdd.options.outputs import ClosureOptions
from bayesdd.version import __version__
from bayesdd.vocabulary.channels import CHANNELS

_TRUTHS = "radyushkin, gk, random or another of docs/validation.md"
_WITH_D_TERM = " and ".join(name for name, channel in CHANNELS.items() if channel.d_term_sign)

_SAVED_FITS = Argument("folder", metavar="DIR", help="the folder that fit or run wrote")
_FORCE = Argument("--force", action="store_true", help="replace existing results that would differ")
_PROGRESS = Argument("--no-progress", dest="progress", action="store_false", help="show no progress bars")
_INTO_A_FOLDER = [
    Argument("--out", required=True, metavar="DIR", help="the folder for the results"),
    _FORCE,
    _PROGRESS,
    Argument("--workers", type=int, metavar="N", help="local processes (default: one for each core)"),
    Argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster; needs bayesdd[dask]"),
]


@dataclass(frozen=True)
class Command:
    summary: str
    arguments: Sequence[Argument]
    groups: Mapping[str, Sequence[Argument]] = field(default_factory=dict)  # further arguments, under headings


def _data_and_model(*model_options: str) -> dict[str, list[Argument]]:
    return {
        "the table": [
            Argument("--z-max", type=float, metavar="FM", help="fit only the points up to this z"),
            Argument("--channel", help="the channel of every row"),
            *flags(TableOptions),
        ],
        "model": [*flags(ModelOptions, *model_options)],
        "mesh": [
            Argument(
                "--mesh",
                type=with_cause(words.mesh_sizes),
                default={},
                metavar="BxAxT",
                help="knots in beta, alpha and t (default: 30x15x15); one in alpha fits a PDF",
            ),
            *flags(MeshOptions),
        ],
        "covariance": [*flags(CovarianceOptions)],
        "sampler": [*flags(SamplingOptions)],
    }


# Each is carried out by the function of its name, in commands.py or saved_fits.py.
_COMMANDS = {
    "run": Command(
        "do a whole analysis: fits, replicas and a report",
        [
            Argument("study", metavar="STUDY", help="a TOML file, or a built-in name"),
            Argument(
                "--quick", action="store_true", help="a smoke run, by laplace and with few draws; its outputs say so"
            ),
            *flags(SamplingOptions, "seed"),
            *_INTO_A_FOLDER,
        ],
    ),
    "init": Command(
        "write a study file to start from",
        [
            Argument("path", nargs="?", default="study.toml", metavar="FILE", help="default: study.toml"),
            Argument("--like", metavar="STUDY", help="copy a built-in study, such as nucleon"),
            _FORCE,
        ],
    ),
    "fit": Command(
        "fit a table of data",
        [
            Argument("--full-summary", action="store_true", help="also print the worst points and the hyperparameters"),
            Argument(
                "table",
                metavar="TABLE",
                nargs="+",
                help="text tables, workbooks, HDF5 files, LHAPDF folders, or the names of data sets",
            ),
            *_INTO_A_FOLDER,
        ],
        _data_and_model(),
    ),
    "predict": Command(
        "predict points from saved fits",
        [
            _SAVED_FITS,
            Argument("points", metavar="POINTS", help="a table of points"),
            Argument(
                "--flags",
                action="store_true",
                help="add extrapolated and prior_dominated; for Compton form factors, also unphysical and prior_share",
            ),
            Argument("--with-d-term", action="store_true", help=f"include the fit of the D-term in {_WITH_D_TERM}"),
            Argument("--budget", action="store_true", help="add the parts of sd, and the matching scale's effect"),
        ],
    ),
    "report": Command(
        "make a report from saved fits",
        [
            _SAVED_FITS,
            Argument("--out", metavar="FILE", help="default: report.html in DIR"),
            Argument(
                "--central",
                type=with_cause(words.assignment),
                action="append",
                default=[],
                metavar="NAME=VALUE",
                help="the z, ts or ensemble of the central fits; repeatable",
            ),
            Argument("--mu", type=float, metavar="GEV", help="the MS-bar scale (default: the study's, or 2)"),
            Argument("--title", metavar="TEXT", help="default: the study's, or the name of DIR"),
            Argument("--truth", metavar="NAME", help="for simulated data: draw this model beside the bands"),
            _FORCE,
            _PROGRESS,
        ],
    ),
    "plan": Command(
        "rank the measurements to make next",
        [
            _SAVED_FITS,
            Argument("candidates", metavar="CANDIDATES", help="a table of points with errors, or of momentum pairs"),
            Argument("targets", metavar="TARGETS", help="a table of the points whose bands matter"),
            Argument("--best", type=int, metavar="N", help="print only the best set of N, picked one after the other"),
        ],
        {
            "for momentum pairs": [
                Argument("--spacing", type=float, metavar="FM", help="the lattice spacing"),
                Argument("--sites", type=int, metavar="L", help="the lattice's extent"),
                Argument("--hadron-mass", type=float, metavar="GEV", help="the hadron's mass on it"),
            ]
        },
    ),
    "amplitudes": Command(
        "go from correlators to a table",
        [
            Argument("correlators", metavar="CORRELATORS", help="an HDF5 file of correlators"),
            Argument("--out", required=True, metavar="TABLE", help="ending in .h5 or .csv"),
            Argument("--fit-range", nargs=2, type=int, metavar="T", help="of the two-point fits (default: 4 16)"),
            *flags(AmplitudeOptions),
            _FORCE,
            _PROGRESS,
        ],
    ),
    "simulate": Command(
        "write simulated data",
        [
            Argument("--out", required=True, metavar="FILE", help="ending in .h5, or in .csv (far larger)"),
            Argument("--model", default="radyushkin", metavar="NAME", help=f"{_TRUTHS} (default: the first)"),
            *flags(DesignOptions),
            *flags(ModelOptions, "matching", "alpha_s", "active_flavours"),
            Argument(
                "--correlators",
                action="store_true",
                help="write correlators instead (by default 24 pairs at z/a = 0 5 6)",
            ),
            Argument("--configurations", type=int, metavar="N", help="for --correlators (default: 150)"),
            *flags(SamplingOptions, "seed"),
            _FORCE,
        ],
    ),
    "closure": Command(
        "measure how often the bands cover the truth",
        [
            *_INTO_A_FOLDER,
            Argument(
                "--like", metavar="DATA", nargs="+", help="simulate with the kinematics and covariance of these data"
            ),
            Argument("--model", metavar="STUDY", help="test the terms, priors and other options of this study's model"),
            *flags(ClosureOptions),
        ],
        _data_and_model(*(name for name in declared(ModelOptions) if name not in ("method", "pooled"))),
    ),
}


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
    for name, command in _COMMANDS.items():
        epilog = f"{help_texts.EXAMPLES.get(name, '')}\n\n{help_texts.EXIT_STATUS}".strip()
        own = commands.add_parser(
            name, help=command.summary, description=help_texts.DESCRIPTIONS[name], epilog=epilog, **layout
        )
        for heading, arguments in {"": command.arguments, **command.groups}.items():
            group = own.add_argument_group(heading) if heading else own
            for each in arguments:
                group.add_argument(each.name, **each.keywords)
    return parser
