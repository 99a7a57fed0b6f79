"""Why a file cannot be read, atomic writing, and the format stamp that every file of ours carries."""

import errno
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayesdd.errors import InputError
from bayesdd.version import __version__

type PathLike = str | os.PathLike[str]


class NoAccessError(InputError):
    """The system keeps us from a file, which may well be whole."""


class DamagedError(InputError):
    """A file is cut short, or is no longer as it was written."""


def read_error(path: PathLike, error: Exception, damage: str = "this HDF5 file cannot be read") -> InputError:
    """What to raise when a reader fails. The file is called damaged only if nothing else explains it."""
    number = getattr(error, "errno", None)
    if number == errno.EAGAIN or "already open for write" in str(error):
        cause = "another program, such as a notebook, has this file open for writing. Close it there, and try again"
    elif "unable to lock file" in str(error).lower():
        cause = "HDF5 cannot lock files on this file system. Set HDF5_USE_FILE_LOCKING=FALSE in the environment"
    elif isinstance(error, PermissionError):
        cause = "no permission to read this file. Change its permissions or its folder's, or ask its owner to"
    elif number in (errno.EIO, errno.ESTALE, errno.EMFILE, errno.ENFILE, errno.ETIMEDOUT):
        cause = f"the system cannot read this file now ({os.strerror(number)}). Check the file system, and try again"
    else:
        remedy = "It seems damaged: copy it again, or delete it and make it anew."
        return DamagedError(f"{path}: {damage} ({error}). {remedy}")
    return NoAccessError(f"{path}: {cause}.")


def existing_file(path: PathLike) -> Path:
    """A file that we may read."""
    path = Path(path)
    try:
        if not path.is_file():
            cause = "this is a folder, not a file" if path.is_dir() else "no such file"
            raise InputError(f"{path}: {cause}. Check the path.")
        path.open("rb").close()
    except OSError as error:
        raise read_error(path, error, "this file cannot be opened") from error
    return path


def output_folder(path: PathLike) -> Path:
    """Make the folder now, so that a bad path shows before the work and not after it."""
    path = Path(path)
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot make this folder ({error.strerror}). Choose another.") from error
    if not os.access(path, os.W_OK):
        raise InputError(f"{path}: no permission to write in this folder. Choose another.")
    return path


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """A temporary path that replaces `path` only if the block finishes."""
    path = Path(path)
    temporary = output_folder(path.parent) / f".{path.name}.{uuid.uuid4().hex}.partial"
    try:
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(
            f"{path}: could not be written ({cause}); any earlier file there is untouched. "
            "Check the path and the free space."
        ) from error
    finally:
        temporary.unlink(missing_ok=True)


@dataclass(frozen=True)
class FileFormat:
    """A kind of file, and the newest version of it that this library knows."""

    name: str
    version: int

    def stamp(self) -> dict[str, str | int]:
        return {"format": self.name, "format_version": self.version, "bayesdd_version": __version__}

    def check(self, attributes: Mapping[Any, Any], path: PathLike) -> None:
        name = attributes.get("format")
        name = name.decode(errors="replace") if isinstance(name, bytes) else name
        if str(name) != self.name:
            found = "has no format attribute" if name is None else f"has the format {name!r}"
            raise InputError(f"{path}: this file {found}, but {self.name!r} is needed here. See docs/formats.md.")
        version = str(np.squeeze(attributes.get("format_version", "missing")))  # h5py gives netCDF's as an array
        if not version.isdecimal() or int(version) < 1:
            raise InputError(f"{path}: format_version is {version}. Set it to a whole number from 1.")
        if int(version) > self.version:
            raise InputError(
                f"{path}: this file has format version {version}, and bayesdd {__version__} reads up to "
                f"{self.version}. Upgrade bayesdd."
            )
