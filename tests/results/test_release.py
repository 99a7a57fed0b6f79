import h5py
import numpy as np
import pytest

import bayesdd
from bayesdd import BayesddWarning, InputError
from tests.support import toy_data

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.ExtrapolationWarning")


@pytest.fixture(scope="module")
def fits():
    return [bayesdd.fit(toy_data(seed=seed), "fixed", draws=500) for seed in (0, 1, 2)]


def test_file_has_the_papers_layout_and_the_posteriors_numbers(fits, tmp_path):
    central, second, third = fits
    bayesdd.write_release(central, tmp_path / "H_umd_m.h5", alternatives={"z5ts4": second, "z6ts3": third})
    x = np.linspace(0, 1, 100)
    with h5py.File(tmp_path / "H_umd_m.h5") as file:
        assert list(file) == ["t0", "t-20", "t-40", "t-60", "t-80", "t-100", "t-120", "t-140"]
        assert list(file["t0"]) == ["xi0", "xi25", "xi50", "xi75", "xi100"]
        assert list(file["t0/xi0"]) == ["samples", "z5ts4", "z6ts3"]
        every_other_draw = central.gpd(x, 0.5, -0.8).values.reshape(2000, 100)[::2]
        np.testing.assert_allclose(file["t-80/xi50/samples/data"][()], every_other_draw, atol=1e-12)
        np.testing.assert_allclose(
            file["t-20/xi25/z6ts3/data"][()], third.predict({"x": x, "xi": 0.25, "t": -0.2})["mean"]
        )
        assert (file["t0"].attrs["extrapolated"], file["t-80"].attrs["extrapolated"]) == (1, 0)
        assert (file.attrs["format_version"], file.attrs["simulated"]) == (4, 1)
        flagged = central.predict({"x": x, "xi": 0.25, "t": -0.8})["prior_dominated"]
        assert 0 < flagged.sum() < 100
        np.testing.assert_array_equal(file["t-80/xi25"].attrs["prior_dominated"], flagged)


def test_too_few_draws_are_not_repeated(fits, tmp_path):
    with pytest.warns(BayesddWarning, match="2000 replicas are written, not 3000"):
        bayesdd.write_release(fits[0], tmp_path / "out.h5", replicas=3000, xi=[0], t=[0])


@pytest.mark.parametrize(
    ("options", "message"), [({"t": [-2]}, "outside the mesh"), ({"xi": [0.5, 0.5]}, "repeats"), ({"xi": 2}, "list")]
)
def test_bad_grid_is_refused(fits, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        bayesdd.write_release(fits[0], tmp_path / "out.h5", **options)
    assert not list(tmp_path.iterdir())


def test_alternative_of_another_channel_is_refused(fits, tmp_path):
    other = bayesdd.fit(toy_data(channel="E-"), "fixed")
    with pytest.raises(InputError, match="is E-, but the central fit is H-"):
        bayesdd.write_release(fits[0], tmp_path / "out.h5", alternatives={"other": other})


def test_fits_at_different_scales_are_not_mixed(tmp_path):
    central, other = (bayesdd.fit(toy_data(**scale), "fixed") for scale in ({"mu": 2}, {"z": 0.282}))
    with pytest.raises(InputError, match="different scales"):
        bayesdd.write_release(central, tmp_path / "out.h5", alternatives={"other": other})
