"""Prior means of the double distribution."""

from collections.abc import Callable

import numpy as np

from bayesdd.arrays import Floats, Tensor
from bayesdd.basis.mesh import Mesh
from bayesdd.channels import CHANNELS
from bayesdd.errors import InputError
from bayesdd.qcd.radyushkin import Radyushkin

# A function of (β, α, t), which broadcast together.
type Mean = Callable[[Floats, Floats, Floats], Tensor]


def mean_on_mesh(mean: Mean | None, mesh: Mesh) -> Tensor:
    if mean is None:
        return None
    if not callable(mean):
        raise InputError(f"the mean is {mean!r}. Give a function of (beta, alpha, t), such as qcd.Radyushkin().")
    return np.zeros(mesh.shape) + mean(mesh.floored_beta[:, None], mesh.alpha[:, None], mesh.t[None, :])


MEANS = ("zero", "radyushkin")


def named_mean(name: str, channel: str) -> Mean | None:
    charge = CHANNELS[channel].ansatz_charge
    return Radyushkin(charge=charge) if name == "radyushkin" and charge else None
