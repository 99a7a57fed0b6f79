import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesdd
from bayesdd import BayesddWarning, InputError
from tests.support import shared_data

CLEAN = "channel,nu,nubar,t,value,error\nH-,1.5,0.5,-0.3,0.61,0.01\nH-,3,0,-0.4,0.42,0.02\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(text.encode(encoding))
        return bayesdd.read(path)

    return read


def sample_table(kind, samples):
    header = ",".join(f"{kind}_{i + 1}" for i in range(len(samples)))
    return f"channel,nu,{header}\n" + "".join(f"H-,{i},{','.join(map(str, row))}\n" for i, row in enumerate(samples.T))


def test_columns_take_their_defaults(read):
    data = read("channel,nu,n,value,error\nH-,1.5,,0.6,0.1\nH+,,2,0.2,0.1\n")
    np.testing.assert_array_equal(data.points["nubar"], [0, np.nan])
    np.testing.assert_array_equal(data.points["k"], [np.nan, 0])
    np.testing.assert_array_equal(data.points["t"], [0, 0])


def test_each_kind_of_sample_gives_the_covariance_of_the_mean(read):
    rng = np.random.default_rng(0)
    configurations = rng.normal(size=(40, 2)) @ [[1, 0.5], [0, 1]]
    expected = np.cov(configurations.T) / 40
    jackknife = np.array([np.delete(configurations, i, axis=0).mean(axis=0) for i in range(40)])
    bootstrap = configurations[rng.integers(40, size=(4000, 40))].mean(axis=1)
    for kind, samples, tolerance in ("cfg", configurations, 1e-12), ("jk", jackknife, 1e-12), ("bs", bootstrap, 0.1):
        data = read(sample_table(kind, samples))
        np.testing.assert_allclose(data.covariance, expected, rtol=tolerance)
        np.testing.assert_allclose(data.value, samples.mean(axis=0))


def test_sets_are_independent_and_may_differ_in_kind_and_in_number_of_samples(read):
    with pytest.warns(BayesddWarning, match="too few"):
        data = read(
            "channel,nu,set,value,error,cfg_1,cfg_2,cfg_3\n"
            "H-,1,a,,,1,2,6\nH-,2,b,,,1,3\nH-,3,c,0.5,0.1,,,\nH-,4,a,,,2,1,0\n"
        )
    np.testing.assert_allclose(data.value, [3, 2, 0.5, 1])
    expected = np.diag([7 / 3, 1, 0.01, 1 / 3])
    expected[0, 3] = expected[3, 0] = -5 / 6
    np.testing.assert_allclose(data.covariance, expected)


