"""Prior covariances of the double distribution, as Kronecker factors."""

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from types import MappingProxyType
from typing import Any

import numpy as np

from bayesdd.basis.mesh import Mesh
from bayesdd.covariance.kronecker import Covariance, PlaneTable
from bayesdd.errors import InputError, check_choice
from bayesdd.prior.formulas import call_by_name, evaluate
from bayesdd.prior.hyperparameters import BASELINE_SHAPE, DIPOLE, EXTENDED_SHAPE, checked_value
from bayesdd.vocabulary.arrays import Floats, Integers, Tensor, is_symbolic
from bayesdd.vocabulary.channels import CHANNELS

# A function of a mesh and of any hyperparameters. It returns the covariance among the mesh's (β, α) vertices and that
# among its knots in t; and then, if it has an envelope, the two factors of that.
type Kernel = Callable[..., tuple[Tensor, ...]]

_WANTED = (
    "Give ExtendedKernel(...), PaperKernel(...), or a function that takes a mesh and returns two matrices: the "
    "covariance among its vertices and that among its knots in t."
)
_NEAREST_TO_ONE = 1 / 58  # half a step of the default mesh
# The envelope is a cubic in τa / (1 + τa) through these shares of that variable's range, with τ = -0.3 t_min.
_NODES, _TAU = np.array([0, 0.25, 0.75, 1]), 0.3
_LAGRANGE = np.linalg.inv(np.vander(_NODES, increasing=True)).T


@dataclass(frozen=True)
class BuiltInKernel:
    """A kernel whose fields are its hyperparameters."""

    def __post_init__(self) -> None:
        for name, value in hyperparameters_of(self).items():
            if not (is_symbolic(value) or isinstance(value, str)):  # these have no value to check yet
                checked_value(name, value)


def hyperparameters_of(kernel: object) -> dict[str, Tensor]:
    own = vars(kernel) if isinstance(kernel, BuiltInKernel) else {}
    return {name: value for name, value in own.items() if value is not None or name != "mass"}


@dataclass(frozen=True, kw_only=True)
class _OnTriangle(BuiltInKernel):
    """s(β, α) s(β', α') · [constant + factor(β, β') exp(-rate(β, β') (α-α')²)] in the plane."""

    sigma: Tensor = 1.0
    gamma: Tensor = BASELINE_SHAPE["gamma"]
    delta: Tensor = BASELINE_SHAPE["delta"]
    eta: Tensor = BASELINE_SHAPE["eta"]
    l_beta: Tensor = BASELINE_SHAPE["l_beta"]
    l_alpha: Tensor = BASELINE_SHAPE["l_alpha"]
    l_t: Tensor = BASELINE_SHAPE["l_t"]

    def __call__(self, mesh: Mesh) -> tuple[Tensor, ...]:
        table, *others = self._factors(mesh)
        return table.matrix(), *others

    def _factors(self, mesh: Mesh) -> tuple[Tensor, ...]:
        return self._table(mesh), self._in_t(mesh.t)

    def _table(self, mesh: Mesh) -> PlaneTable:
        deviation = (
            self.sigma
            * np.exp(self.gamma * -np.log(mesh.floored_beta))
            * _power(1 - mesh.beta, self.delta)
            * _power(1 - mesh.alpha - mesh.beta, self.eta)
        )
        beta, other_beta, cell = _pairs_of(mesh)
        constant, factor, rate = self._between(beta, other_beta)
        exponent = rate * (-1 / max(mesh.n_alpha - 1, 1) ** 2)
        return PlaneTable(deviation, factor, exponent, constant, cell, mesh.n_alpha)

    def _between(self, beta: Floats, other: Floats) -> tuple[float, Tensor, Tensor]:
        """The constant, the factor and the rate."""
        raise NotImplementedError

    def _in_t(self, t: Floats) -> Tensor:
        return _in_t(t, self.l_t)

    def _printed_rate(self, beta: Floats, other: Floats) -> Tensor:
        return np.exp(self.gamma * -np.log(beta * other)) * (0.5 / self.l_alpha**2)

    def _gibbs_terms(self, beta: Floats, other: Floats) -> tuple[Tensor, Tensor]:
        """The factor and the rate of Gibbs' form in α."""
        ratio = np.exp(self.gamma * np.log(beta / other))
        mismatch = (ratio + 1 / ratio) / 2  # (l² + l'²) / 2ll'
        return 1 / np.sqrt(mismatch), self._printed_rate(beta, other) / mismatch


