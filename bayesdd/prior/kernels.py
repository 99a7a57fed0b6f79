"""Prior covariances of the double distribution, as Kronecker factors."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import lru_cache

import numpy as np

from bayesdd.arrays import Floats, Integers, Tensor
from bayesdd.basis.mesh import Mesh
from bayesdd.channels import D_TERM
from bayesdd.prior.hyperparameters import BASELINE_SHAPE, checked_value

# Any function from a mesh to the covariance among its (β, α) vertices and that among its knots in t.
type Kernel = Callable[[Mesh], tuple[Tensor, Tensor]]


@dataclass(frozen=True)
class BuiltInKernel:
    """A kernel whose fields are its hyperparameters."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not hasattr(value, "owner"):  # a PyTensor expression has no value to check yet
                checked_value(name, value)


@dataclass(frozen=True, kw_only=True)
class PaperKernel(BuiltInKernel):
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

    def __call__(self, mesh: Mesh) -> tuple[Tensor, Tensor]:
        deviation, correlation, in_t = self._parts(mesh)
        return deviation[:, None] * correlation * deviation[None, :], in_t

    def _parts(self, mesh: Mesh) -> tuple[Tensor, Tensor, Tensor]:
        """Each vertex's standard deviation, the correlation in the plane, and that in t."""
        deviation = (
            self.sigma
            * mesh.floored_beta**-self.gamma
            * _power(1 - mesh.beta, self.delta)
            * _power(1 - mesh.alpha - mesh.beta, self.eta)
        )
        beta, other_beta, alpha_step, cell = _distinct_pairs(mesh)
        log_beta, other_log_beta = np.log(beta), np.log(other_beta)
        exponent, factor = self._alpha_terms(log_beta, other_log_beta, alpha_step**2 / self.l_alpha**2)
        distinct = factor * np.exp(exponent - (log_beta - other_log_beta) ** 2 * (0.5 / self.l_beta**2))
        return (
            deviation,
            distinct[cell.ravel()].reshape(cell.shape),
            _gaussian(np.subtract.outer(mesh.t, mesh.t), self.l_t),
        )

    def _alpha_terms(self, log_beta: Floats, other: Floats, scaled_step: Tensor) -> tuple[Tensor, Tensor]:
        """The exponent and the prefactor of the α correlation; `scaled_step` is (α-α')² / l_α²."""
        return -0.5 * scaled_step * np.exp(-self.gamma * (log_beta + other)), 1.0


class GibbsKernel(PaperKernel):
    """`PaperKernel` with its α factor in Gibbs' form, which is positive semidefinite for all hyperparameters.

    With l = l_α β^γ, that factor is √(2ll' / (l² + l'²)) exp(-(α-α')² / (l² + l'²)).
    """

    def _alpha_terms(self, log_beta: Floats, other: Floats, scaled_step: Tensor) -> tuple[Tensor, Tensor]:
        # (l² + l'²) / 2ll'
        mismatch = np.cosh(self.gamma * (log_beta - other))
        return super()._alpha_terms(log_beta, other, scaled_step)[0] / mismatch, mismatch**-0.5


@dataclass(frozen=True, kw_only=True)
class DTermKernel(BuiltInKernel):
    """A process for D(α, t) that is odd in α. Each hyperparameter is a number or a random variable.

    K = σ² [(1-α²)(1-α'²)]^η [exp(-(α-α')² / 2l_α²) - exp(-(α+α')² / 2l_α²)] exp(-(t-t')² / 2l_t²)
    """

    sigma: Tensor
    eta: Tensor = 1.0
    l_alpha: Tensor = 0.4
    l_t: Tensor = BASELINE_SHAPE["l_t"]

    def __call__(self, mesh: Mesh) -> tuple[Tensor, Tensor]:
        alpha = mesh.alpha
        deviation = self.sigma * _power(1 - alpha**2, self.eta)
        odd = _gaussian(np.subtract.outer(alpha, alpha), self.l_alpha) - _gaussian(
            np.add.outer(alpha, alpha), self.l_alpha
        )
        # Exactly zero at α = 0, whatever a compiler makes of the difference.
        deviation = deviation * (alpha > 0)
        return deviation[:, None] * odd * deviation[None, :], _gaussian(np.subtract.outer(mesh.t, mesh.t), self.l_t)


KERNELS = {"paper": PaperKernel, "gibbs": GibbsKernel}


def named_kernel(name: str, channel: str, values: Mapping[str, Tensor]) -> Kernel:
    """The kernel for a channel, with those of `values` that it has a use for."""
    kind = DTermKernel if channel == D_TERM else KERNELS[name]
    return kind(**{field.name: values[field.name] for field in fields(kind)})


def projected(kernel: Kernel, mesh: Mesh, plane_rows: Tensor) -> tuple[Tensor, Tensor]:
    """b K_plane bᵀ for the rows b, and K_t."""
    if type(kernel) in KERNELS.values() and isinstance(kernel, PaperKernel):
        # Scaling the few rows is cheaper than scaling the whole matrix.
        deviation, plane, in_t = kernel._parts(mesh)
        plane_rows = plane_rows * deviation
    else:
        plane, in_t = kernel(mesh)
    return plane_rows @ plane @ plane_rows.T, in_t


@lru_cache(maxsize=4)
def _distinct_pairs(mesh: Mesh) -> tuple[Floats, Floats, Floats, Integers]:
    """The distinct (β, β', |α-α'|) among pairs of vertices, a tenth of all, and which one each pair has."""
    betas, beta_index = np.unique(mesh.floored_beta, return_inverse=True)
    alphas, alpha_index = np.unique(mesh.alpha, return_inverse=True)
    shape = len(betas), len(betas), len(alphas)
    smaller, larger = np.minimum.outer(beta_index, beta_index), np.maximum.outer(beta_index, beta_index)
    keys = np.ravel_multi_index((smaller, larger, np.abs(np.subtract.outer(alpha_index, alpha_index))), shape)
    distinct, cell = np.unique(keys, return_inverse=True)
    first, second, step = np.unravel_index(distinct, shape)
    return betas[first], betas[second], alphas[step], cell.reshape(keys.shape)


def _gaussian(distance: Floats, length: Tensor) -> Tensor:
    return np.exp(distance**2 * (-0.5 / length**2))


def _power(base: Floats, exponent: Tensor) -> Tensor:
    """base^exponent, without the NaN that 0^exponent puts into a gradient."""
    positive = base > 1e-12
    if isinstance(exponent, numbers.Real):
        return np.where(positive, base, 0) ** float(exponent)
    return positive * np.where(positive, base, 1) ** exponent
