import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, interpolate

from bayesdd.basis.functionals import amplitude_row, dd_rows, gpd_rows, moment_row
from bayesdd.basis.mesh import Mesh
from bayesdd.errors import InputError

MESH = Mesh()
BETA_KNOTS, ALPHA_KNOTS = np.linspace(0, 1, 30), np.linspace(0, 1, 15)
# White noise, the roughest function that the mesh can hold.
DD = np.random.default_rng(1).normal(size=226)
SQUARE = np.zeros((30, 15))
SQUARE[np.add.outer(BETA_KNOTS, ALPHA_KNOTS) <= 1 + 1e-12] = DD
# FITPACK's interpolating bicubic is the same not-a-knot spline, from other code.
SURFACE = interpolate.RectBivariateSpline(BETA_KNOTS, ALPHA_KNOTS, SQUARE)


def adaptive_triangle_integral(weight):
    unit_nodes, unit_weights = np.polynomial.legendre.leggauss(24)

    def over_beta(alpha):
        # β inside and α outside: the opposite order to the library's.
        ends = np.append(BETA_KNOTS[1 - alpha > BETA_KNOTS], 1 - alpha)
        half = np.diff(ends)[:, None] / 2
        beta = ends[:-1, None] + half * (1 + unit_nodes)
        return np.sum(half * unit_weights * weight(beta, alpha) * SURFACE.ev(beta, alpha))

    points = np.union1d(ALPHA_KNOTS, 1 - BETA_KNOTS)[1:-1]
    return integrate.quad(over_beta, 0, 1, points=points, epsabs=1e-13, epsrel=1e-12, limit=500)[0]


def integral_over_x(weight, xi, combination):
    """∫ weight(x) F(x, ξ) over x ≥ 0, on pieces where the GPD is a polynomial."""
    beta = np.concatenate([BETA_KNOTS, BETA_KNOTS, 1 - ALPHA_KNOTS])
    corners = [np.add.outer(BETA_KNOTS, sign * xi * ALPHA_KNOTS).ravel() for sign in (1, -1)]
    corners += [beta + sign * xi * (1 - beta) for sign in (1, -1)]
    ends = np.unique(np.abs(np.concatenate(corners)))
    nodes, weights = np.polynomial.legendre.leggauss(7)
    half = np.diff(ends)[:, None] / 2
    x = (ends[:-1, None] + half * (1 + nodes)).ravel()
    return (weight(x) * (half * weights).ravel()) @ (gpd_rows(MESH, x, xi, combination) @ DD)


def test_default_mesh_has_the_papers_3390_free_vertices():
    assert MESH.shape == (226, 15)


def test_vertices_on_the_edge_are_free():
    assert Mesh(n_beta=11, n_alpha=11).shape[0] == 66


@pytest.mark.parametrize("bad", [{"n_beta": 3}, {"n_t": 4.5}, {"t_min": 1.4}, {"t_min": float("nan")}])
def test_bad_mesh_is_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Mesh(**bad)


@pytest.mark.parametrize(
    ("nu", "nubar"), [(0, 0), (0, 2.4), (7, 0), (5, 2.5), (1.2, 3.6), (-3, -1), (30, 0), (600, 450)]
)
def test_amplitude_rows_agree_with_adaptive_quadrature(nu, nubar):
    real = 2 * adaptive_triangle_integral(lambda b, a: np.cos(b * nu) * np.cos(a * nubar))
    imaginary = -2 * adaptive_triangle_integral(lambda b, a: np.sin(b * nu) * np.cos(a * nubar))
    assert amplitude_row(MESH, nu, nubar, "-") @ DD == pytest.approx(real, abs=1e-12)
    assert amplitude_row(MESH, nu, nubar, "+") @ DD == pytest.approx(imaginary, abs=1e-12)


@pytest.mark.parametrize(("n", "k"), [(1, 0), (2, 0), (3, 2), (4, 2), (9, 4), (20, 6)])
def test_moment_rows_agree_with_adaptive_quadrature(n, k):
    expected = 2 * math.comb(n - 1, k) * adaptive_triangle_integral(lambda b, a: b ** (n - 1 - k) * a**k)
    assert moment_row(MESH, n, k) @ DD == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("x", [0.01, 0.25, 0.5, 0.93])
@pytest.mark.parametrize("xi", [0, 0.25, 0.5, 1])
@pytest.mark.parametrize("combination", "-+")
def test_gpd_rows_agree_with_adaptive_quadrature(x, xi, combination):
    def along_line(alpha):
        beta = x - alpha * xi
        return SURFACE.ev(abs(beta), abs(alpha)) * (np.sign(beta) if combination == "+" else 1)

    lower = -(1 - x) / (1 + xi)
    upper = (1 - x) / (1 - xi) if x > xi else (1 + x) / (1 + xi)
    kinks = [*ALPHA_KNOTS, *-ALPHA_KNOTS, *((x - np.append(BETA_KNOTS, -BETA_KNOTS)) / xi if xi else [])]
    points = [kink for kink in kinks if lower < kink < upper]
    expected = integrate.quad(along_line, lower, upper, points=points, epsabs=1e-12, limit=500)[0]
    assert gpd_rows(MESH, x, xi, combination) @ DD == pytest.approx([expected], abs=1e-11)


@settings(max_examples=8)
@given(xi=st.floats(0, 1), n=st.integers(1, 6))
def test_radon_transform_obeys_polynomiality(xi, n):
    polynomial = sum(moment_row(MESH, n, k) @ DD * xi**k for k in range(0, n, 2))
    integral = integral_over_x(lambda x: x ** (n - 1), xi, "-" if n % 2 else "+")
    assert integral == pytest.approx(polynomial, abs=1e-11)


@pytest.mark.parametrize("xi", [0, 0.4, 1, 2.5])
def test_amplitude_is_the_fourier_transform_of_the_gpd(xi):
    nu = 3.0
    real = integral_over_x(lambda x: np.cos(x * nu), xi, "-")
    imaginary = -integral_over_x(lambda x: np.sin(x * nu), xi, "+")
    assert amplitude_row(MESH, nu, nu * xi, "-") @ DD == pytest.approx(real, abs=1e-11)
    assert amplitude_row(MESH, nu, nu * xi, "+") @ DD == pytest.approx(imaginary, abs=1e-11)


@given(x=st.floats(1e-6, 1), xi=st.floats(0, 1))
def test_gpd_has_its_parity_in_x_and_is_even_in_skewness(x, xi):
    for combination, sign in ("-", 1), ("+", -1):
        here, mirrored, skewed = gpd_rows(MESH, np.array([x, -x, x]), np.array([xi, xi, -xi]), combination)
        np.testing.assert_allclose(mirrored, sign * here, atol=1e-9)
        np.testing.assert_allclose(skewed, here, atol=1e-9)


def test_odd_gpd_at_the_origin_is_the_limit_from_above():
    origin, near = gpd_rows(MESH, np.array([0, 1e-10]), 0.0, "+")
    np.testing.assert_allclose(origin, near, atol=1e-8)


@given(beta=st.floats(0, 1), alpha=st.floats(0, 1))
def test_dd_rows_interpolate_inside_the_triangle_and_vanish_outside(beta, alpha):
    expected = float(SURFACE.ev(beta, alpha)) if beta + alpha <= 1 + 1e-12 else 0
    assert dd_rows(MESH, np.array([beta]), np.array([alpha])) @ DD == pytest.approx([expected], abs=1e-12)
