import numpy as np
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesdd import DTermKernel, ExtendedKernel, GibbsKernel, InputError, Mesh, PaperKernel
from bayesdd.covariance.kronecker import Covariance
from tests.support import COARSE, dense_extended_kernel

hyperparameters = st.fixed_dictionaries(
    {"sigma": st.floats(0.1, 20), "gamma": st.floats(0, 0.5), "delta": st.floats(0.01, 3), "eta": st.floats(0.01, 2)}
    | {name: st.floats(0.05, 3) for name in ("l_beta", "l_alpha", "l_t")}
)


def lowest_eigenvalue(kernel):
    return Covariance(*kernel(Mesh())).lowest_eigenvalue


@given(hyperparameters)
def test_gibbs_kernel_is_always_positive_semidefinite(values):
    assert lowest_eigenvalue(GibbsKernel(**values)) == 0


def test_printed_kernel_is_valid_at_the_baseline_but_not_in_a_corner_of_the_papers_ranges():
    assert lowest_eigenvalue(PaperKernel(sigma=3)) == 0
    assert -1e-2 < lowest_eigenvalue(PaperKernel(sigma=3, gamma=0.5, l_beta=1)) < -1e-4


def test_clipping_equals_dropping_the_negative_part_of_a_full_eigendecomposition():
    plane, t = PaperKernel(sigma=3, gamma=0.5, l_beta=1.5, eta=0, delta=0)(Mesh())
    prior, scale = Covariance(plane, t), np.sqrt(np.outer(*[np.diag(plane)] * 2))
    values, vectors = np.linalg.eigh(plane / scale)
    assert prior.lowest_eigenvalue == pytest.approx(values[0])
    for matrix in prior.clipped.kernel_plane, (root := prior._factorised[0].root) @ root.T:
        np.testing.assert_allclose(matrix / scale, vectors * values.clip(min=0) @ vectors.T, atol=1e-9)


@given(hyperparameters)
def test_both_kernels_agree_at_equal_beta(values):
    same = np.equal.outer(COARSE.beta, COARSE.beta)
    np.testing.assert_allclose(GibbsKernel(**values)(COARSE)[0][same], PaperKernel(**values)(COARSE)[0][same])


@pytest.mark.parametrize("kernel", [PaperKernel, GibbsKernel, ExtendedKernel])
def test_symbolic_hyperparameters_give_the_same_matrices(kernel):
    values = {"sigma": 2.0, "gamma": 0.4, "delta": 1.5, "eta": 0.7, "l_beta": 0.5, "l_alpha": 0.3, "l_t": 0.6}
    symbolic = kernel(**{name: pt.constant(value, dtype="float64") for name, value in values.items()})(COARSE)
    for tensor, array in zip(symbolic, kernel(**values)(COARSE), strict=True):
        np.testing.assert_allclose(tensor.eval(mode="FAST_COMPILE"), array)


def test_eta_zero_leaves_the_edge_free():
    corner = np.argmax(COARSE.alpha)
    assert PaperKernel(sigma=1, eta=0)(COARSE)[0][corner, corner] == pytest.approx(1e-3**-0.6)
    assert PaperKernel(sigma=1, eta=0.1)(COARSE)[0][corner, corner] == 0


def test_negative_length_is_refused():
    with pytest.raises(InputError, match="l_t is -1"):
        PaperKernel(sigma=1, l_t=-1)


extended = st.tuples(hyperparameters, st.floats(0.3, 3), st.floats(0, 5)).map(
    lambda drawn: drawn[0] | {"mass": drawn[1], "roughness": drawn[2]}
)


@given(extended)
def test_extended_kernel_is_always_positive_semidefinite(values):
    assert lowest_eigenvalue(ExtendedKernel(**values)) == 0


@given(extended)
def test_extended_kernel_is_its_formula(values):
    plane, t = ExtendedKernel(**values)(COARSE)
    np.testing.assert_allclose(
        np.kron(plane, t), dense_extended_kernel(COARSE, **values), rtol=1e-9, atol=1e-6 * plane.max()
    )


def test_a_large_mass_gives_the_papers_factor_in_t_and_the_d_term_takes_the_same_factor():
    np.testing.assert_allclose(
        ExtendedKernel(sigma=1, l_t=0.3, mass=1e5)(COARSE)[1], PaperKernel(sigma=1)(COARSE)[1], rtol=1e-6
    )
    line = Mesh(n_beta=1, n_alpha=5, n_t=5)
    np.testing.assert_allclose(DTermKernel(sigma=1, l_t=1, mass=1.1)(line)[1], ExtendedKernel(sigma=1)(COARSE)[1])
