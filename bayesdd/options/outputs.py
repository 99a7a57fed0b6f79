"""The options of releases and of closure studies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bayesdd.options.declaration import option
from bayesdd.options.inputs import ENSEMBLE_FLAG, DesignOptions


@dataclass(frozen=True, kw_only=True)
class ReleaseOptions:
    mu: float | None = option(None, "the MS-bar scale in GeV; without it, the result as fitted", example=2.0)
    replicas: int = option(1000, "how many draws to write")
    x_points: int = option(100, "even steps from 0 to 1")
    xi: Sequence[float] | None = option(None, "by default the paper's", example=[0, 0.25, 0.5, 0.75, 1])
    t: Sequence[float] | None = option(None, "in GeV²; by default every 0.2 on the mesh", example=[0, -0.4, -0.8, -1.2])
    lhapdf: str | None = option(
        None, "also write the forward limit of H as an LHAPDF set of this name", example="my_set"
    )


@dataclass(frozen=True, kw_only=True)
class ClosureOptions:
    truths: Sequence[str] = option(
        (),
        "by default all the named ones; random, random-node, random-cloud and random-sea draw one for each round, and "
        "prior from the model's prior",
        flag="--truth",
    )
    methods: Sequence[str] = option((), "by default fixed, uniform and laplace", flag="--method", metavar="NAME")
    inference: str = option("laplace", "laplace or nuts: what quadrature and the joint methods run")
    rounds: int | None = option(None, "for each truth (default: 24, and 8 with --like)")
    channels: Sequence[str] = option(
        (), "those that the rounds take in turn, the D-term too; by default the paper's", metavar="CHANNEL"
    )
    pairs: int = option(DesignOptions.pairs, "momentum pairs")
    power_correction: float = option(0.0, "inject one, of this relative size at z = 0.5 fm", metavar="SHARE")
    contamination: float = option(0.0, "inject excited states, of this relative size at the first ts", metavar="SHARE")
    shapes: Sequence[str] = option(
        ("harder",), "of what is injected, in turn: harder, softer, other, with-t, with-nu", flag="--shape"
    )
    ensembles: Sequence[Any] = option(
        (), "for the methods joint-ensembles and ignore-ensembles; by default five typical ones", **ENSEMBLE_FLAG
    )
