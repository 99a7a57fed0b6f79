"""Values of options as they are typed in a command. Each function raises ValueError with the cause."""

import tomllib
from typing import Any


def pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"{text!r} has no '='")
    return name.strip(), value.strip()


def assignment(text: str) -> tuple[str, Any]:
    name, _, value = (part.strip() for part in text.partition("="))
    try:
        return name, value if name in ("channel", "flavour") else float(value)
    except ValueError:
        raise ValueError(f"{text!r} is not NAME=NUMBER") from None


def term(text: str) -> tuple[str, Any]:
    name, weight = pair(text)
    if weight.startswith("{"):  # its fields, as in a study file
        return name, tomllib.loads(f"term = {weight}")["term"]
    return name, weight.lower() not in ("false", "none") and {"weight": weight}


def table_row(text: str) -> dict[str, Any]:
    return dict(map(assignment, text.split(",")))


def mesh_sizes(text: str) -> dict[str, int]:
    try:
        return dict(zip(("n_beta", "n_alpha", "n_t"), map(int, text.lower().replace("×", "x").split("x")), strict=True))
    except ValueError:
        raise ValueError(f"{text!r} is not three sizes, such as 30x15x15") from None


def time_range(text: str) -> tuple[str, tuple[int, int]]:
    momentum, times = pair(text)
    first, _, last = times.partition(":")
    if not (first.isdecimal() and last.isdecimal()):
        raise ValueError(f"{text!r} is not a momentum with two times, such as 0,0,3=3:12")
    return momentum, (int(first), int(last))


def ensemble(text: str) -> str | tuple[float, ...]:
    try:
        return text if text.isalpha() else tuple(map(float, text.split(",")))
    except ValueError:
        raise ValueError(f"{text!r} is not a spacing, a pion mass and a box, such as 0.094,0.36,3") from None
