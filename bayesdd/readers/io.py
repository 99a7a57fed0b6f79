"""`read` and `write`: pick the format, and hand over to its module."""

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayesdd.basis.mesh import Mesh
from bayesdd.data.checks.plausibility import refuse_impossible_ensembles
from bayesdd.data.combining import joined
from bayesdd.data.curves import with_floor
from bayesdd.data.observations import Observations
from bayesdd.data.points import TEXT_COLUMNS
from bayesdd.errors import InputError, check_choice, check_number, check_type
from bayesdd.messages.memory import explains_lack_of_memory
from bayesdd.options.declaration import picked
from bayesdd.readers.built_in import BUILT_IN_DATA, BY_FLAVOUR
from bayesdd.readers.conventions import Conventions
from bayesdd.readers.hdf5 import read_hdf5, write_hdf5
from bayesdd.readers.pdf_sets import read_lhapdf
from bayesdd.readers.tables.names import canonical
from bayesdd.readers.tables.numbers import plain_number
from bayesdd.readers.tables.reader import read_table
from bayesdd.readers.tables.selection import matching
from bayesdd.readers.tables.writer import write_table
from bayesdd.storage.digests import is_hdf5
from bayesdd.storage.files import PathLike


@explains_lack_of_memory
def read(
    source: PathLike | Sequence[PathLike],
    *,
    mesh: Mesh | None = None,
    columns: Mapping[str, str] | None = None,
    constants: Mapping[str, float | str | Sequence[float]] | None = None,
    z_unit: float | None = None,
    minus_t: bool = False,
    flip_imaginary: bool = False,
    sheet: str | None = None,
    obs: PathLike | None = None,
    tau_exp: float | None = None,
    names: str | Sequence[str] = (),
    sites: int | None = None,
    where: Mapping[str, float | str] | None = None,
    bin_size: int = 1,
    units: Mapping[str, str] | None = None,
    replica_floor: float = Conventions.replica_floor,
    flavours: bool = False,
) -> Observations:
    """Read and check observations from a text table, a workbook, an HDF5 file, an LHAPDF set or a named data set.

    Parameters
    ----------
    source
        A path, or one of the names "hadstruc", "etmc", "form-factors", "pdf", "helicity-pdf" and "constants"; all but
        the first give u and d if they end in "-by-flavour". A list gives one independent set for each, but samples
        under one `set` name are joined.
    mesh
        The kinematics must lie inside it, and fits of these data use it. By default the paper's.
    columns
        The table's names mapped to ours: `{"ZoA": "z", "stat": "cov"}` also makes `stat_1` into `cov_1`.
        A column mapped to "" is passed over.
    constants
        Columns that the table lacks, such as `{"channel": "H-"}`. A list has a value for each source. An HDF5 file
        takes the ensemble, `source`, `flavour`, and the relative errors with their groups in this way too.
    z_unit
        The lattice spacing in fm, where z is in lattice units.
    minus_t, flip_imaginary
        The column t holds -t; the imaginary parts have the sign opposite to the paper's.
    sheet
        Which sheet of a workbook, where several hold a table.
    obs
        A pyerrors `.json.gz` with one `Obs` for each row; the table then holds the kinematics only.
    tau_exp
        That of the Γ method for those `Obs`; their file does not keep it.
    names
        The columns of a table without a header. A last name such as "jk" takes all further columns.
    sites
        The lattice's extent L, for a momentum `p` in units of 2π/L in place of `nu`. It needs `z_unit`.
    where
        Keep only the rows with these values, such as `{"gpd": "H"}`. The column need not be one of ours.
    bin_size
        Average this many consecutive `cfg` or `jk` samples, against autocorrelation.
    units
        Of `pion_mass`, "MeV" or "lattice"; of `box`, "sites".
    replica_floor
        The replicas of a fit vary in only a few directions, so each point gains an independent error of this
        fraction of its value.
    flavours
        An LHAPDF set gives u and d in place of u − d.

    Returns
    -------
    Observations
        All the points. `select` and `split` pick those of one fit.
    """
    conventions = Conventions(**picked(Conventions, locals() | {"obs": obs and str(obs)}))
    return read_with(source, mesh, conventions)


