"""Digests, by which damage to a file of ours is refused.

An HDF5 or netCDF file ends with the SHA-256 of all its earlier bytes. A digest of the arrays alone would come too late,
since HDF5 can hang or crash while it finds its way through a damaged file. The comment of its root group promises that
ending, so that losing it is damage too. An attribute would not do: xarray copies those into files that have no digest.
"""

import hashlib
import io
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from traceback import walk_tb
from typing import BinaryIO

import h5py

from bayesdd.messages.memory import is_lack_of_memory
from bayesdd.storage.files import DamagedError, FileFormat, PathLike, atomic_path, existing_file, read_error

NOT_NETCDF = "this is not a whole netCDF file"
_LABEL, _DIGITS = b"\nbayesdd sha256 ", 64
_PROMISE = b"This file ends with the SHA-256 of its earlier bytes."
_WAIVER = "ignore_digest"  # the attribute by which users own up to their edits
_READERS = {"h5py", "h5netcdf", "xarray", "json"}
_BLOCK = 2**20


def append_digest(file: BinaryIO) -> None:
    """To an HDF5 file that is complete and closed."""
    with h5py.File(file, "r+") as root:
        root.id.set_comment(b".", _PROMISE)
        root.attrs.pop(_WAIVER, None)
    length = file.seek(0, io.SEEK_END) + file.write(_LABEL)
    file.seek(8)
    if file.read(1) == b"\0":  # the version of HDF5's header that h5py writes
        # HDF5 cuts off what lies beyond the length in its header, even if a file is only opened for writing.
        file.seek(40)
        file.write((length + _DIGITS).to_bytes(8, "little"))
    file.write(_digest(file, length))


def _digest(file: BinaryIO, length: int) -> bytes:
    file.seek(0)
    digest = hashlib.sha256()
    for start in range(0, length, _BLOCK):
        digest.update(file.read(min(_BLOCK, length - start)))
    return digest.hexdigest().encode()


@contextmanager
def hdf5_buffer(path: PathLike) -> Iterator[io.BytesIO]:
    """It replaces `path` if the block finishes. HDF5 crashes when the disk fills up under it; Python does not."""
    buffer = io.BytesIO()
    with atomic_path(path) as temporary:
        yield buffer
        append_digest(buffer)
        temporary.write_bytes(buffer.getvalue())


def is_hdf5(path: PathLike) -> bool:
    """Also if it has lost its signature, but has the name of one and is no text."""
    with existing_file(path).open("rb") as file:
        start = file.read(16)
    return h5py.is_hdf5(path) or (Path(path).suffix.lower() in (".h5", ".hdf5") and (len(start) < 16 or 0 in start))


@contextmanager
def opened(
    path: PathLike, expected: FileFormat | None, damage: str = "this HDF5 file cannot be read"
) -> Iterator[h5py.File]:
    """A file that matches its digest, or has none. In the second case, what readers raise in the block is its fault."""
    is_whole = False
    try:
        with existing_file(path).open("rb") as raw:
            length = raw.seek(0, io.SEEK_END) - _DIGITS
            raw.seek(max(0, length - len(_LABEL)))
            has_digest = raw.read(len(_LABEL)) == _LABEL
            is_whole = has_digest and raw.read() == _digest(raw, length)
        with h5py.File(path, "r") as file:
            # HDF5 keeps the comment and numeric attributes under a checksum, so it is safe to ask for these.
            if not is_whole and (has_digest or file.id.get_comment(b".") == _PROMISE) and _WAIVER not in file.attrs:
                if expected and file.attrs.get("format_version", 0) > expected.version:
                    expected.check(file.attrs, path)  # a later format may have another kind of digest
                raise DamagedError(
                    f"{path}: this file is damaged, since its digest is wrong or missing. Copy it again, or delete it "
                    f"and make it anew. If you edited it on purpose, give it the attribute {_WAIVER} = 1."
                )
            if expected is not None:
                expected.check(file.attrs, path)
            yield file
    except Exception as error:  # on a damaged file, the readers raise errors of nearly every kind
        modules = {frame.f_globals.get("__name__", "").split(".")[0] for frame, _ in walk_tb(error.__traceback__)}
        is_its_fault = isinstance(error, OSError) or (modules & _READERS and not is_whole)
        if is_its_fault and not (is_lack_of_memory(error) or isinstance(error, Warning)):
            raise read_error(path, error, damage) from error
        raise


def inventory(paths: Iterable[Path]) -> str:
    """The name and checksum of each file. A page keeps this of its figures, and an LHAPDF set of its members."""
    return " ".join(f"{path.name}:{zlib.crc32(existing_file(path).read_bytes()):08x}" for path in paths)


def has_its_files(path: Path, folder: Path, *, key: str, ending: str) -> bool:
    """Whether `folder` has all of the `inventory` that a text quotes after `key`. Damage to either is an error.

    A text that is whole matches the pattern `ending`.
    """
    text = path.read_text(encoding="utf-8", errors="replace")
    if "\0" in text or not re.search(ending, text):
        raise DamagedError(f"{path}: this file is damaged, or is none of ours. Delete it, and it is made anew.")
    entries = {folder / each.rpartition(":")[0]: each for each in "".join(re.findall(f'{key}"(.*)"', text)).split()}
    for file, entry in entries.items():
        if file.is_file() and inventory([file]) != entry:
            raise DamagedError(f"{file}: this file is damaged or edited. Delete it, and it is made anew.")
    return all(file.is_file() for file in entries)
