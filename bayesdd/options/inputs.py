"""The options for reading tables and correlators, and for simulating them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bayesdd.options import words
from bayesdd.options.declaration import mapping_option, option
from bayesdd.vocabulary.channels import PAPER_CHANNELS

ENSEMBLE_FLAG = {"flag": "--ensemble", "metavar": "FM,GEV,FM", "parse": words.ensemble}


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    columns: Mapping[str, str] = mapping_option(
        "rename a column; stat=cov renames stat_1 ...", "--column THEIRS=OURS", {"ZoA": "z", "stat": "cov"}
    )
    constants: Mapping[str, Any] = mapping_option(
        "a column that the table lacks; box=4.1:3.0 has one for each file", "--constant NAME=VALUE", {"channel": "H+"}
    )
    z_unit: float | None = option(None, "z is in units of this lattice spacing, in fm", metavar="FM", example=0.127)
    minus_t: bool = option(False, "the column t holds -t")
    flip_imaginary: bool = option(False, "imaginary parts have the opposite sign")
    sheet: str | None = option(None, "the sheet of a workbook", metavar="NAME", example="Sheet1")
    obs: str | None = option(
        None, "a pyerrors .json.gz with one Obs for each row of the table", metavar="FILE", example="obs.json.gz"
    )
    tau_exp: float | None = option(None, "that of the Obs, which their file does not keep", example=5.0)
    names: str | Sequence[str] = option(
        (), "the columns of a table without a header", metavar="A,B,C", parse=str, example=["nu", "value", "error"]
    )
    sites: int | None = option(None, "the lattice's extent, for a column p in units of 2π/L", metavar="L", example=32)
    where: Mapping[str, float | str] = mapping_option(
        "keep only these rows; any column serves", "--where COLUMN=VALUE", {"gpd": "H"}
    )
    bin_size: int = option(1, "average this many consecutive configurations")
    units: Mapping[str, str] = mapping_option(
        "pion_mass in MeV or lattice units, or box in sites", "--unit COLUMN=UNIT", {"pion_mass": "MeV", "box": "sites"}
    )
    replica_floor: float = option(
        0.01, "each point of a fit's replicas gains this share of its value as an independent error", metavar="SHARE"
    )
    flavours: bool = option(False, "an LHAPDF set gives u and d in place of u - d")


@dataclass(frozen=True, kw_only=True)
class AmplitudeOptions:
    ts: Sequence[int] = option((3, 4), "least distances from source and sink")
    t_min: int = option(4, "the first time of the two-point fits", flag=None)
    t_max: int = option(16, "their last time", flag=None)
    method: str = option("two_state", "two_state, ground_state or summation")
    project: str = option("after", "apply the pseudo-inverse after the fit in time, or before it")
    bin_size: int = option(1, "average this many consecutive configurations")
    d_term: bool = option(False, "also write Im A5, as the channel D")
    states: int | None = option(
        None, "1 or 2 in the two-point fits; by default two, or one if they show no other", example=2
    )
    gap_prior: Sequence[float] = option((), "a prior on E1 - E0 in lattice units: mean, width", example=[0.5, 0.2])
    average: bool = option(False, "average the two-point fits over their first time, with AIC weights")
    ranges: Mapping[Any, Sequence[int]] = mapping_option(
        "the range of one momentum's two-point fit", "--range PX,PY,PZ=FIRST:LAST", {"0,0,3": [3, 12]}, words.time_range
    )
    sinks: Sequence[int] = option((), "use only these source-sink separations", metavar="T", example=[8, 10, 12])


@dataclass(frozen=True, kw_only=True)
class DesignOptions:
    channels: Sequence[str] = option(PAPER_CHANNELS, "the channels to simulate", metavar="CHANNEL")
    separations: Sequence[int] = option((3, 4, 5, 6), "the lengths of the Wilson line", metavar="Z/A")
    ts: Sequence[int] = option((3, 4), "the excited-state cuts", metavar="TS")
    pairs: int = option(249, "momentum pairs")
    noise: float = option(1.0, "a factor on all errors", metavar="FACTOR")
    ensembles: Sequence[Any] = option(
        (), "the spacing, pion mass and box of an ensemble, or five for a typical set", **ENSEMBLE_FLAG
    )
