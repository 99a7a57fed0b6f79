"""Tables as groups really write them. Each result is A₃,₀ of H- from the method `fixed`."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import bayesdd
from bayesdd import BayesddWarning, InputError
from bayesdd.covariance.kronecker import Covariance
from bayesdd.data.autocorrelation import integrated_time
from bayesdd.inference.settings import FitSettings
from tests.support import COARSE, ROOT, toy_data

CASES = ROOT / "tests/cases"


def third_moment(name, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        posterior = bayesdd.fit(bayesdd.read(CASES / name, **options).select(channel="H-"), "fixed", draws=10)
    predicted = posterior.predict({"n": 3})
    return [predicted["mean"].item(), predicted["sd"].item()], " ".join(str(each.message) for each in caught), posterior


@pytest.mark.parametrize(
    ("name", "options", "note"),
    [
        ("clean.csv", {}, ""),
        ("two_kinds.csv", {"where": {"gpd": "H"}}, ""),
        ("mirror_rows.csv", {}, "counts once"),
        ("origin_rows.csv", {}, "is passed over"),
        ("re_im_side_by_side.csv", {"constants": {"channel": "H"}, "sites": 32, "z_unit": 0.094}, ""),
        ("no_header.dat", {"names": "nu,value,error", "constants": {"channel": "H-", "z": 0.47}}, ""),
    ],
)
def test_other_layouts_give_the_clean_result(name, options, note):
    result, messages, posterior = third_moment(name, **options)
    assert result == pytest.approx([0.0480, 0.0027], abs=5e-5)
    assert (note in messages and note in str(posterior.settings["notes"])) if note else not messages


def test_both_parts_and_moments_of_all_n_go_to_their_channels():
    both = bayesdd.read(CASES / "re_im_side_by_side.csv", constants={"channel": "H"}, sites=32, z_unit=0.094)
    clean = bayesdd.read(CASES / "clean.csv")
    np.testing.assert_allclose([both.value, both.points["nu"]], [clean.value, clean.points["nu"]])
    assert list(both.points.channel) == list(clean.points.channel)
    assert list(bayesdd.read(CASES / "moments_all_n.csv").points.channel) == ["H-", "H+", "H-", "H+"]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("bootstrap_named_jk.csv", "look like bootstrap samples"),
        ("configurations_named_bs.csv", "look like one value for each configuration"),
        ("inverse_covariance.csv", "looks like an inverse covariance"),
    ],
)
def test_errors_that_are_far_too_large_are_named(name, cause):
    _, messages, posterior = third_moment(name)
    assert "too large" in messages
    assert cause in messages
    assert cause in str(posterior.settings["cautions"])


def test_autocorrelation_is_measured_and_bins_mend_it():
    assert "autocorrelation: τ_int = " in third_moment("autocorrelated.csv")[1]
    for name, options, expected in [
        ("configurations.csv", {}, [0.0501, 0.0021]),
        ("autocorrelated_binned.csv", {}, [0.0483, 0.0026]),
        ("autocorrelated.csv", {"bin_size": 20}, [0.0483, 0.0026]),
    ]:
        result, messages, _ = third_moment(name, **options)
        assert result == pytest.approx(expected, abs=5e-5)
        assert "autocorrelation" not in messages
        assert "too large" not in messages


def test_integrated_time_of_a_chain_with_a_known_one():
    chains = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(20, 4000)))
    assert integrated_time(chains) == pytest.approx((0.5 * 1.8 / 0.2, 0.8), rel=0.06)


def test_bins_of_jackknife_samples_are_those_of_the_configurations():
    configurations = np.random.default_rng(0).normal(size=(240, 2))
    plain, resampled = (
        bayesdd.from_arrays(channel="H-", nu=[1, 2], **samples).binned(4)
        for samples in ({"cfg": configurations}, {"jk": (configurations.sum(axis=0) - configurations) / 239})
    )
    np.testing.assert_allclose(
        [plain.covariance, resampled.covariance], [np.cov(configurations.reshape(60, 4, 2).mean(axis=1).T) / 60] * 2
    )


@pytest.mark.filterwarnings("ignore:.*too few")
@pytest.mark.parametrize(("points", "size"), [(6, 1), (6, 30), (40, 1), (40, 30)])
def test_honest_noisy_data_raise_no_alarm(points, size):
    alarms = 0
    for seed in range(25):
        base, rng = toy_data(points, seed=seed), np.random.default_rng(seed)
        columns = {name: base.points[name] for name in ("nu", "nubar", "t")} | {"channel": "H-", "mesh": COARSE}
        samples = base.value + size * rng.multivariate_normal(np.zeros(points), 60 * base.covariance, 60)
        data = bayesdd.from_arrays(**columns, jk=(samples.sum(axis=0) - samples) / 59)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            validated = FitSettings().problem(data.regularised(cross_validate=True))
            FitSettings().problem(bayesdd.from_arrays(**columns, value=data.value, cov=validated.covariance))
        alarms += any("too large for" in str(each.message) for each in caught) or "τ_int" in str(
            validated.treated.warnings
        )
    assert alarms == 0


def test_a_column_that_separates_two_quantities_is_refused_and_a_label_is_not(tmp_path):
    with pytest.raises(InputError, match=r"(?s)two_kinds.csv, line \d+.*column 'gpd'.*--where 'gpd=H'"):
        bayesdd.read(CASES / "two_kinds.csv")
    assert len(bayesdd.read(CASES / "two_kinds.csv", columns={"gpd": ""})) == 12
    (tmp_path / "a.csv").write_text("channel,nu,nubar,pair,value,error\nH-,1,1,a,0.80,0.01\nH-,1,-1,b,0.81,0.01\n")
    with pytest.warns(BayesddWarning, match="ignored: 'pair'"):
        assert len(bayesdd.read(tmp_path / "a.csv")) == 2


@given(st.lists(st.sampled_from("ab"), min_size=5, max_size=5).filter(lambda kinds: "a" in kinds), st.booleans())
def test_where_takes_the_right_block_of_a_covariance(tmp_path_factory, kinds, has_sets):
    path, sets = tmp_path_factory.getbasetemp() / "where.csv", np.array(list("ppqqp" if has_sets else "ppppp"))
    covariance = toy_data(5).covariance * (sets[:, None] == sets)
    rows = [
        f"H-,{i + 1},{kinds[i]},{sets[i]},0.5," + ",".join(map(str, covariance[i, sets == sets[i]])) for i in range(5)
    ]
    path.write_text("\n".join(["channel,nu,kind,set,value,cov_1,cov_2,cov_3,cov_4,cov_5", *rows]))
    chosen = np.array(kinds) == "a"
    np.testing.assert_allclose(bayesdd.read(path, where={"kind": "a"}).covariance, covariance[np.ix_(chosen, chosen)])


@pytest.mark.parametrize(
    ("channel", "mirrored", "sign"), [("H-", "nu", 1), ("E+", "nu", -1), ("E+", "nubar", 1), ("D", "nubar", -1)]
)
def test_only_a_true_mirror_image_counts_once(channel, mirrored, sign):
    samples = np.random.default_rng(0).normal(size=(50, 1))
    columns = {"channel": channel, "nu": 1, "nubar": 1} | {mirrored: [1, -1]}
    with pytest.warns(BayesddWarning, match="counts once"):
        assert len(bayesdd.from_arrays(**columns, cfg=samples * [1, sign])) == 1
    assert len(bayesdd.from_arrays(**columns, cfg=samples * [1, -sign])) == 2
    assert len(bayesdd.from_arrays(**columns, cfg=np.hstack([samples, sign * samples[::-1]]))) == 2


def test_several_files_are_independent_unless_they_name_one_set(tmp_path):
    whole = bayesdd.read(CASES / "configurations.csv")
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    for path, part in zip(paths, (whole[:3], whole[3:]), strict=True):
        bayesdd.write(part, path)
    with pytest.warns(BayesddWarning, match="are correlated.*--constant set=NAME"):
        assert bayesdd.read(paths).covariance[0, 5] == 0
    np.testing.assert_allclose(bayesdd.read(paths, constants={"set": "one"}).covariance, whole.covariance)
    with pytest.raises(InputError, match="given twice"):
        bayesdd.read(paths[:1] * 2)


def test_sample_count_restores_the_coverage_of_a_given_covariance():
    base, rng, covered = toy_data(40), np.random.default_rng(0), []
    columns = {name: base.points[name] for name in ("nu", "nubar", "t")} | {"channel": "H-", "mesh": COARSE}
    rows = FitSettings(method="fixed").problem(base).design.dd_rows
    prior = Covariance(*bayesdd.GibbsKernel(sigma=3, l_t=0.6)(COARSE)).between(rows, rows)
    for _ in range(80):
        truth = rng.multivariate_normal(np.zeros(40), prior, method="eigh", check_valid="ignore")
        samples = rng.multivariate_normal(truth, 60 * base.covariance, 60, method="cholesky")
        data = bayesdd.from_arrays(**columns, value=samples.mean(axis=0), cov=np.cov(samples.T) / 60)
        for noise in data.covariance, FitSettings(method="fixed").problem(data.regularised(sample_count=60)).covariance:
            gain = np.linalg.solve(prior + noise, prior).T
            covered.append(np.mean((gain @ data.value - truth) ** 2 < np.diag(prior - gain @ prior)))
    plain, corrected = np.reshape(covered, (-1, 2)).mean(axis=0)
    assert plain < 0.5
    assert corrected == pytest.approx(0.683, abs=0.04)
