"""The linear inverse problem of one reconstruction: the data, their rows, and any exact constraints."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from threadpoolctl import threadpool_limits

from bayesdd import limits
from bayesdd.arrays import Floats, Integers
from bayesdd.basis.mesh import Mesh, mesh_for
from bayesdd.basis.rows import KroneckerCovariance, Rows
from bayesdd.data.design_matrix import rows_of
from bayesdd.data.error_scale import wrong_size_of_errors
from bayesdd.data.observations import Observations
from bayesdd.data.regularisation import FitCovariance
from bayesdd.errors import InputError, check_number, located, warn
from bayesdd.labels import Label
from bayesdd.likelihood.compression import Compression
from bayesdd.prior.constraints import Constraint, checked_constraints, constraint_rows
from bayesdd.prior.hyperparameters import baseline
from bayesdd.prior.kernels import named_kernel

_TYPICAL_L_T = 0.6  # GeV², between the paper's baseline and what real data ask for


def label_of(data: Observations, mu: float | None, *, all_ts: bool, all_ensembles: bool) -> Label:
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
    if all_ensembles:
        labels = [label.over_ensembles() for label in labels]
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
    compressed: Compression | None = None

    @classmethod
    def build(
        cls,
        data: Observations,
        mesh: Mesh | None,
        constraints: Sequence[Constraint],
        *,
        with_hyperpriors: bool,
        mu: float | None = None,
        all_ts: bool = False,
        all_ensembles: bool = False,
    ) -> Self:
        """With `mu` the double distribution is in MS-bar and serves every z; the last two merge those labels."""
        if not isinstance(data, Observations):
            raise InputError(f"the data are a {type(data).__name__}. Get them from bayesdd.read or from_arrays.")
        label, checked = (
            label_of(data, mu, all_ts=all_ts, all_ensembles=all_ensembles),
            checked_constraints(constraints),
        )
        mesh = mesh_for(label.channel, mesh or data.mesh)
        limits.POINTS_IN_A_FIT.check(len(data), f"{data.source} ({label})")
        rows = rows_of(data.points, mesh, label)

        def typical_signal(positions: Integers) -> Floats:
            kernel = named_kernel("gibbs", label.channel, baseline(label.channel, mesh) | {"l_t": _TYPICAL_L_T})
            own = rows.take(positions)
            return KroneckerCovariance(*kernel(mesh)).between(own, own)

        # With one thread, so that the last bits, and with them the chains, do not depend on the machine's cores.
        with located(f"{data.source} ({label})"), threadpool_limits(1):
            treated = data.regularisation.apply(data.sets, typical_signal, with_hyperpriors=with_hyperpriors)
            # A shrinkage or a cut makes the errors too large on purpose.
            is_blurred = data.regularisation.shrinkage or data.regularisation.eigenvalue_cut
            usable = None if is_blurred else treated.matrix
            doubts = [wrong_size_of_errors(part, data.value, usable, typical_signal) for part in data.sets]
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
            exact_rows=constraint_rows(checked, mesh, label),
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
    def stream(self) -> str:
        """The name of the fit's random numbers. Fits that shared them would have spuriously correlated draws."""
        given = np.array([self.data.value, self.error, *self.data.points.used_columns().values()])
        # In single precision, since the last bits of a mean differ between machines and between file formats.
        digest = hashlib.sha256(np.nan_to_num(given + 0.0).astype("<f4").tobytes()).hexdigest()
        return f"{self.label.file_stem} {digest[:16]}"

    @cached_property
    def _covariance_root(self) -> Floats:
        return np.linalg.cholesky(self.covariance)

    @cached_property
    def compression(self) -> Compression:
        return self.compressed or Compression.dense(self.covariance, self.error)

    @cached_property
    def kept_rows(self) -> Rows:
        """Those of the points that the compression keeps, then those of the constraints."""
        return self.rows.take(self.compression.kept).joined(self.exact_rows)

    def draw_noise(self, scatters: Floats, rng: np.random.Generator) -> Floats:
        """From Σ + scatter² diag(error²), for each row of `scatters`."""
        correlated, independent = rng.standard_normal((2, len(scatters), len(self.error)))
        return correlated @ self._covariance_root.T + independent * scatters * self.error
