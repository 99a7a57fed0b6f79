"""A grid of panels in three forms: a tile for each panel, which a page lays out for any width; a PDF; and a CSV."""

import base64
import io
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import matplotlib.style
import numpy as np
import PIL.Image
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from bayesdd.plots.style import LEGEND_ROW_POINTS, legend_rows
from bayesdd.report.numbers import numbers_of
from bayesdd.storage.files import FileFormat, atomic_path

FORMAT = FileFormat("bayesdd-figure", 1)
_DPI = 125
# In inches: the axes, and their margins to the left, the right, below, and above without a legend.
_WIDTH, _HEIGHT = 2.85, 1.9
_LEFT, _RIGHT, _BELOW, _ABOVE = 0.76, 0.17, 0.54, 0.28

# A function that draws on the axes that it is given as `ax`.
type Panel = Callable[..., object]


@dataclass(frozen=True)
class Image:
    name: str  # of its files
    caption: str
    tiles: Sequence[tuple[str, str]]  # each one's title, and its PNG in base64
    columns: int
    pdf: bytes
    csv: str


@matplotlib.style.context("default")  # the fixed margins are made for it, and a user's style may need LaTeX
def figure(name: str, caption: str, panels: Sequence[Panel], columns: int = 3) -> list[Image]:
    """None if there are no panels."""
    if not panels:
        return []
    whole, columns = Figure(dpi=_DPI), min(columns, len(panels))
    canvas, rows = FigureCanvasAgg(whole), math.ceil(len(panels) / columns)
    all_axes = [whole.add_axes((0, 0, 1, 1)) for _ in panels]
    for panel, ax in zip(panels, all_axes, strict=True):
        panel(ax=ax)

    # Fixed margins, since a layout engine would draw everything three times. Whole pixels, so that tiles are equal.
    above = _ABOVE + LEGEND_ROW_POINTS / 72 * max(map(legend_rows, all_axes))
    width, height = round(_DPI * (_LEFT + _WIDTH + _RIGHT)), round(_DPI * (_BELOW + _HEIGHT + above))
    whole.set_size_inches(size := np.array([columns * width + 0.01, rows * height + 0.01]) / _DPI)
    corners = [(number % columns * width, number // columns * height) for number in range(len(panels))]
    for ax, (left, top) in zip(all_axes, corners, strict=True):
        box = np.array([left / _DPI + _LEFT, size[1] - (top + height) / _DPI + _BELOW, _WIDTH, _HEIGHT])
        ax.set_position(tuple(box / np.tile(size, 2)))
        ax.xaxis.set_label_coords(0.5, -0.28 / _HEIGHT)
        ax.yaxis.set_label_coords(-0.58 / _WIDTH, 0.5)
    canvas.draw()
    picture = PIL.Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    tiles = [
        (ax.get_title(), _png(picture.crop((left, top, left + width, top + height))))
        for ax, (left, top) in zip(all_axes, corners, strict=True)
    ]

    stamp, pdf = f"{FORMAT.name} version {FORMAT.version}", io.BytesIO()
    metadata = {"Subject": caption, "Keywords": stamp, "CreationDate": None}
    whole.savefig(pdf, format="pdf", dpi=2 * _DPI, metadata=metadata)
    return [Image(name, caption, tiles, columns, pdf.getvalue(), numbers_of(all_axes, stamp))]


def _png(picture: PIL.Image.Image) -> str:
    buffer = io.BytesIO()
    picture.save(buffer, "png", compress_level=4)
    return base64.b64encode(buffer.getvalue()).decode()


def write_figures(images: Sequence[Image], folder: Path) -> None:
    """They take the place of those of an earlier page. Other files stay."""
    for image in images:
        for suffix, content in {"pdf": image.pdf, "csv": image.csv.encode()}.items():
            with atomic_path(folder / f"{image.name}.{suffix}") as temporary:
                temporary.write_bytes(content)
    for table in folder.glob("[!.]*.csv"):
        if table.stem not in (image.name for image in images) and table.read_bytes().startswith(
            f"# {FORMAT.name} ".encode()
        ):
            table.with_suffix(".pdf").unlink(missing_ok=True)
            table.unlink()
