import hashlib
import re

import arviz as az
import h5py
import numpy as np
import pytest
import xarray as xr

import bayesdd
from bayesdd.lattice.correlators import open_correlators, write_correlators
from bayesdd.results.release import attributes_of
from bayesdd.storage.digests import hdf5_buffer
from bayesdd.storage.files import DamagedError
from bayesdd.studies.closure.run import load_results
from tests.support import ROOT, toy_data

FORMATS = ROOT / "tests/formats"


def read_correlators(path):
    with open_correlators(path) as sets:
        return [each.read_pair(pair) for each in sets for pair in each.three_point]


READERS = {
    "fit.nc": bayesdd.load,
    "data.h5": bayesdd.read,
    "correlators.h5": read_correlators,
    "release.h5": attributes_of,
    "closure.nc": load_results,
}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("written"), toy_data(8, z=0.47)
    posterior = bayesdd.fit(data, "fixed", draws=10, progress=False)
    posterior.save(folder / "fit.nc")
    bayesdd.write(data, folder / "data.h5")
    bayesdd.write_release(posterior, folder / "release.h5", replicas=4, x_points=5, xi=[0], t=[-0.5])
    with open_correlators(FORMATS / "2/correlators.h5") as sets:
        write_correlators(sets, folder / "correlators.h5")
    with hdf5_buffer(folder / "closure.nc") as buffer:
        load_results(FORMATS / "2/closure.nc").to_netcdf(buffer, engine="h5netcdf")
    return folder


def zeroed(content, start, length):
    return content[:start] + bytes(len(content[start : start + length])) + content[start + length :]


def damaged_copies(content, random_places=12):
    size = len(content)
    in_the_stamp = [found.start() for found in re.finditer(b"format_version|GCOL|This file ends", content)][:4]
    at_random = np.random.default_rng(0).integers(size, size=random_places)
    for place in [0, 8, 40, 96, size - 80, size - 70, size - 1, *in_the_stamp, *at_random]:
        yield content[:place]
        yield content[:place] + bytes([content[place] ^ 4]) + content[place + 1 :]
        yield zeroed(content, place, 512)
        yield zeroed(content, place, size)
        yield zeroed(zeroed(content, place, 64), size - 80, 80)


@pytest.mark.parametrize("name", READERS)
def test_damage_anywhere_is_refused_by_name(written, tmp_path, name):
    content = (written / name).read_bytes()
    assert content.endswith(hashlib.sha256(content[:-64]).hexdigest().encode())
    READERS[name](written / name)
    for damaged in damaged_copies(content):
        if damaged != content:
            (tmp_path / name).write_bytes(damaged)
            with pytest.raises(DamagedError, match=f"{name}: .*damaged"):
                READERS[name](tmp_path / name)


def test_an_edit_is_refused_until_it_is_owned_up_to_and_saving_again_gives_a_new_digest(written, tmp_path):
    (path := tmp_path / "fit.nc").write_bytes((written / "fit.nc").read_bytes())
    h5py.File(path, "r+").close()
    bayesdd.load(path)
    with h5py.File(path, "r+") as file:
        file.attrs["note"] = "mine" * 5000
    with pytest.raises(DamagedError, match="ignore_digest = 1"):
        bayesdd.load(path)
    with h5py.File(path, "r+") as file:
        file.attrs["ignore_digest"] = 1
    bayesdd.load(path).save(path)
    path.write_bytes(path.read_bytes()[:-1] + b"?")
    with pytest.raises(DamagedError):
        bayesdd.load(path)


def test_a_fit_that_arviz_wrote_again_still_opens(written, tmp_path):
    az.from_netcdf(written / "fit.nc").to_netcdf(tmp_path / "again.nc", engine="h5netcdf")
    xr.testing.assert_identical(*(bayesdd.load(each).idata for each in (written / "fit.nc", tmp_path / "again.nc")))