def read_with(paths: PathLike | Sequence[PathLike], mesh: Mesh | None, conventions: Conventions) -> Observations:
    listed = paths if isinstance(paths, list | tuple) and paths else [paths]
    if conventions.obs is not None and len(listed) > 1:
        raise InputError(f"{conventions.obs}: these Obs belong to one table, but {len(listed)} are given. Give one.")
    if both := [name for name in BUILT_IN_DATA if name in listed and name + BY_FLAVOUR in listed]:
        raise InputError(f"{both[0]}: {both[0]}{BY_FLAVOUR} holds these data too, so they would count twice. Give one.")
    if conventions.flavours and not any(Path(str(each)).is_dir() for each in listed):
        raise InputError(
            "flavours is for an LHAPDF set, and none is given. Leave it out: a table has the column flavour, and a "
            f"named data set gives u and d under a name such as pdf{BY_FLAVOUR}."
        )
    parts = [_read_one(each, mesh, conventions.for_file(i, len(listed))) for i, each in enumerate(listed)]
    for path, count in Counter(Path(part.source).resolve() for part in parts).items():
        if count > 1:
            raise InputError(f"{path.name}: this is given twice, and would count twice. Give it once.")
    data = parts[0] if len(parts) == 1 else joined(parts, by_name=True)
    if kept := ", ".join(f"{name} = {value}" for name, value in conventions.where.items()):
        data = replace(data, notes=(f"Only the rows with {kept} are read.", *data.notes))
    return data.binned(conventions.bin_size)


def _read_one(path: Any, mesh: Mesh | None, conventions: Conventions) -> Observations:
    check_type("the source", path, str | os.PathLike, "a path; for arrays or a DataFrame's columns, use from_arrays")
    is_built_in = isinstance(path, str) and path in BUILT_IN_DATA and not Path(path).is_file()
    if not is_built_in and not Path(path).is_dir() and not is_hdf5(path):
        return with_floor(read_table(path, mesh, conventions), conventions.replica_floor)
    if conventions.need_a_table:
        raise InputError(f"{path}: the options for other conventions apply to tables only. Leave them out.")
    if is_built_in:
        data = BUILT_IN_DATA[path].read(mesh)
    elif Path(path).is_dir():
        data = read_lhapdf(
            path, helicity=None, replica_floor=conventions.replica_floor, mesh=mesh, flavours=conventions.flavours
        )
    else:
        data = with_floor(read_hdf5(path, mesh), conventions.replica_floor)
    for name, constant in conventions.constants.items():
        if name in data.points.used_columns() | data.points.used_texts():
            raise InputError(f"{path}: {name} is given as a constant, but the file has that column. Give only one.")
        if name not in TEXT_COLUMNS:
            number = plain_number(str(constant))
            constant = check_number(f"the constant {name}", constant if number is None else number)
        data = replace(data, points=data.points.with_columns(**{name: constant}))
        refuse_impossible_ensembles(data.points)
    for given, wanted in conventions.where.items():
        points = data.points
        columns = {name: points[name] for name in TEXT_COLUMNS} | {"set": data.set_names} | points.used_columns()
        check_choice(f"column of {path} for --where:", name := canonical(given, {}), columns)
        data = data[matching(list(map(str, columns[name])), wanted, given, name, str(path))]
    return data


@explains_lack_of_memory
def write(data: Observations, path: PathLike) -> None:
    """Write observations, with their samples and before any regularisation, as `.csv` or `.h5`.

    Parameters
    ----------
    data
        The observations. Replicas and curves are written as their covariance, with any floor.
    path
        The file, whose ending picks the format.
    """
    writer_for(path)(data, path)


def writer_for(path: PathLike) -> Callable[[Observations, PathLike], None]:
    writers = {".csv": write_table, ".h5": write_hdf5, ".hdf5": write_hdf5}
    suffix = Path(path).suffix.lower()
    if suffix not in writers:
        raise InputError(f"{path}: the name does not tell the format. End it in .csv or .h5.")
    return writers[suffix]
