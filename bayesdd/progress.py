"""Progress bars, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from rich.console import Console
from rich.markup import escape
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn


@contextmanager
def progress_bar(description: str, total: int, *, show: bool) -> Iterator[Callable[[int], None]]:
    """Yields a function that takes the number of steps finished so far."""
    console = Console(stderr=True)
    if console.is_jupyter and find_spec("ipywidgets") is None:
        # rich would warn at every refresh. This prints each bar once, when it is done.
        console = Console(stderr=True, force_jupyter=False, force_terminal=False)
    columns = TextColumn("{task.description}"), BarColumn(20), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, disable=not show, redirect_stdout=False) as bar:
        task = bar.add_task(escape(description), total=total)
        yield lambda finished: bar.update(task, completed=finished)
