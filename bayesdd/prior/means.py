"""Prior means of a term."""

from collections.abc import Callable, Mapping

import numpy as np

from bayesdd.basis.mesh import Mesh, is_forward
from bayesdd.errors import InputError
from bayesdd.prior.formulas import arguments_of, call_by_name, evaluate
from bayesdd.qcd.radyushkin import Radyushkin
from bayesdd.vocabulary.arrays import Floats, Tensor
from bayesdd.vocabulary.channels import CHANNELS

# A function of (β, α, t), which broadcast together, and of any hyperparameters.
type Mean = Callable[..., Tensor]
MEANS = ("zero", "radyushkin")
MESH_COORDINATES = ("beta", "alpha", "t")


def mean_on_mesh(mean: Mean | str | None, mesh: Mesh, channel: str, values: Mapping[str, Tensor]) -> Tensor:
    """`values` are the hyperparameters. None stands for zero."""
    if mean == "radyushkin":
        if is_forward(mesh):
            raise InputError("the Radyushkin mean is a double distribution, and this mesh holds a PDF. Leave it out.")
        mean = Radyushkin(charge=charge) if (charge := CHANNELS[channel].ansatz_charge) else None
    if mean is None or mean == "zero":
        return None
    at: dict[str, Floats] = {"beta": mesh.floored_beta[:, None], "alpha": mesh.alpha[:, None], "t": mesh.t[None, :]}
    if isinstance(mean, str):
        return np.zeros(mesh.shape) + evaluate(mean, {**values, **at})
    return np.zeros(mesh.shape) + call_by_name(mean, [*at.values()][: positional_count(mean)], {**values, **at})


def positional_count(mean: Mean) -> int:
    """It gets β, α and t by position, whatever it calls them; but by name if it has those names in another order."""
    names = list(arguments_of(mean))
    in_order = all(name in MESH_COORDINATES[at : at + 1] for at, name in enumerate(names) if name in MESH_COORDINATES)
    return len(MESH_COORDINATES) if in_order else 0
