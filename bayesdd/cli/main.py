"""The entry point: run a command, and turn what it raises into a message and an exit status."""

import functools
import os
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence

from bayesdd.cli.interrupts import reliable_interrupts
from bayesdd.cli.parser import build_parser
from bayesdd.errors import BayesddError, BayesddWarning
from bayesdd.machine.collector import collect_rarely
from bayesdd.machine.surroundings import own_environment
from bayesdd.messages.memory import explains_lack_of_memory

BAD_INPUT = 2
INTERRUPTED = 130
CLOSED_PIPE = 141

# Messages name the options of `fit`. What the other commands have in their place:
_INSTEAD_OF_OPTIONS = {
    "run": "In a study, such options are keys of [table], [fit] and [mesh]; `bayesdd init` shows them all.",
    "predict": "Such options belong to `bayesdd fit`. For `predict`, change the table itself.",
    "plan": "Such options belong to `bayesdd fit`. For `plan`, change the table itself.",
}


def _hint(message: str, arguments: Namespace) -> str:
    named = {name.replace("-", "_") for name in re.findall(r"(?<![\w-])--([a-z][a-z-]+)", message)}
    is_foreign = named - {"out"} - vars(arguments).keys() and arguments.command in _INSTEAD_OF_OPTIONS
    return f"\n{_INSTEAD_OF_OPTIONS[arguments.command]}" if is_foreign else ""


@explains_lack_of_memory
def _run(arguments: Namespace) -> int:
    with reliable_interrupts(), own_environment():
        from bayesdd.cli import commands, saved_fits

    with reliable_interrupts(), own_environment(), warnings.catch_warnings():
        warnings.simplefilter("always", BayesddWarning)
        # Our libraries' notices to one another are nothing that a user could act on.
        warnings.simplefilter("ignore", FutureWarning)
        show_once = functools.cache(lambda text: print(f"warning: {text}", file=sys.stderr))
        warnings.showwarning = lambda message, *_, **__: show_once(str(message))
        module = commands if hasattr(commands, arguments.command) else saved_fits
        return getattr(module, arguments.command)(arguments) or 0


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a terminal without Greek letters must not end a fit
    if argv is None:
        collect_rarely()
    arguments = build_parser().parse_args(argv)
    try:
        return _run(arguments)
    except BayesddError as error:
        print(f"error: {error}{_hint(str(error), arguments)}", file=sys.stderr)
        return BAD_INPUT
    except BrokenPipeError:
        # As after `| head`. Python would complain again when it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return CLOSED_PIPE
    except OSError as error:
        print(f"error: {error}. Check the path and its permissions.", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("interrupted; finished fits are saved, and the same command resumes.", file=sys.stderr)
        return INTERRUPTED