@pytest.mark.parametrize("rows", [("4,1", "9", "1,2"), ("4,0,1", "0,9,0", "1,0,2"), ("4,,1", ",9,", "1,,2")])
def test_cov_columns_count_the_rows_of_the_set_or_of_the_table(read, rows):
    data = read("channel,nu,set,value,cov_1,cov_2,cov_3\nH-,1,a,1,{}\nH-,2,b,1,{}\nH-,3,a,1,{}\n".format(*rows))
    np.testing.assert_array_equal(data.covariance, [[4, 0, 1], [0, 9, 0], [1, 0, 2]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no line names the columns"),
        ("channel,nu,value,error", "no rows"),
        ("nu,value,error\n1,1,1", "no column 'channel'"),
        ("channel,nu,nu,value,error\nH-,1,1,1,1", "'nu' appears twice"),
        ("channel,nu,nubr,value,error\nH-,1,1,1,1", "name it 'nubar'"),
        ("channel,nu,t (MeV^2),value,error\nH-,1,-1,1,1", "name it 't'"),
        ("channel,nu,value,error\nH,1,1,1", "line 2: unknown channel 'H'"),
        ("channel,nu,value,error\nH-,1,1,1\nH-,one,1,1", "line 3, column nu: 'one' is not a number"),
        ("channel,nu,value,error\nH-,1,0,5,0,1", "line 2: 6 cells under 4"),
        ("channel,nu,value,error\nH-,1,nan,1", "line 2: the value is missing or not finite"),
        ("channel,nu,value,error\nH-,1,,1", "line 2: the value is missing"),
        ("channel,nu,value,error\nH-,1,1,0", "line 2: the error is 0"),
        ("channel,nu,value,error\nH-,1,1,1\nH-,2,1,", "line 3: error is empty"),
        ("channel,nu,value,error\nH-,inf,1,1", "nu = inf"),
        ("channel,nu,t,value,error\nH-,1,nan,1,1", "t is NaN"),
        ("channel,nu,t,value,error\nH-,1,0.3,1,1", "t = 0.3, but t is zero or negative"),
        ("channel,nu,t,value,error\nH-,1,-1.62,1,1", r"outside the mesh, \[-1.4, 0\].\n.*--t-min -1.7"),
        ("channel,n,value,error\nH-,2,1,1", "n = 2 does not belong to H-"),
        ("channel,n,value,error\nH-,1.5,1,1", "whole number"),
        ("channel,n,k,value,error\nH-,3,1,1,1", "k is even"),
        ("channel,nu,n,value,error\nH-,1,1,1,1", "several functionals"),
        ("channel,t,value,error\nH-,0,1,1", "no functional"),
        ("channel,nu,xi,value,error\nH-,1,0.5,1,1", "nubar = nu × xi"),
        ("channel,nu,value\nH-,1,1", "no uncertainty"),
        ("channel,nu,value,error,jk_1,jk_2\nH-,1,1,1,1,2", r"several kinds of uncertainty \(error, jk\)"),
        ("channel,nu,jk_0,jk_1\nH-,1,1,2", "jk_0 stands where jk_1"),
        ("channel,nu,jk_1,jk_2,jk_3\nH-,1,1,2,3\nH-,2,1,2", "line 3: jk_3 is empty"),
        ("channel,nu,jk_1,jk_2\nH-,1,1,1", "all samples are equal"),
        ("channel,nu,jk_1\nH-,1,1", "one sample"),
        ("channel,nu,set,value,error\nH-,1,a,1,1\nH-,2,,1,1", "line 3: set is empty"),
        ("channel,nu,value,cov_1,cov_2\nH-,1,1,2,0.5\nH-,2,1,0.2,1", "not symmetric"),
        ("channel,nu,value,cov_1,cov_2\nH-,1,1,2,2\nH-,2,1,2,1", "negative direction"),
        ("channel,nu,value,cov_1,cov_2\nH-,1,1,1,0", "1 rows but 2 cov columns"),
        ("channel,nu,set,value,cov_1,cov_2\nH-,1,a,1,1,0.1\nH-,2,b,1,0.1,1", "another set"),
        ("channel,nu,-t,value,error\nH-,1,1,1,1", "--minus-t"),
        ("channel,nu,t,value,error\nH-,1,-330000,1,1", "looks like MeV²"),
        ("channel,nu,value,error\nH-,1,1,-0.1", "the error is -0.1"),
        ("channel,nu,value,cov_1,cov_2\nH-,1,1,1,0.5\nH-,2,1,0.5,1", "it is a correlation matrix"),
        ("channel;nu;value;error\nH-;1,234;0.5;0.1", "'1,234' is ambiguous"),
        ("channel,nu,value\nH-,1,0.815(4)(3)", "Combine its errors"),
        ("channel,nu,value,error\nH-,1,0.815(4),0.1", "Keep one"),
        ("channel,nu,value,error\nH-,1_0,1,1", "'1_0' is not a number"),
        ("# channel nu t value error\nH- 1 0.5 0.1", "4 cells under 5"),
        ("H-,1,1,1\nchannel,nu,value,error\nH-,2,1,1", "line 1: this looks like data"),
        ("channel,nu,value,stat\nH-,1,1,1", "unknown are stat"),
        ("nu,channel,value,error\n1,H-,1,1\n#DIV/0!,H-,1,1", "line 3, column nu: '#DIV/0!'"),
        ("channel,nu,Delta^2,value,error\nH-,1,1,1,1", "name it 't'"),
        ("# bayesdd-table version 99\n" + CLEAN, "Upgrade bayesdd"),
    ],
)
def test_bad_table_is_refused_with_file_place_and_cause(read, text, message):
    with pytest.raises(InputError, match=f"(?s)table.csv.*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("channel,nu,value,error\nH-,1,1,1\nH-,1,1,1", "line 3: this row duplicates"),
        ("channel,nu,value,error\nH+,1,0.2,0.01", "negative momentum fraction"),
        ("channel,nu,z,value,error\nH-,1,5,1,1", "looks like lattice units"),
        ("channel,nu,set,value,error\nH-,1,low,1,1\nH-,2,Low,1,1", "line 3: the sets 'Low' and 'low'"),
        ("channel,nu,set,value,error\nH-,1,Noël,1,1\nH-,2,NoÃ«l,1,1", "line 3: the sets"),
        ("channel,nu,set,value,error\nH-,1,low,1,1\nH-,2,\x1b[32mlow\x1b[0m,1,1", "line 3: the sets"),
        ("channel,nu,box,value,error\nH-,1,3,1,1\nH-,2,NaN,1,1", "line 3: box is empty"),
        ("channel,nu,nubar,value,error\nH-,1,0.5,1,1\nH-,2,,1,1", "line 3: nubar is empty"),
        ("channel,nu,z,value,error\nH-,1,0.282,1,1\nH-,2,0.2821,1,1", "are fitted apart"),
        ("channel,nu,note,value,error\nH-,1,hello,1,1", "ignored: 'note'"),
        ("channel,nu,t,value,error\nH-,1,-1,1,1\nH-,1,,1,1", "line 3: t is empty"),
        ("channel,nu,value," + ",".join(f"cfg_{i}" for i in range(1, 21)) + "\nH-,1,9" + ",1,2" * 10, "mean of its"),
    ],
)
def test_doubtful_table_gets_a_warning(read, text, message):
    with pytest.warns(BayesddWarning, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN, "utf-16"),
        (CLEAN, "utf-16-le"),
        ("Amplitudes for ν, ± 1σ".replace("ν", "nu").replace("σ", "é") + "\n\n" + CLEAN, "cp1252"),
        (CLEAN.replace(",", ";").replace(".", ","), "utf-8"),
        (CLEAN.replace("0.01", "1.0D-02").replace("nubar", "Nu Bar").replace(",t,", ", t (GeV^2) ,"), "utf-8"),
        ("channel,nu,t,value\nH-,1.5,-0.3,0.610(10)\nH-,3,-0.4,0.42 ± 0.02", "utf-8"),
        (
            "# run: beta = 6.3, T = 96, N = 348, mu = 0.003, z = 5, x = 1\n# channel nu t value error\nH- 1.5 "
            "-0.3 6.1e-01 0.01\n# channel nu t value error\n H-  3\t-0.4 0.42 0.02 # last\n",
            "utf-8",
        ),
        (CLEAN.replace("\n", "\r\n"), "utf-8"),
        (CLEAN.replace(",", "\t"), "utf-8"),
        (CLEAN.replace(",", " ; "), "utf-8"),
        (CLEAN.replace("-", "\N{MINUS SIGN}"), "utf-8"),
        ("# a comment\n\n" + CLEAN.upper() + ",,,,,\n", "utf-8"),
    ],
)
def test_other_ways_of_saving_give_the_same_data(read, text, encoding):
    data = read(text, encoding)
    np.testing.assert_array_equal(
        [data.points["t"], data.value, data.error], [[-0.3, -0.4], [0.61, 0.42], [0.01, 0.02]]
    )


@given(st.text(alphabet='H-+,\n\t;"01.e#jk_ ', max_size=60))
@pytest.mark.filterwarnings("ignore::bayesdd.BayesddWarning")
def test_any_text_is_read_or_refused_clearly(tmp_path_factory, body):
    path = tmp_path_factory.getbasetemp() / "fuzz.csv"
    path.write_text("channel,nu,value,error\nH-,1,1,1\n" + body)
    try:
        outcome = "read" if np.isfinite(bayesdd.read(path).covariance).all() else "misread"
    except InputError as error:
        outcome = "refused" if "fuzz.csv" in str(error) else "refused without the file's name"
    assert outcome in ("read", "refused")


def test_real_pion_table_splits_into_eight_separations():
    parts = bayesdd.read(shared_data("pion/real.csv")).split()
    assert [part.label.z for part in parts] == pytest.approx(0.127 * np.arange(1, 9))
    assert parts[0].covariance[0, 1] == 1.422741e-07
