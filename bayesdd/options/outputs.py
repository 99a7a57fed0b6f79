"""The options of releases and of closure studies."""

from collections.abc import Sequence
from dataclasses import dataclass

from bayesdd.options.declaration import option
from bayesdd.options.inputs import DesignOptions


@dataclass(frozen=True, kw_only=True)
class ReleaseOptions:
    mu: float | None = option(None, "the MS-bar scale in GeV; without it, the result as fitted", example=2.0)
    replicas: int = option(1000, "how many draws to write")
    x_points: int = option(100, "even steps from 0 to 1")
    xi: Sequence[float] | None = option(None, "by default the paper's", example=[0, 0.25, 0.5, 0.75, 1])
    t: Sequence[float] | None = option(None, "in GeV²; by default every 0.2 on the mesh", example=[0, -0.4, -0.8, -1.2])


@dataclass(frozen=True, kw_only=True)
class ClosureOptions:
    truths: Sequence[str] = option((), "named truths, by default all; or prior", flag="--truth", metavar="NAME")
    methods: Sequence[str] = option((), "by default fixed, uniform and nuts", flag="--method", metavar="NAME")
    rounds: int = option(24, "for each truth")
    pairs: int = option(DesignOptions.pairs, "momentum pairs")
    power_correction: float = option(0.0, "inject one, of this relative size at z = 0.5 fm", metavar="SHARE")
