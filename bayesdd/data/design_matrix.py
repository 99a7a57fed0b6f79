"""From points to rows of B. Fitting, predicting, simulating and exporting all go through here."""

import numpy as np

from bayesdd.arrays import Floats, Integers
from bayesdd.basis.functionals import MeshBasis
from bayesdd.basis.lines import DTermBasis, ForwardBasis
from bayesdd.basis.mesh import Mesh, is_forward
from bayesdd.basis.rows import Rows
from bayesdd.channels import D_TERM, combination_of
from bayesdd.data.points import KINDS, Points
from bayesdd.errors import InputError, located
from bayesdd.labels import Label, same_label
from bayesdd.qcd.changed_rows import Basis, changed_rows
from bayesdd.qcd.ioffe_space import LARGEST_IOFFE_TIME
from bayesdd.qcd.model_integrals import ModelBasis, ModelDD
from bayesdd.qcd.scales import ScaleChange

# A D-term is a function of one variable, which splines on this many knots follow closely enough.
_FINE_LINE = Mesh(n_beta=1, n_alpha=61)


def rows_of(points: Points, mesh: Mesh, label: Label, scale_factor: float = 1.0) -> Rows:
    """The row of each point, at the point's own scale, for the double distribution of the reconstruction `label`."""
    points.check_inside(mesh)
    plane, index = _distinct_rows(points, _basis(mesh, label.channel), label, scale_factor)
    return Rows(plane, index, mesh.t_splines(points["t"]))


def unmatched_rows(points: Points, mesh: Mesh, channel: str) -> Rows:
    """As `rows_of`, and in its order, but with no change of scale."""
    plane, index = _distinct_rows(points, _basis(mesh, channel), None, 1.0)
    return Rows(plane, index, mesh.t_splines(points["t"]))


def origin_row(mesh: Mesh, channel: str) -> Rows:
    """That of ν = ν̄ = t = 0."""
    plane = _basis(mesh, channel).amplitude(np.zeros(1), np.zeros(1), np.ones(1))
    return Rows(plane[None], np.zeros(1, dtype=np.intp), mesh.t_splines(np.zeros(1)))


def _basis(mesh: Mesh, channel: str) -> MeshBasis:
    kind = DTermBasis if channel == D_TERM else ForwardBasis if is_forward(mesh) else MeshBasis
    return kind(mesh, combination_of(channel))


def model_values(model: ModelDD, points: Points, label: Label) -> Floats:
    """The value of each point for a model that is given at the scale of `label`, by direct quadrature."""
    t, t_index = np.unique(points["t"], return_inverse=True)
    if label.channel == D_TERM:
        plane, index = _distinct_rows(points, _basis(_FINE_LINE, D_TERM), label, 1.0)
        return (plane @ model(np.zeros(1), _FINE_LINE.alpha[:, None], t))[index, t_index]
    table, index = _distinct_rows(points, ModelBasis(model, combination_of(label.channel), t), label, 1.0)
    return table[index, t_index]


def _distinct_rows(points: Points, basis: Basis, label: Label | None, scale_factor: float) -> tuple[Floats, Integers]:
    planes: list[Floats] = []
    index = np.empty(len(points), dtype=np.intp)
    for target, rows in points.by_label().items():
        with located(points.places[rows[0]]):
            change = _change(label or target, target, scale_factor)
        group = points.take(rows)
        if not change.is_identity:
            _check_can_change_scale(group)
        for kind, names in KINDS.items():
            if (chosen := group.is_kind(kind)).any():
                arguments = np.column_stack([group[name][chosen] for name in names])
                distinct, inverse = np.unique(arguments, axis=0, return_inverse=True)
                index[rows[chosen]] = sum(map(len, planes)) + inverse
                with located(f"{group.places[chosen][0]}, or a row after it"):
                    planes.append(changed_rows(kind, distinct, basis, change))
    return np.vstack(planes), index


def check_scale(label: Label, mu: float | None) -> None:
    """Refuse now a scale that the reconstruction could not be taken to later."""
    _change(label, Label(label.channel, mu=mu), 1.0)


def _change(fitted: Label, target: Label, scale_factor: float) -> ScaleChange:
    if target.mu is not None and fitted.mu is None:
        if fitted.z is None:
            raise InputError(
                f"mu = {target.mu:g} GeV needs the scale of the data, but the fit of {fitted} has neither z nor mu. "
                "Add one of these columns to the data and fit again, or leave mu out."
            )
        return ScaleChange.matching(fitted.z, target.mu, scale_factor)
    if target.mu is None and target.z is not None and fitted.mu is not None and fitted.serves_any_z:
        return ScaleChange.matching(target.z, fitted.mu, scale_factor, inverse=True)
    if scale_factor != 1:
        raise InputError("scale_factor varies the matching scale, but nothing is matched here. Leave it out.")
    if target.mu is not None and fitted.mu is not None and not same_label(target.mu, fitted.mu):
        return ScaleChange.evolution(fitted.mu, target.mu)
    return ScaleChange(time=0)


def _check_can_change_scale(points: Points) -> None:
    points.refuse(points.is_kind("dd"), lambda _: "the DD itself is available only as fitted. Leave mu and z out.")
    points.refuse(
        np.fmax(np.abs(points["nu"]), np.abs(points["nubar"])) > LARGEST_IOFFE_TIME,
        lambda _: f"at another scale, nu and nubar are limited to ±{LARGEST_IOFFE_TIME}. Use the GPD in x instead.",
    )
