"""How all figures look, and how they become files. They use no pyplot, so they need no screen and leave no state."""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter

from goodstock.models import labels
from goodstock.models.types import Label

#: The first six are Okabe and Ito's, which stay apart for readers with any common colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#6A3D9A", "#8C6D31")
INK, GREY = "#1F2933", "#9AA5B1"

_STYLE: Any = {
    "text.parse_math": False,  # Otherwise a name with two $ signs would be typeset as a formula.
    "text.usetex": False,
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=COLOURS),
    "grid.color": "#E4E7EB",
    "legend.frameon": False,
    "legend.fontsize": 9,
    "figure.constrained_layout.use": True,
}
Arguments = ParamSpec("Arguments")
Drawn = TypeVar("Drawn")


def styled(draw: Callable[Arguments, Drawn]) -> Callable[Arguments, Drawn]:
    @wraps(draw)
    def within_style(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Drawn:
        with mpl.rc_context(_STYLE):
            return draw(*arguments, **keywords)

    return within_style


def panels(count: int, height: float, width: float = 5.2, **options: Any) -> tuple[Figure, list[Axes]]:
    """Panels one above another. The usual width fits a phone, and half a page."""
    figure = Figure((width, height * count + 0.5))
    return figure, figure.subplots(count, squeeze=False, **options).ravel().tolist()


def short(label: Label, most: int = 28) -> str:
    text = re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", labels.text(label))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2 - 1) :]}"


def amounts(axis: Axis) -> None:
    """Ticks in thousands, millions or billions, the same all along the axis."""

    def compact(value: float, _: int | None) -> str:
        reach = np.abs(axis.get_view_interval()).max()
        size, suffix = (
            (1e9, "bn") if reach >= 1e9 else (1e6, "M") if reach >= 1e6 else (1e3, "k") if reach >= 1e4 else (1, "")
        )
        return f"{value / size:,.7g}{suffix}" if abs(value) > 1e-9 * reach else "0"

    axis.set_major_formatter(FuncFormatter(compact))


def period_axis(axes: Axes, periods: Sequence[Label], room: int = 52) -> None:
    """As many of the periods' own labels as fit in `room` characters."""
    names = [short(period, 18) for period in periods]
    every = -(-len(names) // max(1, room // (max(map(len, names)) + 3)))
    axes.set_xticks(np.arange(0, len(names), every), names[::every], parse_math=False)
    axes.set_xlim(-0.6, len(names) - 0.4)
    amounts(axes.yaxis)


def powers_of_ten(axes: Axes) -> None:
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value:.0e}".replace("e-0", "e-").replace("+0", ""))
    )
    axes.yaxis.set_minor_formatter(FuncFormatter(lambda value, _: ""))


def legend(figure: Figure, handles: Sequence[Artist], names: Sequence[str]) -> None:
    """Names are passed in, since Matplotlib would drop one that starts with an underscore."""
    across = max(1, min(len(names), int(13 * figure.get_figwidth()) // (max(map(len, names)) + 9)))
    shown = figure.legend(handles, ["x"] * len(names), loc="outside lower center", ncols=across)
    for text, name in zip(shown.get_texts(), names, strict=True):
        text.set_text(name)


@contextmanager
def _saving() -> Iterator[None]:
    # An SVG keeps its text as text, so the browser's fonts show names in any script. Journals refuse Type 3 fonts.
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "goodstock", "pdf.fonttype": 42}
    with mpl.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def render(figure: Figure, kind: str) -> bytes:
    if kind == "pdf":
        return render_pages([figure])
    stream = io.BytesIO()
    with _saving():
        figure.savefig(stream, format=kind, dpi=140, metadata={"Date": None} if kind == "svg" else None)
    return stream.getvalue()


def render_pages(figures: Iterable[Figure]) -> bytes:
    """A PDF with a page for each figure."""
    from matplotlib.backends.backend_pdf import PdfPages

    stream = io.BytesIO()
    with _saving(), PdfPages(stream, metadata={"CreationDate": None}) as pages:
        for figure in figures:
            pages.savefig(figure)
    return stream.getvalue()
