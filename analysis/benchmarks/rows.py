"""The matrix B for paper-sized data."""

import numpy as np
from scipy import integrate, interpolate

from analysis.benchmarks.common import paper_sized_data, timed
from bayesdd import Mesh
from bayesdd.data.design_matrix import rows_of
from bayesdd.qcd import changed_rows

SUPPORT, SLICES, SAMPLE = 5, 20, 300


def cardinal(knots, index):
    return interpolate.CubicSpline(knots, np.arange(len(knots)) == index)


def papers_entry(mesh, nu, nubar, t, i, j, k):
    """Support of ±5 vertices, β by quad on 20 slices in α, then α through a spline. Its 1D splines favour it."""
    if abs(t - mesh.t[k]) > SUPPORT * (mesh.t[1] - mesh.t[0]):
        return 0.0
    beta_knots, alpha_knots = mesh.beta_splines.x, mesh.alpha_splines.x
    in_beta, in_alpha = cardinal(beta_knots, i), cardinal(alpha_knots, j)
    low, high = beta_knots[np.clip([i - SUPPORT, i + SUPPORT], 0, mesh.n_beta - 1)]
    alpha = np.linspace(*alpha_knots[np.clip([j - SUPPORT, j + SUPPORT], 0, mesh.n_alpha - 1)], SLICES)
    slices = [integrate.quad(lambda b: np.cos(b * nu) * in_beta(b), low, np.clip(1 - a, low, high))[0] for a in alpha]
    spline = interpolate.CubicSpline(alpha, slices * in_alpha(alpha) * np.cos(alpha * nubar))
    return 2 * spline.integrate(alpha[0], alpha[-1]) * cardinal(mesh.t, k)(t)


def exact_entry(mesh, nu, nubar, t, i, j, k):
    """Adaptive quadrature in both directions."""
    in_beta, in_alpha = cardinal(mesh.beta_splines.x, i), cardinal(mesh.alpha_splines.x, j)

    def across(alpha):
        inner = [knot for knot in in_beta.x if 0 < knot < 1 - alpha]
        line = integrate.quad(lambda b: np.cos(b * nu) * in_beta(b), 0, 1 - alpha, points=inner or None, limit=200)[0]
        return line * in_alpha(alpha) * np.cos(alpha * nubar)

    breaks = np.union1d(in_alpha.x, 1 - in_beta.x)[1:-1]
    return 2 * integrate.quad(across, 0, 1, points=breaks, limit=200)[0] * cardinal(mesh.t, k)(t)


def against_the_papers_recipe():
    data, rng, mesh = paper_sized_data(), np.random.default_rng(0), Mesh()
    changed_rows._amplitude.cache_clear()
    rows, seconds = timed(lambda: rows_of(data.points, mesh, data.label))
    kinematics = np.column_stack([data.points[name] for name in ("nu", "nubar", "t")])
    sample = rng.integers([len(data), *mesh.shape], size=(SAMPLE, 3))
    arguments = [(*kinematics[row], round(29 * mesh.beta[v]), round(14 * mesh.alpha[v]), k) for row, v, k in sample]
    theirs, sample_seconds = timed(lambda: np.array([papers_entry(mesh, *each) for each in arguments]))
    whole = sample_seconds / SAMPLE * len(np.unique(kinematics.round(9), axis=0)) * np.prod(mesh.shape)
    ours = np.array([rows.plane[rows.index[row], vertex] * rows.t[row, k] for row, vertex, k in sample])
    largest = np.argsort(-np.abs(ours))[:8]
    exact = np.array([exact_entry(mesh, *arguments[position]) for position in largest])
    errors = [np.abs(values[largest] / exact - 1).max() for values in (ours, theirs)]
    return {
        "bayesdd": f"{1e3 * seconds:.0f} ms; relative error {errors[0]:.0e}",
        "the paper's recipe, scaled up": f"{whole:.0f} s: {whole / seconds:.0e} times as long; relative error "
        f"{errors[1]:.0e}",
    }
