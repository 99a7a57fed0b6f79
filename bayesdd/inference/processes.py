"""The double distribution as a Gaussian process inside a PyMC model, marginalised or explicit."""

import weakref
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayesdd.arrays import Tensor
from bayesdd.basis.mesh import Mesh
from bayesdd.basis.rows import KroneckerCovariance, Rows
from bayesdd.data.observations import Observations
from bayesdd.errors import InputError
from bayesdd.inference.density.marginal import Marginal, observe
from bayesdd.inference.gaussian import JITTER, GaussianPrior
from bayesdd.inference.hyperparameters import KERNEL_HYPERPARAMETERS, checked_value
from bayesdd.inference.kernels import GibbsKernel, Kernel, PaperKernel, projected
from bayesdd.inference.problem import Constraint, Mean, Problem, mean_on_mesh



@dataclass(eq=False)
class Binding:
    """What a process put into a model: all that is needed to turn the model's trace into a posterior."""

    problem: Problem
    kernel_name: str
    mean_name: str
    hyperparameters: dict[str, Tensor]
    mean: Tensor = None
    covariance: KroneckerCovariance = field(init=False)
    latent: Tensor = None  # the explicit double distribution, if the model has one
    arrays: list[tuple[Tensor, np.ndarray]] = field(default_factory=list)

    def data(self, name: str, array: np.ndarray) -> Tensor:
        """An array as `pm.Data`, so that a model compiled for one fit serves the next."""
        variable = pm.Data(f"dd_{name}", array)
        self.arrays.append((variable, array))
        return variable

    def rows(self, name: str, rows: Rows) -> Rows:
        return Rows(*(self.data(f"{name}_{part}", getattr(rows, part)) for part in ("plane", "index", "t")))


_BINDINGS: weakref.WeakKeyDictionary[pm.Model, Binding] = weakref.WeakKeyDictionary()


def binding_of(model: pm.Model) -> Binding:
    if model not in _BINDINGS:
        raise InputError(
            "this model has no double distribution. Use the model that build_model returned, or call "
            "MarginalDD(...).marginal_likelihood(data) or LatentDD(...).prior(data) inside your own."
        )
    binding = _BINDINGS[model]
    for variable, array in binding.arrays:
        if not np.array_equal(variable.get_value(), array):
            raise InputError(f"{variable.name} was changed after the model was built. Build a new model for new data.")
    return binding


@dataclass(frozen=True)
class _Process:
    kernel: Kernel
    mean: Mean | None = field(default=None, kw_only=True)
    constraints: Sequence[Constraint] = field(default=(), kw_only=True)
    mesh: Mesh | None = field(default=None, kw_only=True)

    def _bind(self, data: Observations) -> Binding:
        model = pm.modelcontext(None).root
        if model in _BINDINGS:
            raise InputError("this model already has a double distribution. Build one model for each.")
        problem = Problem.build(data, self.mesh, self.constraints, for_nuts=True)
        names = KERNEL_HYPERPARAMETERS if isinstance(self.kernel, PaperKernel) else ()
        hyperparameters = {name: getattr(self.kernel, name) for name in names}
        binding = Binding(problem, _name_of(self.kernel), _name_of(self.mean), hyperparameters)
        binding.covariance = KroneckerCovariance(*map(pt.as_tensor, self._factors(problem.mesh)))
        mean = mean_on_mesh(self.mean, problem.mesh)
        binding.mean = binding.data("prior_mean", mean) if isinstance(mean, np.ndarray) else mean
        model.add_coord("point", range(len(data)))
        # A kernel that is no covariance would otherwise show only as a NaN log-density.
        GaussianPrior.build(*_at_initial_point(model, binding))
        _BINDINGS[model] = binding
        return binding

    def _factors(self, mesh: Mesh) -> tuple[Tensor, Tensor]:
        factors = self.kernel(mesh) if callable(self.kernel) else None
        if not isinstance(factors, tuple) or [getattr(factor, "ndim", None) for factor in factors] != [2, 2]:
            raise InputError(
                f"the kernel is {self.kernel!r}. Give PaperKernel(...), GibbsKernel(...), or a function that takes "
                "a mesh and returns two matrices: the covariance among its vertices and that among its knots in t."
            )
        return factors


