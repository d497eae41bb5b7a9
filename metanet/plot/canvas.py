"""Figures, axes and text, styled one artist at a time so that matplotlib's settings stay as they were."""

import math
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.ticker import Formatter, NullFormatter
from matplotlib.transforms import Bbox, ScaledTranslation

from metanet._errors import InputError, count
from metanet.plot.words import Words

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # so that "$x$" stays "$x$"
INK, MUTED, FAINT = "#1a1a1a", "#595959", "#e3e3e3"
# Okabe and Ito's colours, which stay apart under every common colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
DASHES: tuple[Any, ...] = ("-", (0, (5, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1, 1)), (0, (2.5, 1.2)))
SIZE, SMALL, NOTE = 9.5, 8.5, 7.0
CHART, WIDE = (6.0, 4.0), (7.2, 4.0)  # inches; the second has room for a legend
SWATCH: dict[str, Any] = {"handlelength": 1.2, "handletextpad": 0.4, "borderaxespad": 0, "borderpad": 0}


class Sheet(Figure):
    """A figure outside pyplot. Passed as ``ax``, it is sized and divided by the plot that fills it."""


def figure(plot: Callable[..., Any], *results: Any, **options: Any) -> Figure:
    """``plot(*results, **options)`` on a figure of its own, without pyplot."""
    sheet = Sheet(facecolor="white")
    plot(*results, ax=sheet, **options)
    return sheet


class Page:
    """The axes of one plot: those given, or a new grid of panels of ``size`` inches."""

    def __init__(
        self,
        ax: Any,
        panels: int = 1,
        *,
        size: tuple[float, float] = CHART,
        columns: int | None = None,
        below: float = 0.0,
        heights: Sequence[float] | None = None,
    ) -> None:
        self.columns = columns or {4: 2, 5: 3, 6: 3, 9: 3}.get(
            panels, min(panels, max(4, math.isqrt(panels)))
        )
        self.own = ax is None or isinstance(ax, Sheet)
        if self.own:
            rows = math.ceil(panels / self.columns)
            self.figure = _new_figure() if ax is None else ax
            self.figure.set_size_inches(size[0] * self.columns, size[1] * rows + below)
            self.figure.set_layout_engine("constrained", w_pad=0.07, h_pad=0.07)
            grid = self.figure.add_gridspec(rows, self.columns, height_ratios=heights)
            found = [self.figure.add_subplot(grid[k]) for k in range(panels)]
        else:
            found = list(np.ravel(np.array(ax, dtype=object)))
            if len(found) < panels or not all(isinstance(one, Axes) for one in found):
                raise InputError(
                    f"This plot has {count(panels, 'panel')}, so ax must hold that many matplotlib axes. "
                    f"Leave ax out, or pass those of plt.subplots(1, {panels})."
                )
            self.figure = found[0].figure
        self.axes = np.array(found[:panels], dtype=object)
        self.ax: Axes = found[0]
        self.bars: list[Axes] = []

    def footnote(self, notes: Iterable[str]) -> None:
        """Small print under the figure, or under the panels on somebody else's figure."""
        if not (text := " ".join(dict.fromkeys(filter(None, notes)))):
            return
        inches = self.figure.get_figwidth() if self.own else self.ax.bbox.width / self.figure.dpi
        lines = textwrap.wrap(text, max(int(inches * 72 / NOTE / 0.56), 20))
        style: dict[str, Any] = {"fontsize": NOTE, "color": MUTED, **PLAIN}
        if self.own:
            added = len(lines) - (len(self.figure.get_supxlabel().splitlines()) or -1)  # -1 leaves a margin
            self.figure.set_figheight(self.figure.get_figheight() + added * NOTE * 1.25 / 72)
            self.figure.supxlabel("\n".join(lines), x=0.012, ha="left", **style)
        else:
            under: dict[str, Any] = {
                "xycoords": self._lowest,
                "xytext": (0, -5),
                "textcoords": "offset points",
                "va": "top",
            }
            self.ax.annotate("\n".join(lines), (0, 0), annotation_clip=False, **under, **style)

    def _lowest(self, renderer: Any) -> Bbox:
        """The panels with their labels, legends and colour bars."""
        parts = [*self.bars, *(part for ax in self.axes for part in (ax.xaxis, ax.get_legend()) if part)]
        boxes = [part.get_tightbbox(renderer) for part in parts]
        return Bbox.union([self.ax.bbox, *filter(None, boxes)])


def _new_figure() -> Figure:
    import matplotlib.pyplot as plt

    return plt.figure()


class Numbers(Formatter):
    """Tick labels with the language's separators, and no offset to overlook."""

    def __init__(self, words: Words, *, even: bool = True, percent: bool = False) -> None:
        self.words, self.even, self.percent = words, even, percent

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.words.percent(x, 6) if self.percent else self.words.number(x, 6)

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        ticks = np.asarray(values, dtype=float)
        if not self.even or len(ticks) < 2:
            return [self(tick) for tick in ticks]
        step = np.abs(np.diff(ticks)).min()
        if self.percent or not 1e-4 <= np.abs(ticks).max() < 1e10:
            return [self(tick if abs(tick) > step * 1e-6 else 0) for tick in ticks]
        decimals = next((d for d in range(15) if np.abs(ticks.round(d) - ticks).max() <= step * 1e-3), 15)
        return [self.words.fixed(tick, decimals) for tick in ticks]


