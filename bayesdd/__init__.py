"""Generalized parton distributions from lattice QCD, by Gaussian-process inference on double distributions.

The names below are the whole public interface. They load on first use, so that `import bayesdd` is instant
and a closed-form fit never imports PyMC.
"""

import importlib
from typing import TYPE_CHECKING, Any

from bayesdd.errors import BayesddError, BayesddWarning, ExtrapolationWarning, InputError
from bayesdd.version import __version__

if TYPE_CHECKING:
    from bayesdd import lattice, plots, qcd
    from bayesdd.basis.mesh import Mesh
    from bayesdd.data.from_arrays import from_arrays
    from bayesdd.data.interop import to_gvar
    from bayesdd.data.io import read, write
    from bayesdd.data.observations import Observations, combine
    from bayesdd.inference.corrections import Correction
    from bayesdd.inference.fit import fit
    from bayesdd.inference.kernels import DTermKernel, GibbsKernel, PaperKernel
    from bayesdd.inference.model import build_model
    from bayesdd.inference.nuts import sample, sample_all
    from bayesdd.inference.posterior import Posterior, load
    from bayesdd.inference.processes import LatentDD, MarginalDD
    from bayesdd.inference.traces import from_trace
    from bayesdd.results.observables import dipole, large_t_ratio, positivity
    from bayesdd.results.release import write_release
    from bayesdd.results.sensitivity import prior_sensitivity
    from bayesdd.studies.simulated_correlators import simulate_correlators
    from bayesdd.studies.simulation import simulate

_HOMES = {
    "basis.mesh": ["Mesh"],
    "data.from_arrays": ["from_arrays"],
    "data.interop": ["to_gvar"],
    "data.io": ["read", "write"],
    "data.observations": ["Observations", "combine"],
    "inference.fit": ["fit"],
    "inference.kernels": ["DTermKernel", "GibbsKernel", "PaperKernel"],
    "inference.model": ["build_model"],
    "inference.nuts": ["sample", "sample_all"],
    "inference.corrections": ["Correction"],
    "results.sensitivity": ["prior_sensitivity"],
    "inference.posterior": ["Posterior", "load"],
    "inference.processes": ["LatentDD", "MarginalDD"],
    "inference.traces": ["from_trace"],
    "results.observables": ["dipole", "large_t_ratio", "positivity"],
    "studies.simulation": ["simulate"],
    "studies.simulated_correlators": ["simulate_correlators"],
    "results.release": ["write_release"],
}
_SUBPACKAGES = ["lattice", "plots", "qcd"]

__all__ = [
    "BayesddError",
    "BayesddWarning",
    "Correction",
    "DTermKernel",
    "ExtrapolationWarning",
    "GibbsKernel",
    "InputError",
    "LatentDD",
    "MarginalDD",
    "Mesh",
    "Observations",
    "PaperKernel",
    "Posterior",
    "__version__",
    "build_model",
    "combine",
    "dipole",
    "fit",
    "from_arrays",
    "from_trace",
    "large_t_ratio",
    "lattice",
    "load",
    "plots",
    "positivity",
    "prior_sensitivity",
    "qcd",
    "read",
    "sample",
    "sample_all",
    "simulate",
    "simulate_correlators",
    "to_gvar",
    "write",
    "write_release",
]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return importlib.import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
