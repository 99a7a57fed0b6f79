"""From points to rows of B. Fitting, predicting, simulating and exporting all go through here."""

import numpy as np

from bayesdd.basis.functionals import MeshBasis
from bayesdd.basis.lines import DTermBasis, ForwardBasis
from bayesdd.basis.mesh import Mesh, is_forward
from bayesdd.basis.rows import Rows
from bayesdd.data.points import KINDS, Points
from bayesdd.errors import InputError, located
from bayesdd.qcd.changed_rows import Basis, changed_rows
from bayesdd.qcd.ioffe_space import LARGEST_IOFFE_TIME
from bayesdd.qcd.model_integrals import ModelBasis, ModelDD
from bayesdd.qcd.scales import ScaleChange
from bayesdd.qcd.theory import Theory
from bayesdd.vocabulary.arrays import Booleans, Floats, Integers
from bayesdd.vocabulary.channels import CHANNELS
from bayesdd.vocabulary.labels import Label, same_label

# A D-term is a function of one variable, which splines on this many knots follow closely enough.
_FINE_LINE = Mesh(n_beta=1, n_alpha=61)
DEFAULT_THEORY, _NO_CHANGE = Theory(), ScaleChange()


def rows_of(points: Points, mesh: Mesh, label: Label, theory: Theory | None = DEFAULT_THEORY) -> Rows:
    """The row of each point, for the double distribution of the reconstruction `label`.

    It is at the point's own scale; without a theory, it has no change of scale.
    """
    points.check_inside(mesh)
    plane, index = _distinct_rows(points, _basis(mesh, label.channel), label, theory)
    return Rows(plane, index, mesh.t_splines(points["t"]))


def origin_row(mesh: Mesh, channel: str) -> Rows:
    """That of ν = ν̄ = t = 0."""
    plane = _basis(mesh, channel).amplitude(np.zeros(1), np.zeros(1), np.ones(1))
    return Rows(plane[None], np.zeros(1, dtype=np.intp), mesh.t_splines(np.zeros(1)))


def _basis(mesh: Mesh, channel: str) -> MeshBasis:
    kind = DTermBasis if CHANNELS[channel].is_d_term else ForwardBasis if is_forward(mesh) else MeshBasis
    return kind(mesh, CHANNELS[channel].combination)


def model_values(model: ModelDD, points: Points, label: Label, theory: Theory = DEFAULT_THEORY) -> Floats:
    """The value of each point for a model that is given at the scale of `label`, by direct quadrature."""
    (t, t_index), channel = np.unique(points["t"], return_inverse=True), CHANNELS[label.channel]
    if channel.is_d_term:
        plane, index = _distinct_rows(points, _basis(_FINE_LINE, channel.name), label, theory)
        return (plane @ model(np.zeros(1), _FINE_LINE.alpha[:, None], t))[index, t_index]
    table, index = _distinct_rows(points, ModelBasis(model, channel.combination, t), label, theory)
    return table[index, t_index]


def _distinct_rows(points: Points, basis: Basis, label: Label, theory: Theory | None) -> tuple[Floats, Integers]:
    planes: list[Floats] = []
    index = np.empty(len(points), dtype=np.intp)
    for target, rows in points.by_label().items():
        with located(points.places[rows[0]]):
            change = scale_change(label, target, theory) if theory else _NO_CHANGE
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


def check_scale(label: Label, mu: float | None, theory: Theory) -> None:
    """Refuse now a scale that the reconstruction could not be taken to later."""
    scale_change(label, Label(label.channel, mu=mu), theory)


def is_matched(points: Points, fitted: Label) -> Booleans:
    """Which of them lie across the matching from the reconstruction, in either direction."""
    has_mu = ~np.isnan(points["mu"])
    return has_mu if fitted.mu is None else ~has_mu & ~np.isnan(points["z"]) & fitted.serves_any_z


def scale_change(fitted: Label, target: Label, theory: Theory) -> ScaleChange:
    is_axial = CHANNELS[fitted.channel].is_axial
    if target.mu is not None and fitted.mu is None:
        if fitted.z is None:
            raise InputError(
                f"mu = {target.mu:g} GeV needs the scale of the data, but the fit of {fitted} has neither z nor mu. "
                "Add one of these columns to the data and fit again, or leave mu out."
            )
        return theory.match(fitted.z, target.mu, is_axial=is_axial)
    if target.mu is None and target.z is not None and fitted.mu is not None and fitted.serves_any_z:
        return theory.match(target.z, fitted.mu, inverse=True, is_axial=is_axial)
    if target.mu is not None and fitted.mu is not None and not same_label(target.mu, fitted.mu):
        return theory.evolution(fitted.mu, target.mu)
    return _NO_CHANGE


def _check_can_change_scale(points: Points) -> None:
    points.refuse(points.is_kind("dd"), lambda _: "the DD itself is available only as fitted. Leave mu and z out.")
    points.refuse(
        np.fmax(np.abs(points["nu"]), np.abs(points["nubar"])) > LARGEST_IOFFE_TIME,
        lambda _: f"at another scale, nu and nubar are limited to ±{LARGEST_IOFFE_TIME}. Use the GPD in x instead.",
    )
