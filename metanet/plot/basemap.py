"""One panel of a map: its shapes, frame, scale bar and names."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch, Rectangle
from matplotlib.path import Path

from metanet.plot.atlas import Atlas
from metanet.plot.canvas import INK, MUTED, NOTE, PLAIN
from metanet.plot.labels import Labels
from metanet.plot.scales import ZERO, Scale
from metanet.plot.words import Words

NO_DATA: dict[str, Any] = {"facecolor": "#d4d4d4", "edgecolor": "#7a7a7a", "hatch": "/////"}
_NO_POINT: dict[str, Any] = {"marker": "x", "color": "#7a7a7a", "markersize": 4, "linestyle": ""}
_BORDER = "#4d4d4d"


def panel_size(atlas: Atlas, longest: float) -> tuple[float, float]:
    """Inches for a map and its title."""
    width = max(longest / max(atlas.shape, 1), 0.7 * longest)
    return width, min(width * atlas.shape, longest) + 0.3


def frame(ax: Axes, atlas: Atlas) -> None:
    west, south, east, north = atlas.frame
    ax.set(xlim=(west, east), ylim=(south, north), aspect=atlas.aspect, xticks=[], yticks=[], frame_on=False)
    for left, bottom, right, top in atlas.boxes:
        box = Rectangle(
            (left, bottom), right - left, top - bottom, fill=False, edgecolor=MUTED, linewidth=0.5
        )
        ax.add_artist(box)


def _border(atlas: Atlas) -> float:
    return float(np.clip(3 / np.sqrt(len(atlas.ids)), 0.05, 0.4)) if len(atlas.ids) < 10_000 else 0.0


def _areas(ax: Axes, atlas: Atlas, colours: Any, edge: str) -> None:
    if atlas.paths:
        shapes = PathCollection(atlas.paths, facecolors=colours, edgecolors=edge, linewidths=_border(atlas))
        shapes.set(rasterized=len(atlas.paths) > 5000, in_layout=False, antialiased=_border(atlas) > 0)
        ax.add_collection(shapes, autolim=False)


def backdrop(ax: Axes, atlas: Atlas) -> None:
    _areas(ax, atlas, "#f2f0eb", "#a6a6a6")
    if atlas.points.any():
        ax.plot(*atlas.anchors[atlas.points].T, ".", markersize=5, color="#a6a6a6")


def paint(ax: Axes, atlas: Atlas, values: np.ndarray, scale: Scale, *, reverse: bool = False) -> None:
    """Colour each place. Points also grow along the scale."""
    missing, colours = np.isnan(values), scale.colours(values)
    colours[missing] = 0
    blank = [path for path, absent in zip(atlas.paths, missing[~atlas.points], strict=True) if absent]
    if blank:
        ax.add_artist(
            PathPatch(Path.make_compound_path(*blank), linewidth=0, zorder=0.5, in_layout=False, **NO_DATA)
        )
    _areas(ax, atlas, colours[~atlas.points], _BORDER)
    if (lost := atlas.points & missing).any():
        ax.plot(*atlas.anchors[lost].T, **_NO_POINT)
    if len(known := np.flatnonzero(atlas.points & ~missing)):
        level = scale.level(values[known])
        level = np.abs(2 * level - 1) if scale.signed else 1 - level if reverse else level
        room = (ax.bbox.width * 72 / ax.figure.dpi) ** 2 / len(atlas.ids)
        order, sizes = np.argsort(level, kind="stable"), np.clip(room / 10, 2, 260) * (0.15 + 0.85 * level)
        (x, y), faces = atlas.anchors[known[order]].T, colours[known[order]]
        dots = ax.scatter(x, y, s=sizes[order], c=faces, edgecolors=_BORDER, linewidths=_border(atlas))
        dots.set(zorder=2, rasterized=len(known) > 5000)


def keys(atlas: Atlas, values: np.ndarray, scale: Scale, absent: str) -> list[tuple[Any, str]]:
    """Legend entries for what a colour bar cannot show."""
    entries: list[tuple[Any, str]] = []
    if scale.logarithmic and (values == 0).any():
        entries.append((Patch(facecolor=ZERO, edgecolor=_BORDER, linewidth=0.5), "0"))
    missing = np.isnan(values).any(axis=1)
    if (missing & ~atlas.points).any():
        entries.append((Patch(linewidth=0.5, **NO_DATA), absent))
    if (missing & atlas.points).any():
        entries.append((Line2D([], [], **_NO_POINT), absent))
    return entries


def scale_bar(ax: Axes, atlas: Atlas, words: Words) -> None:
    west, south, east, north = atlas.frame
    if atlas.km is None or (atlas.points.all() and not np.ptp(atlas.anchors, axis=0).any()):
        return
    most = (east - west) * atlas.km / 4
    km = max(n for step in (1, 2, 5) if (n := step * 10 ** np.floor(np.log10(most))) <= most * (1 + 1e-9))
    left, y = west + 0.03 * (east - west), south + 0.025 * (north - south)
    right = left + km / atlas.km
    ax.plot([left, right], [y, y], color=INK, linewidth=0.9, marker="|", markersize=4, gid="scale bar")
    text = f"{words.number(km)} km" if km >= 1 else f"{words.number(km * 1000)} m"
    ax.text(right + 0.015 * (east - west), y, text, fontsize=NOTE, color=INK, va="center", **PLAIN)


def name_places(ax: Axes, atlas: Atlas, which: np.ndarray, size: float = 7.5, busy: Any = ()) -> None:
    if len(which):
        Labels(ax, atlas.anchors[which], atlas.names.iloc[which].tolist(), size, busy)


def leading(values: np.ndarray, top: int) -> np.ndarray:
    """The positions of the ``top`` highest values. A tie for the last spot leads nobody."""
    order = np.argsort(-values, kind="stable")[: np.count_nonzero(~np.isnan(values))]
    if len(order) <= top:
        return order
    best = order[:top]
    return best[~np.isclose(values[best], values[order[top]], rtol=1e-7, atol=0)]
