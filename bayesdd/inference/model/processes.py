"""`MarginalDD` and `LatentDD`: the double distribution alone in a user's PyMC model, marginalised or explicit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesdd.basis.mesh import Mesh
from bayesdd.covariance.symbolic import coloured
from bayesdd.data.observations import Observations
from bayesdd.data.points import NUMERIC_COLUMNS
from bayesdd.errors import InputError, check_type, suggestion, warn
from bayesdd.inference.choosing import like_the_dd
from bayesdd.inference.model.building import add_process
from bayesdd.inference.specification import Specification
from bayesdd.likelihood.design import require_column
from bayesdd.likelihood.marginal import rows_as_data
from bayesdd.likelihood.physical_inputs import PhysicalInputs
from bayesdd.likelihood.problem import Problem, label_of
from bayesdd.prior.constraints import Constraint
from bayesdd.prior.formulas import arguments_of
from bayesdd.prior.hyperparameters import checked_value
from bayesdd.prior.kernels import GibbsKernel, Kernel, PaperKernel, hyperparameters_of
from bayesdd.prior.means import Mean
from bayesdd.prior.presets import nuisance_terms
from bayesdd.prior.terms import DD, Term, hyperparameter_names
from bayesdd.qcd.theory import Theory
from bayesdd.vocabulary.arrays import Tensor, is_symbolic
from bayesdd.vocabulary.labels import ENSEMBLE_COLUMNS

_POSITIONAL = ("z", "ts")
_COLUMNS = (*_POSITIONAL, *ENSEMBLE_COLUMNS)


@dataclass(frozen=True)
class Correction:
    """A systematic effect in the data, as a second, independent double distribution with zero prior mean.

    Each point gains its weight times what that double distribution gives for it. Pass corrections to
    `MarginalDD.marginal_likelihood`. `Term` does the same and more, and also serves `fit`.

    Parameters
    ----------
    kernel
        The prior covariance of the second double distribution.
    weight
        A function `weight(z, ts)` of arrays, with z in fm, which may hold random variables. It also gets `spacing`
        (fm), `pion_mass` (GeV) or `box` (fm) if it has an argument of that name without a default, as in
        `lambda pion_mass: pion_mass**2 - 0.135**2`. The data may then be of several ensembles. A result that names none
        of the weight's columns is that without this term, so write the weight to vanish at the physical point.
    vanishes_at_origin
        Whether the term is exactly zero at ν = ν̄ = t = 0, as any correction to a reduced ratio must be.
    matched
        Whether it is a change of the double distribution itself, and so reaches each z as that does.
    """

    kernel: Kernel
    weight: Callable[..., Tensor]
    vanishes_at_origin: bool = field(default=False, kw_only=True)
    matched: bool = field(default=False, kw_only=True)


@dataclass(frozen=True)
class _Process:
    kernel: Kernel
    _: KW_ONLY
    mean: Mean | None = None
    constraints: Sequence[Constraint] = ()
    mesh: Mesh | None = None
    mu: float | None = None
    physical_mass: float = PhysicalInputs.physical_mass
    hadron_mass: float | None = None
    particle: int = PhysicalInputs.particle
    matching: str = Theory.matching
    alpha_s: float = Theory.alpha_s
    active_flavours: int | str = Theory.active_flavours

    def _add(self, data: Observations, corrections: Mapping[str, Correction], scatter: Tensor = None) -> Tensor:
        """Without a scatter, the double distribution is explicit."""
        for name, correction in corrections.items():
            if name == DD or not isinstance(correction, Correction):
                raise InputError(f"corrections[{name!r}] must be a Correction, under another name than {DD!r}.")
        has_effects = any(_ensemble_columns(each.weight) for each in corrections.values())
        label = label_of(
            data, self.mu, all_ts=bool(corrections), all_ensembles=has_effects and len(data.points.by_ensemble()) > 1
        )
        inputs = PhysicalInputs(physical_mass=self.physical_mass, hadron_mass=self.hadron_mass, particle=self.particle)  # type: ignore[arg-type]
        theory = Theory(matching=self.matching, alpha_s=self.alpha_s, active_flavours=self.active_flavours)
        problem = Problem.build(data, label, self.mesh, self.constraints, theory, inputs, with_hyperpriors=True)
        terms = {DD: Term(self.kernel, mean=self.mean, physical=True)}
        terms |= {name: _term_of(correction, problem) for name, correction in corrections.items()}
        if named := [name for term in terms.values() for name, needed in hyperparameter_names(term).items() if needed]:
            raise InputError(f"a kernel or a mean needs {named[0]!r}. Give it that value itself, or use build_model.")
        values = hyperparameters_of(self.kernel) | ({} if scatter is None else {"scatter": scatter})
        settings = {"kernel": _name_of(self.kernel), "mean": _name_of(self.mean), "warnings": []}
        specification = Specification(problem, terms | dict(nuisance_terms(data.points)), {}, {})
        variable = add_process(specification, values, settings, is_latent=scatter is None)
        for name in corrections:
            columns = variable.owner.op.record.terms[name].weight.columns
            if "position" not in columns and all(len(np.unique(data.points[each])) == 1 for each in columns):
                settings["warnings"].append(like_the_dd(name))  # type: ignore[attr-defined]
        return variable


class MarginalDD(_Process):
    """A Gaussian process on the double distribution for your own PyMC model, integrated out against Gaussian data.

    The sampler sees only the hyperparameters. Call `marginal_likelihood` inside the model, and then `sample`.

    Parameters
    ----------
    kernel
        The prior covariance: one of ours, such as `ExtendedKernel`, or any function from a `Mesh` to the
        covariance among its vertices and that among its knots in t. It may hold random variables.
    mean
        The prior mean as a function of (β, α, t), which may hold random variables, or None for zero.
    mu
        A scale in GeV. With it the double distribution is in MS-bar at that scale, and the data may have
        several z.
    physical_mass
        The physical pion mass in GeV, for data of several ensembles.
    constraints
        Table rows with exact values: `[{"n": 1, "k": 0, "t": 0, "value": 1}]` imposes A_{1,0}(0) = 1.
    mesh
        The `Mesh` that holds the double distribution; by default the one that the data were read with.
    hadron_mass, particle
        The hadron's mass in GeV, and its number in the Particle Data Group's scheme; by default a proton's. The
        mass tells which Compton form factors are `unphysical`, and the number goes into an LHAPDF set.
    matching
        "two-loop" matches at μ₀ = 4ħc/z and then evolves, all at two loops. The others have one loop: "resummed"
        matches at μ₀ = ħc/z, as the paper does, and "fixed-order" at 2 GeV.
    alpha_s
        The strong coupling at 2 GeV, from 0.15 to 0.5.
    active_flavours
        3, 4 or 5 at every scale, or "variable", with thresholds at 1.27 and 4.18 GeV.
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
        return self._add(data, corrections or {}, scatter)


