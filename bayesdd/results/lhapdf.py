"""The forward limit of H as a replica set in LHAPDF's format lhagrid1."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from bayesdd.data.grids import grid_points
from bayesdd.data.points import EXPERIMENT, ISOVECTOR
from bayesdd.errors import InputError, check_count, warn
from bayesdd.likelihood.draws import generator
from bayesdd.messages.formatting import with_error
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.posterior.evaluator import Evaluator
from bayesdd.posterior.overview import shared_warnings
from bayesdd.posterior.posterior import Posterior
from bayesdd.posterior.stored import StoredFit
from bayesdd.qcd.constants import THRESHOLDS
from bayesdd.qcd.theory import Theory
from bayesdd.results.hadron import Hadron, evaluator_of
from bayesdd.storage.digests import has_its_files, inventory
from bayesdd.storage.files import FileFormat, PathLike, atomic_path
from bayesdd.version import __version__
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.channels import GPDS
from bayesdd.vocabulary.labels import LABELS

FORMAT = FileFormat("bayesdd-lhapdf", 2)
SET_NAME = r"[A-Za-z0-9][A-Za-z0-9_.+-]*"
NEEDED_CHANNELS = GPDS["H"]
# Below its grid LHAPDF continues each member by a rule of its own, so the grid must hold all the charge.
_X = np.concatenate(
    [
        np.geomspace(1e-9, 1e-3, 22, endpoint=False),
        np.geomspace(1e-3, 0.1, 22, endpoint=False),
        np.linspace(0.1, 1, 61),
    ]
)
_Q = (1.0, 1.15, 1.45, 2.0, 3.0, 5.5, 12.0, 32.0, 100.0, 200.0)  # GeV; each costs a matrix exponential
_QUOTED_Q = 2.0
_MASSES = {
    "MZ": 91.1876,
    "MUp": 0.0,
    "MDown": 0.0,
    "MStrange": 0.0,
    "MCharm": THRESHOLDS[0],
    "MBottom": THRESHOLDS[1],
    "MTop": 172.5,
}
# LHAPDF freezes αs above its table, even where it extrapolates the PDFs.
_COUPLING_Q = sorted([*np.geomspace(1, 1e5, 81).round(4).tolist(), _MASSES["MZ"]])
_FLAVOURS = (-2, 2)
_REPLICAS, _PROTON = 100, 2212
_CHARGE_TOLERANCE = 0.01


@explains_lack_of_memory
def write_lhapdf(
    posteriors: Sequence[Posterior],
    path: PathLike,
    *,
    alternatives: Mapping[str, Sequence[Posterior]] | None = None,
    replicas: int = _REPLICAS,
    particle: int | None = None,
    flavour: str | None = None,
) -> None:
    """Write the forward limit of H, at ξ = t = 0, as an LHAPDF set of replicas.

    Flavour 2 is u - d and flavour -2 is ū - d̄, for x from 10⁻⁹ to 1 and Q from 1 to 200 GeV, evolved with the order,
    αs and flavours of the fits, which the set states. Member 0 is the posterior mean, and the replicas are draws that
    are centred on it. LHAPDF calls the set preliminary unless the fits are of measured data, at the physical point and
    free of warnings.

    Where the fits are matched, each replica also has the largest variation of the matching times a unit normal number.

    Parameters
    ----------
    posteriors
        The fits of H- and H+.
    path
        The folder to write. The set gets its name.
    alternatives
        Pairs of other fits, each under a name. Each widens the replicas by its shift times a unit normal.
    replicas
        How many draws to write. If a fit has fewer, that many are written, with a warning.
    particle
        The hadron's number in the Particle Data Group's scheme, by default that of the fits.
    flavour
        Only "u-d". A set covers a range of Q, and any other flavour would need gluons to evolve.
    """
    export_set(Hadron(posteriors, alternatives=alternatives or {}, flavour=flavour), Path(path), replicas, particle)


def export_set(
    hadron: Hadron, path: Path, replicas: int = _REPLICAS, particle: int | None = None, fingerprint: str = ""
) -> None:
    check_count("replicas", replicas, 2)
    if not re.fullmatch(SET_NAME, name := path.resolve().name):
        raise InputError(f"{path}: a set has the name of its folder. Use letters, digits, - and _.")
    if missing := [channel for channel in NEEDED_CHANNELS if channel not in hadron]:
        raise InputError(f"{path}: a set of PDFs needs the fits of H- and H+, and {missing[0]} is missing. Give both.")
    if hadron.flavour not in (None, ISOVECTOR):
        raise InputError(
            f"{path}: a set covers a range of Q, but {hadron.flavour} has a part in u + d, which mixes with gluons, "
            "and bayesdd has none. Export u-d, or write this flavour at the fit's scale with write_release."
        )
    whole = evaluator_of(hadron)
    # Without any D-term, which vanishes at ξ = 0.
    own, *others = ({name: each.fits[name] for name in NEEDED_CHANNELS} for each in (whole, *whole.varied.values()))
    evaluator, central = Evaluator(own, dict(zip(whole.varied, others, strict=True))), list(own.values())
    fits = [fit for each in (own, *others) for fit in each.values()]
    particle, count = _particle(fits, particle, path), replica_count(replicas, central, path)
    if len(evolutions := dict.fromkeys(_evolution(fit.problem.theory) for fit in central)) > 1:
        raise InputError(
            f"{path}: a set has one evolution, but H- has {', and H+ has '.join(evolutions)}. "
            "Fit both with the same matching, alpha_s and active_flavours."
        )
    for fit in central:
        fit.warn_of_extrapolation(grid_points(fit.label.channel, {"x": 0.5})[0])
    members = _members(evaluator, count, variation := _largest_variation(evaluator))
    info = _info(central, fits, members, particle, path)
    if variation:
        info["SetDesc"] += f" The replicas include the uncertainty of matching, as the shift to: {variation[0]}."
    header = "\n".join(" ".join(f"{value:.8g}" for value in line) for line in (_X, _Q, _FLAVOURS))
    table = "%.6e %.6e\n" * (len(_X) * len(_Q))
    files = [path / f"{name}_{number:04}.dat" for number in range(len(members))]
    for number, member in enumerate(members):
        with atomic_path(files[number]) as temporary:
            temporary.write_text(
                f"PdfType: {'replica' if number else 'central'}\nFormat: lhagrid1\nBayesddFormatVersion: "
                f"{FORMAT.version}\n---\n{header}\n{table % tuple(member.ravel().tolist())}---\n",
                encoding="ascii",
            )
    # By these a study tells whether it can keep the set.
    info |= {"BayesddMembers": inventory(files) if fingerprint else "", "BayesddFingerprint": fingerprint}
    with atomic_path(path / f"{name}.info") as temporary:
        temporary.write_text("".join(f"{key}: {_as_yaml(value)}\n" for key, value in info.items()), encoding="ascii")
    for earlier in path.glob(f"{name}_[0-9][0-9][0-9][0-9].dat"):
        if int(earlier.stem[-4:]) > count:
            earlier.unlink()


def replica_count(wanted: int, fits: Sequence[StoredFit], place: object) -> int:
    if (count := min(wanted, *(math.prod(fit.shape) for fit in fits))) < wanted:
        warn(
            "few-replicas", f"{place}: a fit has {count} draws, so {count} replicas are written, not {wanted}.", "info"
        )
    return count


def fingerprint_of_set(info: Path) -> str | None:
    """None for a set of an earlier format too, so that a study does not keep it."""
    found = re.search(
        rb'(?s)\nBayesddFormatVersion: %d\s.*BayesddFingerprint: "(\w+)"' % FORMAT.version, info.read_bytes()
    )
    return found[1].decode() if found else None


def has_its_members(info: Path) -> bool:
    return has_its_files(info, info.parent, key="\nBayesddMembers: ", ending=r'BayesddFingerprint: "\w*"')


def _as_yaml(value: object) -> str:
    """JSON's values are YAML's too, with two exceptions."""
    if isinstance(value, float):  # PyYAML takes 1e-09 for a string
        return np.format_float_positional(value, trim="0")
    if isinstance(value, str):  # LHAPDF refuses escaped surrogates
        value = re.sub(r"[\ud800-\udfff\U00010000-\U0010ffff]", "?", value)
    return json.dumps(value)


def _particle(fits: Sequence[StoredFit], given: int | None, path: Path) -> int:
    own = {fit.options.particle for fit in fits}
    listed = " and ".join(map(str, sorted(own)))
    if given is None:
        if len(own) > 1:
            raise InputError(f"{path}: the fits are of the particles {listed}. Give fits of one hadron.")
        return int(own.pop())
    check_count("particle", given, 1)
    # A fit that was given no particle is stored as a proton's, so that contradicts nothing.
    if own - {given, _PROTON}:
        warn("other-particle", f"{path}: the set names the particle {given}, but the fits were made for {listed}.")
    return int(given)


def _largest_variation(evaluator: Evaluator) -> list[str]:
    """The one of the matching that moves ⟨x⟩ most, or ⟨x²⟩ if only H- is matched. It keeps the charge."""
    plus, minus = (grid_points(channel, {"n": n}, _QUOTED_Q)[0] for channel, n in (("H+", 2), ("H-", 3)))
    shifts = evaluator.matching_shifts(plus) or evaluator.matching_shifts(minus)
    return sorted(shifts, key=lambda name: -abs(shifts[name][0]))[:1]


def shift_normals(fit: StoredFit, replicas: int, shifts: int) -> Floats:
    """One for each replica and systematic shift. It serves all channels and points, as a shift moves them all."""
    normals = generator(fit.settings["seed"], fit.settings["stream"], "lhapdf").standard_normal((replicas, shifts))
    return (normals - normals.mean(axis=0)) / normals.std(axis=0, ddof=1)


def _members(evaluator: Evaluator, count: int, variation: list[str]) -> Floats:
    """x f, as (member, x, Q, flavour)."""
    normals = shift_normals(evaluator.fits[NEEDED_CHANNELS[0]], count, len(evaluator.varied) + len(variation))

    def at(channel: str, q: float) -> Floats:
        points = grid_points(channel, {"x": _X}, q)[0]
        mean, draws = evaluator.mean(points), evaluator.draws(points, shape=(count,))
        rematched = evaluator.matching_shifts(points, only=variation)
        shifts = [other - mean for other in evaluator.other_means(points).values()]
        shifts += [rematched.get(name, np.zeros(len(_X))) for name in variation]
        return np.vstack([mean, mean + draws - draws.mean(axis=0) + normals @ np.reshape(shifts, (-1, len(_X)))])

    minus, plus = np.transpose([[at(each, q) for each in NEEDED_CHANNELS] for q in _Q], (1, 2, 3, 0))
    # A PDF vanishes at x = 1, where evolution downwards would diverge.
    return np.stack([plus - minus, plus + minus], axis=-1) / 2 * (_X * (_X < 1))[:, None, None]


def _charge_below(knot: float, members: Floats, minus: StoredFit, path: Path) -> str:
    """How much of the charge lies below `knot`, in words. Warns if the grid does not hold the fit's charge."""
    valence = CubicSpline(np.log(_X), members[..., 1] - members[..., 0], axis=1)
    below, whole = (valence.integrate(np.log(_X[0]), np.log(end)) for end in (knot, 1))  # (member, Q)
    charge, quoted = minus.mean(grid_points(minus.label.channel, {"n": 1}, _QUOTED_Q)[0])[0], _Q.index(_QUOTED_Q)
    part = with_error(below[0, quoted], below[1:, quoted].std(ddof=1))
    words = f"At {_QUOTED_Q:g} GeV that range holds {part} of the charge, which is {charge:.3f}."
    worst = np.abs(whole[0] - charge).argmax()
    if abs(whole[0, worst] - charge) > _CHARGE_TOLERANCE * max(1, abs(charge)):
        missed = f"At {_Q[worst]:g} GeV the grid integrates to {whole[0, worst]:.3f}, not to the fit's {charge:.3f}."
        warn(
            "grid-misses-charge",
            f"{path}: the PDF is too rough for the set's grid, or does not vanish at x = 1. {missed}",
        )
        words += f" {missed}"
    return words