class PaperKernel(_OnTriangle):
    """The prior covariance of the double distribution in arXiv:2604.21476.

    Between (β, α, t) and (β', α', t') it is::

        K = σ² (ββ')^-γ [(1-β)(1-β')]^δ [(1-α-β)(1-α'-β')]^η
            × exp(-ln²(β/β') / 2l_β²) exp(-(ββ')^-γ (α-α')² / 2l_α²) exp(-(t-t')² / 2l_t²)

    Each hyperparameter is a number, a random variable, or in a `Term` a formula of hyperparameters.
    The defaults are the paper's baseline. This form is not
    quite positive semidefinite at large γ and l_β: a fit clips its negative eigenvalues, and reports how much that
    mattered.

    Parameters
    ----------
    sigma
        The overall size σ of the prior's width.
    gamma, delta, eta
        The powers with which that width grows towards β = 0, vanishes at β = 1, and vanishes on the edge α + β
        = 1.
    l_beta, l_alpha, l_t
        The correlation lengths in β (on a logarithmic scale), in α, and in t (GeV²). Longer ones make the
        double distribution smoother.
    """

    def _between(self, beta: Floats, other: Floats) -> tuple[float, Tensor, Tensor]:
        return 0.0, _gaussian(np.log(beta / other), self.l_beta), self._printed_rate(beta, other)


class GibbsKernel(PaperKernel):
    """`PaperKernel` with its α factor in Gibbs' form, which is positive semidefinite for all hyperparameters.

    With l = l_α β^γ, that factor is √(2ll' / (l² + l'²)) exp(-(α-α')² / (l² + l'²)).

    Parameters
    ----------
    sigma
        The overall size σ of the prior's width.
    gamma, delta, eta
        The powers with which that width grows towards β = 0, vanishes at β = 1, and vanishes on the edge α + β
        = 1.
    l_beta, l_alpha, l_t
        The correlation lengths in β (on a logarithmic scale), in α, and in t (GeV²). Longer ones make the
        double distribution smoother.
    """

    def _between(self, beta: Floats, other: Floats) -> tuple[float, Tensor, Tensor]:
        factor, rate = self._gibbs_terms(beta, other)
        return 0.0, factor * _gaussian(np.log(beta / other), self.l_beta), rate


