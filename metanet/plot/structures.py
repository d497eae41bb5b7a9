"""One model on several networks."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from metanet._options import whole
from metanet.analysis.compare import Comparison
from metanet.plot import canvas
from metanet.plot.canvas import COLOURS, INK, Page
from metanet.plot.layers import Layer, MapPage, Note
from metanet.plot.places import places_of
from metanet.plot.words import Words

_INTERVAL: dict[str, Any] = {"color": "#c4c4c4", "linewidth": 7, "solid_capstyle": "butt"}
_MEDIAN: dict[str, Any] = {"color": "#6b6b6b", "marker": "|", "markersize": 11, "linestyle": ""}


def compare(comparison: Comparison, *, ax: Any = None, lang: str = "en") -> Any:
    """Two panels: R0 against time away, and each network's R0 beside the interval of rewired ones."""
    canvas.require(comparison, Comparison, "the result of compare")
    words = Words(lang)
    page = Page(ax, 2, size=(4.6, 3.9 + 0.1 * len(comparison.null)))
    _by_away(page.axes[0], comparison.r0_by_away, words)
    _null(page.axes[1], comparison.null, words)
    return page.axes


def compare_map(
    comparison: Comparison, *, top: int = 0, note: Note = None, ax: Any = None, lang: str = "en"
) -> Any:
    """A map of the risk caused under each network, all on one scale."""
    canvas.require(comparison, Comparison, "the result of compare")
    words, top, risk = Words(lang), whole(top, "top", least=0), comparison.risk
    places = places_of(next(iter(comparison.systems.values())))
    layer = Layer(places, risk, "risk_caused", words)
    page = MapPage(ax, places.atlas, words, risk.shape[1], note)
    label = f"{words.name('risk_caused')}: {words('Cases anywhere from one case here').lower()}"
    page.fill(page.axes, layer, label, top)
    for one, (name, r0) in zip(page.axes, comparison.summary["r0"].items(), strict=True):
        canvas.title(one, f"{canvas.wrapped(words.name(name), 30)}\nR₀ = {words.r0(r0)}", canvas.SIZE)
    page.finish()
    return page.axes


def _by_away(ax: Axes, table: pd.DataFrame, words: Words) -> None:
    entries = [
        (canvas.line(ax, curve.sort_index(), **canvas.line_style(k, marked=True)), words.name(name))
        for k, (name, curve) in enumerate(table.items())
    ]
    canvas.chart(ax, words, words.name("away"), words.name("r0"))
    canvas.numbers(ax.xaxis, words, percent=True)
    canvas.steady(ax.yaxis)
    canvas.threshold(ax)
    canvas.title(ax, words("More travel"))
    canvas.beneath(ax, entries)


def _null(ax: Axes, table: pd.DataFrame, words: Words) -> None:
    rows = np.arange(len(table))
    for row, low, high in zip(rows, table["low"], table["high"], strict=True):
        ax.plot([low, high], [row, row], **_INTERVAL)
    entries = [(ax.plot(table["median"], rows, **_MEDIAN)[0], words("Rewired: median"))]
    for level in table["level"].dropna().nsmallest(1):
        entries.append(
            (Line2D([], [], **_INTERVAL), words("Rewired: {level} interval", level=words.percent(level)))
        )
    entries = entries if len(entries) > 1 else []
    for outside, label in (False, words("This network")), (True, words("This network, outside the interval")):
        if (chosen := table["outside"].to_numpy(bool) == outside).any():
            style: dict[str, Any] = {"marker": "oD"[outside], "color": COLOURS[1] if outside else INK}
            entries.append((ax.plot(table["r0"][chosen], rows[chosen], linestyle="", **style)[0], label))
    canvas.chart(ax, words, words.name("r0"), "", grid="x")
    canvas.rows(ax, [words.name(name) for name in table.index])
    canvas.steady(ax.xaxis)
    ax.locator_params(axis="x", nbins=5)
    canvas.threshold(ax, upright=True)
    canvas.title(ax, words("Destinations drawn at random"))
    canvas.beneath(ax, entries)