class LatentDD(_Process):
    """The process of `MarginalDD` with the double distribution as an explicit variable, for any likelihood.

    The kernel must be positive semidefinite, which `PaperKernel` is not. NUTS explores every vertex of the mesh, which
    is far slower, so use a coarse mesh.

    Parameters
    ----------
    kernel
        The prior covariance: one of ours, such as `ExtendedKernel`, or any function from a `Mesh` to the
        covariance among its vertices and that among its knots in t. It may hold random variables.
    mean
        The prior mean as a function of (β, α, t), which may hold random variables, or None for zero.
    mu
        A scale in GeV. With it the double distribution is in MS-bar at that scale, and the data may have
        several z.
    physical_mass
        The physical pion mass in GeV, for data of several ensembles.
    constraints
        Table rows with exact values: `[{"n": 1, "k": 0, "t": 0, "value": 1}]` imposes A_{1,0}(0) = 1.
    mesh
        The `Mesh` that holds the double distribution; by default the one that the data were read with.
    hadron_mass, particle
        The hadron's mass in GeV, and its number in the Particle Data Group's scheme; by default a proton's. The
        mass tells which Compton form factors are `unphysical`, and the number goes into an LHAPDF set.
    matching
        "two-loop" matches at μ₀ = 4ħc/z and then evolves, all at two loops. The others have one loop: "resummed"
        matches at μ₀ = ħc/z, as the paper does, and "fixed-order" at 2 GeV.
    alpha_s
        The strong coupling at 2 GeV, from 0.15 to 0.5.
    active_flavours
        3, 4 or 5 at every scale, or "variable", with thresholds at 1.27 and 4.18 GeV.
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
        if pm.modelcontext(None).prefix or any(nuisance_terms(data.points)):
            raise InputError(
                "LatentDD cannot be one of several double distributions, and has no nuisances for the columns of "
                "relative errors. Use MarginalDD."
            )
        white = self._add(data, {})
        problem, term = white.owner.op.record.problem, white.owner.op.record.terms[DD]
        dd = coloured(term.covariance, white) + (0 if term.mean is None else term.mean)
        if problem.constraints:
            # Matheron's rule: f + K Aᵀ (A K Aᵀ)⁻¹ (c - A f).
            exact = rows_as_data(problem.exact_design.dd_rows)
            missing = problem.values[problem.exact] - exact.apply(dd)
            columns = term.covariance.apply(exact.apply_transpose(np.eye(len(problem.constraints))))
            dd += pt.tensordot(pt.linalg.solve(exact.apply(columns), missing, assume_a="pos"), columns, 1)
        rows = rows_as_data(problem.design.dd_rows.take(np.arange(len(data))))
        return rows.apply(pm.Deterministic(DD, dd, dims=("vertex", "t")))


def _ensemble_columns(weight: Callable[..., Tensor]) -> list[str]:
    return [name for name, is_needed in arguments_of(weight).items() if is_needed and name in ENSEMBLE_COLUMNS]


def _term_of(correction: Correction, problem: Problem) -> Term:
    """An argument of its weight that names no column gets z if it is the first, and ts if it is the second."""
    check_type("a correction's weight", correction.weight, Callable, "a function, such as lambda z, ts: z**2")
    arguments, of_ensemble = arguments_of(correction.weight), _ensemble_columns(correction.weight)
    needed = [name for name in arguments if arguments[name]]
    is_positional = len(needed) <= len(_POSITIONAL) and not of_ensemble
    columns = {}
    for position, name in enumerate([*arguments, "_z", "_ts"][:2] if is_positional else needed):
        is_named = name in (_POSITIONAL if is_positional else _COLUMNS)
        if not is_named and position >= len(_POSITIONAL):
            raise InputError(f"a correction's weight has the argument {name!r}. {suggestion(name, _COLUMNS)}")
        columns[name] = name if is_named else _POSITIONAL[position]
        if not is_named and name in NUMERIC_COLUMNS:
            text = f"the argument {name} of a correction's weight gets the column {columns[name]}, by its position."
            warn("weight-by-position", f"{text} Rename it; or, for the column {name}, use a bayesdd.Term.")
    for name in of_ensemble:
        require_column(problem.data.points, name, problem.data.points[name])

    def weight(z: Tensor, ts: Tensor, spacing: Tensor, pion_mass: Tensor, box: Tensor) -> Tensor:
        given = dict(zip(_COLUMNS, (z, ts, spacing, pion_mass, box), strict=True))
        values = {name: given[column] for name, column in columns.items()}
        return correction.weight(*values.values()) if is_positional else correction.weight(**values)

    return Term(
        correction.kernel,
        weight,
        matched=bool(correction.matched),
        vanishes_at_origin=bool(correction.vanishes_at_origin),
        data_only=not (problem.label.physical and of_ensemble),
    )


def _name_of(function: object) -> str:
    return "zero" if function is None else getattr(function, "__name__", type(function).__name__)
