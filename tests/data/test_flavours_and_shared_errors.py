"""The columns for a flavour, and for the uncertainties that rows share."""

import h5py
import numpy as np
import openpyxl
import pytest

import bayesdd
from bayesdd.data.grids import grid_points
from tests.support import ROOT

POINTS = {"channel": "H-", "nu": [1, 2, 3], "value": [0.8, 0.6, 0.4], "error": 0.01}
COLUMNS = {
    "relative_normalisation_error": [0.02, 0.03, np.nan],
    "relative_spacing_error": [0.0, 0.01, 0.01],
    "normalisation_group": ["Z #1", "=Z", ""],
    "spacing_group": ["w₀", "w₀", "t0"],
    "flavour": ["u+d", "", "Strange, light"],
}


def table(folder, *lines):
    (path := folder / "table.csv").write_text("\n".join(lines), encoding="utf-8")
    return path


def assert_has(data, columns):
    for name, column in columns.items():
        np.testing.assert_array_equal(data.points[name], column)


@pytest.mark.parametrize("name", [None, *COLUMNS])
@pytest.mark.parametrize("ending", ["csv", "h5"])
def test_each_column_survives_a_file_whose_version_keeps_older_readers_out(tmp_path, name, ending):
    given, path = {name: COLUMNS[name]} if name else {}, tmp_path / f"data.{ending}"
    bayesdd.write(bayesdd.from_arrays(**POINTS, **given), path)
    assert_has(bayesdd.read(path), given)
    if ending == "csv":
        assert path.read_text().startswith(f"# bayesdd-table version {3 if name else 2}\n")
    else:
        with h5py.File(path) as file:
            assert file.attrs["format_version"] == (3 if name else 2)


@pytest.mark.parametrize("name", ["flavours.csv", "flavours.h5"])
def test_stored_files_of_version_3_open_whole(name):
    assert_has(bayesdd.read(ROOT / "tests/formats/3" / name), COLUMNS)


def test_the_columns_follow_their_rows_through_combine_and_selection():
    other = bayesdd.from_arrays(channel="H-", nu=4, value=0.3, error=0.01, flavour="U-D")
    both = bayesdd.combine([other, bayesdd.from_arrays(**POINTS, **COLUMNS)])
    assert_has(both[1:], COLUMNS)
    assert both.select(flavour="isovector").points["nu"].tolist() == [4, 2]
    with pytest.raises(bayesdd.InputError, match=r"unknown flavour.*Choose from: u-d, u\+d"):
        both.select(flavour="d")


def test_gvars_and_grids_take_a_flavour():
    values = pytest.importorskip("gvar").gvar(POINTS["value"], [0.01] * 3)
    assert_has(bayesdd.from_arrays(channel="H-", nu=POINTS["nu"], value=values, **COLUMNS), COLUMNS)
    points, grid = grid_points("H-", {"n": [1, 3], "flavour": ["u", "d"], "spacing_group": None})
    assert (points["flavour"].tolist(), grid.dims) == (["u", "d", "u", "d"], ("n", "flavour"))


def test_spellings_of_a_flavour_are_one_and_other_text_is_kept():
    spellings = {"u - d": "u-d", "U−D": "u-d", "Isovector": "u-d", "u + d": "u+d", "isoscalar": "u+d", " U": "u"}
    spellings |= {"Proton": "proton", "": "", "nan": "", "d-u": "d-u", "NS": "NS", "2+1": "2+1"}
    data = bayesdd.from_arrays(channel="H-", nu=np.arange(1, 13), value=np.ones(12), error=1, flavour=list(spellings))
    assert data.points["flavour"].tolist() == list(spellings.values())


@pytest.mark.parametrize("ending", ["csv", "h5"])
def test_constants_and_where_serve_tables_and_hdf5_alike(tmp_path, ending):
    bayesdd.write(bayesdd.from_arrays(**POINTS, flavour=["u", "u-d", ""]), path := tmp_path / f"data.{ending}")
    constants = {"relative_spacing_error": "0.01", "spacing_group": "w0"}
    data = bayesdd.read(path, constants=constants, where={"flavour": "U - D"})
    assert_has(data, {"nu": [2, 3], "relative_spacing_error": 0.01, "spacing_group": "w0"})
    with pytest.raises(bayesdd.InputError, match="flavour is given as a constant"):
        bayesdd.read(path, constants={"flavour": "d"})


