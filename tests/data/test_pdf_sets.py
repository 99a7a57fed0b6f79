"""LHAPDF sets as data. The simulated ones have x f = A x^0.7 (1 - x)^3 (1 + 0.1 ln Q) for each flavour."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import bayesdd
from bayesdd import BayesddWarning, InputError
from tests.support import shared_data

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


def test_flavours_gives_u_and_d_with_their_correlations(tmp_path):
    folder, unit = pdf_set(tmp_path, [5, 4.7, 5.0, 5.3]), shape(0.25, 2) / 0.25
    for number, down in (1, 2.2), (3, 1.8):
        (other := tmp_path / str(number)).mkdir()
        member = f"toy_000{number}.dat"
        (pdf_set(other, [5, 4.7, 5.0, 5.3], down) / member).replace(folder / member)
    data = bayesdd.read_lhapdf(folder, x=0.25, flavours=True, replica_floor=0)
    assert (data.points["flavour"].tolist(), data.points.channel.tolist()) == (list("uudd"), ["H-", "H+"] * 2)
    np.testing.assert_allclose(data.value / unit, [4.9, 5.1, 1.7, 2.3], rtol=1e-5)
    shift = unit * np.array([0.3, 0.3, -0.2, -0.2])
    np.testing.assert_allclose(data.covariance, np.outer(shift, shift), rtol=2e-5)
    assert set(bayesdd.read([folder, "constants"], flavours=True).points["flavour"]) == {"u", "d", ""}
    with pytest.raises(InputError, match="flavours is for an LHAPDF set"):
        bayesdd.read("constants", flavours=True)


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
        ({"ForcePositive": 3}, {}, "Make it 0, 1 or 2"),
        ({"ForcePositive": "true"}, {}, "Make it 0, 1 or 2"),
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


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("toy.info", ": ", ":\t"),
        ("toy.info", "replicas\n", "replicas\n---\nNumMembers: 2\n"),
        ("toy.info", "NumMembers", "---\n# a comment\nNumMembers"),
        ("toy_0001.dat", "---\n", "---  \n# a comment\n\n"),
        ("toy_0001.dat", "\n", "\n  # a comment\n"),
        ("toy.info", "NumMembers: 3", "NumMembers: 3.0\nForcePositive: false"),
        ("toy_0001.dat", "Format: lhagrid1\n", ""),
        ("toy_0001.dat", " ", "\t"),
        ("toy_0001.dat", "\n", "\r\n"),
    ],
)
def test_comments_tabs_and_separators_change_nothing(tmp_path, name, old, new):
    before = bayesdd.read_lhapdf(folder := pdf_set(tmp_path, [5, 4.9, 5.1]))
    edit(folder / name, old, new)
    after = bayesdd.read_lhapdf(folder)
    np.testing.assert_array_equal([after.value, *after.covariance], [before.value, *before.covariance])


def flat_set(tmp_path, blocks, header="", **info):
    """x f is -0.5 for d̄ and 0 for ū. For d it counts the knots in Q from 10 × its block, and u is 2 d + 1."""
    folder, knots = pdf_set(tmp_path, [0] * 3, **info), [0.1, 0.2, 0.3, 0.5, 0.8, 1]
    for number, offset in enumerate([1, 0.9, 1.1]):
        lines = [f"{header}Format: lhagrid1", "---"]
        for block, scales in enumerate(blocks):
            rows = [[-0.5, 0, d, 2 * d + offset] for _ in knots for d in 10 * block + np.arange(len(scales))]
            lines += [*(" ".join(map(str, row)) for row in [knots, scales, [-1, -2, 1, 2], *rows]), "---"]
        (folder / f"toy_{number:04d}.dat").write_text("\n".join(lines))
    return folder


# x d and x d̄ at x = 0.3 are those that LHAPDF 6.5.6 gives for these grids.
@pytest.mark.parametrize(
    ("blocks", "keys", "mu", "down", "anti_down"),
    [
        ([[1, 2, 3, 4], [4, 5, 6, 7]], {}, 4, 10, -0.5),
        ([[1, 2, 3, 4, 4, 5, 6, 7]], {}, 4, 4, -0.5),
        ([[1, 2, 3, 4], [4, 7]], {}, 4.5, 10.21047125223346, -0.5),
        ([[1, 2, 3, 4]], {"ForcePositive": 1}, 4, 3, 0),
        ([[1, 2, 3, 4]], {"ForcePositive": 2}, 4, 3, 1e-10),
        ([[1, 2, 3, 4]], {"header": "ForcePositive: 1\n"}, 4, 3, 0),
        ([[1, 2, 3, 4]], {"header": "ForcePositive: 0\n", "ForcePositive": 1}, 4, 3, -0.5),
    ],
)
def test_thresholds_and_forced_positivity_follow_lhapdf(tmp_path, blocks, keys, mu, down, anti_down):
    data = bayesdd.read_lhapdf(flat_set(tmp_path, blocks, **keys), x=0.3, mu=mu)
    sea = max(anti_down, 0) - anti_down  # ū - d̄, where ū is raised as d̄ is
    np.testing.assert_allclose(0.3 * data.value, [down + 1 - sea, down + 1 + sea], rtol=1e-12)


# errsymm_pdf and errsymm_par are those of PDFSet.uncertainty in LHAPDF 6.5.6.
@pytest.mark.parametrize(
    ("info", "ups", "of_pdf", "of_parameter"),
    [
        ({"ErrorType": "hessian", "ErrorConfLevel": 68}, [5, 5.4, 4.6], 0.4022292, 0),
        ({"ErrorConfLevel": 90}, [5.1, 4.7, 5, 5.3], 0.3, 0),
        ({"ErrorConfLevel": -1}, [5.1, 4.7, 5, 5.3], 0.3, 0),
        ({"ErrorType": "replicas+scale"}, [5, 4.7, 5, 5.3, 5.4, 5.4], 0.3, 0.2),
        ({"ErrorType": "replicas+scale"}, [4.8, 4.7, 5, 5.3, 5.4, 5.4], 0.3, 0.2),
        ({"ErrorType": "symmhessian+as"}, [5, 5.3, 5.8, 5.4], 0.3, 0.4),
        ({"ErrorType": "symmhessian+as", "ErrorConfLevel": 90}, [5, 5.3, 5.4, 4.6], 0.182387, 0.2431827),
    ],
)
def test_errors_are_those_of_lhapdf(tmp_path, info, ups, of_pdf, of_parameter):
    data = bayesdd.read_lhapdf(pdf_set(tmp_path, ups, **info), x=0.3, mu=2.5, replica_floor=0)
    np.testing.assert_allclose(data.error * 0.3 / shape(0.3, 2.5), np.hypot(of_pdf, of_parameter), rtol=1e-6)
    assert any("errsymm_pdf" in note for note in data.notes)


MIRRORED = [5, *(5 + sign * step for step in (0.1, 0.2, 0.3, 0.4) for sign in (1, -0.95))]
SCATTERED = [5, 5.1, 5.2, 4.6, 4.9, 5.3, 4.9]  # with the mean 5


@pytest.mark.parametrize(
    ("info", "ups", "message"),
    [
        ({}, MIRRORED, "mirrored pairs"),
        ({"ErrorType": "symmhessian"}, MIRRORED, "mirrored pairs"),
        ({"ErrorType": "symmhessian"}, SCATTERED, "member 0 is the mean"),
        ({"ErrorType": "hessian"}, SCATTERED, "lopsided"),
        ({}, [5, 5.2, 5.25, 5.3, 5.35, 5.4, 5.45], "member 0 lies far from the others"),
        ({"down": 0.3}, SCATTERED, "member 0 lacks the valence quarks of a proton"),  # d = d̄, as in a π⁺
        ({}, [5, 5.1, 1, 4.9], "member 2 lacks the valence quarks of a proton"),
        ({"NumMembers": 4}, SCATTERED, r"from toy_0004\.dat on \(3 in all\)"),
    ],
)
def test_members_whose_numbers_contradict_the_info_get_a_warning(tmp_path, info, ups, message):
    with pytest.warns(BayesddWarning, match=rf"{message}.*\[set-members\]"):
        bayesdd.read_lhapdf(pdf_set(tmp_path, ups, **info))


@pytest.mark.parametrize("line", ["PdfType: error", "PdfType: central", "ErrorType: hessian", "NumMembers: 101"])
def test_a_members_header_that_contradicts_the_info_gets_a_warning(tmp_path, line):
    folder = pdf_set(tmp_path, SCATTERED)
    edit(folder / "toy_0000.dat", "Format", "PdfType: replica\nFormat")  # as in JAM's sets
    edit(folder / "toy_0001.dat", "Format", "PdfType: replica\nErrorType: Replicas\nFormat")
    edit(folder / "toy_0002.dat", "Format", f"{line}\nFormat")
    with pytest.warns(BayesddWarning, match=f"member 2 has {line}"):
        bayesdd.read_lhapdf(folder)


def test_a_member_for_another_particle_is_refused(tmp_path):
    edit((folder := pdf_set(tmp_path, SCATTERED)) / "toy_0002.dat", "Format", "Particle: 2112\nFormat")
    with pytest.raises(InputError, match=r"toy_0002\.dat.*particle 2112"):
        bayesdd.read_lhapdf(folder)


def test_a_channel_that_is_zero_in_every_member_is_passed_over(tmp_path):
    folder = pdf_set(tmp_path, [0] * 3)
    for number, up in enumerate([2, 1.9, 2.1]):
        rows = [shape(x, mu) * np.array([up, -1, -1, up]) for x in KNOTS for mu in SUBGRIDS[1]]
        lines = [" ".join(map(str, row)) for row in [["---"], KNOTS, SUBGRIDS[1], [-2, -1, 1, 2], *rows]]
        (folder / f"toy_{number:04d}.dat").write_text("\n".join(lines))
    with pytest.warns(BayesddWarning, match="Ht- is equal in all members at 2 x"):
        data = bayesdd.read_lhapdf(folder, x=X, helicity=True)
    assert set(data.points.channel) == {"Ht+"}
    np.testing.assert_allclose(data.value, 6 * shape(X, 2) / X, rtol=1e-5)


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
