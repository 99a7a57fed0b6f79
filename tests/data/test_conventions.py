import h5py
import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesdd
from bayesdd import BayesddWarning, InputError
from bayesdd.messages import limits
from bayesdd.readers.tables.numbers import number_with_error
from tests.support import COARSE, shared_data, toy_data


@pytest.mark.filterwarnings("ignore:.*not part of the format")
@pytest.mark.parametrize(
    ("workbook", "table", "options"),
    [
        ("1001", "real", {"constants": {"channel": "H-"}}),
        ("2001", "imaginary", {"constants": {"channel": "H+"}, "flip_imaginary": True}),
        ("1002", "real_small_box", {"constants": {"channel": "H-"}}),
        ("2002", "imaginary_small_box", {"constants": {"channel": "H+"}, "flip_imaginary": True}),
    ],
)
@pytest.mark.parametrize("z", [{}, {"ZoA": "z"}])
def test_pion_workbooks_load_as_they_are(workbook, table, options, z):
    path = shared_data(f"pion/{workbook}.xlsx")
    data = bayesdd.read(path, columns={"stat": "cov", "T": ""} | z, z_unit=0.127 if z else None, **options)
    expected = bayesdd.read(shared_data(f"pion/{table}.csv"))
    np.testing.assert_equal(data.points.columns, expected.points.columns)
    np.testing.assert_array_equal(data.value, expected.value)
    np.testing.assert_allclose(data.covariance, expected.covariance, rtol=1e-12)


def test_savetxt_with_other_names_units_and_signs(tmp_path):
    np.savetxt(tmp_path / "a.dat", [[1, 0.3, 5, 0.2, 0.01], [2, 0.4, 5, 0.3, 0.02]], header="Pz Q2 len Im dIm")
    columns = {"Pz": "nu", "Q2": "t", "len": "z", "Im": "value", "dIm": "error"}
    data = bayesdd.read(
        tmp_path / "a.dat",
        columns=columns,
        constants={"channel": "H+"},
        z_unit=0.094,
        minus_t=True,
        flip_imaginary=True,
    )
    np.testing.assert_allclose(
        [data.points["t"], data.points["z"], data.value], [[-0.3, -0.4], [0.47] * 2, [-0.2, -0.3]]
    )
    with pytest.raises(InputError, match="no column 'P' to rename"):
        bayesdd.read(tmp_path / "a.dat", columns=columns | {"P": "nubar"})


def test_flipping_the_imaginary_part_flips_its_covariance_with_the_real_part(tmp_path):
    (tmp_path / "a.csv").write_text("channel,nu,value,cov_1,cov_2\nH-,1,0.9,4,1\nH+,1,0.2,1,4\n")
    data = bayesdd.read(tmp_path / "a.csv", flip_imaginary=True)
    np.testing.assert_array_equal([data.value, data.covariance[0]], [[0.9, -0.2], [4, -1]])


def test_workbook_needs_its_sheet_named_and_its_formulas_computed(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    for name, t in ("first", -0.5), ("second", "=-1/2"):
        sheet = book.create_sheet(name)
        for row in ["My amplitudes"], [], ["Channel", "nu", "t", "value"], ["H-", 1, t, "0,815(4)"]:
            sheet.append(row)
    book.save(path)
    data = bayesdd.read(path, sheet="first")
    assert (data.points["t"][0], data.value[0], data.error[0]) == (-0.5, 0.815, 0.004)
    for sheet, message in (None, "Pick one with --sheet"), ("second", "row 4, column t: the formula"):
        with pytest.raises(InputError, match=message):
            bayesdd.read(path, sheet=sheet)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match=r"not a whole \.xlsx"):
        bayesdd.read(path)


@given(st.floats(-50, 50), st.floats(1e-5, 5))
def test_bracket_notation_is_read_as_gvar_writes_it(value, error):
    gvar = pytest.importorskip("gvar")
    text = str(gvar.gvar(value, error))
    if "(" in text:
        assert number_with_error(text) == pytest.approx((gvar.gvar(text).mean, gvar.gvar(text).sdev))
    else:
        assert number_with_error(text.replace("+-", "±")) == pytest.approx((value, error), rel=0.06, abs=error)


def configurations(count=300):
    data = toy_data(40)
    noise = np.random.default_rng(0).multivariate_normal(np.zeros(40), count * data.covariance, count)
    columns = {name: data.points[name] for name in ("nu", "nubar", "t")}
    return data.value + noise - noise.mean(axis=0), columns | {"channel": "H-", "mesh": COARSE}


