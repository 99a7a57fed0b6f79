"""The numbers of a figure as a table. They are read from what is drawn, so the two cannot differ."""

import csv
import io
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection, PolyCollection, QuadMesh
from matplotlib.container import BarContainer, ErrorbarContainer
from matplotlib.patches import Rectangle

from bayesdd.plots import lettering, style
from bayesdd.storage.text import without_formula

_NUMBERS = ("x", "y", "lower", "upper", "value")

# A name, with some of the columns of _NUMBERS.
type Series = tuple[str, dict[str, Any]]


def numbers_of(all_axes: Sequence[Axes], stamp: str) -> str:
    lines = [line for ax in all_axes for text in ax.texts for line in text.get_text().split("\n")]
    marks = dict.fromkeys(line for line in lines if line in style.MARKS)
    text = io.StringIO()
    text.writelines(f"# {comment}\n" for comment in (stamp, *marks))
    text.write(",".join(["panel", "title", "x_axis", "y_axis", "series", *_NUMBERS]) + "\n")
    # In quotes, a # in a name starts no comment.
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_STRINGS)
    for number, ax in enumerate(all_axes, start=1):
        for name, columns in (*_curves(ax), *_containers(ax), *_maps(ax), *_spans(ax)):
            texts = ax.get_title(), ax.get_xlabel(), ax.get_ylabel(), lettering.name_in(name)
            words = list(map(without_formula, texts))
            filled = (np.ma.filled(columns.get(each, np.nan), np.nan) for each in _NUMBERS)
            for row in np.column_stack(np.broadcast_arrays(*filled)).tolist():
                writer.writerow([number, *words, *(None if cell != cell else float(f"{cell:.7g}") for cell in row)])
    return text.getvalue()


def _curves(ax: Axes) -> Iterator[Series]:
    """Lines. The first of each name has the band of that name."""
    bands = {str(each.get_label()).lstrip("_"): each for each in ax.collections if isinstance(each, PolyCollection)}
    of_containers = {id(child) for container in ax.containers for child in container.get_children()}
    for line in ax.lines:
        if id(line) not in of_containers and line.get_transform() is ax.transData:
            x, y = np.asarray(line.get_xydata()).T
            columns, name = {"x": x, "y": y}, str(line.get_label()).lstrip("_")
            if name in bands:
                outline = np.vstack([np.empty((0, 2)), *(path.vertices for path in bands.pop(name).get_paths())])
                edges = [outline[outline[:, 0] == each, 1] for each in x]
                for key, end in ("lower", min), ("upper", max):
                    columns[key] = np.array([end(each, default=np.nan) for each in edges])
            yield name, columns


def _containers(ax: Axes) -> Iterator[Series]:
    for container in ax.containers:
        if isinstance(container, BarContainer):
            yield str(container.get_label()), {"value": np.asarray(container.datavalues)}
        elif isinstance(container, ErrorbarContainer):
            line, _, (bars,) = container.lines
            segments = [each if len(each) else np.full((2, 2), np.nan) for each in bars.get_segments()]
            ends, along = np.reshape(segments, (-1, 2, 2)), int(container.has_yerr)
            x, y = (ends.mean(axis=1) if line is None else np.asarray(line.get_xydata())).T
            yield str(container.get_label()), {"x": x, "y": y, "lower": ends[:, 0, along], "upper": ends[:, 1, along]}


def _maps(ax: Axes) -> Iterator[Series]:
    for each in ax.collections:
        if isinstance(each, QuadMesh):
            corners = np.asarray(each.get_coordinates())
            x, y = ((corners[1:, 1:] + corners[:-1, :-1]) / 2).reshape(-1, 2).T
        elif isinstance(each, PathCollection):
            x, y = np.asarray(each.get_offsets()).T
        else:
            continue
        yield str(each.get_label()), {"x": x, "y": y, "value": np.ma.ravel(np.ma.asarray(each.get_array()))}


def _spans(ax: Axes) -> Iterator[Series]:
    """Shaded ranges, along whichever axis has the data's units."""
    for patch in ax.patches:
        if isinstance(patch, Rectangle) and patch.get_data_transform() is not ax.transData:
            along = int(patch.get_data_transform() is ax.get_yaxis_transform("grid"))
            lower, upper = patch.get_bbox().get_points()[:, along]
            yield f"{patch.get_label() or 'shaded'} (range of {'xy'[along]})", {"lower": lower, "upper": upper}
