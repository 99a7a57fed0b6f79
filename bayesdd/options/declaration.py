"""An option is a dataclass field. Its flag, its key in a study, its line in the template and its record follow."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any


@dataclass(frozen=True)
class Option:
    help: str
    flag: str | None = ""  # by default from the name; None if it has no flag of its own
    metavar: str | None = None
    parse: Callable[[str], Any] | None = None  # for a flag that may repeat; it then collects what this returns
    example: Any = None  # for the template, where the default shows nothing


def option(default: Any, help: str, **more: Any) -> Any:
    metadata = {"option": Option(help, **more)}
    if isinstance(default, dict):
        return field(default_factory=dict, metadata=metadata)
    return field(default=default, metadata=metadata)


def declared(options: type) -> dict[str, Option]:
    return {each.name: each.metadata["option"] for each in fields(options) if "option" in each.metadata}


def picked(options: type, values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `values` that are options of this class, and that are given."""
    return {name: values[name] for name in declared(options) if values.get(name) is not None}