@pytest.mark.parametrize(("given_kind", "declared"), [("jk", "cfg"), ("jk", "bs"), ("cfg", "jk")])
def test_wrong_kind_of_samples_is_named(given_kind, declared):
    samples, columns = configurations()
    if given_kind == "jk":
        samples = (samples.sum(axis=0) - samples) / (len(samples) - 1)
    assert not bayesdd.fit(bayesdd.from_arrays(**columns, **{given_kind: samples}), "fixed").settings["cautions"]
    with pytest.warns(BayesddWarning) as caught:
        bayesdd.fit(bayesdd.from_arrays(**columns, **{declared: samples}), "fixed")
    assert f"name them {given_kind}_1" in str(caught[0].message)


def test_first_column_that_is_the_mean_is_named():
    samples, columns = configurations()
    with pytest.warns(BayesddWarning, match="cfg_1 is the mean of the other columns"):
        bayesdd.from_arrays(**columns, cfg=np.vstack([samples.mean(axis=0).round(6), samples]))


def test_gvars_bring_their_correlations_and_results_go_back():
    gvar, data = pytest.importorskip("gvar"), toy_data()
    columns = {name: data.points[name] for name in ("nu", "nubar", "t")}
    same = bayesdd.from_arrays(channel="H-", **columns, value=gvar.gvar(data.value, data.covariance), mesh=COARSE)
    np.testing.assert_allclose(same.covariance, data.covariance)
    posterior = bayesdd.fit(same, "fixed")
    draws = {"gpd": posterior.gpd(np.linspace(0, 1, 1200), t=-0.5), "moment": posterior.moment(3, t=-0.5)}
    numbers = bayesdd.to_gvar(draws)  # more points than draws: a singular covariance
    difference = draws["gpd"][..., 500] - 5 * draws["moment"]
    assert (numbers["gpd"][500] - 5 * numbers["moment"]).sdev == pytest.approx(float(difference.std(ddof=1)))
    assert bayesdd.to_gvar(draws["moment"]).mean == pytest.approx(float(draws["moment"].mean()))


@pytest.mark.parametrize("replicas", [1, 2])
def test_pyerrors_obs_keep_their_autocorrelation(tmp_path, replicas):
    pyerrors = pytest.importorskip("pyerrors")
    noise = np.random.default_rng(0).normal(size=(3, 620)) + np.random.default_rng(1).normal(size=620)
    chains = [0.5 + 0.01 * np.convolve(row, np.ones(21), "valid") for row in noise]
    names = [f"ensemble|r{number}" for number in range(replicas)]
    observables = [pyerrors.Obs(np.split(chain, replicas), names) for chain in chains]
    pyerrors.input.json.dump_to_json(observables, str(tmp_path / "obs"))
    (tmp_path / "points.csv").write_text("channel,nu\nH-,1\nH-,2\nH-,3\n")
    loaded = bayesdd.read(tmp_path / "points.csv", obs=tmp_path / "obs.json.gz", tau_exp=0)
    direct = bayesdd.from_arrays(channel="H-", nu=[1, 2, 3], value=observables)
    for each in observables:
        each.gamma_method()
    for data in loaded, direct:
        np.testing.assert_allclose(data.covariance, pyerrors.covariance(observables), rtol=1e-9)
        np.testing.assert_allclose(data.value, np.mean(chains, axis=1))
    assert direct.error[0] > 3 * chains[0].std() / np.sqrt(600)


def test_sizes_past_the_limits_are_refused_before_anything_is_allocated(tmp_path):
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.attrs.update(format="bayesdd-observations", format_version=1)
        file.create_dataset("a/jk", (10**5, 10**6), float, chunks=True)
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.TEXT_BYTES.most + 1)
    many = bayesdd.from_arrays(channel="H-", nu=np.arange(12_001) / 2000, value=np.ones(12_001), error=0.1)
    for attempt in [
        lambda: bayesdd.read(tmp_path / "huge.h5"),
        lambda: bayesdd.read(tmp_path / "huge.csv"),
        lambda: bayesdd.fit(many, "fixed"),
        lambda: bayesdd.fit(toy_data(), "fixed", draws=10**8),
        lambda: bayesdd.Mesh(n_beta=10**9),
        lambda: bayesdd.Mesh(n_beta=200, n_alpha=200),
    ]:
        with pytest.raises(InputError, match="the limit is"):
            attempt()


