from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayesdd
from bayesdd import InputError
from bayesdd.lattice import extract_amplitudes, spinors, write_correlators
from bayesdd.lattice.amplitudes import warnings_of
from bayesdd.lattice.kinematics import GAMMA
from bayesdd.simulation.correlators import MASS, SPACING
from bayesdd.simulation.truths import true_values

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.BayesddWarning")
# In one plane with z, where the decomposition alone is blind. The first two have opposite ξ.
TWINS = [((1, 0, 2), (0, 0, 1)), ((0, 0, 1), (1, 0, 2))]
TILTED = ((1, 0, 1), (0, 1, 0))


def simulated(pairs, separations, **options):
    made = bayesdd.simulate_correlators(pairs=pairs, separations=separations, **{"configurations": 60} | options)
    return replace(made, three_point=dict(made.three_point))


def changed(correlators, change, **declared):
    data = correlators.three_point
    return replace(
        correlators,
        three_point={pair: {sink: change(pair, array) for sink, array in data[pair].items()} for pair in data},
        **declared,
    )


def extracted(correlators):
    return extract_amplitudes(correlators, ts=[3], progress=False)


@pytest.fixture(scope="module")
def ours():
    return simulated([*TWINS, TILTED], [5])


@pytest.mark.parametrize("operator", ["psibar(0)psi(z)", "psibar(z)psi(0)"])
def test_operator_that_is_not_centred_gives_the_centred_amplitudes(ours, operator):
    """By translation, ⟨p_f|O(x)|p_i⟩ = exp(i q·x) ⟨p_f|O(0)|p_i⟩; for ψ̄(z)ψ(0) our z = 5 is their z = -5."""
    z = 5 if operator == "psibar(0)psi(z)" else -5
    theirs = changed(
        ours, lambda pair, array: array * np.exp(-2j * np.pi / 32 * (pair[0][2] - pair[1][2]) * z / 2), z=[z]
    )
    declared, undeclared = extracted(replace(theirs, operator=operator)), extracted(theirs)
    np.testing.assert_allclose(declared.observations.value, extracted(ours).observations.value, atol=1e-9)
    assert not warnings_of(declared)
    assert "opposite ξ" in warnings_of(undeclared)[-1].text
    assert "the operator is not centred" in warnings_of(undeclared)[-1].text


def test_both_signs_of_z_are_averaged_sample_by_sample():
    both = simulated(TWINS, [-5, 5], operator="psibar(z)psi(0)")
    data = extracted(both).observations
    halves = [extracted(changed(both, lambda _, array, i=i: array[:, [i]], z=[both.z[i]])).observations for i in (0, 1)]
    np.testing.assert_allclose(data.sets[0].array, (halves[0].sets[0].array + halves[1].sets[0].array) / 2)
    assert np.abs((data.value - true_values("radyushkin", data.points)) / data.error).max() < 3.5


@pytest.mark.parametrize(
    ("change", "declared", "finding"),
    [
        (lambda _, array: array * np.reshape([1, -1, -1, -1], (4, 1, 1, 1)), {}, "the opposite sign"),
        (lambda _, array: array * np.reshape([1, -1j, -1j, -1j], (4, 1, 1, 1)), {}, '"euclidean" does'),
        (lambda _, array: array.swapaxes(3, 4), {}, "were swapped"),
        (lambda _, array: array, {"spin_basis": "canonical"}, "Check spin_basis"),
    ],
)
def test_a_wrong_convention_is_named(ours, change, declared, finding):
    assert finding in warnings_of(extracted(changed(ours, change, **declared)))[-1].text


def test_the_check_says_when_it_is_blind_and_uses_what_the_data_allow():
    (alone,), (local,) = (warnings_of(extracted(simulated(TWINS[:1], z))) for z in ([5], [0, 5]))
    assert "blind to the spatial currents' factor" in alone.text
    assert "blind to the operator's placement:" in local.text
    # A factor i breaks the symmetry between z and -z, though it fits the eight amplitudes.
    euclidean = changed(
        simulated(TWINS[:1], [-5, 5]), lambda _, array: array * np.reshape([1, -1j, -1j, -1j], (4, 1, 1, 1))
    )
    assert "Do not use them" in warnings_of(extracted(euclidean))[-1].text


def momentum_of(sites):
    return 2 * np.pi / 32 * np.array(sites)


@pytest.mark.parametrize("as_spinors", [False, True])
def test_the_users_own_spin_states(ours, as_spinors, tmp_path):
    rotations = {each: stats.unitary_group.rvs(2, random_state=i) for i, each in enumerate(ours.two_point)}
    states = {each: spinors(momentum_of(each), 0.5) @ turn if as_spinors else turn for each, turn in rotations.items()}
    theirs = changed(
        ours,
        lambda pair, array: np.einsum("af,szmabt,bi->szmfit", rotations[pair[0]].conj(), array, rotations[pair[1]]),
        spin_states=states,
    )
    write_correlators(theirs, tmp_path / "c.h5")
    np.testing.assert_allclose(extracted(tmp_path / "c.h5").observations.value, extracted(ours).observations.value)
    for wrong, message in (np.ones((2, 2)), "not orthogonal"), (spinors([0, 0, -1], 0.5), "Dirac equation"):
        with pytest.raises(InputError, match=f"spin_states at \\(0, 0, 1\\).*{message}"):
            replace(theirs, spin_states=states | {(0, 0, 1): wrong})


@pytest.mark.parametrize("named", [True, False])
def test_euclidean_dirac_matrices(named, tmp_path):
    """Built from the Euclidean propagator E γ₄ - i p·γ + m, in the basis of DeGrand and Rossi, with no spinors."""
    pauli = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    gamma = np.array(
        [
            *(sign * np.kron(pauli[1], each) for sign, each in zip((-1, 1, -1), pauli, strict=True)),
            np.kron(pauli[0], np.eye(2)),
        ]
    )
    mass, time, base = (
        MASS * SPACING / 0.1973269804,
        np.arange(20),
        simulated([TILTED], [0, 2], noise=0, configurations=3),
    )

    def propagator(sites, times):
        p = momentum_of(sites)
        energy = np.sqrt(mass**2 + p @ p)
        return np.multiply.outer(
            energy * gamma[3] - 1j * np.tensordot(p, gamma[:3], 1) + mass * np.eye(4),
            np.exp(-energy * times) / (2 * energy),
        )

    def three_point(pair, sink):
        # A point particle, whose A₁ is a chosen number, and whose other amplitudes vanish.
        tau, size = np.arange(sink + 1), np.array([1, 1] if pair[0] == pair[1] else [0.8, 0.7 - 0.2j])
        one = np.einsum("z,abt,mbc,cdt->zmadt", size, propagator(pair[0], sink - tau), gamma, propagator(pair[1], tau))
        return np.array([one] * 3)

    correlators = replace(
        base,
        two_point={each: np.array([propagator(each, time)] * 3) for each in base.two_point},
        three_point={pair: {sink: three_point(pair, sink) for sink in (8, 10)} for pair in base.three_point},
        spin_basis="dirac",
        gamma_convention="euclidean",
        mu_order="xyzt",
        gamma_basis="degrand-rossi" if named else gamma,
    )
    write_correlators(correlators, tmp_path / "c.h5")
    found = extract_amplitudes(tmp_path / "c.h5", ts=[3], states=1, progress=False)._amplitudes
    np.testing.assert_allclose([each.samples[0] for each in found], [0.8, 0, 0, 0.7 - 0.2j, 0, 0], atol=1e-7)
    with pytest.raises(InputError, match="no set of gamma matrices"):
        replace(correlators, gamma_basis=GAMMA)