@dataclass(frozen=True, kw_only=True)
class ExtendedKernel(_OnTriangle):
    """The default prior covariance: it falls with -t as a form factor does, and resolves large β as well as small.

    Between (β, α, t) and (β', α', t') it is::

        K = s(β,α) s(β',α') · [1 + roughness · M(|w-w'| / l_β) G(α,α')] · d d' exp(-(v-v')² / 2l_t²)

        s = σ β^-γ (1-β)^δ (1-α-β)^η         G is the α factor of GibbsKernel
        w = ln β - ln max(1-β, 1/58)          M(r) = (1 + √5 r + 5r²/3) exp(-√5 r)
        d = (1 - t a / pole_order)^-pole_order          v = mass² ln(1 - t/mass²)
        a = (2/mass²) (ln β / ln 0.25)^slope_beta (1 - slope_alpha α²/(1-β)²)

    In the slope a, β is kept within [1/58, 57/58]. The envelope d is a cubic interpolation between four slopes, which
    keeps fits fast; it is typically within 0.003 of the formula, and exact where all vertices have one slope.

    Each hyperparameter is a number, a random variable, or in a `Term` a formula of hyperparameters.
    The defaults are the medians of the default hyperpriors, but
    with one dipole for all vertices. The kernel is positive semidefinite for all values.

    Calling it with a `Mesh` gives the covariance among the vertices in (β, α), and that among the knots in t. Unless
    both slopes are 0, two further matrices U and V follow, and the process is multiplied by Uᵀ V over (vertex, t).

    Parameters
    ----------
    sigma
        The overall size σ of the prior's width.
    gamma, delta, eta
        The powers with which that width grows towards β = 0, vanishes at β = 1, and vanishes on the edge α + β
        = 1.
    l_beta, l_alpha, l_t
        The correlation lengths in β (on a logarithmic scale), in α, and in t (GeV²). Longer ones make the
        double distribution smoother.
    mass
        The mass in GeV that sets the slope in t at β = 0.25 and α = 0, as a dipole's would.
    roughness
        The variance of the departures from the shape s(β, α), relative to that of its normalisation.
    slope_beta
        How fast the slope in t falls towards large β. Regge theory has 1.
    slope_alpha
        The share, from 0 to 1, by which the slope falls towards the edge α + β = 1.
    pole_order
        1 gives a monopole, 2 a dipole, and a large value an exponential.

    Examples
    --------
    >>> import bayesdd
    >>> kernel = bayesdd.ExtendedKernel(sigma=2.0, mass=1.1)
    >>> in_plane, in_t = kernel(bayesdd.Mesh(n_beta=5, n_alpha=5, n_t=4))
    >>> in_plane.shape, in_t.shape
    ((15, 15), (4, 4))
    """

    delta: Tensor = EXTENDED_SHAPE["delta"]
    eta: Tensor = EXTENDED_SHAPE["eta"]
    l_beta: Tensor = EXTENDED_SHAPE["l_beta"]
    l_alpha: Tensor = EXTENDED_SHAPE["l_alpha"]
    l_t: Tensor = EXTENDED_SHAPE["l_t"]
    mass: Tensor = EXTENDED_SHAPE["mass"]
    roughness: Tensor = EXTENDED_SHAPE["roughness"]
    slope_beta: Tensor = DIPOLE["slope_beta"]
    slope_alpha: Tensor = DIPOLE["slope_alpha"]
    pole_order: Tensor = DIPOLE["pole_order"]

    def _factors(self, mesh: Mesh) -> tuple[Tensor, ...]:
        has_one_slope = not any(is_symbolic(each) or each for each in (self.slope_beta, self.slope_alpha))
        return (*super()._factors(mesh), *(() if has_one_slope else self._envelope(mesh)))

    def _envelope(self, mesh: Mesh) -> tuple[Tensor, Tensor]:
        """d over that of the slope 2/mass², which the factor in t has: each vertex's weights, and the four curves."""
        regge = np.log(mesh.beta.clip(_NEAREST_TO_ONE, 1 - _NEAREST_TO_ONE)) / np.log(0.25)
        u = mesh.alpha / np.where(mesh.beta < 1, 1 - mesh.beta, 1)
        central, tau = 2 / self.mass**2, -_TAU * mesh.t_min
        slope = central * np.exp(self.slope_beta * np.log(regge)) * (1 - self.slope_alpha * u**2)
        y = 1 - 1 / (1 + tau * slope)
        share, at_nodes = y / y.max(), y.max() * _NODES[:, None]
        constant, linear, square, cube = _LAGRANGE.T[..., None]
        weights = constant + share * (linear + share * (square + share * cube))
        curves = _multipole(mesh.t, at_nodes / (tau * (1 - at_nodes)), self.pole_order)
        return weights, curves / _multipole(mesh.t, central, self.pole_order)

    def _between(self, beta: Floats, other: Floats) -> tuple[float, Tensor, Tensor]:
        factor, rate = self._gibbs_terms(beta, other)
        distance = np.sqrt(5) * np.abs(stretched(beta) - stretched(other)) / self.l_beta
        return 1.0, self.roughness * factor * (1 + distance + distance**2 / 3) * np.exp(-distance), rate

    def _in_t(self, t: Floats) -> Tensor:
        return _in_t(t, self.l_t, self.mass, self.pole_order)


@dataclass(frozen=True, kw_only=True)
class DTermKernel(BuiltInKernel):
    """The prior covariance of the D-term D(α, t), which is odd in α.

    Each hyperparameter is a number, a random variable, or in a `Term` a formula of hyperparameters.
    Between (α, t) and (α', t') the covariance is::

        K = σ² [(1-α²)(1-α'²)]^η [exp(-(α-α')² / 2l_α²) - exp(-(α+α')² / 2l_α²)] exp(-(t-t')² / 2l_t²)

    Parameters
    ----------
    sigma
        The overall size σ of the prior's width.
    eta
        The power η with which the width vanishes at α = 1.
    l_alpha, l_t
        The correlation lengths in α, and in t (GeV²).
    mass, pole_order
        With a mass in GeV, the factor in t is that of `ExtendedKernel` with one slope for all α.
    """

    sigma: Tensor = 1.0
    eta: Tensor = 1.0
    l_alpha: Tensor = 0.4
    l_t: Tensor = BASELINE_SHAPE["l_t"]
    mass: Tensor = None
    pole_order: Tensor = DIPOLE["pole_order"]

    def __call__(self, mesh: Mesh) -> tuple[Tensor, Tensor]:
        alpha = mesh.alpha
        deviation = self.sigma * _power(1 - alpha**2, self.eta)
        odd = _gaussian(np.subtract.outer(alpha, alpha), self.l_alpha) - _gaussian(
            np.add.outer(alpha, alpha), self.l_alpha
        )
        # Exactly zero at α = 0, whatever a compiler makes of the difference.
        deviation = deviation * (alpha > 0)
        return deviation[:, None] * odd * deviation[None, :], _in_t(mesh.t, self.l_t, self.mass, self.pole_order)


