import copy
import pickle

import numpy as np
import pytest

import bayesdd
from tests.support import ROOT, toy_data

COPIERS = pytest.mark.parametrize(
    "copied", [lambda each: pickle.loads(pickle.dumps(each)), copy.deepcopy], ids=["pickle", "deepcopy"]
)
pytestmark = pytest.mark.filterwarnings("ignore::bayesdd.BayesddWarning")


def fitted(**options):
    return bayesdd.fit(toy_data(8, z=0.47), "fixed", draws=10, progress=False, **options)


@COPIERS
@pytest.mark.parametrize("origin", ["fit", "file", "1/posterior_joint", "2/posterior_ensembles", "3/posterior_sources"])
def test_a_copy_of_a_posterior_or_hadron_that_was_used_gives_the_same_results(copied, origin, tmp_path):
    posterior = bayesdd.load(ROOT / f"tests/formats/{origin}.nc") if "/" in origin else fitted()
    if origin == "file":
        posterior.save(tmp_path / "fit.nc")
        posterior = bayesdd.load(tmp_path / "fit.nc")
        (tmp_path / "fit.nc").unlink()
    hadron, row = bayesdd.Hadron([posterior]), {"x": 0.3, "t": -0.5}

    def band(of):
        return of.band(lambda each: each.gpd(posterior.label.channel, 0.3, t=-0.5))

    predicted, summary, whole = posterior.predict(row), posterior.summary(), band(hadron)
    assert copied(posterior).predict(row).identical(predicted)
    assert copied(posterior).summary() == summary
    assert band(copied(hadron)).identical(whole)
    np.testing.assert_array_equal(copied(posterior.data).covariance, posterior.data.covariance)


@COPIERS
@pytest.mark.parametrize("name", ["table.csv", "observations.h5"])
def test_a_copy_of_observations_that_were_used_is_the_same(copied, name):
    data = bayesdd.read(ROOT / "tests/formats/2" / name)
    covariance, described = data.covariance, str(data)
    np.testing.assert_array_equal(copied(data).covariance, covariance)
    assert str(copied(data)) == described


def test_fits_that_no_label_tells_apart_are_named_with_the_one_that_is_used(tmp_path):
    sigmas = {"narrow.nc": 0.5, "wide.nc": 5.0}
    for name, sigma in sigmas.items():
        fitted(hyperparameters={"sigma": sigma}).save(tmp_path / name)
    with pytest.warns(bayesdd.BayesddWarning, match=r"wide\.nc is used, but no label tells it from narrow\.nc") as seen:
        hadron = bayesdd.load_hadron(tmp_path)
    assert hadron["H-"].settings["hyperparameters"]["sigma"] == sigmas["wide.nc"]
    assert not any("--central" in str(each.message) for each in seen)
