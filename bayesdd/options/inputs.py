"""The options for reading tables and correlators, and for simulating them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bayesdd.channels import CHANNELS
from bayesdd.options import words
from bayesdd.options.declaration import option


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    columns: Mapping[str, str] = option(
        {},
        "rename a column; stat=cov renames stat_1 ...",
        flag="--column",
        metavar="THEIRS=OURS",
        parse=words.pair,
        example={"ZoA": "z", "stat": "cov"},
    )
    constants: Mapping[str, float | str] = option(
        {},
        "a column that the table lacks",
        flag="--constant",
        metavar="NAME=VALUE",
        parse=words.pair,
        example={"channel": "H+"},
    )
    z_unit: float | None = option(None, "z is in units of this lattice spacing, in fm", metavar="FM", example=0.127)
    minus_t: bool = option(False, "the column t holds -t")
    flip_imaginary: bool = option(False, "imaginary parts have the opposite sign")
    sheet: str | None = option(None, "the sheet of a workbook", metavar="NAME", example="Sheet1")
    obs: str | None = option(
        None, "a pyerrors .json.gz with one Obs for each row of the table", metavar="FILE", example="obs.json.gz"
    )


@dataclass(frozen=True, kw_only=True)
class AmplitudeOptions:
    ts: Sequence[int] = option((3, 4), "least distances from source and sink")
    t_min: int = option(4, "the first time of the two-point fits", flag=None)
    t_max: int = option(16, "their last time", flag=None)
    method: str = option("two_state", "two_state, ground_state or summation")
    project: str = option("after", "apply the pseudo-inverse after the fit in time, or before it")
    bin_size: int = option(1, "average this many consecutive configurations")
    d_term: bool = option(False, "also write Im A5, as the channel D")


@dataclass(frozen=True, kw_only=True)
class DesignOptions:
    channels: Sequence[str] = option(CHANNELS, "the channels to simulate", metavar="CHANNEL")
    separations: Sequence[int] = option((3, 4, 5, 6), "the lengths of the Wilson line", metavar="Z/A")
    ts: Sequence[int] = option((3, 4), "the excited-state cuts", metavar="TS")
    pairs: int = option(249, "momentum pairs")
    noise: float = option(1.0, "a factor on all errors", metavar="FACTOR")
