"""A command's output folder: one writer at a time, and no result replaced by a different one unasked."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import filelock

from bayesdd.errors import InputError, warn
from bayesdd.files import NoAccessError, PathLike, existing_file, output_folder

# Reads the fingerprint of the inputs that a saved file was made from.
type FingerprintReader = Callable[[Path], str | None]

_LOCK = ".bayesdd.lock"


@dataclass(frozen=True)
class OutputFolder:
    path: Path
    force: bool

    def _holds(self, name: str, fingerprint: str, read: FingerprintReader) -> bool:
        """Whether the file is there, whole, and made from the same inputs."""
        try:
            return read(existing_file(self.path / name)) == fingerprint
        except NoAccessError:
            raise  # what it holds is unknown, so not even --force may replace it
        except (InputError, OSError):
            return False

    def to_write(self, fingerprints: Mapping[str, str], read: FingerprintReader) -> dict[str, str]:
        """Those that are missing or out of date. Without `force`, one that is out of date is an error."""
        wanted = {name: each for name, each in fingerprints.items() if not self._holds(name, each, read)}
        different = [name for name in wanted if (self.path / name).exists()]
        if different and not self.force:
            raise InputError(
                f"{self.path} already holds {', '.join(different)}, made from other data or settings, or not by this "
                "command. Choose another --out, or add --force to replace only what changed."
            )
        return wanted


@contextmanager
def claimed_folder(path: PathLike, *, force: bool) -> Iterator[OutputFolder]:
    """The system drops the lock when its process dies, so a killed run leaves none behind."""
    path = output_folder(path)
    # A soft lock is a mere file, which a killed run would leave in the way for good.
    lock = filelock.FileLock(path / _LOCK, blocking=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"{path}: another bayesdd is writing here. Wait for it, or choose another --out.") from None
    except (NotImplementedError, OSError):
        warn("no-locks", f"{path}: this file system has no locks, so make sure that no other bayesdd writes here.")
    else:
        for leftover in path.glob(".*.partial"):  # from a run that was killed while it wrote
            leftover.unlink()
    try:
        yield OutputFolder(path, force)
    finally:
        lock.release()
