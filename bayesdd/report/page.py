"""The parts of a page, and their rendering as one self-contained HTML file with its figures' files beside it."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import jinja2

from bayesdd.messages.formatting import Table
from bayesdd.report.figures import Image, write_figures
from bayesdd.storage.digests import has_its_files, inventory
from bayesdd.storage.files import FileFormat, PathLike, atomic_path

FORMAT = FileFormat("bayesdd-report", 1)

type Part = Text | Table | Image | Section


@dataclass(frozen=True)
class Text:
    text: str
    tone: str = ""  # "good", "warning" or "bad" make it a check, with that outcome


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[Part] = field(default_factory=list)
    folded: bool = False  # one inside another always is


def that_apply(texts: Mapping[str, object]) -> list[str]:
    """The texts whose condition, which stands beside each, holds."""
    return [text for text, condition in texts.items() if condition]


def prose(*pieces: str | Mapping[str, object]) -> str:
    """A paragraph of sentences. Of those that come with conditions, it has the ones that apply."""
    return " ".join(text for piece in pieces for text in ([piece] if isinstance(piece, str) else that_apply(piece)))


def write_page(
    path: PathLike, title: str, banners: Sequence[str], sections: Sequence[Section], fingerprint: str = ""
) -> None:
    """Sections without parts are left out."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["kind"] = lambda part: type(part).__name__
    folder, images = _figures_folder(Path(path)), list(_images(sections))
    write_figures(images, folder)
    figures = inventory(folder / f"{image.name}.{suffix}" for image in images for suffix in ("pdf", "csv"))
    html = environment.get_template("page.html").render(
        title=title,
        banners=banners,
        sections=[section for section in sections if section.parts],
        stamp=FORMAT.stamp() | {"fingerprint": fingerprint, "figures": figures},
        folder=folder.name,
    )
    with atomic_path(path) as temporary:
        temporary.write_text(html, encoding="utf-8")


def _figures_folder(page: Path) -> Path:
    return page.with_name(f"{page.stem}_figures")


def _images(parts: Sequence[Part]) -> Iterator[Image]:
    for part in parts:
        if isinstance(part, Section):
            yield from _images(part.parts)
        elif isinstance(part, Image):
            yield part


def is_page(path: Path) -> bool:
    return path.is_file() and f'<meta name="format" content="{FORMAT.name}">'.encode() in path.read_bytes()[:1000]


def fingerprint_of(path: Path) -> str | None:
    found = re.search(rb'<meta name="fingerprint" content="(\w*)">.*</html>', path.read_bytes(), re.DOTALL)
    return found[1].decode() if found else None


def has_its_figures(path: Path) -> bool:
    return has_its_files(path, _figures_folder(path), key='<meta name="figures" content=', ending="</html>")
