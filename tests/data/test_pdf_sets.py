"""LHAPDF sets as data. The simulated ones have x f = A x^0.7 (1 - x)^3 (1 + 0.1 ln Q) for each flavour."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import bayesdd
from bayesdd import BayesddWarning, InputError
from tests.support import run_python, shared_data

KNOTS, SUBGRIDS = np.linspace(0.02, 1, 50), ([1, 1.1, 1.3, 1.5], [1.5, 2.5, 4, 7, 10])
X = np.array([0.25, 0.53])
JAM22 = "nucleon/JAM22-PDF_proton_nlo_pos_gluon"


def shape(x, mu):
    return x**0.7 * (1 - x) ** 3 * (1 + 0.1 * np.log(mu))


def pdf_set(tmp_path, ups, down=2.0, **info):
    """The members differ in the size of u. ū and d̄ have 0.1 and 0.3."""
    (folder := tmp_path / "toy").mkdir()
    keys = {"NumMembers": len(ups), "ErrorType": "replicas"} | info
    (folder / "toy.info").write_text("".join(f"{key}: {value}\n" for key, value in keys.items()))
    for number, up in enumerate(ups):
        lines = ["Format: lhagrid1", "---"]
        for scales in SUBGRIDS:
            rows = [shape(x, mu) * np.array([0.1, 0.3, 9, down, up]) for x in KNOTS for mu in scales]
            lines += [*(" ".join(map(str, row)) for row in [KNOTS, scales, [-2, -1, 21, 1, 2], *rows]), "---"]
        (folder / f"toy_{number:04d}.dat").write_text("\n".join(lines) + "\n")
    return folder


@pytest.mark.parametrize("mu", [1.2, 1.5, 2.0])
@pytest.mark.parametrize(
    ("info", "ups", "error"),
    [
        ({}, [5.1, 4.7, 5.0, 5.3], 0.3),
        ({"ErrorType": "replicas+as"}, [5, 4.7, 5.0, 5.3, 4.9, 5.7], 0.5),
        ({"ErrorType": "hessian"}, [5, 5.4, 4.8, 4.6, 5.4], 0.5),
        ({"ErrorType": "hessian", "ErrorConfLevel": 90}, [5, 5.4, 4.8, 4.6, 5.4], 0.5 / 1.644854),
        ({"ErrorType": "symmhessian"}, [5, 5.3, 4.6], 0.5),
        ({"ErrorType": "symmhessian+as+scale"}, [5, 5.3, 5.4, 4.6, 6.2, 3.8], 1.3),
    ],
)
def test_each_kind_of_set_gives_its_value_and_one_sigma(tmp_path, info, ups, error, mu):
    data, unit = bayesdd.read_lhapdf(pdf_set(tmp_path, ups, **info), x=X, mu=mu), shape(X, mu) / X
    assert data.points.channel.tolist() == ["H-", "H-", "H+", "H+"]
    assert set(data.points.source) == {"experiment"}
    np.testing.assert_allclose(data.value, np.kron([3.2, 2.8], unit), rtol=1e-5)
    shift = error * np.tile(unit, 2)
    np.testing.assert_allclose(data.covariance, np.outer(shift, shift) + np.diag((0.01 * data.value) ** 2), rtol=2e-5)


def test_a_helicity_set_has_the_antiquarks_added_in_the_plus_channel(tmp_path):
    folder = pdf_set(tmp_path, [2, 1.9, 2.1], down=-1)
    data = bayesdd.read_lhapdf(folder, x=0.25, helicity=True)
    assert data.points.channel.tolist() == ["Ht-", "Ht+"]
    np.testing.assert_allclose(data.value, np.array([3.2, 2.8]) * shape(0.25, 2) / 0.25, rtol=1e-5)
    assert set(bayesdd.read(folder).points.channel) == {"Ht-", "Ht+"}
    with pytest.warns(BayesddWarning, match="helicity=True"):
        bayesdd.read_lhapdf(folder)


@pytest.mark.parametrize(
    ("info", "options", "message"),
    [
        ({"NumMembers": 4}, {}, r"toy_0003\.dat: member 3 is missing"),
        ({"NumMembers": 10**9}, {}, "limit is 2,000"),
        ({"NumMembers": "many"}, {}, r"toy\.info: this is no whole file"),
        ({"NumMembers": 1}, {}, "gives no errors"),
        ({"ErrorType": "hessian+as"}, {}, "gives no errors"),
        ({"ErrorType": "[unclosed"}, {}, r"toy\.info: this is no whole file"),
        ({"Particle": 211}, {}, "for the particle 211"),
        ({"SetType": "fragfn"}, {}, "fragmentation"),
        ({"down": 5}, {}, "this is no proton"),
        ({}, {"mu": 20}, "mu = 20 GeV is off the grid, 1 to 10"),
        ({}, {"x": [0.3, 0.01]}, r"x = 0\.01 is off the grid"),
        ({}, {"x": 1}, "x = 1 is off the grid"),
    ],
)
def test_a_set_that_cannot_serve_is_refused(tmp_path, info, options, message):
    with pytest.raises(InputError, match=message):
        bayesdd.read_lhapdf(pdf_set(tmp_path, [5, 4.9, 5.1], **info), **options)


@pytest.mark.parametrize(("size", "message"), [(0, "no whole file"), (30_000, "no whole file"), (10**8, "the limit")])
def test_a_member_that_is_cut_short_or_huge_is_refused(tmp_path, size, message):
    with ((folder := pdf_set(tmp_path, [5, 4.9, 5.1])) / "toy_0002.dat").open("r+") as member:
        member.truncate(size)
    with pytest.raises(InputError, match=rf"toy_0002\.dat.*{message}"):
        bayesdd.read_lhapdf(folder)


def test_an_authors_name_may_be_in_a_windows_code_page(tmp_path):
    with ((folder := pdf_set(tmp_path, [5, 4.9, 5.1])) / "toy.info").open("a", encoding="cp1252") as info:
        info.write("Authors: Müller\n")
    assert len(bayesdd.read(folder)) == 30


def test_reading_a_set_leaves_the_programs_logging_alone(tmp_path):
    folder = str(pdf_set(tmp_path, [5, 4.9, 5.1]))
    code = f"import bayesdd, logging; bayesdd.read({folder!r}); print(logging.root.level, logging.root.handlers)"
    assert run_python("-c", code).stdout.strip() == "30 []"


def test_jam22_agrees_with_our_own_interpolation_and_with_the_table_of_its_replicas():
    folder, x = shared_data(JAM22), np.linspace(0.1, 0.8, 15)
    replicas = []
    for path in sorted(folder.glob("*.dat"))[1:]:
        knots, scales, flavours, *rows = (np.array(each.split(), float) for each in path.read_text().splitlines()[3:-1])
        grid = np.reshape(rows, (len(knots), len(scales), -1))
        at_scale = CubicSpline(np.log(scales), grid, axis=1)(np.log(2))
        f = dict(zip(flavours, CubicSpline(knots, at_scale)(x).T / x, strict=True))
        replicas.append(np.concatenate([f[2] - f[1] + sign * (f[-2] - f[-1]) for sign in (-1, 1)]))
    data = bayesdd.read(folder, replica_floor=0)
    np.testing.assert_allclose(data.value, np.mean(replicas, axis=0), rtol=1e-4)
    np.testing.assert_allclose(data.error, np.std(replicas, axis=0, ddof=1), rtol=1e-4)
    table = bayesdd.read(shared_data("nucleon/jam22_pdf.csv"))
    data = bayesdd.read_lhapdf(folder, x=np.unique(table.points["x"]))
    assert np.abs((data.value - table.value) / table.error).max() < 0.7  # 20 replicas against 200
