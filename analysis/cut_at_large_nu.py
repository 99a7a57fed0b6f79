"""The share of the paper's hyperparameters that its cut at ν = 30 discards, and what that depends on."""

import warnings

import numpy as np
from scipy.stats import qmc

import bayesdd
from bayesdd.data.design_matrix import rows_of
from bayesdd.data.grids import grid_points
from bayesdd.likelihood.conditional import Conditional
from bayesdd.prior.bound_terms import BoundTerm
from bayesdd.prior.hyperparameters import baseline, paper_ranges
from bayesdd.prior.kernels import covariance_of, named_kernel
from bayesdd.prior.terms import DD

warnings.simplefilter("ignore", bayesdd.BayesddWarning)


def discarded(data, sets=512):
    mesh, channel, covariance = data.mesh, data.label.channel, data.covariance
    rows, cut = (
        rows_of(each, mesh, data.label) for each in (data.points, grid_points(channel, {"nu": 30, "t": -0.8})[0])
    )

    def band(values):
        terms = {DD: BoundTerm(covariance_of(named_kernel("paper", channel, values), mesh).clipped)}
        return Conditional(terms, {DD: rows}, data.value, covariance).mean_and_sd({DD: cut})[1].item()

    ranges, limit = paper_ranges(channel), 1.5 * band(baseline(channel, mesh))
    drawn = qmc.scale(qmc.Sobol(len(ranges), seed=0).random(sets), *np.transpose(list(ranges.values())))
    return np.mean([band(dict(zip(ranges, values, strict=True))) > limit for values in drawn])


for channel, floor in ("H+", 1e-3), ("H-", 1e-3), ("H-", 1e-4), ("H-", 1 / 58):
    mesh = bayesdd.Mesh(beta_floor=floor)
    cases = {
        "simulated amplitudes": bayesdd.simulate(channels=[channel], separations=[6], ts=[3], mesh=mesh),
        "HadStruc's moments": bayesdd.read("hadstruc", mesh=mesh).select(channel=channel, ts=3),
        "no information": bayesdd.from_arrays(channel=channel, nu=1, value=[0], error=1e6, mesh=mesh),
    }
    print(
        f"{channel}, beta_floor = {floor:.2g}:",
        "; ".join(f"{name} {discarded(data):.0%}" for name, data in cases.items()),
    )
