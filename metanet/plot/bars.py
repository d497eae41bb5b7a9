"""Elasticities as bars."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from metanet._errors import InputError
from metanet._options import whole
from metanet.plot import canvas
from metanet.plot.canvas import COLOURS, INK, MUTED, PLAIN, SMALL, Page
from metanet.plot.words import Words


def sensitivity(
    elasticities: pd.Series | pd.DataFrame, *, top: int = 20, ax: Any = None, lang: str = "en"
) -> Axes:
    """The ``top`` largest elasticities of R0: by parameter, by edge, or one column of those by node.

    >>> import metanet as mn
    >>> system = mn.assemble(mn.mobility.gravity(mn.demo_patches()), "malaria")
    >>> ax = sensitivity(mn.sensitivity(system))
    """
    words, top = Words(lang), whole(top, "top")
    values, labels, measure = _read(elasticities, words)
    values = np.where(np.abs(values) <= 1e-9 * np.abs(np.nan_to_num(values)).max(), 0.0, values)  # rounding
    order = np.argsort(-np.abs(values).round(9), kind="stable")[:top]
    page = Page(ax, size=(6.4, 1.0 + 0.28 * len(order)))
    ax, shown, rows = page.ax, values[order], np.arange(len(order))
    bars = ax.barh(rows, np.nan_to_num(shown), 0.68, color=[COLOURS[int(value > 0)] for value in shown])
    texts = [words("undefined") if np.isnan(value) else words.number(value) for value in shown]
    ax.bar_label(bars, texts, padding=3, fontsize=SMALL, color=INK, **PLAIN)
    ax.axvline(0, color=MUTED, linewidth=0.8)
    canvas.chart(ax, words, measure, "", grid="x")
    canvas.rows(ax, [labels[k] for k in order])
    low, high = min(0, *np.nan_to_num(shown)), max(0, *np.nan_to_num(shown))
    room = 0.2 * (high - low or 1)
    ax.set_xlim(low - room * (low < 0), high + room)
    if len(values) > top:
        page.footnote([words("The {shown} largest of {count}.", shown=top, count=len(values))])
    return ax


def _read(given: Any, words: Words) -> tuple[np.ndarray, list[str], str]:
    if isinstance(given, pd.DataFrame):
        if "elasticity" not in given.columns:
            raise InputError("Choose one column of the elasticities by node, such as table['biting_rate'].")
        given = given["elasticity"]
    canvas.require(given, pd.Series, "the result of sensitivity")
    measure = words.name("elasticity")
    if given.name not in ("elasticity", None):  # by node, where NaN means that the node has no such parameter
        given, measure = given.dropna(), f"{measure}: {words.name(given.name)}"
        labels = [str(node) for node in given.index]
    elif given.index.nlevels > 1:
        labels = [" → ".join(map(str, edge)) for edge in given.index]
    else:
        labels = [words.name(name) for name in given.index]
    if given.empty or not pd.api.types.is_numeric_dtype(given):
        raise InputError("There are no elasticities to draw. Pass numbers from sensitivity.")
    return given.to_numpy(float, na_value=np.nan), labels, measure