def numbers(axis: Axis, words: Words, *, percent: bool = False) -> None:
    axis.set_major_formatter(Numbers(words, even=axis.get_scale() == "linear", percent=percent))
    axis.set_minor_formatter(NullFormatter())


def title(ax: Axes, text: str, size: float = SIZE + 1) -> None:
    ax.set_title(text, fontsize=size, fontweight="bold", color=INK, **PLAIN)


def chart(ax: Axes, words: Words, x: str, y: str, *, grid: Any = "y") -> None:
    """Name both axes, and dress them lightly."""
    ax.set_xlabel(x, fontsize=SIZE, color=INK, **PLAIN)
    ax.set_ylabel(y, fontsize=SIZE, color=INK, **PLAIN)
    numbers(ax.xaxis, words)
    numbers(ax.yaxis, words)
    ax.tick_params(labelsize=SMALL, color=MUTED, labelcolor=INK)
    for side, spine in ax.spines.items():
        spine.set(visible=side in ("left", "bottom"), color=MUTED)
    if grid:
        ax.grid(axis=grid, color=FAINT, linewidth=0.6)
        ax.set_axisbelow(True)


def legend(ax: Any, entries: Sequence[tuple[Any, str]], heading: str = "", **options: Any) -> Legend:
    """A legend whose labels are shown as they are: matplotlib would hide one that starts with ``_``."""
    handles, labels = zip(*entries, strict=True)
    style = {"frameon": False, "fontsize": SMALL, "title_fontsize": SMALL, "alignment": "left", **options}
    box = ax.legend(handles, ["label"] * len(labels), title=heading or None, **style)
    for text, label in zip([box.get_title(), *box.get_texts()], [heading, *labels], strict=True):
        text.set(text=label, color=INK, **PLAIN)
    return box


def beside(ax: Axes, entries: Sequence[tuple[Any, str]], heading: str = "") -> None:
    """A legend to the right of the axes, where it hides nothing."""
    if entries := [(handle, wrapped(label)) for handle, label in entries]:
        columns = math.ceil(len(entries) / 18)
        legend(ax, entries, wrapped(heading, 20), loc="upper left", bbox_to_anchor=(1.01, 1), ncols=columns)


def beneath(ax: Axes, entries: Sequence[tuple[Any, str]]) -> None:
    """A legend under the label of the x axis."""
    below = ax.transAxes + ScaledTranslation(0, -0.45, ax.figure.dpi_scale_trans)
    entries = [(handle, wrapped(label, 30)) for handle, label in entries]
    legend(ax, entries, loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=below, ncols=2)


def rows(ax: Axes, labels: Sequence[str]) -> None:
    """Name the rows 0, 1, ... from the top down."""
    ax.set_yticks(range(len(labels)), [wrapped(label, 40) for label in labels], **PLAIN)
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)


def line(ax: Axes, curve: Any, **style: Any) -> Line2D:
    """A Series against its index."""
    return ax.plot(curve.index, curve.to_numpy(), **style)[0]


def from_zero(ax: Axes) -> None:
    """Start the y axis at 0, and leave it free to grow with whatever is added."""
    ax.update_datalim([(0, 0), (0, 0 if ax.dataLim.y1 > 0 else 1)], updatex=False)
    for artist in (*ax.lines, *ax.collections):
        artist.sticky_edges.y.append(0)
    ax.autoscale_view()


def steady(axis: Axis) -> None:
    """Widen an axis whose values are all but equal, which would otherwise magnify rounding."""
    low, high = axis.get_data_interval()
    if 0 < high < np.inf and high - low < 1e-6 * high:
        axis.axes.set(**{"xlim" if axis is axis.axes.xaxis else "ylim": (0.9 * low, 1.1 * high)})


def threshold(ax: Axes, *, upright: bool = False) -> None:
    """Mark R0 = 1, if it is in view."""
    low, high = ax.get_xlim() if upright else ax.get_ylim()
    if low <= 1 <= high:
        (ax.axvline if upright else ax.axhline)(1, color=INK, linewidth=0.8, linestyle="--", zorder=1.5)


def tint(colour: str, strength: float) -> tuple[float, ...]:
    return tuple(1 - strength * (1 - part) for part in to_rgb(colour))


def wrapped(text: str, width: int = 26) -> str:
    return textwrap.fill(text, width, max_lines=3, placeholder="…") if len(text) > width else text


def line_style(position: int, *, marked: bool = False) -> dict[str, Any]:
    """A colour, and a dash or marker that tells the line apart in grey, or where lines coincide."""
    style = {"color": COLOURS[position % len(COLOURS)], "lw": 1.5}
    if marked:
        return {**style, "marker": "os^Dvx+"[position % 7], "markersize": 4}
    return {**style, "linestyle": DASHES[position % len(DASHES)]}


def require(value: Any, kind: Any, what: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"Expected {what}, not {type(value).__name__}.")


def choice(value: Any, option: str, allowed: Sequence[Any]) -> None:
    if not isinstance(value, str | None) or value not in allowed:
        raise InputError(f"{option} is one of {', '.join(map(repr, allowed))}, not {value!r:.60}.")
