"""What all figures share: their look, the axes to draw on, and their way into a file or a page."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from stcore._utils.errors import InputError
from stcore._utils.files import atomic_path

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which stays distinct under every common form of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P")
DASHES = ("-", "--", "-.", ":")
COLOUR_MAP = "viridis"
DARK, GREY, FAINT = "#222222", "#777777", "#E4E4E4"
BAND_OPACITY = 0.2
MOST_NAMES = 70  # more site names than this would overlap
_DOTS_PER_INCH, _PAGE_PIXELS_PER_INCH = 132, 96


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def marked_line(index: int) -> dict[str, Any]:
    """Arguments of `Axes.plot` for a series of estimates, told apart by more than colour."""
    return {"color": colour(index), "marker": MARKERS[index % len(MARKERS)], "markersize": 4}


def smooth_line(index: int) -> dict[str, Any]:
    """The same for a model's curve."""
    return {"color": colour(index), "linestyle": DASHES[index % len(DASHES)], "linewidth": 1.8}


def plain(text: object, most: int = 60) -> str:
    """A user's text on one line of at most `most` characters, which matplotlib will not read as maths."""
    line = " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())
    if len(line) > most:
        line = f"{line[: most // 2]}…{line[most // 2 - most + 1 :]}"
    return line.replace("$", r"\$")


def few(values: Any, most: int) -> NDArray[Any]:
    """At `most` so many of the distinct values, evenly spread over their order."""
    values = np.unique(values)
    return values[np.unique(np.linspace(0, len(values) - 1, most).round().astype(int))]


def with_units(label: str, units: str) -> str:
    return f"{label} ({plain(units)})" if units else label


def legend(ax: Axes, entries: Mapping[str, Any], *, above: bool = False, **options: Any) -> None:
    """A legend from labels to artists, in `ax` or `above` the whole of a figure that `panels` made."""
    owner: Any = ax.figure if above else ax
    place = {"loc": "outside upper center", "ncols": min(len(entries), 3)} if above else {}
    # Matplotlib drops labels that start with "_", so they are set afterwards.
    box = owner.legend(
        entries.values(), ["-"] * len(entries), frameon=False, fontsize="small", **place, **options
    )
    for text, label in zip(box.get_texts(), entries, strict=True):
        text.set_text(plain(label))


def _axes_in(figure: Any, rows: int, columns: int, sharing: Mapping[str, Any]) -> NDArray[Any]:
    grid = figure.subplots(rows, columns, squeeze=False, **sharing)
    for ax in grid.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color=FAINT, linewidth=0.6)
        ax.set_axisbelow(True)
    return grid


def panels(axes: Any, rows: int, columns: int, size: tuple[float, float], **sharing: Any) -> NDArray[Any]:
    """(rows, columns) axes: the caller's, or those of a new figure with panels of `size` inches."""
    import matplotlib.pyplot as plt

    if axes is not None:
        given = np.array(axes, dtype=object)
        if given.size != rows * columns or not all(isinstance(ax, plt.Axes) for ax in given.flat):
            raise InputError(f"This figure needs {rows} × {columns} matplotlib axes.")
        return given.reshape(rows, columns)
    inches = max(columns * size[0], 4.5), max(rows * size[1], 3)
    return _axes_in(plt.figure(figsize=inches, layout="constrained"), rows, columns, sharing)


def panel(ax: Axes | None, size: tuple[float, float] = (5, 3.8)) -> Axes:
    return panels(ax, 1, 1, size)[0, 0]


def require_result(value: object, kind: type, source: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"This figure draws the result of {source}, not a {type(value).__name__}.")


@dataclass(frozen=True)
class Image:
    png: bytes
    width: int  # in CSS pixels, as is the height
    height: int

    @property
    def source(self) -> str:
        return f"data:image/png;base64,{base64.b64encode(self.png).decode()}"


def new_axes(rows: int, columns: int, size: tuple[float, float], **sharing: Any) -> NDArray[Any]:
    """(rows, columns) axes with panels of `size` inches, in a figure that pyplot never hears of."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    inches = max(columns * size[0], 4.5), max(rows * size[1], 2.6)
    figure = Figure(inches, dpi=_DOTS_PER_INCH, facecolor="white", layout="constrained")
    FigureCanvasAgg(figure)
    return _axes_in(figure, rows, columns, sharing)


def wrapped_axes(count: int, most_across: int, size: tuple[float, float], **sharing: Any) -> NDArray[Any]:
    """`new_axes` for `count` panels, row by row. Those left over are hidden."""
    grid = new_axes(-(-count // most_across), min(count, most_across), size, **sharing)
    for ax in grid.flat[count:]:
        ax.set_visible(False)
    return grid


def lift_legend(grid: NDArray[Any]) -> NDArray[Any]:
    """Move the panels' legend above the figure, where it hides no data."""
    for ax in grid.flat:
        if box := ax.get_legend():
            labels = [text.get_text().replace(r"\$", "$") for text in box.get_texts()]
            legend(ax, dict(zip(labels, box.legend_handles, strict=True)), above=True)
            box.remove()
    return grid


def image_of(axes: Any) -> Image:
    """The figure that holds `axes`."""
    from PIL import Image as Pillow

    figure = np.ravel(axes)[0].figure
    canvas = figure.canvas
    with warnings.catch_warnings():
        # The page's own table gives the stations' names in any script.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        canvas.draw()
    pixels = Pillow.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba()).convert("RGB")
    pixels.save(buffer := io.BytesIO(), "png", compress_level=4)
    width, height = (round(inches * _PAGE_PIXELS_PER_INCH) for inches in figure.get_size_inches())
    return Image(buffer.getvalue(), width, height)


def save_figure(axes: Any, path: Path, dpi: int = 130) -> None:
    """Write the figure that holds `axes` in the format that `path` ends in, and close it."""
    import matplotlib.pyplot as plt

    figure = np.ravel(axes)[0].figure
    with atomic_path(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=dpi)
    plt.close(figure)
