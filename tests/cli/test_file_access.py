import errno
import os
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest

from bayesdd.results import release
from bayesdd.storage.files import NoAccessError, read_error
from bayesdd.studies.closure.run import load_results
from tests.support import DEADLINE, python_in_background

FIT = "fit data.csv --out out --method fixed --mesh 8x5x5 --draws 10 --where channel=H-"
FILE = Path("out/H_m_z0.47_ts3.nc")


@contextmanager
def open_elsewhere(path, mode):
    script = "import h5py, sys; file = h5py.File(*sys.argv[1:]); print(flush=True); sys.stdin.read()"
    with python_in_background("-c", script, path, mode, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        assert other.stdout.readline(), "the other program could not open the file"
        yield
        other.communicate(timeout=DEADLINE)  # so that it closes the file


@pytest.mark.skipif("HDF5_USE_FILE_LOCKING" in os.environ, reason="HDF5's locks may be off")
def test_a_locked_file_is_neither_called_damaged_nor_replaced(command):
    assert command(FIT)[0] == 0
    before = FILE.stat().st_ino
    with open_elsewhere(FILE, "r+"):
        for line in FIT, f"{FIT} --force", "report out":
            status, _, messages = command(line)
            assert status == 2
            assert f"{FILE}: another program, such as a notebook, has this file open" in messages
        for read in release.attributes_of, load_results:
            with pytest.raises(NoAccessError, match="another program"):
                read(FILE)
    with open_elsewhere(FILE, "r"):
        assert command(FIT)[0] == 0
    assert FILE.stat().st_ino == before


def test_an_unreadable_file_is_neither_called_damaged_nor_replaced(command, monkeypatch):
    assert command(FIT)[0] == 0
    before, usual = FILE.stat().st_ino, Path.open

    def refuse(path, *arguments, **options):  # a file's mode does not stop root
        if path.name == FILE.name:
            raise PermissionError(errno.EACCES, "Permission denied")
        return usual(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", refuse)
    for line in FIT, f"{FIT} --force", "report out":
        status, _, messages = command(line)
        assert status == 2
        assert f"{FILE}: no permission to read" in messages
    assert FILE.stat().st_ino == before


def test_a_truncated_fit_is_replaced_on_request(command):
    assert command(FIT)[0] == 0
    os.truncate(FILE, 2000)
    assert "not a whole netCDF file" in command("report out")[2]
    assert (command(FIT)[0], command(f"{FIT} --force")[0]) == (2, 0)


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (OSError(errno.ENOLCK, "Unable to open file (unable to lock file, errno = 37)"), "HDF5_USE_FILE_LOCKING"),
        (OSError("Unable to open file (file is already open for write)"), "another program"),
        (OSError(errno.ESTALE, "Stale file handle"), "Check the file system"),
    ],
)
def test_a_fault_of_the_system_is_not_blamed_on_the_file(error, words):
    explained = read_error("a.nc", error)
    assert isinstance(explained, NoAccessError)
    assert words in str(explained)
