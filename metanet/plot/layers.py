"""Values by node made ready for a map, and the page that shows them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from metanet._errors import InputError, listing
from metanet.plot import basemap, canvas, insets
from metanet.plot.atlas import Atlas
from metanet.plot.canvas import Page
from metanet.plot.places import Places
from metanet.plot.scales import ABOUT_ONE, scale_for, uniform
from metanet.plot.words import Words

Note = str | Iterable[str] | None

_MOST_PANELS = 36
_COUNTS = ("risk_received", "r0_share", "cases", "incidence", "peak", "humans", "vectors", "abundance")
_CHANCES = ("coverage", "outbreak_probability", "arrived", "share_imported")
_DAYS = ("arrival", "peak_day")  # the earliest leads
_SCALES = {
    **dict.fromkeys(ABOUT_ONE, "r0"),
    **dict.fromkeys(_CHANCES + _DAYS, "linear"),
    **dict.fromkeys(("abundance", "abundance_per_human"), "log"),
}
_COMBINED = {
    "mean": "{what}: mean of each place's groups, weighted by people.",
    "sum": "{what}: sum of each place's groups.",
    "min": "{what}: least of each place's groups.",
}


class Layer:
    """The columns of ``table`` by place, on one scale. ``name`` says what they measure."""

    def __init__(
        self,
        places: Places,
        table: pd.DataFrame,
        name: Any,
        words: Words,
        *,
        scale: str | None = None,
        combine: str | None = None,
    ) -> None:
        if not 0 < table.shape[1] <= _MOST_PANELS:
            raise InputError(
                f"A map is drawn for each column, up to {_MOST_PANELS}, and the values have {table.shape[1]:,}. "
                "Choose some columns; the rows must be places."
            )
        canvas.choice(combine, "combine", (*_COMBINED, None))
        combine = combine or ("sum" if name in _COUNTS else "min" if name == "arrival" else "mean")
        by_node, what, self.early = places.by_node(table), words.name(name) or words("Value"), name in _DAYS
        self.values, chance = places.combined(by_node, combine), name in _CHANCES
        scale = scale or _SCALES.get(name)
        colours = scale_for(np.append(self.values, [0] * chance), scale, reverse=self.early)
        beyond = [(self.values < colours.norm.vmin) & (self.values != 0), self.values > colours.norm.vmax]
        extend = ("neither", "min", "max", "both")[beyond[0].any() + 2 * beyond[1].any()]
        self.scale = replace(colours, percent=chance, extend=extend)
        self.notes = [words(_COMBINED[combine], what=what)] if places.shared(by_node) else []
        if lost := _lost(places, by_node):
            self.notes.append(words("Not drawn, for lack of a position: {count}.", count=lost))
        if len(known := self.values[np.isfinite(self.values)]) > 1 and uniform(known):
            value = words.percent(known[0]) if chance else words.r0(known[0])
            self.notes.append(
                words("{what}: {value} in every place that has a value.", what=what, value=value)
            )


def _lost(places: Places, by_node: np.ndarray) -> int:
    known = ~np.isnan(by_node).all(axis=1)
    lost = known & (places.site < 0)
    if lost.any() and (lost == known).all():
        raise InputError(
            f"None of these nodes has a position: {listing(places.nodes[lost])}. "
            "Give each a `geometry`, or give each group the attribute home=<its patch>."
        )
    return int(lost.sum())


class MapPage(Page):
    """Panels of one map, and the footnote that they gather."""

    def __init__(self, ax: Any, atlas: Atlas, words: Words, panels: int, note: Note = None) -> None:
        longest = {1: 5.8, 2: 4.8, 3: 3.4, 4: 3.6}.get(panels, 3.0 if panels < 10 else 2.4)
        super().__init__(ax, panels, size=basemap.panel_size(atlas, longest), below=0.75)
        self.atlas, self.words = atlas, words
        given = note if isinstance(note, Iterable) and not isinstance(note, str) else [note]
        self.notes = [str(text) for text in given if text]
        for one in self.axes:
            basemap.frame(one, atlas)
        basemap.scale_bar(self.axes[(panels - 1) // self.columns * self.columns], atlas, words)

    def fill(self, axes: Sequence[Axes] | np.ndarray, layer: Layer, label: str, top: int) -> None:
        """A column of ``layer`` on each of ``axes``, above one colour bar."""
        for ax, column in zip(axes, layer.values.T, strict=True):
            basemap.paint(ax, self.atlas, column, layer.scale, reverse=layer.early)
            self.name(ax, -1 - column if layer.early else column, top)
        shrink = 0.6 if len(axes) == 1 else 0.4
        bar = layer.scale.bar(axes, self.words, label, location="bottom", shrink=shrink, aspect=26, pad=0.01)
        absent = self.words("Not reached") if layer.early else self.words("No data")
        if entries := basemap.keys(self.atlas, layer.values, layer.scale, absent):
            canvas.legend(bar.ax, entries, loc="upper left", bbox_to_anchor=(1.06, 1.05), **canvas.SWATCH)
        self.bars.append(bar.ax)
        self.notes += layer.notes

    def name(self, ax: Axes, values: np.ndarray, top: int) -> None:
        """Label the places with the ``top`` highest values other than 0."""
        first = basemap.leading(np.where(values == 0, np.nan, values), top)
        basemap.name_places(ax, self.atlas, first, 7.5 if len(self.axes) < 3 else 6.5)

    def finish(self) -> None:
        anchors = np.tile(self.atlas.anchors, 2)
        inside = [self.atlas.names[insets.meets(anchors, box)].tolist() for box in self.atlas.boxes]
        if names := "; ".join(", ".join(found[:3] + ["…"] * (len(found) > 3)) for found in inside):
            self.notes.append(self.words("In boxes, moved and not to scale: {names}.", names=names))
        self.footnote(self.notes)
