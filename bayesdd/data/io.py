"""`read` and `write`: pick the format, and hand over to its module."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path

import h5py

from bayesdd.basis.mesh import Mesh
from bayesdd.data.conventions import Conventions
from bayesdd.data.hadstruc import read_hadstruc
from bayesdd.data.hdf5 import read_hdf5, write_hdf5
from bayesdd.data.observations import Observations
from bayesdd.data.tables.reader import read_table
from bayesdd.data.tables.writer import write_table
from bayesdd.errors import InputError, check_type
from bayesdd.files import PathLike, existing_file
from bayesdd.options.declaration import picked

BUILT_IN_DATA = {"hadstruc": read_hadstruc}


def read(
    source: PathLike,
    *,
    mesh: Mesh | None = None,
    columns: Mapping[str, str] | None = None,
    constants: Mapping[str, float | str] | None = None,
    z_unit: float | None = None,
    minus_t: bool = False,
    flip_imaginary: bool = False,
    sheet: str | None = None,
    obs: PathLike | None = None,
) -> Observations:
    """Read and check observations from a text table, a workbook, an HDF5 file, or the built-in name "hadstruc".

    Parameters
    ----------
    mesh
        The kinematics must lie inside it, and fits of these data use it. By default the paper's.
    columns
        The table's names mapped to ours: `{"ZoA": "z", "stat": "cov"}` also makes `stat_1` into `cov_1`.
        A column mapped to "" is passed over.
    constants
        Columns that the table lacks, such as `{"channel": "H-"}`.
    z_unit
        The lattice spacing in fm, where z is in lattice units.
    minus_t, flip_imaginary
        The column t holds -t; the imaginary parts have the sign opposite to the paper's.
    sheet
        Which sheet of a workbook, where several hold a table.
    obs
        A pyerrors `.json.gz` with one `Obs` for each row; the table then holds the kinematics only.
    """
    conventions = Conventions(**picked(Conventions, locals() | {"obs": obs and str(obs)}))
    return read_with(source, mesh, conventions)


def read_with(source: PathLike, mesh: Mesh | None, conventions: Conventions) -> Observations:
    check_type("the source", source, str | os.PathLike, "a path; for arrays or a DataFrame's columns, use from_arrays")
    is_built_in = isinstance(source, str) and source in BUILT_IN_DATA and not Path(source).is_file()
    if not is_built_in and not h5py.is_hdf5(existing_file(source)):
        return read_table(source, mesh, conventions)
    if conventions != Conventions():
        raise InputError(f"{source}: the options for other conventions apply to tables only. Leave them out.")
    return BUILT_IN_DATA[str(source)](mesh) if is_built_in else read_hdf5(source, mesh)


def write(data: Observations, path: PathLike) -> None:
    """Write observations, with their samples and before any regularisation, as `.csv` or `.h5`."""
    writer_for(path)(data, path)


def writer_for(path: PathLike) -> Callable[[Observations, PathLike], None]:
    writers = {".csv": write_table, ".h5": write_hdf5, ".hdf5": write_hdf5}
    suffix = Path(path).suffix.lower()
    if suffix not in writers:
        raise InputError(f"{path}: the name does not tell the format. End it in .csv or .h5.")
    return writers[suffix]
