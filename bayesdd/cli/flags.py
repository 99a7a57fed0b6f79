"""From declared options to flags, and from the parsed flags back to the options' values."""

import argparse
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any, get_args, get_origin

from bayesdd.errors import InputError
from bayesdd.options.declaration import Option, declared, picked

_METAVARS = {int: "N", float: "X", str: "NAME"}


class Argument:
    """What argparse's `add_argument` takes."""

    def __init__(self, name: str, **keywords: Any) -> None:
        self.name, self.keywords = name, keywords


def flags(options: type, *names: str) -> Iterator[Argument]:
    """A flag for each of `names`; by default for every option that has one. One that is not given is None."""
    for each in fields(options):
        described = declared(options)[each.name]
        if described.flag is not None and (not names or each.name in names):
            keywords = _behaviour(each.type, each.default, described)
            text = described.help + ("; repeatable" if described.parse else _default(each.default))
            yield Argument(_flag(each.name, described), dest=each.name, default=None, help=text, **keywords)


def given(arguments: argparse.Namespace, options: type) -> dict[str, Any]:
    values = picked(options, vars(arguments))
    for each in fields(options):
        if each.name in values and get_origin(each.type) is Mapping:
            for key, count in Counter(key for key, _ in values[each.name]).items():
                if count > 1:
                    flag = _flag(each.name, declared(options)[each.name])
                    raise InputError(f"{flag} gives {key} {count} times. Give it once.")
            values[each.name] = dict(values[each.name])
    return values


def with_cause(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    """argparse drops the message of a plain ValueError."""

    def parsed(text: str) -> Any:
        try:
            return parse(text)
        except ValueError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return parsed


def _flag(name: str, described: Option) -> str:
    return described.flag or f"--{name.replace('_', '-')}"


def _behaviour(annotation: Any, default: Any, described: Option) -> dict[str, Any]:
    if described.parse:
        return {"type": with_cause(described.parse), "action": "append", "metavar": described.metavar}
    kind = next(iter(get_args(annotation)), annotation)
    if kind is bool:
        return {"action": "store_true" if default is False else argparse.BooleanOptionalAction}
    several = "+" if get_origin(annotation) is Sequence else None
    return {"type": kind, "nargs": several, "metavar": described.metavar or _METAVARS[kind]}


def _default(value: Any) -> str:
    if value is None or value == () or isinstance(value, bool):
        return ""
    return f" (default: {' '.join(map(str, value)) if isinstance(value, tuple) else value})"
