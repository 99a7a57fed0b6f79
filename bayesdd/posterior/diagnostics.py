"""Numbers that say whether a fit can be trusted."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from scipy import linalg, special

from bayesdd.data.observations import Observations
from bayesdd.prior.hyperparameters import is_plain, is_size, quantile_of
from bayesdd.vocabulary.arrays import Floats

MAX_RHAT = 1.01
MIN_ESS = 400
MAX_PARETO_K = 0.7

# Two distributions whose CDFs nowhere differ by more than this count as the same. It is a shift by half
# a standard deviation, or a width smaller by 2.4.
_SAME_DISTRIBUTION = 0.2
_SCORES = np.linspace(-5, 5, 101)
# A prior is strained if the posterior's median has this normal score in it: in its outer 8% if it has edges, which the
# posterior cannot pass, and otherwise in its outer 1.8%. docs/validation.md counts the false alarms.
_AT_THE_EDGE, _IN_THE_TAIL = 1.4, 2.1
_POOR_FIT = 0.01  # p-value


@dataclass(frozen=True)
class Convergence:
    """The worst value over all that the sampler explored."""

    key: ClassVar[str] = "convergence"
    rhat: float
    bulk_ess: float
    tail_ess: float
    divergences: int

    @property
    def failures(self) -> list[str]:
        # Written so that NaN, which a single or a stuck chain gives, fails.
        checks = {
            f"R̂ = {self.rhat:.3f} is not within {MAX_RHAT}": self.rhat <= MAX_RHAT,
            f"the bulk ESS, {self.bulk_ess:.0f}, is below {MIN_ESS}": self.bulk_ess >= MIN_ESS,
            f"{self.divergences} of the transitions diverged": self.divergences == 0,
        }
        return [failure for failure, passed in checks.items() if not passed]

    @property
    def ess(self) -> float:
        return self.bulk_ess

    def __str__(self) -> str:
        sizes = f"bulk ESS ≥ {self.bulk_ess:.0f}, tail ESS ≥ {self.tail_ess:.0f}"
        return f"R̂ ≤ {self.rhat:.3f}, {sizes}, {self.divergences} divergences"


@dataclass(frozen=True)
class ImportanceWeights:
    """How well the weighted proposals of the method `laplace` stand for the posterior."""

    key: ClassVar[str] = "importance_weights"
    pareto_k: float
    ess: float
    proposals: int

    @property
    def failures(self) -> list[str]:
        checks = {
            f"Pareto k = {self.pareto_k:.2f} is above {MAX_PARETO_K}": self.pareto_k <= MAX_PARETO_K,
            f"the ESS, {self.ess:.0f}, is below {MIN_ESS}": self.ess >= MIN_ESS,
        }
        return [failure for failure, passed in checks.items() if not passed]

    def __str__(self) -> str:
        return f"Pareto k = {self.pareto_k:.2f}, ESS {self.ess:.0f} of {self.proposals} proposals"


def as_record(diagnostics: Convergence | ImportanceWeights) -> dict[str, Any]:
    """For the stored settings. JSON has no NaN."""
    return {
        diagnostics.key: {name: value if np.isfinite(value) else None for name, value in asdict(diagnostics).items()}
    }


def convergence_of(tree: xr.DataTree, names: list[str]) -> Convergence:
    import arviz_stats  # slow to import, and the closed forms do not need it

    sampled = tree["posterior"].to_dataset()[names]

    def values(statistic: xr.Dataset) -> Floats:
        return np.concatenate([np.ravel(variable) for variable in statistic.values()])

    with np.errstate(invalid="ignore", divide="ignore"):
        return Convergence(
            rhat=float(values(arviz_stats.rhat(sampled)).max()),
            bulk_ess=float(values(arviz_stats.ess(sampled, method="bulk")).min()),
            tail_ess=float(values(arviz_stats.ess(sampled, method="tail", prob=(0.05, 0.95))).min()),
            divergences=int(np.sum(tree["sample_stats"].to_dataset().get("diverging", np.zeros(1)))),
        )


@dataclass(frozen=True, eq=False)
class Residuals:
    """The data against the posterior mean, with the covariance of the fit."""

    fitted: Floats
    chi2: float
    pull: Floats  # (value - fit) / error
    conditional_pull: Floats  # the same, given the residuals of all the other points

    @property
    def chi2_per_point(self) -> float:
        return self.chi2 / len(self.pull)

    @property
    def is_poor(self) -> bool:
        """By the p-value for N degrees of freedom, which is lenient, since the fit uses up some of them."""
        return bool(special.chdtrc(len(self.pull), self.chi2) < _POOR_FIT)


def residuals_of(data: Observations, error: Floats, fitted: Floats, scatter: Floats | float = 0.0) -> Residuals:
    pull = (data.value - fitted) / error
    precision = linalg.inv(data.covariance / np.outer(error, error) + scatter**2 * np.eye(len(data)))
    conditional_pull = precision @ pull / np.sqrt(np.diag(precision))
    return Residuals(fitted, float(pull @ precision @ pull), pull, conditional_pull)


def normal_scores(tree: xr.DataTree, settings: Mapping[str, Any]) -> dict[str, Floats]:
    """The draws of each inferred hyperparameter, mapped so that its prior would be a unit normal."""
    scores = {}
    for name in inferred_scalars(tree) if "sampled" in settings else ():
        if is_plain(choice := settings["hyperparameters"].get(name)):
            known, quantiles = _SCORES, [quantile_of(choice, each) for each in special.ndtr(_SCORES)]
        elif "prior" in tree.children and name in tree["prior"]:
            quantiles = np.sort(tree["prior"][name], axis=None).tolist()
            known = special.ndtri((np.arange(len(quantiles)) + 0.5) / len(quantiles))
        else:
            continue
        scores[name] = np.interp(np.ravel(tree["posterior"][name]), quantiles, known)
    return scores


def inferred_scalars(tree: xr.DataTree) -> list[str]:
    variables = tree["posterior"].data_vars.items()
    return [str(name) for name, draws in variables if draws.ndim == 2 and is_own(name) and np.ptp(draws.values)]


def is_own(name: Hashable) -> bool:
    """Not another channel's variable, nor one of the normal scores behind pooling."""
    return "::" not in str(name) and not str(name).endswith(("_own", "_common"))


def is_like_its_prior(scores: Floats) -> bool:
    return bool(np.abs(special.ndtr(np.sort(scores)) - np.linspace(0, 1, len(scores))).max() < _SAME_DISTRIBUTION)


def strained(tree: xr.DataTree, settings: Mapping[str, Any]) -> Iterator[tuple[str, str, bool]]:
    """Each hyperparameter that the data push to an end of its prior; which end; and whether the prior stops there."""
    for name, scores in normal_scores(tree, settings).items():
        has_edge = "Uniform" in str(settings["hyperparameters"].get(name))
        side = "upper" if (median := np.median(scores)) > 0 else "lower"
        is_small_effect = side == "lower" and is_size(name)  # which is no tension
        if abs(median) > (_AT_THE_EDGE if has_edge else _IN_THE_TAIL) and not is_small_effect:
            yield name, side, has_edge
