"""The risk matrix as an image."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from scipy import sparse

from metanet.analysis.generation import Generations
from metanet.engine.system import System, require_system
from metanet.plot import canvas
from metanet.plot.canvas import INK, MUTED, PLAIN, SMALL, Page
from metanet.plot.scales import ZERO, scale_for
from metanet.plot.timeline import node_names
from metanet.plot.words import Words

_MOST_CELLS, _MOST_NAMED, _MOST_NUMBERED = 300, 70, 8
_AT_ONCE = 2**23  # numbers held while blocks are summed


def risk_matrix(system: System, *, ax: Any = None, lang: str = "en") -> Axes:
    """The cases in each row's group from one case in each column's, in the order of ``system.groups``.

    Past 300 groups, runs of consecutive groups share a cell, and the matrix itself is never formed. A cell is
    then the cases in all of its rows from one case in an average column.
    """
    require_system(system)
    words, size = Words(lang), len(system.groups)
    width = -(-size // _MOST_CELLS)
    cells = _blocks(system, width)
    scale = scale_for(cells, None if size <= _MOST_NUMBERED else "log")
    named = size <= _MOST_NAMED
    side = 4.2 + 0.06 * size if named else 5.6
    page = Page(ax, size=(side + 1, side))
    ax, end = page.ax, len(cells) * width + 0.5
    ax.imshow(scale.colours(cells), extent=(0.5, end, end, 0.5), interpolation="nearest")
    ax.set(xlim=(0.5, size + 0.5), ylim=(size + 0.5, 0.5))
    canvas.chart(ax, words, words("One case in"), words("causes cases in"), grid=None)
    ax.spines[:].set(visible=True, linewidth=0.5)
    if named:
        _name(ax, node_names(system, system.groups))
    for (row, column), value in np.ndenumerate(cells if size <= _MOST_NUMBERED else []):
        dark = scale.colours(np.array([value]))[0, :3].mean() < 0.42
        style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": SMALL - size / 4, **PLAIN}
        ax.text(column + 1, row + 1, words.number(value), color="white" if dark else INK, **style)
    bar = scale.bar([ax], words, words.name("cases"), shrink=0.6, pad=0.02)
    if scale.logarithmic and (cells == 0).any():
        zero = [(Patch(facecolor=ZERO, edgecolor=MUTED, linewidth=0.5), "0")]
        canvas.legend(bar.ax, zero, loc="upper left", bbox_to_anchor=(0, -0.07), **canvas.SWATCH)
    if width > 1:
        page.footnote([words("Each cell joins {count} groups, in the order of the system.", count=width)])
    return ax


def _blocks(system: System, width: int) -> np.ndarray:
    size, operator = len(system.groups), Generations(system, what="The risk matrix").W
    member = sparse.csc_array((np.ones(size), (np.arange(size), np.arange(size) // width)))
    step = max(_AT_ONCE // len(system.nodes), 1)
    parts = [
        member.T @ (operator @ member[:, k : k + step].toarray()) for k in range(0, member.shape[1], step)
    ]
    return np.hstack(parts) / member.sum(axis=0)


def _name(ax: Axes, names: list[str]) -> None:
    labels = [name if len(name) <= 24 else name[:23] + "…" for name in names]
    upright = len(names) * max(map(len, labels)) > 40
    at, size = np.arange(1, len(names) + 1), min(SMALL, 340 / len(names))
    ax.set_xticks(at, labels, rotation=90 * upright, **PLAIN)
    ax.set_yticks(at, labels, **PLAIN)
    ax.tick_params(labelsize=size, length=0)
