"""The main flows between places, as arrows on the map."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch
from scipy import sparse

from metanet._errors import InputError
from metanet.analysis.risk import risk_matrix
from metanet.engine.system import System, require_system
from metanet.mobility.options import whole
from metanet.plot import basemap, canvas
from metanet.plot.maps import MapPage, Note
from metanet.plot.places import Places, places_of
from metanet.plot.words import Words

_WIDEST = 4.5  # points
_NAMED = 6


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
    sheet = MapPage(ax, places, words, 1, note)
    ax, atlas, colour = sheet.ax, places.atlas, canvas.COLOURS[of == "infection"]
    basemap.backdrop(ax, atlas)
    for tail, head, size in zip(tails[::-1], heads[::-1], sizes[::-1], strict=True):
        ax.add_artist(_arrow(atlas.anchors[tail], atlas.anchors[head], _width(size, sizes[0]), colour))
    ends = np.bincount(np.r_[tails, heads], np.r_[sizes, sizes], minlength=len(atlas.ids))
    basemap.name_places(ax, atlas, np.argsort(-ends, kind="stable")[: min(_NAMED, np.count_nonzero(ends))])
    if of == "infection":
        heading, unit = words("Main flows of infection"), words("Cases at the head from one case at the tail")
    else:
        heading, unit = words("Main flows of travel"), words("Visitors present, on average")
    canvas.title(ax, heading if len(sizes) else words("No flows between places"))
    if len(sizes):
        marks = sorted({float(f"{size:.1g}") for size in np.geomspace(sizes[-1], sizes[0], 3)})
        style = {"color": colour, "solid_capstyle": "butt"}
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


def _width(size: float, largest: float) -> float:
    return max(_WIDEST * size / largest, 0.4)


def _arrow(tail: Any, head: Any, width: float, colour: str) -> FancyArrowPatch:
    """Bent, so that the flows each way between two places lie apart."""
    shape = f"simple,tail_width={width},head_width={3 + 1.6 * width},head_length={4 + 1.1 * width}"
    style: dict[str, Any] = {"facecolor": colour, "edgecolor": "white", "linewidth": 0.25, "alpha": 0.9}
    return FancyArrowPatch(
        tail, head, arrowstyle=shape, connectionstyle="arc3,rad=0.22", shrinkA=1, shrinkB=2, zorder=3, **style
    )
