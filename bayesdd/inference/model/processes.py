"""The double distribution as a Gaussian process inside a PyMC model, marginalised or explicit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayesdd.arrays import Floats, Tensor
from bayesdd.basis.mesh import Mesh
from bayesdd.basis.rows import KroneckerCovariance
from bayesdd.channels import D_TERM
from bayesdd.data.observations import Observations
from bayesdd.errors import InputError
from bayesdd.inference.model.binding import Binding, BoundCorrection, register
from bayesdd.inference.model.evaluation import UNCOMPILED, has_improper_prior
from bayesdd.inference.model.states import BASIS_DRAWS
from bayesdd.inference.settings import FitSettings, checked_hadron
from bayesdd.likelihood.compression import is_worth_compressing
from bayesdd.likelihood.corrections import is_pinned, labels_of_rows, plane_of
from bayesdd.likelihood.density.marginal import Marginal, observe
from bayesdd.likelihood.density.ops import projected
from bayesdd.likelihood.problem import Problem
from bayesdd.prior.constraints import Constraint
from bayesdd.prior.corrections import Correction, ensemble_columns_of, weighed
from bayesdd.prior.gaussian import JITTER, GaussianPrior
from bayesdd.prior.hyperparameters import checked_value
from bayesdd.prior.kernels import BuiltInKernel, DTermKernel, GibbsKernel, Kernel, PaperKernel, hyperparameters_of
from bayesdd.prior.means import Mean, mean_on_mesh

_RESERVED_NAMES = (
    "dd",
    "y",
    "replicated",
    "scatter",
    "log_likelihood",
    "joint_log_likelihood",
    "kernel_eigenvalue",
    "clipping_shift",
)


@dataclass(frozen=True)
class _Process:
    kernel: Kernel
    mean: Mean | None = field(default=None, kw_only=True)
    constraints: Sequence[Constraint] = field(default=(), kw_only=True)
    mesh: Mesh | None = field(default=None, kw_only=True)
    mu: float | None = field(default=None, kw_only=True)
    hadron_mass: float = field(default=FitSettings.hadron_mass, kw_only=True)
    particle: int = field(default=FitSettings.particle, kw_only=True)

    def _bind(self, data: Observations, corrections: Mapping[str, Correction]) -> Binding:
        model = pm.modelcontext(None)
        for name, correction in corrections.items():
            if name in _RESERVED_NAMES or not isinstance(correction, Correction):
                raise InputError(
                    f"corrections[{name!r}] must be a Correction, under another name than {_RESERVED_NAMES}."
                )
        problem = Problem.build(
            data,
            self.mesh,
            self.constraints,
            with_hyperpriors=True,
            mu=self.mu,
            all_ts=bool(corrections),
            all_ensembles=any(_tells_ensembles_apart(each, data) for each in corrections.values()),
        )
        is_built_in = isinstance(self.kernel, BuiltInKernel)
        if is_built_in and isinstance(self.kernel, DTermKernel) != (problem.label.channel == D_TERM):
            raise InputError(
                f"the channel is {problem.label.channel}. DTermKernel is for the channel D, and only for it."
            )
        covariance = KroneckerCovariance(*map(pt.as_tensor, self._factors(problem.mesh)))
        hyperparameters = hyperparameters_of(self.kernel)
        binding = Binding(
            model.prefix, problem, _name_of(self.kernel), _name_of(self.mean), hyperparameters, covariance
        )
        binding.hadron = checked_hadron(self.hadron_mass, self.particle)
        register(model, binding)
        mean = mean_on_mesh(self.mean, problem.mesh)
        binding.mean = binding.data("prior_mean", mean) if isinstance(mean, np.ndarray) else mean
        model.add_coord(model.name_for("point"), range(len(data)))
        # A kernel that is no covariance would otherwise show only as a NaN log-density.
        GaussianPrior.build(*_at_initial_point(model.root, binding))
        return binding

    def _factors(self, mesh: Mesh) -> tuple[Tensor, Tensor]:
        factors = self.kernel(mesh) if callable(self.kernel) else None
        if not isinstance(factors, tuple) or [getattr(factor, "ndim", None) for factor in factors] != [2, 2]:
            raise InputError(
                f"the kernel is {self.kernel!r}. Give ExtendedKernel(...), PaperKernel(...), or a function that takes "
                "a mesh and returns two matrices: the covariance among its vertices and that among its knots in t."
            )
        return factors


class MarginalDD(_Process):
    """A Gaussian process on the double distribution, integrated out against Gaussian data.

    `kernel` is one of ours, or any function from a mesh to two covariance matrices. `mean` is a function of
    (β, α, t), or None for zero. Both may hold random variables. Each constraint is a table row with its exact
    value, such as `{"n": 1, "k": 0, "t": 0, "value": 1}`. `mesh` defaults to the data's. With `mu` (GeV) the
    double distribution is in MS-bar at that scale, and the data may have several z. `hadron_mass` and `particle` are
    as for `fit`.
    """

    def marginal_likelihood(
        self, data: Observations, *, scatter: Tensor = 0.0, corrections: Mapping[str, Correction] | None = None
    ) -> Tensor:
        """Add the observed variable y ~ N(B g, B K Bᵀ + Σ + scatter² diag(error²)) to the current model.

        `scatter` is a number or a random variable: one for all points, or one for each. Each of `corrections`
        is integrated out too, and its value at each point joins the posterior under its name. With them the
        data may have several ts, and several ensembles if a weight depends on those.
        """
        if not hasattr(scatter, "owner"):
            scatter = np.float64(checked_value("scatter", scatter))
        binding = self._bind(data, corrections or {})
        binding.hyperparameters["scatter"] = scatter
        problem = binding.problem
        rows = binding.rows("rows", problem.rows.joined(problem.exact_rows))
        terms = [projected(self.kernel, problem.mesh, rows.plane), *_correction_terms(binding, corrections or {})]
        marginal = Marginal(
            grams=pt.stack([gram for gram, _ in terms]),
            kernels_t=pt.stack([kernel_t for _, kernel_t in terms]),
            mean=rows.plane @ binding.mean,
            scatter=pt.atleast_1d(pt.as_tensor(scatter)),
            error=binding.data("error", problem.error),
            covariance=binding.data("covariance", problem.covariance),
            index=rows.index,
            t_rows=rows.t,
            exact_values=binding.data("exact_values", problem.exact_values),
        )
        binding.marginal, model = marginal, pm.modelcontext(None)
        compressed = binding.compress(_terms_from_prior(model.root, marginal, len(data)))
        value = binding.data("value", data.value)
        return observe(marginal, compressed, value, model.name_for("point"), constrained=bool(problem.constraints))


def _tells_ensembles_apart(correction: Correction, data: Observations) -> bool:
    return bool(ensemble_columns_of(correction.weight)) and len(data.points.by_ensemble()) > 1


def _terms_from_prior(model: pm.Model, marginal: Marginal, points: int) -> list[tuple[Floats, Floats]]:
    """Draws of the signal's covariance, to choose a basis by; none where the dense form is to be used."""
    if not is_worth_compressing(points) or marginal.scatter.type.shape != (1,) or has_improper_prior(model):
        return []
    try:
        drawn = pm.draw([marginal.grams, marginal.kernels_t], BASIS_DRAWS, random_seed=0, **UNCOMPILED)
    except NotImplementedError:  # a prior of the user's that has only a density
        return []
    return list(zip(*drawn, strict=True))


