"""Running out of memory, as a message with the remedy."""

import functools
import re
import traceback
from collections.abc import Callable

from bayesdd.errors import BayesddError

_REMEDY = (
    "Give the job more memory, or use fewer --workers, points or draws, or a coarser mesh. A fit's memory grows with "
    "the square of its points, so average those that have equal kinematics."
)
# What the system, the loader of libraries, HDF5, C++ and the pool of workers say in place of raising MemoryError.
_SYMPTOMS = re.compile(
    r"cannot allocate memory|failed to map segment|can't start new thread|memory allocation failed|bad_alloc|"
    r"^[\w.]*MemoryError\b",
    re.IGNORECASE | re.MULTILINE,
)


class OutOfMemoryError(BayesddError, MemoryError):
    """The system refused memory that the work needs."""


def is_lack_of_memory(error: BaseException | None) -> bool:
    """Whether this error, or one that caused it, is a library's way of saying so."""
    if error is None or isinstance(error, BayesddError):
        return False
    return isinstance(error, MemoryError) or bool(_SYMPTOMS.search(str(error))) or is_lack_of_memory(error.__cause__)


def explains_lack_of_memory[**Arguments, Result](function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @functools.wraps(function)
    def explaining(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        try:
            return function(*arguments, **options)
        except Exception as error:
            if not is_lack_of_memory(error):
                raise
            traceback.clear_frames(error.__traceback__)  # or a notebook would keep their arrays
            cause = str(error).strip().rpartition("\n")[2].partition(" and data type")[0] or type(error).__name__
            raise OutOfMemoryError(f"there is not enough memory ({cause}). {_REMEDY}") from error

    return explaining
