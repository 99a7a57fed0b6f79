"""The average of several fits: a mixture of their results, as in Jay and Neil, arXiv:2008.01069."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from bayesdd.arrays import Floats, Integers
from bayesdd.data.design_matrix import is_matched
from bayesdd.data.flavours import in_flavour
from bayesdd.data.points import FUNCTIONAL_COLUMNS, Points
from bayesdd.docstrings import documented
from bayesdd.errors import InputError, check_choice, check_number, check_type, warn
from bayesdd.labels import ENSEMBLE_COLUMNS, differing_labels
from bayesdd.likelihood.draws import generator
from bayesdd.posterior.evaluator import check_one_scale
from bayesdd.posterior.posterior import Posterior
from bayesdd.posterior.stored import StoredFit
from bayesdd.posterior.tree import GROUPS, by_chain
from bayesdd.qcd.theory import Theory

_KINEMATICS = (*FUNCTIONAL_COLUMNS, "t", "z", "ts", "mu")


class Average(Posterior):
    """Its tree holds each member whole. The members may differ in their mesh, so their results are mixed, not their DDs."""

    @cached_property
    def _fits(self) -> list[Posterior]:
        return [Posterior(self.idata[f"members/{number}"].copy()) for number in range(len(self.settings["average"]))]  # type: ignore[arg-type]

    @cached_property
    def members(self) -> Mapping[StoredFit, float]:  # type: ignore[override]
        weights = (each["weight"] for each in self.settings["average"].values())
        return {fit: weight for fit, weight in zip(self._fits, weights, strict=True) if weight}

    @cached_property
    def tree(self) -> xr.DataTree:  # type: ignore[override]
        return max(self.members, key=self.members.__getitem__).tree

    def is_exact(self, points: Points) -> bool:
        """Its mean and sd follow from its members', with no noise from the choice of their draws."""
        return True

    def _of_members(self, method: str, points: Points, theory: Theory | None) -> dict[StoredFit, Any]:
        """A `theory` says what to change in each member's own."""
        points = in_flavour(points, self.flavour)
        if np.isnan(points["mu"]).any():
            check_one_scale([member.label for member in self.members])
        changes = dict(asdict(theory or self.problem.theory).items() - asdict(self.problem.theory).items())
        return {
            fit: getattr(fit, method)(points, replace(fit.problem.theory, **changes) if changes else None)
            for fit in self.members
        }

    def draws(self, points: Points, theory: Theory | None = None) -> Floats:
        own, statistics = self._of_members("draws", points, theory), self.idata["sample_stats"]
        return _mixed(
            [own.get(fit) for fit in self._fits], statistics["member"].values, statistics["member_draw"].values
        )

    def mean(self, points: Points, theory: Theory | None = None) -> Floats:
        return np.average([*self._of_members("mean", points, theory).values()], 0, [*self.members.values()])

    def mean_and_sd(self, points: Points, theory: Theory | None = None) -> tuple[Floats, Floats]:
        means, sds = np.swapaxes([*self._of_members("mean_and_sd", points, theory).values()], 0, 1)
        mean = np.average(means, 0, weights := [*self.members.values()])
        return mean, np.sqrt(np.average(sds**2 + (means - mean) ** 2, 0, weights))


def _mixed(arrays: Sequence[Any], member: Integers, draw: Integers) -> Floats:
    """From each member's array over (chain, draw, ...), those draws of it that the mixture has."""
    first = arrays[member.flat[0]]
    mixed = np.empty((*member.shape, *first.shape[2:]), dtype=first.dtype)
    for number in np.unique(member):
        mixed[member == number] = (
            arrays[number].reshape(-1, *first.shape[2:]).take(draw[member == number], 0, mode="wrap")
        )
    return mixed


