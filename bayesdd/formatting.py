"""Numbers with their errors, as text."""

import math


def with_error(value: float, error: float) -> str:
    """A value with two digits of its error, such as 0.973(22)."""
    if not 0 < error < math.inf or not math.isfinite(value):
        return f"{value:.4g}"
    decimals = max(0, 1 - math.floor(math.log10(float(f"{error:.1e}"))))
    shown = f"{error:.{decimals}f}" if round(error, decimals) >= 1 else f"{error * 10**decimals:.0f}"
    return f"{value:.{decimals}f}({shown})"
