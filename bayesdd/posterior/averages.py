"""The average of several fits: a mixture of their results, as in Jay and Neil, arXiv:2008.01069."""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from bayesdd.data.design_matrix import is_matched
from bayesdd.data.flavours import in_flavour
from bayesdd.data.observations import Observations
from bayesdd.data.points import FUNCTIONAL_COLUMNS, Points
from bayesdd.errors import InputError, check_choice, check_number, check_type, warn
from bayesdd.likelihood.draws import generator
from bayesdd.likelihood.problem import Problem
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.posterior.evaluator import check_one_scale
from bayesdd.posterior.posterior import Posterior
from bayesdd.posterior.stored import StoredFit
from bayesdd.posterior.tree import GROUPS, by_chain
from bayesdd.qcd.theory import Theory
from bayesdd.vocabulary.arrays import Floats
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS, differing_labels

_KINEMATICS = (*FUNCTIONAL_COLUMNS, "t", "z", "ts", "mu")


class Average(Posterior):
    """Its tree holds each member whole. They may differ in their mesh, so their results are mixed, not their DDs."""

    @cached_property
    def members(self) -> Mapping[StoredFit, float]:
        weights = [each["weight"] for each in self.settings["average"].values()]
        return {Posterior(self.idata["members"].children[str(n)].copy()): weight for n, weight in enumerate(weights)}

    @cached_property
    def tree(self) -> xr.DataTree:
        return _representative(self.members).tree

    def is_exact(self, points: Points) -> bool:
        """Its mean and sd follow from its members', with no noise from the choice of their draws."""
        return True

    def _of_members(self, method: Callable[..., Any], points: Points, theory: Theory | None) -> Iterator[Any]:
        """Each member has its own theory, changed as `theory` changes that of the average."""
        if np.isnan(points["mu"]).any():
            check_one_scale([member.label for member in self.members])
        changes = dict(asdict(theory or self.problem.theory).items() - asdict(self.problem.theory).items())
        for fit in self.members:
            yield method(
                fit, in_flavour(points, self.flavour), replace(fit.problem.theory, **changes) if changes else None
            )

    def draws(self, points: Points, theory: Theory | None = None) -> Floats:
        return _mixed(self._of_members(StoredFit.draws, points, theory), self.idata["sample_stats"].to_dataset())

    def mean(self, points: Points, theory: Theory | None = None) -> Floats:
        return self._weighted([*self._of_members(StoredFit.mean, points, theory)])

    def mean_and_sd(self, points: Points, theory: Theory | None = None) -> tuple[Floats, Floats]:
        means, sds = np.swapaxes([*self._of_members(StoredFit.mean_and_sd, points, theory)], 0, 1)
        mean = self._weighted(means)
        return mean, np.sqrt(self._weighted(sds**2 + (means - mean) ** 2))

    def _weighted(self, of_members: ArrayLike) -> Floats:
        return np.array([*self.members.values()]) @ np.asarray(of_members)


def _representative(weights: Mapping[StoredFit, float]) -> StoredFit:
    """The heaviest member that has the labels and the theory of the first. It has whatever cannot be mixed."""
    first = next(iter(weights))
    alike = [fit for fit in weights if fit.label == first.label and fit.problem.theory == first.problem.theory]
    return max(alike, key=weights.__getitem__)


def _mixed(of_members: Iterable[np.ndarray], picks: xr.Dataset) -> Floats:
    """From each member's array over (chain, draw, ...), the draws that `picks` names. One array at a time is held."""
    member, draw = picks["member"].values, picks["member_draw"].values
    # Wrapping round serves a tree whose draws a user has cut, and with them the members'.
    chosen = [np.concatenate(own).take(draw[member == n], 0, mode="wrap") for n, own in enumerate(of_members)]
    in_order = np.concatenate(chosen)[member.ravel().argsort(kind="stable").argsort()]
    return in_order.reshape(*member.shape, *in_order.shape[1:])