def _correction_terms(binding: Binding, corrections: Mapping[str, Correction]) -> list[tuple[Tensor, Tensor]]:
    """Their covariance as Kronecker terms over the distinct rows of the data and the constraints."""
    if not corrections:
        return []
    problem = binding.problem
    labels = {
        name: binding.data(name, column) for name, column in labels_of_rows(problem, corrections.values()).items()
    }
    # Corrections that differ only in their weight share their terms.
    groups: dict[tuple[int, bool, bool], list[BoundCorrection]] = {}
    for name, correction in corrections.items():
        vanishes = is_pinned(correction, problem.label.channel)
        members = groups.setdefault((id(correction.kernel), vanishes, correction.matched), [])
        if members:
            gram, kernel_t = members[0][:2]
        else:
            plane = binding.data(
                "matched_rows" if correction.matched else "unmatched_rows", plane_of(correction, problem)
            )
            gram, kernel_t = projected(correction.kernel, problem.mesh, plane)
        weight = weighed(correction.weight, labels) * pt.ones_like(labels["z"])
        binding.corrections[name] = BoundCorrection(gram, kernel_t, weight, vanishes, correction)
        members.append(binding.corrections[name])

    terms, distinct = [], len(problem.rows.plane)
    # Zero rows and columns for the constraints, which hold for the double distribution alone.
    embedding = binding.data("embedding", np.eye(distinct + len(problem.constraints), distinct))
    for members in groups.values():
        gram, kernel_t, _, vanishes, _ = members[0]
        weights = sum(pt.outer(member.weight, member.weight) for member in members)
        terms.append((embedding @ (weights * gram[:-1, :-1]) @ embedding.T, kernel_t))
        if vanishes:
            # Conditioning on the value at the origin takes away a rank-one part, itself a Kronecker product.
            in_plane, in_t = pt.outer(gram[-1, :-1], gram[-1, :-1]), pt.outer(kernel_t[-1], kernel_t[-1])
            terms.append((-embedding @ (weights * in_plane / gram[-1, -1]) @ embedding.T, in_t / kernel_t[-1, -1]))
    return terms


class LatentDD(_Process):
    """The same process with the double distribution as an explicit variable, for any likelihood.

    The arguments are those of `MarginalDD`. The kernel must be positive semidefinite, as `PaperKernel` is not.
    NUTS then explores every vertex, which is far slower: use a coarse mesh.
    """

    def prior(self, data: Observations) -> Tensor:
        """Add `dd` to the current model, and return B · dd: the mean for your own likelihood of `data.value`."""
        if isinstance(self.kernel, PaperKernel) and not isinstance(self.kernel, GibbsKernel):
            raise InputError("PaperKernel is not always positive semidefinite, which LatentDD needs. Use GibbsKernel.")
        binding = self._bind(data, {})
        problem, kernel = binding.problem, binding.covariance
        if binding.prefix:
            raise InputError(
                "LatentDD cannot be one of several double distributions. Use MarginalDD, or one model each."
            )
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
        [], outputs, givens=list(zip(model.free_RVs, values, strict=True)), on_unused_input="ignore", **UNCOMPILED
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
