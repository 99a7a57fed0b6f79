import json
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pytest
import xarray as xr

import bayesdd
from bayesdd import BayesddWarning, ExtrapolationWarning, InputError
from bayesdd.messages.formatting import with_error
from bayesdd.posterior.diagnostics import Convergence
from tests.support import toy_data


@pytest.fixture(scope="module")
def posterior():
    return bayesdd.fit(toy_data(z=0.47, ts=3).regularised(shrinkage=0.1), "fixed", seed=5)


def test_sequences_add_dimensions_and_data_arrays_bring_their_own(posterior):
    grid = posterior.gpd([0.2, 0.4, 0.6], xi=[0, 0.5], t=-0.5)
    assert dict(grid.sizes) == {"chain": 4, "draw": 250, "x": 3, "xi": 2}
    along = posterior.gpd(xr.DataArray([0.2, 0.6], dims="line"), xr.DataArray([0, 0.5], dims="line"), t=-0.5)
    np.testing.assert_allclose(along.isel(line=1), grid.sel(x=0.6, xi=0.5))
    assert grid.attrs["data"] == "simulated"


def test_functionals_agree_with_one_another_in_every_draw(posterior):
    np.testing.assert_allclose(posterior.ioffe(0, t=-0.5), posterior.moment(1, t=-0.5), atol=1e-12)
    stored = posterior.idata.posterior.dd.sel(vertex=6, t=-0.7)
    np.testing.assert_allclose(posterior.dd(posterior.mesh.beta[6], posterior.mesh.alpha[6], -0.7), stored, atol=1e-12)


def test_results_outside_the_datas_t_range_are_marked(posterior):
    with pytest.warns(ExtrapolationWarning, match=r"t = -1\.4, 0 are extrapolations"):
        moment = posterior.moment(1, t=[0, -0.5, -1.4])
    assert list(moment.extrapolated) == [True, False, True]


@pytest.mark.parametrize(
    ("columns", "message"),
    [({"x": 0.5, "t": -2}, "outside the mesh"), ({"n": 2}, "does not belong"), ({"n": 1, "z": 0.56}, "not that of")],
)
def test_impossible_predictions_are_refused(posterior, columns, message):
    with pytest.raises(InputError, match=message):
        posterior.predict(columns)


def test_saved_posterior_loads_back_whole_and_opens_in_arviz(posterior, tmp_path):
    posterior.save(tmp_path / "fit.nc")
    loaded = bayesdd.load(tmp_path / "fit.nc")
    assert loaded.idata.identical(posterior.idata)
    assert loaded.summary() == posterior.summary()
    assert loaded.predict({"x": 0.3, "t": -0.5}).identical(posterior.predict({"x": 0.3, "t": -0.5}))
    tree = az.from_netcdf(tmp_path / "fit.nc")
    assert tree.attrs["format_version"] == 4
    assert json.loads(tree.attrs["settings"])["seed"] == 5
    assert json.loads(tree.attrs["library_versions"])["numpy"] == np.__version__
    assert az.summary(tree, round_to=6).loc["l_t", "mean"] == 0.3
    assert np.isfinite(az.loo(tree).elpd)


def test_damaged_foreign_and_newer_files_are_refused(posterior, tmp_path):
    path = tmp_path / "fit.nc"
    posterior.save(path)
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="format version 99"):
        bayesdd.load(path)
    path.write_bytes(path.read_bytes()[:50_000])
    with pytest.raises(InputError, match="not a whole netCDF file"):
        bayesdd.load(path)
    xr.Dataset({"a": 1}).to_netcdf(path)
    with pytest.raises(InputError, match="no format attribute"):
        bayesdd.load(path)


def test_failed_save_leaves_the_earlier_file(posterior, tmp_path, monkeypatch):
    def fill_the_disk(path, _):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    (tmp_path / "fit.nc").write_text("earlier")
    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(InputError, match="No space left"):
        posterior.save(tmp_path / "fit.nc")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_summary_names_the_regularisation_and_the_simulation(posterior):
    assert "shrunk by 0.1" in str(posterior)
    assert "simulated data" in str(posterior)


def test_outlier_is_named_first_and_the_poor_fit_gets_a_warning():
    data = toy_data(48)
    value = data.value + 15 * data.error * (np.arange(48) == 20)
    columns = {name: data.points[name] for name in ("nu", "nubar", "t")}
    spoiled = bayesdd.from_arrays(channel="H-", **columns, value=value, cov=data.covariance, mesh=data.mesh)
    with pytest.warns(BayesddWarning, match="bands are likely too narrow"):
        posterior = bayesdd.fit(spoiled, "fixed")
    assert f"Worst points     {data.points.describe(20)}" in posterior.summary(full=True)


@pytest.mark.parametrize(
    ("rhat", "ess", "divergences", "failures"), [(1.01, 400, 0, 0), (1.02, 400, 0, 1), (np.nan, 399, 1, 3)]
)
def test_convergence_thresholds(rhat, ess, divergences, failures):
    assert len(Convergence(rhat, ess, ess, divergences).failures) == failures


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.9731, 0.0218, "0.973(22)"),
        (3.91, 1.52, "3.9(1.5)"),
        (1, 0.0996, "1.00(10)"),
        (512, 130, "512(130)"),
        (2, 0, "2"),
    ],
)
def test_errors_are_printed_to_two_digits(value, error, text):
    assert with_error(value, error) == text


def test_longer_mesh_keeps_its_bands_and_a_coarser_one_gets_a_warning():
    data = toy_data(mesh=bayesdd.Mesh())
    default, longer = (bayesdd.fit(data, "fixed", mesh=bayesdd.Mesh(t_min=end), draws=10) for end in (-1.4, -4))
    assert "too coarse" not in default.summary() + longer.summary()
    np.testing.assert_allclose(*(fit.predict({"n": 1, "t": -0.5})["sd"] for fit in (default, longer)), rtol=1e-3)
    with pytest.warns(BayesddWarning, match="too coarse.*n_t = 28"):
        bayesdd.fit(data, "fixed", mesh=bayesdd.Mesh(t_min=-4, n_t=15), draws=10)


def test_attributes_that_netcdf_cannot_hold_are_saved_and_come_back(tmp_path):
    posterior = bayesdd.fit(toy_data(), "fixed", draws=10)
    added = {"nothing": None, "run": {"a": [1, None]}, "done": True, "a/b": 1, "number": 2.5}
    holders = [lambda tree: tree, lambda tree: tree["posterior"], lambda tree: tree["posterior"].variables["dd"]]
    for holder in holders:
        holder(posterior.idata).attrs.update(added)
    posterior.idata.attrs["odd"] = object
    with pytest.warns(bayesdd.BayesddWarning, match="'odd' has no form in JSON"):
        posterior.save(tmp_path / "a.nc")
    for tree in posterior.idata, bayesdd.load(tmp_path / "a.nc").idata:
        assert all(added.items() <= holder(tree).attrs.items() for holder in holders)
