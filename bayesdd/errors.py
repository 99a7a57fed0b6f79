"""Exceptions and warnings, and the checks on single arguments that every layer shares."""

import difflib
import importlib
import math
import numbers
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

type Severity = Literal["info", "warning", "serious"]


class BayesddError(Exception):
    """A problem that the user can mend. The command line prints it without a traceback."""


class InputError(BayesddError, ValueError):
    """Bad data, a bad file or a bad setting. The message gives the place, the cause and the remedy."""


class MissingExtraError(BayesddError, ImportError):
    """An optional dependency is not installed."""


class BayesddWarning(UserWarning):
    """A result was computed, but may not mean what it seems to.

    Attributes
    ----------
    code, severity
        Those of the `Diagnostic` that was issued. The troubleshooting page explains each code.
    """

    code: str = ""
    severity: str = "warning"


class ExtrapolationWarning(BayesddWarning):
    """A result lies outside the range that the data cover, or that an experiment could."""


@dataclass(frozen=True)
class Diagnostic:
    """One warning, as data. `Posterior.warnings` is a list of these.

    Parameters
    ----------
    code
        A short name, under which the troubleshooting page explains the warning.
    text
        The message in words.
    severity
        It is "info" if no action is needed, "warning" if it bears on what may be quoted, and "serious" if the bands
        must not be used.
    """

    code: str
    text: str
    severity: Severity = "warning"

    def __str__(self) -> str:
        return f"{self.text} [{self.code}]"

    def at(self, place: object) -> Diagnostic:
        """Say where the warning arose.

        Parameters
        ----------
        place
            A file, a fit or anything else that can be printed.

        Returns
        -------
        Diagnostic
            A copy whose text starts with the place.
        """
        return replace(self, text=f"{place}: {self.text}")

    def issue(self, category: type[BayesddWarning] = BayesddWarning) -> None:
        """Issue it as a Python warning that points at the caller's line outside this package.

        Parameters
        ----------
        category
            The class of the warning.
        """
        warning = category(str(self))
        warning.code, warning.severity = self.code, self.severity
        warnings.warn(warning, stacklevel=2, skip_file_prefixes=(str(Path(__file__).parent),))


def warn(code: str, text: str, severity: Severity = "warning") -> None:
    Diagnostic(code, text, severity).issue()


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put a place, such as a file and a line, in front of any complaint from inside the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


@contextmanager
def ignoring(category: type[Warning], code: str = "") -> Iterator[None]:
    """All warnings of that class, or only those with that code."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", rf"(?s).*\[{code}\]$" if code else "", category)
        yield


def import_extra(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{module} is missing. It comes with the optional extra bayesdd[{extra}]: run "
            f"`pip install '.[{extra}]'` in the bayesdd folder, or `pip install {module}`."
        ) from error


def suggestion(word: object, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, if any is near, and the full list."""
    names = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(str(word).lower(), names, n=1)
    guess = f"Did you mean {names[nearest[0]]!r}? " if nearest else ""
    return f"{guess}Choose from: {', '.join(names.values())}."


def check_choice(what: str, value: object, known: Collection[str]) -> None:
    if not isinstance(value, str) or value not in known:
        raise InputError(f"unknown {what} {value!r}. {suggestion(value, known)}")


def check_type(name: str, value: object, kind: Any, wanted: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} is a {type(value).__name__}. Give {wanted}.")


def check_count(name: str, value: object, minimum: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(f"{name} is {value!r}. Give a whole number, {minimum} or more.")


def check_number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, *, closed: bool = False
) -> float:
    """`value` as a finite float between `low` and `high`; the ends count only if `closed`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
        number = float(value)
        if low < number < high or (closed and number in (low, high)):
            return number
    if isinstance(value, str) or (math.isinf(low) and math.isinf(high)):
        raise InputError(f"{name} is {value!r}. Give a finite number{', without quotes' * isinstance(value, str)}.")
    left = "[" if closed and math.isfinite(low) else "("
    right = "]" if closed and math.isfinite(high) else ")"
    raise InputError(f"{name} is {value!r}. Give a number in {left}{low:g}, {high:g}{right}.")
