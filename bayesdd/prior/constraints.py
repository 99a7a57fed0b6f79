"""Values that hold exactly, such as the charge."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesdd.basis.mesh import Mesh
from bayesdd.basis.rows import Rows
from bayesdd.data.design_matrix import rows_of
from bayesdd.data.points import FUNCTIONAL_COLUMNS, Points
from bayesdd.errors import InputError, check_choice, check_number
from bayesdd.labels import Label

# The columns of one table row and its exact value, such as {"n": 1, "k": 0, "t": 0, "value": 1}.
type Constraint = Mapping[str, Any]
CHARGE = {"n": 1, "k": 0, "t": 0, "value": 1}
_CONSTRAINT_KEYS = ("channel", *FUNCTIONAL_COLUMNS, "t", "value")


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


def constraint_point(constraint: Constraint, channel: str, place: str) -> Points:
    columns = {key: [entry] for key, entry in constraint.items() if key not in ("channel", "value")}
    return Points.build(channel, columns, [place])


def constraint_rows(constraints: list[dict[str, Any]], mesh: Mesh, label: Label) -> Rows:
    rows = Rows(np.empty((0, len(mesh.beta))), np.empty(0, dtype=np.intp), np.empty((0, mesh.n_t)))
    for number, constraint in enumerate(constraints, start=1):
        if constraint.get("channel", label.channel) != label.channel:
            raise InputError(
                f"constraint {number} is for {constraint['channel']}, but the data are {label.channel}. Remove it."
            )
        rows = rows.joined(rows_of(constraint_point(constraint, label.channel, f"constraint {number}"), mesh, label))
        # No prior has variance at the corners (β, α) = (1, 0) and (0, 1), so a row counts only without them.
        plane = rows.plane * (mesh.beta < 1) * (mesh.alpha < 1)
        gram = (plane @ plane.T) * (rows.t @ rows.t.T)
        if gram[-1, -1] < 1e-24 or np.linalg.eigvalsh(gram / np.sqrt(np.outer(*[np.diag(gram)] * 2)))[0] < 1e-10:
            raise InputError(
                f"constraint {number} fixes something that is always zero, or that the ones before it "
                "already fix. Remove it."
            )
    return rows