@explains_lack_of_memory
def average(
    posteriors: Sequence[Posterior] | Mapping[str, Posterior],
    weights: str | Sequence[float] | Mapping[str, float] = "evidence",
) -> Posterior:
    """Average several fits of one channel over their models.

    Each result is a mixture of the members' draws. Its variance is the weighted mean of theirs plus the spread of their
    means, which `error_budget` gives as the part "model". The members may differ in their terms, mesh and matching.
    Average each channel on its own: the two of a fit with the sea stay paired.

    If a member is named "central", any single fit that is given as an alternative to the average counts as a variation
    of that member, and its shift is measured from there.

    Parameters
    ----------
    posteriors
        The fits, in a sequence or under names.
    weights
        "evidence", for fits of the same data with the same covariance; or a number for each fit, in the same order or
        under the same names. They need not add up to 1.

    Returns
    -------
    Posterior
        It predicts, prints, saves and joins a `Hadron` as any other. `settings["average"]` has each member's weight
        and evidence. Its labels and its matching are those of the first fit. Its data, its χ², where its prior
        dominates, and any plan are those of the heaviest member that shares these.

    Examples
    --------
    >>> import bayesdd
    >>> mesh = bayesdd.Mesh(n_beta=10, n_alpha=6, n_t=5)  # coarse, to be quick
    >>> data = bayesdd.simulate(channels=["H-"], separations=[4], ts=[3], pairs=12, mesh=mesh)
    >>> fits = {name: bayesdd.fit(data, "fixed", kernel=name, draws=25) for name in ("extended", "gibbs")}
    >>> "model" in bayesdd.error_budget(bayesdd.average(fits), {"n": 1, "t": -0.5})["part"]
    True
    """
    check_type("posteriors", posteriors, Sequence | Mapping, "a list of fits, or a mapping from names to fits")
    pairs = posteriors.items() if isinstance(posteriors, Mapping) else enumerate(posteriors, start=1)
    if not (fits := {str(name): fit for name, fit in pairs}):
        raise InputError("there is nothing to average. Give one or more fits.")
    for name, fit in fits.items():
        check_type(f"the member {name!r}", fit, Posterior, "the Posterior of one channel, such as hadron['H-']")
        check_can_be_mixed(name, fit.problem, next(iter(fits.values())).problem)
    if isinstance(weights, str):
        check_choice("weights", weights, ["evidence"])
        shares = shares_by_evidence(fits)
        logs, errors = np.transpose([(fit.evidence["log"], fit.evidence["error"]) for fit in fits.values()])
        evidence = {"log": special.logsumexp(logs) - np.log(len(logs)), "error": np.linalg.norm(shares * errors)}
    else:
        shares, evidence = _given_shares(weights, list(fits)), {"lacking": "its members have given weights"}
    # A member that is an average itself gives way to its own members. One that is given no weight is left out.
    members = {
        _named(member, name if member is fit else f"{name}: {member.role}"): share * own
        for (name, fit), share in zip(fits.items(), shares.tolist(), strict=True)
        for member, own in fit.members.items()
        if share or isinstance(weights, str)
    }
    record = {
        fit.role: {
            "weight": weight,
            "method": fit.settings["method"],
            "chi2_per_point": fit.residuals.chi2_per_point,
            "log_evidence": fit.evidence.get("log"),
        }
        for fit, weight in members.items()
    }
    lead = _representative(members)
    whole = {f"members/{number}": fit.idata for number, fit in enumerate(members)}
    tree = xr.DataTree.from_dict(_mixed_groups(members, lead) | whole)
    tree.attrs = {name: value for name, value in lead.idata.attrs.items() if name not in ("fingerprint", "role")}
    tree.attrs["settings"] = json.dumps(lead.settings | {"average": record, "evidence": evidence})
    return Posterior(tree)


def _named(fit: StoredFit, role: str) -> StoredFit:
    tree = fit.idata.copy()
    tree.attrs["role"] = role
    return Posterior(tree)


def check_can_be_mixed(name: str, own: Problem, first: Problem) -> None:
    if (
        (own.label.channel, own.label.physical) != (first.label.channel, first.label.physical)
        or differing_labels(own.label, first.label) & {*ENSEMBLE_COLUMNS}
        or own.inputs.particle != first.inputs.particle
    ):
        raise InputError(
            f"the member {name!r} is a fit of {own.label}, but the first is of {first.label}. Average fits of one "
            "hadron, channel and ensemble, and give any other as an alternative in quadrature."
        )
    if own.channels != first.channels:
        raise InputError(
            f"of the member {name!r} and the first, only one is fitted with the sea, so the channels' draws could not "
            "stay paired. Give it as an alternative in quadrature."
        )


def _given_shares(weights: Sequence[float] | Mapping[str, float], names: list[str]) -> Floats:
    if not isinstance(weights, Mapping) and np.size(weights) == len(names):
        weights = dict(zip(names, np.ravel(weights).tolist(), strict=True))
    by_name = {str(name): each for name, each in weights.items()} if isinstance(weights, Mapping) else {}
    if by_name.keys() != {*names}:
        raise InputError(f"the weights are {weights!r}. Give one for each of the fits {', '.join(names)}.")
    given = np.array([check_number(f"the weight of {name!r}", by_name[name], 0, closed=True) for name in names])
    return given / check_number("the sum of the weights", given.sum(), 0)


