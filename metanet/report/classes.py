"""From values to a few classes of colour, which differ in lightness and so survive colour blindness."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from metanet.models.program import Array
from metanet.report.wording import THRESHOLD, Wording

NONE, MISSING = "#ffffff", "#c9c9c9"
_BLUES = ["#8fbfdc", "#d3e6f1"]
_MOST = 6


@dataclass(frozen=True)
class Classes:
    """Class 0 is a missing value, class 1 is zero, and the rest end at ``edges``, which they include."""

    edges: list[float]
    colours: list[str]
    labels: list[str]
    zero: bool = True  # whether zero has its own class

    def of(self, values: Array) -> Array:
        found = 2 + np.searchsorted(self.edges, values - THRESHOLD * abs(values))
        return np.where(np.isnan(values), 0, np.where((values == 0) & self.zero, 1, found))

    def legend(self, values: Array) -> list[tuple[str, str]]:
        """From the lowest class in use to the highest, and then "no data" if any is missing."""
        used = set(np.unique(self.of(values)).tolist())
        graded = [k for k in used if k > 1]
        shown = [*({1} & used), *range(min(graded, default=0), max(graded, default=-1) + 1), *({0} & used)]
        return [(self.colours[k], self.labels[k]) for k in shown]


def classes_for(values: Array, scale: str, say: Wording, *, percent: bool = False) -> Classes:
    """``scale`` is ``"r0"`` (blue up to 1, red above), ``"day"`` (early is dark), ``"log"``, or else an amount."""
    known = values[np.isfinite(values)]
    if scale != "day":
        known = known[known != 0]
    shown: Callable[[float], str] = say.words.percent if percent else lambda x: say.words.number(x, 6)
    if scale == "r0":
        above = _edges(np.append(known[known > 1], 1), 4, skewed=known.max(initial=0) > 12)
        edges = [0.5, 1.0, *(edge for edge in above if edge > 1)]
        colours = _BLUES + _shades("OrRd", 0.42, 0.88, len(edges) - 1)
    else:
        skewed = scale != "day" and len(known) > 4 and np.quantile(known, 0.75) < known.max() / 8
        skewed = scale == "log" or (skewed and known.min() > 0)
        edges = _edges(known, _MOST, skewed=bool(skewed), span=1e5 if scale == "count" else 200)
        colours = _shades("YlOrBr", *((0.82, 0.12) if scale == "day" else (0.12, 0.82)), len(edges) + 1)
    if edges:
        labels = [say.plain("legend.up_to").format(shown(edges[0]))]
        labels += [f"{shown(low)} – {shown(high)}" for low, high in pairwise(edges)]
        labels += [say.plain("legend.over").format(shown(edges[-1]))]
    else:
        labels = [(say.percent if percent else say.number)(known.max(initial=0))]
    missing = say.plain("legend.never" if scale == "day" else "legend.missing")
    return Classes(edges, [MISSING, NONE, *colours], [missing, shown(0), *labels], scale != "day")


def _edges(values: Array, most: int, *, skewed: bool, span: float = 200) -> list[float]:
    """Round numbers between the least and the greatest value. None if they are all but equal.

    Skewed values get equal ratios, but no colour is spent on those over ``span`` times under the greatest.
    """
    if not len(values) or np.ptp(values) <= 1e-3 * abs(values).max():
        return []
    low, high = values.min(), values.max()
    ticks = np.asarray(MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high))
    if skewed and high > 10 * low:
        powers = 10.0 ** np.arange(np.ceil(np.log10(high)) - 7, np.ceil(np.log10(high)))
        floor = max(low, np.quantile(values, 0.1), high / span)
        for steps in [1, 2, 5], [1, 3], [1]:
            ticks = np.outer(powers, steps).ravel()
            if ((ticks > floor) & (ticks < high)).sum() < most:
                break
    inside = ticks[(ticks > low) & (ticks < high * (1 - THRESHOLD))]
    return [float(f"{tick:.9g}") for tick in inside[-most + skewed :]]


def _shades(name: str, start: float, stop: float, count: int) -> list[str]:
    positions = np.linspace(start, stop, count) if count > 1 else [0.5]
    return [to_hex(colormaps[name](float(position))) for position in positions]
