"""A command's output folder: one writer at a time, and no result replaced by a different one unasked."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import filelock

from bayesdd.errors import InputError, warn
from bayesdd.storage.files import DamagedError, NoAccessError, PathLike, existing_file, output_folder

# Reads the fingerprint of the inputs that a saved file was made from.
type FingerprintReader = Callable[[Path], str | None]

_LOCK = ".bayesdd.lock"


@dataclass(frozen=True)
class OutputFolder:
    path: Path
    force: bool

    def to_write(
        self,
        fingerprints: Mapping[str, str],
        read: FingerprintReader,
        is_complete: Callable[[Path], bool] = Path.exists,
    ) -> dict[str, str]:
        """Those that are missing, incomplete, damaged or out of date. The last two are errors without `force`."""
        _remove_partial_files({(self.path / name).parent for name in fingerprints})
        wanted, different = dict(fingerprints), []
        for name in (name for name in fingerprints if (self.path / name).exists()):
            try:
                has_its_parts = is_complete(path := existing_file(self.path / name))
                if read(path) != fingerprints[name]:
                    different.append(name)
                elif has_its_parts:
                    del wanted[name]
            except NoAccessError:
                raise  # what it holds is unknown, so not even --force may replace it
            except DamagedError as error:
                if not self.force:
                    raise DamagedError(f"{error} With --force, this command replaces whatever is damaged.") from error
            except InputError, OSError:
                different.append(name)
        if different and not self.force:
            raise InputError(
                f"{self.path} already holds {', '.join(different)}, made from other data or settings, or not by this "
                "command. Choose another --out, or add --force to replace only what changed."
            )
        return wanted


def _remove_partial_files(folders: Iterable[Path]) -> None:
    """A run that was killed while it wrote leaves them."""
    for leftover in [path for folder in folders for path in folder.glob(".*.partial")]:
        leftover.unlink()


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
    except NotImplementedError, OSError:
        warn("no-locks", f"{path}: this file system has no locks, so make sure that no other bayesdd writes here.")
    try:
        _remove_partial_files([path, *path.glob("*_figures/")])
        yield OutputFolder(path, force)
    finally:
        lock.release()
