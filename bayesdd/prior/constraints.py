"""Values that hold exactly, such as the charge."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bayesdd.basis.mesh import Mesh
from bayesdd.basis.rows import Rows
from bayesdd.data.flavours import quark_shares
from bayesdd.data.points import FUNCTIONAL_COLUMNS, TEXT_COLUMNS, Points
from bayesdd.data.uncertainty import correlation_of
from bayesdd.errors import InputError, check_choice, check_number

# The columns of one table row and its exact value, such as {"n": 1, "k": 0, "t": 0, "value": 1}.
type Constraint = Mapping[str, Any]
CHARGE = {"n": 1, "k": 0, "t": 0}
_CONSTRAINT_KEYS = ("channel", "flavour", *FUNCTIONAL_COLUMNS, "t", "value")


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
            key: entry if key in TEXT_COLUMNS else check_number(f"{key} in constraint {number}", entry)
            for key, entry in constraint.items()
        }
        for number, constraint in enumerate(constraints, start=1)
    ]


def constraint_points(constraints: Sequence[Constraint], *channels: str) -> Iterator[Points]:
    """One that names no channel is for the first."""
    for number, constraint in enumerate(constraints, start=1):
        if (channel := constraint.get("channel", channels[0])) not in channels:
            raise InputError(f"constraint {number} is for {channel}, but the data are {channels[0]}. Remove it.")
        columns = {key: [entry] for key, entry in constraint.items() if key not in ("channel", "value")}
        yield Points.build(channel, columns, [f"constraint {number}"])


def check_independent(rows: Rows, mesh: Mesh, points: Points) -> None:
    # No prior has variance at the corners (β, α) = (1, 0) and (0, 1), so a row counts only without them.
    plane = rows.plane[rows.index] * (mesh.beta < 1) * (mesh.alpha < 1)
    shares = np.nan_to_num(quark_shares(points))
    whole = (plane @ plane.T) * (rows.t @ rows.t.T) * (shares.T @ shares)
    for number in range(1, len(whole) + 1):
        gram = whole[:number, :number]
        if gram[-1, -1] < 1e-24 or np.linalg.eigvalsh(correlation_of(gram)[0])[0] < 1e-10:
            raise InputError(
                f"constraint {number} fixes something that is always zero, or that the ones before it "
                "already fix. Remove it."
            )
