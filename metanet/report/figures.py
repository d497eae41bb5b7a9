"""The pictures of metanet.plot, laid out for a column as narrow as a phone."""

import base64
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from metanet.plot.canvas import beneath, figure, wrapped

_WIDTH, _PANEL, _LINE = 4.1, 2.5, 0.2  # inches
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


@dataclass(frozen=True)
class Picture:
    source: str
    caption: str
    width: int
    height: int


def picture(
    caption: str, plot: Callable[..., Any], *results: Any, panels: int | None = None, **options: Any
) -> Picture:
    sheet, out = figure(plot, *results, **options), io.StringIO()
    _stack(sheet, panels)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "metanet"}):
        sheet.savefig(out, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    encoded = base64.b64encode(_NOT_XML.sub("", out.getvalue()).encode(errors="replace")).decode()
    width, height = (sheet.get_size_inches() * 125).round().astype(int).tolist()
    return Picture(f"data:image/svg+xml;base64,{encoded}", caption, width, height)


def _stack(sheet: Figure, panels: int | None) -> None:
    """The first ``panels`` one under another, each with its legend below it."""
    for ax in sheet.axes[len(sheet.axes[:panels]) :]:
        ax.remove()
    if sheet.get_supxlabel():  # wrapped for a wider figure; the page says the same in its text
        sheet.supxlabel("")
    grid = sheet.add_gridspec(len(sheet.axes), 1)
    for row, ax in enumerate(sheet.axes):
        ax.set_subplotspec(grid[row])
    sheet.set_size_inches(_WIDTH, sum(_PANEL + _LINE * _lower_legend(ax) for ax in sheet.axes))


def _lower_legend(ax: Axes) -> int:
    """Returns its lines of text."""
    if (old := ax.get_legend()) is None:
        return 0
    labels = [text.get_text().replace("\n", " ") for text in old.get_texts()]
    beneath(
        ax, [(handle, wrapped(label, 24)) for handle, label in zip(old.legend_handles, labels, strict=True)]
    )
    return sum(-(-len(label) // 24) for label in labels) // 2 + 1