@documented
def average(
    posteriors: Sequence[Posterior] | Mapping[str, Posterior],
    weights: str | Sequence[float] | Mapping[str, float] = "evidence",
) -> Posterior:
    """Average several fits of one channel over their models.

    Each result is a mixture of the members' draws. Its variance is the weighted mean of theirs plus the spread of their
    means, which `error_budget` gives as the part "model". The members may differ in their terms, mesh and matching.
    Average each channel on its own: the two of a fit with the sea stay paired.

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
        It predicts, prints, saves and joins a `Hadron` as any other. Its data, its χ², where its prior dominates, and
        any plan are those of its heaviest member. `settings["average"]` has each member's weight and evidence.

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
    fits = {str(name): fit for name, fit in pairs}
    _check_members(fits)
    if isinstance(weights, str):
        check_choice("weights", weights, ["evidence"])
    shares = _by_evidence(fits) if isinstance(weights, str) else _given(weights, list(fits))
    lead = list(fits.values())[shares.argmax()]
    record = {
        name: {
            "weight": share,
            "method": fit.settings["method"],
            "chi2_per_point": fit.residuals.chi2_per_point,
            "log_evidence": fit.evidence.get("log"),
        }
        for (name, fit), share in zip(fits.items(), shares.tolist(), strict=True)
    }
    evidence: dict[str, Any] = {"lacking": "its members have given weights"}
    if isinstance(weights, str):
        logs, errors = np.transpose([(fit.evidence["log"], fit.evidence["error"]) for fit in fits.values()])
        evidence = {"log": special.logsumexp(logs) - np.log(len(logs)), "error": np.linalg.norm(shares * errors)}
    groups = _mixed_groups(list(fits.values()), shares, lead)
    tree = xr.DataTree.from_dict(groups | {f"members/{number}": fit.idata for number, fit in enumerate(fits.values())})
    tree.attrs = {name: lead.idata.attrs[name] for name in lead.idata.attrs.keys() - {"fingerprint"}}
    tree.attrs["settings"] = json.dumps(lead.settings | {"average": record, "evidence": evidence})
    return Posterior(tree)


def _check_members(fits: Mapping[str, Posterior]) -> None:
    if not fits:
        raise InputError("there is nothing to average. Give one or more fits.")
    first = next(iter(fits.values()))
    for name, fit in fits.items():
        check_type(f"the member {name!r}", fit, Posterior, "the Posterior of one channel, such as hadron['H-']")
        is_elsewhere = (fit.label.physical != first.label.physical) or differing_labels(fit.label, first.label) & {
            *ENSEMBLE_COLUMNS
        }
        if fit.label.channel != first.label.channel or is_elsewhere or fit.options.particle != first.options.particle:
            raise InputError(
                f"the member {name!r} is a fit of {fit.label}, but the first is of {first.label}. Average fits of one "
                "hadron, channel and ensemble."
            )


def _given(weights: Sequence[float] | Mapping[str, float], names: list[str]) -> Floats:
    by_name = (
        {str(name): each for name, each in weights.items()}
        if isinstance(weights, Mapping)
        else dict(zip(names, np.ravel(weights).tolist(), strict=False))
    )
    if by_name.keys() != {*names} or np.size(weights) > len(names):  # type: ignore[arg-type]
        raise InputError(f"the weights are {weights!r}. Give one for each of the fits {', '.join(names)}.")
    given = np.array([check_number(f"the weight of {name!r}", by_name[name], 0, closed=True) for name in names])
    return given / check_number("the sum of the weights", given.sum(), 0)


def _by_evidence(fits: Mapping[str, Posterior]) -> Floats:
    (first_name, first), remedy = next(iter(fits.items())), "Give the weights as numbers"
    for name, fit in fits.items():
        if lacking := fit.evidence.get("lacking"):
            raise InputError(f"the member {name!r} has no evidence, because {lacking}. {remedy}, or fit it again.")
        if what := differing_data(fit, first):
            raise InputError(
                f"the members {first_name!r} and {name!r} are fits of different {what}, so their evidences cannot be "
                f"compared. {remedy}; or fit the first one's own `data`, which have its covariance."
            )
        if (
            fit.problem.theory != first.problem.theory
            and not is_matched(fit.data.points, fit.label).any()
            and fit.label.z
        ):
            warn(
                "blind-evidence",
                f"{first_name!r} and {name!r} differ in their matching or αs, which the evidence of a fit at one z cannot see. {remedy}.",
            )
    return special.softmax([fit.evidence["log"] for fit in fits.values()])


def differing_data(first: StoredFit, second: StoredFit) -> str:
    """ "data" or "covariances", if that keeps their evidences from being compared. The order of the rows does not."""
    if len(first.data) != len(second.data) or first.settings.get("all_data") != second.settings.get("all_data"):
        return "data"
    tables, covariances = [], []
    for data in first.data, second.data:
        numbers = np.column_stack([*(data.points[name] for name in _KINEMATICS), data.value])
        order = np.lexsort(numbers.T)
        tables.append((numbers[order], data.points.channel[order]))
        covariances.append(data.covariance[np.ix_(order, order)])
    if not (
        np.allclose(tables[0][0], tables[1][0], 1e-6, 1e-12, equal_nan=True)
        and np.array_equal(tables[0][1], tables[1][1])
    ):
        return "data"
    errors = np.sqrt(np.diag(covariances[0]))
    return "" if np.abs((covariances[1] - covariances[0]) / errors / errors[:, None]).max() < 1e-6 else "covariances"


def _mixed_groups(fits: Sequence[Posterior], shares: Floats, lead: Posterior) -> dict[str, xr.Dataset]:
    """For ArviZ: the variables that mean the same in all members, and in `sample_stats` which draw of which each is."""
    sizes, used = (
        np.array([math.prod(fit.shape) for fit in fits]),
        [fit for fit, share in zip(fits, shares, strict=True) if share],
    )
    # As many as can be had without repeating one, each member's spread over its chains.
    chains = lead.shape[0]
    total = chains * int(min(sizes.max(), *(sizes[shares > 0] / shares[shares > 0])) // chains)
    counts = np.diff(np.round(np.cumsum([0, *shares]) * total)).astype(np.intp)
    draw = np.concatenate([np.arange(count) * size // max(count, 1) for count, size in zip(counts, sizes, strict=True)])
    # Channels that were fitted together get one order, and others their own, so that they stay independent.
    order = generator(0, lead.settings.get("all_data", lead.settings["stream"]), "average").permutation(total)
    picks = by_chain({"member": np.repeat(np.arange(len(fits)), counts)[order], "member_draw": draw[order]}, chains)
    is_alike = {
        "point": all(np.array_equal(fit.data.value, lead.data.value) for fit in used),
        "vertex": all(fit.mesh == lead.mesh and fit.label.scale == lead.label.scale for fit in used),
    }
    groups = {name: lead.idata[name].to_dataset() for name in GROUPS}
    for name, group in groups.items():
        if "draw" in group.dims:
            groups[name] = xr.Dataset(coords={**group.coords, **picks.coords})
            for key, like in group.data_vars.items():
                own = [fit.idata[name].to_dataset().get(key) for fit in fits]
                if all(is_alike.get(str(dim), True) for dim in like.dims) and all(
                    each is not None and each.shape[2:] == like.shape[2:]
                    for each, share in zip(own, shares, strict=True)
                    if share
                ):
                    groups[name][key] = (
                        like.dims,
                        _mixed(
                            [getattr(each, "values", None) for each in own], *(each.values for each in picks.values())
                        ),
                    )
    return groups | {"sample_stats": groups["sample_stats"].assign(picks)}
