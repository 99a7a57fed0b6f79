"""The parts of a page, and their rendering as one self-contained HTML file."""

import base64
import io
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import jinja2
import numpy as np
from matplotlib.figure import Figure

from bayesdd.files import FileFormat, PathLike, atomic_path
from bayesdd.formatting import Table

FORMAT = FileFormat("bayesdd-report", 1)

_PANEL_INCHES = 3.7, 2.8
_MARGIN_INCHES = np.array([[0.85, 0.52], [0.25, 0.33]])  # left and bottom, then right and top
_DPI = 100

# A function that draws on the axes that it is given as `ax`.
type Panel = Callable[..., object]


@dataclass(frozen=True)
class Text:
    text: str
    tone: str = ""  # "good", "warning" or "bad" set it off


@dataclass(frozen=True)
class Image:
    caption: str
    png: str  # base64


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence["Text | Table | Image | Section"] = field(default_factory=list)


def image_of(figure: Figure, caption: str) -> Image:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DPI)
    return Image(caption, base64.b64encode(buffer.getvalue()).decode())


def panel_grid(panels: Sequence[Panel], caption: str, columns: int = 3) -> Image:
    columns = min(columns, len(panels))
    rows = math.ceil(len(panels) / columns)
    size = np.multiply(_PANEL_INCHES, (columns, rows))
    figure = Figure(figsize=tuple(size))
    # Fixed margins, since a layout engine would draw everything three times.
    (left, bottom), (right, top) = _MARGIN_INCHES / size
    wspace, hspace = _MARGIN_INCHES.sum(axis=0) / (_PANEL_INCHES - _MARGIN_INCHES.sum(axis=0))
    figure.subplots_adjust(left, bottom, 1 - right, 1 - top, wspace, hspace)
    for number, panel in enumerate(panels, start=1):
        panel(ax=figure.add_subplot(rows, columns, number))
    return image_of(figure, caption)


def panel_grids(figures: Mapping[str, Sequence[Panel]], columns: int = 3) -> list[Image]:
    """One figure for each caption that has panels."""
    return [panel_grid(panels, caption, columns) for caption, panels in figures.items() if panels]


def write_page(
    path: PathLike, title: str, banners: Sequence[str], sections: Sequence[Section], fingerprint: str = ""
) -> None:
    """Sections without parts are left out; a section inside another starts folded."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["kind"] = lambda part: type(part).__name__
    html = environment.get_template("page.html").render(
        title=title,
        banners=banners,
        sections=[section for section in sections if section.parts],
        stamp=FORMAT.stamp() | {"fingerprint": fingerprint},
    )
    with atomic_path(path) as temporary:
        temporary.write_text(html, encoding="utf-8")


def fingerprint_of(path: Path) -> str | None:
    found = re.search(rb'<meta name="fingerprint" content="(\w+)">.*</html>', path.read_bytes(), re.DOTALL)
    return found[1].decode() if found else None
