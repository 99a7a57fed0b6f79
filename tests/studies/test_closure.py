import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesdd
from bayesdd.cli.main import main
from bayesdd.inference.settings import FitSettings, Sampling
from bayesdd.prior.hyperparameters import EXTENDED_SHAPE
from bayesdd.studies.closure.data import noise_of
from bayesdd.studies.closure.rounds import run_round
from bayesdd.studies.closure.scores import scores
from bayesdd.studies.closure.settings import Closure, Round
from bayesdd.studies.closure.verdict import verdict
from tests.support import COARSE, toy_data

SHORT = "--mesh 8x5x5 --draws 25 --no-progress"


@pytest.mark.slow
def test_truths_from_the_prior_give_ranks(tmp_path, capsys):
    line = f"closure --out {tmp_path} --truth prior --rounds 12 --pairs 20 {SHORT} --workers 1"
    assert main(line.split()) == 0
    ranks = xr.load_dataset(tmp_path / "closure.nc")["rank"]
    assert ranks.shape == (1, 12, 17)
    # As normal scores they have unit width; bands too narrow or too wide by half would give 2 or 0.5.
    scores_of_ranks = stats.norm.ppf(ranks)
    assert abs(scores_of_ranks.mean()) < 0.3
    assert 0.8 < scores_of_ranks.std() < 1.25
    assert 0.7 < scores_of_ranks[..., -4:].std() < 1.4  # the GPD's and the moment's alone
    assert "KS p-value" in capsys.readouterr().out


def test_scores_of_calibrated_bands_are_nominal_within_their_error():
    rng, dims = np.random.default_rng(0), ("truth", "round", "x")
    # All the points of a round move together, so the error must be that of 400 rounds, not of 4000 points.
    mean = 2 * rng.normal(size=(1, 400, 1)) * np.ones(10)
    channel = (dims[:2], [["H-", "H+", "E-", "E+"] * 100])
    results = xr.Dataset(
        {"gpd_mean": (dims, mean), "gpd_true": 0.0, "gpd_sd": (dims, np.full(mean.shape, 2)), "channel": channel}
    )
    score, error = scores(results, "gpd", [])
    assert error["within_68"] == pytest.approx(100 * np.sqrt(0.683 * 0.317 / 400), rel=0.1)
    for name, nominal in {
        "within_68": 68.3,
        "within_95": 95,
        "log_score": -0.5 - np.log(2 * np.sqrt(2 * np.pi)),
    }.items():
        assert score[name] == pytest.approx(nominal, abs=3 * float(error[name]))


@pytest.mark.slow
def test_closure_like_given_data_uses_their_kinematics_and_ends_in_a_verdict(tmp_path, capsys):
    forward = toy_data(60, z=0.47)
    bayesdd.write(forward[(forward.points["nubar"] == 0) & (forward.points["t"] > -0.8)], tmp_path / "data.csv")
    line = f"closure --like {tmp_path}/data.csv --method fixed --truth node pion --rounds 4 --draws 10 --workers 1"
    assert main([*line.split(), "--out", str(tmp_path / "out"), "--set", "sigma=0.01"]) == 0
    assert capsys.readouterr().out.splitlines()[-1] == "Verdict on fixed: some bands are TOO NARROW."
    results = xr.load_dataset(tmp_path / "out/closure.nc")
    assert results["xi"].values.tolist() == [0]
    assert results["t"].min() > -0.8
    assert "TOO NARROW" in (tmp_path / "out/closure.html").read_text()
    assert main([*line.split(), "--out", str(tmp_path / "out")]) == 2


@pytest.mark.parametrize(
    ("too_far", "expected"), [(1, "the bands hold"), (3, "too narrow at x = 7."), (0, "inconclusive")]
)
def test_verdict_names_where_a_band_is_too_narrow(too_far, expected):
    rng, sizes = np.random.default_rng(0), {"truth": 1, "round": 200, "fit_method": 1, "x": 8, "xi": 1, "t": 1}
    mean = xr.DataArray(rng.normal(size=list(sizes.values())), {dim: range(size) for dim, size in sizes.items()})
    results = xr.Dataset({"channel": (("truth", "round"), [["H-"] * 200])})
    for quantity in "gpd", "moment", "forward":
        widened = mean.where((mean.x < 7) | (quantity != "gpd"), too_far * mean)
        results = results.assign({f"{quantity}_mean": widened, f"{quantity}_true": 0, f"{quantity}_sd": mean * 0 + 1})
    assert expected in " ".join(verdict(results if too_far else results.isel(round=slice(6))))


def test_simulated_noise_keeps_the_correlations_that_a_shrinkage_takes_from_the_fit():
    data = toy_data().regularised(shrinkage=1)
    task = Round(Closure(like=[data], methods=["fixed"]), "gk", 0)
    rng = np.random.default_rng(0)
    values = np.array([noise_of(task, rng).value for _ in range(150)]) / data.error
    expected = data.covariance / np.outer(data.error, data.error)
    assert np.cov(values.T).mean() == pytest.approx(expected.mean(), rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("options", ["--channels D", "--mesh 12x1x5"])
def test_d_term_and_pdf_are_recovered(tmp_path, options):
    line = f"closure --out {tmp_path} --method fixed --kernel extended --truth node --rounds 2 --draws 10 --workers 1"
    assert main(f"{line} {options}".split()) == 0
    results = xr.load_dataset(tmp_path / "closure.nc")
    assert (abs(results["moment_mean"] - results["moment_true"]) < 4 * results["moment_sd"]).all()
    assert (results["moment_sd"] < abs(results["moment_true"])).isel(moment=0).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--truth prior --method fixed", "nuts or laplace alone"),
        ("--truth randon", "Did you mean 'random'"),
        ("--shape hard", "Did you mean 'harder'"),
        ("--joint z", "goes with --like"),
        ("--minus-t", "describe the data of --like"),
        ("--like absent.csv", "no such file"),
        ("--kernel extended", "for the paper's kernel"),
    ],
)
def test_bad_closure_is_refused_before_any_work(tmp_path, capsys, options, message):
    assert main(f"closure --out {tmp_path}/out {options}".split()) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_closure_round_of_ensembles_is_judged_at_the_physical_point():
    fixed = FitSettings(
        hyperparameters={"sigma": 2, **EXTENDED_SHAPE, "scatter": 0}, mesh=COARSE, sampling=Sampling(draws=10)
    )
    closure = Closure(methods=["ignore-ensembles"], channels=["H+"], pairs=8, fit=fixed)
    result = run_round(Round(closure, "radyushkin", 0))
    assert result["forward_true"][0] == pytest.approx(0.9 / 4.4)
    assert (result["moment_mean"][0, :3] - result["moment_true"][:3] > 3 * result["moment_sd"][0, :3]).all()
    assert result["compton_im_true"][0] > 0
    assert result["radius_true"].isnull()
