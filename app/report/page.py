"""A page that is one file: its figures inside it, no script, and nothing fetched."""

from base64 import b64encode
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files

from jinja2 import Environment, StrictUndefined
from matplotlib.figure import Figure

from goodstock.report.style import render
from goodstock.version import __version__


@dataclass(frozen=True)
class Listing:
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    #: How many columns hold names rather than figures.
    left: int = 1
    #: The rows that start a group, and have a rule above them.
    starts: Collection[int] = ()
    #: Whether only the caption shows until the reader opens it.
    folded: bool = False


@dataclass(frozen=True)
class Section:
    heading: str
    paragraphs: Sequence[str] = ()
    figures: Mapping[str, Figure] = field(default_factory=dict)
    listings: Sequence[Listing] = ()


def _picture(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + b64encode(render(figure, "svg")).decode()


def page(
    title: str, headline: str, answer: Sequence[str], sections: Sequence[Section], first: Sequence[Listing] = ()
) -> bytes:
    """`first` stands under the headline, before the answer."""
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters["picture"] = _picture
    template = environment.from_string(files("goodstock.report").joinpath("page.html").read_text(encoding="utf-8"))
    filled = [section for section in sections if section.paragraphs or section.figures or section.listings]
    text = template.render(
        title=title, headline=headline, first=first, answer=answer, sections=filled, version=__version__
    )
    return text.encode(errors="replace")
