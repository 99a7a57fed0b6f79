import importlib.util

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesdd
from bayesdd import BayesddWarning, InputError
from tests.support import toy_data


def from_samples(samples, points, kind="jk", **more):
    values = np.random.default_rng(0).normal(size=(samples, points))
    return bayesdd.from_arrays(channel="H-", nu=np.arange(points), **{kind: values}, **more)


@pytest.fixture(scope="module")
def mixed():
    parts = [
        from_samples(60, 4, z=0.47, name="low"),
        from_samples(70, 3, "bs", z=0.56, ts=3),
        toy_data(5, "E+", mesh=None),
        bayesdd.from_arrays(channel="H+", n=[2, 4], k=[0, 2], t=-0.5, mu=2, value=[0.2, 0.1], error=0.01),
    ]
    return bayesdd.combine(parts)[np.random.default_rng(1).permutation(14)]


@given(st.lists(st.integers(0, 13), min_size=1, unique=True))
def test_selection_keeps_values_and_correlations(mixed, rows):
    np.testing.assert_array_equal(mixed[rows].value, mixed.value[rows])
    np.testing.assert_allclose(mixed[rows].covariance, mixed.covariance[np.ix_(rows, rows)], atol=1e-13)


def test_select_matches_labels_despite_rounding(mixed):
    assert len(mixed.select(channel="H-", z=5 * 0.094)) == 4
    with pytest.raises(InputError, match=r"no points match H-, z = 0\.5 fm.*z = 0\.47 fm"):
        mixed.select(channel="H-", z=0.5)


def test_several_reconstructions_cannot_be_fitted_as_one(mixed):
    assert sorted(map(len, mixed.split())) == [2, 3, 4, 5]
    with pytest.raises(InputError, match="hold 4 reconstructions"):
        bayesdd.fit(mixed, "fixed")


@pytest.mark.filterwarnings("ignore:.*is empty here but not in every row")
@pytest.mark.parametrize("name", ["data.csv", "data.h5"])
def test_written_data_come_back_whole(mixed, tmp_path, name):
    bayesdd.write(mixed, tmp_path / name)
    back = bayesdd.read(tmp_path / name)
    assert back.simulated
    assert list(back.points.channel) == list(mixed.points.channel)
    np.testing.assert_equal(back.points.columns, mixed.points.columns)
    np.testing.assert_array_equal(back.value, mixed.value)
    np.testing.assert_allclose(back.covariance, mixed.covariance, atol=1e-13)
    assert {part.name: part.sample_count for part in back.sets} == {part.name: part.sample_count for part in mixed.sets}


def test_hdf5_written_by_hand_is_read_and_checked(tmp_path):
    path, samples = tmp_path / "data.h5", np.random.default_rng(0).normal(size=(50, 2))
    with h5py.File(path, "w") as file:
        file.update({"a/channel": "H-", "a/nu": [1.0, 2.0], "a/t": -0.2, "a/cfg": samples})
    with pytest.raises(InputError, match="no format attribute"):
        bayesdd.read(path)
    with h5py.File(path, "a") as file:
        file.attrs.update(format="bayesdd-observations", format_version=1)
    np.testing.assert_allclose(bayesdd.read(path).covariance, np.cov(samples.T) / 50)
    with h5py.File(path, "a") as file:
        file["a/nu_bar"] = 1.0
    with pytest.raises(InputError, match=r"group 'a': unknown column 'nu_bar'\. Did you mean 'nubar'"):
        bayesdd.read(path)
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(InputError, match="cannot be read"):
        bayesdd.read(path)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"jk": np.eye(2, 50)}, r"read as \(sample, point\)"),
        ({"value": [1, 2]}, "no uncertainty"),
        ({"error": [1, 2]}, "without value"),
        ({"value": [1, 2], "cov": np.eye(3)}, "cov has the shape"),
        ({"value": [1j, 2], "error": 1}, "complex"),
        ({"value": [1, 2], "error": 1, "t": [0, np.nan]}, "point 2: t is NaN"),
    ],
)
def test_bad_arrays_are_refused(arrays, message):
    with pytest.raises(InputError, match=message):
        bayesdd.from_arrays(channel="H-", nu=[1, 2], **arrays)


def test_too_few_samples_warn_with_both_counts():
    with pytest.warns(BayesddWarning, match=r"348 samples are too few for 186 points.*2\.2 times"):
        from_samples(348, 186)


def test_only_the_points_of_one_fit_count_against_the_samples():
    assert len(from_samples(100, 120, z=(np.arange(120) // 10 + 1) / 20).split()) == 12


def test_singular_covariance_is_refused_until_regularised():
    with pytest.warns(BayesddWarning, match="5 samples are too few for 8 points"):
        data = from_samples(5, 8)
    with pytest.raises(InputError, match=r"singular \(8 points, 5 samples\)"):
        bayesdd.fit(data, "fixed")

    def fitted(treated):
        with pytest.warns(BayesddWarning):
            return bayesdd.fit(treated, "fixed", draws=10)

    def correlation(matrix):
        return matrix / np.outer(data.error, data.error)

    raw, cut = np.linalg.eigvalsh(correlation(data.covariance)), data.regularised(eigenvalue_cut=0.01)
    np.testing.assert_allclose(
        np.linalg.eigvalsh(correlation(fitted(cut).data.covariance)), np.maximum(raw, 0.01 * raw[-1])
    )
    assert "raised 4 of 8 eigenvalues" in fitted(cut).settings["notes"][0]
    shrunk = fitted(data.regularised(shrinkage=0.2)).data.covariance
    np.testing.assert_allclose(shrunk, 0.8 * data.covariance + 0.2 * np.diag(data.error**2))


def test_hadstruc_errors_equal_the_published_ones():
    pytest.importorskip("gpddatabase")
    data = bayesdd.read("hadstruc")
    assert [len(part) for part in data.split()] == [35] * 8
    first = data.select(channel="H-", ts=3)[0]
    assert (first.points["n"][0], first.points["t"][0]) == (1, -0.15)
    assert (first.value[0], first.error[0]) == pytest.approx((0.815511, 0.003931), abs=2e-6)


def test_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda _: None)
    with pytest.raises(ImportError, match=r"bayesdd\[hadstruc\].*pip install"):
        bayesdd.read("hadstruc")


def test_combining_a_set_with_itself_gets_a_warning():
    with pytest.warns(BayesddWarning, match="duplicates"):
        bayesdd.combine([toy_data(), toy_data()[:3]])