def test_an_obs_keeps_its_own_tau_exp(tmp_path):
    pyerrors = pytest.importorskip("pyerrors")
    chain = np.convolve(np.random.default_rng(0).normal(size=620), np.ones(21), "valid")
    analysed, marked, tagged, plain = (pyerrors.Obs([chain], ["a"]) for _ in range(4))
    analysed.gamma_method(tau_exp=60)
    marked.tau_exp, tagged.tag = {"a": 60}, {"tau_exp": 60}
    errors = [
        bayesdd.from_arrays(channel="H-", nu=1, value=[each]).error[0] for each in (analysed, marked, tagged, plain)
    ]
    (tmp_path / "points.csv").write_text("channel,nu\nH-,1\n")
    pyerrors.input.json.dump_to_json([analysed], str(tmp_path / "obs"))
    with pytest.warns(BayesddWarning, match="do not keep tau_exp"):
        bayesdd.read(tmp_path / "points.csv", obs=tmp_path / "obs.json.gz")
    loaded = bayesdd.read(tmp_path / "points.csv", obs=tmp_path / "obs.json.gz", tau_exp=60)
    np.testing.assert_allclose([*errors[:3], loaded.error[0]], analysed.dvalue)
    assert errors[3] < 0.95 * analysed.dvalue


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 1, 0]])
def test_cov_obs_and_two_ensembles_give_the_errors_of_every_difference(order):
    pyerrors, rng = pytest.importorskip("pyerrors"), np.random.default_rng(0)
    factor = pyerrors.cov_Obs(1.0, 0.05**2, "Z")
    first, second = (pyerrors.Obs([rng.normal(1, size, 400)], [name]) for name, size in (("a", 0.2), ("b", 0.02)))
    entries = np.array([factor, factor * first, first * second])[order]
    for each in (*entries, *(differences := [entries[0] - entries[1], entries[1] - entries[2]])):
        each.gamma_method(S=0)
    covariance = bayesdd.from_arrays(channel="H-", nu=[1, 2, 3], value=entries).covariance
    steps = np.array([[1, -1, 0], [0, 1, -1]])
    np.testing.assert_allclose(
        np.diag(steps @ covariance @ steps.T), [each.dvalue**2 for each in differences], rtol=1e-6
    )


@pytest.mark.parametrize("library", ["gvar", "pyerrors"])
def test_combine_keeps_the_correlations_between_parts(library):
    module, rng = pytest.importorskip(library), np.random.default_rng(0)
    samples = rng.normal(0.5, 0.1, (4, 200)) + rng.normal(0, 0.1, 200)
    if library == "gvar":
        values = module.gvar(samples.mean(axis=1), np.cov(samples) / 200)
    else:
        values = np.array([module.Obs([each], ["a"]) for each in samples])
    whole, first, second = (
        bayesdd.from_arrays(channel="H-", nu=np.arange(1, 5)[rows], value=values[rows])
        for rows in (slice(4), slice(2), slice(2, 4))
    )
    np.testing.assert_allclose(bayesdd.combine([first, second]).covariance, whole.covariance)
    np.testing.assert_allclose(bayesdd.combine([first[[1]], second]).covariance, whole.covariance[1:, 1:])
    assert whole.covariance[0, 3] > 0.3 * whole.covariance[0, 0]


@pytest.mark.parametrize("kind", ["plain", "array", "computed"])
def test_formulas_that_were_never_computed_do_not_read_as_zero(tmp_path, kind):
    with pytest.importorskip("xlsxwriter").Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(
            [["channel", "nu", "value", "error", "t"], ["H-", 1, 0.8, 0.1], ["H-", 2, 0.6, 0.1]]
        ):
            sheet.write_row(number, 0, row)
        if kind == "array":
            sheet.write_array_formula("E2:E3", "{=-B2:B3/10}")
        else:
            sheet.write_formula("E2", "=-B2/10", None, -0.1)
            sheet.write_formula("E3", "=-B3/10", None, -0.2 if kind == "computed" else 0)
    if kind == "computed":
        np.testing.assert_array_equal(bayesdd.read(tmp_path / "a.xlsx").points["t"], [-0.1, -0.2])
    else:
        with pytest.raises(InputError, match=r"row [23], column t: the formula .* was never computed"):
            bayesdd.read(tmp_path / "a.xlsx")


def test_where_needs_no_number_in_the_covariance_with_a_row_that_it_leaves_out(tmp_path):
    rows = ["channel,nu,value,cov_1,cov_2,cov_3", "H-,1,0.8,4,-,1", "A5,1,0.5,-,-,-", "H-,2,0.6,1,-,9"]
    (path := tmp_path / "table.csv").write_text("\n".join(rows))
    np.testing.assert_array_equal(bayesdd.read(path, where={"channel": "H-"}).covariance, [[4, 1], [1, 9]])
    path.write_text("\n".join(rows).replace("4,-,1", "4,0,-"))
    with pytest.raises(bayesdd.InputError, match="line 2: cov_2 is empty or not finite"):
        bayesdd.read(path, where={"channel": "H-"})
