"""Matching and evolution of 1000 replicas on the release grid."""

from pathlib import Path

import numpy as np
from scipy import interpolate

import bayesdd
from analysis.benchmarks.common import paper_sized_data, timed
from bayesdd import qcd
from bayesdd.basis.quadrature import piecewise_rule
from bayesdd.qcd.constants import C_F
from bayesdd.qcd.theory import Theory

X, XI, T = np.linspace(0, 1, 100), [0, 0.25, 0.5, 0.75, 1], np.linspace(0, -1.4, 8)
NU, STEPS = 600 * np.linspace(0, 1, 200) ** 2, 10
U, DU = piecewise_rule(np.linspace(0, 1, 5), 16)
FINE_NU, FINE_WEIGHTS = piecewise_rule(NU, 6)


def convolutions(values, xi):
    """B ⊗ F and L ⊗ F from a spline through the 200 values, which run along the last axis."""
    bar, weights = U**3, 3 * U**2 * DU
    phase = np.outer(NU * xi, bar)
    shrunk = interpolate.CubicSpline(NU, values, axis=-1)(np.outer(NU, 1 - bar))
    subtracted = np.cos(phase) * shrunk - values[..., None]
    spread = (bar * np.sinc(phase / np.pi) * shrunk) @ weights
    b = subtracted @ (2 * (1 - bar) / bar * weights) + spread - values / 2
    return b, subtracted @ (4 * np.log(bar) / bar * weights) - 2 * spread + values


BY_SPLINES = (lambda f: convolutions(f, 0.5)[0]), (lambda f: convolutions(f, 0.5)[1])


def papers_route(values, change, apply_b, apply_l, to_x):
    """Matching, RK4 in the evolution time, and the inverse Fourier transform, all at one loop."""
    (((time, _),),) = change.steps
    if change.matching:  # P₀ = C_F B and K₁ = -C_F (L + B)
        (of_k1, _), (of_p0, _) = change.matching
        values = values + C_F * ((of_p0 - of_k1) * apply_b(values) - of_k1 * apply_l(values))
    step = C_F * time / STEPS
    for _ in range(STEPS):
        slopes = [apply_b(values)]
        for fraction in 0.5, 0.5, 1:
            slopes.append(apply_b(values + fraction * step * slopes[-1]))
        values = values + step / 6 * np.dot([1, 2, 2, 1], slopes)
    return to_x @ values


def inverse_fourier(x):
    return (
        2
        / np.pi
        * (np.cos(np.outer(x, FINE_NU)) * FINE_WEIGHTS)
        @ interpolate.CubicSpline(NU, np.eye(len(NU)))(FINE_NU)
    )


def errors_against_apfel():
    path = Path(__file__).parents[2] / "tests/reference/evolution.csv"
    table = np.genfromtxt(path, delimiter=",", names=True, dtype=["U5"] + [float] * 4)
    rows, model = (
        table[(table["combination"] == "minus") & (table["xi"] == 0.5)],
        qcd.Radyushkin(small_beta_power=0, large_beta_power=3),
    )

    def initial(x):
        return qcd.model_gpd(model, x, xi=0.5, combination="-")

    x, weights = piecewise_rule(np.linspace(0, 1, 201), 8)
    values = np.cos(np.outer(NU, x)) @ (weights * initial(x))
    theirs = papers_route(values, Theory(matching="resummed").evolution(1, 2), *BY_SPLINES, inverse_fourier(rows["x"]))
    ours = qcd.evolve(initial, rows["x"], xi=0.5, combination="-", mu0=1, mu=2)
    return [np.abs(each - rows["evolved"]).max() for each in (ours, theirs)]


def against_the_papers_route():
    posterior, at_two_loops = (
        bayesdd.fit(paper_sized_data(), "fixed", matching=each) for each in ("resummed", "two-loop")
    )
    gpd, seconds = timed(lambda: posterior.gpd(X, XI, T, mu=2))
    _, two_loops = timed(lambda: at_two_loops.gpd(X, XI, T, mu=2))
    curves, change, to_x = (
        gpd.size // len(X),
        Theory(matching="resummed").match(posterior.label.z, 2),
        inverse_fourier(X),
    )
    # The route is given its amplitudes for nothing, and is timed on a sample of the curves.
    sample = [posterior.ioffe(nu, nu / 2, -0.8).values[0, :20] for nu in NU]
    _, literal = timed(lambda: [papers_route(each, change, *BY_SPLINES, to_x) for each in np.transpose(sample)])
    (b, log), setup = timed(lambda: convolutions(np.eye(len(NU)), 0.5))
    _, tuned = timed(
        lambda: [papers_route(each, change, lambda f: f @ b, lambda f: f @ log, to_x) for each in np.transpose(sample)]
    )
    literal, tuned = literal * curves / 20, tuned * curves / 20 + len(XI) * setup
    errors = errors_against_apfel()
    return {
        "bayesdd, set-up included": f"{seconds:.1f} s; error {errors[0]:.0e}",
        "bayesdd at two loops, with the splines' rows at hand": f"{two_loops:.1f} s",
        "the paper's route, replica by replica": f"{literal:.0f} s: {literal / seconds:.0f} times as long; error "
        f"{errors[1]:.0e}",
        "the same with its kernels as matrices": f"{tuned:.0f} s: {tuned / seconds:.0f} times as long",
    }
