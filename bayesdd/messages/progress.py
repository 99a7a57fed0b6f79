"""Progress, on standard error."""

import multiprocessing
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec

from rich.console import Console
from rich.control import Control
from rich.markup import escape
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.segment import ControlType

_FIRST_LINE, _NEXT_LINE = 3, 15  # seconds


@cache
def _console() -> Console:
    """One for all bars, so that those of a step stand below that of the whole."""
    console = Console(stderr=True)
    if console.is_jupyter and find_spec("ipywidgets") is None:  # rich would warn at every refresh
        return Console(stderr=True, force_jupyter=False, force_terminal=False)
    return console


@contextmanager
def progress_bar(description: str, total: int, *, show: bool) -> Iterator[Callable[[int], None]]:
    """Yields a function that takes the number of steps finished so far.

    A log cannot redraw a bar, nor can workers that share a terminal. There a long step prints it now and then.
    """
    console, is_worker, done = _console(), multiprocessing.parent_process() is not None, threading.Event()
    columns = TextColumn("{task.description}"), BarColumn(20), MofNCompleteColumn(), TimeElapsedColumn()

    def print_lines() -> None:
        wait = _FIRST_LINE
        while not done.wait(wait):
            console.control(Control(ControlType.CARRIAGE_RETURN, (ControlType.ERASE_IN_LINE, 2)))  # of the main bar
            console.print(bar.get_renderable())
            wait = _NEXT_LINE

    with Progress(*columns, console=console, disable=is_worker or not show, redirect_stdout=False) as bar:
        task = bar.add_task(escape(description), total=total)
        if show and (is_worker or not (console.is_terminal or console.is_jupyter)):
            threading.Thread(target=print_lines, daemon=True).start()
        try:
            yield lambda finished: bar.update(task, completed=finished)
        finally:
            done.set()
