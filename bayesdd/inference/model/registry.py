"""The record of what a process put into a model: all that is needed to turn the model's trace into a posterior."""

import weakref
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pymc as pm
from threadpoolctl import threadpool_limits

from bayesdd.arrays import Floats, Tensor, is_symbolic
from bayesdd.basis.rows import Rows
from bayesdd.errors import InputError
from bayesdd.likelihood.compression import TOLERANCE, Compression
from bayesdd.likelihood.conditional import prior_covariance
from bayesdd.likelihood.density.marginal import Compressed
from bayesdd.likelihood.problem import Problem
from bayesdd.likelihood.sample import HyperparameterSample
from bayesdd.prior.terms import Terms


@dataclass(eq=False)
class RegisteredProcess:
    problem: Problem
    terms: Terms
    hyperparameters: dict[str, Tensor]
    names: dict[str, str]  # of the kernel and the mean
    prefix: str = ""  # the name of the nested model that holds the process
    latent: Tensor = None  # the explicit double distribution, if the model has one
    arrays: dict[str, tuple[Tensor, np.ndarray]] = field(default_factory=dict)

    def data(self, name: str, array: np.ndarray) -> Tensor:
        """An array as `pm.Data`, so that a model compiled for one fit serves the next. Giving it again replaces it."""
        if name in self.arrays:
            variable = self.arrays[name][0]
            variable.set_value(array.astype(variable.dtype))
        else:
            variable = pm.Data(f"dd_{name}", array)
        self.arrays[name] = variable, array
        return variable

    def rows(self, name: str, rows: Rows) -> Rows:
        return Rows(*(self.data(f"{name}_{part}", getattr(rows, part)) for part in ("plane", "index", "t")))

    @property
    def scatter(self) -> Tensor:
        return self.hyperparameters.get("scatter", 0.0)

    @property
    def expressions(self) -> list[Tensor]:
        """All that a sample of the hyperparameters needs evaluated; the last is the scatter."""
        found: list[Tensor] = []
        for term in self.terms.values():
            term.evaluated(found.append)
        return [*dict.fromkeys(filter(is_symbolic, found)), self.scatter]

    def samples(self, draws: Iterable[Sequence[Floats]]) -> Iterator[HyperparameterSample]:
        """From draws of the `expressions`."""
        expressions = self.expressions[:-1]
        for *values, scatter in draws:
            value_of = dict(zip(expressions, values, strict=True))
            terms = {name: term.evaluated(value_of.__getitem__) for name, term in self.terms.items()}
            yield HyperparameterSample(self.problem, terms, scatter)

    def compress(
        self, samples: Iterable[HyperparameterSample], tolerance: float = TOLERANCE
    ) -> tuple[Tensor, Compressed]:
        """Put the data into the model, compressed to a basis for these samples; with none, in the dense form.

        Returns the positions that are kept, and the compression.
        """
        problem, compression, total, count = self.problem, None, np.zeros(1), 0
        design = problem.design.take(np.arange(len(problem.data)))
        with threadpool_limits(1):
            for sample in samples:
                rows = design.functionals(sample.terms)
                total, count = total + prior_covariance(sample.terms, rows, rows), count + 1
            if count:
                compression = Compression.build(problem.covariance, problem.error, total / count, tolerance)
        self.problem = replace(problem, compressed=compression)
        arrays = Compressed.of(self.problem.compression, len(problem.constraints))._asdict()
        compressed = Compressed(*(self.data(f"compressed_{name}", array) for name, array in arrays.items()))
        return self.data("kept", self.problem.kept), compressed


_PROCESSES: weakref.WeakKeyDictionary[pm.Model, dict[str, RegisteredProcess]] = weakref.WeakKeyDictionary()


def register(model: pm.Model, process: RegisteredProcess) -> None:
    processes, process.prefix = _PROCESSES.setdefault(model.root, {}), model.prefix
    if process.prefix in processes or (processes and "" in (process.prefix, *processes)):
        raise InputError(
            "this model already has a double distribution. Put each of several in a nested model of its own: "
            "`with pm.Model(name=channel):`."
        )
    processes[process.prefix] = process
    model.add_coord(model.name_for("point"), range(len(process.problem.data)))


def processes_of(model: pm.Model) -> dict[str, RegisteredProcess]:
    if model not in _PROCESSES:
        raise InputError(
            "this model has no double distribution. Use the model that build_model returned, or call "
            "MarginalDD(...).marginal_likelihood(data) or LatentDD(...).prior(data) inside your own."
        )
    for process in _PROCESSES[model].values():
        for variable, array in process.arrays.values():
            if not np.array_equal(variable.get_value(borrow=True), array):
                raise InputError(
                    f"{variable.name} was changed after the model was built. Build a new one for new data."
                )
    return _PROCESSES[model]


def process_of(model: pm.Model, name: str | None = None) -> RegisteredProcess:
    processes = processes_of(model)
    if name is None and len(processes) == 1:
        return next(iter(processes.values()))
    if name not in processes:
        raise InputError(
            f"this model's double distributions are named {list(processes)}. Use sample_all(model), or pick one "
            "with from_trace(trace, model, name=...)."
        )
    return processes[name]
