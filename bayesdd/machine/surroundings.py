"""Keeping the commands, and their workers, apart from whatever their user has set up for our libraries."""

import configparser
import functools
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def own_environment() -> Iterator[None]:
    """For the libraries that are first imported inside the block. Of the user's settings, only cache folders count."""
    ours = {"MPLBACKEND": "", "NUMBA_DISABLE_JIT": "0", "PYTENSORRC": os.devnull}
    if (home := os.path.expanduser("~")) == "~":  # noqa: PTH111 (Path raises for a user whom the node does not know)
        home = ours["HOME"] = str(_spare_folder())
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path(home, ".cache"))
    config = Path(os.environ.get("XDG_CONFIG_HOME") or Path(home, ".config"))
    for name, usual in {"NUMBA_CACHE_DIR": [cache], "MPLCONFIGDIR": [cache, config]}.items():
        if not all(map(_is_writable, [Path(os.environ[name])] if os.environ.get(name) else usual)):
            ours[name] = str(_spare_folder() / name.lower())
    base = Path(_pytensor_folder() or Path(home, ".pytensor"))
    if not (_is_writable(base) and all(map(_is_writable, [base / "numba", *base.glob("compiledir_*/")]))):
        base = _spare_folder() / "pytensor"
    ours["PYTENSOR_FLAGS"] = f'base_compiledir="{base.as_posix()}"'

    theirs, had_matplotlib = dict(os.environ), "matplotlib" in sys.modules
    os.environ.update(ours)
    try:
        yield
    finally:
        for name in ours:
            if name in theirs:
                os.environ[name] = theirs[name]
            else:
                os.environ.pop(name, None)
        if theirs.get("MPLBACKEND") and not had_matplotlib and "matplotlib" in sys.modules:
            with suppress(ValueError):  # a notebook that called us gets the backend that its own import would have
                sys.modules["matplotlib"].rcParams["backend"] = theirs["MPLBACKEND"]


def _pytensor_folder() -> str:
    """Where the user tells PyTensor to cache, if anywhere. PyTensor cannot be asked: its import fails on a bad one."""
    found = re.findall(r"""compiledir=("[^"]*"|'[^']*'|[^,]*)""", os.environ.get("PYTENSOR_FLAGS", ""))
    if not found:
        variables = {name: os.environ.get(name, "") for name in ("USER", "LSCRATCH", "TMPDIR", "TEMP", "TMP")}
        file = configparser.ConfigParser(variables | {"PID": str(os.getpid())})
        with suppress(configparser.Error, ValueError):
            file.read(map(os.path.expanduser, os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep)))
            found = [file.get("global", "compiledir", fallback="") or file.get("global", "base_compiledir")]
    return os.path.expanduser(found[-1].strip("\"' ")) if found else ""  # noqa: PTH111


def _is_writable(folder: Path) -> bool:
    """By trying, since the modes do not tell on a network file system."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@functools.cache
def _spare_folder() -> Path:
    """The same in each run, so that a node compiles once. Caches hold code, so it must be this user's alone."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    folder = Path(tempfile.gettempdir(), f"bayesdd-{user}")
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        if (status := folder.lstat()).st_uid == user and not status.st_mode & 0o077:
            return folder
    return Path(tempfile.mkdtemp(prefix="bayesdd-"))
