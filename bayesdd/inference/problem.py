"""The linear inverse problem of one reconstruction: the data, their rows, and any exact constraints."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from threadpoolctl import threadpool_limits

from bayesdd import limits
from bayesdd.arrays import Floats, Integers, Tensor
from bayesdd.basis.mesh import Mesh
from bayesdd.basis.rows import KroneckerCovariance, Rows
from bayesdd.channels import Label
from bayesdd.data.design_matrix import rows_of
from bayesdd.data.observations import Observations
from bayesdd.data.plausibility import wrong_kind_of_samples
from bayesdd.data.points import FUNCTIONAL_COLUMNS, Points
from bayesdd.data.regularisation import FitCovariance
from bayesdd.errors import InputError, check_choice, check_number, located, warn
from bayesdd.inference.hyperparameters import baseline
from bayesdd.inference.kernels import named_kernel

# The columns of one table row and its exact value, such as {"n": 1, "k": 0, "t": 0, "value": 1}.
type Constraint = Mapping[str, Any]
# A function of (β, α, t), which broadcast together.
type Mean = Callable[[Floats, Floats, Floats], Tensor]

_TYPICAL_L_T = 0.6  # GeV², between the paper's baseline and what real data ask for
_CONSTRAINT_KEYS = ("channel", *FUNCTIONAL_COLUMNS, "t", "value")


def mean_on_mesh(mean: Mean | None, mesh: Mesh) -> Tensor:
    if mean is None:
        return np.zeros(mesh.shape)
    if not callable(mean):
        raise InputError(f"the mean is {mean!r}. Give a function of (beta, alpha, t), such as qcd.Radyushkin().")
    return np.zeros(mesh.shape) + mean(mesh.floored_beta[:, None], mesh.alpha[:, None], mesh.t[None, :])


def checked_constraints(constraints: Sequence[Constraint]) -> list[dict[str, Any]]:
    if not isinstance(constraints, Sequence) or not all(isinstance(each, Mapping) for each in constraints):
        raise InputError("constraints must be a list of mappings, such as [{'n': 1, 'k': 0, 't': 0, 'value': 1}].")
    for number, constraint in enumerate(constraints, start=1):
        for key in constraint:
            check_choice(f"key in constraint {number}:", key, _CONSTRAINT_KEYS)
        if "value" not in constraint:
            raise InputError(f"constraint {number} has no value. Add one, such as value = 1.")
    return [
        {
            key: entry if key == "channel" else check_number(f"{key} in constraint {number}", entry)
            for key, entry in constraint.items()
        }
        for number, constraint in enumerate(constraints, start=1)
    ]


def label_of(data: Observations, mu: float | None, *, all_ts: bool) -> Label:
    """The label of the one reconstruction that fits all of `data`."""
    labels = list(data.points.by_label())
    if mu is not None:
        data.points.refuse(
            np.isnan(data.points["z"]) & np.isnan(data.points["mu"]),
            lambda _: "a fit at a given scale needs each point's z or mu, and this one has neither. Add its z.",
        )
        labels = [replace(label, z=None, mu=check_number("mu", mu, low=0)) for label in labels]
    if all_ts and len({label.ts for label in labels}) > 1:
        labels = [replace(label, ts=None) for label in labels]
    # With several, data.label raises the error that lists them.
    return labels[0] if len(set(labels)) == 1 else data.label


@dataclass(frozen=True, eq=False)
class Problem:
    data: Observations
    label: Label
    mesh: Mesh
    rows: Rows
    treated: FitCovariance
    constraints: list[dict[str, Any]]
    exact_rows: Rows
    exact_values: Floats

    @classmethod
    def build(
        cls,
        data: Observations,
        mesh: Mesh | None,
        constraints: Sequence[Constraint],
        *,
        for_nuts: bool,
        mu: float | None = None,
        all_ts: bool = False,
    ) -> Self:
        """With `mu` the double distribution is in MS-bar and serves every z; with `all_ts` it serves every ts."""
        if not isinstance(data, Observations):
            raise InputError(f"the data are a {type(data).__name__}. Get them from bayesdd.read or from_arrays.")
        label, checked = label_of(data, mu, all_ts=all_ts), checked_constraints(constraints)
        mesh = (mesh or data.mesh)._for_channel(label.channel)
        limits.POINTS_IN_A_FIT.check(len(data), f"{data.source} ({label})")
        rows = rows_of(data.points, mesh, label)

        def typical_signal(positions: Integers) -> Floats:
            kernel = named_kernel("gibbs", label.channel, baseline(label.channel, mesh) | {"l_t": _TYPICAL_L_T})
            own = Rows(rows.plane, rows.index[positions], rows.t[positions])
            return KroneckerCovariance(*kernel(mesh)).between(own, own)

        # With one thread, so that the last bits, and with them the chains, do not depend on the machine's cores.
        with located(f"{data.source} ({label})"), threadpool_limits(1):
            treated = data.regularisation.apply(data.sets, typical_signal, for_nuts=for_nuts)
            doubts = [wrong_kind_of_samples(part, data.value, treated.matrix, typical_signal) for part in data.sets]
        for doubt in filter(None, doubts):
            treated.cautions.append(doubt)
            warn(f"{label}: {doubt}")  # now, and not only after the sampler
        return cls(
            data=data,
            label=label,
            mesh=mesh,
            rows=rows,
            treated=treated,
            constraints=checked,
            exact_rows=_constraint_rows(checked, mesh, label),
            exact_values=np.array([constraint["value"] for constraint in checked]),
        )

    @property
    def covariance(self) -> Floats:
        """After regularisation, without scatter."""
        return self.treated.matrix

    @cached_property
    def error(self) -> Floats:
        return self.data.error

    @cached_property
    def _covariance_root(self) -> Floats:
        return np.linalg.cholesky(self.covariance)

    def noise_covariance(self, scatter: Floats | float) -> Floats:
        """Σ + scatter² diag(error²)."""
        matrix = self.covariance.copy()
        matrix[np.diag_indices_from(matrix)] += (scatter * self.error) ** 2
        return matrix

    def draw_noise(self, scatter: Floats | float, count: int, rng: np.random.Generator) -> Floats:
        correlated, independent = rng.standard_normal((2, count, len(self.error)))
        return correlated @ self._covariance_root.T + independent * scatter * self.error


def _constraint_rows(constraints: list[dict[str, Any]], mesh: Mesh, label: Label) -> Rows:
    rows = Rows(np.empty((0, len(mesh.beta))), np.empty(0, dtype=np.intp), np.empty((0, mesh.n_t)))
    for number, constraint in enumerate(constraints, start=1):
        if constraint.get("channel", label.channel) != label.channel:
            raise InputError(
                f"constraint {number} is for {constraint['channel']}, but the data are {label.channel}. Remove it."
            )
        columns = {key: [entry] for key, entry in constraint.items() if key not in ("channel", "value")}
        rows = rows.joined(rows_of(Points.build(label.channel, columns, [f"constraint {number}"]), mesh, label))
        # No prior has variance at the corners (β, α) = (1, 0) and (0, 1), so a row counts only without them.
        plane = rows.plane * (mesh.beta < 1) * (mesh.alpha < 1)
        gram = (plane @ plane.T) * (rows.t @ rows.t.T)
        if gram[-1, -1] < 1e-24 or np.linalg.eigvalsh(gram / np.sqrt(np.outer(*[np.diag(gram)] * 2)))[0] < 1e-10:
            raise InputError(
                f"constraint {number} fixes something that is always zero, or that the ones before it "
                "already fix. Remove it."
            )
    return rows
