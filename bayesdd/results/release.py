"""Replicas of a GPD, in the HDF5 layout of arXiv:2604.21476."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bayesdd.basis.mesh import Mesh, is_forward
from bayesdd.data.grids import grid_points
from bayesdd.data.points import ISOVECTOR, Points
from bayesdd.errors import InputError, check_count, check_number
from bayesdd.messages import limits
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.options.outputs import ReleaseOptions
from bayesdd.posterior.compact import STEP, narrowest, rounded
from bayesdd.posterior.evaluator import Evaluator
from bayesdd.posterior.fit_warnings import warnings_of
from bayesdd.posterior.matching import largest
from bayesdd.posterior.posterior import Posterior
from bayesdd.posterior.prior_dominance import MEANING
from bayesdd.posterior.stored import StoredFit
from bayesdd.posterior.tree import DEFLATE
from bayesdd.prior.presets import MATCHING_PART
from bayesdd.results.hadron import Hadron, evaluator_of, hadron_of
from bayesdd.results.lhapdf import SET_NAME, replica_count
from bayesdd.storage.digests import hdf5_buffer, opened
from bayesdd.storage.files import FileFormat, PathLike
from bayesdd.vocabulary.channels import CHANNELS
from bayesdd.vocabulary.labels import LABELS

FORMAT = FileFormat("bayesdd-release", 4)

_PAPER_XI = (0.0, 0.25, 0.5, 0.75, 1.0)
_PAPER_T = (0.0, -0.2, -0.4, -0.6, -0.8, -1.0, -1.2, -1.4)


@dataclass(frozen=True, kw_only=True)
class ReleaseSettings(ReleaseOptions):
    """See `write_release` for the meaning of each."""

    def __post_init__(self) -> None:
        check_count("replicas", self.replicas, 2)
        check_count("x_points", self.x_points, 2)
        if self.mu is not None:
            check_number("mu", self.mu, low=0)
        if self.lhapdf is not None and not (isinstance(self.lhapdf, str) and re.fullmatch(SET_NAME, self.lhapdf)):
            raise InputError(f"lhapdf is {self.lhapdf!r}. Give the set a name of letters, digits, - and _.")
        if self.xi is not None:
            object.__setattr__(self, "xi", _checked_axis("xi", self.xi, 0, 1))
        if self.t is not None:
            object.__setattr__(self, "t", _checked_axis("t", self.t, -np.inf, 0))
        grid = self.x_points * len(self.xi or _PAPER_XI) * len(self.t or _PAPER_T)
        limits.POINTS_IN_A_GRID.check(grid, "x_points × xi × t")
        limits.RESULT_BYTES.check(8 * self.replicas * grid, "replicas × x_points × xi × t")

    def xi_on(self, mesh: Mesh) -> list[float]:
        if is_forward(mesh) and any(self.xi or ()):
            raise InputError("the release has xi other than 0, but a mesh with n_alpha = 1 holds a PDF. Use xi = [0].")
        return list(self.xi or (_PAPER_XI[:1] if is_forward(mesh) else _PAPER_XI))

    def t_on(self, mesh: Mesh) -> list[float]:
        if self.t is None:
            return [t for t in _PAPER_T if t >= mesh.t_min]
        if min(self.t) < mesh.t_min:
            raise InputError(f"the release's t = {min(self.t):g} is outside the mesh, [{mesh.t_min:g}, 0]. Drop it.")
        return list(self.t)


def _checked_axis(name: str, values: Sequence[float], low: float, high: float) -> list[float]:
    if np.ndim(np.asarray(values, dtype=object)) != 1 or not len(values):
        raise InputError(f"the release's {name} is {values!r}. Give a list of numbers.")
    checked = [check_number(f"the release's {name}", value, low, high, closed=True) for value in values]
    if len({_group_name(name, value) for value in checked}) < len(checked):
        raise InputError(f"the release's {name} repeats a value. Give each once.")
    return checked


def _group_name(name: str, value: float) -> str:
    return f"{name}{100 * value + 0.0:g}"


def check_alternative_name(name: str) -> None:
    if name == "samples" or not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]*", name):
        raise InputError(
            f"{name!r} cannot name an alternative, since it becomes an HDF5 group beside 'samples'. "
            "Use letters and digits, as in z5ts4."
        )


def release_file_name(channel: str) -> str:
    return CHANNELS[channel].file_stem.replace("_", "_umd_") + ".h5"


@explains_lack_of_memory
def write_release(
    posterior: Posterior,
    path: PathLike,
    *,
    alternatives: Mapping[str, Posterior] | None = None,
    d_term: Posterior | None = None,
    mu: float | None = None,
    replicas: int = ReleaseSettings.replicas,
    x_points: int = ReleaseSettings.x_points,
    xi: Sequence[float] | None = None,
    t: Sequence[float] | None = None,
    flavour: str | None = None,
) -> None:
    """Write replicas of one channel's GPD to an HDF5 file, in the layout of arXiv:2604.21476.

    The replicas are draws spread evenly over all chains. Those at t = -0.8 GeV² and ξ = 0.5, for example, are in
    `t-80/xi50/samples/data`. Where they are matched, `samples/matching_scale` beside them is the largest shift of their
    mean under a variation of the matching, with its sign.

    Parameters
    ----------
    posterior
        The fit of one channel, from `bayesdd.fit` or `bayesdd.load`.
    path
        The file to write.
    alternatives
        Other fits of the same channel, each under a name. The mean of each is written beside the replicas.
    d_term
        A fit of the channel D, which is added to H+ and taken from E+.
    mu
        The MS-bar scale in GeV, to which the result is matched and evolved. Without it, the result is as
        fitted: a pseudo-distribution at the data's z, or in MS-bar if the fit was.
    replicas
        How many draws to write. If a fit has fewer, that many are written, with a warning.
    x_points
        The number of evenly spaced values of x, from 0 to 1 inclusive.
    xi, t
        The skewnesses, and the momentum transfers in GeV². The defaults are those of the paper that the mesh holds.
    flavour
        After a joint fit of flavours: "u", "d", "u-d" (the default) or "u+d"; and for an elastic or a Compton form
        factor also "proton" or "neutron".
    """
    settings = ReleaseSettings(mu=mu, replicas=replicas, x_points=x_points, xi=xi, t=t)
    hadron = hadron_of(posterior, alternatives, flavour=flavour)
    if d_term is not None:
        if not (d_term.channel.is_d_term and posterior.channel.d_term_sign):
            raise InputError(
                f"a fit of {d_term.label.channel} cannot be the D-term of {posterior.label.channel}. Leave it out."
            )
        hadron = replace(hadron, posteriors=[posterior, d_term])
    export(hadron, posterior.label.channel, settings, path)


def export(hadron: Hadron, channel: str, settings: ReleaseSettings, path: PathLike, **of_study: str) -> None:
    evaluator, central = evaluator_of(hadron), hadron[channel]
    t_values, xi_values = settings.t_on(central.mesh), settings.xi_on(central.mesh)
    for name in evaluator.alternatives:
        check_alternative_name(name)
    x = np.linspace(0, 1, settings.x_points)
    points, grid = grid_points(channel, {"t": t_values, "xi": xi_values, "x": x}, settings.mu)
    count = replica_count(settings.replicas, [each.fit for each in evaluator.summands(points)], central.label)
    # In single precision, as the double distribution is.
    samples: Any = evaluator.draws(points, shape=(count,)).reshape(count, *grid.shape).astype(np.float32)
    storage = {}
    if central.idata.attrs.get("rounded"):
        samples = rounded(samples, 2 * STEP * narrowest(central, points, samples.std(axis=0)))
        storage = DEFLATE | {"chunks": (count, min(len(x), 10))}
    means: dict[str, Any] = {name: mean.reshape(grid.shape) for name, mean in evaluator.other_means(points).items()}
    shifts = evaluator.matching_shifts(points)
    matching = largest(shifts, (len(points),)).reshape(grid.shape)
    flagged = central.prior_dominance.flags(points).reshape(grid.shape).astype(np.int8)
    description = _description(evaluator, points, settings) | {"fingerprint": "", **of_study}

    with hdf5_buffer(path) as buffer, h5py.File(buffer, "w", track_order=True) as file:
        file.attrs.update(FORMAT.stamp() | description, x=x)
        for i, t in enumerate(t_values):
            at_t = file.create_group(_group_name("t", t), track_order=True)
            at_t.attrs.update(t=t, extrapolated=int(central.extrapolated(t)))
            for j, xi in enumerate(xi_values):
                at_xi = at_t.create_group(_group_name("xi", xi), track_order=True)
                at_xi.attrs["xi"] = xi
                if central.has_prior:
                    at_xi.attrs["prior_dominated"] = flagged[i, j]
                at_xi.create_dataset("samples/data", data=samples[:, i, j], **storage)
                at_xi.update({f"{name}/data": values[i, j] for name, values in means.items()})
                if shifts:
                    at_xi[f"samples/{MATCHING_PART}"] = matching[i, j]


def attributes_of(path: Path) -> dict[str, Any]:
    with opened(path, FORMAT) as file:
        attributes = dict(file.attrs)
    if int(attributes["format_version"]) < 3 and (number := re.search(r"\d\S*", attributes["scale"])):
        attributes["mu"] = float(number[0])  # those versions had it only in words
    return attributes


def fingerprint_of(path: Path) -> str | None:
    return attributes_of(path).get("fingerprint")


def _description(evaluator: Evaluator, points: Points, settings: ReleaseSettings) -> dict[str, str | float]:
    used = {
        name: [each.fit for each in own.summands(points)]
        for name, own in {"samples": evaluator, **evaluator.varied}.items()
    }
    central, fits = used["samples"][0], list(dict.fromkeys(fit for own in used.values() for fit in own))
    return provenance(fits, settings.mu) | {
        "channel": central.label.channel,
        "d_term": int(len(used["samples"]) > 1),
        "reach": f"{central.prior_dominance.in_words(settings.mu)} The attribute 'prior_dominated' of each ξ marks "
        f"every such x. {MEANING} Groups marked 'extrapolated' are outside the data's range of t.",
        "settings": json.dumps({name: own[0].settings for name, own in used.items()}),
    }


def provenance(fits: Sequence[StoredFit], mu: float | None) -> dict[str, Any]:
    """The attributes that say what an export is made of. The first fit is a central one."""
    central, mu = fits[0], mu or fits[0].label.mu
    ensemble = ", ".join(LABELS[name].format(value) for name, value in central.label.ensemble.items()) or "not stated"
    if central.label.physical:
        ensemble = f"{'A fit at' if central.problem.sources else 'An extrapolation to'} {central.provenance}."
    return {
        "flavour": central.flavour
        or (ISOVECTOR if central.problem.has_flavours else str(central.data.points.flavour[0])),
        "scale": f"MS-bar at {mu:g} GeV" if mu else "as fitted, without matching",
        **({"mu": mu} if mu else {}),
        "ensemble": ensemble,
        "simulated": int(any(fit.data.simulated for fit in fits)),
        "quick": int(any(fit.settings.get("quick", False) for fit in fits)),
        "converged": int(
            not any(each.convergence and each.convergence.failures for fit in fits for each in fit.members)
        ),
        "warnings": json.dumps([str(each.at(fit.title)) for fit in fits for each in warnings_of(fit)]),
    }
