"""Replicas of a fit, and curves with a correlation length."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesdd
from bayesdd import BayesddWarning, InputError
from tests.support import COARSE, shared_data

X = np.linspace(0.2, 0.7, 8)
REPLICAS = np.random.default_rng(0).normal(3, 0.1, (100, 1)) * (1 - X) ** np.random.default_rng(1).normal(
    3, 0.1, (100, 1)
)


def written(tmp_path, header, rows):
    (path := tmp_path / "curve.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


def replica_table(tmp_path):
    header = "channel,x,mu," + ",".join(f"replica_{i + 1}" for i in range(len(REPLICAS)))
    return written(tmp_path, header, [["H-", x, 2, *row] for x, row in zip(X, REPLICAS.T, strict=True)])


@pytest.mark.parametrize(("options", "floor"), [({}, 0.01), ({"replica_floor": 0.03}, 0.03)])
def test_replicas_give_their_spread_and_a_floor(tmp_path, options, floor):
    from_table = bayesdd.read(replica_table(tmp_path), mesh=COARSE, **options)
    bayesdd.write(from_table, tmp_path / "again.h5")
    arrays = bayesdd.from_arrays(channel="H-", x=X, mu=2, replica=REPLICAS, **options)
    for data in from_table, arrays, bayesdd.read(tmp_path / "again.h5"):
        np.testing.assert_allclose(data.value, REPLICAS.mean(axis=0))
        np.testing.assert_allclose(data.covariance, np.cov(REPLICAS.T) + np.diag((floor * data.value) ** 2))
    summary = " ".join(str(bayesdd.fit(from_table, "fixed", draws=10, progress=False)).split())
    assert f"independent error of {floor:.0%}" in summary


def test_columns_named_replica_can_still_be_mapped_to_a_jackknife(tmp_path):
    data = bayesdd.read(replica_table(tmp_path), columns={"replica": "jk"})
    np.testing.assert_allclose(data.error, REPLICAS.std(axis=0) * np.sqrt(99))
    assert not data.notes


@given(st.floats(0.01, 5), st.permutations(range(4)))
def test_errors_correlate_along_each_channels_own_curve(length, order):
    channel, t = np.array(["H-", "H-", "E-", "H-"])[order], np.array([-0.1, -0.4, -0.1, -1.0])[order]
    error = np.array([0.01, 0.02, 0.03, 0.04])
    data = bayesdd.from_arrays(channel=channel, n=1, t=t, value=1 + t / 2, error=error, correlation_length=length)
    expected = np.outer(error, error) * np.exp(-abs(t - t[:, None]) / length) * (channel == channel[:, None])
    np.testing.assert_allclose(data.covariance, expected)


def test_curves_in_x_and_in_t_share_a_table_with_independent_points(tmp_path):
    rows = [
        ["H-", 1, "", -0.1, 0.5, 0.8, 0.01],
        ["H-", 1, "", -0.6, 0.5, 0.4, 0.01],
        ["H-", "", 0.2, 0, 0.1, 1.7, 0.01],
        ["H-", "", 0.4, 0, 0.1, 0.8, 0.01],
        ["E-", 1, "", -0.2, "", 0.7, 0.01],
    ]
    data = bayesdd.read(written(tmp_path, "channel,n,x,t,Correlation length,value,error", rows))
    expected = np.eye(5)
    expected[[0, 1, 2, 3], [1, 0, 3, 2]] = np.exp([-1, -1, -2, -2])
    np.testing.assert_allclose(data.covariance, 1e-4 * expected)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"n": [1, 3]}, "differ in 'n', 't'"),
        ({"t": -0.1}, "point 2: this point of the curve is given twice"),
        ({"correlation_length": [0.5, 0.6]}, "point 2: one curve has one correlation_length"),
        ({"correlation_length": 0}, "must be positive"),
        ({"error": [0.1, -0.1]}, "point 2: the error is -0.1"),
        ({"replica_floor": -1}, "replica_floor"),
    ],
)
def test_a_curve_that_is_none_is_refused(columns, message):
    given = {"channel": "H-", "n": 1, "t": [-0.1, -0.2], "value": [0.8, 0.7], "error": 0.1, "correlation_length": 0.5}
    with pytest.raises(InputError, match=message):
        bayesdd.from_arrays(**given | columns)


def test_samples_keep_their_own_correlations_beside_a_correlation_length():
    with pytest.warns(BayesddWarning, match="it is ignored"):
        data = bayesdd.from_arrays(channel="H-", x=X[:2], bs=REPLICAS[:, :2], correlation_length=0.5)
    np.testing.assert_allclose(data.covariance, np.cov(REPLICAS[:, :2].T))


def correlation(data):
    return data.covariance / np.outer(data.error, data.error)


def pdf(x=X, **options):
    value = 1.8 * x**-0.3 * (1 - x) ** 3
    return bayesdd.from_arrays(**{"channel": "H-", "x": x, "mu": 2, "value": value, "error": 0.05 * value} | options)


@pytest.mark.parametrize("kind", ["replica", "correlation_length"])
@pytest.mark.parametrize("overlap", [0, 1])
@pytest.mark.filterwarnings("ignore:.*duplicate-row")
def test_a_curve_is_the_same_in_two_files_as_in_one(tmp_path, kind, overlap):
    value = REPLICAS.mean(axis=0)
    if kind == "replica":
        header, cells = ",".join(f"replica_{i + 1}" for i in range(100)), REPLICAS.T
        expected = np.cov(REPLICAS.T) + np.diag((0.01 * value) ** 2)
    else:
        header, cells = "value,error,correlation_length", [[each, 0.1, 0.3] for each in value]
        expected = 0.01 * np.exp(-abs(X - X[:, None]) / 0.3)
    rows = [["H-", x, 2, "fit", *own] for x, own in zip(X, cells, strict=True)]
    paths = [
        written(tmp_path, f"channel,x,mu,set,{header}", own).rename(tmp_path / f"{number}.csv")
        for number, own in enumerate([rows[: 3 + overlap], rows[3:]])
    ]
    first, second = map(bayesdd.read, paths)
    other = bayesdd.from_arrays(channel="E-", n=1, t=-0.1, value=3.0, error=0.1)
    in_steps = bayesdd.combine([bayesdd.combine([other, first]), second[:2], second[2:]])[1:]
    for data in bayesdd.read(paths), bayesdd.combine([first, second]), in_steps:
        np.testing.assert_allclose(data.covariance, expected)


@pytest.mark.parametrize(
    "parts",
    [
        lambda: [pdf(X[:4], correlation_length=0.2), pdf(X[4:], correlation_length=0.2)],
        lambda: [pdf(X[:4], correlation_length=0.2, name="fit"), pdf(X[4:], correlation_length=0.3, name="fit")],
        lambda: [pdf(X[:4], correlation_length=0.2, name="fit"), pdf(X[4:], name="fit")],
        lambda: [bayesdd.from_arrays(channel=c, x=X, replica=f * REPLICAS) for c, f in (("H-", 1), ("H+", 0.9))],
        lambda: [
            bayesdd.from_arrays(channel="H-", x=X[:4], replica=REPLICAS[:, :4], name="fit"),
            bayesdd.from_arrays(channel="H-", x=X[4:], replica=REPLICAS[1:, 4:], name="fit"),
        ],
    ],
)
def test_parts_of_a_curve_that_cannot_be_joined_get_a_warning(parts):
    first, second = parts()
    with pytest.warns(BayesddWarning, match="correlated-sets"):
        data = bayesdd.combine([first, second])
    assert not data.covariance[: len(first), len(first) :].any()


@pytest.mark.parametrize("cells", [("A", ""), ("", 0.5), ("", "")])
def test_a_merged_cell_that_would_cut_a_curve_gets_a_warning(tmp_path, cells):
    rows = [["H-", 1, -0.2 * i, 0.8**i, 0.02, *(("A", 0.5) if i == 1 else cells)] for i in (1, 2, 3)]
    with pytest.warns(BayesddWarning, match=r"line 3 .*is empty here.*empty-cell"):
        bayesdd.read(written(tmp_path, "channel,n,t,value,error,source,correlation_length", rows))


def test_a_slip_in_a_curves_source_gets_a_warning(tmp_path):
    rows = [["H-", 1, -0.2 * i, 0.8**i, 0.02, name, 0.5] for i, name in enumerate(["Ye fit", "ye  fit"])]
    with pytest.warns(BayesddWarning, match="line 3: the sources 'ye  fit' and 'Ye fit'"):
        bayesdd.read(written(tmp_path, "channel,n,t,value,error,source,correlation_length", rows))


def test_a_repeated_row_of_a_curve_counts_once():
    with pytest.warns(BayesddWarning, match="point 9: this row duplicates arrays, point 3"):
        data = pdf(np.append(X, X[2]), correlation_length=0.2)
    np.testing.assert_allclose(correlation(data), np.exp(-abs(X - X[:, None]) / 0.2))


@pytest.mark.parametrize("decimals", [2, 3, 5])
def test_a_rounded_copy_of_a_curve_is_noticed_and_another_measurement_is_not(decimals):
    first = pdf(correlation_length=0.2, name="first")
    options = {"x": X.round(max(decimals, 3)), "correlation_length": 0.2, "name": "second"}
    with pytest.warns(BayesddWarning, match="counted-twice"):
        bayesdd.combine([first, pdf(value=first.value.round(decimals), **options)])
    for value in np.random.default_rng(0).multivariate_normal(first.value, 2 * first.covariance, size=30):
        assert len(bayesdd.combine([first, pdf(value=value.round(decimals), **options)])) == 2 * len(X)


@pytest.mark.parametrize("kind", ["replica", "jk", "bs", "cfg", "error"])
def test_a_form_factor_that_is_exact_at_the_origin_is_passed_over(kind):
    t = np.linspace(0, -1, 3)
    samples = (1 - t / np.random.default_rng(0).normal(1, 0.03, (100, 1))) ** -2
    band = {"value": samples.mean(axis=0), "error": samples.std(axis=0), "correlation_length": 0.5}
    with pytest.warns(BayesddWarning, match="point 1: this row is exact"):
        data = bayesdd.from_arrays(channel="H-", n=1, t=t, **band if kind == "error" else {kind: samples})
    np.testing.assert_array_equal(data.points["t"], t[1:])


def test_a_point_where_all_replicas_agree_is_passed_over():
    with pytest.warns(BayesddWarning, match="point 9: this row is exact"):
        assert len(bayesdd.from_arrays(channel="H-", x=[*X, 1], replica=np.pad(REPLICAS, [(0, 0), (0, 1)]))) == len(X)


def test_jam22s_replicas_are_fitted_within_their_errors():
    data = bayesdd.read(shared_data("nucleon/jam22_pdf.csv")).select(channel="H-")
    fitted = bayesdd.fit(data, "fixed", draws=10, progress=False).predict({"x": data.points["x"]})
    residual = fitted["mean"].values - data.value
    assert residual @ np.linalg.solve(data.covariance, residual) < len(data)
