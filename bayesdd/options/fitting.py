"""The options of a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bayesdd.options import words
from bayesdd.options.declaration import mapping_option, option


@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    method: str = option(
        "nuts", "nuts or the faster laplace infer the hyperparameters; uniform and fixed are the paper's methods"
    )
    kernel: str | None = option(
        None,
        "extended, paper or gibbs; by default extended, but paper for the paper's methods or hyperparameters",
        example="extended",
    )
    mean: str = option("zero", "the prior mean: zero or radyushkin")
    hyperparameters: Mapping[str, Any] = mapping_option(
        "fix a hyperparameter, such as sigma, l_t or scatter", "--set NAME=VALUE", {"scatter": 0.5}, words.assignment
    )
    terms: Mapping[str, Any] = mapping_option(
        "give a term another weight, remove it with NAME=false, or add one with NAME={kernel='extended', weight='z'}",
        "--term NAME=FORMULA",
        {"discretisation": False},
        words.term,
    )
    constraints: Sequence[Mapping[str, Any]] = option(
        (),
        "impose the value of a table row exactly",
        flag="--constrain",
        metavar="ROW",
        parse=words.table_row,
        example=[{"channel": "H-", "n": 1, "t": 0, "value": 1}],
    )
    joint: str | Sequence[str] = option(
        (),
        "fit all z, ts, ensembles or sources at once, valence and sea, or the flavours u and d",
        metavar="{z,ts,ensembles,sources,sea,flavours}",
        parse=str,
    )
    physical_sources: Sequence[str] = option(
        (),
        "for a joint fit of sources: a calculation that is extrapolated, with complete errors",
        metavar="NAME",
        parse=str,
    )
    spacing: float = option(0.1, "the lattice spacing in fm, for a joint fit of z without that column", metavar="FM")
    reduced_ratio: bool = option(True, "for joint fits: whether H- is exactly 1 at the origin")
    pooled: bool = option(False, "partly pool the hyperparameters over channels")
    spacing_power: float = option(2.0, "for a joint fit of ensembles: the power of the spacing", metavar="P")
    physical_mass: float = option(0.135, "for a joint fit of ensembles: the physical pion mass", metavar="GEV")
    quartic_mass: bool = option(False, "for a joint fit of ensembles: add a term in the pion mass to the fourth")
    hadron_mass: float | None = option(
        None, "it limits the Compton form factors; by default that of the particle", metavar="GEV", example=0.939
    )
    particle: int = option(2212, "the hadron's number in the PDG's scheme, such as 211 for a pion", metavar="PDG")
    matching: str = option(
        "two-loop", "two-loop; or at one loop resummed, at the scale 1/z as in the paper, or fixed-order, at 2 GeV"
    )
    alpha_s: float = option(0.28, "the strong coupling at 2 GeV")
    active_flavours: str | int = option(3, "3, 4, 5, or variable for thresholds", metavar="N")
    matching_in_band: bool = option(True, "for a joint fit of z: whether the model has the uncertainty of matching")


@dataclass(frozen=True, kw_only=True)
class SamplingOptions:
    seed: int = option(0, "the same seed gives the same result")
    chains: int = option(4, "the number of chains")
    draws: int | None = option(
        None, "for each chain; by default 500, and a longer second run if that fails", example=500
    )
    tune: int = option(150, "warm-up steps for each chain")
    target_accept: float = option(0.85, "raise it against divergences", metavar="P")


@dataclass(frozen=True, kw_only=True)
class CovarianceOptions:
    shrinkage: float = option(0.0, "multiply all correlations by 1 minus this", metavar="S")
    eigenvalue_cut: float = option(
        0.0, "raise the correlation matrix's eigenvalues to this share of the largest", metavar="C"
    )
    cross_validate: bool | None = option(
        None,
        "size the covariance by held-out samples; by default with hyperpriors, if the samples are too few",
        example=True,
    )
    sample_count: int | None = option(
        None, "the configurations behind a given covariance or bootstrap, to correct for their number", example=348
    )


@dataclass(frozen=True, kw_only=True)
class MeshOptions:
    n_beta: int = option(30, "knots in beta", flag=None)
    n_alpha: int = option(15, "knots in alpha; 1 fits a PDF", flag=None)
    n_t: int = option(
        0, "knots in t; by default 15, or as many more as keep them 0.1 GeV² apart", flag=None, example=15
    )
    t_min: float = option(-1.4, "the end of the mesh in GeV²; knots are added to match", metavar="GEV2")
    beta_floor: float = option(1e-3, "the prior's beta at beta = 0", metavar="B")