def _ensemble(fit: StoredFit) -> str:
    if fit.label.physical:
        return fit.provenance
    stated = [LABELS[name].format(value) for name, value in fit.label.ensemble.items()]
    if not stated:
        return "not stated in the columns of the data, so the pion mass may not be the physical one"
    if fit.label.pion_mass is None:
        stated.append("pion mass not stated")
    return f"{', '.join(stated)}, with no extrapolation to the physical point"


def _evolution(theory: Theory) -> str:
    flavours = f"{theory.active_flavours} flavours at every Q, with no thresholds"
    if theory.active_flavours == "variable":
        flavours = "3 to 5 flavours, with thresholds at MCharm and MBottom"
    return f"{'two loops' if theory.loops == 2 else 'one loop'} and {flavours}, and alpha_s(2 GeV) = {theory.alpha_s}"


def _info(
    central: Sequence[StoredFit], fits: Sequence[StoredFit], members: Floats, particle: int, path: Path
) -> dict[str, Any]:
    simulated = any(fit.data.simulated for fit in fits)
    smoke_run = any(fit.settings.get("quick", False) for fit in fits)
    warnings, theory = shared_warnings(central), central[0].problem.theory
    is_final = all(each.label.physical for each in central) and not (simulated or smoke_run or warnings)
    ensemble = "; ".join(dict.fromkeys(map(_ensemble, central)))
    # Without folders, since a set is passed on.
    sources = "; ".join(dict.fromkeys(re.sub(r"[^,]*[/\\]", "", each.data.source) for each in central))
    knot, coupling = max(1 / (each.mesh.n_beta - 1) for each in central), theory.coupling(_MASSES["MZ"])
    marks = [mark for mark, applies in (("SIMULATED DATA.", simulated), ("SMOKE RUN.", smoke_run)) if applies]
    origin = "experiment and lattice QCD" if EXPERIMENT in central[0].problem.sources else "lattice QCD"
    headline = " ".join([*marks, f"Isovector PDFs from {origin}. Data: {sources}. Ensemble: {ensemble}."])
    prior = [
        *(f"{each.label.channel}: {each.prior_dominance.in_words(_QUOTED_Q, forward=True)}" for each in central),
        f"Below x = {knot:.3g}, the mesh's first knot, the shape is the prior's and the evolution's, not the data's.",
        _charge_below(knot, members, central[0], path),
    ]
    if any(each.extrapolated(0.0) for each in central):
        prior.insert(0, "The fits are extrapolated to t = 0.")
    sentences = [
        headline,
        "Flavour 2 is u - d, and flavour -2 is ubar - dbar.",
        f"Fits: {'; '.join(str(each.label) for each in central)}.",
        *prior,
        f"The evolution has {_evolution(theory)}, so alpha_s(MZ) = {coupling:.3f}.",
        *(["Results far above the charm mass are rough."] if theory.active_flavours == 3 else []),
        *map(str, warnings),
    ]
    # No SetIndex: the set has no registered number, and LHAPDF would count its members from any that we gave.
    return {
        "SetDesc": " ".join(sentences),
        "PdfDesc": headline,  # LHAPDF prints this at a lower verbosity
        "Authors": f"Generated by bayesdd {__version__}",
        "Reference": "Method: arXiv:2604.21476",
        "Format": "lhagrid1",
        # Only this shows by default: below 1, LHAPDF warns that the set is preliminary and not for production.
        "DataVersion": 1 if is_final else -1,
        "NumMembers": len(members),
        "Particle": particle,
        "Flavors": _FLAVOURS,
        "ErrorType": "replicas",
        "OrderQCD": theory.loops - 1,
        "FlavorScheme": "variable" if theory.active_flavours == "variable" else "fixed",
        "NumFlavors": theory.flavours_at(_Q[-1]),
        "Interpolator": "logcubic",
        "Extrapolator": "continuation",
        "ForcePositive": 0,  # differences of flavours have either sign
        "XMin": _X[0],
        "XMax": _X[-1],
        "QMin": _Q[0],
        "QMax": _Q[-1],
        **_MASSES,  # LHAPDF needs all six quarks' even where none is a threshold
        "AlphaS_MZ": coupling,
        "AlphaS_OrderQCD": theory.loops - 1,
        "AlphaS_Type": "ipol",
        "AlphaS_Qs": _COUPLING_Q,
        "AlphaS_Vals": [round(theory.coupling(q), 8) for q in _COUPLING_Q],
        "BayesddFormatVersion": FORMAT.version,
        "BayesddVersion": __version__,
        "BayesddSimulated": simulated,
        "BayesddSmokeRun": smoke_run,
        "BayesddEnsemble": ensemble,
        "BayesddPrior": " ".join(prior),
    }
