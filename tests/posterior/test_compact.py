"""A study's rounded fits against the same fits with all their digits."""

import arviz
import h5py
import numpy as np
import pytest

import bayesdd
from bayesdd.data.from_arrays import points_from_arrays
from bayesdd.posterior.compact import compacted
from bayesdd.posterior.evaluator import IMPOSED
from tests.support import sea_and_flavours

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.BayesddWarning")
SAMPLES, T = ("chain", "draw"), [0, -0.02, -0.5, -1.3]


@pytest.fixture(scope="module")
def whole():
    return sea_and_flavours()


@pytest.fixture(scope="module")
def small(whole):
    return bayesdd.Hadron([bayesdd.Posterior(compacted(fit)) for fit in whole.posteriors], mu=2.0)


@pytest.mark.parametrize("flavour", ["u", "d", "u-d"])
@pytest.mark.parametrize(
    "result",
    [
        lambda hadron, flavour: hadron.gpd("H", [-0.8, -0.4, 0.1, 0.5, 0.9], [0, 0.3], T, flavour=flavour),
        lambda hadron, flavour: hadron.moment("H", 2, t=T, flavour=flavour),
        lambda hadron, flavour: hadron.dirac_radius_squared(flavour=flavour),
    ],
)
def test_no_draw_moves_by_more_than_a_hundredth_or_two_of_the_band(whole, small, result, flavour):
    before, after = result(whole, flavour), result(small, flavour)
    assert (np.sqrt(((after - before) ** 2).mean(SAMPLES)) < 0.02 * before.std(SAMPLES)).all()


def test_imposed_charges_stay_imposed_and_a_source_keeps_its_own_prediction(whole, small):
    for flavour, charge in {"u": 2, "d": 1}.items():
        np.testing.assert_allclose(small.moment("H", 1, flavour=flavour), charge, atol=IMPOSED, rtol=0)
    points = points_from_arrays({"channel": "H-", "n": 3, "t": T, "source": "A"}, "")
    before, after = whole["H-"].draws(points), small["H-"].draws(points)
    assert ((after - before).std(axis=(0, 1)) < 0.02 * before.std(axis=(0, 1))).all()


def test_file_is_smaller_opens_in_arviz_and_gives_the_same_numbers_also_when_cut(whole, small, tmp_path):
    whole["H+"].save(tmp_path / "whole.nc")
    small["H+"].save(path := tmp_path / "small.nc")
    assert path.stat().st_size < 0.7 * (tmp_path / "whole.nc").stat().st_size
    np.testing.assert_array_equal(arviz.from_netcdf(path).posterior["dd"], small["H+"].idata.posterior["dd"])
    loaded, expected = bayesdd.load(path), small["H+"].gpd(0.3, 0.1, T, flavour="d")
    np.testing.assert_array_equal(loaded.gpd(0.3, 0.1, T, flavour="d"), expected)
    bayesdd.Posterior(loaded.idata.isel(draw=slice(3, None, 7))).save(path)
    np.testing.assert_allclose(bayesdd.load(path).gpd(0.3, 0.1, T, flavour="d"), expected[:, 3::7], rtol=1e-12)
    bayesdd.average([loaded, whole["H+"]], [1, 1]).save(path)
    assert abs(bayesdd.load(path).gpd(0.3, 0.1, T, flavour="d").mean() - expected.mean()) < 0.1 * expected.std()


def test_rounded_replicas_keep_the_narrow_band_of_the_antiquarks(small, tmp_path):
    samples = []
    for channel in "H-", "H+":
        bayesdd.write_release(small[channel], tmp_path / "out.h5", replicas=400, x_points=6, xi=[0], t=[0])
        with h5py.File(tmp_path / "out.h5") as file:
            samples.append(file["t0/xi0/samples/data"][:, 1:5])
    exact = small.gpd("H", [-0.2, -0.4, -0.6, -0.8]).values.reshape(400, 4)
    assert (((samples[0] - samples[1]) / 2 - exact).std(axis=0) < 0.02 * exact.std(axis=0)).all()
