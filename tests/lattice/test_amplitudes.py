import re
import tracemalloc
from dataclasses import replace

import h5py
import numpy as np
import pytest

import bayesdd
from bayesdd import BayesddWarning, InputError
from bayesdd.data.grids import grid_points
from bayesdd.lattice import extract_amplitudes, write_correlators
from bayesdd.lattice.amplitudes import warnings_of
from bayesdd.plots.lattice import elastic_form_factor, examples_of
from bayesdd.simulation.correlators import simulated_amplitudes
from bayesdd.simulation.truths import true_values
from tests.support import shared_data

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*amplitudes are dropped", "ignore:.*too few for", "ignore:.*is blind to"
)


@pytest.fixture(scope="module")
def small():
    made = bayesdd.simulate_correlators(pairs=3, configurations=80, separations=[0, 5])
    return replace(made, three_point=dict(made.three_point))


@pytest.mark.parametrize("project", ["after", "before"])
def test_without_noise_the_amplitudes_come_back(project):
    correlators = bayesdd.simulate_correlators(noise=0, configurations=3, pairs=12, separations=[0, -3, 6])
    result = extract_amplitudes(correlators, project=project, progress=False)
    assert len(result._amplitudes) > 200
    for each in result._amplitudes[::7]:
        (a,) = simulated_amplitudes("radyushkin", each.pair, [{0: 0, 3: -3, 6: 6}[round(each.z / 0.094)]])
        expected = {"A1": a[0], "A5": a[4]}.get(each.name, a[3] + each.nu * a[5] - 2 * each.nubar * a[6])
        np.testing.assert_allclose(each.samples, expected, atol=1e-8)
    local = result.form_factors.to_dataframe().set_index("name")
    np.testing.assert_allclose(local.value["F1"], 1 / (1 - local.t["F1"] / 1.44) ** 2, atol=1e-8)
    np.testing.assert_allclose(local.value["A5"], 0, atol=1e-8)
    np.testing.assert_allclose(result.dispersion["energy"], result.dispersion["continuum"])
    assert "(0, 0, 1) → (0, 0, 0): A1 at z/a = [-3, 6]" in str(result)


@pytest.mark.slow
def test_correlators_return_the_dd_that_made_them():
    correlators = bayesdd.simulate_correlators(pairs=40, separations=[6], configurations=300, noise=2)
    data = extract_amplitudes(correlators, ts=[3], progress=False).observations
    assert data.simulated
    assert 0.7 < np.std((data.value - true_values("radyushkin", data.points)) / data.error) < 1.3
    pulls = []
    for part in data.split():
        points, _ = grid_points(part.label.channel, {"x": [0.2, 0.4, 0.6], "xi": [0, 0.5], "t": [-0.4, -0.8]}, mu=2)
        predicted = bayesdd.fit(part, "fixed").predict(points.used_columns())
        pulls += list((predicted["mean"] - true_values("radyushkin", points)).values / predicted["sd"].values)
    assert np.mean(np.abs(pulls) < 2) > 0.85


def test_file_with_two_sets_gives_the_same_as_arrays(small, tmp_path):
    other = bayesdd.simulate_correlators(pairs=2, configurations=60, separations=[0, 5], seed=1)
    sets = [replace(small, name="low"), replace(other, name="high")]
    write_correlators(sets, tmp_path / "c.h5")
    from_file, from_arrays = (
        extract_amplitudes(each, progress=False).observations for each in (tmp_path / "c.h5", sets)
    )
    np.testing.assert_allclose(from_file.value, from_arrays.value)
    assert [(part.name, part.sample_count) for part in from_file.sets] == [("low", 80), ("high", 60)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesdd.BayesddWarning")
def test_memory_does_not_grow_with_the_file(tmp_path):
    peaks = []
    for pairs in 3, 15:
        write_correlators(
            bayesdd.simulate_correlators(pairs=pairs, configurations=60, separations=[5]), tmp_path / "c.h5"
        )
        tracemalloc.start()
        extract_amplitudes(tmp_path / "c.h5", progress=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_pair_with_a_failed_two_point_fit_is_named_and_left_out(small):
    momentum = list(small.three_point)[-1][0]
    spoiled = replace(small, two_point={**small.two_point, momentum: -small.two_point[momentum]})
    with pytest.warns(BayesddWarning, match="is unusable"):
        result = extract_amplitudes(spoiled, progress=False)
    assert f"the two-point fit at {momentum} is unusable" in result.dropped[-1]
    assert not any(str(momentum) in place for place in result.observations.points.places)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda file: file.attrs.pop("a"), "lacks a"),
        (lambda file: file.attrs.update(format_version=99), "Upgrade"),
        (lambda file: file.pop("configurations/three_point/0000"), "pair at rest is missing"),
        (lambda file: file.pop("configurations/two_point/0001"), "no two-point one"),
        (
            lambda file: file.move("configurations/three_point/0001/T8", "configurations/three_point/0001/T9"),
            "T = 9 has",
        ),
        (
            lambda file: file["configurations/three_point/0001/T8"].__setitem__(5, np.nan),
            "configuration 5 is not finite",
        ),
    ],
)
def test_bad_file_is_refused_by_name(small, tmp_path, spoil, message):
    write_correlators(small, tmp_path / "c.h5")
    with h5py.File(tmp_path / "c.h5", "a") as file:
        spoil(file)
        file.attrs["ignore_digest"] = 1
    with pytest.raises(InputError, match=f"c.h5.*{message}"):
        extract_amplitudes(tmp_path / "c.h5", progress=False)


