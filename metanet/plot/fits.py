"""A model beside the series that it was fitted to."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import Formatter

from metanet._errors import InputError
from metanet.engine.request import FORCE
from metanet.inference.fitted import Fit
from metanet.plot import canvas, timeline
from metanet.plot.canvas import COLOURS, INK, Page
from metanet.plot.glossary import MONTHS
from metanet.plot.words import Words

_BY_DEFAULT, _MOST_PLACES = 3, 8


def fit(found: Fit, *, nodes: Iterable[Hashable] | None = None, ax: Any = None, lang: str = "en") -> Any:
    """The data, the fit and its predictive band, above the force of infection: a column for each place.

    By default the places are the three with the most reported; ``nodes`` chooses others. The axes are the
    top row and then the bottom row.
    """
    canvas.require(found, Fit, "the result of fit")
    words, places = Words(lang), found._data.places
    table, length = found.to_frame(), len(found._data.labels)
    shown = _shown(found, nodes)
    page = Page(
        ax, 2 * len(shown), size=(6.8 if len(shown) == 1 else 4.2, 2.7), columns=len(shown), heights=(5, 3)
    )
    for at, above, below in zip(shown, *page.axes.reshape(2, -1), strict=True):
        rows = table.iloc[at * length : (at + 1) * length].set_index("date")
        entries = _series(above, rows, found, words)
        canvas.line(below, rows[FORCE], color=COLOURS[1], lw=1.8)
        below.sharex(above)
        measure = words("Reported cases") if found.measure == "cases" else words("Reported prevalence")
        _dress(above, rows.index, words, measure)
        _dress(below, rows.index, words, words.name(FORCE).replace(" (", "\n("))
        above.set_xlabel("")
        known = places[at] in found.system.nodes
        canvas.title(above, timeline.node_names(found.system, places[[at]])[0] if known else words("Total"))
    canvas.legend(page.ax, entries, loc="best")
    page.footnote([_verdict(found, words, len(shown))])
    return page.axes


def _shown(found: Fit, nodes: Any) -> np.ndarray:
    places = found._data.places
    if nodes is None:
        return np.argsort(-np.nansum(found._data.values, axis=0), kind="stable")[:_BY_DEFAULT]
    if len(asked := timeline.chosen(places, nodes)) > _MOST_PLACES:
        raise InputError(f"A picture of a fit has room for {_MOST_PLACES} places. Name fewer in nodes.")
    return places.get_indexer(asked)


def _series(ax: Axes, rows: pd.DataFrame, found: Fit, words: Words) -> list[tuple[Any, str]]:
    band = ax.fill_between(
        rows.index, rows["low"], rows["high"], color=canvas.tint(COLOURS[0], 0.2), linewidth=0
    )
    fitted = canvas.line(ax, rows["fitted"], color=COLOURS[0], lw=1.8)
    size = 3.2 if len(rows) < 150 else 1.8
    data = canvas.line(ax, rows["observed"], color=INK, marker="o", markersize=size, linestyle="")
    predictive = words("{level} predictive band", level=words.percent(found.level))
    return [(data, words("Data")), (fitted, words("Fit")), (band, predictive)]


def _dress(ax: Axes, times: pd.Index, words: Words, measure: str) -> None:
    dated = isinstance(times, pd.DatetimeIndex)
    canvas.chart(ax, words, "" if dated else words.name("day"), measure)
    if dated:
        ax.xaxis.set_major_locator(dates.AutoDateLocator(minticks=3, maxticks=8))
        ax.xaxis.set_major_formatter(_Dates(words))
    ax.margins(x=0.015)
    canvas.from_zero(ax)


def _verdict(found: Fit, words: Words, shown: int) -> str:
    r0, low, high = map(words.r0, (found.r0, *found.r0_interval))
    text = words(
        "R₀ = {r0} ({level} interval: {low} to {high}).",
        r0=r0,
        level=words.percent(found.level),
        low=low,
        high=high,
    )
    text += f" R² = {words.number(found.r_squared)}."
    if (places := len(found._data.places)) > shown:
        text += " " + words("Places shown: {shown} of {count}.", shown=shown, count=places)
    return text + (" " + words("The data cannot tell some parameters apart.") if found.confounded else "")


class _Dates(Formatter):
    """Month names in the picture's language, whatever the computer's."""

    def __init__(self, words: Words) -> None:
        self.months = [name[:3] for name in MONTHS[words.lang].split()]

    def __call__(self, x: float, pos: int | None = None) -> str:
        return dates.num2date(x).date().isoformat()

    def format_ticks(self, values: Iterable[float]) -> list[str]:
        days = [dates.num2date(value) for value in values]
        if all(day.day == day.month == 1 for day in days):
            return [str(day.year) for day in days]
        monthly = all(day.day == 1 for day in days)
        return [
            ("" if monthly else f"{day.day} ")
            + self.months[day.month - 1]
            + (f"\n{day.year}" if not k or day.year != days[k - 1].year else "")
            for k, day in enumerate(days)
        ]
