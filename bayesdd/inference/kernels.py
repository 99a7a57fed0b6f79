"""Prior covariances of the double distribution, as Kronecker factors."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesdd.arrays import Floats, Tensor
from bayesdd.basis.mesh import Mesh
from bayesdd.inference.hyperparameters import BASELINE_SHAPE, KERNEL_HYPERPARAMETERS, checked_value

# Any function from a mesh to the covariance among its (β, α) vertices and that among its knots in t.
type Kernel = Callable[[Mesh], tuple[Tensor, Tensor]]


@dataclass(frozen=True, kw_only=True)
class PaperKernel:
    """The kernel of arXiv:2604.21476. Each hyperparameter is a number or a random variable.

        K = σ² (ββ')^-γ [(1-β)(1-β')]^δ [(1-α-β)(1-α'-β')]^η
            × exp(-ln²(β/β') / 2l_β²) exp(-(ββ')^-γ (α-α')² / 2l_α²) exp(-(t-t')² / 2l_t²)

    `l_t` is in GeV², and the defaults are the paper's baseline. This form is not quite positive
    semidefinite at large γ and l_β: a fit clips its negative eigenvalues, and reports how much that mattered.
    """

    sigma: Tensor
    gamma: Tensor = BASELINE_SHAPE["gamma"]
    delta: Tensor = BASELINE_SHAPE["delta"]
    eta: Tensor = BASELINE_SHAPE["eta"]
    l_beta: Tensor = BASELINE_SHAPE["l_beta"]
    l_alpha: Tensor = BASELINE_SHAPE["l_alpha"]
    l_t: Tensor = BASELINE_SHAPE["l_t"]

    def __post_init__(self) -> None:
        for name in KERNEL_HYPERPARAMETERS:
            if not hasattr(getattr(self, name), "owner"):  # a PyTensor expression has no value to check yet
                checked_value(name, getattr(self, name))

    def __call__(self, mesh: Mesh) -> tuple[Tensor, Tensor]:
        beta = mesh.floored_beta
        deviation = (
            self.sigma
            * beta**-self.gamma
            * _power(1 - mesh.beta, self.delta)
            * _power(1 - mesh.alpha - mesh.beta, self.eta)
        )
        alpha_exponent, alpha_factor = self._alpha_terms(
            self.l_alpha * beta**self.gamma, _squared_distances(mesh.alpha)
        )
        correlation = alpha_factor * np.exp(alpha_exponent - _squared_distances(np.log(beta)) * (0.5 / self.l_beta**2))
        in_t = np.exp(_squared_distances(mesh.t) * (-0.5 / self.l_t**2))
        return deviation[:, None] * correlation * deviation[None, :], in_t

    @staticmethod
    def _alpha_terms(length: Tensor, squared_distances: Floats) -> tuple[Tensor, Tensor]:
        """The exponent and the prefactor of the α correlation, whose length at each vertex is l_α β^γ."""
        inverse = 1 / length
        return -0.5 * squared_distances * inverse[:, None] * inverse[None, :], 1.0


class GibbsKernel(PaperKernel):
    """`PaperKernel` with its α factor in Gibbs' form, which is positive semidefinite for all hyperparameters.

    With l = l_α β^γ, that factor is √(2ll' / (l² + l'²)) exp(-(α-α')² / (l² + l'²)).
    """

    @staticmethod
    def _alpha_terms(length: Tensor, squared_distances: Floats) -> tuple[Tensor, Tensor]:
        total = length[:, None] ** 2 + length[None, :] ** 2
        return -squared_distances / total, np.sqrt(2 * length[:, None] * length[None, :] / total)


KERNELS = {"paper": PaperKernel, "gibbs": GibbsKernel}


def _squared_distances(values: Floats) -> Floats:
    return np.subtract.outer(values, values) ** 2


def _power(base: Floats, exponent: Tensor) -> Tensor:
    """base^exponent, without the NaN that 0^exponent puts into a gradient."""
    positive = base > 1e-12
    if isinstance(exponent, numbers.Real):
        return np.where(positive, base, 0) ** float(exponent)
    return positive * np.where(positive, base, 1) ** exponent
