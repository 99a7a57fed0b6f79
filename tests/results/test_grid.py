"""The grid, read with xarray alone, against the hadron's own bands."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import bayesdd
from bayesdd.results import grid as grid_module
from tests.support import COARSE, sea_and_flavours, toy_data

pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.BayesddWarning")


def written(hadron, path):
    bayesdd.write_grid(hadron, path)
    return xr.load_dataset(path)


def fits(channels, seed=0, **labels):
    return [bayesdd.fit(toy_data(channel=each, seed=seed, **labels), "fixed", draws=250) for each in channels]


@pytest.fixture
def few_xi(monkeypatch):
    monkeypatch.setattr(grid_module, "_XI", np.array([0.25]))


def test_interpolation_is_good_to_a_fifth_of_the_band_also_at_the_cusps(tmp_path, monkeypatch):
    monkeypatch.setattr(grid_module, "_XI", grid_module._XI[(grid_module._XI >= 0.4) & (grid_module._XI <= 0.5)])
    hadron = bayesdd.Hadron(fits(["H-", "H+"]), alternatives={"other": fits(["H-", "H+"], seed=1)})
    grid, rng = written(hadron, tmp_path / "any.nc"), np.random.default_rng(0)
    assert (grid.H.dims, grid.simulated, "mu" in grid.attrs) == (("replica", "x", "xi", "t"), 1, False)
    xi = rng.uniform(0.4, 0.5, 60)
    x = np.concatenate([rng.uniform(-0.9, 0.9, 40), xi[40:50], -xi[50:]])
    at = {name: xr.DataArray(each) for name, each in {"x": x, "xi": xi, "t": rng.uniform(-1.4, 0, 60)}.items()}
    band, found = hadron.band(lambda each: each.gpd("H", **at)), grid.astype(float).interp(at)
    trusted = found.H_prior_dominated.values == 0
    assert trusted.sum() > 5
    for own, expected in (found.H.mean("replica"), band["mean"]), (found.H.std("replica", ddof=1), band["total"]):
        assert (np.abs(own.values - expected.values) < 0.2 * band["total"].values)[trusted].all()
    assert grid.H_extrapolated.sel(t=0).all()
    hadron["H-"].save(tmp_path / "fit.nc")
    assert len(bayesdd.load_hadron(tmp_path).posteriors) == 1


def test_spread_has_the_matching_and_lone_channels_keep_their_names(tmp_path, few_xi):
    hadron = bayesdd.Hadron(fits(["E+"], z=0.282), alternatives={"other": fits(["E+"], 1, z=0.282)}, mu=2.0)
    found = written(hadron, tmp_path / "grid.nc").E_p.sel(x=[-0.5, 0.1, 0.25, 0.7], xi=0.25).isel(t=7)
    band = hadron.band(lambda each: each.gpd("E+", found.x.values, 0.25, found.t.item()))
    assert (band["matching_scale"] > 0).all()
    np.testing.assert_allclose(found.std("replica", ddof=1), band["total"], rtol=0.07)
    assert (np.abs(found.mean("replica").values - band["mean"].values) < 0.1 * band["total"].values).all()


def test_flavours_and_the_paired_antiquarks(tmp_path, few_xi):
    hadron = sea_and_flavours(draws=25)
    grid = written(hadron, tmp_path / "grid.nc")
    assert (grid.H.dims[:2], grid.flavour.values.tolist()) == (("flavour", "replica"), ["u", "d", "u-d"])
    for flavour in "d", "u-d":
        expected = hadron.gpd("H", [-0.6, 0.4], 0.25, flavour=flavour).std(("chain", "draw"), ddof=1)
        found = grid.H.sel(flavour=flavour, x=[-0.6, 0.4], xi=0.25, t=0).std("replica", ddof=1)
        np.testing.assert_allclose(found, expected, rtol=0.02)
    assert written(replace(hadron, mu=3.0), tmp_path / "grid.nc").attrs["flavour"] == "u-d"


def test_d_term_is_included(tmp_path, few_xi):
    data = bayesdd.from_arrays(channel="D", n=2, t=[-0.2, -0.7], value=[-1, -0.6], error=0.05, mu=2, mesh=COARSE)
    hadron = bayesdd.Hadron([*fits(["H-", "H+"], mu=2), bayesdd.fit(data, "fixed", draws=250)])
    grid = written(hadron, tmp_path / "grid.nc")
    draws = hadron.gpd("H", -0.1, 0.25)
    assert (grid.d_term, "D" in grid) == (1, False)
    assert abs(grid.H.sel(x=-0.1, xi=0.25, t=0).mean() - draws.mean()) < 0.02 * draws.std()


def test_a_mesh_without_skewness_has_only_zero(tmp_path):
    mesh = bayesdd.Mesh(n_beta=10, n_alpha=1, n_t=4)
    data = bayesdd.from_arrays(channel="H-", nu=[1, 2], t=-0.2, value=[0.8, 0.6], error=0.02, mesh=mesh)
    grid = written(bayesdd.Hadron([bayesdd.fit(data, "fixed", draws=10)]), tmp_path / "grid.nc")
    assert (grid.xi.values.tolist(), grid.sizes["replica"]) == ([0], 40)
