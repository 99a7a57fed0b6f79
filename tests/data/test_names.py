"""The names of sources and sets stay as they were given."""

import csv

import numpy as np
import openpyxl
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import bayesdd
from bayesdd import BayesddWarning, InputError
from bayesdd.cli.main import main
from tests.support import COARSE

AWKWARD = [
    "#",
    " #",
    " ",
    "\n",
    "\r",
    "\t",
    ",",
    ";",
    "|",
    '"',
    "'",
    "=",
    "-",
    "%41",
    "\N{EN DASH}",
    "e\u0301",
    ";nu;t",
]
NAMES = st.lists(st.sampled_from(AWKWARD) | st.characters(codec="utf-8", exclude_characters="\0"), max_size=6).map(
    "".join
)
SAMPLES = np.random.default_rng(0).normal(0.5, 0.1, (2, 40, 2))


@pytest.mark.parametrize("suffix", [".csv", ".h5"])
@pytest.mark.filterwarnings("ignore:.*similar-labels")
@given(st.lists(NAMES, min_size=6, max_size=6), st.sampled_from(["error", "cov", "jk", "bs", "cfg", "replica"]))
@example(["ETMC #1", "# a", "=1+1", "-x", "a;nu;t;x;z;mu;n;k;xi;ts;b", "a\nb"], "error")
@example(["\xe9", "e\u0301", "nan", "5%", '"', "组"], "jk")
def test_read_gives_back_whatever_write_writes(tmp_path_factory, suffix, names, kind):
    parts = []
    for number, samples in enumerate(SAMPLES):
        given = {"error": samples.std(axis=0), "cov": np.cov(samples.T)}.get(kind, samples)
        columns = {"nu": [number, 2.5 + number], "value": samples.mean(axis=0), "source": names[2 + number :: 2]}
        parts.append(bayesdd.from_arrays(channel="H-", name=names[number], **columns, **{kind: given}))
    data, path = bayesdd.combine(parts), tmp_path_factory.getbasetemp() / f"names{suffix}"
    bayesdd.write(data, path)
    again = bayesdd.read(path)
    assert again.points.source.tolist() == data.points.source.tolist()
    assert again.set_names.tolist() == data.set_names.tolist()
    np.testing.assert_allclose(again.covariance, data.covariance, rtol=1e-13)
    if suffix == ".csv":
        cells = [cell for row in csv.reader(path.read_text().split("\n")) for cell in row]
        assert not [cell for cell in cells if cell.startswith(("=", "+", "@")) or cell == "-x"]


@pytest.mark.parametrize("name", ["a\0b", "\udce9"])
def test_a_name_that_no_file_can_hold_is_refused(name):
    with pytest.raises(InputError, match="no file can hold"):
        bayesdd.from_arrays(channel="H-", nu=1, value=0.5, error=0.1, source=name)


def table(tmp_path, position, names, delimiter=","):
    rows = [["channel", "nu", "value", "error"], *(["H-", str(nu), "0.5", "0.1"] for nu in range(len(names)))]
    for row, name in zip(rows, ["source", *names], strict=True):
        row.insert(position, name)
    if delimiter == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path := tmp_path / "names.xlsx")
    else:
        (path := tmp_path / "names.csv").write_text("\n".join(map(delimiter.join, rows)))
    return path


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " , ", "xlsx"])
@pytest.mark.parametrize("position", [0, 2, 4])
@pytest.mark.parametrize("names", [["ETMC #1", "ETMC # 2"], ["#1", "other"], ["#1", "#2"]])
def test_a_hash_in_a_name_starts_no_comment(tmp_path, delimiter, position, names):
    assert bayesdd.read(table(tmp_path, position, names, delimiter)).points.source.tolist() == names


@pytest.mark.parametrize("position", [0, 2, 4])
def test_any_name_in_quotes_is_kept(tmp_path, position):
    data = bayesdd.read(table(tmp_path, position, ['"#a"', '"b # c"', "d"]))
    assert data.points.source.tolist() == ["#a", "b # c", "d"]


def test_a_row_that_is_commented_out_stays_out(tmp_path):
    for names in ["a", "#a", "# b"], ["1", "#1"]:
        assert len(bayesdd.read(table(tmp_path, 0, names))) == 1


@pytest.mark.parametrize(
    ("position", "name", "delimiter", "kept"),
    [(0, "#b", ",", ["a"]), (4, "a # checked", ",", ["a", "a"]), (4, "a #2", " ", ["a", "a"])],
)
def test_a_comment_that_could_be_a_name_gets_a_warning(tmp_path, position, name, delimiter, kept):
    with pytest.warns(BayesddWarning, match="line 3.*comment-or-name"):
        assert bayesdd.read(table(tmp_path, position, ["a", name], delimiter)).points.source.tolist() == kept


def test_predictions_echo_no_formula(tmp_path, capsys):
    data = bayesdd.from_arrays(channel="H-", nu=[1, 2], t=-0.2, value=[0.8, 0.6], error=0.1, mesh=COARSE)
    bayesdd.fit(data, "fixed", draws=10, progress=False).save(tmp_path / "fits" / "fit.nc")
    (points := tmp_path / "points.csv").write_text("channel,nu,t,error,@note,shift\nH-,1.5,-0.2,=A1,=1+1,-3\n")
    main(["predict", str(tmp_path / "fits"), str(points)])
    header, row = csv.reader(capsys.readouterr().out.splitlines())
    assert (header[4], row[:6]) == ("'@note", ["H-", "1.5", "-0.2", "'=A1", "'=1+1", "-3"])


def test_a_joint_fit_of_too_many_sources_is_refused_at_once():
    names = [f"run {number}" for number in range(51)]
    data = bayesdd.from_arrays(channel="H-", nu=np.arange(1, 52), z=0.3, value=[0.5] * 51, error=0.1, source=names)
    with pytest.raises(InputError, match="51 sources in one fit, but the limit is 50"):
        bayesdd.fit(data, joint="sources", progress=False)
