"""The double distribution as a Gaussian process inside a user's PyMC model, marginalised or explicit."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayesdd.arrays import Tensor, is_symbolic
from bayesdd.basis.mesh import Mesh
from bayesdd.channels import CHANNELS
from bayesdd.covariance.symbolic import coloured
from bayesdd.data.design_matrix import origin_row
from bayesdd.data.observations import Observations
from bayesdd.docstrings import documented
from bayesdd.errors import InputError
from bayesdd.inference.model.evaluation import UNCOMPILED
from bayesdd.inference.model.likelihood import add_marginal_likelihood
from bayesdd.inference.model.registry import RegisteredProcess, register
from bayesdd.inference.model.weights import as_formula, ensemble_columns_of
from bayesdd.likelihood.draws import STATISTICS
from bayesdd.likelihood.problem import PhysicalInputs, Problem, label_of
from bayesdd.prior.constraints import Constraint
from bayesdd.prior.corrections import JOINT_TERMS, Correction
from bayesdd.prior.hyperparameters import checked_value
from bayesdd.prior.kernels import (
    BuiltInKernel,
    DTermKernel,
    GibbsKernel,
    Kernel,
    PaperKernel,
    covariance_of,
    hyperparameters_of,
)
from bayesdd.prior.means import Mean, mean_on_mesh
from bayesdd.prior.terms import DD, Term
from bayesdd.qcd.theory import Theory

_RESERVED_NAMES = (DD, "y", "replicated", "scatter", "log_likelihood", *STATISTICS)


@dataclass(frozen=True)
class _Process:
    kernel: Kernel
    _: KW_ONLY
    mean: Mean | None = None
    constraints: Sequence[Constraint] = ()
    mesh: Mesh | None = None
    mu: float | None = None
    physical_mass: float = PhysicalInputs.physical_mass
    hadron_mass: float = PhysicalInputs.hadron_mass
    particle: int = PhysicalInputs.particle
    matching: str = Theory.matching

    def _register(self, data: Observations, corrections: Mapping[str, Correction]) -> RegisteredProcess:
        for name, correction in corrections.items():
            if name in _RESERVED_NAMES or not isinstance(correction, Correction):
                raise InputError(
                    f"corrections[{name!r}] must be a Correction, under another name than {_RESERVED_NAMES}."
                )
        has_effects = any(ensemble_columns_of(each.weight) for each in corrections.values())
        label = label_of(
            data, self.mu, all_ts=bool(corrections), all_ensembles=has_effects and len(data.points.by_ensemble()) > 1
        )
        inputs = PhysicalInputs(physical_mass=self.physical_mass, hadron_mass=self.hadron_mass, particle=self.particle)
        theory = Theory(matching=self.matching)
        problem = Problem.build(data, label, self.mesh, self.constraints, theory, inputs, with_hyperpriors=True)
        is_d_term = CHANNELS[label.channel].is_d_term
        if isinstance(self.kernel, BuiltInKernel) and isinstance(self.kernel, DTermKernel) != is_d_term:
            raise InputError(f"the channel is {label.channel}. DTermKernel is for the channel D, and only for it.")
        terms = {DD: Term(covariance_of(self.kernel, problem.mesh), mean=mean_on_mesh(self.mean, problem.mesh))}
        terms |= {name: _term_of(name, correction, problem) for name, correction in corrections.items()}
        names = {"kernel": _name_of(self.kernel), "mean": _name_of(self.mean)}
        process = RegisteredProcess(problem, terms, hyperparameters_of(self.kernel), names)
        register(pm.modelcontext(None), process)
        _check_at_initial_point(pm.modelcontext(None).root, process)
        return process


@documented
class MarginalDD(_Process):
    """A Gaussian process on the double distribution for your own PyMC model, integrated out against Gaussian data.

    The sampler sees only the hyperparameters. Call `marginal_likelihood` inside the model, and then `sample`.

    Parameters
    ----------
    $process $constraints $fit_mesh $hadron_mass_and_particle $matching
    """

    def marginal_likelihood(
        self, data: Observations, *, scatter: Tensor = 0.0, corrections: Mapping[str, Correction] | None = None
    ) -> Tensor:
        """Add the observed variable y ~ N(B g, B K Bᵀ + Σ + scatter² diag(error²)) to the current model.

        Here B takes a double distribution to the data, g and K are its prior mean and covariance, and Σ is the
        covariance of the data.

        Parameters
        ----------
        data
            The observations of one channel.
        scatter
            Further independent noise, in units of each point's error. It is a number or a random variable: one for all
            points, or one for each.
        corrections
            Named instances of `Correction`. Each is integrated out too, and its value at each point joins the posterior
            under its name. With them the data may have several ts, and several ensembles if a weight depends on those.

        Returns
        -------
        TensorVariable
            The observed variable y.
        """
        if not is_symbolic(scatter):
            scatter = np.float64(checked_value("scatter", scatter))
        process = self._register(data, corrections or {})
        process.hyperparameters["scatter"] = scatter
        return add_marginal_likelihood(process)


@documented
class LatentDD(_Process):
    """The process of `MarginalDD` with the double distribution as an explicit variable, for any likelihood.

    The kernel must be positive semidefinite, which `PaperKernel` is not. NUTS explores every vertex of the mesh, which
    is far slower, so use a coarse mesh.

    Parameters
    ----------
    $process $constraints $fit_mesh $hadron_mass_and_particle $matching
    """

    def prior(self, data: Observations) -> Tensor:
        """Add the double distribution to the current model, as the variable `dd`.

        Parameters
        ----------
        data
            The observations of one channel.

        Returns
        -------
        TensorVariable
            What `dd` predicts for each point. Use it as the mean in your own likelihood of `data.value`.
        """
        if isinstance(self.kernel, PaperKernel) and not isinstance(self.kernel, GibbsKernel):
            raise InputError("PaperKernel is not always positive semidefinite, which LatentDD needs. Use GibbsKernel.")
        process = self._register(data, {})
        problem, term = process.problem, process.terms[DD]
        if process.prefix:
            raise InputError(
                "LatentDD cannot be one of several double distributions. Use MarginalDD, or one model each."
            )
        pm.modelcontext(None).add_coords({"vertex": range(len(problem.mesh.beta)), "t": problem.mesh.t})
        dd = coloured(term.covariance, pm.Normal("dd_white", dims=("vertex", "t")))
        if term.mean is not None:
            dd += term.mean
        if problem.constraints:
            # Matheron's rule: f + K Aᵀ (A K Aᵀ)⁻¹ (c - A f).
            exact = process.rows("exact", problem.design.matched.take(problem.exact))
            missing = process.data("exact_values", problem.values[problem.exact]) - exact.apply(dd)
            columns = term.covariance.apply(exact.apply_transpose(np.eye(len(problem.constraints))))
            dd += pt.tensordot(pt.linalg.solve(exact.apply(columns), missing, assume_a="pos"), columns, 1)
        process.latent = pm.Deterministic(DD, dd, dims=("vertex", "t"))
        return process.rows("rows", problem.design.matched.take(np.arange(len(data)))).apply(process.latent)


def _term_of(name: str, correction: Correction, problem: Problem) -> Term:
    # An odd channel's amplitudes are zero at the origin already.
    vanishes = correction.vanishes_at_origin and CHANNELS[problem.label.channel].is_even
    origin = origin_row(problem.mesh, problem.label.channel) if vanishes else None
    return Term(
        covariance_of(correction.kernel, problem.mesh, origin),
        as_formula(correction.weight, problem.data.points),
        rows="matched" if correction.matched else "unmatched",
        seen_by="ensembles" if problem.label.physical and ensemble_columns_of(correction.weight) else "data",
        part=JOINT_TERMS[name].part if name in JOINT_TERMS else name,
    )


def _check_at_initial_point(model: pm.Model, process: RegisteredProcess) -> None:
    """A kernel that is no covariance would otherwise show only as a NaN log-density."""
    start = pm.initial_point.make_initial_point_expression(
        free_rvs=model.free_RVs, rvs_to_transforms=model.rvs_to_transforms, initval_strategies={}
    )
    outputs, givens = list(map(pt.as_tensor, process.expressions)), list(zip(model.free_RVs, start, strict=True))
    (sample,) = process.samples(
        [pytensor.function([], outputs, givens=givens, on_unused_input="ignore", **UNCOMPILED)()]
    )
    vertices, knots = process.problem.mesh.shape
    for term in sample.terms.values():
        if term.covariance.shape != ((vertices, vertices), (knots, knots)):
            raise InputError(
                f"the kernel's matrices have the shapes {term.covariance.shape}, but the mesh has {vertices} vertices "
                f"and {knots} knots in t. Build them from mesh.beta, mesh.alpha and mesh.t."
            )
        if term.mean is not None and not np.isfinite(term.mean).all():
            raise InputError("the prior mean is not finite at every vertex. Check it at the edges of the triangle.")
        term.covariance.clipped()


def _name_of(function: object) -> str:
    return "zero" if function is None else getattr(function, "__name__", type(function).__name__)
