"""An option is a dataclass field. Its flag, its key in a study, its line in the template and its record follow."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from bayesdd.options import words


@dataclass(frozen=True)
class Option:
    help: str
    flag: str | None = ""  # by default from the name; None if it has no flag of its own
    metavar: str | None = None
    parse: Callable[[str], Any] | None = None  # for a flag that may repeat; it then collects what this returns
    example: Any = None  # for the template, where the default shows nothing


def option(default: Any, help: str, **more: Any) -> Any:
    return field(default=default, metadata={"option": Option(help, **more)})


def mapping_option(help: str, usage: str, example: Any, parse: Callable[[str], Any] = words.pair) -> Any:
    """An option that is empty by default. Its flag, shown in `usage` as "--set NAME=VALUE", gives one entry."""
    flag, metavar = usage.split()
    return field(default_factory=dict, metadata={"option": Option(help, flag, metavar, parse, example)})


def declared(options: type) -> dict[str, Option]:
    return {each.name: each.metadata["option"] for each in fields(options) if "option" in each.metadata}


def picked(options: type, values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `values` that are options of this class, and that are given."""
    return {name: values[name] for name in declared(options) if values.get(name) is not None}
