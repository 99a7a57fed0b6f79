"""Making Ctrl-C count, wherever it lands."""

import _thread
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_REPEAT_SECONDS = 2


@contextmanager
def reliable_interrupts() -> Iterator[None]:
    """After Ctrl-C the block ends in KeyboardInterrupt. C code, NumPy's too, can swallow one or raise another error."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    repeats: list[threading.Timer] = []

    def interrupt(*_: object) -> None:
        repeats.append(threading.Timer(_REPEAT_SECONDS, _thread.interrupt_main))
        repeats[-1].start()
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        for timer in repeats:
            timer.cancel()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if repeats:
            raise KeyboardInterrupt