def test_momenta_without_an_excited_state_keep_one_state_their_own_range_and_the_chosen_sinks(small):
    momentum = list(small.three_point)[-1][0]
    noise = 1 + 0.02 * np.random.default_rng(0).normal(size=(80, 20))
    energy = extract_amplitudes(small, progress=False)._sets[0].two_point[momentum].energy_mean[0]
    plain = replace(small, two_point={**small.two_point, momentum: 1e-3 * np.exp(-energy * np.arange(20)) * noise})
    with pytest.warns(BayesddWarning, match="so it has one state"):
        result = extract_amplitudes(plain, ranges={momentum: (6, 14)}, sinks=[10, 12], ts=[4], progress=False)
    fit = result._sets[0].two_point[momentum]
    assert (fit.times[1], fit.energy.shape, list(result._sets[0].examples[0].ratios)) == (14, (80, 1), [10, 12])
    data = result.observations
    assert any(str(momentum) in place for place in data.points.places)
    with pytest.raises(InputError, match=r"no source-sink separation 9. Choose from: \[6, 8, 10, 12\]"):
        extract_amplitudes(small, sinks=[9], progress=False)


def test_autocorrelated_configurations_are_noticed(small):
    def repeated(array):
        return array[:40].repeat(3, axis=0)

    slow = replace(
        small,
        two_point={momentum: repeated(array) for momentum, array in small.two_point.items()},
        three_point={
            pair: {sink: repeated(array) for sink, array in data.items()} for pair, data in small.three_point.items()
        },
    )
    with pytest.warns(BayesddWarning) as caught:
        extract_amplitudes(slow, progress=False)
    assert any(
        re.search(r"autocorrelation: τ_int = 1\.[3-8] samples.*--bin-size", str(each.message)) for each in caught
    )


@pytest.mark.slow
def test_the_real_pairs_with_both_signs_of_z_and_an_operator_that_is_not_centred_cover_the_truth():
    pairs = np.loadtxt(shared_data("nucleon/momentum_pairs.csv"), int, delimiter=",", skiprows=1).reshape(-1, 2, 3)
    correlators = bayesdd.simulate_correlators(
        pairs=pairs, separations=[-5, 5], configurations=348, noise=2, operator="psibar(z)psi(0)"
    )
    result = extract_amplitudes(correlators, ts=[3], progress=False)
    assert not warnings_of(result)
    pulls = []
    for part in result.observations.split():
        points, _ = grid_points(
            part.label.channel, {"x": [0.2, 0.4, 0.6, 0.8], "xi": [0, 0.25, 0.5], "t": [-0.4, -0.8]}, mu=2
        )
        predicted = bayesdd.fit(part, "laplace", progress=False).predict(points.used_columns())
        pulls += list((predicted["mean"] - true_values("radyushkin", points)).values / predicted["sd"].values)
    print(len(result.observations), np.mean(np.abs(pulls) < 1), np.mean(np.abs(pulls) < 1.96))
    assert np.mean(np.abs(pulls) < 1) > 0.6
    assert np.mean(np.abs(pulls) < 1.96) > 0.88


def test_form_factors_against_time_tend_to_the_true_ones():
    correlators = bayesdd.simulate_correlators(noise=0, configurations=3, pairs=1, separations=[0, 5])
    result = extract_amplitudes(correlators, ts=[3], progress=False)
    table = result.form_factors.to_dataframe().set_index("name")
    for name, (ratios, (fitted, _)) in examples_of(result)[1].form_factors.items():
        assert fitted == pytest.approx(table.value[name])
        middle = [abs(mean[each // 2] / fitted - 1) for each, (mean, _) in ratios.items()]
        assert middle[-1] < 0.05
        assert middle[-1] == min(middle)


def test_an_unknown_form_factor_is_refused_and_not_drawn_empty(small):
    result = extract_amplitudes(small, ts=[3], progress=False)
    with pytest.raises(InputError, match=r"unknown form factor 'f1'\. Did you mean 'F1'"):
        elastic_form_factor(result, name="f1")


def test_a_set_whose_name_would_make_the_file_unreadable_is_not_written(small, tmp_path):
    with pytest.raises(InputError, match="the set 'run/a' has a '/'"):
        write_correlators(replace(small, name="run/a"), tmp_path / "c.h5")
    assert not list(tmp_path.iterdir())
