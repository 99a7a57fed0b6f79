"""Numbers as people write them: 0,815 and 1.1D-02 and 0.815(4)."""

import re

_DIGITS = r"[+-]?(?:\d+\.?\d*|\.\d+)"
_PLAIN = re.compile(rf"{_DIGITS}(?:e[+-]?\d+)?|[+-]?(?:nan|inf|infinity)")
_BRACKETED = re.compile(rf"({_DIGITS}) ?\((\d+\.?\d*)\)(e[+-]?\d+)?")


def normalised(cell: str) -> str:
    return re.sub(r"(?<=[\d.)])d(?=[+-]?\d)", "e", cell.lower().replace(",", ".").lstrip("'"))


def plain_number(cell: str) -> float | None:
    text = normalised(cell)
    return float(text) if _PLAIN.fullmatch(text) else None


def number_with_error(cell: str) -> tuple[float, float] | None:
    """From 0.815(4), 3.9(1.5), 8.15(4)e-1 or 0.815 ± 0.004."""
    text = normalised(cell)
    if match := _BRACKETED.fullmatch(text):
        value, error, exponent = match[1], match[2], int((match[3] or "e0")[1:])
        # Without a point of its own, the error counts in the value's last digit.
        decimals = 0 if "." in error else len(value.partition(".")[2])
        return float(f"{value}e{exponent}"), float(f"{error}e{exponent - decimals}")
    parts = [plain_number(part.strip()) for part in re.split(r"±|\+/?-", text)]
    return (parts[0], parts[1]) if len(parts) == 2 and parts[0] is not None and parts[1] is not None else None
