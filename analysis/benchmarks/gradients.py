"""The cost of one log-density gradient."""

from functools import partial

import numpy as np
import pymc as pm
from pymc.pytensorf import join_nonshared_inputs, rewrite_pregrad

import bayesdd
from analysis.benchmarks.common import best_times, paper_sized_data
from analysis.benchmarks.plain_pymc import arrays_of, extended_kernel, paper_kernel, plain_model
from bayesdd.inference.model.log_density import LogDensity


def against_plain_pymc():
    data, results = paper_sized_data(), {}
    for name, kernel in {"extended": extended_kernel, "paper": paper_kernel}.items():
        model = plain_model(kernel, **arrays_of(data))
        start = model.initial_point()
        (logp,), position = join_nonshared_inputs(start, [model.logp()], model.value_vars)
        plain = pm.compile([position], [logp, pm.gradient(rewrite_pregrad(logp), [position])], mode="NUMBA").vm.jit_fn
        compiled = LogDensity(bayesdd.build_model(data, kernel=name)).with_gradient()
        # Both at the centres of the priors.
        at = np.array([start[variable.name] for variable in model.value_vars])
        ours, theirs = 1e3 * best_times(partial(compiled, at), partial(plain, at), number=100)
        results[f"kernel {name}"] = f"{ours:.2f} ms, and plain PyMC {theirs:.2f} ms: {theirs / ours:.1f} times as long"
    return results
