"""Draws that a user cuts, thins or renumbers stay paired, and are described as they are."""

import numpy as np
import pytest

import bayesdd
from bayesdd import BayesddWarning, Hadron, Posterior
from tests.inference.test_terms import FIXED
from tests.support import COARSE, toy_data

pytestmark = pytest.mark.filterwarnings("ignore:.*diagnostics failed", "ignore::bayesdd.ExtrapolationWarning")


def sea_fit(seed=0):
    data = bayesdd.simulate(channels=["H-", "H+"], separations=[5], ts=[3], pairs=16, mesh=COARSE)
    return bayesdd.fit_hadron(data, joint="sea", hyperparameters=FIXED | {"sea_size": 0.1}, draws=40, seed=seed)


@pytest.fixture(scope="module")
def whole():
    return sea_fit()


def cut(posterior, *, renumbered=False, **selection):
    tree = posterior.idata.isel(selection, missing_dims="ignore")
    if renumbered:
        tree = tree.map_over_datasets(
            lambda group: group.assign_coords(draw=range(group.sizes["draw"])) if "draw" in group.dims else group
        )
    return Posterior(tree)


def antiquarks(*posteriors):
    return Hadron(posteriors).gpd("H", -0.3, t=-0.5)


@pytest.mark.parametrize("renumbered", [False, True])
@pytest.mark.parametrize(
    "selection", [{"draw": slice(10, None)}, {"draw": slice(1, None, 3)}, {"chain": slice(0, None, 2)}]
)
def test_a_channel_that_is_cut_keeps_its_partners_draws(whole, selection, renumbered):
    expected = antiquarks(*whole.posteriors).isel(selection)
    found = antiquarks(cut(whole["H-"], renumbered=renumbered, **selection), whole["H+"])
    np.testing.assert_allclose(np.sort(found, axis=None), np.sort(expected, axis=None), rtol=1e-6)


def test_the_channels_of_two_different_fits_are_warned_of(whole):
    with pytest.warns(BayesddWarning, match="unpaired-draws"):
        Hadron([whole["H-"], sea_fit(seed=1)["H+"]])


def test_a_summary_describes_the_draws_that_are_left():
    priors = {name: value for name, value in FIXED.items() if name != "sigma"}
    posterior = bayesdd.fit(toy_data(12), hyperparameters=priors, chains=2, draws=60, tune=30, progress=False)
    short = cut(posterior, draw=slice(10))
    assert "2 chains × 10 draws" in str(short)
    assert short.convergence.bulk_ess < posterior.convergence.bulk_ess
    assert not short.converged


def test_a_hadron_shows_each_channel_in_a_notebook(whole):
    assert whole._repr_html_() == whole["H-"]._repr_html_() + whole["H+"]._repr_html_()
