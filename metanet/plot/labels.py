"""Names beside points, kept clear of one another."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from matplotlib.transforms import IdentityTransform

from metanet.plot.canvas import INK, PLAIN, wrapped

_ANGLES = np.radians([90, 270, 0, 180, 45, 135, 315, 225, 22, 158, 338, 202, 68, 112, 292, 248])
_RADII = np.array([3.0, 10, 18, 28, 40, 55, 75])  # points
_DIRECTIONS = np.tile(np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]), (len(_RADII), 1))
_LENGTHS = _RADII.repeat(len(_ANGLES))


class Labels(Artist):
    """Chooses positions as the axes are drawn, since only then is their size known. The first goes first."""

    def __init__(
        self, ax: Axes, anchors: np.ndarray, names: Sequence[str], size: float, busy: Any = ()
    ) -> None:
        """``busy`` has points that names had better not cover."""
        super().__init__()
        self.ax, self.anchors, self.busy = ax, anchors, np.reshape(busy, (-1, 2))
        plate = {"boxstyle": "round,pad=0.14", "facecolor": "white", "alpha": 0.85, "linewidth": 0}
        style: dict[str, Any] = {"fontsize": size, "ha": "center", "va": "center", "bbox": plate}
        self.texts = [
            ax.text(x, y, wrapped(name, 22), color=INK, zorder=7, in_layout=False, **style, **PLAIN)
            for (x, y), name in zip(anchors, names, strict=True)
        ]
        self.leaders = LineCollection([], colors=INK, linewidths=0.5, zorder=6, transform=IdentityTransform())
        self.leaders.set(in_layout=False, path_effects=[withStroke(linewidth=1.3, foreground="white")])
        ax.add_collection(self.leaders, autolim=False)
        ax.plot(
            *anchors.T, "o", markersize=3, color=INK, markeredgecolor="white", markeredgewidth=0.5, zorder=6
        )
        self.set(zorder=5, in_layout=False)
        ax.add_artist(self)

    def draw(self, renderer: Any) -> None:
        point, view = renderer.points_to_pixels(1.0), self.ax.bbox.get_points()
        anchors = self.ax.transData.transform(self.anchors)
        taken = [np.r_[xy - 2 * point, xy + 2 * point] for xy in anchors]
        others = [text for text in self.ax.texts if text not in self.texts]
        taken += [text.get_window_extent(renderer).padded(3 * point).extents for text in others]
        lines, busy = [], np.tile(self.ax.transData.transform(self.busy), 2)
        for text, anchor in zip(self.texts, anchors, strict=True):
            text.set_visible(True)
            half = np.array(text.get_window_extent(renderer).size) / 2 + 1.5 * point
            ends = anchor + _DIRECTIONS * _LENGTHS[:, None] * point
            centres = ends + _DIRECTIONS / np.abs(_DIRECTIONS).max(axis=1, keepdims=True) * half
            free = ((centres - half >= view[0]) & (centres + half <= view[1])).all(axis=1)
            free &= ~_overlap(centres, half, np.array(taken))
            along = anchor + np.linspace(0.1, 1, 10)[:, None, None] * (ends - anchor)
            written = np.reshape(taken[len(anchors) :], (-1, 4))
            crossing = _overlap(along.reshape(-1, 2), 0, written).reshape(10, -1).any(axis=0)
            best = np.argmin(
                np.where(free, _LENGTHS + 60 * crossing + 16 * _overlap(centres, half, busy), np.inf)
            )
            text.set_visible(bool(free[best]))  # a name with no room is left out, not printed over another
            if free[best]:
                text.set(position=self.ax.transData.inverted().transform(centres[best]))
                taken.append(np.r_[centres[best] - half, centres[best] + half])
            if free[best] and _LENGTHS[best] > _RADII[0]:
                lines.append([anchor, ends[best]])
                taken += [np.r_[xy, xy] for xy in along[:, best]]
        self.leaders.set_segments(lines)


def _overlap(centres: np.ndarray, half: Any, boxes: np.ndarray) -> np.ndarray:
    low, high = (centres - half)[:, None], (centres + half)[:, None]
    return ((low < boxes[:, 2:]) & (high > boxes[:, :2])).all(axis=2).any(axis=1)
