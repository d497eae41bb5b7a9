"""A sweep, as a line or a surface."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch, Rectangle
from matplotlib.patheffects import withStroke

from metanet._errors import InputError
from metanet.analysis.sweep import Sweep
from metanet.analysis.variants import Setting, Share
from metanet.engine.system import System
from metanet.plot import canvas, timeline
from metanet.plot.basemap import NO_DATA
from metanet.plot.canvas import COLOURS, INK, Page
from metanet.plot.scales import ABOUT_ONE, Scale, scale_for
from metanet.plot.words import Words

_BANDS = 24
_ROUNDING = 1e-10
_MOST_CROSSINGS = 4


def sweep(
    found: Sweep, name: str = "r0", *, node: Hashable | None = None, ax: Any = None, lang: str = "en"
) -> Axes:
    """R0 over a sweep's one axis or two (the first is x), with where it crosses 1.

    After ``sweep(..., risk=True)``, ``name`` may be a column of ``risk``, shown at one ``node``.

    >>> import networkx as nx, metanet as mn
    >>> cali = nx.DiGraph(humans=100_000)
    >>> cali.add_node("Cali")
    >>> ax = sweep(mn.sweep(mn.assemble(cali, "ross_macdonald"), {"biting_rate": [0.1, 0.2, 0.3, 0.4]}))
    """
    canvas.require(found, Sweep, "the result of sweep")
    words, values = Words(lang), _values(found, name, node)
    labels = [_label(found.system, setting, words) for setting in found._settings]
    ax = Page(ax, size=canvas.CHART if values.ndim == 1 else (5.8, 5.0)).ax
    if _geometric(values.index):
        ax.set_xscale("log")
    if values.ndim == 1:
        entries = _line(ax, values, found.contour.iloc[:, 0], name, words)
        canvas.chart(ax, words, labels[0], words.name(name))
    else:
        if _geometric(values.columns):
            ax.set_yscale("log")
        scale = scale_for(values, "r0" if name in ABOUT_ONE else None)
        entries = _surface(ax, values.sort_index(axis="columns"), scale, words)
        entries = _contour(ax, found) + entries
        canvas.chart(ax, words, labels[0], labels[1], grid=None)
        scale.bar([ax], words, words.name(name), pad=0.03, aspect=28)
    if entries:
        canvas.beneath(ax, entries)
    timeline.headline(ax, found.system, node)
    return ax


def _values(found: Sweep, name: str, node: Hashable | None) -> Any:
    values = found.r0
    if isinstance(name, str) and name == "r0":
        if node is not None:
            raise InputError("R0 belongs to the whole network. Leave node out, or name a column of risk.")
        return values.sort_index()
    risk, nodes = found.risk, found.system.nodes
    canvas.choice(name, "name", ["r0", *risk.columns])
    if node is None and len(nodes) > 1:
        raise InputError(f"{name!r} has a value at each node. Choose one with node=.")
    at = 0 if node is None else nodes.get_loc(timeline.chosen(nodes, [node])[0])
    values.iloc[:] = risk[name].to_numpy(float, na_value=np.nan)[at :: len(nodes)].reshape(values.shape)
    return values.sort_index()


def _label(system: System, setting: Setting, words: Words) -> str:
    if isinstance(setting, Share):
        group = timeline.node_names(system, system.groups[[setting.group]])[0]
        patch = timeline.node_names(system, system.patches[[setting.patch]])[0]
        return words("Share of time that {group} spends in {patch}", group=group, patch=patch)
    if setting.at is None:
        return words.name(setting.name)
    ids = system.network.ids(system.model.side(setting.name))[[setting.at]]
    return f"{words.name(setting.name)}: {timeline.node_names(system, ids)[0]}"


def _geometric(axis: pd.Index) -> bool:
    values = np.sort(axis)
    if len(values) < 4 or values[0] <= 0 or values[-1] < 30 * values[0]:
        return False
    steps = np.diff(np.log(values))
    return bool(steps.max() < 1.5 * steps.min())


def _line(
    ax: Axes, values: pd.Series, crossings: pd.Series, name: str, words: Words
) -> list[tuple[Any, str]]:
    canvas.line(ax, values, color=COLOURS[0], lw=1.8, marker="o" if len(values) < 16 else "", markersize=3.5)
    canvas.steady(ax.yaxis)
    if name in ABOUT_ONE:
        canvas.threshold(ax)
    lines = [ax.axvline(x, color=COLOURS[1], linewidth=1, linestyle=":") for x in crossings]
    if not lines:
        return []
    where = "; ".join(words.number(x, 4) for x in crossings) if len(lines) <= _MOST_CROSSINGS else ""
    return [(lines[0], words("R₀ crosses 1 at {value}", value=where) if where else "R₀ = 1")]


def _surface(ax: Axes, table: pd.DataFrame, scale: Scale, words: Words) -> list[tuple[Any, str]]:
    entries: list[tuple[Any, str]] = []
    # Rounding must not speckle a plateau at 1 with both colours.
    level = np.ma.masked_invalid(scale.level(table.to_numpy().T)).round(10)
    x, y = table.index.to_numpy(), table.columns.to_numpy()
    if min(level.shape) > 1 and level.count():
        edges = np.r_[-1e-9, np.arange(1, _BANDS) / _BANDS - 5e-11, 1 + 1e-9]
        ax.contourf(x, y, level, edges, colors=scale.cmap((edges[1:] + edges[:-1]) / 2), antialiased=False)
    else:
        ax.pcolormesh(_edges(x), _edges(y), level, cmap=scale.cmap, vmin=0, vmax=1)
    if np.ma.is_masked(level):
        ax.add_artist(Rectangle((0, 0), 1, 1, transform=ax.transAxes, linewidth=0, zorder=0, **NO_DATA))
        entries.append((Patch(linewidth=0.5, **NO_DATA), words("No data")))
    return entries


def _contour(ax: Axes, found: Sweep) -> list[tuple[Any, str]]:
    """The lines where R0 crosses 1, or else the points where it only touches 1."""
    excess, drawn = found.r0.stack() - 1, []
    if excess.min() < -_ROUNDING and excess.max() > _ROUNDING:
        style: dict[str, Any] = {"color": INK, "path_effects": [withStroke(linewidth=3, foreground="white")]}
        for _, points in found.contour.groupby("line"):
            drawn += ax.plot(*points.to_numpy().T[:2], marker="o" if len(points) == 1 else "", **style)
    elif len(touching := excess.index[excess.abs() <= _ROUNDING]):
        drawn += ax.plot(
            *np.transpose(touching.tolist()), ".", color=INK, markersize=3, scalex=False, scaley=False
        )
    return [(line, "R₀ = 1") for line in drawn[:1]]


def _edges(centres: np.ndarray) -> np.ndarray:
    if len(centres) == 1:
        return centres + np.array([-0.05, 0.05]) * (abs(centres[0]) or 1)
    return np.r_[centres[0], (centres[1:] + centres[:-1]) / 2, centres[-1]]