def shares_by_evidence(fits: Mapping[str, StoredFit]) -> Floats:
    (first_name, first), remedy = next(iter(fits.items())), "Give the weights as numbers"
    for name, fit in fits.items():
        if lacking := fit.evidence.get("lacking"):
            raise InputError(f"the member {name!r} has no evidence, because {lacking}. {remedy}, or fit it again.")
        if what := differing_data(fit, first):
            raise InputError(
                f"the members {first_name!r} and {name!r} are fits of different {what}, so their evidences cannot be "
                f"compared. {remedy}; or fit the first one's own `data`, which have its covariance."
            )
        if fit.problem.theory != first.problem.theory and is_blind_to_theory(fit.problem):
            text = "differ in their matching or αs, which the evidence of a fit at one z or one scale cannot see."
            warn("blind-evidence", f"{first_name!r} and {name!r} {text} {remedy}.")
    return special.softmax([fit.evidence["log"] for fit in fits.values()])


def is_blind_to_theory(problem: Problem) -> bool:
    """Whether all the data are at the scale of the fit, so that none is matched or evolved."""
    points = problem.data.points
    is_evolved = ~np.isnan(points["mu"]) & ~points.has_label("mu", problem.label.mu or np.nan)
    return not (is_matched(points, problem.label) | is_evolved).any()


def differing_data(first: StoredFit, second: StoredFit) -> str:
    """What keeps their evidences from being compared, if anything. The order of the rows does not."""
    if len(first.data) != len(second.data) or first.settings.get("all_data") != second.settings.get("all_data"):
        return "data"
    (rows, covariance), (other_rows, other_covariance) = _in_order(first.data), _in_order(second.data)
    if not np.allclose(rows, other_rows, 1e-6, 1e-12, equal_nan=True):
        return "data"
    errors = np.sqrt(np.diag(covariance))
    return "" if np.abs((other_covariance - covariance) / np.outer(errors, errors)).max() < 1e-6 else "covariances"


def _in_order(data: Observations) -> tuple[Floats, Floats]:
    """The rows as numbers, sorted, and their covariance."""
    texts = [np.unique(column, return_inverse=True)[1] for column in (data.points.channel, data.points.flavour)]
    rows = np.column_stack([*texts, *(data.points[name] for name in _KINEMATICS), data.value])
    order = np.lexsort(rows.T)
    return rows[order], data.covariance[np.ix_(order, order)]


def _picks(members: Mapping[StoredFit, float], lead: StoredFit) -> xr.Dataset:
    """Which draw of which member each draw of the average is. They are as many as can be had without repeating one."""
    sizes, shares = np.array([math.prod(fit.shape) for fit in members]), np.array([*members.values()])
    chains = lead.shape[0]
    total = chains * (min(sizes.max(), round(1 / (shares / sizes).max())) // chains)
    member = np.searchsorted(np.cumsum(shares), (np.arange(total) + 0.5) / total)
    # Fits of the same data share their random numbers, so each member takes other positions than the rest.
    draw = np.empty(total, dtype=np.intp)
    for number, size in enumerate(sizes):
        draw[member == number] = generator(0, "average").permutation(size)[np.flatnonzero(member == number) % size]
    # Channels that were fitted together get one order, and others their own, so that they stay independent.
    order = generator(0, lead.settings.get("all_data", lead.settings["stream"]), "average").permutation(total)
    return by_chain({"member": member[order], "member_draw": draw[order]}, chains)


def _mixed_groups(members: Mapping[StoredFit, float], lead: StoredFit) -> dict[str, xr.Dataset]:
    """For ArviZ: the variables that mean the same in all members, and in `sample_stats` the picks."""
    is_alike = {
        "point": all(np.array_equal(fit.data.value, lead.data.value) for fit in members),
        "vertex": all(fit.mesh == lead.mesh and fit.label.scale == lead.label.scale for fit in members),
    }
    picks, groups = _picks(members, lead), {name: lead.idata[name].to_dataset() for name in GROUPS}
    for name in (name for name in GROUPS if "draw" in groups[name].dims):
        own = [fit.idata[name].to_dataset() for fit in members]
        mixed = {
            key: (like.dims, _mixed((each[key].values for each in own), picks))
            for key, like in groups[name].data_vars.items()
            if all(is_alike.get(str(dim), True) for dim in like.dims)
            and all(key in each and each[key].shape[2:] == like.shape[2:] for each in own)
        }
        groups[name] = xr.Dataset(mixed, {**groups[name].coords, **picks.coords})
    return groups | {"sample_stats": groups["sample_stats"].assign(picks)}
