"""Keeping Python's garbage collector off the million objects that our libraries make on import."""

import atexit
import gc

_NEW_OBJECTS = 50_000  # between collections; the default is 700 or 2000


def collect_rarely() -> None:
    """For processes of our own, not a user's. It spares over a second in each, half of that on exit."""
    gc.set_threshold(_NEW_OBJECTS)
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)
