"""Observations in HDF5, for large sample sets: one group for each independent set."""

from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from bayesdd.basis.mesh import Mesh
from bayesdd.data.checks.checking import checked_observations
from bayesdd.data.from_arrays import set_from_arrays
from bayesdd.data.observations import Observations
from bayesdd.data.points import LATER_COLUMNS, Points
from bayesdd.data.uncertainty import SAMPLE_KINDS
from bayesdd.errors import InputError
from bayesdd.messages import limits
from bayesdd.storage.digests import hdf5_buffer, opened
from bayesdd.storage.files import FileFormat, PathLike

# Version 3 has LATER_COLUMNS. Data without them are written as version 2, which earlier releases read.
FORMAT = FileFormat("bayesdd-observations", 3)


def read_hdf5(path: PathLike, mesh: Mesh | None) -> Observations:
    with opened(path, FORMAT) as file:
        sizes: list[int] = []
        file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
        limits.ARRAY_BYTES.check(sum(sizes), str(path))
        simulated = bool(file.attrs.get("simulated", False))
        checksum = str(file.attrs.get("checksum", ""))
        groups = {name: _datasets(group, f"{path}, {name!r}") for name, group in file.items()}
        set_names = {name: str(group.attrs.get("name", name)) for name, group in file.items()}
    if not groups:
        raise InputError(f"{path}: the file is empty. Give one group for each independent set.")

    given_rows = [arrays.pop("row", None) for arrays in groups.values()]
    read = (set_from_arrays(arrays, set_names[name], f"{path}, group {name!r}") for name, arrays in groups.items())
    all_points, values, sets = zip(*read, strict=True)
    *starts, count = np.cumsum([0, *map(len, all_points)])
    sets = tuple(replace(part, rows=part.rows + start) for part, start in zip(sets, starts, strict=True))
    order = np.concatenate([s.rows if own is None else np.ravel(own) for s, own in zip(sets, given_rows, strict=True)])
    if not np.array_equal(np.sort(order), np.arange(count)):
        raise InputError(f"{path}: the 'row' datasets do not number the points 0 to {count - 1}. Remove them.")
    order, placed = np.argsort(order), [replace(part, rows=order[part.rows].astype(np.intp)) for part in sets]
    points, value = Points.concatenate(list(all_points)).take(order), np.ma.concatenate(values)[order]
    data = checked_observations(points, value, placed, source=str(path), mesh=mesh, simulated=simulated)
    return replace(data, checksum=checksum)


def _datasets(group: h5py.HLObject, place: str) -> dict[str, Any]:
    if not isinstance(group, h5py.Group) or not all(isinstance(item, h5py.Dataset) for item in group.values()):
        raise InputError(f"{place}: this is not a group of datasets. Put each set's columns in one group.")
    return {
        name: dataset.asstr("utf-8")[()] if h5py.check_string_dtype(dataset.dtype) else dataset[()]
        for name, dataset in group.items()
    }


def write_hdf5(data: Observations, path: PathLike) -> None:
    with hdf5_buffer(path) as buffer, h5py.File(buffer, "w", track_order=True) as file:
        is_plain = not (data.points.used_columns() | data.points.used_texts()).keys() & LATER_COLUMNS
        file.attrs.update((replace(FORMAT, version=2) if is_plain else FORMAT).stamp(), simulated=int(data.simulated))
        if data.checksum:
            file.attrs["checksum"] = data.checksum
        for number, part in enumerate(data.sets, start=1):
            group = file.create_group(f"set{number}")
            group.attrs["name"] = part.name
            points = data.points.take(part.rows)
            group.update(points.used_columns(), channel=points.channel.astype("S"), row=part.rows)
            group.update({name: column.astype(h5py.string_dtype()) for name, column in points.used_texts().items()})
            group["value"] = data.value[part.rows]
            group[part.kind] = part.array.T if part.kind in SAMPLE_KINDS else part.array
