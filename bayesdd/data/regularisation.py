"""Explicit remedies for a covariance that is singular or poorly estimated."""

from dataclasses import dataclass

import numpy as np

from bayesdd.arrays import Floats
from bayesdd.data.uncertainty import IndependentSet, correlation_of
from bayesdd.errors import InputError, check_number

REMEDY = "use --shrinkage or --eigenvalue-cut (in Python, data.regularised(...); in a study, the keys of those names)"

_SINGULAR = 1e-13  # relative to the largest eigenvalue of the correlation matrix


@dataclass(frozen=True, kw_only=True)
class Regularisation:
    """Both act on the correlation matrix R of each independent set, shrinkage first."""

    shrinkage: float = 0.0  # R → (1 - shrinkage) R + shrinkage · 1
    eigenvalue_cut: float = 0.0  # eigenvalues below this fraction of the largest are raised to it

    def __post_init__(self) -> None:
        for name in ("shrinkage", "eigenvalue_cut"):
            object.__setattr__(self, name, check_number(name, getattr(self, name), 0, 1, closed=True))

    def apply(self, part: IndependentSet, source: str) -> tuple[Floats, list[str]]:
        """The covariance to fit with, and a note for each thing that was done to it."""
        if part.kind == "error":
            return part.covariance(), []
        correlation, deviation = correlation_of(part.covariance())
        notes = []
        if self.shrinkage:
            correlation = (1 - self.shrinkage) * correlation + self.shrinkage * np.eye(len(correlation))
            notes.append(f"The correlations{part.mention} are shrunk by {self.shrinkage:g} towards zero.")
        eigenvalues, vectors = np.linalg.eigh(correlation)
        if self.eigenvalue_cut:
            added = np.maximum(self.eigenvalue_cut * eigenvalues[-1] - eigenvalues, 0)
            correlation = correlation + vectors * added @ vectors.T
            eigenvalues = eigenvalues + added
            notes.append(
                f"The eigenvalue cut {self.eigenvalue_cut:g} raised {np.count_nonzero(added)} of "
                f"{len(added)} eigenvalues of the correlation matrix{part.mention}."
            )
        if eigenvalues[0] <= _SINGULAR * eigenvalues[-1]:
            counts = f"{len(part.rows)} points" + (f", {part.sample_count} samples" if part.sample_count else "")
            raise InputError(
                f"{source}: the covariance{part.mention} is singular ({counts}), so a fit would take some "
                f"combinations of points as exact.\nRemove repeated points, add samples, or {REMEDY}."
            )
        return correlation * np.outer(deviation, deviation), notes
