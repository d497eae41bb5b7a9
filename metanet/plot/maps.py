"""Values by place, on a map."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from metanet._errors import InputError, listing
from metanet.analysis.periodic import MonthlyR0
from metanet.analysis.reproduction import r0
from metanet.analysis.risk import risk
from metanet.engine.system import System, require_system
from metanet.mobility.options import whole
from metanet.plot import basemap, canvas, insets
from metanet.plot.canvas import Page
from metanet.plot.glossary import MONTHS
from metanet.plot.places import Places, places_of
from metanet.plot.scales import ABOUT_ONE, scale_for
from metanet.plot.words import Words

Note = str | Iterable[str] | None

_MOST_PANELS = 36
_COUNTS = ("risk_received", "r0_share", "cases", "incidence", "peak", "humans", "vectors", "abundance")
_CHANCES = ("coverage", "outbreak_probability", "arrived", "share_imported")
_COMBINED = {
    "mean": "{what}: mean of each place's groups, weighted by people.",
    "sum": "{what}: sum of each place's groups.",
    "min": "{what}: least of each place's groups.",
}


def choropleth(
    places: System | pd.DataFrame,
    values: pd.Series | pd.DataFrame | str,
    *,
    label: str | None = None,
    scale: str | None = None,
    combine: str | None = None,
    top: int | None = None,
    note: Note = None,
    ax: Any = None,
    lang: str = "en",
) -> Any:
    """A map of any numbers by node, or with a DataFrame, one map for each column on one scale.

    Parameters
    ----------
    places
        A system, or a table of places with a geometry.
    values
        Indexed by id, or the name of a column of the table or a parameter of the system. A place that is
        absent or NaN is drawn as "no data".
    label
        What the colours measure; by default, the name of the Series.
    scale
        ``"linear"``, ``"log"``, or ``"r0"`` for blue below 1 and red above. By default, R0 has the last, and
        values so skewed that most would look like 0 have ``"log"``.
    combine
        How the groups that share a home make one value: ``"mean"`` (weighted by people), ``"sum"`` or
        ``"min"``. By default metanet's counts are summed, ``arrival`` is the least, and the rest are means.
    top
        How many leading places to name: by default 5, or none on several maps.
    note
        Sentences for a footnote, such as ``system.notes``.

    Examples
    --------
    >>> import metanet as mn
    >>> ax = choropleth(mn.demo_patches(), "temperature")
    """
    words, where = Words(lang), places_of(places)
    table, name = _table(places, values)
    several = isinstance(values, pd.DataFrame)
    top = whole((0 if several else 5) if top is None else top, "top", least=0)
    sheet = MapPage(ax, where, words, table.shape[1], note)
    label = words.name(name) if label is None else str(label)
    sheet.fill(sheet.axes, table, name, label, top, scale=scale, combine=combine)
    if several:
        for one, heading in zip(sheet.axes, _headings(table.columns, words), strict=True):
            canvas.title(one, canvas.wrapped(heading, 30), canvas.SIZE)
    sheet.finish()
    return sheet.axes if several else sheet.ax


def r0_map(
    system: System | MonthlyR0, *, top: int | None = None, note: Note = None, ax: Any = None, lang: str = "en"
) -> Any:
    """The local R0 of each place, blue below 1 and red above; or for ``monthly_r0``, a map for each month.

    >>> import metanet as mn
    >>> ax = r0_map(mn.assemble(mn.mobility.gravity(mn.demo_patches()), "malaria"))
    """
    words = Words(lang)
    if isinstance(system, MonthlyR0):
        table, overall = _few(system.r0_local), zip(_headings(system.r0.index, words), system.r0, strict=True)
        titles = [
            words("{month} (network: {r0})", month=month, r0=words.r0(value)) for month, value in overall
        ]
        system = system.system
    else:
        table = risk(system)[["r0_local"]]
        titles = [words("Local R₀ (whole network: {r0})", r0=words.r0(r0(system)))]
    several = len(titles) > 1
    top = whole((0 if several else 5) if top is None else top, "top", least=0)
    sheet = MapPage(ax, places_of(system), words, len(titles), note)
    sheet.fill(sheet.axes, table, "r0_local", words("R₀ if nobody travelled"), top)
    for one, text in zip(sheet.axes, titles, strict=True):
        canvas.title(one, text, canvas.SMALL if several else canvas.SIZE + 1)
    sheet.finish()
    return sheet.axes if several else sheet.ax


def risk_map(system: System, *, top: int = 5, note: Note = None, ax: Any = None, lang: str = "en") -> Any:
    """Two maps, each on its own scale: the risk that each place causes, and the risk that it receives."""
    require_system(system)
    words, top, table = Words(lang), whole(top, "top", least=0), risk(system)
    sheet = MapPage(ax, places_of(system), words, 2, note)
    labels = {
        "risk_caused": words("Cases anywhere from one case here"),
        "risk_received": words("Cases here from one case in every place")
        if system.groups.equals(system.patches)
        else words("Cases here from one case in every group"),
    }
    for one, (name, label) in zip(sheet.axes, labels.items(), strict=True):
        sheet.fill([one], table[[name]], name, label, top)
        canvas.title(one, words.name(name))
    sheet.finish()
    return sheet.axes


class MapPage(Page):
    """Panels of one map, and the footnote that they gather."""

    def __init__(self, ax: Any, places: Places, words: Words, panels: int, note: Note = None) -> None:
        longest = {1: 5.8, 2: 4.8, 3: 3.4, 4: 3.6}.get(panels, 3.0 if panels < 10 else 2.4)
        super().__init__(ax, panels, size=basemap.panel_size(places.atlas, longest), below=0.75)
        self.places, self.atlas, self.words = places, places.atlas, words
        several = isinstance(note, Iterable) and not isinstance(note, str)
        self.notes = [str(text) for text in (note if several else [note]) if text]  # type: ignore[union-attr]
        for one in self.axes:
            basemap.frame(one, self.atlas)
        basemap.scale_bar(self.axes[(panels - 1) // self.columns * self.columns], self.atlas, words)

    def fill(
        self,
        axes: Sequence[Axes] | np.ndarray,
        table: pd.DataFrame,
        name: Any,
        label: str,
        top: int,
        *,
        scale: str | None = None,
        combine: str | None = None,
    ) -> None:
        """A column of ``table`` on each of ``axes``, under one colour bar. ``name`` says what they measure."""
        values, early = self._by_place(table, name, combine), name in ("arrival", "peak_day")
        scale = scale or ("r0" if name in ABOUT_ONE else "linear" if early or name in _CHANCES else None)
        colours = scale_for(np.append(values, 0) if name in _CHANCES else values, scale, reverse=early)
        colours = replace(colours, percent=name in _CHANCES)
        for ax, column in zip(axes, values.T, strict=True):
            basemap.paint(ax, self.atlas, column, colours, reverse=early)
            self.name(ax, -1 - column if early else column, top)
        shrink = 0.6 if len(axes) == 1 else 0.4
        bar = colours.bar(axes, self.words, label, location="bottom", shrink=shrink, aspect=26, pad=0.01)
        absent = self.words("Not reached") if early else self.words("No data")
        if entries := basemap.keys(self.atlas, values, colours, absent):
            canvas.legend(bar.ax, entries, loc="upper left", bbox_to_anchor=(1.06, 1.05), **canvas.SWATCH)

    def name(self, ax: Axes, values: np.ndarray, top: int) -> None:
        """Label the places with the ``top`` highest values other than 0."""
        first = basemap.leading(np.where(values == 0, np.nan, values), top)
        basemap.name_places(ax, self.atlas, first, 7.5 if len(self.axes) < 3 else 6.5)

    def _by_place(self, table: pd.DataFrame, name: Any, combine: str | None) -> np.ndarray:
        canvas.choice(combine, "combine", (*_COMBINED, None))
        combine = combine or ("sum" if name in _COUNTS else "min" if name == "arrival" else "mean")
        values, words = self.places.by_node(table), self.words
        if self.places.shared(values):
            self.notes.append(words(_COMBINED[combine], what=words.name(name) or words("Value")))
        known = ~np.isnan(values).all(axis=1)
        lost = known & (self.places.site < 0)
        if lost.any() and (lost == known).all():
            raise InputError(
                f"None of these nodes has a position: {listing(self.places.nodes[lost])}. "
                "Give each a `geometry`, or give each group the attribute home=<its patch>."
            )
        if lost.any():
            self.notes.append(words("Not drawn, for lack of a position: {count}.", count=lost.sum()))
        return self.places.combined(values, combine)

    def finish(self) -> None:
        anchors = np.tile(self.atlas.anchors, 2)
        inside = [self.atlas.names[insets.meets(anchors, box)].tolist() for box in self.atlas.boxes]
        if names := "; ".join(", ".join(found[:3] + ["…"] * (len(found) > 3)) for found in inside):
            self.notes.append(self.words("In boxes, moved and not to scale: {names}.", names=names))
        self.footnote(self.notes)


def _table(places: Any, values: Any) -> tuple[pd.DataFrame, Any]:
    """The values as columns, and the name of what they measure."""
    if isinstance(values, str):
        known = places.parameters if isinstance(places, System) else places
        canvas.choice(values, "values, as a name,", [c for c in known.columns if c != "geometry"])
        values = known[values]
    if isinstance(values, dict):
        values = pd.Series(list(values.values()), pd.Index(list(values), tupleize_cols=False))
    if isinstance(values, pd.Series):
        return values.to_frame(), values.name
    canvas.require(values, pd.DataFrame, "the values as a Series or DataFrame indexed by id")
    return _few(values), None


def _few(values: pd.DataFrame) -> pd.DataFrame:
    if not 0 < values.shape[1] <= _MOST_PANELS:
        raise InputError(
            f"A map is drawn for each column, up to {_MOST_PANELS}, and the values have {values.shape[1]:,}. "
            "Choose some columns; the rows must be places."
        )
    return values


def _headings(columns: pd.Index, words: Words) -> list[str]:
    if columns.name == "month" and columns.isin(range(1, 13)).all():
        return [MONTHS[words.lang].split()[int(month) - 1] for month in columns]
    if isinstance(columns, pd.PeriodIndex) and columns.name == "month":
        return [f"{MONTHS[words.lang].split()[month.month - 1]} {month.year}" for month in columns]
    prefix = words.name(columns.name) + " " if columns.name in ("day", "month") else ""
    return [prefix + words.name(column) for column in columns]
