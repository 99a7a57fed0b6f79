"""The forward limit of H as a replica set in LHAPDF's format lhagrid1."""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bayesdd.arrays import Floats
from bayesdd.data.grids import grid_points
from bayesdd.errors import InputError, check_count, warn
from bayesdd.files import FileFormat, PathLike, atomic_path
from bayesdd.likelihood.draws import generator
from bayesdd.posterior.overview import shared_cautions
from bayesdd.posterior.posterior import Posterior, stored
from bayesdd.qcd.coupling import alpha_s
from bayesdd.results.bands import ChannelFits
from bayesdd.results.hadron import Hadron, channel_fits
from bayesdd.version import __version__

FORMAT = FileFormat("bayesdd-lhapdf", 1)
SET_NAME = r"[A-Za-z0-9][A-Za-z0-9_.+-]*"
NEEDED_CHANNELS = ("H-", "H+")
_X = np.concatenate([np.geomspace(1e-3, 0.1, 20, endpoint=False), np.linspace(0.1, 1, 61)])
_Q = (1.0, 1.2, 1.5, 2.0, 3.0, 5.0, 10.0, 20.0)  # GeV
_FLAVOURS = (-2, 2)
_REPLICAS, _PROTON = 100, 2212


def write_lhapdf(
    posteriors: Sequence[Posterior],
    path: PathLike,
    *,
    alternatives: Mapping[str, Sequence[Posterior]] | None = None,
    replicas: int = _REPLICAS,
    particle: int = _PROTON,
) -> None:
    """Write the fits of H- and H+ at ξ = t = 0 as a set in the folder `path`, whose name it gets.

    Flavour 2 is u - d and flavour -2 is ū - d̄, for x from 0.001 to 1 and Q from 1 to 20 GeV. Member 0 is the posterior
    mean, and the replicas are draws that are centred on it. Each of `alternatives`, a pair of other fits, widens them
    by its shift times a unit normal. `particle` is the hadron's number in the PDG's scheme.
    """
    export_set(Hadron(posteriors, alternatives=alternatives or {}), Path(path), replicas, particle)


def export_set(
    hadron: Hadron, path: Path, replicas: int = _REPLICAS, particle: int = _PROTON, fingerprint: str = ""
) -> None:
    check_count("replicas", replicas, 2)
    check_count("particle", particle, 1)
    if not re.fullmatch(SET_NAME, name := path.resolve().name):
        raise InputError(f"{path}: a set has the name of its folder. Use letters, digits, - and _.")
    if missing := [channel for channel in NEEDED_CHANNELS if channel not in hadron]:
        raise InputError(f"{path}: a set of PDFs needs the fits of H- and H+, and {missing[0]} is missing. Give both.")
    of_channel = channel_fits(hadron)
    # The D-term vanishes at ξ = 0.
    fits = [ChannelFits(of_channel[name].central, of_channel[name].alternatives) for name in NEEDED_CHANNELS]
    if (count := min(replicas, *(each.draws for each in fits))) < replicas:
        warn(f"{path}: the fits have {count} draws, so {count} replicas are written, not {replicas}.")
    for each in fits:
        stored(each.central).warn_of_extrapolation(grid_points(each.channel, {"x": 0.5})[0])
    members, info = _members(fits, count), _info(fits, count, particle) | {"BayesddFingerprint": fingerprint}
    header = "\n".join(" ".join(f"{value:.8g}" for value in line) for line in (_X, _Q, _FLAVOURS))
    for number, member in enumerate(members):
        with atomic_path(path / f"{name}_{number:04}.dat") as temporary:
            start = (
                f"PdfType: {'replica' if number else 'central'}\nFormat: lhagrid1\nBayesddFormatVersion: "
                f"{FORMAT.version}\n---\n{header}"
            )
            np.savetxt(temporary, member.reshape(-1, len(_FLAVOURS)), "%.7e", header=start, footer="---", comments="")
    with atomic_path(path / f"{name}.info") as temporary:
        # JSON's values are YAML's too.
        temporary.write_text("".join(f"{key}: {json.dumps(value)}\n" for key, value in info.items()), encoding="ascii")
    for earlier in path.glob(f"{name}_[0-9][0-9][0-9][0-9].dat"):
        if int(earlier.stem[-4:]) > count:
            earlier.unlink()


def fingerprint_of_set(info: Path) -> str | None:
    found = re.search(rb'BayesddFingerprint: "(\w+)"', info.read_bytes())
    return found[1].decode() if found else None


def _members(fits: Sequence[ChannelFits], count: int) -> Floats:
    """x f, as (member, x, Q, flavour)."""
    first = fits[0].central
    # One normal for both channels and all Q, as one alternative shifts them all.
    normals = generator(first.settings["seed"], first.label, "lhapdf").standard_normal(
        (count, len(fits[0].alternatives))
    )
    normals = (normals - normals.mean(axis=0)) / normals.std(axis=0, ddof=1)

    def at(each: ChannelFits, q: float) -> Floats:
        points = grid_points(each.channel, {"x": _X}, q)[0]
        mean, draws = stored(each.central).mean(points), each.gpd_replicas(points, count)
        shifts = np.reshape([stored(other).mean(points) - mean for other in each.alternatives.values()], (-1, len(_X)))
        return np.vstack([mean, mean + draws - draws.mean(axis=0) + normals @ shifts])

    minus, plus = np.transpose([[at(each, q) for each in fits] for q in _Q], (1, 2, 3, 0))
    # A PDF vanishes at x = 1, where evolution downwards would diverge.
    return np.stack([plus - minus, plus + minus], axis=-1) / 2 * (_X * (_X < 1))[:, None, None]


def _info(fits: Sequence[ChannelFits], count: int, particle: int) -> dict[str, Any]:
    central = [stored(each.central) for each in fits]
    sentences = [
        "SIMULATED DATA." * any(each.simulated for each in fits),
        "Isovector PDFs from lattice QCD, by bayesdd. Flavour 2 is u - d, and flavour -2 is ubar - dbar.",
        f"Fits: {'; '.join(str(each.label) for each in central)}.",
        "They are extrapolated to t = 0." * any(each.extrapolated(0.0) for each in central),
        *(f"{each.label.channel}: {each.reach_in_words(2.0, forward=True)}" for each in central),
        *shared_cautions([each.central for each in fits]),
    ]
    return {
        "SetDesc": " ".join(filter(None, sentences)),
        "SetIndex": 0,
        "Authors": "",
        "Reference": "Method: arXiv:2604.21476",
        "Format": "lhagrid1",
        "DataVersion": 1,
        "NumMembers": count + 1,
        "Particle": int(particle),
        "Flavors": _FLAVOURS,
        "ErrorType": "replicas",
        "OrderQCD": 0,
        "FlavorScheme": "fixed",
        "NumFlavors": 3,
        "XMin": _X[0],
        "XMax": _X[-1],
        "QMin": _Q[0],
        "QMax": _Q[-1],
        "AlphaS_OrderQCD": 0,
        "AlphaS_Type": "ipol",
        "AlphaS_Qs": _Q,
        "AlphaS_Vals": [alpha_s(q) for q in _Q],
        "BayesddFormatVersion": FORMAT.version,
        "BayesddVersion": __version__,
    }
