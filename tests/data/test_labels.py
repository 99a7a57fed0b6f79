"""What makes two points the same label, the same ensemble or the same chain, and how rows are chosen by them."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given, seed
from hypothesis import strategies as st

import bayesdd
from bayesdd import BayesddWarning, InputError, lattice
from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.results.saved import matching_fits, roles_in, saved_fits
from tests.support import ROOT, shared_data, toy_data

CASES = ROOT / "tests/cases"
LABELS = {"z": 0.47, "ts": 3, "mu": 2.1, "spacing": 0.094, "pion_mass": 0.36, "box": 3.008}
OTHER = {"spacing": 0.118, "pion_mass": 0.25, "box": 3.776}


def samples(number, points=3):
    return np.random.default_rng(number).normal(0.5, 0.05, (60, points))


def measured(array, kind="cfg", nu=(1, 2, 3), **labels):
    return bayesdd.from_arrays(channel="H-", nu=nu, **{kind: array}, **LABELS | labels)


def written(folder, parts, suffix="csv"):
    paths = [folder / f"{number}.{suffix}" for number in range(len(parts))]
    for part, path in zip(parts, paths, strict=True):
        bayesdd.write(part, path)
    return paths


def assert_same(data, right):
    assert list(data.points.by_label()) == list(right.points.by_label())
    np.testing.assert_allclose(data.value, right.value)
    np.testing.assert_allclose(data.covariance, right.covariance)


@pytest.mark.filterwarnings("ignore:.*samples")
@pytest.mark.parametrize("suffix", ["csv", "h5"])
def test_a_shared_set_name_does_not_merge_ensembles(tmp_path, suffix):
    paths = written(tmp_path, [bayesdd.read(CASES / f"ensemble_{letter}.csv") for letter in "abc"], suffix)
    data = bayesdd.read(paths)
    assert_same(data, bayesdd.read(CASES / "three_ensembles.csv"))
    assert not data.covariance[:10, 10:].any()


@pytest.mark.parametrize(("name", "sets"), [("run", 2), ("", 3)])
def test_a_chain_goes_on_in_a_file_that_holds_another_ensemble_too(tmp_path, name, sets):
    both = measured(samples(0), pion_mass=[0.36, 0.36, 0.25], name=name)
    more = measured(samples(1), nu=[4, 5, 6], spacing=0.0940001, name=name)
    data = bayesdd.read(written(tmp_path, [both, more]))
    assert len(data.sets) == sets
    assert (data.covariance[0, 3] != 0) == bool(name)
    assert data.covariance[2, 3] == 0


@pytest.mark.filterwarnings("ignore::bayesdd.BayesddWarning")
@pytest.mark.parametrize(("suffix", "name"), [("csv", ""), ("h5", "main")])
def test_amplitudes_are_one_chain_only_if_their_correlators_are(tmp_path, suffix, name):
    parts = []
    for number, cut in (0, 3), (0, 4), (1, 3):
        correlators = bayesdd.simulate_correlators(pairs=2, separations=[5], configurations=60, seed=number)
        lattice.write_correlators(replace(correlators, name=name), tmp_path / "c.h5")
        parts.append(lattice.extract_amplitudes(tmp_path / "c.h5", ts=[cut], progress=False).observations)
    data = bayesdd.read(written(tmp_path, parts, suffix))
    assert [len(part.rows) for part in data.sets] == [len(parts[0]) + len(parts[1]), len(parts[2])]


def test_an_accent_as_a_character_of_its_own_makes_no_other_set(tmp_path):
    (path := tmp_path / "t.csv").write_text("channel,nu,set,value,error\nH-,1,\xe9,1,1\nH-,2,e\u0301,1,1", "utf-8")
    assert len(bayesdd.read(path).sets) == 1


def test_a_rounded_spacing_is_the_same_ensemble():
    assert_same(bayesdd.read(CASES / "rounded_spacing.csv"), bayesdd.read(CASES / "two_ensembles.csv"))


@seed(0)
@given(st.floats(0.9, 1.1), st.permutations(range(8)), st.lists(st.booleans(), min_size=48, max_size=48))
def test_single_precision_and_row_order_change_no_grouping(scale, order, is_single):
    steps = 1 + 0.2 * np.random.default_rng(0).integers(0, 2, (6, 4)).repeat(2, axis=1)
    exact = scale * steps * np.array(list(LABELS.values()))[:, None]
    rounded = np.where(np.reshape(is_single, (6, 8)), exact.astype(np.float32), exact)

    def groups(table, rows):
        data = measured(samples(0, 8)[:, rows], nu=rows, **dict(zip(LABELS, table[:, rows], strict=True)))
        assert len(data.select(**dict(zip(LABELS, exact[:, 0], strict=True)))) == 2
        members = data.points.by_label().values(), [part.rows for part in data.sets]
        return [{frozenset(data.points["nu"][own]) for own in each} for each in members], set(data.points.by_label())

    assert groups(rounded, order)[0] == groups(exact, list(range(8)))[0]
    assert groups(rounded, order) == groups(rounded, list(range(8)))


def test_single_precision_in_hdf5_does_not_reach_the_files_name(tmp_path):
    (path,) = written(tmp_path, [measured(samples(0))], "h5")
    with h5py.File(path, "r+") as file:
        file.attrs["ignore_digest"] = 1
        for name in LABELS:
            file[f"set1/{name}"] = file["set1"].pop(name)[()].astype(np.float32)
    stem = bayesdd.read(path, where={"z": 0.47}).label.file_stem
    assert stem == "H_m_z0.47_ts3_mu2.1_spacing0.094_pion_mass0.36_box3.008"


@pytest.mark.parametrize("name", LABELS)
def test_every_label_merges_at_rounding_and_warns_of_a_near_miss(tmp_path, name):
    rounded, missed = LABELS[name] * (1 + 2e-6), LABELS[name] * 1.001
    data = bayesdd.combine([measured(samples(0), **{name: rounded}), measured(samples(1))])
    assert data.label.numbers() == LABELS
    assert len(data.select(**{name: rounded}, z_max=0.4699999)) == 6
    assert len(bayesdd.read(written(tmp_path, [data]), where={name: rounded})) == 6
    with pytest.warns(BayesddWarning, match=f"{name} = {missed:.9g} and {name} = .* fitted apart"):
        assert len(bayesdd.combine([data, measured(samples(2), **{name: missed})]).split()) == 2
    with pytest.warns(BayesddWarning, match="fitted apart"):
        measured(samples(0), **{name: [LABELS[name], missed, missed]})


def test_a_saved_fit_answers_to_rounded_labels_and_hidden_files_are_no_fits(tmp_path):
    bayesdd.fit(toy_data(8, **LABELS), "fixed", draws=10).save(path := tmp_path / "fit.nc")
    for name in "._fit.nc", ".fit.nc", ".nc":
        (tmp_path / name).write_bytes(b"\0\5\26\7")
    rounded = {name: value * (1 + 2e-6) for name, value in LABELS.items()}
    query = {"channel": "H-", "n": 3, "t": -0.5} | rounded
    assert list(matching_fits(tmp_path, saved_fits(tmp_path), points_from_arrays(query, "query"))) == [path]
    assert roles_in(tmp_path, rounded, None).central == [path]
    posterior = bayesdd.load(path)
    assert posterior.predict(query)["mean"].item() == posterior.predict({"n": 3, "t": -0.5})["mean"].item()


def test_a_copied_ensemble_is_refused():
    with pytest.raises(InputError, match=r"line 15: .* a copy of those of .*line 3"):
        bayesdd.read(CASES / "copied_ensemble.csv")


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        ("cfg", lambda array: array.astype(np.float32)),
        ("cfg", lambda array: array.round(4)),
        ("cfg", lambda array: array[::-1]),
        ("cfg", lambda array: array[:50]),
        ("bs", lambda array: 1.1 * array + 0.02),
        ("jk", lambda array: (array.sum(axis=0) - array) / 59),
    ],
)
def test_a_disguised_copy_under_another_ensemble_is_refused(tmp_path, kind, change):
    parts = [measured(samples(0)), measured(change(samples(0)), kind, nu=[4, 5, 6], z=0.59, **OTHER)]
    with pytest.raises(InputError, match="are a copy"):
        bayesdd.read(written(tmp_path, parts))


@pytest.mark.parametrize("name", ["z", "ts", "mu"])
def test_a_copy_under_another_label_is_refused(name):
    with pytest.raises(InputError, match="are a copy"):
        bayesdd.combine([measured(samples(0)), measured(samples(0), **{name: 0.8})])
    with pytest.raises(InputError, match="are a copy"):
        measured(samples(0, 1) * [1, 1], nu=1, **{name: [0.8, 0.9]})


def test_a_rescaled_copy_under_another_set_is_refused():
    with pytest.raises(InputError, match="are a copy"):
        bayesdd.combine([measured(samples(0), name="a"), measured(1.01 * samples(0), name="b")])


def test_an_evolved_moment_and_a_conserved_charge_are_no_copies():
    assert len(bayesdd.from_arrays(channel="H", n=2, mu=[2, 3], cfg=samples(0, 1) * [1, 0.93])) == 2
    assert len(bayesdd.from_arrays(channel="H", n=1, mu=[2, 3], cfg=samples(0, 1) * [1, 1])) == 2


def test_copied_values_and_errors_get_a_warning():
    with pytest.warns(BayesddWarning, match="6 values of this ensemble"):
        bayesdd.combine([toy_data(6, **LABELS), toy_data(6, **LABELS | OTHER)])


@pytest.mark.parametrize(
    ("ensemble", "cause"),
    [
        ({"pion_mass": 0.00036}, "lighter than"),
        ({"box": 0.283}, "converted twice"),
        ({"spacing": 0.15, "pion_mass": 0.8, "box": 0.72}, "8 spacings"),
        ({"pion_mass": 0.05, "box": 2}, "m_π L = 0.51"),
    ],
)
@pytest.mark.parametrize("suffix", ["csv", "h5"])
def test_an_impossible_ensemble_is_refused_as_data_only(tmp_path, suffix, ensemble, cause):
    with pytest.raises(InputError, match=cause):
        bayesdd.read(written(tmp_path, [toy_data(6)], suffix), constants=ensemble)
    points_from_arrays({"channel": "H+", "n": 2} | ensemble, "a query")


def test_a_mass_converted_twice_is_refused():
    with pytest.raises(InputError, match=r"line 3.*0.00036 GeV.*--unit"):
        bayesdd.read(CASES / "two_ensembles.csv", units={"pion_mass": "MeV"})


def test_callats_ensembles_load_without_a_warning():
    path = shared_data("nucleon/callat_gA.csv")
    data = bayesdd.read(path, constants={"channel": "Ht+", "n": 1}, columns={"ensemble": ""})
    assert len(data.points.by_ensemble()) == 16


MOMENTS = "channel,n,value,error\nH,1,1,1\nh,2,2,1\nE,1,3,1\nE+,2,4,1"
SIDE_BY_SIDE = "channel,nu,re,re_error,im,im_error\nH,1,1,1,2,9\ne,1,3,1,4,9"


@pytest.mark.parametrize(
    ("wanted", "values"), [("H-", [1]), ("h+", [2]), ("E", [3, 4]), ("H−", [1]), ("H+, e-", [2, 3]), ("D", [])]
)
@pytest.mark.parametrize("text", [MOMENTS, SIDE_BY_SIDE], ids=["moments", "side by side"])
def test_where_chooses_by_the_channel_that_a_row_gets(tmp_path, text, wanted, values):
    (path := tmp_path / "table.csv").write_text(text)
    for each in path, *(written(tmp_path, [bayesdd.read(path)], suffix) for suffix in ("csv", "h5")):
        if values:
            assert sorted(bayesdd.read(each, where={"Channel": wanted}).value) == values
        else:
            with pytest.raises(InputError, match=r"no row has Channel = D. Choose from: 'H-'"):
                bayesdd.read(each, where={"Channel": wanted})
