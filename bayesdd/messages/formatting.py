"""Numbers with their errors, and tables, as text."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass


def with_error(value: float, error: float, second_error: float = 0.0) -> str:
    """A value with two digits of its error, such as 0.973(22); and any second error in the same places."""
    if not 0 < error < math.inf or not math.isfinite(value):
        return f"{value:.4g}"
    decimals = max(0, 1 - math.floor(math.log10(float(f"{error:.1e}"))))
    shown = (
        f"({each:.{decimals}f})" if round(each, decimals) >= 1 else f"({each * 10**decimals:.0f})"
        for each in (error, second_error)
        if each > 0
    )
    return f"{value:.{decimals}f}{''.join(shown)}"


def first_few(names: Sequence[str], most: int) -> str:
    distinct = list(dict.fromkeys(names))
    return ", ".join(map(repr, distinct[:most])) + (", …" if len(distinct) > most else "")


@dataclass(frozen=True)
class Table:
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def __str__(self) -> str:
        """The same as text, which is also valid Markdown."""
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        lines = [self.header, ["-" * width for width in widths], *self.rows]
        table = "\n".join(f"| {' | '.join(map(str.ljust, line, widths, strict=True))} |" for line in lines)
        return f"{self.caption}\n\n{table}" if self.caption else table

    def as_html(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            # The class keeps a notebook from reading a user's $ as a formula.
            start = f'<{tag} class="tex2jax_ignore mathjax_ignore" style="text-align: left">'
            return f"<tr>{''.join(f'{start}{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

        caption = f'<caption class="tex2jax_ignore mathjax_ignore">{html.escape(self.caption)}</caption>'
        header = line("th", self.header) if self.header else ""
        return f"<table>{caption}{header}{''.join(line('td', row) for row in self.rows)}</table>"
