"""Numba's cache on disk, which PyTensor also uses, must save time and never end a fit."""

from contextlib import suppress
from typing import Any

from numba.core.caching import Cache

_load, _save = Cache.load_overload, Cache.save_overload


def _load_or_forget(cache: Cache, *arguments: Any) -> Any:
    try:
        return _load(cache, *arguments)
    except Exception:  # a truncated pickle can raise almost anything
        try:
            cache.flush()  # so the function is compiled and saved anew
        except OSError:
            cache.disable()
        return None


def _save_if_possible(cache: Cache, *arguments: Any) -> None:
    with suppress(OSError):  # as when a quota is used up
        _save(cache, *arguments)


def forgive_bad_caches() -> None:
    """For the whole process, since PyTensor makes its cached functions out of our reach."""
    Cache.load_overload, Cache.save_overload = _load_or_forget, _save_if_possible
