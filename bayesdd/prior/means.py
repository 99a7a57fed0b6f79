"""Prior means of the double distribution."""

from collections.abc import Callable

import numpy as np

from bayesdd.arrays import Floats, Tensor
from bayesdd.basis.mesh import Mesh
from bayesdd.channels import D_TERM
from bayesdd.errors import InputError
from bayesdd.prior.hyperparameters import ANSATZ_CHARGE
from bayesdd.qcd.radyushkin import Radyushkin

# A function of (β, α, t), which broadcast together.
type Mean = Callable[[Floats, Floats, Floats], Tensor]


def mean_on_mesh(mean: Mean | None, mesh: Mesh) -> Tensor:
    if mean is None:
        return np.zeros(mesh.shape)
    if not callable(mean):
        raise InputError(f"the mean is {mean!r}. Give a function of (beta, alpha, t), such as qcd.Radyushkin().")
    return np.zeros(mesh.shape) + mean(mesh.floored_beta[:, None], mesh.alpha[:, None], mesh.t[None, :])


MEANS = ("zero", "radyushkin")


def named_mean(name: str, channel: str) -> Mean | None:
    return Radyushkin(charge=ANSATZ_CHARGE[channel]) if name == "radyushkin" and channel != D_TERM else None
