from dataclasses import replace

import numpy as np
import pytest

import bayesdd
from bayesdd import InputError, lattice
from tests.support import shared_data, toy_data

ENSEMBLE = {"spacing": 0.1, "pion_mass": 0.3, "box": 3.2}


@pytest.mark.parametrize("name", ["data.csv", "data.h5"])
def test_each_ensemble_is_a_reconstruction_with_samples_of_its_own(tmp_path, name):
    samples = np.random.default_rng(0).normal(0.5, 0.01, (30, 2))
    samples[20:, 1] = np.nan
    columns = ENSEMBLE | {"pion_mass": [0.3, 0.2]}
    bayesdd.write(bayesdd.from_arrays(channel="H-", nu=1, cfg=samples, **columns), tmp_path / name)
    data = bayesdd.read(tmp_path / name)
    np.testing.assert_allclose(data.covariance, np.diag(np.nanvar(samples, axis=0, ddof=1) / [30, 20]))
    assert [part.label.pion_mass for part in data.split()] == [0.3, 0.2]
    assert str(data.select(pion_mass=0.2).label) == "H-, a = 0.1 fm, m_π = 0.2 GeV, L = 3.2 fm"
    assert len(data.split(joint="ensembles")) == 1


@pytest.mark.parametrize("suffix", ["csv", "h5"])
def test_constants_give_each_file_its_ensemble(tmp_path, suffix):
    paths = [tmp_path / f"{seed}.{suffix}" for seed in range(2)]
    for seed, path in enumerate(paths):
        bayesdd.write(toy_data(6, seed=seed), path)
    data = bayesdd.read(paths, constants={"spacing": "0.1", "pion_mass": [0.3, 0.2], "box": "3.2:4.8"})
    assert list(data.points.by_ensemble()) == [(0.1, 0.3, 3.2), (0.1, 0.2, 4.8)]
    with pytest.raises(InputError, match="3 values for 2 files"):
        bayesdd.read(paths, constants={"box": [3, 4, 5]})


@pytest.mark.parametrize(("mass", "unit"), [(300, "MeV"), (0.3 * 0.1 / 0.1973269804, "lattice")])
def test_other_units_are_converted(tmp_path, mass, unit):
    (path := tmp_path / "data.csv").write_text(
        f"channel,n,spacing (fm),pion_mass,box,value,error\nH+,2,0.1,{mass},32,0.2,0.01"
    )
    assert bayesdd.read(path, units={"pion_mass": unit, "box": "sites"}).label.ensemble == ENSEMBLE


@pytest.mark.filterwarnings("ignore:.*not part of the format")
def test_the_pions_workbooks_load_as_two_volumes():
    data = bayesdd.read(
        [shared_data(f"pion/{number}.xlsx") for number in (1001, 1002)],
        columns={"stat": "cov", "T": "", "a": "spacing", "mpi": "pion_mass", "L": "box"},
        constants={"channel": "H-"},
        units={"pion_mass": "MeV", "box": "sites"},
    )
    assert list(data.points.by_ensemble()) == [(0.127, 0.415, 4.064), (0.127, 0.415, 3.048)]


@pytest.mark.filterwarnings("ignore::bayesdd.BayesddWarning")
def test_correlators_with_a_pion_mass_label_their_amplitudes(tmp_path):
    correlators = bayesdd.simulate_correlators(pairs=2, separations=[5], configurations=60)
    lattice.write_correlators(replace(correlators, pion_mass=0.36), tmp_path / "c.h5")
    points = lattice.extract_amplitudes(tmp_path / "c.h5", ts=[3], progress=False).observations.points
    assert list(points.by_ensemble()) == [(0.094, 0.36, 3.008)]