class MarginalDD(_Process):
    """A Gaussian process on the double distribution, integrated out against Gaussian data.

    `kernel` is a `PaperKernel`, a `GibbsKernel`, or any function from a mesh to two covariance matrices.
    `mean` is a function of (β, α, t), or None for zero. Both may hold random variables. Each constraint is a
    table row with its exact value, such as `{"n": 1, "k": 0, "t": 0, "value": 1}`. `mesh` defaults to the data's.
    """

    def marginal_likelihood(self, data: Observations, *, scatter: Tensor = 0.0) -> Tensor:
        """Add the observed variable y ~ N(B g, B K Bᵀ + Σ + scatter² diag(error²)) to the current model.

        `scatter` is a number or a random variable: one for all points, or one for each.
        """
        if isinstance(scatter, int | float):
            checked_value("scatter", scatter)
        binding = self._bind(data)
        binding.hyperparameters["scatter"] = scatter
        problem = binding.problem
        rows = binding.rows("rows", problem.rows.joined(problem.exact_rows))
        gram, kernel_t = projected(self.kernel, problem.mesh, rows.plane)
        marginal = Marginal(
            grams=gram[None],
            kernels_t=pt.as_tensor(kernel_t)[None],
            mean=rows.plane @ binding.mean,
            noise_scale=pt.constant(1.0, dtype="float64"),
            scatter=pt.atleast_1d(pt.as_tensor(np.float64(scatter) if np.isscalar(scatter) else scatter)),
            error=binding.data("error", problem.error),
            noise=binding.data("noise", np.pad(problem.covariance, (0, len(problem.constraints)))),
            index=rows.index,
            t_rows=rows.t,
            exact_values=binding.data("exact_values", problem.exact_values),
        )
        return observe(marginal, problem, binding.data)


class LatentDD(_Process):
    """The same process with the double distribution as an explicit variable, for any likelihood.

    The arguments are those of `MarginalDD`. The kernel must be positive semidefinite, as `GibbsKernel` is.
    NUTS then explores every vertex, which is far slower: use a coarse mesh.
    """

    def prior(self, data: Observations) -> Tensor:
        """Add `dd` to the current model, and return B · dd: the mean for your own likelihood of `data.value`."""
        if isinstance(self.kernel, PaperKernel) and not isinstance(self.kernel, GibbsKernel):
            raise InputError("PaperKernel is not always positive semidefinite, which LatentDD needs. Use GibbsKernel.")
        binding = self._bind(data)
        problem, kernel = binding.problem, binding.covariance
        pm.modelcontext(None).add_coords({"vertex": range(len(problem.mesh.beta)), "t": problem.mesh.t})
        white = pm.Normal("dd_white", dims=("vertex", "t"))
        dd = binding.mean + _jittered_cholesky(kernel.plane) @ white @ _jittered_cholesky(kernel.t).T
        if problem.constraints:
            # Matheron's rule: f + K Aᵀ (A K Aᵀ)⁻¹ (c - A f).
            exact, values = (
                binding.rows("exact", problem.exact_rows),
                binding.data("exact_values", problem.exact_values),
            )
            weights = pt.linalg.solve(kernel.between(exact, exact), values - exact.apply(dd), assume_a="pos")
            dd += kernel.apply(exact.apply_transpose(weights))
        binding.latent = pm.Deterministic("dd", dd, dims=("vertex", "t"))
        return binding.rows("rows", problem.rows).apply(binding.latent)


def _jittered_cholesky(matrix: Tensor) -> Tensor:
    # The absolute term is for vertices with no variance at all.
    return pt.linalg.cholesky(matrix + pt.diag(JITTER * pt.diag(matrix) + 1e-30))


def _at_initial_point(model: pm.Model, binding: Binding) -> list[np.ndarray]:
    """The mean and the kernel's factors with each random variable at its support point."""
    outputs = [binding.mean, binding.covariance.plane, binding.covariance.t]
    values = pm.initial_point.make_initial_point_expression(
        free_rvs=model.free_RVs, rvs_to_transforms=model.rvs_to_transforms, initval_strategies={}
    )
    function = pytensor.function(
        [], outputs, givens=list(zip(model.free_RVs, values, strict=True)), mode="FAST_COMPILE"
    )
    mean, plane, t = function()
    if (plane.shape, t.shape) != tuple((size, size) for size in mean.shape):
        raise InputError(
            f"the kernel's matrices have the shapes {plane.shape} and {t.shape}, but the mesh has "
            f"{len(mean)} vertices and {mean.shape[1]} knots in t. Build them from mesh.beta, mesh.alpha and mesh.t."
        )
    return [mean, plane, t]


def _name_of(function: object) -> str:
    return "zero" if function is None else getattr(function, "__name__", type(function).__name__)