@pytest.mark.parametrize(
    ("cell", "remedy"), [("2", "percentage"), ("1", "percentage"), ("2%", "0.02"), ("-0.1", "neg")]
)
def test_a_relative_error_is_a_fraction(tmp_path, cell, remedy):
    path = table(tmp_path, "channel,nu,value,error,relative_spacing_error", f"H-,1,0.8,0.01,{cell}")
    with pytest.raises(bayesdd.InputError, match=f"line 2.*relative_spacing_error.*{remedy}"):
        bayesdd.read(path)


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("flavor", "flavour"),
        ("relative_normalization_error", "relative_normalisation_error"),
        ("normalisation_error", "relative_normalisation_error"),
        ("spacing_groups", "spacing_group"),
    ],
)
def test_a_column_that_resembles_one_of_them_gets_a_warning_and_can_be_mapped(tmp_path, theirs, ours):
    path = table(tmp_path, f"channel,nu,value,error,{theirs}", "H-,1,0.8,0.01,0.02")
    with pytest.warns(bayesdd.BayesddWarning, match=f"--column='{theirs}={ours}'"):
        assert bayesdd.read(path).points.cell(ours, 0) in (None, "")
    assert str(bayesdd.read(path, columns={theirs: ours}).points.cell(ours, 0)) == "0.02"


def test_no_table_is_refused_for_its_flavours(tmp_path):
    lines = ["Flavour;channel;nu;value;error;flavour", "#1 run;32;64", "1.234;H-;1;0,8;0,01;a", "s #2;H-;2;0,6;0,01;b"]
    with pytest.warns(bayesdd.BayesddWarning, match="ignored: 'flavour \\(again\\)'"):
        assert_has(bayesdd.read(table(tmp_path, *lines)), {"flavour": ["1.234", "s #2"]})
    book = openpyxl.Workbook()
    book.active.append(["channel", "nu", "value", "error", "flavour"])
    book.active.append(["H-", 1, 0.8, 0.01, "u − d"])
    book.create_sheet("Notes").append(["source", "flavour"])
    book.save(tmp_path / "book.xlsx")
    assert_has(bayesdd.read(tmp_path / "book.xlsx"), {"flavour": ["u-d"]})


@pytest.mark.parametrize(("name", "meaning"), [("flavour", "u-d"), ("relative_normalisation_error", "0")])
def test_a_value_that_is_written_only_once_gets_a_warning(tmp_path, name, meaning):
    path = table(tmp_path, f"channel,nu,value,error,{name}", "H-,1,0.8,0.01,0.02", "H-,2,0.6,0.01,")
    with pytest.warns(bayesdd.BayesddWarning, match=f"line 3: {name} is empty.*counts as {meaning}"):
        bayesdd.read(path)


def test_copies_and_mirror_rows_are_those_of_one_flavour_whatever_their_shared_errors():
    row = {"channel": "H-", "nu": [1, -1], "value": [0.8, 0.8], "error": 0.01}
    assert len(bayesdd.from_arrays(**row, flavour=["u", "d"])) == 2
    with pytest.warns(bayesdd.BayesddWarning, match="duplicate-row"):
        data = bayesdd.from_arrays(**row, flavour=["u-d", ""], relative_spacing_error=[0.01, 0.02])
    assert len(data) == 1
    samples = np.random.default_rng(0).normal(0.8, 0.01, (50, 1))
    with pytest.warns(bayesdd.BayesddWarning, match="correlated-sets"):
        both = bayesdd.combine([bayesdd.from_arrays(channel="H-", nu=1, bs=samples, flavour=each) for each in "ud"])
    assert len(both) == 2


def test_each_flavour_is_a_curve_of_its_own_whatever_its_shared_errors():
    columns = {"x": [0.2, 0.4] * 2, "flavour": list("uudd"), "relative_normalisation_error": [0.01, 0.02, 0.03, 0.04]}
    data = bayesdd.from_arrays(channel="H-", value=[4, 3, 2, 1], error=0.1, correlation_length=0.2, **columns)
    np.testing.assert_allclose(data.covariance, 0.01 * np.kron(np.eye(2), [[1, 1 / np.e], [1 / np.e, 1]]))
