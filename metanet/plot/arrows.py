"""The main flows between places, as arrows on the map."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from scipy import sparse

from metanet._errors import InputError
from metanet._options import whole
from metanet.analysis.risk import risk_matrix
from metanet.engine.system import System, require_system
from metanet.plot import basemap, canvas, insets
from metanet.plot.atlas import Atlas, framed
from metanet.plot.layers import MapPage, Note
from metanet.plot.places import Places, places_of
from metanet.plot.words import Words

_WIDEST = 4.5  # points
_BEND = 0.22
_SHORTEST = 0.05  # of the map's longer side
_NAMED = 10


def flow_map(
    system: System,
    *,
    of: str = "infection",
    top: int = 25,
    note: Note = None,
    ax: Any = None,
    lang: str = "en",
) -> Axes:
    """The ``top`` largest flows between places, as arrows whose width is in proportion.

    A flow ``of="infection"`` is an entry of the risk matrix: the cases among the residents at the arrow's
    head from one case at its tail. A flow ``of="travel"`` is the visitors present on average.
    """
    require_system(system)
    canvas.choice(of, "of", ("infection", "travel"))
    words, places, top = Words(lang), places_of(system), whole(top, "top")
    tails, heads, sizes = _largest(_between_places(system, places, of), top)
    atlas = _closer(places.atlas, np.r_[tails, heads])
    sheet = MapPage(ax, atlas, words, 1, note)
    ax, colour = sheet.ax, canvas.COLOURS[of == "infection"]
    ax.set_frame_on(atlas is not places.atlas)  # a frame shows that the map goes on
    ax.spines[:].set(color=canvas.MUTED, linewidth=0.5)
    basemap.backdrop(ax, atlas)
    starts, ends = _starts(atlas, tails, heads), atlas.anchors[heads]
    if not np.allclose(starts, atlas.anchors[tails], rtol=1e-12):
        sheet.notes.append(words("Short arrows are lengthened."))
    for start, end, size in zip(starts[::-1], ends[::-1], sizes[::-1], strict=True):
        ax.add_artist(_arrow(start, end, _width(size, sizes[0]), colour))
    through = np.bincount(np.r_[tails, heads], np.r_[sizes, sizes], minlength=len(atlas.ids))
    busiest = np.argsort(-through, kind="stable")[: min(_NAMED, np.count_nonzero(through))]
    basemap.name_places(ax, atlas, busiest, busy=_along(starts, ends, atlas.aspect))
    if of == "infection":
        heading, unit = words("Main flows of infection"), words("Cases at the head from one case at the tail")
    else:
        heading, unit = words("Main flows of travel"), words("Visitors present, on average")
    canvas.title(ax, heading if len(sizes) else words("No flows between places"))
    if len(sizes):
        marks = sorted({float(f"{size:.1g}") for size in np.geomspace(sizes[-1], sizes[0], 3)})
        style: dict[str, Any] = {"color": colour, "solid_capstyle": "butt"}
        entries = [(Line2D([], [], linewidth=_width(m, sizes[0]), **style), words.number(m)) for m in marks]
        canvas.legend(
            ax, entries, unit, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, alignment="center"
        )
    if lost := np.count_nonzero(places.site[system.network.group_at] < 0):
        sheet.notes.append(words("Not drawn, for lack of a position: {count}.", count=lost))
    sheet.finish()
    return ax


def _between_places(system: System, places: Places, of: str) -> Any:
    """Flows by place, from row to column. The case in a place is one of its residents, picked at random."""
    groups, patches = (_membership(places, system.network.positions(side)) for side in ("group", "patch"))
    if not groups.nnz:
        raise InputError(
            "No group has a position. Give each the attribute home=<its patch>, or a `geometry`."
        )
    humans = system.value("humans")
    if of == "travel":
        return groups.T @ sparse.diags_array(humans) @ system.layers["weight"] @ patches
    weights = np.maximum(humans, 1e-9)
    weights = weights / np.maximum(groups @ (groups.T @ weights), 1e-9)
    return groups.T @ sparse.diags_array(weights) @ risk_matrix(system).T @ groups


def _membership(places: Places, nodes: np.ndarray) -> sparse.csr_array:
    sites = places.site[nodes]
    drawn = np.flatnonzero(sites >= 0)
    return sparse.csr_array((np.ones(len(drawn)), (drawn, sites[drawn])), (len(nodes), len(places.atlas.ids)))


def _largest(matrix: Any, top: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    entries = sparse.coo_array(matrix)
    sizes = pd.Series(np.where(entries.row != entries.col, entries.data, 0.0)).nlargest(top)
    best = sizes.index[sizes > 0].to_numpy(int)
    return entries.row[best], entries.col[best], entries.data[best]


def _closer(atlas: Atlas, ends: np.ndarray) -> Atlas:
    """Zoom in, if the flows lie in a small part of the map."""
    stretch, anchors = np.array([1, atlas.aspect] * 2), np.tile(atlas.anchors[ends], 2)
    if not (len(ends) and np.ptp(anchors, axis=0).any()):
        return atlas
    frame = framed(anchors * stretch, 0.2)
    if insets.reach(frame) > 0.8 * insets.reach(atlas.frame * stretch):
        return atlas
    return replace(
        atlas, frame=frame / stretch, boxes=atlas.boxes[insets.meets(atlas.boxes, frame / stretch)]
    )


def _starts(atlas: Atlas, tails: np.ndarray, heads: np.ndarray) -> np.ndarray:
    """Where arrows begin: at their tails, or further back if they would be too short to see."""
    back, stretch = atlas.anchors[tails] - atlas.anchors[heads], np.array([1, atlas.aspect])
    least, lengths = (
        _SHORTEST * insets.reach(atlas.frame * np.tile(stretch, 2)),
        np.hypot(*(back * stretch).T),
    )
    return atlas.anchors[heads] + back * np.maximum(least / np.where(lengths > 0, lengths, least), 1)[:, None]


def _along(starts: np.ndarray, ends: np.ndarray, aspect: float) -> np.ndarray:
    """Points on the bent arrows."""
    t, run = np.linspace(0.05, 0.95, 19)[:, None, None], ends - starts
    return starts + t * run + 2 * _BEND * t * (1 - t) * run[:, ::-1] * (aspect, -1 / aspect)


def _width(size: float, largest: float) -> float:
    return max(_WIDEST * size / largest, 0.4)


def _arrow(tail: Any, head: Any, width: float, colour: str) -> FancyArrowPatch:
    """Bent, so that the flows each way between two places lie apart."""
    shape = f"simple,tail_width={width},head_width={3 + 1.6 * width},head_length={4 + 1.1 * width}"
    style: dict[str, Any] = {"facecolor": colour, "edgecolor": "white", "linewidth": 0.25, "alpha": 0.9}
    return FancyArrowPatch(
        tail,
        head,
        arrowstyle=shape,
        connectionstyle=f"arc3,rad={_BEND}",
        shrinkA=1,
        shrinkB=2,
        zorder=3,
        **style,
    )
