"""From points to rows of B. Fitting, predicting and exporting all go through here."""

import numpy as np

from bayesdd.arrays import Floats
from bayesdd.basis.functionals import amplitude_row, dd_rows, gpd_rows, moment_row
from bayesdd.basis.mesh import Mesh
from bayesdd.basis.rows import Rows
from bayesdd.channels import Combination, Label, combination_of
from bayesdd.data.points import KINDS, Points


def rows_of(points: Points, mesh: Mesh, label: Label) -> Rows:
    """The row of each point, for the double distribution of the reconstruction `label`."""
    points.check_inside(mesh)
    points.refuse(
        ~np.isnan(points["mu"]) & (points["mu"] != label.mu),
        lambda row: (
            f"mu = {points['mu'][row]:g} GeV is not the scale of the reconstruction ({label}). "
            "Leave mu out to get the result as fitted."
        ),
    )
    planes: list[Floats] = []
    index = np.empty(len(points), dtype=np.intp)
    for kind, names in KINDS.items():
        chosen = points.is_kind(kind)
        if chosen.any():
            arguments = np.column_stack([points[name][chosen] for name in names])
            distinct, inverse = np.unique(arguments, axis=0, return_inverse=True)
            index[chosen] = sum(map(len, planes)) + inverse
            planes.append(_plane_rows(kind, distinct, mesh, combination_of(label.channel)))
    return Rows(np.vstack(planes), index, mesh.t_splines(points["t"]))


def _plane_rows(kind: str, arguments: Floats, mesh: Mesh, combination: Combination) -> Floats:
    match kind:
        case "amplitude":
            return np.array([amplitude_row(mesh, nu, nubar, combination) for nu, nubar in arguments])
        case "moment":
            return np.array([moment_row(mesh, int(n), int(k)) for n, k in arguments])
        case "gpd":
            return gpd_rows(mesh, arguments[:, 0], arguments[:, 1], combination)
        case _:
            return dd_rows(mesh, arguments[:, 0], arguments[:, 1])