KERNELS = {"extended": ExtendedKernel, "paper": PaperKernel, "gibbs": GibbsKernel}


def is_built_in(kernel: object) -> bool:
    """A user's subclass is not, since it may return other matrices."""
    return type(kernel) in (*KERNELS.values(), DTermKernel)


def kernel_from(given: Any) -> Kernel:
    """A kernel as it is; or one of ours from its name, or from a mapping with its `name` and its arguments."""
    if callable(given) and not isinstance(given, type):
        return given
    if not isinstance(given, str | Mapping):
        raise InputError(f"the kernel is {given!r}. {_WANTED}")
    arguments = {"name": given} if isinstance(given, str) else dict(given)
    check_choice("kernel", name := arguments.pop("name", "extended"), kinds := KERNELS | {"d-term": DTermKernel})
    for key in arguments:
        check_choice(f"argument of the kernel {name!r}:", key, [each.name for each in fields(kinds[name])])
    return kinds[name](**arguments)


def named_kernel(name: str, channel: str, values: Mapping[str, Tensor]) -> Kernel:
    """The kernel for a channel, with those of `values` that it has a use for."""
    kind = DTermKernel if CHANNELS[channel].is_d_term else KERNELS[name]
    return kind(**{field.name: values[field.name] for field in fields(kind) if field.name in values})


def covariance_of(kernel: Kernel, mesh: Mesh, values: Mapping[str, Tensor] = MappingProxyType({})) -> Covariance:
    """`values` are the hyperparameters that the kernel names."""
    if formulas := {name: each for name, each in hyperparameters_of(kernel).items() if isinstance(each, str)}:
        kernel = replace(kernel, **{name: evaluate(each, values) for name, each in formulas.items()})  # type: ignore[type-var]
    if isinstance(kernel, _OnTriangle) and is_built_in(kernel):
        return Covariance(*kernel._factors(mesh))
    factors = call_by_name(kernel, [mesh], values)
    if not isinstance(factors, tuple) or [getattr(each, "ndim", None) for each in factors] not in ([2] * 2, [2] * 4):
        raise InputError(f"the kernel returns a {type(factors).__name__}, which is no covariance. {_WANTED}")
    return Covariance(*factors)


def stretched(beta: Floats) -> Floats:
    """w: the coordinate in which both ends of the range of β are far away."""
    return np.log(beta / np.maximum(1 - beta, _NEAREST_TO_ONE))


@lru_cache(maxsize=4)
def _pairs_of(mesh: Mesh) -> tuple[Floats, Floats, Integers]:
    """The pairs β ≤ β', and the cell of each pair of vertices."""
    betas, beta_index = np.unique(mesh.floored_beta, return_inverse=True)
    alphas, alpha_index = np.unique(mesh.alpha, return_inverse=True)
    first, second = np.triu_indices(len(betas))
    pair = np.empty((len(betas), len(betas)), dtype=np.intp)
    pair[first, second] = pair[second, first] = np.arange(len(first))
    cell = pair[np.ix_(beta_index, beta_index)] * len(alphas) + np.abs(np.subtract.outer(alpha_index, alpha_index))
    return betas[first], betas[second], cell


def _in_t(t: Floats, length: Tensor, mass: Tensor = None, pole_order: Tensor = None) -> Tensor:
    if mass is None:
        return _gaussian(np.subtract.outer(t, t), length)
    fall, v = _multipole(t, 2 / mass**2, pole_order), mass**2 * np.log1p(-t / mass**2)
    return fall[:, None] * _gaussian(v[:, None] - v[None, :], length) * fall[None, :]


def _multipole(t: Floats, slope: Tensor, order: Tensor) -> Tensor:
    return np.exp(-order * np.log1p(slope / order * -t))


def _gaussian(distance: Floats, length: Tensor) -> Tensor:
    return np.exp(distance**2 * (-0.5 / length**2))


def _power(base: Floats, exponent: Tensor) -> Tensor:
    """base^exponent, without the NaN that 0^exponent puts into a gradient."""
    positive = base > 1e-12
    if isinstance(exponent, numbers.Real):
        return np.where(positive, base, 0) ** float(exponent)
    return positive * np.exp(exponent * np.log(np.where(positive, base, 1)))
