"""`read` and `write`: pick the format, and hand over to its module."""

from collections.abc import Callable
from pathlib import Path

import h5py

from bayesdd.basis.mesh import Mesh
from bayesdd.data.hadstruc import read_hadstruc
from bayesdd.data.hdf5 import read_hdf5, write_hdf5
from bayesdd.data.observations import Observations
from bayesdd.data.table import read_table, write_table
from bayesdd.errors import InputError
from bayesdd.files import PathLike, existing_file

BUILT_IN_DATA = {"hadstruc": read_hadstruc}


def read(source: PathLike, *, mesh: Mesh | None = None) -> Observations:
    """Read and check observations from a table, an HDF5 file, or the built-in name "hadstruc".

    The kinematics must lie inside `mesh` (by default the paper's), which fits of these data then use.
    """
    if isinstance(source, str) and source in BUILT_IN_DATA and not Path(source).is_file():
        return BUILT_IN_DATA[source](mesh)
    reader = read_hdf5 if h5py.is_hdf5(existing_file(source)) else read_table
    return reader(source, mesh)


def write(data: Observations, path: PathLike) -> None:
    """Write observations, with their samples and before any regularisation, as `.csv` or `.h5`."""
    writer_for(path)(data, path)


def writer_for(path: PathLike) -> Callable[[Observations, PathLike], None]:
    writers = {".csv": write_table, ".h5": write_hdf5, ".hdf5": write_hdf5}
    suffix = Path(path).suffix.lower()
    if suffix not in writers:
        raise InputError(f"{path}: the name does not tell the format. End it in .csv or .h5.")
    return writers[suffix]
