"""Values by place, on a map."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from metanet._options import whole
from metanet.analysis.reproduction import r0
from metanet.analysis.risk import risk
from metanet.engine.system import System, require_system
from metanet.plot import canvas
from metanet.plot.glossary import MONTHS
from metanet.plot.layers import Layer, MapPage, Note
from metanet.plot.places import places_of
from metanet.plot.words import Words

if TYPE_CHECKING:
    from metanet.analysis.periodic import MonthlyR0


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
    layer = Layer(where, table, name, words, scale=scale, combine=combine)
    sheet = MapPage(ax, where.atlas, words, table.shape[1], note)
    sheet.fill(sheet.axes, layer, words.name(name) if label is None else str(label), top)
    if several:
        for one, heading in zip(sheet.axes, _headings(table.columns, words), strict=True):
            canvas.title(one, canvas.wrapped(heading, 30), canvas.SIZE)
    sheet.finish()
    return sheet.axes if several else sheet.ax


def r0_map(
    system: "System | MonthlyR0",
    *,
    top: int | None = None,
    note: Note = None,
    ax: Any = None,
    lang: str = "en",
) -> Any:
    """The local R0 of each place, blue below 1 and red above; or for ``monthly_r0``, a map for each month.

    >>> import metanet as mn
    >>> ax = r0_map(mn.assemble(mn.mobility.gravity(mn.demo_patches()), "malaria"))
    """
    words = Words(lang)
    if isinstance(system, System):
        table = risk(system)[["r0_local"]]
        titles = [words("Local R₀ (whole network: {r0})", r0=words.r0(r0(system)))]
    else:
        from metanet.analysis.periodic import MonthlyR0  # it loads the compiler, which one map can do without

        canvas.require(system, MonthlyR0, "a System from assemble, or the result of monthly_r0")
        months = zip(_headings(system.r0.index, words), system.r0, strict=True)
        titles = [
            words("{month} (network: {r0})", month=month, r0=words.r0(value)) for month, value in months
        ]
        table, system = system.r0_local, system.system
    several, places = len(titles) > 1, places_of(system)
    top = whole((0 if several else 5) if top is None else top, "top", least=0)
    layer = Layer(places, table, "r0_local", words)
    sheet = MapPage(ax, places.atlas, words, len(titles), note)
    sheet.fill(sheet.axes, layer, words("R₀ if nobody travelled"), top)
    for one, text in zip(sheet.axes, titles, strict=True):
        canvas.title(one, text, canvas.SMALL if several else canvas.SIZE + 1)
    sheet.finish()
    return sheet.axes if several else sheet.ax


def risk_map(system: System, *, top: int = 5, note: Note = None, ax: Any = None, lang: str = "en") -> Any:
    """Two maps, each on its own scale: the risk that each place causes, and the risk that it receives."""
    require_system(system)
    words, top, table = Words(lang), whole(top, "top", least=0), risk(system)
    labels = {
        "risk_caused": words("Cases anywhere from one case here"),
        "risk_received": words("Cases here from one case in every place")
        if system.groups.equals(system.patches)
        else words("Cases here from one case in every group"),
    }
    places = places_of(system)
    layers = [Layer(places, table[[name]], name, words) for name in labels]
    sheet = MapPage(ax, places.atlas, words, 2, note)
    for one, layer, (name, label) in zip(sheet.axes, layers, labels.items(), strict=True):
        sheet.fill([one], layer, label, top)
        canvas.title(one, words.name(name))
    sheet.finish()
    return sheet.axes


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
    return values, None


def _headings(columns: pd.Index, words: Words) -> list[str]:
    if columns.name == "month" and columns.isin(range(1, 13)).all():
        return [MONTHS[words.lang].split()[int(month) - 1] for month in columns]
    if isinstance(columns, pd.PeriodIndex) and columns.name == "month":
        return [f"{MONTHS[words.lang].split()[month.month - 1]} {month.year}" for month in columns]
    prefix = words.name(columns.name) + " " if columns.name in ("day", "month") else ""
    return [prefix + words.name(column) for column in columns]
